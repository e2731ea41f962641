"""Finding the states that `init ... endinit` selects, by halving boxes of values and dropping those that hold none."""

import math
from collections.abc import Sequence

from ssg_env.model.arithmetic import evaluator
from ssg_env.model.expression import Expression
from ssg_env.model.model import Variable

MOST_INITIAL_STATES = 100_000
_MOST_WORK = 5_000_000  # Operations evaluated in boxes that turned out to hold no state.

ValueRange = tuple[float, float]  # For a bool: whether it must be true, and whether it may be.
_ANYTHING = (-math.inf, math.inf)


def initial_states(condition: Expression, variables: Sequence[Variable]) -> list[tuple[int, ...]]:
    holds = evaluator(condition)
    found: list[tuple[int, ...]] = []
    boxes = [[(item.low, item.high) for item in variables]]
    work = 0
    while boxes:
        box = boxes.pop()
        if not _range(condition, box)[1]:
            work += condition.size + len(box)
        elif (wide := next((index for index, (low, high) in enumerate(box) if low < high), None)) is not None:
            low, high = box[wide]
            middle = (low + high) // 2
            boxes += ([*box[:wide], half, *box[wide + 1 :]] for half in ((middle + 1, high), (low, middle)))
        elif holds(values := tuple(low for low, _ in box)):
            found.append(values)
        else:
            work += condition.size + len(box)
        if len(found) > MOST_INITIAL_STATES:
            raise condition.error(f"there are more than {MOST_INITIAL_STATES:,} initial states, which is the limit")
        if work > _MOST_WORK + 100 * condition.size * (len(found) + len(box)):
            raise condition.error("the initial states are too hard to find; bound each variable by a plain comparison")
    if not found:
        raise condition.error("no state satisfies the init block")
    return found


def _range(node: Expression, box: Sequence[tuple[int, int]]) -> ValueRange:
    """An interval that holds the expression's value throughout the box."""
    if node.op == "variable":
        return box[node.value]
    if node.op == "literal":
        return (node.value, node.value) if math.isfinite(node.value) else _ANYTHING
    ranges = [_range(argument, box) for argument in node.args]
    if node.type is bool and node.op != "?" and _ANYTHING in ranges:
        return 0, 1
    lows, highs = zip(*ranges, strict=True)
    match node.op:
        case "&" | "min" if _ANYTHING not in ranges:
            return min(lows), min(highs)
        case "|" | "max" if _ANYTHING not in ranges:
            return max(lows), max(highs)
        case "!":
            return not highs[0], not lows[0]
        case "=>":
            return not highs[0] or lows[1], not lows[0] or highs[1]
        case "?":
            return ranges[1] if lows[0] else ranges[2] if not highs[0] else (min(lows[1:]), max(highs[1:]))
        case "=" | "<=>" | "!=":
            must, may = min(lows) == max(highs), max(lows) <= min(highs)
            return (not may, not must) if node.op == "!=" else (must, may)
        case "<" | "<=" | ">" | ">=":
            small, large = ranges if "<" in node.op else ranges[::-1]
            if "=" in node.op:
                return small[1] <= large[0], small[0] <= large[1]
            return small[1] < large[0], small[0] < large[1]
        case "+" | "-" | "*" | "neg" if node.type is int and _ANYTHING not in ranges:
            return _arithmetic_range(node.op, ranges[0], ranges[-1])
    return _point(node, box, ranges)


def _arithmetic_range(op: str, left: ValueRange, right: ValueRange) -> ValueRange:
    if op == "*":
        corners = [one * two for one in left for two in right]
        return (min(corners), max(corners)) if max(map(abs, corners)) < 2**64 else _ANYTHING
    if op == "+":
        return left[0] + right[0], left[1] + right[1]
    return (-left[1], -left[0]) if op == "neg" else (left[0] - right[1], left[1] - right[0])


def _point(node: Expression, box: Sequence[tuple[int, int]], ranges: list[ValueRange]) -> ValueRange:
    """Any other operation is known only once its arguments are."""
    if all(low == high for low, high in ranges):
        try:
            value = evaluator(node)([low for low, _ in box])
        except ValueError:
            return _ANYTHING
        if math.isfinite(value):
            return value, value
    return _ANYTHING
