"""A small register machine for the parts of guards and updates that no table can answer.

Registers are doubles, which hold every 32-bit integer. The first ones hold the state's variables.
"""

import math
from enum import IntEnum

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, subroutine

INSTRUCTION = np.dtype([(name, np.uint32) for name in ("op", "target", "left", "right")])


class Op(IntEnum):
    RETURN = 0
    # Jumps to `target`. With NaN about, "unless a < b" is not "if b <= a".
    JUMP = 1
    IF_EQUAL = 2
    UNLESS_EQUAL = 3
    IF_LESS = 4
    UNLESS_LESS = 5
    IF_AT_MOST = 6
    UNLESS_AT_MOST = 7
    # Results go to the register `target`.
    MOVE = 8
    ADD = 9
    SUBTRACT = 10
    MULTIPLY = 11
    DIVIDE = 12
    MIN = 13
    MAX = 14
    POWER = 15
    LOG = 16
    # Results that must be integers of 32 bits.
    INT_ADD = 17
    INT_SUBTRACT = 18
    INT_MULTIPLY = 19
    INT_POWER = 20
    MOD = 21
    FLOOR = 22
    CEIL = 23
    ROUND = 24


@subroutine
def run(code: Array, registers: Array, position: int) -> float:
    """Run a program and return its result, or NaN for a fault such as an overflow."""
    while True:
        instruction = code[position]
        op, left, right = instruction.op, registers[instruction.left], registers[instruction.right]
        position += 1
        if op == Op.RETURN:
            return left
        if op < Op.MOVE:
            if _jumps(op, left, right):
                position = instruction.target
        elif op < Op.INT_ADD:
            registers[instruction.target] = double_result(op, left, right)
        else:
            result = _integer_result(op, left, right)
            if not -(2.0**31) <= result < 2.0**31:
                return math.nan
            registers[instruction.target] = result + 0.0  # An integer has no negative zero.


@inline
def _jumps(op: int, left: float, right: float) -> bool:
    if op <= Op.UNLESS_EQUAL:
        return op == Op.JUMP or (left == right) == (op == Op.IF_EQUAL)
    if op <= Op.UNLESS_LESS:
        return (left < right) == (op == Op.IF_LESS)
    return (left <= right) == (op == Op.IF_AT_MOST)


@inline
def double_result(op: int, left: float, right: float) -> float:
    if op == Op.MOVE:
        return left
    if op == Op.MIN:
        return right if right < left or right != right else left
    if op == Op.MAX:
        return right if right > left or right != right else left
    if op == Op.ADD:
        return left + right
    if op == Op.SUBTRACT:
        return left - right
    if op == Op.MULTIPLY:
        return left * right
    if op == Op.DIVIDE:
        return left / right
    if op == Op.POWER:
        return math.pow(left, right)
    return math.log(left) / math.log(right)


@inline
def _integer_result(op: int, left: float, right: float) -> float:
    if op == Op.INT_ADD:
        return left + right
    if op == Op.INT_SUBTRACT:
        return left - right
    if op == Op.INT_MULTIPLY:
        return left * right
    if op == Op.MOD:
        return left - right * np.floor(left / right) if right > 0 else math.nan
    if op == Op.INT_POWER:
        return np.rint(math.pow(left, right)) if right >= 0 else math.nan
    if op == Op.CEIL:
        return np.ceil(left)
    floor = np.floor(left)
    return floor + 1 if op == Op.ROUND and left - floor >= 0.5 else floor
