"""Working out probabilities and rewards that depend on the state, in the kernel.

A formula is a command's weights or an action's reward. Its program runs on balls, and leaves conditions and integers
to the register machine. Whatever the balls cannot settle, every error included, is left to exact arithmetic in Python.
"""

import math
from enum import IntEnum

from ssg_env.model.model import SILENT_TOLERANCE
from ssg_env.model.objective import MOST_REWARD
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, subroutine
from ssg_env.sources.commands.enclosures import (
    ONE,
    ROUNDOFF,
    UNDECIDED,
    ZERO,
    Enclosure,
    add,
    divide,
    has_sign,
    is_rational,
    is_usable,
    is_zero,
    least,
    logarithm,
    multiply,
    negative,
    numerator,
    of_double,
    power,
    whole,
)
from ssg_env.sources.commands.machine import Op, double_result, run
from ssg_env.sources.commands.tables import (
    IMPOSSIBLE,
    LOWER,
    UPPER,
    Calculator,
    Scratch,
    Tables,
    masked_hash,
    memo_slot,
)
from ssg_env.states.store import NONE

_DOUBLE = len(Enclosure._fields)
_STAMP = _DOUBLE + 1
REGISTER = _STAMP + 1  # A register is so many numbers: a ball, the value that PRISM computes, and a state's stamp.
TOLERANCE, OUTPUTS = 0, REGISTER  # The first ones: how far from 1 a sum may be without a word, and a program's results.
_MOST_ROUNDINGS = 256  # A result that may be further off is not good enough.
_ROUND = 2.0**32
_NEGLIGIBLE = 0.999 * float(SILENT_TOLERANCE)


class Arithmetic(IntEnum):
    """The instructions that programs have beside `Op`'s RETURN, JUMP, MOVE and operations on doubles."""

    NEGATE = 32
    FINITE = 33  # Gives up on infinity and NaN.
    VARIABLE = 34
    INTEGER = 35  # The result of the register machine's program at `left`.
    STAMP = 36  # Marks a register as filled for this state.
    IF_STAMPED = 37
    UNLESS = 38


@inline
def look_up(tables: Tables, scratch: Scratch, keys: Array, state: int, reference: int) -> int:
    """Where `tables.results` has some weights or a reward for the state. NONE if that has to be asked for."""
    if reference >= 0:
        return reference
    position = _calculate(tables.calculator, tables, scratch, keys, state, ~reference)
    if position != NONE:
        return position
    scratch.progress[0].formula = ~reference
    slot = memo_slot(tables.memo, ~reference, keys, state)
    return NONE if tables.memo.tags[slot] == NONE else tables.memo.values[slot]


@inline
def _calculate(
    calculator: Calculator | None, tables: Tables, scratch: Scratch, keys: Array, state: int, number: int
) -> int:
    """The position of a formula's result, which another state's may overwrite, or NONE."""
    if calculator is None:
        return NONE
    formula, masks = calculator.formulas[number], tables.memo.masks
    slot = masked_hash(masks, number, keys, state) & (formula.slots - 1)
    entry, position, difference = formula.first_entry + slot, formula.first_result + slot * formula.width, 0
    for word in range(keys.shape[1]):
        difference |= calculator.keys[entry, word] ^ (keys[state, word] & masks[number, word])
    if difference == 0:
        return position
    calculator.keys[entry, 0] = NONE
    if not _run(calculator.code, calculator.registers, tables.code, scratch.registers, formula.program, state + 1):
        return NONE
    if formula.is_reward:
        if not write_reward(tables.results, position, load(calculator.registers, OUTPUTS)):
            return NONE
    else:
        roundings = _write_distribution(tables.results, position, calculator.registers, formula.width - 1)
        if roundings == NONE:
            return NONE
        scratch.progress[0].weight_roundings = max(scratch.progress[0].weight_roundings, roundings)
    for word in range(keys.shape[1]):
        calculator.keys[entry, word] = keys[state, word] & masks[number, word]
    return position


@inline
def load(numbers: Array, at: int) -> Enclosure:
    return Enclosure(numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3], numbers[at + 4])


@inline
def _save(numbers: Array, at: int, x: Enclosure) -> None:
    numbers[at], numbers[at + 1], numbers[at + 2], numbers[at + 3], numbers[at + 4] = x


@subroutine
def _run(code: Array, registers: Array, integer_code: Array, integers: Array, position: int, stamp: int) -> bool:
    """Run a program, or give up."""
    while True:
        op, target, left = code[position].op, code[position].target, code[position].left
        position += 1
        if op == Op.RETURN:
            return True
        if op == Op.JUMP:
            position = target
        elif op == Arithmetic.UNLESS:
            position = position if registers[left] else target
        elif op == Arithmetic.IF_STAMPED:
            position = target if registers[left + _STAMP] == stamp else position
        elif op == Arithmetic.STAMP:
            registers[target + _STAMP] = stamp
        else:
            if op >= Arithmetic.VARIABLE:
                double = integers[left] if op == Arithmetic.VARIABLE else run(integer_code, integers, left)
                result = whole(double)
            else:
                result, double = _operate(op, registers, left, code[position - 1].right)
            if not is_usable(result):
                return False
            _save(registers, target, result)
            registers[target + _DOUBLE] = double


@inline
def _operate(op: int, registers: Array, left: int, right: int) -> tuple[Enclosure, float]:
    x, y = load(registers, left), load(registers, right)
    if op == Op.MOVE or op == Arithmetic.FINITE:
        return x if op == Op.MOVE or is_rational(x) else UNDECIDED, registers[left + _DOUBLE]
    if op == Arithmetic.NEGATE:
        return negative(x) if is_rational(x) else of_double(-registers[left + _DOUBLE]), -registers[left + _DOUBLE]
    double = double_result(op, registers[left + _DOUBLE], registers[right + _DOUBLE])
    if is_rational(x) and is_rational(y):
        result = _exactly(op, x, y, double)
        if is_rational(result):
            return result, double
    return of_double(double), double


@inline
def _exactly(op: int, x: Enclosure, y: Enclosure, double: float) -> Enclosure:
    if op <= Op.SUBTRACT:
        return add(x, y if op == Op.ADD else negative(y))
    if op == Op.MULTIPLY:
        return multiply(x, y)
    if op == Op.DIVIDE:
        return divide(x, y)
    if op == Op.MIN:
        return least(x, y)
    if op == Op.MAX:
        return negative(least(negative(x), negative(y)))
    return power(x, y, double) if op == Op.POWER else logarithm(x, y)


@subroutine
def _write_distribution(results: Array, position: int, registers: Array, count: int) -> int:
    """Do what `distribution` does. Return how many roundings the probabilities may be off, or NONE."""
    total, worst = ZERO, 0.0
    for offset in range(count):
        weight = load(registers, OUTPUTS + offset * REGISTER)
        if is_zero(weight) or (has_sign(weight) and weight.error - _NEGLIGIBLE < weight.high < 0):
            results[position + 1 + offset] = IMPOSSIBLE
        elif weight.high > 0 and _is_precise(weight):
            results[position + 1 + offset] = weight.high
            total, worst = add(total, weight), max(worst, weight.error / weight.high)
        else:
            return NONE
    if not _is_near_one(total, load(registers, TOLERANCE)):
        return NONE
    results[position] = numerator(total)
    if total.high != 1:
        for at in range(position + 1, position + 1 + count):
            results[at] = IMPOSSIBLE if results[at] == IMPOSSIBLE else results[at] / total.high
    # A weight, the total and their quotient are each rounded once.
    return 3 + math.ceil((worst + total.error) * 1.001 / ROUNDOFF)


@inline
def _is_precise(x: Enclosure) -> bool:
    return x.error < abs(x.high) * (_MOST_ROUNDINGS * ROUNDOFF) and abs(x.high) > 2.0**-900


@inline
def _is_near_one(total: Enclosure, tolerance: Enclosure) -> bool:
    if abs(total.high - 1) + total.error < 0.999 * tolerance.high:
        return True
    gap = add(total, negative(ONE))
    room = add(tolerance, negative(gap) if gap.high > 0 else gap)
    return has_sign(gap) and (is_zero(room) or (has_sign(room) and room.high > 0))


@subroutine
def write_reward(results: Array, position: int, reward: Enclosure) -> bool:
    """Store a reward with an interval of doubles around it, or give up."""
    if not (is_zero(reward) or (_is_precise(reward) and abs(reward.high) < 0.999 * MOST_REWARD)):
        return False
    radius = abs(reward.low) + reward.error + abs(reward.high) * 1.01 * ROUNDOFF
    if reward.low == reward.error == 0:
        radius = 0.0
    elif abs(reward.low) <= 2 * reward.error:
        double = of_double(reward.high)
        if is_zero(add(reward, negative(double))):
            radius = 0.0
        elif abs(numerator(double)) < _ROUND:  # Hardly by chance, so it is worth asking whether that is exact.
            return False
    _save(results, position, reward)
    results[position + LOWER], results[position + UPPER] = reward.high - radius, reward.high + radius
    return True
