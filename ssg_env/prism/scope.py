"""Resolving names: expanding formulas, folding constants and checking types."""

import contextlib
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

from ssg_env.errors import InputError, listing, unknown
from ssg_env.model.arithmetic import fold
from ssg_env.model.expression import MOST_DEPTH, Expression
from ssg_env.prism.expressions import parse_expression
from ssg_env.prism.syntax import Definition
from ssg_env.prism.tokens import END, Tokens
from ssg_env.prism.unsupported import reference
from ssg_env.runtime.text import Source

MOST_NODES = 2_000_000  # In one expression, once its formulas are expanded.
_TYPE_NAMES = {bool: "a bool", int: "an int", float: "a double"}


class Scope:
    """The names that expressions can use. `known` holds the variables and whatever has been resolved."""

    def __init__(self, known: dict[str, Expression], labels: dict[str, Expression] | None = None) -> None:
        self.known = known
        self.labels = labels if labels is not None else {}
        self.pending: dict[tuple[bool, str], Definition] = {}  # by (is a label, name)
        self.renaming: dict[str, str] = {}
        self.properties: Collection[str] = ()  # The names of those in a properties file, which look like labels.
        self._plain = self
        self._resolving: list[str] = []
        self._folded: dict[tuple[Any, ...], Expression] = {}

    def declare(self, definitions: Iterable[Definition]) -> None:
        for definition in definitions:
            is_label, name = definition.kind == "label", definition.name
            taken = name in self.labels or name in ("init", "deadlock") if is_label else name in self.known
            if taken or (is_label, name) in self.pending:
                raise definition.source.error(definition.at, f"the name {name!r} is already in use")
            self.pending[is_label, name] = definition

    def declares(self, name: str) -> bool:
        return name in self.known or (False, name) in self.pending

    def resolve_declared(self) -> None:
        for (is_label, name), definition in self.pending.items():
            self.resolve(Expression("label" if is_label else "name", (), None, name, definition.source, definition.at))

    def renamed(self, renaming: dict[str, str]) -> "Scope":
        """The scope of a renamed module. Formulas expand first, so they are resolved anew in it."""
        scope = Scope({})
        scope.pending, scope.renaming, scope._plain = self.pending, renaming, self
        return scope

    def typed(self, node: Expression, type: Any, what: str) -> Expression:
        """Resolve an expression that must have a given type. An int will do for a double."""
        resolved = self.resolve(node)
        if resolved.type is not type and (resolved.type, type) != (int, float):
            raise node.error(f"{what} must be {_TYPE_NAMES[type]}, but this is {_TYPE_NAMES[resolved.type]}")
        return resolved

    def constant(self, node: Expression, type: Any, what: str) -> Expression:
        """Resolve an expression that must be the same in every state, to a literal."""
        resolved = self.typed(node, type, what)
        if resolved.variables():
            raise node.error(f"{what} must not depend on variables")
        folded = fold(resolved)
        folded.type, folded.value = type, type(folded.value)
        return folded

    def resolve(self, node: Expression, depth: int = 0) -> Expression:
        if node.op == "literal":
            return node
        if depth > MOST_DEPTH:
            raise node.error(f"with its formulas expanded, the expression is deeper than the limit of {MOST_DEPTH}")
        if node.op == "name":
            return self.known.get(node.value) or self._look_up(node, depth)
        if node.op == "label":
            return self.labels.get(node.value) or self._look_up(node, depth)
        args = [self.resolve(argument, depth + 1) for argument in node.args]
        resolved = Expression(node.op, args, _result_type(node, args), None, node.source, node.at)
        if resolved.size > MOST_NODES or resolved.depth > MOST_DEPTH:
            raise node.error(
                f"with its formulas expanded, the expression is over the limit of {MOST_NODES:,} operations "
                f"or {MOST_DEPTH} levels"
            )
        return self._fold(resolved) if resolved.size == len(args) + 1 else resolved

    def _fold(self, node: Expression) -> Expression:
        key: tuple[Any, ...] = (node.op,)
        for argument in node.args:
            if argument.op != "literal":
                return node
            key += (argument.type, repr(argument.value), argument.exact)
        if key not in self._folded:
            with contextlib.suppress(InputError):  # `N > 0 ? mod(5, N) : 0` is fine, so faults wait until evaluation.
                self._folded[key] = fold(node)
        return self._folded.get(key, node)

    def _look_up(self, node: Expression, depth: int) -> Expression:
        is_label, name = node.op == "label", node.value
        definition = self.pending.get((is_label, name))
        if self is not self._plain and not (definition and definition.kind == "formula"):
            plain_name = Expression(node.op, (), None, self.renaming.get(name, name), node.source, node.at)
            return self._plain.resolve(plain_name, depth)
        if definition is None or definition.body is None:
            declared = [other for label, other in self.pending if label == is_label]
            known = dict.fromkeys([*(self.labels if is_label else self.known), *declared])
            if is_label and name in self.properties:
                raise node.error(reference(name))
            if not is_label and name in self.labels:
                raise node.error(f'unknown name {name!r}; a label goes in double quotes: "{name}"')
            raise node.error(unknown("label" if is_label else "name", name, known))
        key = f'"{name}"' if is_label else name
        if key in self._resolving:
            cycle = [*self._resolving[self._resolving.index(key) :], key]
            raise node.error(f"{key} is defined in terms of itself: {' -> '.join(cycle)}")
        if len(self._resolving) > MOST_DEPTH:
            raise node.error(f"definitions are nested deeper than the limit of {MOST_DEPTH}")
        self._resolving.append(key)
        resolved = self.resolve(definition.body, depth + 1)
        self._resolving.pop()
        if definition.kind == "constant":
            resolved = self.constant(definition.body, definition.type, f"the constant {name}")
        elif is_label:
            resolved = self.typed(definition.body, bool, f"the label {key}")
        (self.labels if is_label else self.known)[name] = resolved
        return resolved


def _result_type(node: Expression, args: Sequence[Expression]) -> Any:
    op, types = node.op, [argument.type for argument in args]
    if op == "?":
        if types[0] is not bool or (types[1] is bool) != (types[2] is bool):
            raise node.error("'? :' needs a bool, and then two numbers or two bools")
        return float if float in types else types[1]
    if op in ("&", "|", "!", "=>", "<=>"):
        if int in types or float in types:
            raise node.error(f"{op!r} needs bools, but is given a number")
        return bool
    if op in ("=", "!="):
        if (types[0] is bool) != (types[1] is bool):
            raise node.error(f"{op!r} cannot compare a bool with a number")
        return bool
    if bool in types:
        raise node.error(f"{op.replace('neg', '-')!r} needs numbers, but is given a bool")
    if op in ("<", "<=", ">", ">="):
        return bool
    if op == "mod" and float in types:
        raise node.error("'mod' needs ints, but is given a double")
    if op in ("floor", "ceil", "round"):
        return int
    return float if op in ("/", "log") or float in types else int


def give_values(definitions: Sequence[Definition], values: Mapping[str, object]) -> list[Definition]:
    """The definitions, with the user's values as the bodies of undefined constants."""
    return [
        item._replace(body=_value(item.name, values[item.name])) if item.body is None and item.name in values else item
        for item in definitions
    ]


def check_values(name: str, definitions: Sequence[Definition], values: Mapping[str, object]) -> None:
    """Refuse a value for anything but an undefined constant."""
    constants = {item.name: item for item in definitions if item.kind == "constant"}
    for given in values:
        if given not in constants:
            raise InputError(f"{name}: {unknown('constant', given, constants)}")
        if constants[given].body is not None:
            raise constants[given].source.error(constants[given].at, f"the constant {given} already has a value")


def require_values(definitions: Sequence[Definition]) -> None:
    """Refuse constants without a value, all at once."""
    if missing := [item for item in definitions if item.body is None]:
        names = [item.name for item in missing]
        example = ",".join(f"{name}=..." for name in names)
        raise missing[0].source.error(
            missing[0].at,
            f"no value for the constant{'s' * (len(names) > 1)} {listing(names, len(names))}; "
            f"give -c {example} (in Python, constants={{...}})",
        )


def constant_text(value: object) -> str:
    """A constant's value as PRISM text. A float counts as the decimal that it prints as."""
    if not isinstance(value, str | numbers.Real | Decimal) and type(value).__name__ != "bool":  # numpy's, too
        raise InputError(f"a constant must be a number, a bool or text, not {value!r}")
    if isinstance(value, numbers.Rational) and value.denominator != 1:
        return f"{value.numerator}.0/{value.denominator}.0"
    return str(value).lower() if str(value) in ("True", "False") else str(value)


def _value(name: str, value: object) -> Expression:
    tokens = Tokens(Source(f"the constant {name}", constant_text(value)))
    body = parse_expression(tokens)
    if tokens.peek() != END:
        raise tokens.unexpected("the end of the value")
    return body
