"""Formulas of temporal logic, with every negation pushed down to a condition on states."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ssg_env.model.expression import FALSE, TRUE, Expression


class Formula(NamedTuple):
    """`op` is `&`, `|`, `X`, `U` or `R` as in PRISM, or one of two tests, which are negated unless `holds`.

    `state` tests the `condition`, and `clock` whether at least `low` moves have been made since play began.
    `a U b` wants b after `low` to `high` moves, and a in all states before. `a R b` is `!(!a U !b)`.
    """

    op: str
    args: tuple["Formula", ...] = ()
    low: int = 0
    high: float = math.inf
    condition: Expression = TRUE
    holds: bool = True
    size: int = 1

    def parts(self) -> Iterator["Formula"]:
        """It and all that it is made of, from left to right."""
        waiting = [self]
        while waiting:
            yield (part := waiting.pop())
            waiting += reversed(part.args)

    def is_cosafe(self) -> bool:
        """Whether its form shows that every play that satisfies it has done so after finitely many moves."""
        return all(part.op != "R" or part.high < math.inf for part in self.parts())


ALWAYS, NEVER = Formula("state", condition=TRUE), Formula("state", condition=FALSE)


def compound(op: str, *args: Formula, low: int = 0, high: float = math.inf) -> Formula:
    if high < low:
        return NEVER if op == "U" else ALWAYS
    return Formula(op, args, low, high, size=1 + sum(part.size for part in args))


def on_the_clock(formula: Formula, start: int = 0) -> Formula:
    """The same for a formula that begins at move `start`, with tests of the clock in place of its outermost bounds.

    An automaton has to count to any bound that is left, and needs a state for each number.
    """
    if formula.op in ("&", "|", "X"):
        return compound(formula.op, *(on_the_clock(part, start + (formula.op == "X")) for part in formula.args))
    if not formula.args:
        return formula
    left, right = formula.args
    is_until, first, last = formula.op == "U", start + formula.low, start + formula.high
    if formula.low:
        right = compound("&" if is_until else "|", right, _has_come(first, is_until))
    if last < math.inf:
        left = compound("&" if is_until else "|", left, _has_come(int(last), not is_until))
    return compound(formula.op, left, right)


def _has_come(time: int, holds: bool) -> Formula:
    if time == 0:
        return ALWAYS if holds else NEVER
    return Formula("clock", low=time, holds=holds)


def written(formula: Formula, name: Callable[[Expression], str]) -> str:
    """In PRISM's language, given how to write a condition."""
    if formula.op == "state":
        is_literal = formula.condition.op == "literal"
        text = str(formula.condition.value).lower() if is_literal else name(formula.condition)
        return text if formula.holds else f"!{text}"
    parts = [f"({written(part, name)})" if part.args else written(part, name) for part in formula.args]
    if formula.op == "X":
        return f"X {parts[0]}"
    bound = f"[{formula.low},{formula.high}]" if formula.high < math.inf else f">{formula.low - 1}" * (formula.low > 0)
    return f" {formula.op}{bound} ".join(parts)
