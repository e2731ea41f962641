"""One player's view of a game in which both move at once.

Such a game's own choices are pairs of actions, listed row by row: "max" picks the row and "min" the column. Policies
and environments need each player's actions as the choices, and get them here, under the same state numbers.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ssg_env.model.objective import Side
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.limits import Budget
from ssg_env.space import StateSpace
from ssg_env.states.graph import Graph, Kind, is_decision
from ssg_env.states.growing_arrays import GrowingArrays, graph_plan, per_branch, per_choice


class Shapes(NamedTuple):
    """Per state: how many actions each player has."""

    rows: Array
    columns: Array

    def of(self, side: Side) -> Array:
        return self.rows if side == "max" else self.columns


def shapes_of(space: StateSpace, states: Array) -> Shapes:
    """For states of the whole game that are not terminal."""
    choices, counts = space.choices_of(states)
    if not len(states):
        return Shapes(counts, counts)
    rows, starts = space.joint.part(space.names[choices], "max"), np.cumsum(counts) - counts
    columns = np.add.reduceat(rows == np.repeat(rows[starts], counts), starts, dtype=np.int32)
    return Shapes(counts // columns, columns)


class _Arrays(NamedTuple):
    graph: Graph
    names: Array
    payouts: Array


class SeatSpace(StateSpace):
    """Its transitions are those against an opponent who acts at random. They serve heuristics, and no solver."""

    def __init__(self, whole: StateSpace, side: Side, game: object) -> None:
        from ssg_env.simulators.simultaneous.seats import seat_simulation  # Other games need no simulators.

        vars(self).update(vars(whole))
        self.whole, self.side, self._game, self._kept = whole, side, game, {}
        self.model = dataclasses.replace(whole.model, simulation=seat_simulation(whole.model.simulation, side))
        self.action_names = self.model.action_names()
        self._arrays = GrowingArrays(
            whole, _Arrays(graph_plan(whole.graph), per_choice(np.int32), per_branch(np.float64))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy numbers its choices anew."""
        return getattr, (self._game, "_space")

    @property
    def graph(self) -> Graph:
        whole, graph = self.whole.graph, self._arrays.arrays.graph
        if (known := graph.total("states")) < whole.total("states"):
            kinds = whole.kind[known : whole.total("states")]
            graph.kind[known : known + len(kinds)] = np.where(is_decision(kinds), Kind.FRONTIER.value, kinds)
            graph.size["states"] = whole.total("states")
        return graph

    @property
    def names(self) -> Array:
        return self._arrays.arrays.names

    @property
    def payouts(self) -> Array:
        return self._arrays.arrays.payouts

    @property
    def is_built(self) -> bool:
        return self.whole.is_built

    def expand(self, states: Array, budget: Budget | None = None) -> Graph:
        self.whole.expand(states, budget)
        if len(new := states[self.graph.kind[states] == Kind.FRONTIER.value]):
            self._add(np.unique(new))
        return self.graph

    def expand_next(self, count: int, budget: Budget, on_progress: Callable[[], None]) -> None:
        try:
            self.whole.expand_next(count, budget, on_progress)
        finally:
            self.expanded_graph()

    def expanded_graph(self) -> Graph:
        whole = self.whole.graph
        return self.expand(np.flatnonzero(is_decision(whole.kind[: whole.total("states")])))

    def explorer(self) -> None:
        """Kernels cannot expand a state here, so they ask for it."""

    def _add(self, states: Array) -> None:
        shapes = shapes_of(self.whole, states)
        whole, (graph, names, payouts) = self.whole.graph, self._arrays.arrays
        own, others = shapes if self.side == "max" else shapes[::-1]
        ones = np.ones_like(own)
        own_step, others_step = (shapes.columns, ones) if self.side == "max" else (ones, shapes.columns)
        firsts = np.repeat(whole.first_choice[states], own) + spans(0 * own, own) * np.repeat(own_step, own)
        counts, steps = np.repeat(others, own), np.repeat(others_step, own)  # per new choice
        pairs = np.repeat(firsts, counts) + spans(0 * counts, counts) * np.repeat(steps, counts)
        first, end, starts = whole.first_branch[pairs], whole.first_branch[pairs + 1], np.cumsum(counts) - counts
        branches, choice, branch = spans(first, end), graph.total("choices"), graph.total("branches")
        new_choices, new_branches = slice(choice, choice + len(firsts)), slice(branch, branch + len(branches))
        sizes = np.add.reduceat(end - first, starts)
        graph.successor[new_branches] = whole.successor[branches]
        graph.probability[new_branches] = whole.probability[branches] / np.repeat(counts, sizes)
        graph.first_branch[1:][new_choices] = branch + np.cumsum(sizes)
        names[new_choices] = self.joint.part(self.whole.names[firsts], self.side)
        assert graph.rewards is not None and whole.rewards is not None and self.whole.payouts is not None
        payouts[new_branches] = self.whole.payouts[branches]
        for bound in ("lower", "upper"):
            graph.rewards.mean[bound][new_choices] = np.add.reduceat(whole.rewards.mean[bound][pairs], starts) / counts
        graph.end_choice[states] = choice + np.cumsum(own)
        graph.first_choice[states], graph.kind[states] = graph.end_choice[states] - own, self.kind_of(self.side)
        graph.size["choices"], graph.size["branches"] = new_choices.stop, new_branches.stop
        graph.size["expanded"] += len(states)
