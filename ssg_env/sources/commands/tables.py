"""The arrays that the explorer reads and writes."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.base import FIRST_OWN_STATUS
from ssg_env.states.store import NONE, mix

# A result for a command is a common denominator, or infinity, and then its branches' probabilities.
IMPOSSIBLE = -1.0  # In place of a probability of exactly 0. Others can underflow to 0.
# A result for a reward is a `Ball`, which starts with the nearest double, and then an interval.
PAYOUT, LOWER, UPPER, REWARD_WIDTH = 0, 5, 6, 7


def _record(*names: str, **others: Any) -> np.dtype:
    return np.dtype([*((name, np.int32) for name in names), *others.items()], align=True)


# `guard` is a program for what the indices leave unchecked. `weights` and `reward` are positions among the results,
# or, if they must be looked up by state, the complement of a formula's number.
COMMAND = _record("guard", "action", "part", "first_branch", "end_branch", "weights")
ACTION = _record("name", "player", "parts", "averaged", "reward")
# The new value is `offset` plus the register `source`, held between `least` and `most`. Without a source it is the
# result of `program`.
ASSIGNMENT = _record("variable", "program", "source", "offset", least=np.float64, most=np.float64)
# A formula keeps its latest results, each `width` numbers long, in a power of two of `slots`.
FORMULA = _record("program", "is_reward", "width", "slots", "first_entry", "first_result")
GOAL = _record("target", "allowed", "first_index")
# A choice with the rows from `first` to `end`, whose probabilities have a common `denominator`. The digits of `recipe`
# are the results that were multiplied to get them. `choice` is its number once it is stored, or NONE for a repeat.
PENDING = _record("name", "first", "end", "reward", "choice", denominator=np.float64, recipe=np.float64)
SLOT = _record("successor", "branch", ticket=np.int64)
PREPARED = _record("state", "player", "averaged", "first_choice", "end_choice")
# The plain form was last asked about the state `judged`. It gave `Scratch.repeats`, and the mean of averaged choices.
PROGRESS = _record(
    *("state", "command", "formula", "rows", "choices", "prepared", "parts", "weight_roundings", "judged"),
    ticket=np.int64,
    mean_lower=np.float64,
    mean_upper=np.float64,
)


class CommandStatus(IntEnum):
    """The explorer's own statuses."""

    SCRATCH = FIRST_OWN_STATUS
    RESULT = FIRST_OWN_STATUS + 1
    JUDGEMENT = FIRST_OWN_STATUS + 2
    FAULT = FIRST_OWN_STATUS + 3


class Memo(NamedTuple):
    """A hash table from (tag, the words of a state under `masks[tag]`) to a number.

    Tags below `first_index` are formulas, and map to their results. The others are indices of commands by value.
    """

    masks: Array
    tags: Array  # per slot; NONE where it is empty
    words: Array
    values: Array


class Calculator(NamedTuple):
    formulas: Array
    code: Array
    registers: Array
    keys: Array  # per slot of a formula: the masked state that its result is for, or NONE


class Tables(NamedTuple):
    """A lowered model. Commands are numbered by action, and within it by part. The last is that of a deadlock."""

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
    results: Array
    memo: Memo
    calculator: Calculator | None  # Kernels are compiled apart for None, so most models pay nothing for it.


class Scratch(NamedTuple):
    """Room to work out the choices of a few states before any of them is stored."""

    registers: Array
    survivor_rows: Array  # those of `Tables.survivors` that the state's values select
    enabled: Array
    picks: Array  # per part of an action: the first, the present and the end position among the enabled commands
    words: Array  # see the rows below
    rows: Array  # packed successors
    probabilities: Array  # per row
    pending: Array  # choices
    earned: Any  # per pending choice: a copy of its reward's result. None without rewards.
    prepared: Array  # states
    repeats: Array  # per choice of the judged state
    merging: Array
    progress: Array


UPDATE, EARLIER_WRITES, OWN_WRITES = range(3)  # The rows of `Scratch.words`.


@inline
def masked_hash(masks: Array, tag: int, rows: Array, row: int) -> int:
    hashed = mix(0, tag)
    for word in range(rows.shape[1]):
        hashed = mix(hashed, rows[row, word] & masks[tag, word])
    return hashed


@inline
def memo_slot(memo: Memo, tag: int, rows: Array, row: int) -> int:
    """The slot that holds a key, or the empty one where it belongs."""
    slot = masked_hash(memo.masks, tag, rows, row) & (len(memo.tags) - 1)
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
