"""Stand-ins for numpy's `RandomState` and Python's `Random`, on top of the one for numpy's `Generator`."""

import itertools
import random
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_env.simulators.exact import threshold
from ssg_env.simulators.rng.draws import Draws, even
from ssg_env.simulators.rng.generator import EnumeratedGenerator, likeness, options_of

# The real ones check the arguments. The values that they draw are not used.
_LEGACY, _PYTHON = np.random.RandomState(0), random.Random(0)
_AS_IN_GENERATOR = frozenset(
    "beta binomial exponential gamma geometric hypergeometric lognormal multinomial negative_binomial normal "  # noqa: SIM905
    "permutation poisson shuffle standard_exponential standard_gamma standard_normal triangular".split()
)


class EnumeratedRandomState:
    def __init__(self, generator: EnumeratedGenerator, script: Draws) -> None:
        self._generator, self._script = generator, script

    def __getattr__(self, name: str) -> Any:
        if name in _AS_IN_GENERATOR:
            return getattr(self._generator, name)
        real = getattr(_LEGACY, name)
        _LEGACY.seed(0)
        return lambda *arguments, **options: self._script.unsupported(name, lambda: real(*arguments, **options))

    def random_sample(self, size: Any = None) -> Any:
        return self._generator.random(size)

    def rand(self, *shape: int) -> Any:
        return self._generator.random(shape or None)

    def randn(self, *shape: int) -> Any:
        return self._generator.standard_normal(shape or None)

    def uniform(self, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
        return self._generator.uniform(np.minimum(low, high), np.maximum(low, high), size)

    def randint(self, low: Any, high: Any = None, size: Any = None, dtype: Any = int) -> Any:
        if dtype is not int:
            return self._generator.integers(low, high, size, dtype)
        value = self._generator.integers(low, high, size)
        return value if isinstance(value, np.ndarray) else int(value)

    def random_integers(self, low: Any, high: Any = None, size: Any = None) -> Any:
        return self.randint(1, low + 1, size) if high is None else self.randint(low, high + 1, size)

    def choice(self, a: Any, size: Any = None, replace: Any = True, p: Any = None) -> Any:
        if np.ndim(a) > 1:
            _LEGACY.choice(a)
        return self._generator.choice(a, size, replace, p)

    random = random_sample


class EnumeratedRandom(random.Random):
    """What is inherited draws through `random` and `_randbelow`."""

    def __init__(self, generator: EnumeratedGenerator, script: Draws) -> None:
        self._generator, self._script, self._pick = generator, script, script.pick

    def __new__(cls, *_: Any) -> "EnumeratedRandom":
        return super().__new__(cls, 0)  # type: ignore[call-arg]

    def random(self) -> Any:
        return self._generator.random()

    def _randbelow(self, count: int) -> int:
        return self._pick(even(count))

    def getrandbits(self, k: int) -> int:
        return self._pick(even(1 << k))

    def _among(self, items: Sequence[Any], weights: Sequence[Any] | None = None) -> Any:
        kinds = likeness(items)
        if not weights and 0 < len(kinds) == len(set(kinds)):
            return items[self._randbelow(len(kinds))]
        places, chances = options_of(zip(kinds, weights or [1] * len(items), strict=True))
        return items[places[self._pick(chances)]]

    def choice(self, seq: Any) -> Any:
        _PYTHON.choice(seq)
        return (
            seq[self._randbelow(len(seq))] if isinstance(seq, range) else self._among([seq[n] for n in range(len(seq))])
        )

    def choices(self, population: Any, weights: Any = None, *, cum_weights: Any = None, k: int = 1) -> list[Any]:
        weights = None if weights is None else list(weights)
        _PYTHON.choices(population, weights, cum_weights=cum_weights)
        if cum_weights is not None:
            weights = [high - low for low, high in itertools.pairwise(map(threshold, [0, *cum_weights]))]
        return [self._among(population, weights and [*map(threshold, weights)]) for _ in range(k)]

    def sample(self, population: Any, k: int, *, counts: Any = None) -> list[Any]:
        counts = None if counts is None else list(counts)
        _PYTHON.sample(population, k, counts=counts)
        items = population if counts is None else [*itertools.chain(*map(itertools.repeat, population, counts))]
        return [items[place] for place in self._generator.positions(items, k)]

    def shuffle(self, x: Any) -> None:
        if isinstance(x, np.ndarray) and x.ndim > 1:  # Its rows are views, so Python's own swaps lose some.
            return super().shuffle(x)  # type: ignore[arg-type]
        return self._generator.shuffle(x)

    def uniform(self, a: float, b: float) -> Any:
        return self._generator.uniform(min(a, b), max(a, b))

    def gauss(self, mu: float = 0.0, sigma: float = 1.0) -> Any:
        return self._generator.normal(mu, abs(sigma))

    def lognormvariate(self, mu: float, sigma: float) -> Any:
        return self._generator.lognormal(mu, abs(sigma))

    def expovariate(self, lambd: float = 1.0) -> Any:
        return self._generator.exponential() / lambd

    def gammavariate(self, alpha: float, beta: float) -> Any:
        return self._generator.gamma(alpha, beta)

    def betavariate(self, alpha: float, beta: float) -> Any:
        return self._generator.beta(alpha, beta)

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: float | None = None) -> Any:
        peak = (low + high) / 2 if mode is None else mode
        return low if low == high else self._generator.triangular(min(low, high), peak, max(low, high))

    def binomialvariate(self, n: int = 1, p: float = 0.5) -> Any:
        return self._generator.binomial(n, p)

    def getstate(self) -> Any:
        return self._script.unsupported("getstate", _PYTHON.getstate)

    normalvariate = gauss
