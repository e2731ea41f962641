"""What BRTDP has learned about a game, and running the kernels of its trials on that."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, space_of
from ssg_env.policies.base import Policy, seated
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.interval import gaps
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.kernels.bellman import UNKNOWN, Bounds, merge_bounds, unexplored
from ssg_env.solvers.kernels.components import Workspace, workspace_plan
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.search.trials import (
    COUNTERS,
    WIDEST,
    Cut,
    Pause,
    SearchState,
    Successors,
    TrialSettings,
    promising_frontier,
    run_trials,
    visit_all,
    widen,
)
from ssg_env.states.graph import INTERVAL, Graph, Kind, Rewards, is_decision, snapshot
from ssg_env.states.growing_arrays import GrowingArrays, per_choice, per_state

_NO_STATES = np.zeros(0, np.int32)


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

    def rules(self, closed: float, most_visited: int) -> TrialSettings:
        options = Successors[self.successors.upper()].value, Cut[self.cut.upper()].value, int(self.deflate_every)
        return TrialSettings(*options, float(closed), most_visited)


class Explored:
    """The visited states of a game, or of the MDP that a policy leaves of it, and their bounds."""

    def __init__(self, game: Game, seed: int | None, guide: Policy | None, induced: InducedGame | None) -> None:
        if seed is not None:
            require_count("the seed", seed, least=0)
        self.space, self._induced = space_of(game), induced
        self._terms: Array | None = None  # In place of the game's own.
        self._guided = getattr(guide, "player", None) or game.coalition
        self._guide = None if guide is None else seated(guide, game, self._guided)
        number = per_state(np.int32)
        plan = SearchState(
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
        self._counters["widest"] = min(float(gaps(*unexplored(self.graph))), WIDEST)
        self._memory, self._work = GrowingArrays(self, plan), GrowingArrays(self, workspace_plan(np.zeros(1, np.bool_)))
        visit_all(self.graph, self.memory, _NO_STATES)

    @property
    def graph(self) -> Graph:
        graph = self.space.graph if self._induced is None else self._induced.graph
        return graph if self._terms is None else graph._replace(rewards=Rewards(graph.rewards.mean, self._terms))  # type: ignore[union-attr]

    @property
    def memory(self) -> SearchState:
        return self._memory.arrays

    @property
    def work(self) -> Workspace:
        return self._work.arrays

    @property
    def gap(self) -> float:
        """At the initial state."""
        return float(gaps(*self.memory.bounds.of[0].item()))

    def assume(self, floor: float, ceiling: float) -> None:
        """Take a range that holds for every state under all policies."""
        graph = self.graph
        assert graph.rewards is not None
        self._terms = graph.rewards.terms.copy()
        self._terms[["floor", "ceiling", "derived_floor", "derived_ceiling"]] = floor, ceiling, floor, ceiling
        self._counters["widest"] = min(float(gaps(floor, ceiling)), WIDEST)
        intervals = self.memory.bounds.of[: self.count("known")]
        intervals["lower"], intervals["upper"] = (
            intervals["lower"].clip(min=floor),
            intervals["upper"].clip(max=ceiling),
        )

    def count(self, what: str) -> int:
        return int(self._counters[what])

    def snapshot(self) -> Graph:
        """The graph, in which the states that were expanded for others are on the frontier."""
        visit_all(self.graph, self.memory, _NO_STATES)
        graph = snapshot(self.graph)
        is_unknown = is_decision(graph.kind) & ~self.memory.is_visited[: len(graph.kind)]
        return graph._replace(kind=np.where(is_unknown, np.int8(Kind.FRONTIER), graph.kind))

    def outcome(self, reason: str | None, is_strictly_inside: bool) -> Outcome:
        graph = self.snapshot()
        bounds = Bounds(*(array[: len(graph.kind)].copy() for array in self.memory.bounds))
        return Outcome(graph, bounds, reason, is_strictly_inside)

    def learn_from(self, outcome: Outcome) -> None:
        """Take the bounds from solving a `snapshot`."""
        merge_bounds(outcome.graph, self.memory.bounds, outcome.bounds)

    def play(self, rules: TrialSettings, until: int, most_moves: int, budget: Budget) -> None:
        def trials() -> int:
            explorer, work = self._explorer(), self.work._replace(halt=budget.halt)
            arguments = self.graph, explorer, self.memory, work, rules, until, most_moves
            return budget.run(run_trials, *arguments, brief=self.count("visited") < tuning.BRIEF_BRANCHES)

        self._complete(trials, budget)

    def visit(self, states: Array, budget: Budget) -> None:
        """Expand states and count them as visited, as far as the limit on states allows."""
        room = max(budget.max_states - self.count("visited"), 0)
        self.prepare(states[:room], budget)
        visit_all(self.graph, self.memory, states[:room])
        if len(states) > room:
            raise budget.too_many_states()

    def widen(self, beyond: int, rules: TrialSettings, budget: Budget) -> bool:
        """Visit the promising part of the frontier, and so many more states behind it. False if there is none."""
        frontier = self._frontier(is_picky=beyond < self.count("visited"))
        frontier = frontier if len(frontier) else self._frontier(is_picky=False)
        self._counters["widened"] = self.count("visited")
        self.visit(frontier, budget)
        first = self.count("visited")
        for count in range(first, first + beyond, tuning.MOST_WORK_PER_CALL):
            budget.check()
            until = min(count + tuning.MOST_WORK_PER_CALL, first + beyond)
            self._complete(lambda: widen(self.graph, self._explorer(), self.memory, rules, until), budget)  # noqa: B023
        return len(frontier) > 0

    def prepare(self, states: Array, budget: Budget | None = None) -> None:
        """Do for the states what the trial kernels cannot: expand them, and ask the policy or the guide."""
        if self._induced is None:
            self.space.expand(states, budget)
        else:
            self._induced.add(states, budget)
        if self._guide is not None:
            graph = self.graph
            advised = states[graph.end_choice[states] - graph.first_choice[states] > 1]
            answer = ask(self._guide, advised[graph.kind[advised] == self.space.kind_of(self._guided)])
            choices = self.space.choices_of(advised)[0]
            self.memory.advice[choices] = 0
            self.memory.advice[answer.choices] = answer.probabilities

    def _explorer(self) -> Any:
        return self.space.explorer() if self._induced is None else None

    def _complete(self, work: Callable[[], int], budget: Budget) -> None:
        """Call a kernel, and again each time that it has paused for something."""
        while (pause := work()) != Pause.WORK_DONE:
            if pause == Pause.FULL:
                raise budget.too_many_states()
            if pause == Pause.NEEDS_STATE:
                self.prepare(self._requested(budget))
            else:
                self.space.help(pause)
            budget.check()

    def _requested(self, budget: Budget) -> Array:
        """The state that a kernel waits for. A policy is asked about its neighbours too, while there is room."""
        state = self.memory.request.copy()
        if self._induced is None:
            return state
        room = budget.max_states - self.graph.total("expanded")
        if room <= 0:
            raise budget.too_many_states()
        is_roomy = 2 * room > budget.max_states + 2 * tuning.POLICY_NEIGHBOURS
        return self._induced.with_neighbours(state, tuning.POLICY_NEIGHBOURS) if is_roomy else state

    def _frontier(self, is_picky: bool) -> Array:
        known = self.count("known")
        is_reached = np.zeros(known, np.bool_)
        promising_frontier(self.graph, self.memory, is_reached, np.zeros(known, np.int32), is_picky)
        return numbers(is_reached & ~self.memory.is_visited[:known])
