"""The arrays that the explorer reads and writes."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.base import FIRST_OWN_STATUS
from ssg_env.states.store import NONE, mix

PRIME = 2**31 - 1  # A probability's residue modulo this prime tells whether two doubles stand for the same rational.


def _record(*names: str, **others: Any) -> np.dtype:
    return np.dtype([*((name, np.int32) for name in names), *others.items()], align=True)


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


class Need(IntEnum):
    """The explorer's own statuses."""

    SCRATCH = FIRST_OWN_STATUS
    WEIGHTS = FIRST_OWN_STATUS + 1
    FAULT = FIRST_OWN_STATUS + 2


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
