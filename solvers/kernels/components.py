"""Strongly connected components, attractors and end components, all without recursion.

Each works on a list of states and ignores the choices that are `blocked`. Components come as a list of members and
a flag on each component's last member.
"""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, subroutine
from ssg_env.states.graph import Graph, Kind, all_branches_of, branches_of, choices_of
from ssg_env.states.growing_arrays import made_for, per_branch, per_choice, per_state

NOTHING_FREE = np.zeros(0, np.bool_)

_OUTSIDE, _UNSEEN = 0, -1
_FRAME = np.dtype([(name, np.int32) for name in ("state", "choice", "branch", "index")], align=True)


class Workspace(NamedTuple):
    """Scratch arrays. The system gives them memory only where they are used."""

    halt: Array
    blocked: Array  # per choice
    counted: Array
    source: Array
    incoming: Array  # lists of the choices that lead to a state
    first_incoming: Array  # per state
    end_incoming: Array
    group: Array  # 0 between calls
    low: Array  # 0 between calls
    remaining: Array
    queue: Array
    stack: Array
    candidates: Array
    members: Array
    closes: Array


def workspace_plan(halt: Array) -> Workspace:
    number = per_state(np.int32, is_scratch=True)
    numbers = ("first_incoming", "end_incoming", "group", "low", "remaining", "queue", "candidates", "members")
    return Workspace(
        halt=halt,
        blocked=per_choice(np.bool_, is_scratch=True),
        counted=per_choice(np.bool_, is_scratch=True),
        source=per_choice(np.int32, is_scratch=True),
        incoming=per_branch(np.int32, is_scratch=True),
        stack=per_state(_FRAME, is_scratch=True),
        closes=per_state(np.bool_, is_scratch=True),
        **dict.fromkeys(numbers, number),
    )


def workspace(graph: Graph, halt: Array) -> Workspace:
    return made_for(graph, workspace_plan(halt))


@inline
def component_end(closes: Array, start: int) -> int:
    while not closes[start]:
        start += 1
    return start + 1


@kernel
def strongly_connected(graph: Graph, states: Array, work: Workspace, members: Array, closes: Array) -> None:
    """Tarjan's algorithm. A component comes after all that it can reach. If halted, the result is garbage."""
    low, stack, waiting = work.low, work.stack, work.queue
    for state in states:
        low[state] = _UNSEEN
    seen = depth = finished = emitted = 0
    # Late states tend to be successors of early ones, so from the back most searches end at once.
    for position in range(len(states) - 1, -1, -1):
        entered = states[position] if low[states[position]] == _UNSEEN else _UNSEEN
        while (entered != _UNSEEN or depth > 0) and not work.halt[0]:
            if entered != _UNSEEN:
                seen += 1
                frame = stack[depth]
                frame.state, frame.index, frame.choice = entered, seen, graph.first_choice[entered]
                frame.branch, low[entered] = graph.first_branch[frame.choice], seen
                depth += 1
            entered = _next_unseen(graph, work, depth - 1)
            if entered == _UNSEEN:
                depth -= 1
                frame = stack[depth]
                waiting[finished] = frame.state
                finished += 1
                if low[frame.state] == frame.index:
                    end = finished
                    while finished > 0 and low[waiting[finished - 1]] >= frame.index:
                        finished -= 1
                    for place in range(finished, end):
                        members[emitted], closes[emitted] = waiting[place], place == end - 1
                        low[waiting[place]] = _OUTSIDE
                        emitted += 1
    if emitted < len(states):
        for state in states:
            low[state] = _OUTSIDE


@inline
def _next_unseen(graph: Graph, work: Workspace, depth: int) -> int:
    """Advance a frame to a successor that the search has not seen, lowering its low link on the way."""
    frame = work.stack[depth]
    state, branch = frame.state, frame.branch
    for choice in range(frame.choice, graph.end_choice[state]):
        end = graph.first_branch[choice + 1]
        while branch < end and not work.blocked[choice]:
            link = work.low[graph.successor[branch]]
            if link == _UNSEEN:
                frame.choice, frame.branch = choice, branch
                return graph.successor[branch]
            if link != _OUTSIDE and link < work.low[state]:
                work.low[state] = link
            branch += 1
        branch = end
    return _UNSEEN


@subroutine
def link_predecessors(graph: Graph, states: Array, work: Workspace) -> None:
    """List for each of the states the choices of the others that can lead to it. All get the group 1."""
    for state in states:
        work.group[state], work.end_incoming[state] = 1, 0
    for state in states:
        for branch in all_branches_of(graph, state):
            if work.group[graph.successor[branch]] != 0:
                work.end_incoming[graph.successor[branch]] += 1
    total = 0
    for state in states:
        count = work.end_incoming[state]
        work.first_incoming[state] = work.end_incoming[state] = total
        total += count
    for state in states:
        for choice in choices_of(graph, state):
            work.source[choice] = state
            for branch in branches_of(graph, choice):
                successor = graph.successor[branch]
                if work.group[successor] != 0 and successor != state:
                    work.incoming[work.end_incoming[successor]] = choice
                    work.end_incoming[successor] += 1


@subroutine
def sort_if_dense(states: Array, work: Workspace, copy: Array) -> None:
    """Copy states, in ascending order where a scan finds that cheaply. Passes over them then read memory in order."""
    least, greatest = states[0], states[0]
    for position in range(len(states)):
        copy[position] = states[position]
        least, greatest = min(least, states[position]), max(greatest, states[position])
    if len(states) > 1000 and greatest - least < 32 * len(states):
        set_group(states, work, 1)
        position = 0
        for state in range(least, greatest + 1):
            if work.group[state] != 0:
                copy[position], work.group[state] = state, 0
                position += 1


@inline
def set_group(states: Array, work: Workspace, group: int) -> None:
    for state in states:
        work.group[state] = group


@inline
def unblock(graph: Graph, states: Array, work: Workspace) -> None:
    for state in states:
        for choice in choices_of(graph, state):
            work.blocked[choice] = False


@subroutine
def attract(graph: Graph, states: Array, work: Workspace, goal: Array, free: Array, choices: Array) -> int:
    """Add to `goal` the linked states from which Maximizer can make reaching it possible, and record how.

    Making a choice that is flagged in `free` is as good as reaching the goal; the array may be empty.
    Return how many were added. They are in `work.queue`, each after a successor that brings it closer.
    """
    added = 0
    for state in states:
        options = len(choices_of(graph, state))
        work.remaining[state] = 0 if goal[state] else 1 if graph.kind[state] == Kind.MAXIMIZER else options
    for state in states:
        for choice in choices_of(graph, state):
            work.counted[choice] = work.blocked[choice]
            for branch in branches_of(graph, choice):
                if goal[graph.successor[branch]] or (len(free) > 0 and free[choice]):
                    added = _count(graph, work, choice, choices, added)
                    break
    position = 0
    while position < added:
        state = work.queue[position]
        goal[state] = True
        position += 1
        for entry in range(work.first_incoming[state], work.end_incoming[state]):
            added = _count(graph, work, work.incoming[entry], choices, added)
    return added


@inline
def _count(graph: Graph, work: Workspace, choice: int, choices: Array, added: int) -> int:
    """Note that a choice can reach the goal, and queue its state if that settles it."""
    if work.counted[choice]:
        return added
    work.counted[choice] = True
    state = work.source[choice]
    work.remaining[state] -= 1
    if work.remaining[state] != 0:
        return added
    if graph.kind[state] == Kind.MAXIMIZER:
        choices[state] = choice - graph.first_choice[state]
    work.queue[added] = state
    return added + 1


@kernel
def attractor(graph: Graph, states: Array, work: Workspace, goal: Array, free: Array, choices: Array) -> int:
    """`attract`, for states that are not linked yet."""
    link_predecessors(graph, states, work)
    set_group(states, work, 0)
    return attract(graph, states, work, goal, free, choices)


@subroutine
def prune(graph: Graph, states: Array, work: Workspace, haven: Array) -> bool:
    """Block the choices that can leave their state's group, and drop to group 0 the states that cannot go on in it.

    With a `haven`, leaving for it is fine, and Minimizer leaves for elsewhere whenever she can. Return whether
    anything changed. A self-loop is no way to go on, which takes a chain of waiting states apart in one call.
    """
    changed, dropped, is_contested = False, 0, len(haven) > 0
    for state in states:
        remaining, group, can_leave = 0, work.group[state], False
        for choice in choices_of(graph, state):
            moves = False
            for branch in branches_of(graph, choice):
                successor = graph.successor[branch]
                moves |= successor != state
                if group == 0 or (work.group[successor] != group and not (is_contested and haven[successor])):
                    changed |= not work.blocked[choice]
                    work.blocked[choice] = True
            remaining += moves and not work.blocked[choice]
            can_leave |= work.blocked[choice]
        work.remaining[state] = 0 if is_contested and can_leave and graph.kind[state] == Kind.MINIMIZER else remaining
        if work.remaining[state] == 0 and group != 0:
            work.queue[dropped] = state
            dropped += 1
    position = 0
    while position < dropped:
        state = work.queue[position]
        work.group[state] = 0
        position += 1
        for entry in range(work.first_incoming[state], work.end_incoming[state]):
            choice = work.incoming[entry]
            source = work.source[choice]
            if not work.blocked[choice]:
                work.blocked[choice] = True
                work.remaining[source] -= 1
                if work.remaining[source] == 0 or (
                    is_contested and work.remaining[source] > 0 and graph.kind[source] == Kind.MINIMIZER
                ):
                    work.remaining[source] = 0
                    work.queue[dropped] = source
                    dropped += 1
    return changed or dropped > 0


@kernel
def end_components(graph: Graph, states: Array, work: Workspace) -> int:
    """Find the maximal end components among the states, and return how many states they have.

    They go to `work.members` and `work.closes`. Afterwards a member's choice is blocked if it was so before or if it
    can leave the component. A halted search finds nothing.
    """
    no_haven, count = work.closes[:0], len(states)
    link_predecessors(graph, states, work)
    prune(graph, states, work, no_haven)
    for position in range(count):
        work.members[position] = states[position]
    while True:
        survivors = 0
        for state in work.members[:count]:
            work.candidates[survivors] = state
            survivors += work.group[state] != 0
        count = survivors
        strongly_connected(graph, work.candidates[:count], work, work.members, work.closes)
        if work.halt[0]:
            set_group(states, work, 0)
            return 0
        group = 1
        for position in range(count):
            work.group[work.members[position]] = group
            group += work.closes[position]
        if not prune(graph, work.members[:count], work, no_haven):
            break
    for state in states:
        if work.group[state] == 0 and staying_choice(graph, work, state) >= 0:  # Only a self-loop can be left.
            work.members[count], work.closes[count] = state, True
            count += 1
    set_group(states, work, 0)
    return count


@inline
def staying_choice(graph: Graph, work: Workspace, state: int) -> int:
    """The state's first choice that is not blocked, counted from 0; or -1."""
    for choice in choices_of(graph, state):
        if not work.blocked[choice]:
            return choice - graph.first_choice[state]
    return -1
