"""Parsing expressions, by precedence climbing."""

from collections.abc import Callable

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.expression import INT_MAX, MOST_DEPTH, Expression
from ssg_env.prism.tokens import Tokens, is_quoted

_LEVELS = (("?",), ("=>",), ("<=>",), ("|",), ("&",), ("!",), ("=", "!="), ("<", "<=", ">", ">="), ("+", "-"))
_STRENGTH = {op: level for level, ops in enumerate((*_LEVELS, ("*", "/"), ("^",)), 1) for op in ops}
NEGATED = _STRENGTH.pop("!")
_UNARY_MINUS = _STRENGTH["^"] + 1
ARITHMETIC = _STRENGTH["+"]

# The least and the greatest number of arguments.
_FUNCTIONS = {"floor": (1, 1), "ceil": (1, 1), "round": (1, 1), "pow": (2, 2), "mod": (2, 2), "log": (2, 2)}
_FUNCTIONS |= {"min": (1, INT_MAX), "max": (1, INT_MAX)}
_MOST_DIGITS = 1000


def parse_operand(tokens: Tokens, depth: int) -> Expression:
    at, source = tokens.at, tokens.source
    word = tokens.words[at]
    if word.isdigit() and len(word) < 10 and word.isascii():  # By far the most common operand in a large model.
        tokens.at = at + 1
        return Expression("literal", (), int, int(word), source, at)
    if "0" <= word[:1] <= "9" or (word[:1] == "." and word[1:2].isdigit()):
        return _number(tokens)
    if tokens.accept("("):
        inner = parse_expression(tokens, 1, depth)
        tokens.expect(")")
        return inner
    if word in ("!", "-"):
        tokens.at += 1
        operand = parse_expression(tokens, NEGATED if word == "!" else _UNARY_MINUS, depth)
        return Expression("!" if word == "!" else "neg", (operand,), None, None, source, at)
    if word in ("true", "false"):
        tokens.at += 1
        return Expression("literal", (), bool, word == "true", source, at)
    if tokens.words[at + 1] == "(" and (word in _FUNCTIONS or word == "func"):
        return _call(tokens, depth)
    if is_quoted(word):
        return Expression("label", (), None, tokens.quoted(), source, at)
    return Expression("name", (), None, tokens.name("an expression"), source, at)


def parse_expression(
    tokens: Tokens, weakest: int = 1, depth: int = 0, operand: Callable[[Tokens, int], Expression] = parse_operand
) -> Expression:
    """Parse an expression whose operators bind at least as strongly as `weakest`."""
    if depth > MOST_DEPTH:
        raise too_deep(tokens)
    words = tokens.words
    left = operand(tokens, depth + 1)
    while (strength := _STRENGTH.get(op := words[tokens.at], 0)) >= weakest:
        at = tokens.at
        tokens.at += 1
        if op == "?":
            chosen = parse_expression(tokens, 1, depth + 1, operand)
            tokens.expect(":")
            args = [left, chosen, parse_expression(tokens, 1, depth + 1, operand)]
        else:
            args = [left, parse_expression(tokens, strength if op in ("^", "=>") else strength + 1, depth + 1, operand)]
            while op in ("&", "|") and tokens.accept(op):
                args.append(parse_expression(tokens, strength + 1, depth + 1, operand))
        left = Expression(op, args, None, None, tokens.source, at)
        if left.depth > MOST_DEPTH:
            raise left.error(f"the expression is nested deeper than the limit of {MOST_DEPTH}")
    return left


def too_deep(tokens: Tokens) -> InputError:
    return tokens.error(f"the expression is nested deeper than the limit of {MOST_DEPTH}")


def _number(tokens: Tokens) -> Expression:
    word = tokens.words[tokens.at]
    if len(word) > _MOST_DIGITS:
        raise tokens.error(f"the number has more than {_MOST_DIGITS} digits")
    if word.isdigit():
        node = Expression("literal", (), int, int(word), tokens.source, tokens.at)
        if node.value > INT_MAX:
            raise tokens.error(f"the integer {word[:40]} exceeds 32 bits; write it with '.0' for a double")
    else:
        digits, _, exponent = word.lower().partition("e")
        whole, _, decimals = digits.partition(".")
        if abs(int(exponent or 0)) > _MOST_DIGITS:
            raise tokens.error(f"the exponent is beyond {_MOST_DIGITS}")
        node = Expression("literal", (), float, float(word), tokens.source, tokens.at)
        node.exact = int(whole + decimals) * mpq(10) ** (int(exponent or 0) - len(decimals))
    tokens.at += 1
    return node


def _call(tokens: Tokens, depth: int) -> Expression:
    at, function = tokens.at, tokens.take()
    tokens.expect("(")
    if function == "func":
        if tokens.peek() not in _FUNCTIONS:
            raise tokens.unexpected("the name of a function")
        function = tokens.take()
        tokens.expect(",")
    args = [parse_expression(tokens, 1, depth)]
    while tokens.accept(","):
        args.append(parse_expression(tokens, 1, depth))
    tokens.expect(")")
    least, most = _FUNCTIONS[function]
    if not least <= len(args) <= most:
        raise tokens.source.error(at, f"{function} takes {least} argument{'s' * (least > 1)}, not {len(args)}")
    return Expression("^" if function == "pow" else function, args, None, None, tokens.source, at)
