"""Parsing path formulas, to expressions with the further operators X, F, G, U, W and R, whose values are `Steps`.

As in PRISM, X, F and G bind less tightly than any operator on states, and U, W and R less still. PRISM reserves the
six letters. Here a model may use them as names, and what follows tells the two apart.
"""

from ssg_env.errors import InputError
from ssg_env.model.expression import MOST_DEPTH, Expression
from ssg_env.prism.expressions import NEGATED, parse_expression, parse_operand, too_deep
from ssg_env.prism.scope import Scope
from ssg_env.prism.step_bounds import OPENERS, Steps, parse_step_bound, read_step_bound
from ssg_env.prism.tokens import Tokens, is_atom

PREFIX, INFIX = ("X", "F", "G"), ("U", "W", "R")
_CONNECTIVES = ("&", "|", "=>", "<=>", "?")


def parse_whole_path(tokens: Tokens, scope: Scope) -> Expression:
    """All that a query's brackets hold. Where F is a name too, `F -x<0` is more likely a task than a subtraction."""
    start, path = tokens.at, parse_path(tokens, scope)
    if tokens.words[start] in PREFIX and tokens.words[start + 1] == "-" and not is_temporal(path):
        tokens.at = start
        return _Level(tokens, scope).operation(0)
    return path


def parse_path(tokens: Tokens, scope: Scope, depth: int = 0) -> Expression:
    return _Level(tokens, scope).parse(depth)


def is_temporal(node: Expression) -> bool:
    return node.op in PREFIX or node.op in INFIX or any(map(is_temporal, node.args))


class _Level:
    """The part of a formula that one pair of parentheses encloses."""

    def __init__(self, tokens: Tokens, scope: Scope) -> None:
        self.tokens, self.scope, self.start = tokens, scope, tokens.at
        self.prefixes: list[int] = []
        self.bare: int | None = None  # Where an X, F or G is an operand of `&` or the like, which PRISM does not allow.

    def parse(self, depth: int) -> Expression:
        tokens = self.tokens
        node = self._prefixed(depth)
        if has_infix := tokens.peek() in INFIX:
            node = self.operation(depth, node)
        if tokens.peek() in INFIX:
            raise tokens.error("a chain of U, W and R is not supported without parentheses, as in a U (b U c)")
        if self.bare is not None and self._has_connective_after(self.start if has_infix else self.prefixes[0]):
            raise tokens.source.error(
                self.bare,
                f"this {tokens.words[self.bare]} is not supported without parentheses, which say how far each "
                "operator reaches: (F a) & (F b) is one task, and F (a & (F b)) another",
            )
        return node

    def _prefixed(self, depth: int) -> Expression:
        if depth > MOST_DEPTH:
            raise too_deep(self.tokens)
        if not self._is_at_prefix():
            return parse_expression(self.tokens, 1, depth, self._operand)
        self.prefixes.append(self.tokens.at)
        return self.operation(depth)

    def operation(self, depth: int, *left: Expression) -> Expression:
        tokens, at = self.tokens, self.tokens.at
        op, steps = tokens.take(), parse_step_bound(tokens, self.scope)
        if op == "X" and steps != Steps():
            raise tokens.source.error(at, "a step bound on X is not supported; F=k looks k moves ahead")
        return Expression(op, (*left, self._prefixed(depth + 1)), None, steps, tokens.source, at)

    def _operand(self, tokens: Tokens, depth: int) -> Expression:
        at = tokens.at
        if tokens.accept("("):
            inner = parse_path(tokens, self.scope, depth)
            if tokens.peek() == "]":
                raise tokens.source.error(at, "this parenthesis is never closed")
            tokens.expect(")")
            return inner
        if tokens.accept("!"):
            negated = parse_expression(tokens, NEGATED, depth, self._operand)
            return Expression("!", (negated,), None, None, tokens.source, at)
        if not self._is_at_prefix():
            return parse_operand(tokens, depth)
        self.bare = self.bare or at
        return self._prefixed(depth)

    def _has_connective_after(self, start: int) -> bool:
        depth = 0
        for word in self.tokens.words[start : self.tokens.at]:
            depth += (word == "(") - (word == ")")
            if depth == 0 and word in _CONNECTIVES:
                return True
        return False

    def _is_at_prefix(self) -> bool:
        words, at = self.tokens.words, self.tokens.at
        if words[at] not in PREFIX or not self.scope.declares(words[at]):
            return words[at] in PREFIX
        after = self._after_bound(at + 1)
        return _starts_operand(words[after]) and not self._is_infix(after)

    def _is_infix(self, at: int) -> bool:
        word = self.tokens.words[at]
        if word not in INFIX or not self.scope.declares(word):
            return word in INFIX
        after = self.tokens.words[self._after_bound(at + 1)]
        if after in INFIX:
            return self.scope.declares(after)
        return _starts_operand(after) or (word, after) == ("U", "-")

    def _after_bound(self, at: int) -> int:
        """The position after what looks like a step bound, if there is one."""
        ahead = self.tokens.cursor_at(at)
        try:
            if ahead.peek() in OPENERS:
                read_step_bound(ahead)
        except InputError:
            return at
        return ahead.at


def _starts_operand(word: str) -> bool:
    return is_atom(word) or word in ("(", "!")
