"""Between exact numbers and intervals of doubles, always rounded outwards. Their ends may be infinite."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.runtime.interval import Interval

Exact = Any  # A Fraction, or an infinite float.


def as_fraction(number: Any) -> Exact:
    """A double or any kind of rational, exactly."""
    if isinstance(number, float):
        return float(number) if math.isinf(number) else Fraction(number)
    return Fraction(int(number.numerator), int(number.denominator))


def fraction_text(number: Exact) -> str:
    """Like `str`, which refuses integers of more than 4,300 digits."""
    return str(number if isinstance(number, float) else mpq(number))


def enclose(lower: Exact, upper: Exact) -> Interval:
    """The tightest doubles around two exact numbers."""
    return Interval(_below(as_fraction(lower)), 0.0 - _below(-as_fraction(upper)))


def _below(number: Exact) -> float:
    try:
        nearest = float(number)
    except OverflowError:
        nearest = math.inf if number > 0 else -math.inf
    return math.nextafter(nearest, -math.inf) if nearest > number else nearest


def as_property(lower: Any, upper: Any, negated: bool) -> tuple[Any, Any]:
    """From the solvers' bounds to those on the property, rounded outwards. Takes numbers or arrays."""
    if not negated:
        return lower, upper
    low, high = 1 - upper, 1 - lower  # Subtracting these from 1 again is exact, and shows which way they were rounded.
    low = np.where(1 - low < upper, np.nextafter(low, -1), low)
    return low, np.where(1 - high > lower, np.nextafter(high, 2), high)
