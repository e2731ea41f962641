"""The first half of expanding a state: working out its choices in scratch space, without changing the game."""

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, trailing_zeros
from ssg_env.sources.base import Status
from ssg_env.sources.commands.calculator import look_up
from ssg_env.sources.commands.machine import run
from ssg_env.sources.commands.rewards import earn
from ssg_env.sources.commands.tables import (
    EARLIER_WRITES,
    IMPOSSIBLE,
    OWN_WRITES,
    UPDATE,
    CommandStatus,
    Scratch,
    Tables,
    memo_slot,
)
from ssg_env.states.store import NONE

_FIRST, _PICK, _END = range(3)  # The columns of `Scratch.picks`.


@inline
def prepare(tables: Tables, scratch: Scratch, keys: Array, state: int) -> int:
    """Add a state to `scratch.prepared`, with its choices in `scratch.pending` and its successors in `scratch.rows`."""
    progress = scratch.progress[0]
    entry = scratch.prepared[progress.prepared]
    progress.state = entry.state = state
    entry.first_choice = progress.choices
    count = _find_enabled(tables, scratch, keys, state)
    if count == NONE:
        return CommandStatus.FAULT.value
    position, player = 0, NONE
    while position < count or progress.choices == entry.first_choice:
        if position == count:  # A deadlock.
            scratch.enabled[count] = len(tables.commands) - 1
            count += 1
        number = tables.commands[scratch.enabled[position]].action
        position, parts = _split_into_parts(tables, scratch, position, count)
        action = tables.actions[number]
        if parts == action.parts:
            if action.player != NONE and player != NONE and action.player != player:
                return CommandStatus.FAULT.value
            player = max(player, action.player)
            if progress.choices == entry.first_choice:
                entry.averaged = action.averaged
            status = _add_combinations(tables, scratch, keys, state, number)
            if status != Status.DONE:
                return status
    if player == NONE and progress.choices - entry.first_choice > 1:
        return CommandStatus.FAULT.value
    entry.player, entry.end_choice = max(player, 0), progress.choices
    progress.prepared += 1
    return Status.DONE.value


@inline
def unpack(tables: Tables, keys: Array, state: int, variable: int) -> int:
    field = tables.fields[variable]
    return field.low + ((keys[state, field.word] >> field.shift) & field.mask)


@inline
def _find_enabled(tables: Tables, scratch: Scratch, keys: Array, state: int) -> int:
    """Load the state into the registers and list its enabled commands in order. NONE is a fault."""
    enabled, memo = scratch.enabled, tables.memo
    tested = candidates = 0
    for variable in range(len(tables.fields)):
        field, value = tables.fields[variable], unpack(tables, keys, state, variable)
        scratch.registers[variable] = value
        if field.first_row != NONE:
            scratch.survivor_rows[tested] = field.first_row + value - field.low
            tested += 1
    for word in range(tables.survivors.shape[1]):
        bits = tables.survivors[0, word]
        for position in range(tested):
            bits &= tables.survivors[scratch.survivor_rows[position], word]
        while bits != 0:
            enabled[candidates] = tables.bit_commands[word * 64 + trailing_zeros(bits)]
            candidates += 1
            bits &= bits - 1
    for tag in range(tables.goal[0].first_index, len(memo.masks)):
        slot = memo_slot(memo, tag, keys, state)
        position = memo.values[slot]
        while memo.tags[slot] != NONE and tables.listed_commands[position] != NONE:
            _insert_in_order(enabled, candidates, tables.listed_commands[position])
            candidates += 1
            position += 1
    count, guard, holds = 0, NONE, 1.0
    for position in range(candidates):
        if tables.commands[enabled[position]].guard != guard:  # Neighbours often have the same.
            guard = tables.commands[enabled[position]].guard
            holds = 1.0 if guard == NONE else run(tables.code, scratch.registers, guard)
        if holds != holds:
            return NONE
        enabled[count] = enabled[position]
        count += int(holds)
    return count


@inline
def _insert_in_order(numbers: Array, count: int, number: int) -> None:
    while count > 0 and numbers[count - 1] > number:
        numbers[count] = numbers[count - 1]
        count -= 1
    numbers[count] = number


@inline
def _split_into_parts(tables: Tables, scratch: Scratch, position: int, count: int) -> tuple[int, int]:
    """Group one action's enabled commands by part. Return where the next action starts, and the number of parts."""
    action, part, parts = tables.commands[scratch.enabled[position]].action, NONE, 0
    while position < count and tables.commands[scratch.enabled[position]].action == action:
        if tables.commands[scratch.enabled[position]].part != part:
            part = tables.commands[scratch.enabled[position]].part
            scratch.picks[parts, _FIRST] = scratch.picks[parts, _PICK] = position
            parts += 1
        position += 1
        scratch.picks[parts - 1, _END] = position
    return position, parts


@inline
def _add_combinations(tables: Tables, scratch: Scratch, keys: Array, state: int, number: int) -> int:
    """Add a choice for each way of picking one enabled command from every part of an action."""
    action, picks, progress = tables.actions[number], scratch.picks, scratch.progress[0]
    progress.parts = max(progress.parts, action.parts)
    while True:
        if progress.rows == len(scratch.rows):
            return CommandStatus.SCRATCH.value
        _start_choice(scratch, keys, state)
        rows = 1
        for part in range(action.parts):
            status, rows = _apply_command(tables, scratch, keys, state, scratch.enabled[picks[part, _PICK]], rows)
            if status != Status.DONE:
                return status
        if not earn(scratch.earned, tables, scratch, keys, state, number):
            return CommandStatus.RESULT.value
        _end_choice(scratch, action.name, rows)
        part = action.parts - 1
        while part >= 0 and picks[part, _PICK] + 1 == picks[part, _END]:
            picks[part, _PICK] = picks[part, _FIRST]
            part -= 1
        if part < 0:
            return Status.DONE.value
        picks[part, _PICK] += 1


@inline
def _start_choice(scratch: Scratch, keys: Array, state: int) -> None:
    row = scratch.progress[0].rows
    for word in range(keys.shape[1]):
        scratch.rows[row, word] = keys[state, word]
        scratch.words[EARLIER_WRITES, word] = scratch.words[OWN_WRITES, word] = 0
    pending = scratch.pending[scratch.progress[0].choices]
    scratch.probabilities[row], pending.first, pending.denominator, pending.recipe = 1.0, row, 1.0, 0.0


@inline
def _end_choice(scratch: Scratch, name: int, rows: int) -> None:
    progress = scratch.progress[0]
    progress.rows += rows
    scratch.pending[progress.choices].name, scratch.pending[progress.choices].end = name, progress.rows
    progress.choices += 1


@inline
def _apply_command(
    tables: Tables, scratch: Scratch, keys: Array, state: int, number: int, rows: int
) -> tuple[int, int]:
    """Multiply the `rows` successors of the open choice by a command's branches. Return how many there are then."""
    command, progress, words = tables.commands[number], scratch.progress[0], scratch.words
    result = look_up(tables, scratch, keys, state, command.weights)
    if result == NONE:
        progress.command = number
        return CommandStatus.RESULT.value, 0
    to_weight, possible = result + 1 - command.first_branch, 0
    for branch in range(command.first_branch, command.end_branch):
        possible += tables.results[branch + to_weight] != IMPOSSIBLE
    if progress.rows + rows * possible > len(scratch.rows):
        return CommandStatus.SCRATCH.value, 0
    if possible > 1:
        pending = scratch.pending[progress.choices]
        pending.denominator *= tables.results[result]
        pending.recipe = pending.recipe * len(tables.results) + (result + 1)
    block = possible  # Filled from the back, so that the present rows are overwritten last.
    for branch in range(command.end_branch - 1, command.first_branch - 1, -1):
        weight = tables.results[branch + to_weight]
        if weight != IMPOSSIBLE:
            block -= 1
            if not _evaluate_update(tables, scratch, branch):
                return CommandStatus.FAULT.value, 0
            for row in range(progress.rows, progress.rows + rows):
                _extend_row(tables, scratch, row, row + block * rows, branch, weight)
    for word in range(words.shape[1]):
        if words[EARLIER_WRITES, word] & words[OWN_WRITES, word]:
            return CommandStatus.FAULT.value, 0
        words[EARLIER_WRITES, word] |= words[OWN_WRITES, word]
        words[OWN_WRITES, word] = 0
    return Status.DONE.value, rows * possible


@inline
def _evaluate_update(tables: Tables, scratch: Scratch, branch: int) -> bool:
    """Put the bits that a branch writes into the row UPDATE. False is a fault."""
    for word in range(scratch.words.shape[1]):
        scratch.words[UPDATE, word] = tables.constants[branch, word]
        scratch.words[OWN_WRITES, word] |= tables.written[branch, word]
    for position in range(tables.first_assignment[branch], tables.first_assignment[branch + 1]):
        assignment = tables.assignments[position]
        if assignment.source != NONE:
            value = scratch.registers[assignment.source] + assignment.offset
            value = min(max(value, assignment.least), assignment.most)
        else:
            value = run(tables.code, scratch.registers, assignment.program)
        field = tables.fields[assignment.variable]
        if not field.low <= value <= field.high:
            return False
        scratch.words[UPDATE, field.word] |= (int(value) - field.low) << field.shift
    return True


@inline
def _extend_row(tables: Tables, scratch: Scratch, old: int, new: int, branch: int, weight: float) -> None:
    for word in range(scratch.rows.shape[1]):
        scratch.rows[new, word] = scratch.rows[old, word] & ~tables.written[branch, word] | scratch.words[UPDATE, word]
    scratch.probabilities[new] = scratch.probabilities[old] * weight
