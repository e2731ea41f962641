"""Doubles as the numbers that they stand for."""

import functools
import math
import numbers
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.objective import MOST_REWARD

ZERO, ONE = mpq(0), mpq(1)
Rational = Any  # An int or gmpy2's mpq.

_USUAL, _WHOLE = frozenset({int, float, np.float64}), frozenset({bool, np.bool_, np.int64})


def simple(number: float, tolerance: float) -> Rational:
    """The simple fraction within `tolerance` of a double, or else the decimal that it prints as."""
    fraction = Fraction(number).limit_denominator(10**6)
    return mpq(fraction if abs(fraction - number) <= tolerance else Fraction(repr(number)))


@functools.lru_cache(maxsize=1 << 16, typed=True)
def threshold(number: Any) -> Rational:
    """A probability, or a number that a draw is compared with. Sums and complements have lost a few last digits."""
    if isinstance(number, numbers.Rational):
        return mpq(int(number.numerator), int(number.denominator))
    size = abs(float(number))
    return simple(float(number), min(4e-15 * max(1.0, size), 1e-12 * size))


def exact_reward(reward: Any) -> Rational:
    """A reward as an int if it is whole, and otherwise as a rational."""
    if type(reward) in _USUAL:
        return _exact_reward(reward)
    if type(reward) in _WHOLE:
        return int(reward)
    if isinstance(reward, np.ndarray) and reward.size == 1:
        reward = reward.item()
    if not hasattr(reward, "__float__") or isinstance(reward, np.ndarray | np.str_):
        raise InputError(f"a reward must be a number, not {reward!r}")
    is_exact = isinstance(reward, float | int | numbers.Rational)
    return _exact_reward(reward if is_exact else float(reward))


@functools.lru_cache(maxsize=1 << 16, typed=True)
def _exact_reward(reward: Any) -> Rational:
    if not -MOST_REWARD <= reward <= MOST_REWARD:
        raise InputError(f"a reward must be finite and at most {MOST_REWARD:g} in size, not {reward!r}")
    if reward == math.floor(reward):
        return int(reward)
    return simple(float(reward), 1e-15 * abs(reward)) if isinstance(reward, float) else threshold(reward)
