"""Expression trees, as parsed and as resolved."""

import contextlib
import gc
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.runtime.text import Source

MOST_DEPTH = 1000
INT_MIN, INT_MAX = -(2**31), 2**31 - 1

_NOWHERE = Source("the model")


class Expression:
    """A node of an expression.

    `op` is an operator as PRISM spells it, `neg`, `?`, a function's name, or a leaf. Resolved leaves are `literal`
    and `variable`, whose `value` is its index; the parser also makes `name` and `label`. A literal has both the
    `value` that PRISM computes, in doubles, and an `exact` one. `&` and `|` take any number of arguments.
    """

    __slots__ = ("args", "at", "depth", "exact", "op", "size", "source", "type", "value")

    def __init__(
        self,
        op: str,
        args: Sequence["Expression"] = (),
        type: Any = None,
        value: Any = None,
        source: Source = _NOWHERE,
        at: int = 0,
    ) -> None:
        self.op = op
        self.args = args
        self.type = type  # bool, int or float
        self.value = value
        self.exact = value
        self.source = source
        self.at = at
        self.depth = self.size = 1
        for argument in args:
            self.size += argument.size
            if argument.depth >= self.depth:
                self.depth = argument.depth + 1

    def error(self, message: str) -> InputError:
        return self.source.error(self.at, message)

    def variables(self) -> set[int]:
        """The indices of the variables that this reads."""
        found, waiting = set(), [self]
        while waiting:
            node = waiting.pop()
            if node.op == "variable":
                found.add(node.value)
            waiting += node.args
        return found

    def conjuncts(self) -> list["Expression"]:
        return [leaf for part in self.args for leaf in part.conjuncts()] if self.op == "&" else [self]

    def pin(self) -> tuple[int, int] | None:
        """(variable, value) if this says no more than that one variable has one value."""
        if self.op == "variable":
            return self.value, 1
        if self.op == "!" and self.args[0].op == "variable":
            return self.args[0].value, 0
        if self.op == "=":
            left, right = self.args if self.args[0].op == "variable" else reversed(self.args)
            if left.op == "variable" and right.op == "literal" and right.type is not float:
                return left.value, int(right.value)
        return None


def literal(value: bool | int) -> Expression:
    return Expression("literal", (), type(value), value)


def fraction(value: Any) -> Expression:
    """A literal of type double that stands for an exact rational."""
    node = Expression("literal", (), float, float(value))
    node.exact = mpq(value)
    return node


def variable(index: int, type: Any = int) -> Expression:
    return Expression("variable", (), type, index)


def condition(op: str, *args: Expression) -> Expression:
    return Expression(op, args, bool)


def all_of(parts: Sequence[Expression]) -> Expression:
    return condition("&", *parts) if parts else TRUE


def any_of(parts: Sequence[Expression]) -> Expression:
    return condition("|", *parts) if parts else FALSE


TRUE, FALSE = literal(True), literal(False)


@contextlib.contextmanager
def walking_trees() -> Iterator[None]:
    """Allow recursion to `MOST_DEPTH`, and pause the garbage collector, which would rescan every new node."""
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, 12 * MOST_DEPTH))
    try:
        with without_collecting():
            yield
    finally:
        sys.setrecursionlimit(limit)


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            _resume_collecting()


def _resume_collecting() -> None:
    """Very many new objects go straight to the oldest generation, which freezing and thawing does without a scan."""
    if gc.get_count()[0] > 100_000:
        was_frozen = gc.get_freeze_count() > 0
        gc.freeze()
        if not was_frozen:
            gc.unfreeze()
    gc.enable()
