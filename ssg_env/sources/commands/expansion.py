"""The second half of expanding a state: numbering its successors and storing its choices."""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, prefetch, subroutine
from ssg_env.sources.base import Status
from ssg_env.sources.commands.machine import run
from ssg_env.sources.commands.moves import prepare, unpack
from ssg_env.sources.commands.tables import PRIME, Need, Scratch, Tables
from ssg_env.states.graph import Graph, Kind, branches_of
from ssg_env.states.store import NONE, Store, find_slot, hash_row, mix


class Explorer(NamedTuple):
    """Everything that expanding a state touches."""

    graph: Graph
    store: Store
    tables: Tables
    scratch: Scratch


@kernel
def expand_range(explorer: Explorer, states: Array, first: int, most: int) -> tuple[int, int]:
    """Expand the frontier states among `states[first:]`, pausing once `most` states of the game are expanded.

    Without `states`, go through the game's own states, new ones included. Return a status and the position reached.
    """
    graph, store, tables, scratch = explorer
    size, progress, position = graph.size[0], scratch.progress[0], first
    while position < _end(explorer, states):
        # States go in small batches, so that their successors' slots are on the way from memory before they are read.
        progress.rows = progress.choices = progress.prepared = 0
        start, status = position, Status.DONE.value
        while position < _end(explorer, states) and progress.prepared < len(scratch.prepared):
            state, first_row = states[position] if len(states) else position, progress.rows
            if graph.kind[state] == Kind.FRONTIER:
                if size.expanded + progress.prepared >= most:
                    status = Status.PAUSED.value
                else:
                    status = prepare(tables, scratch, store.keys, state)
                if status != Status.DONE:
                    break
                for row in range(first_row, progress.rows):
                    prefetch(store.slots, hash_row(scratch.rows, row) & (len(store.slots) - 1))
            position += 1
        if status != Status.DONE and progress.prepared == 0:
            return status, position
        if not _has_room(explorer):
            return Status.NEEDS_ROOM.value, start
        for entry in range(progress.prepared):
            if not _store_state(explorer, entry):
                return Need.FAULT.value, start
    return Status.DONE.value, position


@inline
def _end(explorer: Explorer, states: Array) -> int:
    return len(states) if len(states) else explorer.graph.size[0].states


@inline
def _has_room(explorer: Explorer) -> bool:
    graph, store, _, scratch = explorer
    size, progress = graph.size[0], scratch.progress[0]
    return (
        size.states + progress.rows <= len(graph.kind)
        and size.choices + progress.choices <= len(store.names)
        and size.branches + progress.rows <= len(graph.successor)
    )


@inline
def _store_state(explorer: Explorer, number: int) -> bool:
    """Give a prepared state its choices. False is a fault, and the state stays on the frontier."""
    graph, store, tables, scratch = explorer
    size, entry = graph.size[0], scratch.prepared[number]
    if graph.kind[entry.state] != Kind.FRONTIER:  # It was asked for twice.
        return True
    scratch.progress[0].state = entry.state
    first_choice, first_row, first, share = size.choices, entry.first_row, entry.first_choice, 1
    if scratch.pending[first].name < 0:
        first, share = entry.end_choice - 1, entry.end_choice - first
        scratch.pending[first].name = ~scratch.pending[first].name
    for position in range(first, entry.end_choice):
        pending = scratch.pending[position]
        if not _store_choice(explorer, first_row, pending.end, share, entry.end_choice - first > 1):
            return False
        store.names[size.choices] = pending.name
        if _is_repeat(explorer, first_choice, size.choices):
            size.branches = graph.first_branch[size.choices]
        else:
            size.choices += 1
        first_row = pending.end
    graph.first_choice[entry.state], graph.end_choice[entry.state] = first_choice, size.choices
    graph.kind[entry.state] = tables.kinds[entry.player]
    size.expanded += 1
    return True


@inline
def _store_choice(explorer: Explorer, first_row: int, end_row: int, share: int, has_rivals: bool) -> bool:
    """Append the rows as the branches of one more choice, adding up those of equal successors. False is a fault."""
    graph, _, _, scratch = explorer
    size, progress, merging = graph.size[0], scratch.progress[0], scratch.merging
    progress.ticket += 1  # Slots with an older ticket count as empty.
    signature = merges = 0
    for row in range(first_row, end_row):
        successor, weight = _number(explorer, row), scratch.row_weights[row]
        if successor == NONE:
            return False
        slot = successor & (len(merging) - 1)
        while merging[slot].ticket == progress.ticket and merging[slot].successor != successor:
            slot = (slot + 1) & (len(merging) - 1)
        probability = weight.probability if share == 1 else weight.probability / share
        if merging[slot].ticket == progress.ticket:
            graph.probability[merging[slot].branch] += probability
            merges += 1
        else:
            merging[slot].ticket, merging[slot].successor = progress.ticket, successor
            merging[slot].branch = size.branches
            graph.successor[size.branches], graph.probability[size.branches] = successor, probability
            size.branches += 1
        if has_rivals:
            signature = (signature + (mix(0, successor) >> 32) * weight.residue) % PRIME
    graph.first_branch[size.choices + 1] = size.branches
    scratch.signatures[size.choices & (len(scratch.signatures) - 1)] = signature
    size.roundings = max(size.roundings, progress.roundings + merges)
    return True


@inline
def _is_repeat(explorer: Explorer, first_choice: int, choice: int) -> bool:
    """Whether an earlier choice of the state has the same name and the same distribution."""
    names, signatures = explorer.store.names, explorer.scratch.signatures
    mask, earlier = len(signatures) - 1, choice - 1
    while earlier >= first_choice and names[earlier] == names[choice]:
        if signatures[earlier & mask] == signatures[choice & mask] and _are_alike(explorer.graph, earlier, choice):
            return True
        earlier -= 1
    return False


@subroutine
def _are_alike(graph: Graph, one: int, two: int) -> bool:
    """Whether two choices agree up to rounding. With equal signatures too, they agree exactly."""
    matches = 0
    for left in branches_of(graph, one):
        for right in branches_of(graph, two):
            matches += graph.successor[left] == graph.successor[right] and (
                abs(graph.probability[left] - graph.probability[right]) <= 1e-13 * graph.probability[left]
            )
    return matches == len(branches_of(graph, one)) == len(branches_of(graph, two))


@inline
def _number(explorer: Explorer, row: int) -> int:
    """The number of the state in a row of the scratch space, which may be new. NONE is a fault."""
    graph, store, tables, scratch = explorer
    slot, tag = find_slot(store, scratch.rows, row)
    if store.slots[slot] != 0:
        return (store.slots[slot] & (len(store.slots) - 1)) - 1
    for variable in tables.goal_variables:
        scratch.registers[variable] = unpack(tables, scratch.rows, row, variable)
    is_target, is_allowed = run(tables.code, scratch.registers, tables.goal[0].target), 1.0
    if is_target == 0 and tables.goal[0].allowed != NONE:
        is_allowed = run(tables.code, scratch.registers, tables.goal[0].allowed)
    if is_target != is_target or is_allowed != is_allowed:
        return NONE
    state = graph.size[0].states
    graph.size[0].states += 1
    graph.kind[state] = Kind.TARGET if is_target else Kind.FRONTIER if is_allowed else Kind.SINK
    store.slots[slot] = tag | (state + 1)
    for word in range(store.keys.shape[1]):
        store.keys[state, word] = scratch.rows[row, word]
    return state
