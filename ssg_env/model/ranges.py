"""A range that surely holds the value of a number, in every state.

Each step is worked out exactly and rounded outwards to doubles. So the range holds both the exact value and the one
that doubles give, which is what `floor` and the like are taken of.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gmpy2 import mpq

from ssg_env.model.expression import Expression
from ssg_env.model.model import Variable
from ssg_env.model.rationals import rounded_down, rounded_up

Range = tuple[float, float]
ANYTHING: Range = (-math.inf, math.inf)

_POWER_SLACK = 1e-12  # Far more than the error of `pow`.


def hull(numbers: Iterable[Any]) -> Range:
    listed = list(numbers)
    return min(map(rounded_down, listed)), max(map(rounded_up, listed))


def range_of(node: Expression, variables: Sequence[Variable]) -> Range:
    if node.op == "variable":
        return float(variables[node.value].low), float(variables[node.value].high)
    if node.op == "literal":
        return ANYTHING if node.exact is None or node.value != node.value else hull([mpq(node.exact), node.value])
    ranges = [range_of(argument, variables) for argument in node.args[node.op == "?" :]]
    lows, highs = zip(*ranges, strict=True)
    match node.op:
        case "?":
            return min(lows), max(highs)
        case "min":
            return min(lows), min(highs)
        case "max":
            return max(lows), max(highs)
        case "neg":
            return -highs[0], -lows[0]
        case "+":
            return _sum(*ranges)
        case "-":
            return _sum(ranges[0], (-highs[1], -lows[1]))
        case "*":
            return hull(_exactly(operator.mul, one, two) if one and two else 0 for one, two in _corners(*ranges))
        case "/":
            return _quotient(ranges[0], ranges[1], by_integer=node.args[1].type is int)
        case "^":
            return _power(*ranges)
        case "mod":
            return 0.0, max(highs[1], 0.0)
        case "floor" | "ceil" | "round":
            return _whole(math.floor, lows[0]), _whole(math.ceil, highs[0])
    return ANYTHING


def _corners(left: Range, right: Range) -> list[tuple[float, float]]:
    return [(one, two) for one in left for two in right]


def _exactly(operation: Callable[[Any, Any], Any], one: float, two: float) -> Any:
    return operation(mpq(one), mpq(two)) if math.isfinite(one) and math.isfinite(two) else operation(one, two)


def _sum(left: Range, right: Range) -> Range:
    ends = [_exactly(operator.add, one, two) for one, two in zip(left, right, strict=True)]
    return hull(ends) if all(end == end for end in ends) else ANYTHING


def _quotient(top: Range, bottom: Range, by_integer: bool) -> Range:
    if bottom[0] <= 0 <= bottom[1] or math.inf in map(abs, bottom):
        # The integer 0 has no sign, and so gives an infinity of the sign that its neighbours give.
        return (0.0, math.inf) if by_integer and min(top[0], bottom[0]) >= 0 else ANYTHING
    return hull(_exactly(operator.truediv, one, two) for one, two in _corners(top, bottom))


def _power(base: Range, exponent: Range) -> Range:
    if base[0] < 0 and exponent[0] == exponent[1] and exponent[0] % 2 == 0:
        base = 0.0, max(-base[0], base[1])
    if base[0] < 0 or (base[0] == 0 and exponent[0] < 0):
        return ANYTHING
    try:
        corners = [math.pow(one, two) for one, two in _corners(base, exponent)]
    except OverflowError:
        return 0.0, math.inf
    lowest, highest = min(corners) * (1 - _POWER_SLACK), max(corners) * (1 + _POWER_SLACK)
    return math.nextafter(lowest, 0), math.nextafter(highest, math.inf)


def _whole(rounding: Callable[[float], int], number: float) -> float:
    return float(rounding(number)) if math.isfinite(number) else number
