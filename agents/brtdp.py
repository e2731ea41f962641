"""BRTDP as an agent: an episode is a trial."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.base import Agent
from solvers.results import Callback, Solution
from solvers.search.brtdp import Search, SearchSettings
from solvers.search.trials import END, Pause, Rules, begin_trial, extend_trial, finish_trial, plan_step
from solvers.solving import Goal, Job
from ssg_env.errors import require_count
from ssg_env.game import space_of
from ssg_env.policies.base import Policy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import is_decision

if TYPE_CHECKING:
    from ssg_env.envs.steering import Steering

_KEPT_COUNTERS = ("trials", "moves", "deflations")


class BRTDPAgent(Agent):
    """Bounded real-time dynamic programming with deflating. It learns both sides, and knows how good it is.

    Trials run in a compiled loop, unless the environment is wrapped or renders: then each is an episode of real
    steps. Either way the agent draws the successors, by its `successors` setting, so those episodes are no fair sample
    of the game. A `guide` breaks ties between the most promising choices of the side that it plays.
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
        self._steering: Steering | None = None
        if self._env is not None:
            from ssg_env.envs import steering

            self._steering = steering.Steering(self._env)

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
        """Play trials until the bounds are `epsilon` apart or a limit is reached. A later call goes on from there."""
        if steps is not None:
            require_count("steps", steps)
        job = Job("brtdp", self.game, epsilon, Budget(timeout, max_states), callback, relative)
        most_moves = None if steps is None else self.steps + int(steps)
        is_watched = self._steering is not None and self._steering.is_watched
        self._solution = self._search.solve(job, most_moves, self._play if is_watched else None)
        self.steps = self._search.count("moves")
        return self._solution

    def strategy(self, player: str | None = None) -> Strategy:
        """A strategy for either side that achieves that side's bound, in the whole game."""
        side = self._side(player)
        return self._solution.strategy(side) if self._solution else Strategy(self.game, side, np.zeros(0, np.int32))

    def state(self) -> dict[str, Array]:
        """The explored states. Bounds are not kept but worked out again, so that no file can make them wrong."""
        memory = self._search.memory
        counters = np.array([self._search.count(name) for name in _KEPT_COUNTERS])
        explored = self.game.values(memory.visited[: self._search.count("visited")])
        return {"explored": explored.astype(np.int32), "counters": counters, "random": memory.random.copy()}

    def restore(self, state: Mapping[str, Array]) -> None:
        search, game = self._search, self.game
        states = space_of(game).rediscover(state["explored"])
        states = np.unique(states[states >= 0])
        search.explore(states[is_decision(space_of(game).graph.kind[states])], Budget())
        for name, count in zip(_KEPT_COUNTERS, state["counters"].tolist(), strict=True):
            search.memory.counters[name] = count
        search.memory.random[:] = state["random"]
        self.steps = search.count("moves")
        search.solve_explored(Goal(1e-7), self._budget)
        self._solution = search.solve(Job("brtdp", game, 2.0, self._budget))

    def _play(self, rules: Rules, until: int, most_moves: int) -> int:
        """`run_trials`, with the environment making the moves."""
        search = self._search
        while search.count("work") < until and search.count("moves") < most_moves and self._gap() > rules.closed:
            if not self._simulate(rules, most_moves):
                return Pause.FULL.value
            finish_trial(search.graph, search.memory, search.work, rules)
        return Pause.WORK_DONE.value

    def _simulate(self, rules: Rules, most_moves: int) -> bool:
        """Play one episode. False if it met a new state beyond the limit."""
        search, steering = self._search, self._steering
        assert steering is not None
        steering.reset(None if search.count("trials") else self.seed)
        begin_trial(search.memory)
        goes_on, is_over = True, False
        while goes_on and search.count("moves") < most_moves:
            state = search.memory.path[search.count("length") - 1 :][:1]
            if not search.memory.is_visited[state[0]]:
                if search.count("visited") >= rules.most_visited:
                    return False
                search.prepare(state.copy())
            choice, successor = plan_step(search.graph, search.memory, rules)
            if choice == END:
                break
            if is_over:  # The environment has stopped, but the trial must still see that a dead end only loops.
                extend_trial(search.memory, rules, int(state[0]))
                break
            is_over = steering.step(choice, successor)
            goes_on = extend_trial(search.memory, rules, steering.state)
        if not is_over:  # A trial ends where it has nothing to learn. Wrappers need to see the episode end too.
            steering.end_episode()
        return True

    def _gap(self) -> float:
        lower, upper = self._search.memory.bounds.of[0].item()
        return upper - lower
