"""Stand-ins for the generators that a game's code brings along: global ones, its own, and those that it makes.

A stand-in holds no state. It leads to whatever the `Source` that is active in the calling thread says, and without one
to the real generator. So other threads, and code that runs later, get real numbers.
"""

import abc
import enum
import pickle
import random
import sys
import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import refuse, users_line
from ssg_env.simulators.rng.draws import Draws
from ssg_env.simulators.rng.generator import EnumeratedGenerator
from ssg_env.simulators.rng.global_rng import entropy_allowed, position
from ssg_env.simulators.rng.other_generators import EnumeratedRandom, EnumeratedRandomState

SEEDED = (
    "A generator gets the same seed in every episode or step, so its draws count as the fixed numbers that they are."
)

_DEFAULT_RNG = np.random.default_rng


class Api(enum.Enum):
    GENERATOR = np.random.Generator
    RANDOM_STATE = np.random.RandomState
    PYTHON = random.Random

    def new(self, seed: Any) -> Any:
        with entropy_allowed():  # A RandomState reads some even if it has a seed.
            return _DEFAULT_RNG(seed) if self is Api.GENERATOR else self.value(seed)


_APIS = {api.value: api for api in Api} | {random.SystemRandom: Api.PYTHON}


def api_of(generator: Any) -> Api | None:
    """None for anything but the usual generators. A subclass may draw in its own way."""
    return generator.api if type(generator) is StandIn else _APIS.get(type(generator))


class _Active(threading.local):
    source: "Source | None" = None


active = _Active()


class StandIn:
    """Passes for a generator. Those with one `key` are one generator, which matters only if the code seeds it."""

    __slots__ = ("api", "key", "real")
    foreign_draws = 0  # Through stand-ins to real generators, by any thread.

    def __init__(self, api: Api, key: Hashable, real: Any = None) -> None:
        self.api, self.key, self.real = api, key, real

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self.api.value

    def __getattr__(self, name: str) -> Any:
        if callable(getattr(self.api.value, name)):
            return BoundDraw(self, name)
        return getattr(self.target(), name)

    def target(self) -> Any:
        if active.source:
            return active.source.behind(self)
        StandIn.foreign_draws += 1
        return self.api.new(None) if self.real is None else self.real

    def __reduce_ex__(self, _: object) -> Any:
        if active.source:
            _refuse_copy()
        return self.target().__reduce_ex__(4)


class BoundDraw:
    """A method of a stand-in."""

    __slots__ = ("__name__", "__self__")

    def __init__(self, generator: StandIn, name: str) -> None:
        self.__self__, self.__name__ = generator, name

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        if self.__name__ == "seed" and active.source:
            return active.source.seed(self.__self__, *arguments[:1], *options.values())
        return getattr(self.__self__.target(), self.__name__)(*arguments, **options)

    def __deepcopy__(self, _: object) -> "BoundDraw":
        return self


def _refuse_copy() -> NoReturn:
    refuse("a copy of a generator would repeat its draws, which cannot be enumerated. Draw from it directly")


PYTHON_GLOBAL = StandIn(Api.PYTHON, "global", random.random.__self__)  # type: ignore[attr-defined]
NUMPY_GLOBAL = StandIn(Api.RANDOM_STATE, "global", np.random.random.__self__)  # type: ignore[attr-defined]


class Source(abc.ABC):
    """Where stand-ins lead. One that the code has seeded leads to a real generator with that seed.

    Attributes:
        given: The generator that a game is given.
        seeded: By API and key, the real generators of those stand-ins.
        seeds_are_temporary: Seeds hold only until `forget_seeds`, as those of a reset that fixes the start.
        has_drawn: An unseeded stand-in has been made or used.
    """

    given: np.random.Generator

    def __init__(self) -> None:
        self.seeded: dict[tuple[Api, Hashable], Any] = {}
        self.seeds_are_temporary = self.has_drawn = False

    @abc.abstractmethod
    def unseeded(self, api: Api) -> Any: ...

    def behind(self, stand_in: StandIn) -> Any:
        if self.seeded and (real := self.seeded.get((stand_in.api, stand_in.key))) is not None:
            return real
        self.has_drawn = True
        return self.unseeded(stand_in.api)

    def seed(self, stand_in: StandIn, seed: Any = None) -> None:
        self.seeded.pop((stand_in.api, stand_in.key), None)
        if not _is_entropy(seed):
            self.seeded[stand_in.api, stand_in.key] = stand_in.api.new(seed)

    @entropy_allowed()
    def make(self, api: Api, seed: Any, real: Callable[[], Any]) -> Any:
        """What a constructor gives. `real` calls the true one."""
        if type(seed) is StandIn or isinstance(seed, api.value):
            return seed
        if not _is_entropy(seed) and not self.seeds_are_temporary:
            return real()
        stand_in = StandIn(api, (users_line(), len(self.seeded) * self.seeds_are_temporary))
        self.seeded.pop((api, stand_in.key), None)
        if _is_entropy(seed):
            self.has_drawn = True
        else:
            self.seeded[api, stand_in.key] = real()
        return stand_in

    def forget_seeds(self) -> None:
        self.seeded, self.seeds_are_temporary = {}, False

    def save(self) -> tuple[Any, ...]:
        """The seeded generators as plain values."""
        return tuple(sorted(((api.name, key, position(real)) for (api, key), real in self.seeded.items()), key=repr))

    def load(self, saved: tuple[Any, ...]) -> None:
        self.seeded = {(Api[api], key): generator_at(Api[api], real) for api, key, real in saved}


@entropy_allowed()
def generator_at(api: Api, saved: bytes) -> Any:
    """A generator at a `position`. Unpickling one would read the system's entropy."""
    state = pickle.loads(saved)
    if api is Api.PYTHON:
        (generator := api.new(0)).setstate(state)
        return generator
    generator = api.value(getattr(np.random, state["bit_generator"])(0))
    generator.set_state(state) if api is Api.RANDOM_STATE else setattr(generator.bit_generator, "state", state)
    return generator


def _is_entropy(seed: Any) -> bool:
    """Whether a seed is none, or the time of day."""
    if isinstance(seed, int | float) and abs(seed) < sys.float_info.max:
        return any(abs(seed / unit - time.time()) < 60 for unit in (1, 1e3, 1e6, 1e9))
    return seed is None or hasattr(seed, "microsecond")


class EnumeratedSource(Source):
    def __init__(self, script: Draws) -> None:
        super().__init__()
        self.given: EnumeratedGenerator = EnumeratedGenerator(script)
        self._generators = {
            Api.GENERATOR: self.given,
            Api.RANDOM_STATE: EnumeratedRandomState(self.given, script),
            Api.PYTHON: EnumeratedRandom(self.given, script),
        }

    def unseeded(self, api: Api) -> Any:
        return self._generators[api]


class RealSource(Source):
    """Real generators that nobody else uses."""

    def __init__(self, stream: int = 0) -> None:
        super().__init__()
        self.given = _DEFAULT_RNG(stream)
        self.restart(stream)

    def restart(self, stream: int) -> None:
        self.given.bit_generator.state = np.random.PCG64(stream).state
        self._stream, self._generators, self.has_drawn = stream, {Api.GENERATOR: self.given}, False
        self.forget_seeds()

    def unseeded(self, api: Api) -> Any:
        if api not in self._generators:
            self._generators[api] = api.new((2 * self._stream + 12345 + (api is Api.PYTHON)) % 2**32)
        return self._generators[api]
