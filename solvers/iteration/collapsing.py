"""Copying the undecided states into a smaller game, with the paper's COLLAPSE, and carrying its bounds back."""

from typing import NamedTuple

from solvers.kernels.bellman import UNKNOWN, Bounds
from solvers.kernels.components import Workspace, component_end, end_components
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import Graph, Kind, branches_of, choices_of

ZERO, ONE, OPEN = range(3)  # The first states of the small game stand for value 0, value 1 and the frontier.
FIRST_STATE = 3

_LEAST_ESCAPE = 1e-20  # Dividing by less could magnify an underflow beyond what `choice_bounds` allows for.


class Layout(NamedTuple):
    """Which states become which. A collapsed component's members are adjacent, and share their new number."""

    members: Array
    position: Array  # per state: its number in the small game
    collapsed: Array  # per state
    leaves: Array  # per choice of a collapsed state


@kernel
def label_end_components(graph: Graph, members: Array, closes: Array, work: Workspace, labels: Array) -> None:
    """Number the end components of two or more states from 1, and write that number on their states.

    Searching each strongly connected component by itself keeps a hard one from slowing down the others.
    """
    start = label = 0
    while start < len(members):
        end = component_end(closes, start)
        first, count = 0, end_components(graph, members[start:end], work) if end - start > 1 else 0
        while first < count:
            last = component_end(work.closes, first)
            if last - first > 1:
                label += 1
                for state in work.members[first:last]:
                    labels[state] = label
            first = last
        start = end


@kernel
def collapse(graph: Graph, layout: Layout, small: Graph, skips_loops: bool, halt: Array) -> None:
    """Fill `small`. A collapsed component becomes one state of Maximizer, whose choices are the component's exits."""
    size = small.size[0]
    for state in layout.members:
        new = layout.position[state]
        if halt[0]:
            return
        if new == size.states:
            size.states += 1
            small.first_choice[new] = size.choices
            small.kind[new] = Kind.MAXIMIZER.value if layout.collapsed[state] else graph.kind[state]
        for choice in choices_of(graph, state):
            if not layout.collapsed[state] or layout.leaves[choice]:
                _copy_choice(graph, layout.position, choice, small, new, skips_loops)
        small.end_choice[new] = size.choices


@inline
def _copy_choice(graph: Graph, position: Array, choice: int, small: Graph, source: int, skips_loops: bool) -> None:
    """Append a choice. To skip its loop is to repeat it until it leaves; if it never does, it is worth 0."""
    size, branches = small.size[0], branches_of(graph, choice)
    escape, loops = 0.0, 0
    for branch in branches:
        if position[graph.successor[branch]] == source:
            loops += 1
        else:
            escape += graph.probability[branch]
    skips = loops == len(branches) or (skips_loops and loops > 0 and escape >= _LEAST_ESCAPE)
    for branch in branches:
        successor = position[graph.successor[branch]]
        if not (skips and successor == source):
            small.successor[size.branches] = successor
            small.probability[size.branches] = graph.probability[branch] / (escape if skips else 1.0)
            size.branches += 1
    if skips:
        size.roundings = max(size.roundings, 2 * graph.size[0].roundings + len(branches) + 1)
        if loops == len(branches):
            small.successor[size.branches], small.probability[size.branches] = ZERO, 1.0
            size.branches += 1
    size.choices += 1
    small.first_branch[size.choices] = size.branches


@kernel
def carry_back(graph: Graph, layout: Layout, small: Bounds, bounds: Bounds, exits: Array) -> None:
    """Give every state the bounds of its stand-in. In a collapsed component, flag the state that takes the exit."""
    for state in range(len(layout.position)):
        interval = small.of[layout.position[state]]
        bounds.of[state].lower, bounds.of[state].upper = interval.lower, interval.upper
    previous = exits_passed = 0
    for state in layout.members:
        new = layout.position[state]
        if not layout.collapsed[state]:
            bounds.choice[state] = small.choice[new]
            continue
        exits_passed, previous = exits_passed if new == previous else 0, new
        bounds.choice[state] = UNKNOWN if graph.kind[state] == Kind.MAXIMIZER else 0
        for choice in choices_of(graph, state):
            if layout.leaves[choice]:
                if exits_passed == max(small.choice[new], 0):
                    bounds.choice[state], exits[state] = choice - graph.first_choice[state], True
                exits_passed += 1
