"""Copying the undecided states into a smaller game, with the paper's COLLAPSE, and carrying its bounds back."""

from typing import Any, NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import UNIT_ROUNDOFF, Bounds, endless
from ssg_env.solvers.kernels.components import Workspace, component_end, end_components
from ssg_env.states.graph import Graph, branches_of, choices_of

# The first states of the small game stand for all that are decided, and for the frontier. TOP is worth 1 or infinity.
ZERO, TOP, OPEN, BOTTOM = range(4)
FIRST_STATE = 4

_LEAST_ESCAPE = 1e-20  # Dividing by less could magnify an underflow beyond what `choice_bounds` allows for.


class Layout(NamedTuple):
    """Which states become which. A collapsed component's members are adjacent, and share their new number."""

    members: Array
    position: Array  # per state: its number in the small game
    collapsed: Array  # per state: the kind of the player who alone has choices in its component, or 0
    leaves: Array  # per choice of a collapsed state: whether it leaves the component or has a reward
    dominant: int  # TOP or BOTTOM: what a choice is worth that can get to both infinities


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
    """Fill `small`. A collapsed component becomes one state, whose choices are the component's exits.

    With rewards, staying for ever comes last among them, unless that is worth infinity.
    """
    size, members = small.size[0], layout.members
    may_stay = graph.rewards is not None and endless(graph.rewards) == 0
    for place in range(len(members)):
        state = members[place]
        new = layout.position[state]
        if halt[0]:
            return
        if new == size.states:
            size.states += 1
            small.first_choice[new], small.kind[new] = size.choices, layout.collapsed[state] or graph.kind[state]
        for choice in choices_of(graph, state):
            if not layout.collapsed[state] or layout.leaves[choice]:
                _copy_choice(graph, graph.rewards, layout, state, choice, small, skips_loops)
        is_last = place + 1 == len(members) or layout.position[members[place + 1]] != new
        if may_stay and is_last and layout.collapsed[state]:
            _add_choice_to(small, ZERO)
        small.end_choice[new] = size.choices


@inline
def _copy_choice(
    graph: Graph, rewards: Any, layout: Layout, state: int, choice: int, small: Graph, skips_loops: bool
) -> None:
    """Append a choice. To skip its loop is to repeat it until it leaves. A discount becomes a chance of ending."""
    position, branches, size = layout.position, branches_of(graph, choice), small.size[0]
    discount, leak = _discount(rewards, state)
    escape, loops = leak, 0
    for branch in branches:
        if position[graph.successor[branch]] == position[state]:
            loops += 1
        else:
            escape += discount * graph.probability[branch]
    only = _only_outcome(graph, rewards, layout, choice, loops == len(branches) and leak == 0)
    if only != OPEN:
        _add_choice_to(small, only)
        return
    skips = skips_loops and loops > 0 and escape >= _LEAST_ESCAPE
    scale, roundings = escape if skips else 1.0, graph.size[0].roundings + 2 * (leak > 0)
    for branch in branches:
        if not (skips and position[graph.successor[branch]] == position[state]):
            _add_branch(small, position[graph.successor[branch]], discount * graph.probability[branch] / scale)
    if leak > 0:
        _add_branch(small, ZERO, leak / scale)
    size.roundings = max(size.roundings, 2 * roundings + len(branches) + 2 if skips else roundings)
    _copy_reward(rewards, choice, small.rewards, size.choices, scale, size.roundings + 2 if skips else 0)
    _close_choice(small)


@inline
def _discount(rewards: Any, state: int) -> tuple[float, float]:
    if rewards is None:
        return 1.0, 0.0
    terms = rewards.terms[0]
    return (1.0, 0.0) if terms.free_start and state == 0 else (terms.discount, terms.leak)


@inline
def _only_outcome(graph: Graph, rewards: Any, layout: Layout, choice: int, never_leaves: bool) -> int:
    """The fixed state that a choice is as good as, or OPEN if there is none."""
    if rewards is None:
        return ZERO if never_leaves else OPEN
    if never_leaves:
        mean = rewards.mean[choice]
        return TOP if mean.upper > 0 or endless(rewards) > 0 else BOTTOM if mean.lower < 0 else ZERO
    only = OPEN
    for branch in branches_of(graph, choice):
        successor = layout.position[graph.successor[branch]]
        if successor in (TOP, BOTTOM) and only != layout.dominant:
            only = successor
    return only


@inline
def _copy_reward(rewards: Any, choice: int, copies: Any, copy: int, scale: float, roundings: int) -> None:
    if rewards is not None:
        lower, upper = rewards.mean[choice].lower / scale, rewards.mean[choice].upper / scale
        error = roundings * UNIT_ROUNDOFF
        copies.mean[copy].lower, copies.mean[copy].upper = lower - abs(lower) * error, upper + abs(upper) * error


@inline
def _add_branch(small: Graph, successor: int, probability: float) -> None:
    size = small.size[0]
    small.successor[size.branches], small.probability[size.branches] = successor, probability
    size.branches += 1


@inline
def _close_choice(small: Graph) -> None:
    size = small.size[0]
    size.choices += 1
    small.first_branch[size.choices] = size.branches


@inline
def _add_choice_to(small: Graph, successor: int) -> None:
    _add_branch(small, successor, 1.0)
    _close_choice(small)


@kernel
def carry_back(graph: Graph, layout: Layout, small: Bounds, bounds: Bounds, exits: Array) -> None:
    """Give every state the bounds of its stand-in. A collapsed state stays, unless it is flagged as taking the exit."""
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
        for choice in choices_of(graph, state):
            is_taken = layout.leaves[choice] and exits_passed == max(small.choice[new], 0)
            if is_taken or not (layout.leaves[choice] or exits[state]):
                bounds.choice[state], exits[state] = choice - graph.first_choice[state], is_taken
            exits_passed += layout.leaves[choice]
