"""A uniform draw as an interval, which splits when the code asks on which side of a number the draw lies."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import Line, refuse
from ssg_env.simulators.exact import ONE, ZERO, Rational, threshold
from ssg_env.simulators.rng.enumeration import MOST_SCRIPTS, TOO_MANY, Chances, Enumerator, even

_ADVICE = (
    "A uniform draw can be shifted, scaled, compared and rounded; otherwise use integers or choice. If this is an "
    "environment's reset, seed= fixes one start"
)
_NUMBERS: Any = (int, float, numbers.Rational, np.floating, np.bool_, Decimal)


class Draw:
    """What is known of one draw from (0, 1): its interval, and its place among the draws that it was compared with."""

    __slots__ = ("high", "line", "low", "ranking", "script")

    def __init__(self, script: Enumerator, line: Line) -> None:
        self.script, self.line = script, line
        self.low, self.high = ZERO, ONE
        self.ranking: list[Draw] | None = None

    def split(self, ends: tuple[Rational, ...], chances: Chances) -> int:
        """Narrow the interval to one of the parts between `ends`."""
        if len(chances) == 1:
            return 0
        if self.ranking:
            refuse(f"a uniform draw that was compared with another is then compared with something else. {_ADVICE}")
        part = self.script.pick(chances)
        self.low, self.high = ends[part], ends[part + 1]
        return part

    def is_below(self, cut: Rational) -> bool:
        low, high = self.low, self.high
        if not low < cut < high:
            return cut >= high
        chance = (cut - low) / (high - low)
        return not self.split((low, cut, high), (chance, ONE - chance))

    def precedes(self, other: "Draw") -> bool:
        """Compare with a draw that has the same interval, as a part of that. All their orders are equally likely."""
        if self.ranking is None or self.ranking is not other.ranking:
            ranked, new = (self, other) if self.ranking else (other, self)
            if new.ranking:
                refuse(f"two uniform draws are compared that were each compared with others. {_ADVICE}")
            new.ranking = ranked.ranking = ranking = ranked.ranking or [ranked]
            ranking.insert(self.script.pick(even(len(ranking) + 1)), new)
        assert self.ranking
        return self.ranking.index(self) < self.ranking.index(other)


def _parts(ends: list[Rational]) -> tuple[tuple[Rational, ...], Chances]:
    return tuple(ends), tuple((high - low) / (ends[-1] - ends[0]) for low, high in itertools.pairwise(ends))


@functools.lru_cache(maxsize=4096)
def _cuts(data: bytes, dtype: np.dtype, low: Rational, high: Rational, scale: Rational, shift: Rational) -> tuple:
    """How an array cuts an interval, and for each of its numbers how many of the parts lie before it."""
    values = np.frombuffer(data, dtype).tolist()
    cuts = [(threshold(value) - shift) / scale if math.isfinite(value) else value * float(scale) for value in values]
    cuts = [min(max(cut, low), high) for cut in cuts]
    ends = sorted({low, high, *cuts})
    places = {end: place for place, end in enumerate(ends)}
    return *_parts(ends), np.array([places[cut] for cut in cuts])


@functools.lru_cache(maxsize=4096)
def _coin(chance: float) -> tuple[Rational, Chances]:
    cut = threshold(chance)
    return cut, (cut, ONE - cut)


def _unfollowed(what: str) -> Callable[..., NoReturn]:
    def method(self: "Continuous", *_: Any) -> NoReturn:
        refuse(f"a uniform draw has endlessly many values, and {what} cannot be followed. {_ADVICE}")

    return method


def _elementwise(ufunc: np.ufunc, *inputs: Any, **options: Any) -> Any:
    if not any(types.startswith("O") for types in ufunc.types) or "out" in options:
        refuse(f"a uniform draw has endlessly many values, and numpy.{ufunc.__name__} cannot be followed. {_ADVICE}")
    return ufunc(*(np.array(value, dtype=object) for value in inputs), **options)


class Continuous:
    """The number `scale * draw + shift`. It equals any given number with chance 0, so < and <= are the same."""

    __slots__ = ("draw", "scale", "shift")

    def __init__(self, draw: Draw, scale: Rational = ONE, shift: Rational = ZERO) -> None:
        self.draw, self.scale, self.shift = draw, scale, shift

    def __repr__(self) -> str:
        return "<a uniform draw>"

    def refuse_to_keep(self, *_: Any) -> NoReturn:
        message = f"this uniform draw ends up in a state, an observation or a reward, which is continuous. {_ADVICE}"
        refuse(message, self.draw.line)

    def _compare(self, other: Any, below: bool) -> Any:
        kind = type(other)
        if kind is Continuous:
            return self._is_below_draw(other) == below
        if kind is not float and not isinstance(other, _NUMBERS):
            return self._compare_all(other, below) if isinstance(other, np.ndarray) else NotImplemented
        if not math.isfinite(other):
            answer = bool(other > 0 if below else other < 0)
        elif self.scale is ONE and self.shift is ZERO:
            answer = self.draw.is_below(threshold(other)) == below
        else:
            answer = self.draw.is_below((threshold(other) - self.shift) / self.scale) == (below == (self.scale > 0))
        return np.bool_(answer) if kind is not float and isinstance(other, np.generic) else answer

    def _compare_all(self, array: np.ndarray, below: bool) -> Any:
        if array.dtype.kind not in "biuf" or np.isnan(array).any():
            return _elementwise(np.less if below else np.greater, self, array)
        draw = self.draw
        ends, chances, places = _cuts(array.tobytes(), array.dtype, draw.low, draw.high, self.scale, self.shift)
        part = draw.split(ends, chances)
        return (places > part if below == (self.scale > 0) else places <= part).reshape(array.shape)[()]

    def _is_below_draw(self, other: "Continuous") -> bool:
        if other.draw is self.draw:
            return self - other < 0
        for one, two in ((self, other), (other, self)):  # Afterwards the two ranges are apart or the same.
            for end in two._range():
                one._compare(end, True)
        if self._range() != other._range():
            return self._range() < other._range()
        if (self.scale > 0) != (other.scale > 0):
            refuse(f"a uniform draw is compared with the negative of another. {_ADVICE}")
        return self.draw.precedes(other.draw) == (self.scale > 0)

    def _range(self) -> list[Rational]:
        return sorted(self.scale * end + self.shift for end in (self.draw.low, self.draw.high))

    def __lt__(self, other: Any) -> Any:
        draw = self.draw
        is_untouched = draw.low is ZERO and draw.high is ONE and self.scale is ONE and self.shift is ZERO
        if type(other) is float and is_untouched and not draw.ranking and 1e-9 < other < 1 - 1e-9:  # The usual case.
            cut, chances = _coin(other)
            if draw.script.pick(chances):
                draw.low = cut
                return False
            draw.high = cut
            return True
        return self._compare(other, True)

    def __gt__(self, other: Any) -> Any:
        return not self < other if type(other) is float and other == other else self._compare(other, False)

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

    def _affine(self, scale: Rational, shift: Rational) -> Any:
        return Continuous(self.draw, scale, shift) if scale else float(shift)

    def _constant(self, other: Any) -> Rational:
        if not isinstance(other, _NUMBERS) or not math.isfinite(other):
            refuse(f"arithmetic on a uniform draw and {other!r} cannot be followed. {_ADVICE}")
        return threshold(other)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.add, self, other)
        if type(other) is Continuous and other.draw is self.draw:
            return self._affine(self.scale + other.scale, self.shift + other.shift)
        return self._affine(self.scale, self.shift + self._constant(other))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return _elementwise(np.multiply, self, other)
        factor = self._constant(other)
        return self._affine(self.scale * factor, self.shift * factor)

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
        ends = sorted((end - self.shift) / self.scale for end in (low, *range(first + 1, last), high))
        part = self.draw.split(*_parts(ends))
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

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return getattr(ufunc, method)(*(np.array(value, dtype=object) for value in inputs), **options)
        if ufunc in _IS_BELOW and not options and sum(type(value) is Continuous for value in inputs) == 1:
            is_first = inputs[0] is self
            return self._compare_all(np.asarray(inputs[is_first]), _IS_BELOW[ufunc] == is_first)
        result = _elementwise(ufunc, *inputs, **options)
        return np.float64(result) if ufunc in (np.floor, np.ceil, np.trunc, np.rint) else result

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not (hasattr(np, name) or hasattr(float, name)) or name in ("dtype", "shape"):
            raise AttributeError(name)
        _unfollowed(name)(self)

    __radd__, __rmul__, __trunc__, __hash__ = __add__, __mul__, __int__, refuse_to_keep
    __float__ = _unfollowed("making it a float, as a continuous state or reward does,")
    __pow__ = __rpow__ = _unfollowed("a power of it")
    __rtruediv__ = __rfloordiv__ = __rmod__ = _unfollowed("dividing by it")
    __format__ = __str__ = _unfollowed("its text")


_IS_BELOW = {np.less: True, np.less_equal: True, np.greater: False, np.greater_equal: False}
numbers.Real.register(Continuous)
