"""Parsing numbers of steps."""

from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.scope import Scope
from ssg_env.prism.tokens import Tokens


def parse_step_bound(tokens: Tokens, scope: Scope) -> int | None:
    """The most steps that `<=k` or `<k` allows, which is -1 for `<0`."""
    if tokens.peek() in (">", ">=", "[", "=", "{", "^"):
        raise tokens.error("only upper bounds on steps are supported, such as F<=10")
    if tokens.peek() not in ("<", "<="):
        return None
    is_strict = tokens.take() == "<"
    return parse_steps(tokens, scope) - is_strict


def parse_steps(tokens: Tokens, scope: Scope) -> int:
    node = parse_expression(tokens, ARITHMETIC)
    steps = scope.constant(node, int, "a step bound").value
    if steps < 0:
        raise node.error("a step bound must not be negative")
    return steps
