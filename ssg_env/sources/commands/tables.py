"""The arrays that the explorer reads and writes, and the two hash tables among them."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import Array

NONE = -1
PRIME = 2**31 - 1  # A probability's residue modulo this prime tells whether two doubles stand for the same rational.


def _record(*names: str, **others: Any) -> np.dtype:
    return np.dtype([*((name, np.int32) for name in names), *others.items()], align=True)


# Where a variable sits in a packed state, and its first row in `Tables.survivors`, if it has rows.
FIELD = _record("word", "shift", "first_row", low=np.int64, high=np.int64, mask=np.int64)
# `guard` is a program for what the indices leave unchecked. `weights` is NONE if they must be looked up by state.
COMMAND = _record("guard", "action", "part", "first_branch", "end_branch", "weights")
ACTION = _record("name", "player", "parts", "averaged")
# The new value is `offset` plus the register `source`, or, where that is NONE, the result of `program`.
ASSIGNMENT = _record("variable", "source", "offset", "program")
WEIGHT = _record(probability=np.float64, residue=np.int64)  # A residue of NONE marks a branch of probability 0.
GOAL = _record("target", "allowed", "deadlock_name", "first_index")
PENDING = _record("name", "end")
SLOT = _record("successor", "branch", ticket=np.int64)
PREPARED = _record("state", "player", "first_row", "first_choice", "end_choice")
PROGRESS = _record("state", "command", "rows", "choices", "prepared", "roundings", ticket=np.int64)


class Status(IntEnum):
    """Why a kernel that expands states has returned. All but the first two need Python's help."""

    DONE = 0
    PAUSED = 1
    NEEDS_ROOM = 2
    NEEDS_SCRATCH = 3
    NEEDS_WEIGHTS = 4
    FAULT = 5


class Memo(NamedTuple):
    """A hash table from (tag, the words of a state under `masks[tag]`) to a number.

    Tags below `first_index` are commands, and map to their weights. The others are indices of commands by value.
    """

    masks: Array
    tags: Array  # per slot; NONE where it is empty
    words: Array
    values: Array


class Tables(NamedTuple):
    """A lowered model. Commands are numbered by action, and within it by part."""

    fields: Array
    code: Array
    commands: Array
    actions: Array
    kinds: Array  # per player: Maximizer or Minimizer
    goal: Array
    goal_variables: Array
    # Commands in bitsets: row 0 has all of them; a variable's rows have those that each of its values leaves possible.
    survivors: Array
    bit_commands: Array
    # Commands indexed by value: `Memo` gives the start of a list that ends in NONE.
    listed_commands: Array
    # Per branch of a command: the bits that it writes, the constant ones among them, and its other assignments.
    written: Array
    constants: Array
    first_assignment: Array
    assignments: Array
    weights: Array
    memo: Memo


class Scratch(NamedTuple):
    """Room to work out the choices of a few states before any of them is stored."""

    registers: Array
    survivor_rows: Array  # those of `Tables.survivors` that the state's values select
    enabled: Array
    picks: Array  # per part of an action: the first, the present and the end position among the enabled commands
    words: Array  # see the rows below
    rows: Array  # packed successors
    row_weights: Array
    pending: Array  # choices: a name, and where their rows end
    prepared: Array  # states
    signatures: Array  # per stored choice of the state
    merging: Array
    progress: Array


UPDATE, EARLIER_WRITES, OWN_WRITES = range(3)  # The rows of `Scratch.words`.


class Store(NamedTuple):
    """What a game keeps beside its graph."""

    keys: Array  # per state: its packed variables
    slots: Array  # open addressing: 1 + a state's number in the low bits, and more of its hash in the others
    names: Array  # per choice


@inline
def mix(hashed: int, word: int) -> int:
    product = (np.uint64(hashed) ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    product = (product ^ (product >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return np.int64((product ^ (product >> np.uint64(32))) >> np.uint64(1))  # type: ignore[return-value]


@inline
def hash_row(rows: Array, row: int) -> int:
    hashed = 0
    for word in range(rows.shape[1]):
        hashed = mix(hashed, rows[row, word])
    return hashed


@inline
def slot_tag(slots: Array, hashed: int) -> int:
    return (hashed >> 32) & ~(len(slots) - 1)


@inline
def find_slot(store: Store, rows: Array, row: int) -> tuple[int, int]:
    """The slot that holds a packed state, or the empty one where it belongs; and the tag that it has there."""
    mask, hashed = len(store.slots) - 1, hash_row(rows, row)
    slot, tag = hashed & mask, slot_tag(store.slots, hashed)
    while store.slots[slot] != 0:
        entry = store.slots[slot]
        if entry & ~mask == tag:
            difference = 0
            for word in range(rows.shape[1]):
                difference |= store.keys[(entry & mask) - 1, word] ^ rows[row, word]
            if difference == 0:
                break
        slot = (slot + 1) & mask
    return slot, tag


@kernel
def fill_slots(store: Store, states: int) -> None:
    """Enter the first `states` keys, which all differ, into empty slots."""
    mask, lead = len(store.slots) - 1, 16
    for state in range(states):
        if state + lead < states:
            prefetch(store.slots, hash_row(store.keys, state + lead) & mask)
        hashed = hash_row(store.keys, state)
        slot = hashed & mask
        while store.slots[slot] != 0:
            slot = (slot + 1) & mask
        store.slots[slot] = slot_tag(store.slots, hashed) | (state + 1)


@kernel
def find_states(store: Store, rows: Array, found: Array) -> None:
    """The number of each packed state, or NONE."""
    for row in range(len(rows)):
        found[row] = (store.slots[find_slot(store, rows, row)[0]] & (len(store.slots) - 1)) - 1


@inline
def memo_slot(memo: Memo, tag: int, rows: Array, row: int) -> int:
    """The slot that holds a key, or the empty one where it belongs."""
    hashed = mix(0, tag)
    for word in range(rows.shape[1]):
        hashed = mix(hashed, rows[row, word] & memo.masks[tag, word])
    slot = hashed & (len(memo.tags) - 1)
    while memo.tags[slot] != NONE:
        difference = memo.tags[slot] ^ tag
        for word in range(rows.shape[1]):
            difference |= memo.words[slot, word] ^ (rows[row, word] & memo.masks[tag, word])
        if difference == 0:
            break
        slot = (slot + 1) & (len(memo.tags) - 1)
    return slot


@kernel
def memo_insert(memo: Memo, tags: Array, rows: Array, values: Array) -> None:
    for row in range(len(tags)):
        if tags[row] != NONE:
            slot = memo_slot(memo, tags[row], rows, row)
            memo.tags[slot], memo.values[slot] = tags[row], values[row]
            for word in range(rows.shape[1]):
                memo.words[slot, word] = rows[row, word] & memo.masks[tags[row], word]


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        read, keep, is_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, read, keep, is_data])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
