"""Putting stand-ins in the places through which a game's code reaches generators, for as long as it runs.

Those places are the names in `random` and `numpy.random` that the code reads, and its globals, class attributes,
closures and defaults that hold a generator or one of those functions. Every replacement does what the original does,
unless a `Source` is active in the calling thread. In such a thread the code also neither prints nor sleeps.
"""

import builtins
import functools
import random
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssg_env.simulators.analysis.bytecode import uses
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.errors import refuse
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.continuous import NOISY
from ssg_env.simulators.rng.stand_ins import (
    NUMPY_GLOBAL,
    PYTHON_GLOBAL,
    Api,
    BoundDraw,
    Source,
    StandIn,
    active,
    api_of,
)
from ssg_env.simulators.snapshot.change_tracking import namespace
from ssg_env.simulators.snapshot.object_types import ABSENT
from ssg_env.simulators.snapshot.serialization import has_generator

_SEEDING = ("gymnasium.utils.seeding", "gym.utils.seeding")
_MOST_SEARCHED = 64  # Items of a list or a dict.
_SEED_BITS = 80  # The system gives 128, and people fewer.
_UNROUNDED = "A continuous draw that is made a float32 counts as not rounded."
_SYNONYMS = {"ranf": "random_sample", "sample": "random_sample"}  # In `numpy.random`.


class _Place(NamedTuple):
    owner: Any  # A dict, a list, a class, an object, a function or a cell.
    name: Any

    def get(self) -> Any:
        if type(self.owner) in (types.CellType, types.FunctionType):
            return getattr(self.owner, self.name)
        if type(self.owner) is list:
            return self.owner[self.name]
        return namespace(self.owner).get(self.name, ABSENT)

    def set(self, value: Any) -> None:
        if isinstance(self.owner, dict | list):
            self.owner.pop(self.name) if value is ABSENT else self.owner.__setitem__(self.name, value)
        else:
            base: Any = type if isinstance(self.owner, type) else object
            base.__delattr__(self.owner, self.name) if value is ABSENT else base.__setattr__(
                self.owner, self.name, value
            )


_lock = threading.Lock()
_in_use: dict[tuple[int, Any], list[Any]] = {}  # By place: how many interceptions need it, and what it held.


class Interception:
    def __init__(self, reach: ReachableCode) -> None:
        self._places = {(id(place.owner), place.name): (place, replacement) for place, replacement in _places(reach)}
        self._outer: list[Source | None] = []
        self._source: Source | None = None

    def to(self, source: Source | None) -> "Interception":
        """A context in which this thread's stand-ins lead to the source."""
        self._source = source
        return self

    def pass_draws_through_float(self, callers: list[tuple[dict[str, Any], str]]) -> bool:
        """Let `float(noise)` be the noise, in the modules that have asked for that. Tells whether any is new."""
        new = {(id(held), name): (_Place(held, name), _FLOATS.get(name, _NUMPY)) for held, name in callers}
        if new.keys() <= self._places.keys():
            return False
        if self._outer:
            _put_in_place({key: item for key, item in new.items() if key not in self._places})
        self._places |= new
        return True

    def __enter__(self) -> None:
        if not self._outer and self._places:
            _put_in_place(self._places)
        self._outer.append(active.source)
        active.source = self._source

    def __exit__(self, *_: object) -> None:
        active.source = self._outer.pop()
        if not self._outer and self._places:
            with _lock:
                for key, (place, _replacement) in self._places.items():
                    _in_use[key][0] -= 1
                    if not _in_use[key][0]:
                        place.set(_in_use.pop(key)[1])


def _put_in_place(places: dict[tuple[int, Any], tuple[_Place, Any]]) -> None:
    with _lock:
        for key, (place, replacement) in places.items():
            if key not in _in_use:
                _in_use[key] = [0, held := place.get()]
                stand_in = replacement if type(replacement) is StandIn else getattr(replacement, "__self__", None)
                if type(stand_in) is StandIn and api_of(held) is stand_in.api:
                    stand_in.real = held  # The user may have made a new one meanwhile.
                place.set(replacement)
            _in_use[key][0] += 1


def _original(place: _Place) -> Any:
    with _lock:
        return _in_use[key][1] if (key := (id(place.owner), place.name)) in _in_use else place.get()


def _places(reach: ReachableCode) -> Iterator[tuple[_Place, Any]]:
    candidates = [_Place(owner, name) for owner, names in reach.variables.values() for name in names]
    candidates += [_Place(space.owner, name) for space in reach.spaces if space.is_outside for name in space.followed]
    candidates += [_Place(cell, "cell_contents") for cell, _ in reach.captured if _is_full_cell(cell)]
    for library, module in (("random", random), ("numpy", np.random), ("time", time)):
        if library in reach.libraries:
            candidates += [
                _Place(vars(module), name) for name in vars(module) if reach.is_read(name) and name[0] != "_"
            ]
    candidates += [_Place(vars(sys.modules[name]), "np_random") for name in _SEEDING if name in sys.modules]
    if (
        "rvs" in reach.reads and "scipy.stats" in sys.modules
    ):  # Each of SciPy's distributions holds the global generator.
        named = [
            *map(vars(sys.modules["scipy.stats"]).get, reach.reads),
            *(value for value, _ in reach.outside.values()),
        ]
        candidates += [_Place(each, "_random_state") for each in named if hasattr(each, "_random_state")]
    for holder, _ in reach.outside.values():
        held = holder.keywords if type(holder) is functools.partial else holder
        if type(held) in (dict, list) and len(held) <= _MOST_SEARCHED:
            candidates += [_Place(held, key) for key in (held if type(held) is dict else range(len(held)))]
    for function in (function for function in reach.functions.values() if function.__defaults__):
        defaults = _original(place := _Place(function, "__defaults__"))
        if any(replacements := [*map(_replacement, defaults)]):
            yield place, tuple(new or old for new, old in zip(replacements, defaults, strict=True))
    for place in candidates:
        if (replacement := _replacement(_original(place))) is not None:
            yield place, replacement
    for holder, _ in reach.outside.values():
        if not {"sample", "np_random"}.isdisjoint(reach.reads) and has_generator(
            holder
        ):  # A space that all copies of an environment share.
            place = _Place(holder, "_np_random")
            if (held := _original(place)) in (None, ABSENT):  # It makes its generator on first use.
                yield place, _made.setdefault(id(holder), (StandIn(Api.GENERATOR, ("outside", len(_made))), holder))[0]
            elif stand_in := _stand_in(held):
                yield place, stand_in
    for code, function in reach.functions.items():
        for name in uses(code).variables & _BUILTINS.keys():
            if _original(place := _Place(function.__globals__, name)) is ABSENT:
                yield place, _BUILTINS[name]


def _is_full_cell(value: Any) -> bool:
    return type(value) is types.CellType and value != types.CellType()


_made: dict[Any, Any] = {}  # Replacements, so that every interception uses the same ones. They keep their keys alive.


def _stand_in(generator: Any) -> StandIn | None:
    if global_rng.is_global(generator):
        return PYTHON_GLOBAL if generator is PYTHON_GLOBAL.real else NUMPY_GLOBAL
    if type(generator) is StandIn or (api := api_of(generator)) is None:
        return None
    return _made.setdefault(id(generator), (StandIn(api, ("outside", len(_made)), generator), generator))[0]


def _replacement(value: Any) -> Any:
    if not callable(value):
        return _stand_in(value)
    if (known := _functions().get(id(value))) is not None:
        return known
    if type(value) is types.FunctionType and value.__module__ in _SEEDING and value.__name__ == "np_random":
        return _made.get(value) or _made.setdefault(value, _seeding(value))
    if isinstance(value, types.MethodType | types.BuiltinMethodType) and (owner := _stand_in(value.__self__)):
        return _made.setdefault((id(owner), value.__name__), BoundDraw(owner, value.__name__))
    return None


@functools.cache
def _functions() -> dict[int, Any]:
    """By id, the replacements for what is no method of a generator."""
    found: dict[int, Any] = {
        id(getattr(np.random, name)): BoundDraw(NUMPY_GLOBAL, _SYNONYMS.get(name, name))
        for name in (*_SYNONYMS, "seed")
    }
    found |= {id(api.value): _constructor(api.value, api) for api in Api}
    found[id(random.SystemRandom)] = _constructor(random.SystemRandom, Api.PYTHON)
    return found | {id(np.random.default_rng): _default_rng, id(time.sleep): _sleep}


def _new_generator(api: Api, real: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if not active.source:
        return real(*arguments, **options)
    seed = next(iter((*arguments, *options.values())), None)
    bits = getattr(getattr(seed, "seed_seq", seed), "entropy", None)
    if isinstance(bits, int) and bits.bit_length() > _SEED_BITS:  # It has just been seeded from the system's entropy.
        del (global_rng.entropy.uses or [])[-1:]
        seed = None
    return active.source.make(api, seed, lambda: real(*arguments, **options))


def _constructor(real: type, api: Api) -> type:
    class Constructor(type):
        def __call__(cls, *arguments: Any, **options: Any) -> Any:
            return (
                _new_generator(api, real, arguments, options)
                if cls is made
                else super().__call__(*arguments, **options)
            )

        def __instancecheck__(cls, value: Any) -> bool:
            return isinstance(value, real) if cls is made else super().__instancecheck__(value)

    made = Constructor(real.__name__, (real,), {"__module__": real.__module__})
    return made


def _default_rng(*arguments: Any, **options: Any) -> Any:
    return _new_generator(Api.GENERATOR, _DEFAULT_RNG, arguments, options)


def _seeding(real: Callable[..., Any]) -> Callable[..., Any]:
    api = api_of(real(0)[0]) or Api.GENERATOR

    def np_random(seed: Any = None) -> Any:
        if not active.source:
            return real(seed)
        if seed is None and api is Api.GENERATOR:
            active.source.has_drawn = True
            return active.source.given, 0
        return active.source.make(api, seed, lambda: real(seed)[0]), seed or 0

    return np_random


_DEFAULT_RNG, _SLEEP = np.random.default_rng, time.sleep


def _sleep(seconds: float) -> None:
    if not active.source:
        _SLEEP(seconds)


def _print(*arguments: Any, **options: Any) -> None:
    if not active.source or hasattr(options.get("file"), "getvalue"):
        builtins.print(*arguments, **options)


def _input(*arguments: Any) -> str:
    if active.source:
        refuse("the game asks for input. Let an action of the other player say that, and pass player=")
    return builtins.input(*arguments)


_BUILTINS = {"print": _print, "input": _input}


class _FloatType(type):
    """Its classes pass for a type of float, and leave continuous draws as they are."""

    real_type: type

    def __call__(cls, *arguments: Any) -> Any:
        if not arguments or type(value := arguments[0]) not in NOISY:
            return cls.real_type(*arguments)
        if cls.real_type is np.float32:
            value.terms()[0].draw.script.notes[_UNROUNDED] = None
        return value if cls.real_type is float else value * np.float64(1)

    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, cls.real_type)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.real_type

    def __hash__(cls) -> int:
        return hash(cls.real_type)


def _passing(real: type) -> type:
    bases = (float,) if real is float else ()
    return _FloatType(real.__name__, bases, {"real_type": real, "dtype": np.dtype(real)})  # For `dtype=float`.


class _Numpy(types.ModuleType):
    float32, float64 = _passing(np.float32), _passing(np.float64)

    def __getattr__(self, name: str) -> Any:
        return getattr(np, name)


_FLOATS, _NUMPY = {"float": _passing(float)}, _Numpy("numpy")
