"""BRTDP as an agent: an episode is a trial."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ssg_env.agents.base import Agent
from ssg_env.errors import require_count
from ssg_env.game import space_of
from ssg_env.policies.base import Policy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array, compact
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.job import Job
from ssg_env.solvers.results import Callback, Solution
from ssg_env.solvers.search.brtdp import Search
from ssg_env.solvers.search.explored import SearchSettings
from ssg_env.solvers.search.trials import (
    END,
    TrialSettings,
    begin_trial,
    extend_trial,
    finish_trial,
    plan_step,
    visit_all,
)
from ssg_env.states.graph import is_decision

if TYPE_CHECKING:
    from ssg_env.envs.forced_outcomes import ForcedOutcomes

_KEPT_COUNTERS = ("trials", "moves", "deflations")


class BRTDPAgent(Agent):
    """Bounded real-time dynamic programming with deflating. It learns both sides, and knows how good it is.

    Trials run in a compiled loop, unless the environment is wrapped or renders: then each is an episode of real
    steps. Either way the agent draws the successors, by its `successors` setting, so those episodes are no fair sample
    of the game. A `guide` breaks ties between the most promising choices of the side that it plays.

    Args:
        env: A `GameEnv`, which may be wrapped, or the game itself.
        player: The side to play. The default is the shielded one, or else the property's coalition.
        seed: Seeds the agent's random number generator.
        guide: A policy that breaks ties between the most promising choices of the side that it plays.
        **settings: `successors`, `cut` and `deflate_every`, as for `solvers.brtdp`.

    Raises:
        InputError: `env` is no game or `GameEnv`, or a setting is unknown or out of range.

    Example:
        >>> import ssg_env
        >>> from ssg_env import agents
        >>> agents.BRTDPAgent(ssg_env.load("figure1"), seed=0).learn().converged
        True
    """

    Settings = SearchSettings
    default_steps = None

    def __init__(
        self,
        env: Any,
        player: str | None = None,
        seed: int | None = None,
        *,
        guide: Policy | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(env, player, seed, **settings)
        self._search = Search(self.game, self.seed, self.settings, guide)
        self._solution: Solution | None = None
        self._forced: ForcedOutcomes | None = None
        if self._env is not None:
            from ssg_env.envs import forced_outcomes

            self._forced = forced_outcomes.ForcedOutcomes(self._env)

    def learn(
        self,
        steps: int | None = None,
        *,
        epsilon: float = 1e-6,
        relative: bool = False,
        timeout: float | None = None,
        max_states: int | None = None,
        callback: Callback | None = None,
    ) -> Solution:
        """Run trials until the bounds are close or a limit is reached. A later call goes on from there.

        Args:
            steps: Stop after so many more steps.
            epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1.
                A threshold property is instead solved until it has an answer.
            relative: Measure the gap as a part of the value's size, however small that is.
            timeout: Seconds after which to return the bounds so far.
            max_states: Expand at most this many states. The others count as having any value that a state can have.
            callback: Is called with a `Progress` from time to time.

        Returns:
            Bounds that contain the value, however the solver ended, with strategies that achieve them.

        Raises:
            InputError: An argument is out of range, the model has a fault in a reachable state, or the total reward is
                not defined.
        """
        if steps is not None:
            require_count("steps", steps)
        job = Job("brtdp", self.game, epsilon, Budget(timeout, max_states), callback, relative)
        self._search.survey(job.budget)
        most_moves = None if steps is None else self.steps + int(steps)
        is_watched = self._forced is not None and self._forced.is_watched
        self._solution = self._search.solve(job, most_moves, self._play if is_watched else None)
        self.steps = self._search.explored.count("moves")
        return self._solution

    def strategy(self, player: str | None = None) -> Strategy:
        """Give a strategy for either side.

        Args:
            player: "max" or "min". The default is the agent's own side.

        Returns:
            A strategy that achieves that side's bound, in the whole game.
        """
        side = self._side(player)
        return self._solution.strategy(side) if self._solution else Strategy(self.game, side, np.zeros(0, np.int32))

    def state(self) -> dict[str, Array]:
        """Give the explored states. Bounds are worked out again, so that no file can make them wrong.

        Returns:
            Arrays of numbers, by name.
        """
        explored = self._search.explored
        counters = np.array([explored.count(name) for name in _KEPT_COUNTERS])
        values = self.game.values(explored.memory.visited[: explored.count("visited")])
        return {"explored": compact(values), "counters": counters, "random": explored.memory.random.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        explored, space = self._search.explored, space_of(self.game)
        self._search.survey(self._budget)
        states = space.rediscover(state["explored"])
        states = np.unique(states[states >= 0])
        explored.visit(states[is_decision(space.graph.kind[states])], Budget())
        for name, count in zip(_KEPT_COUNTERS, state["counters"].tolist(), strict=True):
            explored.memory.counters[name] = count
        explored.memory.random[:] = state["random"]
        self.steps, job = explored.count("moves"), Job("brtdp", self.game, 1e-7, self._budget)
        self._search.solve_explored(dataclasses.replace(job.goal, threshold=None), self._budget)
        job.steps, job.explored = explored.count("trials"), explored.count("visited")
        self._solution = self._search.solution(job, explored.outcome(None, False))

    def _play(self, rules: TrialSettings, until: int, most_moves: int, budget: Budget) -> None:
        """`run_trials`, with the environment making the moves."""
        explored = self._search.explored
        while explored.count("work") < until and explored.count("moves") < most_moves and explored.gap > rules.closed:
            self._simulate(rules, most_moves, budget)
            finish_trial(explored.graph, explored.memory, explored.work, rules)

    def _simulate(self, rules: TrialSettings, most_moves: int, budget: Budget) -> None:
        """Play one episode."""
        explored, forced = self._search.explored, self._forced
        assert forced is not None
        forced.reset(None if explored.count("trials") else self.seed)
        begin_trial(explored.memory)
        goes_on, is_over = True, False
        while goes_on and explored.count("moves") < most_moves:
            state = explored.memory.path[explored.count("length") - 1 :][:1].copy()
            if not explored.memory.is_visited[state[0]]:
                if explored.count("visited") >= rules.most_visited:
                    raise budget.too_many_states()
                explored.prepare(state)
            choice, successor = plan_step(explored.graph, explored.memory, rules)
            if choice == END:
                break
            if is_over:  # The environment has stopped, but the trial must still see that a dead end only loops.
                extend_trial(explored.memory, rules, int(state[0]))
                break
            is_over = forced.step(choice, successor)
            visit_all(explored.graph, explored.memory, state)  # The step may have discovered states.
            goes_on = extend_trial(explored.memory, rules, forced.state)
        if not is_over:  # A trial ends where it has nothing to learn. Wrappers need to see the episode end too.
            forced.end_episode()
