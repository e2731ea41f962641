"""Running a step at many times at once, with stand-ins for the numbers that depend on the time.

A run follows the path of one time, `now`. A stand-in knows its value at every time, and arithmetic gives another one.
Whenever the code needs a plain value, as for a branch, it gets that of `now`, and the times with another value drop
out of the run. So the run holds for all the times that are left. Sets of times are the bits of an int.
"""

import contextlib
import functools
import operator
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.exact import Rational, exact_reward

_FAILED = object()  # In place of a value whose arithmetic raises an error.


class NeedsNumber(BaseException):
    """Unwinds a run that has used a stand-in in a way that only a real number allows."""


class Times:
    """The times from 0 up to a horizon, and those of them for which the current run holds.

    Attributes:
        time: The stand-in for the time itself.
        has_failed: The run has raised `NeedsNumber`, which a bare `except` can swallow.
    """

    def __init__(self, horizon: int) -> None:
        self.horizon, self.all = horizon, (1 << horizon) - 1
        self.time = TimeValue(self, list(range(horizon)))
        self.begin(self.all)

    def begin(self, times: int) -> None:
        """Start a run at the earliest of some times."""
        self.left, self.now, self.has_failed = times, earliest(times), False

    def fail(self) -> NoReturn:
        self.has_failed = True
        raise NeedsNumber


def earliest(times: int) -> int:
    return (times & -times).bit_length() - 1


def members(times: int) -> Iterator[int]:
    while times:
        yield earliest(times)
        times &= times - 1


class TimeValue:
    """Stands for a number that depends on the time. The same arithmetic gives the same object, and is done once."""

    __slots__ = ("_codes", "_derived", "_fails", "_reward", "_same", "_times", "_values")
    __array_ufunc__ = None  # Numpy's scalars then leave arithmetic to this class.

    def __init__(self, times: Times, values: list[Any]) -> None:
        self._times, self._values = times, values
        self._derived: dict[Hashable, TimeValue] = {}
        self._same: dict[int, int] = {}
        self._codes: Any = None
        self._reward: Any = None
        self._fails = _bits([value is _FAILED for value in values])

    def _apply(self, function: Callable[..., Any], *others: Any) -> "TimeValue":
        times = self._times
        key = function, *(id(other) if type(other) is TimeValue else _plain_key(other, times) for other in others)
        if (result := self._derived.get(key)) is None:
            columns = [other._values if type(other) is TimeValue else [other] * times.horizon for other in others]
            with np.errstate(all="raise"):
                values = [_attempt(function, row) for row in zip(self._values, *columns, strict=True)]
            result = self._derived[key] = TimeValue(times, values)
        if result._fails:
            if result._fails >> times.now & 1:
                times.left &= result._fails
                times.fail()
            times.left &= ~result._fails
        return result

    def _settle(self) -> Any:
        times = self._times
        if self._codes is None:
            numbers: dict[str, int] = {}
            self._codes = np.array([numbers.setdefault(repr(value), len(numbers)) for value in self._values])
        if (code := int(self._codes[times.now])) not in self._same:
            self._same[code] = _bits(self._codes == code)
        times.left &= self._same[code]
        return self._values[times.now]

    def _fail(self, *_: Any, **__: Any) -> NoReturn:
        self._times.fail()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance`."""
        return type(self._values[self._times.now])

    def __round__(self, *digits: Any) -> "TimeValue":
        return self._apply(round, *digits)

    def __format__(self, form: str) -> str:
        return format(self._settle(), form)

    # A cache would keep a stand-in that can be hashed, and find it again at another time.
    __hash__ = __getattr__ = __reduce_ex__ = __array__ = _fail


def settled(value: TimeValue) -> Any:
    """The plain value of the current run, which then holds only for the times with that value."""
    return value._settle()


def as_reward(value: TimeValue) -> Any:
    """The exact reward, by time if it varies. That is one function for each stand-in, so it can be compared."""
    if value._reward is None:
        values = value._values
        is_constant = values.count(values[0]) == len(values)
        value._reward = exact_reward(values[0]) if is_constant else functools.partial(_reward_at, values)
    return value._reward


def _reward_at(values: list[Any], time: int) -> Rational:
    return exact_reward(values[time])


def _plain_key(number: Any, times: Times) -> Any:
    if type(number) not in (int, float, bool) and not isinstance(number, np.integer | np.floating | np.bool_):
        times.fail()
    return type(number), number or repr(number)


def _attempt(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    with contextlib.suppress(ArithmeticError, ValueError, TypeError):
        return _FAILED if any(argument is _FAILED for argument in arguments) else function(*arguments)
    return _FAILED


def _bits(flags: Any) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _power(base: Any, exponent: Any) -> Any:
    """Huge integers are left to the times at which the code really works them out."""
    return _FAILED if type(base) is int and type(exponent) is int and exponent > 64 else base**exponent


def _add_operators() -> None:
    def lazy(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, *others: self._apply(function, *others)

    def eager(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda self, *others: self._apply(function, *others)._settle()

    def reflected(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda one, other: function(other, one)

    binary = ("add", "sub", "mul", "truediv", "floordiv", "mod", "and", "or", "xor", "rshift")
    for name, function in {**{name: getattr(operator, f"__{name}__") for name in binary}, "pow": _power}.items():
        setattr(TimeValue, f"__{name}__", lazy(function))
        setattr(TimeValue, f"__r{name}__", lazy(reflected(function)))
    for name in ("neg", "pos", "abs"):
        setattr(TimeValue, f"__{name}__", lazy(getattr(operator, name)))
    for name in ("lt", "le", "gt", "ge", "eq", "ne", "index"):
        setattr(TimeValue, f"__{name}__", eager(getattr(operator, name)))
    for convert in (bool, int, float, str, repr):
        setattr(TimeValue, f"__{convert.__name__}__", eager(convert))


_add_operators()
