"""Numbers as people write them: 0.1 is one tenth, and "1/3" a third."""

import math
import numbers
import sys
from decimal import Decimal
from typing import Any

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.objective import MOST_REWARD

_MOST_DIGITS = 200_000
_LARGEST = sys.float_info.max


def rational(value: object, what: str) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise InputError(f"a {what} must be a number or a fraction such as '1/3', not {value!r}")
    if isinstance(value, numbers.Rational):
        return mpq(int(value.numerator), int(value.denominator))
    try:
        top, slash, bottom = str(value).partition("/")
        return _decimal(top) / _decimal(bottom) if slash else _decimal(top)
    except (ArithmeticError, ValueError):
        raise InputError(f"{str(value)[:40]!r} is not a {what}") from None


def _decimal(text: str) -> Any:
    number = Decimal(text)
    if not text.strip().isascii() or max(len(text), abs(number.adjusted())) > _MOST_DIGITS:
        raise ValueError(text)
    return mpq(*number.as_integer_ratio())


def as_probability(value: object) -> Any:
    number = rational(value, "probability")
    if not 0 <= number < 2:  # A sum that is a little too large is dealt with later.
        raise InputError(f"the probability {str(value)[:40]} is not between 0 and 1")
    return number


def as_reward(value: object) -> Any:
    number = rational(value, "finite reward")
    if abs(number) > MOST_REWARD:
        raise InputError(f"a reward is larger in size than the limit of {MOST_REWARD:g}")
    return number


def as_text(number: Any) -> str:
    """A decimal where one is exact, and otherwise a fraction."""
    decimal = repr(float(number)).removesuffix(".0")
    return decimal if mpq(decimal) == number else str(number)


def as_literal(number: Any) -> str:
    """The same for a property, where integers have only 32 bits."""
    decimal = repr(float(number))
    return decimal if mpq(decimal) == number else f"{number.numerator}.0/{number.denominator}.0"


def rounded_down(number: Any) -> float:
    """The largest double that is not above a rational, or an infinity as it is."""
    if isinstance(number, float):
        return number
    if abs(number) > _LARGEST:
        return _LARGEST if number > 0 else -math.inf
    nearest = float(number)
    return math.nextafter(nearest, -math.inf) if mpq(nearest) > number else nearest


def rounded_up(number: Any) -> float:
    return 0.0 - rounded_down(-number)
