"""A stand-in for numpy's Generator whose draws follow a script."""

import functools
import math
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import refuse
from ssg_env.simulators.exact import ONE, Rational, threshold
from ssg_env.simulators.rng import distributions
from ssg_env.simulators.rng.distributions import NORMAL, UNIFORM, Distribution, approximation
from ssg_env.simulators.rng.draws import MOST_SCRIPTS, TOO_MANY, Chances, Draws, even

Options = tuple[tuple[Any, ...], Chances]  # The values that a draw can have, and their chances.

_BOX_MODULES = ("gymnasium.spaces.box", "gym.spaces.box")
_WHOLE = frozenset({int, np.int64})
_SCALARS = frozenset({int, float, str, bool, np.int64, np.float64, np.str_})
# Numpy itself checks the arguments, and gives the shape and type of a result. The values that it draws are not used.
_NUMPY = np.random.Generator(np.random.PCG64(0))


def options_of(weighted: Iterable[tuple[Hashable, Rational]]) -> Options:
    """Equal values as one, without those that are impossible."""
    weights: dict[Hashable, Rational] = {}
    for value, weight in weighted:
        if weight:
            weights[value] = weights.get(value, 0) + weight
    total = ONE * sum(weights.values())
    return tuple(weights), tuple(weight / total for weight in weights.values())


@functools.lru_cache(maxsize=4096)
def _range(low: int, high: int) -> Options:
    _NUMPY.integers(low, high)
    chances = even(int(high) - int(low))
    return tuple(np.arange(low, high)), chances


@functools.lru_cache(maxsize=4096)
def _choices(items: int | tuple[Any, ...], p: tuple[Any, ...] | bytes | None, _types: Hashable) -> Options:
    weights = np.frombuffer(p) if isinstance(p, bytes) else p
    _NUMPY.choice(items, p=weights)
    values = list(np.array(items)) if isinstance(items, tuple) else range(len(even(items)))
    return options_of(zip(values, [1] * len(values) if weights is None else map(threshold, weights), strict=True))


def _usual_choices(a: Any, p: Any) -> Options | None:
    """Those of one draw from a range or from plain values, which are remembered."""
    if not (p is None or type(p) in (list, tuple) or (type(p) is np.ndarray and p.ndim == 1 and p.dtype == "f8")):
        return None
    weights = p if p is None else p.tobytes() if type(p) is np.ndarray else tuple(p)
    if type(a) in _WHOLE:
        return _choices(int(a), weights, None)
    if type(a) is np.ndarray and a.ndim == 1 and a.dtype == np.int64:
        return _choices(tuple(a.tolist()), weights, None)
    if type(a) in (list, tuple, range) and _SCALARS.issuperset(types := tuple(map(type, a))):
        return _choices(tuple(a), weights, types)
    return None


@functools.lru_cache(maxsize=4096)
def _binomial(n: int, p: Rational) -> Options:
    even(n + 1)
    return options_of((k, math.comb(n, k) * p**k * (1 - p) ** (n - k)) for k in range(n + 1))


@functools.lru_cache(maxsize=4096)
def _hypergeometric(good: int, bad: int, sample: int) -> Options:
    even(sample + 1)
    return options_of((k, math.comb(good, k) * math.comb(bad, sample - k)) for k in range(sample + 1))


def _is_scalar(item: Any) -> bool:
    is_tuple = type(item) is tuple and {int, str}.issuperset(map(type, item))
    return is_tuple or type(item) in _SCALARS or isinstance(item, np.number | np.bool_)


@functools.lru_cache(maxsize=4096)
def _counts(distribution: Callable[..., list[tuple[int, Rational]]], *parameters: float) -> Options:
    return options_of(distribution(*parameters))


def _is_for_integer_box() -> bool:
    """Whether the draw is that of `Box.sample` for integers. It rounds down, but only within an array of doubles."""
    frame = sys._getframe(2)
    while frame.f_back and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    is_box = frame.f_code.co_name == "sample" and frame.f_globals.get("__name__") in _BOX_MODULES
    return is_box and frame.f_locals["self"].dtype.kind in "iu"


def likeness(items: Sequence[Any]) -> list[int]:
    """For each item, the position of the first that it cannot be told from."""
    firsts: dict[Any, int] = {}
    keys = ((type(item), item) if _is_scalar(item) else place for place, item in enumerate(items))
    return [firsts.setdefault(key, place) for place, key in enumerate(keys)]


class EnumeratedGenerator(np.random.Generator):
    """Has the methods of numpy's Generator. Those that cannot be enumerated are refused."""

    def __init__(self, script: Draws) -> None:
        self._bits = np.random.PCG64(0)
        super().__init__(self._bits)
        self._script, self._pick = script, script.pick

    def is_bypassed(self) -> bool:
        """Whether compiled code, or a method of numpy's own class, has drawn from the bits behind this object."""
        return self._bits.state != np.random.PCG64(0).state

    def _one(self, options: Options) -> Any:
        return options[0][self._pick(options[1])]

    def _like(self, example: Any, draw: Callable[..., Any], *arguments: Any) -> Any:
        """A result of the example's type and shape, with one draw for each element of the broadcast arguments."""
        columns = [np.broadcast_to(argument, np.shape(example)).ravel().tolist() for argument in arguments]
        values = [draw(*row) for row in zip(*columns, strict=True)]
        if isinstance(example, np.ndarray):
            return np.array(values, example.dtype).reshape(example.shape)
        return type(example)(values[0])

    def positions(self, items: Sequence[Any], count: int, weights: Sequence[Rational] | None = None) -> list[int]:
        """The positions of `count` items that are drawn without replacement. Like items come in a fixed order."""
        kinds = likeness(items) if weights is None else list(range(len(items)))
        if weights is None and math.perm(len(set(kinds)), min(count, len(set(kinds)))) > MOST_SCRIPTS:
            refuse(TOO_MANY)
        left = dict(Counter(kinds) if weights is None else enumerate(weights))
        places = {kind: [place for place, other in enumerate(kinds) if other == kind] for kind in left}
        drawn = []
        for _ in range(count):
            kind = self._one(options_of(left.items()))
            left[kind] = left[kind] - 1 if weights is None else 0
            drawn.append(places[kind].pop())
        return drawn

    def integers(
        self, low: Any, high: Any = None, size: Any = None, dtype: Any = np.int64, endpoint: Any = False
    ) -> Any:
        if high is None:
            low, high = 0, low
        if size is None and dtype is np.int64 and type(low) in _WHOLE and type(high) in _WHOLE:
            values, chances = _range(low, high + 1 if endpoint else high)
            return values[self._pick(chances)]

        def draw(low: Any, high: Any) -> int:
            return int(low) + self._pick(even(int(high) - int(low) + bool(endpoint)))

        return self._like(_NUMPY.integers(low, high, size, dtype, endpoint), draw, low, high)

    def choice(
        self, a: Any, size: Any = None, replace: Any = True, p: Any = None, axis: Any = 0, shuffle: Any = True
    ) -> Any:
        if (size is None or (type(size) is int and size == 1 and replace)) and (options := _usual_choices(a, p)):
            if size is None:
                return self._one(options)
            if type(options[0][0]) in _WHOLE:
                return np.array([self._one(options)])
        _NUMPY.choice(a, size, replace, p, axis, shuffle)
        population = np.asarray(a) if np.ndim(a) else np.arange(len(even(int(a))))
        items = list(np.moveaxis(population, axis, 0))
        count = 1 if size is None else int(np.prod(size))
        chances = None if p is None else [threshold(chance) for chance in np.asarray(p, float).tolist()]
        if replace:
            options = options_of(zip(likeness(items), chances or [1] * len(items), strict=True))
            places = [self._one(options) for _ in range(count)]
        elif shuffle or chances or count < 2:
            places = self.positions(items, count, chances)
        else:
            refuse("choice(shuffle=False) gives its sample in an order that numpy leaves open. Leave that option out")
        if size is None:
            item = items[places[0]] if np.ndim(a) else places[0]
            return item.copy() if population.ndim > 1 or isinstance(item, np.void) else item
        return population.take(np.array(places, np.intp).reshape(size), axis)

    def shuffle(self, x: Any, axis: Any = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
            return
        _NUMPY.shuffle([None] * len(x), axis)
        items = list(x)
        for place, source in enumerate(self.positions(items, len(items))):
            x[place] = items[source]

    def permutation(self, x: Any, axis: Any = 0) -> Any:
        array = np.arange(x) if isinstance(x, int | np.integer) else np.asarray(x)
        items = list(np.moveaxis(array, axis, 0))
        return array.take(np.array(self.positions(items, len(items)), np.intp), axis)

    def permuted(self, x: Any, *, axis: Any = None, out: Any = None) -> Any:
        array = np.asarray(x)
        if axis is None:
            result = self.permutation(array.ravel()).reshape(array.shape)
        else:
            result = np.apply_along_axis(self.permutation, axis, array)
        if out is None:
            return result
        out[...] = result
        return out

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        if size is None and type(n) is int and type(p) is float and n >= 0 and 0 <= p <= 1:
            return self._one(_binomial(n, threshold(p)))
        return self._like(_NUMPY.binomial(n, p, size), lambda n, p: self._one(_binomial(int(n), threshold(p))), n, p)

    def hypergeometric(self, ngood: Any, nbad: Any, nsample: Any, size: Any = None) -> Any:
        example = _NUMPY.hypergeometric(ngood, nbad, nsample, size)
        return self._like(example, lambda *counts: self._one(_hypergeometric(*map(int, counts))), ngood, nbad, nsample)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Any:
        result = _NUMPY.multinomial(n, pvals, size)
        trials, chances = np.broadcast_to(n, result.shape[:-1]), np.broadcast_to(pvals, result.shape)
        for row in np.ndindex(trials.shape):
            left, rest = int(trials[row]), ONE
            for column, chance in enumerate(map(threshold, chances[row][:-1].tolist())):
                count = result[row][column] = self._one(_binomial(left, min(chance / rest, ONE))) if left else 0
                left, rest = left - count, rest - chance
            result[row][-1] = left  # As in numpy, the last outcome has whatever chance the others leave.
        return result

    def multivariate_hypergeometric(
        self, colors: Any, nsample: Any, size: Any = None, method: Any = "marginals"
    ) -> Any:
        result = _NUMPY.multivariate_hypergeometric(colors, nsample, size, method)
        for row in np.ndindex(result.shape[:-1]):
            left, rest = int(nsample), int(sum(colors))
            for column, good in enumerate(map(int, colors)):
                rest -= good
                count = result[row][column] = self._one(_hypergeometric(good, rest, left))
                left -= count
        return result

    def _count(self, name: str, distribution: Callable[..., Any], size: Any, *parameters: Any) -> Any:
        self._script.notes[approximation(name)] = None
        example = getattr(_NUMPY, distribution.__name__)(*parameters, size)
        if type(example) is int:
            return self._one(_counts(distribution, *map(float, parameters)))
        return self._like(example, lambda *own: self._one(_counts(distribution, *own)), *parameters)

    def poisson(self, lam: Any = 1.0, size: Any = None) -> Any:
        return self._count("Poisson", distributions.poisson, size, lam)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        return self._count("negative binomial", distributions.negative_binomial, size, n, p)

    def geometric(self, p: Any, size: Any = None) -> Any:
        return self._count("geometric", distributions.negative_binomial, size, 1, p) + 1

    def _continuous(self, example: Any, form: Callable[..., tuple[Distribution, Any, Any]], *arguments: Any) -> Any:
        """`form` turns the arguments for one element into a distribution, a scale and a shift."""
        array = object() if isinstance(example, np.ndarray) else None

        def draw(*own: float) -> Any:
            distribution, scale, shift = form(*own)
            if not scale:
                return float(shift)
            value = self._script.continuous(distribution, array)
            return value * float(scale) + shift if type(value) is float else value * scale + shift

        if array is None:
            return draw(*map(float, arguments))
        values = self._like(example.astype(object), draw, *arguments)
        return values.astype(example.dtype) if all(type(value) is float for value in values.flat) else values

    def random(self, size: Any = None, dtype: Any = np.float64, out: Any = None) -> Any:
        if size is None and out is None:
            return self._script.continuous(UNIFORM)
        if out is not None:
            refuse("random(out=) fills an array with continuous numbers. Compare the result of random(size) instead")
        return self._continuous(_NUMPY.random(size, dtype), _uniform, 0, 1)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        if size is not None and _is_for_integer_box():
            return self.integers(low, high, size) + 0.5
        return self._continuous(_NUMPY.uniform(low, high, size), _uniform, low, high)

    def normal(self, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
        return self._continuous(_NUMPY.normal(loc, scale, size), lambda loc, scale: (NORMAL, scale, loc), loc, scale)

    def standard_normal(self, size: Any = None, dtype: Any = np.float64) -> Any:  # type: ignore[override]
        return self.normal(size=size)

    def gamma(self, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
        example = _NUMPY.gamma(shape, scale, size)
        return self._continuous(example, lambda shape, scale: (distributions.gamma(shape), scale, 0), shape, scale)

    def exponential(self, scale: Any = 1.0, size: Any = None) -> Any:
        return self.gamma(1, scale, size)

    def standard_exponential(self, size: Any = None, dtype: Any = np.float64, method: Any = "zig") -> Any:  # type: ignore[override]
        return self.gamma(1, size=size)

    def standard_gamma(self, shape: Any, size: Any = None, dtype: Any = np.float64) -> Any:  # type: ignore[override]
        return self.gamma(shape, size=size)

    def beta(self, a: Any, b: Any, size: Any = None) -> Any:
        return self._continuous(_NUMPY.beta(a, b, size), lambda *own: (distributions.beta(*own), 1, 0), a, b)

    def lognormal(self, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
        def form(mean: float, sigma: float) -> tuple[Distribution, float, float]:
            return (distributions.lognormal(mean, sigma), 1, 0) if sigma else (UNIFORM, 0, math.exp(mean))

        return self._continuous(_NUMPY.lognormal(mean, sigma, size), form, mean, sigma)

    def triangular(self, left: Any, mode: Any, right: Any, size: Any = None) -> Any:
        example = _NUMPY.triangular(left, mode, right, size)
        return self._continuous(example, lambda *own: (distributions.triangular(*own), 1, 0), left, mode, right)

    def spawn(self, n_children: int) -> Any:
        return [self] * n_children  # Its draws are independent as they are.

    @property
    def bit_generator(self) -> NoReturn:
        refuse("the bits behind the generator cannot be enumerated. Draw with its methods, such as integers or choice")

    def __reduce__(self) -> NoReturn:
        refuse("a copy of the generator would repeat its draws, which cannot be enumerated. Draw from it directly")

    def __repr__(self) -> str:
        return "EnumeratedGenerator()"

    __str__ = __repr__


def _uniform(low: float, high: float) -> tuple[Distribution, Rational, float]:
    return UNIFORM, threshold(high) - threshold(low), low


def _unsupported(name: str) -> Callable[..., Any]:
    def method(self: EnumeratedGenerator, *arguments: Any, **options: Any) -> Any:
        real = type(_NUMPY)(np.random.PCG64(0))
        return self._script.unsupported(name, lambda: getattr(real, name)(*arguments, **options))

    return method


for _name in dir(np.random.Generator):
    if not _name.startswith("_") and _name not in vars(EnumeratedGenerator):
        setattr(EnumeratedGenerator, _name, _unsupported(_name))
