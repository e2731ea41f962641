"""The states of infinite value, found on the graph alone, one strongly connected component at a time.

The *seeker* wants to make paying choices for ever, with a chance above 0, and the *avoider* wants to prevent that.
A state is infinite if the seeker can force a chance of getting to one that is, or if it lies in a trap: a set that he
can keep the play in, and where he can always force a chance of getting to a paying choice. The avoider may be able to
leave a trap, but only with a chance of getting to a state that was found infinite before.

States are given rising levels as they are found, and those of a trap share one. With the ranks in a trap, that is the
witness which a certificate needs.
"""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, subroutine
from ssg_env.solvers.kernels.components import Workspace, attract, component_end, link_predecessors, set_group
from ssg_env.states.graph import Graph, Kind, all_branches_of, branches_of, choices_of


class InfiniteStates(NamedTuple):
    is_infinite: Array  # per state
    is_finite: Array
    level: Array
    rank: Array
    choice: Array  # the seeker's in an infinite state, and the avoider's in a finite one
    pays: Array  # per choice
    is_barred: Array  # per choice: the seeker may not make it
    reached: Array  # per state, scratch: False between calls
    free: Array  # per choice, scratch


@kernel
def find_infinite(
    seeking: Graph, avoiding: Graph, members: Array, closes: Array, work: Workspace, found: InfiniteStates
) -> None:
    """The seeker is Maximizer in `seeking`, and Minimizer in `avoiding`. All states but the members are flagged."""
    start = level = 0
    while start < len(members) and not work.halt[0]:
        states = members[start : component_end(closes, start)]
        start += len(states)
        if len(states) == 1 and not _loops(seeking, states[0]):
            level += 1
            _decide_alone(seeking, states[0], found, level)
            continue
        link_predecessors(seeking, states, work)
        set_group(states, work, 0)
        while True:
            level = _spread(seeking, states, work, found, level) + 1
            trapped = _find_trap(seeking, avoiding, states, work, found)
            if trapped == 0:
                break
            for position in range(trapped):
                state = work.queue[position]
                found.is_infinite[state], found.level[state], found.rank[state] = True, level, position + 1


@inline
def _loops(graph: Graph, state: int) -> bool:
    loops = False
    for branch in all_branches_of(graph, state):
        loops |= graph.successor[branch] == state
    return loops


@subroutine
def _touches(graph: Graph, choice: int, flags: Array) -> bool:
    touches = False
    for branch in branches_of(graph, choice):
        touches |= flags[graph.successor[branch]]
    return touches


@inline
def _decide_alone(seeking: Graph, state: int, found: InfiniteStates, level: int) -> None:
    seeks = seeking.kind[state] == Kind.MAXIMIZER
    is_infinite = not seeks
    for choice in choices_of(seeking, state):
        if _touches(seeking, choice, found.is_infinite) == seeks and not found.is_barred[choice]:
            is_infinite, found.choice[state] = seeks, choice - seeking.first_choice[state]
            break
    found.is_infinite[state], found.is_finite[state], found.level[state] = is_infinite, not is_infinite, level


@inline
def _spread(seeking: Graph, states: Array, work: Workspace, found: InfiniteStates, level: int) -> int:
    """Add the states with a chance of getting to an infinite one. Return the last level."""
    for state in states:
        found.is_finite[state] = False
        for choice in choices_of(seeking, state):
            work.blocked[choice] = found.is_barred[choice]
    for state in work.queue[: attract(seeking, states, work, found.is_infinite, found.free[:0], found.choice)]:
        level += 1
        found.level[state] = level
    return level


@inline
def _find_trap(seeking: Graph, avoiding: Graph, states: Array, work: Workspace, found: InfiniteStates) -> int:
    """Flag states as finite until the rest are a trap. Return how many those are; they are in `work.queue`."""
    while not work.halt[0]:
        _escape(avoiding, states, work, found)
        count, is_trap = _seek(seeking, states, work, found), True
        for state in states:
            if not (found.reached[state] or found.is_finite[state] or found.is_infinite[state]):
                found.is_finite[state], is_trap = True, False
                for choice in choices_of(seeking, state):
                    if not work.counted[choice]:
                        found.choice[state] = choice - seeking.first_choice[state]
            found.reached[state] = False
        if is_trap:
            return count
    return 0


@inline
def _escape(avoiding: Graph, states: Array, work: Workspace, found: InfiniteStates) -> None:
    """Add the states where the avoider has a chance of getting to a finite one, and risks no infinite one."""
    for state in states:
        for choice in choices_of(avoiding, state):
            is_risky = _touches(avoiding, choice, found.is_infinite) and not found.is_barred[choice]
            work.blocked[choice] = found.is_infinite[state] or is_risky
    attract(avoiding, states, work, found.is_finite, found.is_barred, found.choice)


@inline
def _seek(seeking: Graph, states: Array, work: Workspace, found: InfiniteStates) -> int:
    """Flag as reached the undecided states where the seeker has a chance of being paid, and risks no finite one."""
    for state in states:
        is_decided = found.is_finite[state] or found.is_infinite[state]
        for choice in choices_of(seeking, state):
            is_risky = seeking.kind[state] == Kind.MAXIMIZER and _touches(seeking, choice, found.is_finite)
            work.blocked[choice] = is_decided or is_risky
            found.free[choice] = found.pays[choice] or _touches(seeking, choice, found.is_infinite)
    return attract(seeking, states, work, found.reached, found.free, found.choice)
