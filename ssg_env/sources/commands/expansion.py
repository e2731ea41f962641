"""The second half of expanding a state: numbering its successors and storing its choices."""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, prefetch
from ssg_env.sources.base import Status
from ssg_env.sources.commands.duplicate_choices import Likeness, likeness_to_earlier
from ssg_env.sources.commands.machine import run
from ssg_env.sources.commands.moves import prepare, unpack
from ssg_env.sources.commands.rewards import pay, pays_alike, store_mean
from ssg_env.sources.commands.tables import CommandStatus, Scratch, Tables
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.store import NONE, Store, find_slot, hash_row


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
            status = _store_state(explorer, entry)
            if status != Status.DONE:
                return status, start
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
def _store_state(explorer: Explorer, number: int) -> int:
    """Give a prepared state its choices, or leave it on the frontier and say why."""
    graph, _, tables, scratch = explorer
    size, entry = graph.size[0], scratch.prepared[number]
    if graph.kind[entry.state] != Kind.FRONTIER:  # It was asked for twice.
        return Status.DONE.value
    scratch.progress[0].state = entry.state
    first_choice, first = size.choices, entry.first_choice
    while first < entry.end_choice:
        end = entry.end_choice if entry.averaged else first + 1
        status = _store_choice(explorer, entry.first_choice, first, end)
        if status != Status.DONE:
            size.choices, size.branches = first_choice, graph.first_branch[first_choice]
            return status
        first = end
    graph.first_choice[entry.state], graph.end_choice[entry.state] = first_choice, size.choices
    graph.kind[entry.state] = tables.kinds[entry.player]
    size.expanded += 1
    return Status.DONE.value


@inline
def _store_choice(explorer: Explorer, states_first: int, first: int, end: int) -> int:
    """Append the average of some pending choices, unless it repeats one of those from `states_first` on."""
    graph, store, _, scratch = explorer
    size, progress, pending = graph.size[0], scratch.progress[0], scratch.pending[first]
    progress.ticket += 1  # Slots with an older ticket count as empty.
    for position in range(first, end):
        if not _store_branches(explorer, position, end - first):
            return CommandStatus.FAULT.value
    # Each part brings a weight and a product, or else the division by the share. Then equal successors were added up.
    merges = scratch.pending[end - 1].end - pending.first - (size.branches - graph.first_branch[size.choices])
    size.roundings = max(size.roundings, progress.parts * (progress.weight_roundings + 1) + merges)
    graph.first_branch[size.choices + 1], store.names[size.choices] = size.branches, pending.name
    pending.choice = size.choices
    likeness = likeness_to_earlier(graph, scratch, states_first, first)
    if likeness == Likeness.UNKNOWN and progress.judged != progress.state:
        return CommandStatus.JUDGEMENT.value
    if likeness == Likeness.SAME or (likeness == Likeness.UNKNOWN and scratch.repeats[first - states_first]):
        pending.choice, size.branches = NONE, graph.first_branch[size.choices]
    elif store_mean(graph.rewards, scratch, size.choices, first, end):
        size.choices += 1
    else:
        return CommandStatus.JUDGEMENT.value
    return Status.DONE.value


@inline
def _store_branches(explorer: Explorer, position: int, share: int) -> bool:
    """Append a pending choice's rows as branches, adding up those that are alike. False is a fault."""
    graph, store, _, scratch = explorer
    size, ticket, merging = graph.size[0], scratch.progress[0].ticket, scratch.merging
    for row in range(scratch.pending[position].first, scratch.pending[position].end):
        successor = _number(explorer, row)
        if successor == NONE:
            return False
        slot = successor & (len(merging) - 1)
        while merging[slot].ticket == ticket and not (
            merging[slot].successor == successor and pays_alike(store.payouts, scratch, merging[slot].branch, position)
        ):
            slot = (slot + 1) & (len(merging) - 1)
        probability = scratch.probabilities[row] if share == 1 else scratch.probabilities[row] / share
        if merging[slot].ticket == ticket:
            graph.probability[merging[slot].branch] += probability
        else:
            merging[slot].ticket, merging[slot].successor, merging[slot].branch = ticket, successor, size.branches
            graph.successor[size.branches], graph.probability[size.branches] = successor, probability
            pay(store.payouts, scratch, size.branches, position)
            size.branches += 1
    return True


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
