"""What expressions mean.

Conditions and integers are computed as PRISM computes them, in doubles, so that the game has the states and choices
that it has there. Only probabilities and rewards are exact: `1 - 0.9` is one tenth.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import gmpy2
from gmpy2 import mpq

from ssg_env.model.expression import INT_MAX, INT_MIN, Expression

Values = Sequence[int]
Evaluator = Callable[[Values], Any]

# Beyond these a result counts at its double value: the length of a fraction, the degree of a root, and what the
# denominator of a logarithm must divide.
MOST_EXACT_BITS = 200_000
MOST_ROOT = 1000
LOG_DENOMINATOR = 60


def _divide(left: float, right: float) -> float:
    if right == 0:
        return math.nan if left == 0 or left != left else math.copysign(math.inf, left) * math.copysign(1, right)
    return left / right


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(base, exponent)
    except (OverflowError, ValueError):
        if base < 0 and exponent != math.floor(exponent):
            return math.nan
        return math.copysign(math.inf, base if exponent % 2 == 1 else 1)


def _ln(number: float) -> float:
    return math.log(number) if number > 0 else -math.inf if number == 0 else math.nan


def _integer_power(base: int, exponent: int) -> float:
    if exponent < 0:
        raise ArithmeticError(f"the integer power {base}^{exponent} has a negative exponent")
    return base**exponent if abs(base) < 2 or exponent < 32 else math.inf


def _modulo(number: int, divisor: int) -> int:
    if divisor <= 0:
        raise ArithmeticError(f"mod({number}, {divisor}) needs a divisor above 0")
    return number % divisor


def _round(number: float) -> int:
    return math.floor(number) + (number - math.floor(number) >= 0.5)


def _extreme(pick: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *numbers: math.nan if any(number != number for number in numbers) else pick(numbers)


_CONDITIONS: dict[str, Callable[..., Any]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "<=>": operator.eq,
    "!": operator.not_,
}
_SHARED: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "neg": operator.neg,
    "min": _extreme(min),
    "max": _extreme(max),
}
_ROUNDINGS: dict[str, Callable[..., Any]] = {"floor": math.floor, "ceil": math.ceil, "round": _round}
_OPERATIONS: dict[type, dict[str, Callable[..., Any]]] = {
    bool: _CONDITIONS,
    int: {**_SHARED, **_ROUNDINGS, "^": _integer_power, "mod": _modulo},
    float: {**_SHARED, "/": _divide, "^": _power, "log": lambda number, base: _divide(_ln(number), _ln(base))},
}


def evaluator(node: Expression) -> Evaluator:
    """A function from the values of the variables to the value that PRISM computes."""
    if node.op == "literal":
        constant = node.value
        return lambda _: constant
    if node.op == "variable":
        return operator.itemgetter(node.value)
    if node.op in _CONDITIONS and node.args[0].op == "variable" and node.args[-1].op == "literal":
        compare, index, constant = _CONDITIONS[node.op], node.args[0].value, node.args[1].value
        return lambda values: compare(values[index], constant)
    parts = [evaluator(argument) for argument in node.args]
    if node.op in ("&", "|"):
        return _junction(parts, decisive=node.op == "|")
    if node.op == "=>":
        return lambda values: not parts[0](values) or parts[1](values)
    if node.op == "?":
        kind = node.type
        return lambda values: kind(parts[1](values) if parts[0](values) else parts[2](values))
    operation = _operation(node)
    if len(parts) == 2:
        left, right = parts
        return lambda values: operation(left(values), right(values))
    return lambda values: operation(*[part(values) for part in parts])


def _junction(parts: list[Evaluator], decisive: bool) -> Evaluator:
    def evaluate(values: Values) -> bool:
        for part in parts:
            if part(values) == decisive:
                return decisive
        return not decisive

    return evaluate


def _operation(node: Expression) -> Callable[..., Any]:
    operation = _OPERATIONS[node.type][node.op]
    if node.type is bool:
        return operation
    if node.type is float:
        return lambda *numbers: float(operation(*numbers))

    def checked(*numbers: Any) -> int:
        try:
            result = operation(*numbers)
        except (OverflowError, ValueError):
            raise node.error(f"{node.op}({numbers[0]}) is no integer") from None
        except ArithmeticError as error:
            raise node.error(str(error)) from None
        if not INT_MIN <= result <= INT_MAX:
            raise node.error(f"integer overflow: {node.op!r} on {', '.join(map(str, numbers))} exceeds 32 bits")
        return result

    return checked


def _bits(number: Any) -> int:
    return number.numerator.bit_length() + number.denominator.bit_length()


def _exact_power(base: Any, exponent: Any) -> Any:
    if _bits(base) * abs(exponent.numerator) > MOST_EXACT_BITS or exponent.denominator > MOST_ROOT:
        return None
    if exponent.denominator > 1:
        if base < 0:
            return None
        top, top_is_exact = gmpy2.iroot(base.numerator, exponent.denominator)
        bottom, bottom_is_exact = gmpy2.iroot(base.denominator, exponent.denominator)
        if not (top_is_exact and bottom_is_exact):
            return None
        base = mpq(top, bottom)
    return base ** int(exponent.numerator)


def _exact_log(number: Any, base: Any) -> Any:
    estimate = _divide(_ln(float(number)), _ln(float(base)))
    if not math.isfinite(estimate):
        return None
    exponent = mpq(round(estimate * LOG_DENOMINATOR), LOG_DENOMINATOR)
    return exponent if _exact_power(base, exponent) == number else None


_EXACT: dict[str, Callable[..., Any]] = {**_SHARED, "/": operator.truediv, "^": _exact_power, "log": _exact_log}


def _exactly(op: str, numbers: list[Any]) -> Any:
    """The rational result of an operation, or None if there is none."""
    if any(number is None for number in numbers):
        return None
    try:
        result = _EXACT[op](*numbers)
    except (ZeroDivisionError, OverflowError):
        return None
    return None if result is None or _bits(result) > MOST_EXACT_BITS else result


def _as_rational(double: float) -> Any:
    return mpq(double) if math.isfinite(double) else None


def exact_evaluator(node: Expression) -> Evaluator:
    """Like `evaluator`, for the rational value of a number. It gives None for infinity and NaN.

    An operation without a rational result, such as `pow(2, 0.5)`, counts at its double value.
    """
    if node.op == "literal":
        constant = None if node.exact is None else mpq(node.exact)
        return lambda _: constant
    if node.type is int:
        integer = evaluator(node)
        return lambda values: mpq(integer(values))
    if node.op == "?":
        test, chosen, other = evaluator(node.args[0]), exact_evaluator(node.args[1]), exact_evaluator(node.args[2])
        return lambda values: chosen(values) if test(values) else other(values)
    read = node.variables()
    parts = [_remembered(part) if part.variables() < read else exact_evaluator(part) for part in node.args]

    def evaluate(values: Values) -> Any:
        result = _exactly(node.op, [part(values) for part in parts])
        return _as_rational(evaluator(node)(values)) if result is None else result

    return evaluate


def _remembered(node: Expression) -> Evaluator:
    """`exact_evaluator` for a part that reads fewer variables than the whole, and so sees the same values often."""
    evaluate, read = exact_evaluator(node), node.variables()
    if not read or not node.args:
        return evaluate
    key_of, results = operator.itemgetter(*read), {}

    def look_up(values: Values) -> Any:
        key = key_of(values)
        if key not in results:
            results[key] = evaluate(values)
        return results[key]

    return look_up


def fold(node: Expression) -> Expression:
    """The literal that an expression without variables stands for."""
    folded = Expression("literal", (), node.type, node.type(evaluator(node)(())), node.source, node.at)
    if node.type is float:
        folded.exact = exact_evaluator(node)(())
    return folded
