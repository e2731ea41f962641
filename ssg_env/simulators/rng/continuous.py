"""A continuous draw as an interval, which splits when the code asks on which side of a number the draw lies."""

import functools
import itertools
import linecache
import math
import numbers
import re
import sys
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import Line, is_library, refuse
from ssg_env.simulators.exact import ONE, ZERO, Rational, exact_reward, threshold
from ssg_env.simulators.rng.distributions import UNIFORM, Distribution, approximation
from ssg_env.simulators.rng.draws import MOST_SCRIPTS, TOO_MANY, Chances, Draws, even

_ADVICE = (
    "A continuous draw can be shifted, scaled, compared, rounded, and added to the reward; otherwise use integers or "
    "choice. If this is an environment's reset, seed= fixes one start"
)
NOISY_REWARD = "Noise in the reward counts by its mean."
_NUMBERS: Any = (int, float, numbers.Rational, np.floating, np.bool_, Decimal)
_PRINTING = re.compile(r"(.*[:;])?\s*(print|(self\.)?_?log\w*\.(debug|info|warning))\(")
_DOUBLE = np.dtype(np.float64)
_NARROW = 1e-7  # Rounding may carry a double out of a shorter interval.


class Draw:
    """What is known of one draw: its interval, and its place among the draws that it was compared with."""

    __slots__ = ("array", "distribution", "high", "line", "low", "ranking", "script")

    def __init__(self, script: Draws, distribution: Distribution, line: Line | None, array: object = None) -> None:
        self.script, self.distribution, self.line = script, distribution, line
        self.array = array  # The same for the draws of one array.
        self.low, self.high = distribution.low, distribution.high
        self.ranking: list[Draw] | None = None

    def mean(self) -> Rational:
        if not self.ranking:
            return self.distribution.mean(self.low, self.high)
        if self.distribution is not UNIFORM:
            refuse(f"a draw that was compared with another ends up in the reward. {_ADVICE}", self.line)
        return self._at_rank(self.ranking)

    def _at_rank(self, ranking: list["Draw"]) -> Rational:
        return self.low + (self.high - self.low) * (ranking.index(self) + 1) / (len(ranking) + 1)

    def example(self) -> float | None:
        """A real draw that takes the same branches, and gives the mean reward. None if doubles are too coarse."""
        low, high = float(self.low), float(self.high)
        if high - low < _NARROW:
            return None
        if self.distribution is UNIFORM and not self.ranking:
            return (low + high) / 2
        return float(self._at_rank(self.ranking) if self.ranking else self.mean())

    def split(self, ends: tuple[Rational, ...], chances: Chances) -> int:
        """Narrow the interval to one of the parts between `ends`."""
        if len(chances) == 1:
            return 0
        if self.ranking:
            refuse(f"a continuous draw that was compared with another is then compared with something else. {_ADVICE}")
        if self.distribution is not UNIFORM:
            self.script.notes[approximation(self.distribution.name)] = None
        part = self.script.split(chances, self.array)
        self.low, self.high = ends[part], ends[part + 1]
        return part

    def is_below(self, cut: Rational) -> bool:
        low, high = self.low, self.high
        if not low < cut < high:
            return cut >= high
        return not self.split(*_parts([low, cut, high], self.distribution))

    def precedes(self, other: "Draw") -> bool:
        """Compare with a draw that has the same interval, as a part of that. All their orders are equally likely."""
        if self.ranking is None or self.ranking is not other.ranking:
            ranked, new = (self, other) if self.ranking else (other, self)
            if new.ranking:
                refuse(f"two continuous draws are compared that were each compared with others. {_ADVICE}")
            new.ranking = ranked.ranking = ranking = ranked.ranking or [ranked]
            ranking.insert(self.script.split(even(len(ranking) + 1), self.array), new)
        assert self.ranking
        return self.ranking.index(self) < self.ranking.index(other)


def _parts(ends: list[Rational], distribution: Distribution) -> tuple[tuple[Rational, ...], Chances]:
    masses = [distribution.mass(low, high) for low, high in itertools.pairwise(ends)]
    total = sum(masses)
    return tuple(ends), tuple(mass / total for mass in masses)


@functools.lru_cache(maxsize=4096)
def _cuts(
    data: bytes,
    dtype: np.dtype,
    low: Rational,
    high: Rational,
    scale: Rational,
    shift: Rational,
    distribution: Distribution,
) -> tuple:
    """How an array cuts an interval, and for each of its numbers how many of the parts lie before it."""
    values = np.frombuffer(data, dtype).tolist()
    cuts = [(threshold(value) - shift) / scale if math.isfinite(value) else value * float(scale) for value in values]
    cuts = [min(max(cut, low), high) for cut in cuts]
    ends = sorted({low, high, *cuts})
    places = {end: place for place, end in enumerate(ends)}
    return *_parts(ends, distribution), np.array([places[cut] for cut in cuts])


@functools.lru_cache(maxsize=4096)
def _unit_cuts(data: bytes) -> tuple | None:
    """The same for doubles and a new uniform draw, with a key that is quick to hash. None if one is NaN."""
    return None if np.isnan(np.frombuffer(data)).any() else _cuts(data, _DOUBLE, ZERO, ONE, ONE, ZERO, UNIFORM)


@functools.lru_cache(maxsize=256)
def _whole_parts(low: Rational, high: Rational, scale: Rational, shift: Rational, distribution: Distribution) -> tuple:
    """How the whole numbers cut the interval of a draw."""
    ends = low, *range(int(math.floor(low)) + 1, int(math.ceil(high))), high  # noqa: RUF046
    return _parts(sorted((end - shift) / scale for end in ends), distribution)


@functools.lru_cache(maxsize=4096)
def _coin(chance: float) -> tuple[Rational, Chances]:
    cut = threshold(chance)
    return cut, (cut, ONE - cut)


def _unfollowed(what: str) -> Callable[..., NoReturn]:
    def method(value: Any, *_: Any) -> NoReturn:
        message = f"a continuous draw has infinitely many values, and {what} cannot be followed. {_ADVICE}"
        refuse(message, draw=value.terms()[-1].draw.line)

    return method


def _text(value: Any, _: str = "") -> str:
    """It has none, but may be printed or logged."""
    caller = sys._getframe(1)
    file = caller.f_code.co_filename
    if not is_library(file) and not _PRINTING.match(linecache.getline(file, caller.f_lineno)):
        _unfollowed("its text")(value)
    return "<a continuous draw>"


def _elementwise(ufunc: np.ufunc, *inputs: Any, **options: Any) -> Any:
    if not any(types.startswith("O") for types in ufunc.types) or "out" in options:
        refuse(
            f"a continuous draw has infinitely many values, and numpy.{ufunc.__name__} cannot be followed. {_ADVICE}"
        )
    return ufunc(*(np.asarray(value).astype(object) for value in inputs), **options)


class Continuous:
    """The number `scale * draw + shift`. It equals any given number with chance 0, so < and <= are the same.

    It passes for a `float`, or with `is_numpy` for a `numpy.float64`, whose comparisons give numpy's booleans.
    """

    __slots__ = ("draw", "is_numpy", "scale", "shift")

    def __init__(self, draw: Draw, scale: Rational = ONE, shift: Rational = ZERO, is_numpy: bool = False) -> None:
        self.draw, self.scale, self.shift, self.is_numpy = draw, scale, shift, is_numpy

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return np.float64 if self.is_numpy else float

    def terms(self) -> list["Continuous"]:
        return [self]

    def refuse_to_keep(self, *_: Any) -> NoReturn:
        message = f"this {self.draw.distribution.name} draw ends up in a state or an observation, which is continuous"
        refuse(f"{message}. {_ADVICE}", self.draw.line, draw=self.draw.line)

    def _compare(self, other: Any, below: bool) -> Any:
        kind = type(other)
        if kind is Continuous:
            answer = self._is_below_draw(other) == below
            return np.bool_(answer) if self.is_numpy or other.is_numpy else answer
        if kind is Noise:
            return NotImplemented
        if kind is not float and not isinstance(other, _NUMBERS):
            return self._compare_all(other, below) if isinstance(other, np.ndarray) else NotImplemented
        if not math.isfinite(other):
            answer = bool(other > 0 if below else other < 0)
        elif self.scale is ONE and self.shift is ZERO:
            answer = self.draw.is_below(threshold(other)) == below
        else:
            answer = self.draw.is_below((threshold(other) - self.shift) / self.scale) == (below == (self.scale > 0))
        return np.bool_(answer) if self.is_numpy or isinstance(other, np.generic) else answer

    def _compare_all(self, array: np.ndarray, below: bool) -> Any:
        draw = self.draw
        is_untouched = draw.low is ZERO and draw.high is ONE and self.scale is ONE and self.shift is ZERO
        is_usual = is_untouched and draw.distribution is UNIFORM and array.ndim == 1 and array.dtype is _DOUBLE
        if is_usual and (known := _unit_cuts(array.tobytes())):
            part = draw.split(known[0], known[1])
            return known[2] > part if below else known[2] <= part
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            return _elementwise(np.less if below else np.greater, self, array)
        ends, chances, places = _cuts(
            array.tobytes(), array.dtype, draw.low, draw.high, self.scale, self.shift, draw.distribution
        )
        part = draw.split(ends, chances)
        return (places > part if below == (self.scale > 0) else places <= part).reshape(array.shape)[()]

    def _is_below_draw(self, other: "Continuous") -> bool:
        if other.draw is self.draw:
            return self - other < 0
        is_alike = (self.draw.distribution, self.scale, self.shift) == (
            other.draw.distribution,
            other.scale,
            other.shift,
        )
        if not is_alike and not (self.draw.distribution is other.draw.distribution is UNIFORM):
            refuse(f"draws from two different continuous distributions are compared. {_ADVICE}")
        for one, two in ((self, other), (other, self)):  # Afterwards the two ranges are apart or the same.
            for end in two._range():
                one._compare(end, True)
        if self._range() != other._range():
            return self._range() < other._range()
        if (self.scale > 0) != (other.scale > 0):
            refuse(f"a continuous draw is compared with the negative of another. {_ADVICE}")
        return self.draw.precedes(other.draw) == (self.scale > 0)

    def _range(self) -> list[Rational]:
        return sorted(self.scale * end + self.shift for end in (self.draw.low, self.draw.high))

    def __lt__(self, other: Any) -> Any:
        draw = self.draw
        is_untouched = draw.low is ZERO and draw.high is ONE and self.scale is ONE and self.shift is ZERO
        is_untouched = is_untouched and draw.distribution is UNIFORM
        if type(other) is float and is_untouched and not draw.ranking and 1e-9 < other < 1 - 1e-9:  # The usual case.
            cut, chances = _coin(other)
            if draw.script.split(chances, draw.array):
                draw.low = cut
                return np.False_ if self.is_numpy else False
            draw.high = cut
            return np.True_ if self.is_numpy else True
        return self._compare(other, True)

    def __gt__(self, other: Any) -> Any:
        return (self < other) ^ True if type(other) is float and other == other else self._compare(other, False)

    def __le__(self, other: Any) -> Any:
        return self == other if type(other) is Continuous and self == other else self._compare(other, True)

    def __ge__(self, other: Any) -> Any:
        return self == other if type(other) is Continuous and self == other else self._compare(other, False)

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.equal, self, other)
        return type(other) is Continuous and (self.draw, self.scale, self.shift) == (
            other.draw,
            other.scale,
            other.shift,
        )

    def __ne__(self, other: Any) -> Any:
        return (self == other) ^ True

    def _affine(self, scale: Rational, shift: Rational, other: Any = None) -> Any:
        is_numpy = self.is_numpy or isinstance(other, np.generic)
        return Continuous(self.draw, scale, shift, is_numpy) if scale else (np.float64 if is_numpy else float)(shift)

    def _constant(self, other: Any) -> Rational:
        if type(other) in NOISY or not isinstance(other, _NUMBERS) or not math.isfinite(other):
            refuse(f"arithmetic on a continuous draw and {other!r} cannot be followed. {_ADVICE}")
        return threshold(other)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.add, self, other)
        if type(other) is Continuous and other.draw is self.draw:
            return self._affine(self.scale + other.scale, self.shift + other.shift)
        if type(other) in NOISY:
            return Noise([self, *other.terms()])
        return self._affine(self.scale, self.shift + self._constant(other), other)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.multiply, self, other)
        factor = self._constant(other)
        return self._affine(self.scale * factor, self.shift * factor, other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.true_divide, self, other)
        return self * (ONE / self._constant(other))

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        return -(-self + other)

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __abs__(self) -> Any:
        return -self if self < 0 else self

    def __floor__(self) -> int:
        low, high = self._range()
        first, last = int(math.floor(low)), int(math.ceil(high))  # noqa: RUF046 (gmpy2 has integers of its own)
        if last - first > MOST_SCRIPTS:
            refuse(TOO_MANY)
        part = self.draw.split(*_whole_parts(low, high, self.scale, self.shift, self.draw.distribution))
        return first + part if self.scale > 0 else last - 1 - part

    def __ceil__(self) -> int:
        return math.floor(self) + 1

    def __int__(self) -> int:
        floor = math.floor(self)
        return floor + (floor < 0)

    def __round__(self, digits: int | None = None) -> Any:
        if digits is None:
            return math.floor(self + 0.5)
        unit = (ONE * 10) ** -digits
        return float(round(self / unit) * unit)

    def __floordiv__(self, other: Any) -> float:
        return float(math.floor(self / other))

    def __mod__(self, other: Any) -> Any:
        return self - math.floor(self / other) * self._constant(other)

    def rint(self) -> float:
        return float(round(self))

    def round(self, decimals: int = 0, out: None = None) -> Any:
        return np.float64(round(self, decimals))

    def clip(self, low: Any = None, high: Any = None, **_: Any) -> Any:
        if low is not None and self < low:
            return np.float64(low)
        return np.float64(high) if high is not None and self > high else self * np.float64(1)

    def item(self) -> "Continuous":
        return Continuous(self.draw, self.scale, self.shift)

    def __float__(self) -> NoReturn:
        self.draw.script.note_float_call(sys._getframe(1))
        _unfollowed("making it a float, as a continuous state or observation does,")(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return getattr(ufunc, method)(*(np.array(value, dtype=object) for value in inputs), **options)
        if ufunc in _IS_BELOW and not options and (type(inputs[0]) is Continuous) != (type(inputs[1]) is Continuous):
            is_first = inputs[0] is self
            return self._compare_all(np.asarray(inputs[is_first]), _IS_BELOW[ufunc] == is_first)
        result = _elementwise(ufunc, *inputs, **options)
        if type(result) is Continuous:
            return result * np.float64(1)
        if type(result) is bool:
            return np.bool_(result)
        return np.float64(result) if ufunc in (np.floor, np.ceil, np.trunc, np.rint) else result

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not (hasattr(np, name) or hasattr(float, name)) or name in ("dtype", "shape"):
            raise AttributeError(name)
        _unfollowed(name)(self)

    __radd__, __rmul__, __trunc__, __hash__ = __add__, __mul__, __int__, refuse_to_keep
    __pow__ = __rpow__ = _unfollowed("a power of it")
    __rtruediv__ = __rfloordiv__ = __rmod__ = _unfollowed("dividing by it")
    __format__ = __str__ = __repr__ = _text


class Noise:
    """A sum of continuous draws. It can only be shifted and scaled, on its way into a reward."""

    __slots__ = ("_terms",)
    __array_ufunc__ = None

    def __init__(self, terms: list[Continuous]) -> None:
        self._terms = terms

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return float

    def terms(self) -> list[Continuous]:
        return self._terms

    def __add__(self, other: Any) -> "Noise":
        first, *rest = self._terms
        return Noise([*self._terms, *other.terms()] if type(other) in NOISY else [first + other, *rest])

    def __mul__(self, other: Any) -> Any:
        return 0.0 if other == 0 else Noise([term * other for term in self._terms])

    def __truediv__(self, other: Any) -> "Noise":
        return Noise([term / other for term in self._terms])

    def __neg__(self) -> Any:
        return self * -1

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __float__(self) -> NoReturn:
        self._terms[0].draw.script.note_float_call(sys._getframe(1))
        self.refuse_to_keep()

    __radd__, __rmul__ = __add__, __mul__
    refuse_to_keep = _unfollowed("arithmetic on two of them, unless it only sums to a reward,")
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __hash__ = __bool__ = __abs__ = __pow__ = refuse_to_keep
    __int__ = __round__ = __floor__ = __ceil__ = __floordiv__ = __mod__ = refuse_to_keep
    __format__ = __str__ = __repr__ = _text


def reward_and_spread(reward: Any) -> tuple[Rational, float]:
    """A reward as a rational, and 0. With noise: its mean, and the length of an interval that holds it."""
    if type(reward) is np.ndarray and reward.size == 1:
        reward = reward.item()
    if type(reward) not in NOISY:
        return exact_reward(reward), 0.0
    terms = reward.terms()
    terms[0].draw.script.notes[NOISY_REWARD] = None
    mean = sum(term.scale * term.draw.mean() + term.shift for term in terms)
    return mean, float(sum(abs(term.scale) * (term.draw.high - term.draw.low) for term in terms))


NOISY = (Continuous, Noise)
_IS_BELOW = {np.less: True, np.less_equal: True, np.greater: False, np.greater_equal: False}
