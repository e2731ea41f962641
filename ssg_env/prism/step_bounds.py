"""Parsing numbers of steps."""

import math
from typing import NamedTuple

from ssg_env.model.expression import Expression
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.scope import Scope
from ssg_env.prism.tokens import Tokens

OPENERS = ("<", "<=", ">", ">=", "=", "[")


class Steps(NamedTuple):
    """Both ends are included. `<0` ends at -1."""

    low: int = 0
    high: float = math.inf

    @property
    def most(self) -> int | None:
        return None if self.high == math.inf else int(self.high)


def parse_step_bound(tokens: Tokens, scope: Scope) -> Steps:
    """`<=k`, `<k`, `>=k`, `>k`, `=k`, `[a,b]`, or nothing."""
    if tokens.peek() in ("{", "^"):
        raise tokens.error("bounds on rewards, and other options of a temporal operator, are not supported")
    if tokens.peek() not in OPENERS:
        return Steps()
    opener, nodes = read_step_bound(tokens)
    first, last = _steps(nodes[0], scope), _steps(nodes[-1], scope)
    if last < first:
        raise nodes[0].error(f"the step bound [{first},{last}] is empty")
    if "<" in opener:
        return Steps(0, last - (opener == "<"))
    return Steps(first + (opener == ">")) if ">" in opener else Steps(first, last)


def read_step_bound(tokens: Tokens) -> tuple[str, list[Expression]]:
    """Its syntax alone: which of the `OPENERS` it has, and its one or two numbers."""
    if (opener := tokens.take()) != "[":
        return opener, [parse_expression(tokens, ARITHMETIC)]
    first = parse_expression(tokens)
    tokens.expect(",")
    last = parse_expression(tokens)
    tokens.expect("]")
    return opener, [first, last]


def parse_steps(tokens: Tokens, scope: Scope) -> int:
    return _steps(parse_expression(tokens, ARITHMETIC), scope)


def _steps(node: Expression, scope: Scope) -> int:
    steps = scope.constant(node, int, "a step bound").value
    if steps < 0:
        raise node.error("a step bound must not be negative")
    return steps
