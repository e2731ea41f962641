"""Distributions with infinitely many outcomes, cut off where the rest is too improbable for a double to show."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from gmpy2 import mpq

from ssg_env.simulators.errors import refuse
from ssg_env.simulators.exact import ONE, ZERO, Rational, threshold

NEGLIGIBLE = 1e-18  # The probability that a cut leaves out at most.

_MOST_COUNTS = 20_000


class Distribution(NamedTuple):
    """A continuous distribution on the interval from `low` to `high`."""

    name: str
    low: Rational
    high: Rational
    mass: Callable[[Rational, Rational], Rational]  # Of an interval.
    mean: Callable[[Rational, Rational], Rational]  # Given that the draw lies in an interval.


def approximation(name: str) -> str:
    return (
        f"The {name} distribution is cut off where a probability under {NEGLIGIBLE:g} is left, and its probabilities "
        "are rounded to doubles."
    )


UNIFORM = Distribution("uniform", ZERO, ONE, lambda low, high: high - low, lambda low, high: (low + high) / 2)

_Tails = Callable[[float], tuple[float, float]]  # The integrals below and above a point, each accurate when small.


def _from_tails(name: str, low: float, high: float, tails: _Tails, moments: _Tails, mean: Rational) -> Distribution:
    def integral(function: _Tails, start: Rational, end: Rational) -> float:
        (below_start, above_start), (below_end, above_end) = function(float(start)), function(float(end))
        return below_end - below_start if abs(below_end) < abs(above_start) else above_start - above_end

    @functools.lru_cache(maxsize=4096)
    def mass(start: Rational, end: Rational) -> Rational:
        return mpq(max(integral(tails, start, end), 1e-300))

    def conditional_mean(start: Rational, end: Rational) -> Rational:
        if (start, end) == ends:
            return mean
        return min(max(mpq(integral(moments, start, end)) / mass(start, end), start), end)

    ends = threshold(low), threshold(high)
    return Distribution(name, *ends, mass, conditional_mean)


def _normal_tails(x: float) -> tuple[float, float]:
    return math.erfc(-x / math.sqrt(2)) / 2, math.erfc(x / math.sqrt(2)) / 2


def _normal_moments(x: float) -> tuple[float, float]:
    density = math.exp(-x * x / 2) / math.sqrt(2 * math.pi)
    return -density, density


NORMAL = _from_tails("normal", -9, 9, _normal_tails, _normal_moments, ZERO)


@functools.lru_cache(maxsize=256)
def gamma(shape: float) -> Distribution:
    from scipy import special

    def tails(x: float, shape: float = shape, factor: float = 1.0) -> tuple[float, float]:
        return factor * float(special.gammainc(shape, x)), factor * float(special.gammaincc(shape, x))

    high = math.ceil(special.gammainccinv(shape + 1, NEGLIGIBLE))
    name = "exponential" if shape == 1 else "gamma"
    return _from_tails(name, 0, high, tails, lambda x: tails(x, shape + 1, shape), threshold(shape))


@functools.lru_cache(maxsize=256)
def beta(a: float, b: float) -> Distribution:
    from scipy import special

    def tails(x: float, a: float = a, factor: float = 1.0) -> tuple[float, float]:
        return factor * float(special.betainc(a, b, x)), factor * float(special.betainc(b, a, 1 - x))

    mean = threshold(a) / (threshold(a) + threshold(b))
    return _from_tails("beta", 0, 1, tails, lambda x: tails(x, a + 1, float(mean)), mean)


@functools.lru_cache(maxsize=256)
def lognormal(mu: float, sigma: float) -> Distribution:
    def tails(x: float, shift: float = 0.0, factor: float = 1.0) -> tuple[float, float]:
        below, above = _normal_tails((math.log(x) - mu) / sigma - shift) if x else (0.0, 1.0)
        return factor * below, factor * above

    mean, high = math.exp(mu + sigma**2 / 2), math.exp(mu + sigma * (9 + sigma))
    return _from_tails("lognormal", 0, high, tails, lambda x: tails(x, sigma, mean), mpq(mean))


@functools.lru_cache(maxsize=256)
def triangular(left: float, mode: float, right: float) -> Distribution:
    low, peak, high = map(threshold, (left, mode, right))

    def integral(start: Rational, end: Rational, power: int) -> Rational:
        """Of the density times x to a power. Simpson's rule is exact on each straight piece."""
        if start < peak < end:
            return integral(start, peak, power) + integral(peak, end, power)
        foot = low if end <= peak else high
        points = (1, start), (4, (start + end) / 2), (1, end)
        total = sum(weight * x**power * (x - foot) / (peak - foot) for weight, x in points)
        return total * (end - start) / 3 / (high - low)

    def mean(start: Rational, end: Rational) -> Rational:
        return integral(start, end, 1) / integral(start, end, 0)

    return Distribution("triangular", low, high, functools.partial(integral, power=0), mean)


def counts(first: int, mode: int, log_mass: Callable[[int], float]) -> list[tuple[int, Rational]]:
    """The counts from `first` on that are not negligible, with their probabilities. These fall away from `mode`."""

    def side(numbers: range) -> list[tuple[int, Rational]]:
        masses = ((count, math.exp(log_mass(count))) for count in numbers)
        kept = itertools.takewhile(lambda pair: pair[1] * _MOST_COUNTS > NEGLIGIBLE, masses)
        return [(count, mpq(mass)) for count, mass in kept]

    found = side(range(mode - 1, first - 1, -1)[:_MOST_COUNTS])[::-1] + side(range(mode, mode + _MOST_COUNTS))
    if not 0 < len(found) < _MOST_COUNTS:
        refuse(f"this draw has over {_MOST_COUNTS:,} likely outcomes, too many to enumerate. Use a coarser unit")
    return found


def poisson(rate: float) -> list[tuple[int, Rational]]:
    if not rate:
        return [(0, ONE)]
    return counts(0, int(rate), lambda k: k * math.log(rate) - rate - math.lgamma(k + 1))


def negative_binomial(n: float, p: float) -> list[tuple[int, Rational]]:
    """The failures before the nth success."""
    if p == 1:
        return [(0, ONE)]

    def log_mass(k: int) -> float:
        return math.lgamma(k + n) - math.lgamma(k + 1) - math.lgamma(n) + n * math.log(p) + k * math.log1p(-p)

    return counts(0, max(int((n - 1) * (1 - p) / p), 0), log_mass)
