"""BRTDP: bounds at the initial state from exploring only what they depend on.

Trials do the exploring. When they have cost more than solving the explored part would, BVI solves it. When that no
longer closes the gap and trials find little that is new, the promising part of the frontier is expanded at once. So the
search converges under any rules, and however badly it is guided.
"""

import dataclasses
import functools
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers.iteration.bvi import solve_graph
from solvers.kernels.bellman import UNKNOWN, Bounds, initial_bounds, merge_bounds
from solvers.kernels.components import Workspace, workspace_plan
from solvers.outcome import Outcome
from solvers.results import Callback, Solution
from solvers.search.trials import (
    COUNTERS,
    Cut,
    Memory,
    Pause,
    Rules,
    Successors,
    promising_frontier,
    run_trials,
    visit_all,
    widen,
)
from solvers.solving import OUT_OF_PRECISION, Goal, Job
from solvers.verdicts.induced import InducedGame
from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, space_of
from ssg_env.policies.asking import ask
from ssg_env.policies.base import Policy, seated
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.states.fitting import Fitted, per_choice, per_state
from ssg_env.states.graph import INTERVAL, Graph, Kind, is_decision, snapshot

# Work is counted in steps of trials.
_MOST_WORK_PER_CALL = 100_000
_LEAST_WORK_PER_SWEEP = 500
_LONG_STRETCH, _SHORT_STRETCH = 30, 3  # Work between two sweeps, for each visited state.
_CACHED_STATES = 40_000  # Beyond this, each step of a trial waits for memory.
# When to widen. The values are measured: lower ones explore more than is needed, and higher ones take longer.
_SLOW_GROWTH = 1.05  # of the visited states from one sweep to the next
_FEW_STATES = 2000
_PATIENCE = 4  # stalls
_COSTLY_SWEEP = 300  # updates for each state

_POLICY_BATCH = 64
_NO_LIMIT = 2**62


@dataclass(frozen=True)
class SearchSettings:
    """The options of the paper's appendix.

    Attributes:
        successors: Draw a successor by "probability", by probability times gap ("weighted"), or take the largest "gap".
        cut: End a trial at a "repeat" of a state, or at a "length" of twice the explored states.
        deflate_every: Deflate after every so many trials that looped.
    """

    successors: str = "weighted"
    cut: str = "repeat"
    deflate_every: int = 1

    def __post_init__(self) -> None:
        for name, options in (("successors", Successors), ("cut", Cut)):
            if getattr(self, name) not in (known := [option.lower() for option in options.__members__]):
                raise InputError(unknown(f"value for {name}", getattr(self, name), known))
        require_count("deflate_every", self.deflate_every)


def brtdp(
    game: Game,
    epsilon: float = 1e-6,
    *,
    seed: int | None = None,
    successors: str = "weighted",
    cut: str = "repeat",
    deflate_every: int = 1,
    guide: Policy | None = None,
    relative: bool = False,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Bound the value of a game by BRTDP, which also works where the game is too large to build.

    `successors`, `cut` and `deflate_every` are those of `agents.BRTDPAgent`. A `guide` breaks ties between the most
    promising choices of the side that it plays. The other arguments are those of `bvi`.
    """
    job = Job("brtdp", game, epsilon, Budget(timeout, max_states), callback, relative)
    return Search(game, seed, SearchSettings(successors, cut, deflate_every), guide).solve(job)


Player = Callable[[Rules, int, int], int]  # Plays trials up to an amount of work and of moves, like `run_trials`.


class Search:
    """What BRTDP has learned about a game, or about the MDP that a policy leaves of it."""

    def __init__(
        self,
        game: Game,
        seed: int | None,
        settings: SearchSettings,
        guide: Policy | None = None,
        induced: InducedGame | None = None,
    ) -> None:
        if seed is not None:
            require_count("the seed", seed, least=0)
        self.game, self.settings, self.induced = game, settings, induced
        self.guide = None if guide is None else seated(guide, game, getattr(guide, "player", None) or game.coalition)
        self.space, self.halt = space_of(game), np.zeros(1, np.bool_)
        number = per_state(np.int32)
        plan = Memory(
            bounds=Bounds(per_state(INTERVAL), per_state(np.int32, fill=UNKNOWN)),
            is_visited=per_state(np.bool_),
            visited=number,
            place=number,
            path=per_state(np.int32, times=4),
            loop=number,
            request=np.zeros(1, np.int32),
            advice=np.zeros(0, np.float32) if guide is None else per_choice(np.float32, fill=np.nan),
            random=np.array(
                [int.from_bytes(os.urandom(8)) if seed is None else seed * 0xD1342543DE82EF95 % 2**64], "u8"
            ),
            counters=np.zeros(1, COUNTERS),
        )
        self._counters = plan.counters[0]
        self._memory, self._work = Fitted(self, plan), Fitted(self, workspace_plan(self.halt))
        self.memory.bounds.of[:1] = initial_bounds(self.graph.kind[:1]).of
        self._sweep_at = _LEAST_WORK_PER_SWEEP
        self._visited_at_sweep = 0
        self._gap_to_beat, self._stalls = 1.0, 0  # Stalls are the sweeps since the gap last halved.

    @property
    def graph(self) -> Graph:
        return self.space.graph if self.induced is None else self.induced.graph

    @property
    def memory(self) -> Memory:
        return self._memory.arrays

    @property
    def work(self) -> Workspace:
        return self._work.arrays._replace(halt=self.halt)

    def count(self, what: str) -> int:
        return int(self._counters[what])

    def solve(self, job: Job, most_moves: int | None = None, player: Player | None = None) -> Solution:
        return job.solution(self.run(job.goal, job.budget, job, most_moves, player))

    def run(
        self,
        goal: Goal,
        budget: Budget,
        job: Job | None = None,
        most_moves: int | None = None,
        player: Player | None = None,
    ) -> Outcome:
        """Search until the goal is met or a limit is reached. A later call goes on from there."""
        self.halt = budget.halt
        reason, is_inside = None, False
        try:
            while not is_inside and self._report(goal, job) > 1:
                budget.check()
                if most_moves is not None and self.count("moves") >= most_moves:
                    raise LimitReached(f"the limit of {most_moves:,} steps was reached")
                if self.count("work") >= self._sweep_at:
                    is_inside = self._sweep(goal, budget)
                    continue
                # Short stretches at first, so that even a quick run reports a curve.
                until = min(self.count("work") + 1 + min(self.count("work") // 20, _MOST_WORK_PER_CALL), self._sweep_at)
                self._play(self._rules(goal, budget), until, most_moves or _NO_LIMIT, budget, player)
        except LimitReached as limit:
            reason = str(limit)
            if self.count("visited"):
                self.solve_explored(goal, budget.grace(0.2))
            reason = reason if self._report(goal, job) > 1 else None
        graph = self._explored()
        return Outcome(
            graph, Bounds(*(array[: len(graph.kind)].copy() for array in self.memory.bounds)), reason, is_inside
        )

    def explore(self, states: Array, budget: Budget) -> None:
        """Expand states and count them as visited, as far as the limit on states allows."""
        room = max(budget.max_states - self.count("visited"), 0)
        self.prepare(states[:room], budget)
        visit_all(self.graph, self.memory, states[:room])
        if len(states) > room:
            raise budget.too_many_states()

    def prepare(self, states: Array, budget: Budget | None = None) -> None:
        """Do for the states what the trial kernels cannot: expand them, and ask the policy or the guide."""
        if self.induced is None:
            self.space.expand(states, budget)
        else:
            self.induced.add(states, budget)
        if self.guide is not None:
            graph = self.graph
            advised = states[graph.end_choice[states] - graph.first_choice[states] > 1]
            self.memory.advice[self.space.choices_of(advised)[0]] = 0
            own = advised[graph.kind[advised] == self.space.kind_of(self.guide.player or self.game.coalition)]
            answer = ask(self.guide, own)
            self.memory.advice[answer.choices] = answer.probabilities

    def _report(self, goal: Goal, job: Job | None) -> float:
        """Tell the job where things stand, and return the goal's excess."""
        if job is not None:
            job.steps, job.explored, job.deflations = map(self.count, ("trials", "visited", "deflations"))
            job.report(*self.memory.bounds.of[0].item())
        return goal.excess(self.memory.bounds.of, 0)

    def _rules(self, goal: Goal, budget: Budget) -> Rules:
        lower, upper = self.memory.bounds.of[0].item()
        settings, allowed = self.settings, (upper - lower) / goal.excess(self.memory.bounds.of, 0)
        return Rules(
            successors=Successors[settings.successors.upper()].value,
            cut=Cut[settings.cut.upper()].value,
            deflate_every=int(settings.deflate_every),
            closed=allowed / 2,
            most_visited=budget.max_states,
        )

    def _play(self, rules: Rules, until: int, most_moves: int, budget: Budget, player: Player | None) -> None:
        def play() -> int:
            if player is not None:
                return player(rules, until, most_moves)
            arguments = self.graph, self._explorer(), self.memory, self.work, rules, until, most_moves
            return budget.run(run_trials, *arguments, brief=self.count("visited") < 20_000)

        self._complete(play, budget)

    def _explorer(self) -> Any:
        return self.space.explorer() if self.induced is None else None

    def _complete(self, work: Callable[[], int], budget: Budget) -> None:
        """Call a kernel, and again each time that it has paused for something."""
        while (pause := work()) != Pause.WORK_DONE:
            if pause == Pause.FULL:
                raise budget.too_many_states()
            if pause == Pause.NEEDS_STATE:
                self.prepare(self._batch_for_request(budget))
            else:
                self.space.help(pause)
            budget.check()

    def _batch_for_request(self, budget: Budget) -> Array:
        """The state that a kernel waits for. A policy is asked about its neighbours too, while there is room."""
        state = self.memory.request.copy()
        if self.induced is None:
            return state
        room = budget.max_states - self.graph.total("expanded")
        if room <= 0:
            raise budget.too_many_states()
        return (
            self.induced.with_neighbours(state, _POLICY_BATCH)
            if 2 * room > budget.max_states + 2 * _POLICY_BATCH
            else state
        )

    def _explored(self) -> Graph:
        """A snapshot in which the states that were expanded for others are on the frontier."""
        visit_all(self.graph, self.memory, np.zeros(0, np.int32))
        graph = snapshot(self.graph)
        is_unknown = is_decision(graph.kind) & ~self.memory.is_visited[: len(graph.kind)]
        return graph._replace(kind=np.where(is_unknown, np.int8(Kind.FRONTIER), graph.kind))

    def solve_explored(self, goal: Goal, budget: Budget) -> Outcome:
        outcome = solve_graph(self._explored(), dataclasses.replace(goal, epsilon=goal.epsilon / 2), budget)
        merge_bounds(outcome.graph, self.memory.bounds, outcome.bounds)
        return outcome

    def _sweep(self, goal: Goal, budget: Budget) -> bool:
        """Solve the explored part, and widen it if trials no longer pay. Return whether the graph decides the goal."""
        outcome = self.solve_explored(goal, budget)
        if outcome.is_strictly_inside or goal.excess(self.memory.bounds.of, 0) <= 1:
            return outcome.is_strictly_inside
        budget.check()
        lower, upper = self.memory.bounds.of[0].item()
        visited = self.count("visited")
        self._stalls += 1
        if upper - lower <= self._gap_to_beat:
            self._stalls, self._gap_to_beat = 0, (upper - lower) / 2
        is_slow = visited <= self._visited_at_sweep * _SLOW_GROWTH
        share = min(max(self._stalls - _PATIENCE, is_slow and visited > _FEW_STATES) / 4, 1)
        if outcome.updates > _COSTLY_SWEEP * max(visited, _FEW_STATES):  # Then there had better be few more of them.
            share = 1
        if share or (is_slow and self._stalls):
            self._widen(goal, budget, int(visited * share))
        self._visited_at_sweep = self.count("visited")
        are_trials_cheap = self._visited_at_sweep <= _CACHED_STATES and not (is_slow and share)
        work = self._visited_at_sweep * (_LONG_STRETCH if are_trials_cheap else _SHORT_STRETCH)
        self._sweep_at = self.count("work") + _LEAST_WORK_PER_SWEEP + work
        return False

    def _widen(self, goal: Goal, budget: Budget, beyond: int) -> None:
        """Visit the promising part of the frontier, and so many more states behind it."""
        frontier = self._frontier(is_picky=beyond < self.count("visited"))
        frontier = frontier if len(frontier) else self._frontier(is_picky=False)
        if not len(frontier):
            raise LimitReached(OUT_OF_PRECISION)
        self.memory.counters["widened"] = self.count("visited")
        self.explore(frontier, budget)
        rules, first = self._rules(goal, budget), self.count("visited")

        def visit_until(count: int) -> int:
            return widen(self.graph, self._explorer(), self.memory, rules, min(count, first + beyond))

        for count in range(first, first + beyond, _MOST_WORK_PER_CALL):
            budget.check()
            self._complete(functools.partial(visit_until, count + _MOST_WORK_PER_CALL), budget)

    def _frontier(self, is_picky: bool) -> Array:
        known = self.count("known")
        is_reached = np.zeros(known, np.bool_)
        promising_frontier(self.graph, self.memory, is_reached, np.zeros(known, np.int32), is_picky)
        return numbers(is_reached & ~self.memory.is_visited[:known])
