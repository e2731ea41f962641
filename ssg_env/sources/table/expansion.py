"""Expanding a state by copying its row's choices, with the added variables set in each successor."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.base import FIRST_OWN_STATUS, Status
from ssg_env.sources.commands.machine import run
from ssg_env.states.graph import Graph, Kind, branches_of
from ssg_env.states.store import NONE, Store, find_slot

STAY = -1  # In place of a successor's row: the state itself, with all of its variables.

# `target`, `allowed` and `paying` are programs. `state` is the one that a status is about, and `room` what it needs.
# `clock` is the variable that picks among a row's phases, or NONE if no row has several.
_CONTROLS = ("target", "allowed", "paying", "clock", "initial_row", "state", "room")
CONTROL = np.dtype([(name, np.int64) for name in _CONTROLS])
_OWN, _ADDED, _KEY = range(3)  # The rows of `AddedVariables.words`.


class TableStatus(IntEnum):
    """The table's own statuses."""

    ROW = FIRST_OWN_STATUS
    FAULT = FIRST_OWN_STATUS + 1


class Rows(NamedTuple):
    """A table as a graph of its own, whose states are the rows. One that is not filled yet is on its frontier."""

    graph: Graph
    store: Store
    labels: Array  # per row and label that a program reads
    since: Array  # per choice, with phases: the time at which its own starts. A row lists its phases in order.


class AddedVariables(NamedTuple):
    """What the property adds to the rows. The registers start with a state's variables, and then its labels."""

    fields: Array
    read: Array  # the variables that programs read
    updates: Array  # per added variable: a program
    code: Array
    registers: Array
    words: Array  # the bits of the rows' own variables, those that a move gives the added ones, and a key
    control: Array


class RowExplorer(NamedTuple):
    """Everything that expanding a state touches."""

    graph: Graph
    store: Store
    rows: Rows
    posing: AddedVariables


@kernel
def expand_rows(explorer: RowExplorer, states: Array, first: int, most: int) -> tuple[int, int]:
    """As `StateSource.expand`."""
    graph, position = explorer.graph, first
    while position < (len(states) if len(states) else graph.size[0].states):
        state = states[position] if len(states) else position
        if graph.kind[state] == Kind.FRONTIER:
            status = Status.PAUSED.value if graph.size[0].expanded >= most else _expand(explorer, state)
            if status != Status.DONE:
                return status, position
        position += 1
    return Status.DONE.value, position


@kernel
def number_rows(graph: Graph, store: Store, keys: Array, found: Array) -> None:
    """The row of each key. A new one is added, for which there must be room."""
    for position in range(len(keys)):
        slot, tag = find_slot(store, keys, position)
        if store.slots[slot] == 0:
            _add(graph, store, keys, position, slot, tag)
        found[position] = _in_slot(store, slot)


@inline
def _expand(explorer: RowExplorer, state: int) -> int:
    graph, store, rows, posing = explorer
    size, control = graph.size[0], posing.control[0]
    control.state = state
    row = control.initial_row if state == 0 else _row_of(explorer, state)
    if row == NONE or rows.graph.kind[row] == Kind.FRONTIER:
        return TableStatus.ROW.value
    first, end = _phase_of(explorer, state, row)
    control.room = room = rows.graph.first_branch[end] - rows.graph.first_branch[first]
    room_left = min(len(graph.kind) - size.states, len(store.names) - size.choices)
    if room > min(room_left, len(graph.successor) - size.branches):
        return Status.NEEDS_ROOM.value
    _load(explorer, store.keys, state, row)
    if not _update(posing):
        return TableStatus.FAULT.value
    choice, branch = size.choices, size.branches
    _pay(graph.rewards, explorer, first, end)
    for listed in range(first, end):
        for outcome in branches_of(rows.graph, listed):
            to = rows.graph.successor[outcome]
            graph.successor[branch] = state if to == STAY else _number(explorer, to)
            if graph.successor[branch] == NONE:
                return TableStatus.FAULT.value
            graph.probability[branch] = rows.graph.probability[outcome]
            branch += 1
        store.names[choice], graph.first_branch[choice + 1] = rows.store.names[listed], branch
        choice += 1
    graph.first_choice[state], graph.end_choice[state] = size.choices, choice
    size.choices, size.branches, size.roundings = choice, branch, rows.graph.size[0].roundings
    graph.kind[state] = rows.graph.kind[row]
    size.expanded += 1
    return Status.DONE.value


@inline
def _phase_of(explorer: RowExplorer, state: int, row: int) -> tuple[int, int]:
    """The range of the row's choices that a state has at its time."""
    rows, clock = explorer.rows, explorer.posing.control[0].clock
    first, end = np.int64(rows.graph.first_choice[row]), np.int64(rows.graph.end_choice[row])
    if clock == NONE:
        return first, end  # type: ignore[return-value]
    field = explorer.posing.fields[clock]
    stop = _first_after(rows.since, first, end, (explorer.store.keys[state, field.word] >> field.shift) & field.mask)
    return _first_after(rows.since, first, stop, rows.since[stop - 1] - 1), stop


@inline
def _first_after(times: Array, low: Any, high: Any, time: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if times[middle] > time else (middle + 1, high)
    return low


@inline
def _pay(rewards: Any, explorer: RowExplorer, first: int, end: int) -> None:
    """Write the rewards of the choices that the loaded state is about to get."""
    if rewards is not None:
        _copy_rewards(rewards.mean, explorer, first, end)


@inline
def _copy_rewards(means: Array, explorer: Any, first: int, end: int) -> None:
    graph, store, rows, posing = explorer
    pays = run(posing.code, posing.registers, posing.control[0].paying) == 1
    for offset, choice in enumerate(range(first, end)):
        mean, listed = means[graph.size[0].choices + offset], rows.graph.rewards.mean[choice]
        mean.lower, mean.upper = (listed.lower, listed.upper) if pays else (0.0, 0.0)
    for offset, branch in enumerate(range(rows.graph.first_branch[first], rows.graph.first_branch[end])):
        store.payouts[graph.size[0].branches + offset] = rows.store.payouts[branch] if pays else 0.0


@inline
def _row_of(explorer: RowExplorer, state: int) -> int:
    words = explorer.posing.words
    for word in range(words.shape[1]):
        words[_KEY, word] = explorer.store.keys[state, word] & words[_OWN, word]
    return _in_slot(explorer.rows.store, find_slot(explorer.rows.store, words, _KEY)[0])


@inline
def _load(explorer: RowExplorer, keys: Array, position: int, row: int) -> None:
    """Put a packed state and the labels of its row into the registers."""
    posing, labels = explorer.posing, explorer.rows.labels
    for variable in posing.read:
        field = posing.fields[variable]
        posing.registers[variable] = field.low + ((keys[position, field.word] >> field.shift) & field.mask)
    for label in range(labels.shape[1]):
        posing.registers[len(posing.fields) + label] = labels[row, label]


@inline
def _update(posing: AddedVariables) -> bool:
    """Work out the added variables after a move from the loaded state. False is a fault."""
    for word in range(posing.words.shape[1]):
        posing.words[_ADDED, word] = 0
    for number in range(len(posing.updates)):
        field = posing.fields[len(posing.fields) - len(posing.updates) + number]
        value = run(posing.code, posing.registers, posing.updates[number])
        if not field.low <= value <= field.high:
            return False
        posing.words[_ADDED, field.word] |= (int(value) - field.low) << field.shift
    return True


@inline
def _number(explorer: RowExplorer, row: int) -> int:
    """The number of the state that a move to a row leads to, which may be new. NONE is a fault."""
    graph, store, rows, posing = explorer
    words, control = posing.words, posing.control[0]
    for word in range(words.shape[1]):
        words[_KEY, word] = rows.store.keys[row, word] | words[_ADDED, word]
    slot, tag = find_slot(store, words, _KEY)
    if store.slots[slot] == 0:
        _load(explorer, words, _KEY, row)
        is_target = run(posing.code, posing.registers, control.target)
        is_allowed = run(posing.code, posing.registers, control.allowed) if is_target == 0 else 1.0
        if is_target != is_target or is_allowed != is_allowed:
            return NONE
        graph.kind[graph.size[0].states] = Kind.TARGET if is_target else Kind.FRONTIER if is_allowed else Kind.SINK
        _add(graph, store, words, _KEY, slot, tag)
    return _in_slot(store, slot)


@inline
def _add(graph: Graph, store: Store, keys: Array, position: int, slot: int, tag: int) -> None:
    state = graph.size[0].states
    for word in range(keys.shape[1]):
        store.keys[state, word] = keys[position, word]
    store.slots[slot] = tag | (state + 1)
    graph.size[0].states += 1


@inline
def _in_slot(store: Store, slot: int) -> int:
    return (store.slots[slot] & (len(store.slots) - 1)) - 1
