"""Loose ranges: a variable may leave its declared range, as in PRISM-games' explicit engine.

Each range is widened until no update leads out of it from any state that the guard admits. That is worked out on
intervals, without exploring, and may give more room than is ever used: at worst, all of an int. The result is a model
like any other, and its updates are still checked against the ranges.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from ssg_env.errors import InputError
from ssg_env.model.expression import INT_MAX, INT_MIN, Expression
from ssg_env.model.model import Action, Model, Variable
from ssg_env.model.ranges import Range, range_of

Box = Sequence[Variable]  # The states in which every variable is in its range.

_PATIENCE = 4  # An end that has moved in so many rounds goes to the end of the ints.
_TIGHTENINGS = 3
_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "=": "!=", "!=": "="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "=": "=", "!=": "!="}


def with_advice(overrun: InputError) -> InputError:
    advice = (
        "To let that pass, as PRISM-games' explicit engine does, give --loose-ranges (in Python, loose_ranges=True)."
    )
    return InputError(f"{overrun}\n{advice}")


def loosened(model: Model) -> Model:
    """The model with ranges that hold every value that it can reach."""
    columns = zip(*model.initial, strict=True)
    start = [
        _with_range(item, min(item.low, *at), max(item.high, *at))
        for item, at in zip(model.variables, columns, strict=True)
    ]
    box, rounds = start, Counter[tuple[int, str]]()
    while (grown := _after_a_move(model, box, box)) != box:
        for index, old in enumerate(box):
            for end, limit in (("low", INT_MIN), ("high", INT_MAX)):
                rounds[index, end] += getattr(grown[index], end) != getattr(old, end)
                if rounds[index, end] >= _PATIENCE:
                    grown[index] = dataclasses.replace(grown[index], **{end: limit})  # type: ignore[arg-type]
        box = grown
    # The box holds all reachable states, and each of those is initial or follows another.
    for _ in range(_TIGHTENINGS if box != start else 0):
        box = _after_a_move(model, box, start)
    variables = [
        new if new == old else dataclasses.replace(new, declared=(old.low, old.high))
        for old, new in zip(model.variables, box, strict=True)
    ]
    return dataclasses.replace(model, variables=variables)


def _with_range(item: Variable, low: float, high: float) -> Variable:
    """With the ints from `low` to `high`. If there are none, its ends cross."""
    low, high = min(max(low, INT_MIN), INT_MAX + 1), max(min(high, INT_MAX), INT_MIN - 1)
    return dataclasses.replace(item, low=math.ceil(low), high=math.floor(high))


def _after_a_move(model: Model, box: Box, start: Box) -> list[Variable]:
    """`start`, with room for every value that a move from a state in `box` assigns."""
    grown = list(start)
    for action in model.actions:
        for index, (low, high) in _assigned(action, box):
            item = grown[index]
            if low < item.low or high > item.high:
                grown[index] = _with_range(item, min(low, item.low), max(high, item.high))
    return grown


def _assigned(action: Action, box: Box) -> Iterator[tuple[int, Range]]:
    """Variables, each with a range of values that the action may give it."""
    for part in action.parts if len(action.parts) > 1 else ():
        if (enabled := _hull(_where(command.guard, True, box) for command in part)) is None:
            return
        box = enabled
    for command in (command for part in action.parts for command in part):
        assignments = [pair for branch in command.branches for pair in branch.assignments if pair[1].type is int]
        # Models that are written state by state have very many commands, which only assign constants.
        is_plain = all(new.op == "literal" for _, new in assignments)
        if (enabled := box if is_plain else _where(command.guard, True, box)) is not None:
            yield from ((index, values) for index, new in assignments for values in _values(new, enabled))


def _values(node: Expression, box: Box) -> Iterator[Range]:
    if node.op == "literal":
        yield node.value, node.value
    elif node.op != "?":
        yield range_of(node, box)
    else:
        for truth, outcome in zip((True, False), node.args[1:], strict=True):
            if (part := _where(node.args[0], truth, box)) is not None:
                yield from _values(outcome, part)


def _where(node: Expression, truth: bool, box: Box) -> Box | None:
    """A part of the box with all of its states in which a condition has this truth. None if there is surely none."""
    if node.op == "!":
        return _where(node.args[0], not truth, box)
    if node.op == ("|" if truth else "&"):
        return _hull(_where(part, truth, box) for part in node.args)
    if node.op in ("&", "|"):
        for part in node.args:
            if (narrowed := _where(part, truth, box)) is None:
                return None
            box = narrowed
    elif node.op in _NEGATED and all(side.type is int for side in node.args):
        relation = node.op if truth else _NEGATED[node.op]
        for (one, other), seen in ((node.args, relation), (node.args[::-1], _MIRRORED[relation])):
            if one.op == "variable":
                item = _compared(box[one.value], seen, *range_of(other, box))
                if item.low > item.high:
                    return None
                box = [*box[: one.value], item, *box[one.value + 1 :]]
    return box


def _compared(item: Variable, relation: str, low: float, high: float) -> Variable:
    """With the values that stand in this relation to some int from `low` to `high`."""
    if relation == "!=":
        return _with_range(item, item.low + (low == high == item.low), item.high - (low == high == item.high))
    least = {">": low + 1, ">=": low, "=": low}.get(relation, item.low)
    most = {"<": high - 1, "<=": high, "=": high}.get(relation, item.high)
    return _with_range(item, max(item.low, least), min(item.high, most))


def _hull(boxes: Iterable[Box | None]) -> Box | None:
    found = [box for box in boxes if box is not None]
    if len(found) < 2:
        return found[0] if found else None
    return [
        _with_range(items[0], min(item.low for item in items), max(item.high for item in items))
        for items in zip(*found, strict=True)
    ]
