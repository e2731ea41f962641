"""Arithmetic on enclosures of rationals, at about 100 bits, that follows `exact_evaluator`.

An enclosure alone can never show that 0.3 - 0.1 - 0.2 is 0. So each also bounds its number's denominator: a fraction
that is closer to 0 than one over its denominator is 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.model.arithmetic import LOG_DENOMINATOR, MOST_EXACT_BITS, MOST_ROOT
from ssg_env.runtime.jit import inline, subroutine

ROUNDOFF = 2.0**-53
_UPWARDS = 1 + 2.0**-48  # Makes up for the roundings in working out a bound.
_UNDERFLOW = 2.0**-1000
_SMALL = 2.0**50  # Whole numbers below this survive a few roundings.
_DOUBLE_BITS = 1100.0


class Enclosure(NamedTuple):
    """A rational within `error` of `high + low`, where `high` is that sum rounded."""

    high: float
    low: float
    error: float
    denominator: float  # A multiple of the true one. From `_SMALL` on, only an upper bound.
    bits: float  # Neither the numerator nor the denominator has more.


ZERO = Enclosure(0.0, 0.0, 0.0, 1.0, 1.0)
ONE = Enclosure(1.0, 0.0, 0.0, 1.0, 1.0)
NO_RATIONAL = Enclosure(0.0, 0.0, 1.0, 0.0, 0.0)  # It is certain that there is no rational result.
UNDECIDED = Enclosure(math.nan, math.nan, math.nan, math.inf, math.inf)


def enclose(number: Any) -> Enclosure:
    """The ball of a rational, in Python."""
    if number is None:
        return NO_RATIONAL
    if abs(number) > 2**1000:
        return UNDECIDED
    high = nearest(number)
    low = nearest(number - mpq(high))
    rest = abs(number - mpq(high) - mpq(low))
    bits = max(number.numerator.bit_length(), number.denominator.bit_length())
    denominator = float(number.denominator) if number.denominator < 2**1000 else math.inf
    error = math.nextafter(nearest(rest), math.inf) if rest else 0.0
    return Enclosure(high, low, error, denominator if denominator < _SMALL else denominator * _UPWARDS, float(bits))


def nearest(number: Any) -> float:
    return int(number.numerator) / int(number.denominator)


@inline
def whole(number: float) -> Enclosure:
    return Enclosure(float(number), 0.0, 0.0, 1.0, 53.0)


@subroutine
def of_double(number: float) -> Enclosure:
    if not math.isfinite(number):
        return NO_RATIONAL
    if number == 0:
        return ZERO
    mantissa, exponent = math.frexp(number)
    digits = int(abs(mantissa) * 2.0**53)
    denominator = math.ldexp(1.0 / (digits & -digits), 53 - exponent)
    return Enclosure(number, 0.0, 0.0, max(denominator, 1.0), 54.0 + abs(exponent))


@inline
def is_rational(x: Enclosure) -> bool:
    return x.denominator != 0


@inline
def is_zero(x: Enclosure) -> bool:
    return x.high == 0 and x.error == 0


@inline
def has_sign(x: Enclosure) -> bool:
    """Whether the number surely has the sign of `high`, and is not 0."""
    return abs(x.high) > 2 * x.error


@inline
def is_usable(x: Enclosure) -> bool:
    """Whether nothing has overflowed, and `exact_evaluator` has not given up on the number for its length."""
    return abs(x.high) + x.error < math.inf and 2 * x.bits <= MOST_EXACT_BITS


@inline
def numerator(x: Enclosure) -> float:
    """The number times its `denominator`, or infinity if that is not known."""
    is_known = max(abs(x.high), 1.0) * x.denominator < _SMALL and x.error * x.denominator < 0.125
    return np.rint(x.high * x.denominator) if is_known else math.inf


@inline
def negative(x: Enclosure) -> Enclosure:
    return Enclosure(-x.high, -x.low, x.error, x.denominator, x.bits)


@subroutine
def add(x: Enclosure, y: Enclosure) -> Enclosure:
    if is_zero(x) or is_zero(y):
        return y if is_zero(x) else x
    highs, carry = _two_sum(x.high, y.high)
    lows, lost = _two_sum(x.low, y.low)
    tail, also_lost = _two_sum(carry, lows)
    high, low = _two_sum(highs, tail)
    error = (x.error + y.error + abs(lost) + abs(also_lost)) * _UPWARDS
    denominator = _common(x.denominator, y.denominator)
    if (high == 0 and error == 0) or (abs(high) + error) * denominator < 0.5:
        return ZERO
    return Enclosure(high, low, error, denominator, x.bits + y.bits + 1)


@subroutine
def multiply(x: Enclosure, y: Enclosure) -> Enclosure:
    if is_zero(x) or is_zero(y):
        return ZERO
    product, carry = _two_product(x.high, y.high)
    high, low = _two_sum(product, carry + (x.high * y.low + x.low * y.high))
    error = 0.0
    if abs(x.low) + abs(y.low) + x.error + y.error != 0 or abs(product) < 2.0**-900:
        inherited = abs(x.high) * y.error + abs(y.high) * x.error + x.error * y.error
        error = (inherited + abs(product) * 2.0**-102 + _UNDERFLOW) * _UPWARDS
    return Enclosure(high, low, error, _product(x.denominator, y.denominator), x.bits + y.bits)


@subroutine
def divide(x: Enclosure, y: Enclosure) -> Enclosure:
    if is_zero(y):
        return NO_RATIONAL
    if not y.error < abs(y.high) * 2.0**-20:
        return UNDECIDED
    if is_zero(x):
        return ZERO
    first = x.high / y.high
    rest = add(x, multiply(Enclosure(-first, 0.0, 0.0, math.inf, 0.0), y))
    second, error = rest.high / y.high, 0.0
    if not is_zero(rest):
        error = (rest.error / abs(y.high) + abs(second) * (4 * ROUNDOFF + y.error / abs(y.high)) + _UNDERFLOW) * 1.001
    high, low = _two_sum(first, second)
    divisor = abs(numerator(y))
    if divisor == math.inf:
        divisor = max(abs(y.high) * y.denominator * 1.001, _SMALL)
    return Enclosure(high, low, error, _product(x.denominator, divisor), x.bits + y.bits)


@subroutine
def least(x: Enclosure, y: Enclosure) -> Enclosure:
    gap = add(x, negative(y))
    if is_zero(gap) or has_sign(gap):
        return x if gap.high <= 0 else y
    error = (x.error + abs(gap.high) + gap.error) * _UPWARDS
    return Enclosure(x.high, x.low, error, _common(x.denominator, y.denominator), max(x.bits, y.bits))


@subroutine
def power(base: Enclosure, exponent: Enclosure, double: float) -> Enclosure:
    """`double` is the result that counts if there is no rational one."""
    top, bottom = _lowest_terms(base)
    times, root = _lowest_terms(exponent)
    if root > MOST_ROOT:
        return NO_RATIONAL
    if root == 0 and bottom == 1 and 0 <= top <= 1 and double == top and exponent.high > 2 * exponent.error:
        return base
    if root == 0 or (bottom == 0 and root > 1):
        return _either_power(base, exponent, double)
    if bottom == 0:
        return _whole_power(base, times) if 2 * base.bits * abs(times) <= MOST_EXACT_BITS else UNDECIDED
    if (_bit_length(top) + _bit_length(bottom)) * float(abs(times)) > MOST_EXACT_BITS:
        return NO_RATIONAL
    if root > 1:
        top = _whole_root(top, root)
        bottom = _whole_root(bottom, root) if top >= 0 else -1
        if bottom < 0:
            return NO_RATIONAL
        base = divide(whole(top), whole(bottom))
    bits = float(_bit_length(max(abs(top), bottom)))
    return _whole_power(Enclosure(base.high, base.low, base.error, float(bottom), bits), times)


@subroutine
def logarithm(number: Enclosure, base: Enclosure) -> Enclosure:
    if is_zero(number) or (number.high < 0 and has_sign(number)):
        return NO_RATIONAL
    above, below = math.log(number.high), math.log(base.high)
    steps = above / below * LOG_DENOMINATOR
    doubt_above = _looseness(number) + 4 * ROUNDOFF * (1 + abs(above))
    doubt_below = _looseness(base) + 4 * ROUNDOFF * (1 + abs(below))
    doubt = 4 * (LOG_DENOMINATOR * doubt_above + abs(steps) * doubt_below) / abs(below)
    if not doubt + doubt_above + doubt_below / abs(below) < 0.01:
        return UNDECIDED
    if abs(steps - np.rint(steps)) > doubt:
        return NO_RATIONAL
    exponent = divide(whole(np.rint(steps)), whole(LOG_DENOMINATOR))
    result = power(base, exponent, math.nan)
    if not is_rational(result):
        return NO_RATIONAL
    return exponent if is_zero(add(result, negative(number))) else UNDECIDED


@inline
def _either_power(base: Enclosure, exponent: Enclosure, double: float) -> Enclosure:
    """A ball around both the true power and its double, for when it is not known which of them counts."""
    estimate = math.pow(base.high, exponent.high)
    drift = abs(exponent.high) * _looseness(base) + abs(math.log(estimate)) * _looseness(exponent)
    if not (base.high > 0 and estimate > 2.0**-900 and drift + _looseness(base) + _looseness(exponent) < 1e-10):
        return UNDECIDED
    error = (abs(estimate - double) + estimate * (drift + 4 * ROUNDOFF)) * 1.001
    return Enclosure(double, 0.0, error, math.inf, max(base.bits * (abs(exponent.high) + 1), _DOUBLE_BITS))


@subroutine
def _whole_power(base: Enclosure, times: int) -> Enclosure:
    result, left = ONE, abs(times)
    while left > 0:
        if left & 1:
            result = multiply(result, base)
        left >>= 1
        if left > 0:
            base = multiply(base, base)
    return result if times >= 0 else divide(ONE, result)


@inline
def _whole_root(number: int, root: int) -> int:
    """The root if it is a whole number, and otherwise -1."""
    guess = np.rint(math.pow(float(number), 1 / root))
    return int(guess) if number >= 0 and np.rint(math.pow(guess, float(root))) == number else -1


@subroutine
def _lowest_terms(x: Enclosure) -> tuple[int, int]:
    """The numerator and the denominator, or two zeros if they are not known."""
    if numerator(x) == math.inf:
        return 0, 0
    top, bottom = int(numerator(x)), int(x.denominator)
    shared = 1 if bottom == 1 else math.gcd(top, bottom)
    return (top, bottom) if shared == 1 else (top // shared, bottom // shared)


@inline
def _bit_length(number: int) -> int:
    return math.frexp(float(number))[1]


@inline
def _looseness(x: Enclosure) -> float:
    """How far the number can be from `high`, as a part of it."""
    return (abs(x.low) + x.error) / abs(x.high)


@inline
def _common(one: float, two: float) -> float:
    """A denominator that serves for two."""
    small, large = min(one, two), max(one, two)
    if small == 1 or (large < _SMALL and (small == large or np.rint(large / small) * small == large)):
        return large
    return _product(one, two)


@inline
def _product(one: float, two: float) -> float:
    return one * two if one * two < _SMALL else one * two * _UPWARDS


@inline
def _two_sum(one: float, two: float) -> tuple[float, float]:
    """The rounded sum and exactly what it lacks (Knuth)."""
    total = one + two
    part = total - one
    return total, (one - (total - part)) + (two - part)


@inline
def _two_product(one: float, two: float) -> tuple[float, float]:
    """The rounded product and exactly what it lacks, unless that underflows (Dekker)."""
    product, (head, tail), (other_head, other_tail) = one * two, _halves(one), _halves(two)
    return product, ((head * other_head - product) + head * other_tail + tail * other_head) + tail * other_tail


@inline
def _halves(number: float) -> tuple[float, float]:
    scaled = number * (2.0**27 + 1)
    head = scaled - (scaled - number)
    return head, number - head
