"""What is done to a game before any iteration: order it, decide what the graph decides, and collapse."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from solvers import tuning
from solvers.iteration.collapsing import FIRST_STATE, ONE, OPEN, Layout, carry_back, collapse, label_end_components
from solvers.kernels.bellman import UNKNOWN, Bounds, initial_bounds
from solvers.kernels.components import attractor, strongly_connected, workspace
from solvers.kernels.qualitative import Verdicts, decide
from ssg_env.runtime.arrays import Array, numbers, zeros
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import INTERVAL, Graph, Kind, empty_graph, is_decision, snapshot, trimmed


def runner(graph: Graph, budget: Budget) -> Callable[..., Any]:
    """A way to call kernels that pass over the graph a few times. It raises `LimitReached` if one is cut short."""

    def run(kernel: Callable[..., Any], *arguments: Any) -> Any:
        result = budget.run(kernel, *arguments, brief=len(graph.successor) < tuning.BRIEF_BRANCHES)
        if budget.halt[0]:
            budget.check()
        return result

    return run


def components(graph: Graph, states: Array, budget: Budget) -> tuple[Array, Array]:
    """The strongly connected components among the states, successors first: members, and flags on the last ones."""
    members, closes = zeros(len(states), np.int32), zeros(len(states), np.bool_)
    runner(graph, budget)(strongly_connected, graph, states, workspace(graph, budget.halt), members, closes)
    return members, closes


def select(members: Array, closes: Array, keep: Array) -> tuple[Array, Array]:
    """Components with only some of their members."""
    component = (np.cumsum(closes, dtype=np.int32) - closes)[keep]
    return members[keep], np.diff(component, append=np.int32(-1)) != 0


def in_cycles(closes: Array) -> Array:
    """Which members belong to components of several states."""
    return ~closes | np.concatenate([[False], ~closes[:-1]])[: len(closes)]


class Reduction:
    """A smaller game with the same values, numbered for sweeping: `small`, whose components end at `closes`.

    With `plain`, only what the paper's COLLAPSE does: states of value 1 stay, and so do loops that can be left.
    """

    def __init__(
        self,
        graph: Graph,
        budget: Budget,
        patience: int = tuning.ROUNDS_FOR_VALUE_ONE,
        collapses: bool = True,
        plain: bool = False,
    ) -> None:
        self.graph = graph = snapshot(graph)
        self._budget, self._run = budget, runner(graph, budget)
        members, closes = components(graph, numbers(is_decision(graph.kind)), budget)
        is_target = graph.kind == Kind.TARGET.value
        is_frontier = graph.kind == Kind.FRONTIER.value
        self.has_frontier = bool(is_frontier.any())
        verdicts = Verdicts(is_target | is_frontier, is_target, np.full(len(graph.kind), UNKNOWN, np.int32))
        self._run(decide, graph, members, closes, workspace(graph, budget.halt), verdicts, 0 if plain else patience)
        self._choices = verdicts.choice
        is_open = (verdicts.possible & ~verdicts.sure)[members]
        is_cyclic = in_cycles(closes)
        if (is_cyclic & is_open).any() and (is_cyclic & ~is_open).any():  # A component may have fallen apart.
            members, closes = components(graph, np.sort(members[is_open]), budget)
        else:
            members, closes = members[is_open], closes[is_open]
        position = zeros(len(graph.kind), np.int32)  # ZERO
        position[verdicts.sure], position[is_frontier] = ONE, OPEN
        self.layout, self.closes = self._arrange(members, closes, position, collapses)
        self.initial = int(position[0])
        self.small = empty_graph(len(self.closes), len(graph.first_branch), len(graph.successor))
        self.small.kind[:FIRST_STATE] = Kind.SINK, Kind.TARGET, Kind.FRONTIER
        self.small.size["states"], self.small.size["roundings"] = FIRST_STATE, graph.total("roundings")
        self._run(collapse, graph, self.layout, self.small, not plain, budget.halt)
        self.small = trimmed(self.small)

    def _arrange(self, members: Array, closes: Array, position: Array, collapses: bool) -> tuple[Layout, Array]:
        """Find the end components in which Minimizer has no say, which are simple for certain, and number the rest."""
        graph, work = self.graph, workspace(self.graph, self._budget.halt)
        labels = zeros(len(graph.kind), np.int32)
        cyclic = in_cycles(closes)
        if collapses and has_options(graph, members[cyclic], Kind.MAXIMIZER).any():
            cyclic[cyclic] = ~has_options(graph, members[cyclic], Kind.MINIMIZER)
            self._run(label_end_components, graph, *select(members, closes, cyclic), work, labels)
        collapsed = labels != 0
        if collapsed.any():
            own_labels, places = labels[members], np.arange(len(members))
            last_place = zeros(own_labels.max() + 1, np.int64)
            last_place[own_labels] = places
            places = np.where(own_labels != 0, last_place[own_labels], places)
            order = np.argsort(places, kind="stable")
            members, is_last = members[order], np.diff(places[order], append=-1) != 0
            position[members], closes = FIRST_STATE + np.cumsum(is_last) - is_last, closes[is_last]
        else:
            position[members] = np.arange(FIRST_STATE, FIRST_STATE + len(members), dtype=np.int32)
        return Layout(members, position, collapsed, work.blocked), np.concatenate([[True] * FIRST_STATE, closes])

    @functools.cached_property
    def trapped(self) -> Array:
        """The states of the small game that lie in end components, in order."""
        small, cyclic = self.small, in_cycles(self.closes)
        states = numbers(cyclic)
        # An end component in which either player has no choice has been decided or collapsed.
        if not all(has_options(small, states, kind).any() for kind in (Kind.MAXIMIZER, Kind.MINIMIZER)):
            return states[:0]
        labels = zeros(len(small.kind), np.int32)
        self._run(label_end_components, small, states, self.closes[cyclic], workspace(small, self._budget.halt), labels)
        return numbers(labels != 0)

    def fresh_bounds(self) -> Bounds:
        return initial_bounds(self.small.kind)

    def carried_back(self, small: Bounds) -> Bounds:
        """Bounds for the original game. In a collapsed component, Maximizer heads for the exit that was chosen."""
        graph, layout = self.graph, self.layout
        bounds = Bounds(zeros(len(graph.kind), INTERVAL), self._choices)
        exits = zeros(len(graph.kind), np.bool_)
        carry_back(graph, layout, small, bounds, exits)
        if exits.any():
            work = workspace(graph, self._budget.halt)._replace(blocked=layout.leaves)
            attractor(graph, numbers(layout.collapsed), work, exits, bounds.choice)
        return bounds


def has_options(graph: Graph, states: Array, kind: Kind) -> Array:
    """Which of the states belong to a player and leave that player a choice."""
    return (graph.kind[states] == kind.value) & (graph.end_choice[states] - graph.first_choice[states] > 1)
