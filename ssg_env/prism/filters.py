"""Parsing the filters that pick where play starts."""

from ssg_env.model.expression import TRUE, Expression
from ssg_env.model.objective import Filter, Threshold
from ssg_env.prism.expressions import parse_expression
from ssg_env.prism.scope import Scope
from ssg_env.prism.tokens import Tokens

_KINDS = ("state", "min", "max")
_FOR_ALL = "for a threshold in all states with a condition, write P>=0.5 [ F goal {condition} ]"


def open_filter(tokens: Tokens) -> str:
    """Parse `filter(kind,` and return the kind."""
    tokens.expect("filter")
    tokens.expect("(")
    if (kind := tokens.peek()) not in _KINDS:
        if not (kind.isidentifier() or kind in ("+", "&", "|")):
            raise tokens.unexpected("state, min or max")
        hint = f"; {_FOR_ALL}" if kind in ("forall", "&") else ""
        raise tokens.error(f"the filter {kind!r} is not supported, only state, min and max are{hint}")
    tokens.take()
    tokens.expect(",")
    return kind


def close_filter(tokens: Tokens, scope: Scope, kind: str, threshold: Threshold | None) -> Filter:
    """Parse what follows the query in `filter(...)`."""
    if threshold and kind != "state":
        raise tokens.error(f"the filter {kind!r} is not supported on a threshold, which is no number; {_FOR_ALL}")
    condition = _condition(tokens, scope) if tokens.accept(",") else TRUE
    tokens.expect(")")
    return Filter(kind, condition)


def parse_braces(tokens: Tokens, scope: Scope, threshold: Threshold | None) -> Filter:
    """Parse `{condition}`, and any `{min}` or `{max}` after it."""
    tokens.expect("{")
    condition, kinds = _condition(tokens, scope), set()
    tokens.expect("}")
    at = tokens.at
    while tokens.accept("{"):
        if tokens.peek() not in ("min", "max"):
            raise tokens.unexpected("min or max")
        kinds.add(tokens.take())
        tokens.expect("}")
    if threshold:  # It must hold in all of the states, and so in the worst.
        worst = "min" if ">" in threshold.relation else "max"
        if kinds - {worst}:
            raise tokens.source.error(at, "this is not supported on a threshold, which must hold in all of the states")
        return Filter(worst, condition)
    if len(kinds) > 1:
        raise tokens.source.error(at, "the range filter {min}{max} is not supported; ask for each by itself")
    return Filter(next(iter(kinds), "state"), condition)


def _condition(tokens: Tokens, scope: Scope) -> Expression:
    return scope.typed(parse_expression(tokens), bool, "a filter's condition")
