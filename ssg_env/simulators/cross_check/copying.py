"""Copies of an environment as it was given, with every wrapper, by way of `pickle` and not of snapshots.

`copy.deepcopy` will not do: it makes an `EzPickle` anew, cuts arrays from their views, leaves closures with the
original, and fails on the file of a `Monitor`.
"""

import contextlib
import copy
import enum
import io
import logging
import pickle
import threading
import types
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ssg_env.simulators.iterators import reduced_iterator
from ssg_env.simulators.rng.global_rng import entropy_allowed, is_global, position
from ssg_env.simulators.rng.stand_ins import NUMPY_GLOBAL, PYTHON_GLOBAL, Api, BoundDraw, StandIn, api_of

Generators = Callable[[Api, int], Any]  # Gives a copy its nth generator.

_CONSTANT = (type, types.ModuleType, enum.Enum, logging.Logger, np.ufunc, property, types.CodeType)
_SHOWING = ("RecordVideo", "RenderCollection", "HumanRendering")  # Gymnasium's. They would write files or open windows.
_IMMUTABLE = 1 << 8  # A flag of compiled classes.
_LOCKS = (type(threading.Lock()), type(threading.RLock()))


class EnvBlueprint:
    """Makes copies of an object as it is now. They hold the `shared` objects themselves, and no open file.

    Attributes:
        twins: For each generator that gives the same numbers as an earlier one, that one. So it is in the copies.
        has_real_generators: Some of its generators are no stand-ins.
    """

    def __init__(self, env: Any, shared: Iterable[Any], is_spare: bool = False) -> None:
        """Nobody else has an object that `is_spare`, so the copies also share what cannot be copied."""
        file = io.BytesIO()
        pickler = _Pickler(file, shared, is_spare)
        pickler.dump(env)
        self._data, self._objects = file.getvalue(), pickler.objects
        self.twins, self.has_real_generators = pickler.twins, bool(pickler.starts)

    @entropy_allowed()  # Copying a generator reads some.
    def build(self, generators: Generators) -> Any:
        made: dict[int, Any] = {}

        def load(number: int) -> Any:
            if type(found := self._objects[number]) is not Api:
                return found
            if number not in made:
                twin = made.get(self.twins.get(number, number))
                made[number] = (
                    generators(found, number) if type(twin) in (types.NoneType, StandIn) else copy.deepcopy(twin)
                )
            return [made[number]]

        unpickler = type("Unpickler", (pickle.Unpickler,), {"persistent_load": staticmethod(load)})
        return unpickler(io.BytesIO(self._data)).load()


def blueprint_of(env: Any, shared: Iterable[Any], can_be_made: bool) -> EnvBlueprint | None:
    """None if a function makes the copies. That serves unless generators are twins, which it would make independent."""
    if not can_be_made:
        return EnvBlueprint(env, shared)
    with contextlib.suppress(Exception):
        if (blueprint := EnvBlueprint(env, shared)).twins:
            return blueprint
    return None


def with_generators(env: Any, shared: Iterable[Any], generators: Generators) -> Any:
    """An environment that has just been made, with others in place of the real generators that it has made itself."""
    with contextlib.suppress(Exception):
        if (blueprint := EnvBlueprint(env, shared, is_spare=True)).has_real_generators:
            return blueprint.build(generators)
    return env


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Iterable[Any], is_spare: bool) -> None:
        super().__init__(file, 4)
        self._is_spare = is_spare
        self._known = {id(value): value for value in shared}
        self._numbers: dict[int, int] = {}
        self.starts: dict[Any, int] = {}
        self.objects: list[Any] = []
        self.twins: dict[int, int] = {}

    def persistent_id(self, value: Any) -> int | None:
        if id(value) not in self._known:
            return None
        if id(value) not in self._numbers:
            self._numbers[id(value)] = len(self.objects)
            self.objects.append(value[0] if type(value) is _Generator else value)
        return self._numbers[id(value)]

    def _as_it_is(self, box: list[Any]) -> tuple[Any, ...]:
        self._known[id(box)] = box
        return _unboxed, (box,)

    def reducer_override(self, value: Any) -> Any:
        cls = type(value)
        if cls in (type, types.FunctionType) and value.__module__ == __name__:
            return NotImplemented
        if is_global(value):
            return _global_generator, (value is PYTHON_GLOBAL.real,)
        if api := api_of(value):
            number, start = len(self.objects), cls is not StandIn and position(value)
            if start and (first := self.starts.setdefault((api, start), number)) != number:
                self.twins[number] = first
            return self._as_it_is(_Generator([api]))
        if cls is types.FunctionType and value.__closure__ and "<locals>" in value.__qualname__:
            return self._closure(value)
        if cls in (types.MethodType, types.BuiltinMethodType, BoundDraw) and api_of(value.__self__):
            return getattr, (value.__self__, value.__name__)
        if cls is types.MethodType:
            return types.MethodType, (value.__func__, value.__self__)
        is_builtin = cls is types.BuiltinFunctionType and isinstance(
            value.__self__, types.NoneType | types.ModuleType | type
        )
        if cls in (types.FunctionType, object) or is_builtin or issubclass(cls, _CONSTANT):
            return self._as_it_is([value])
        return self._data(value, cls)

    def _closure(self, function: types.FunctionType) -> tuple[Any, ...]:
        cells = function.__closure__ or ()
        bare = types.FunctionType(
            function.__code__, function.__globals__, closure=tuple(types.CellType() for _ in cells)
        )
        self._known[id(bare)] = bare
        return _function, (bare, cells, function.__defaults__, function.__kwdefaults__), vars(function)

    def _data(self, value: Any, cls: type) -> Any:
        if cls is types.CellType:
            return (_cell, ()) if value == types.CellType() else (_cell, (), [value.cell_contents], None, None, _fill)
        if (
            cls in (np.ndarray, np.void)
            and type(owner := value.base) is np.ndarray
            and owner.flags.forc
            and not owner.dtype.hasobject
        ):
            place = value if cls is np.ndarray else np.frombuffer(value, np.uint8)
            layout = (value.shape, value.strides) if cls is np.ndarray else None
            return _view, (owner, value.dtype, place.ctypes.data - owner.ctypes.data, layout)
        if cls in _LOCKS:
            return threading.RLock, ()
        if cls is threading.Condition:
            return threading.Condition, (value._lock,)
        is_python = cls.__new__ is object.__new__ and (cls.__dictoffset__ or hasattr(cls, "__slots__"))
        if (
            is_python
            and not cls.__flags__ & _IMMUTABLE
            and "cython" not in cls.__name__
            and not cls.__module__.startswith("pandas")
        ):
            return _instance(value, cls)
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            if cls.__module__.startswith("pygame"):
                return self._as_it_is(_Local([value]))
            return reduced_iterator(value) or (self._as_it_is([value]) if self._is_spare else (_Sink, ()))
        return self._as_it_is([value]) if isinstance(recipe, str) else recipe


class _Generator(list[Api]):
    pass


class _Local(list[Any]):
    """Holds what the copies share, and another process has to do without."""

    def __reduce_ex__(self, _: object) -> tuple[Any, ...]:
        return list, ([None],)


class _Sink:
    """In place of what cannot be copied, such as an open file. Calls on it do nothing."""

    def __getattr__(self, name: str) -> "_Sink":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> "_Sink":
        return self


def _instance(value: Any, cls: type) -> tuple[Any, ...]:
    state: Any = object.__getstate__(value)
    held, slots = state if isinstance(state, tuple) else (state, None)
    held = dict(held or {})
    if cls.__module__.startswith("gymnasium.") and cls.__name__ in _SHOWING:
        cls = next(base for base in cls.__mro__ if base.__name__ == "Wrapper")
    if isinstance(held.get("render_mode"), str) and held["render_mode"] == "human":
        held["render_mode"] = None
    if "allow_early_resets" in held:
        held["allow_early_resets"] = True
    return _new, (cls,), (held, slots or {}), None, None, _set_attributes


def _new(cls: type) -> Any:
    return object.__new__(cls)


def _set_attributes(value: Any, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    if state[0]:
        value.__dict__.update(state[0])
    for name, part in state[1].items():
        object.__setattr__(value, name, part)


def _unboxed(box: list[Any]) -> Any:
    return box[0]


def _global_generator(is_python: bool) -> StandIn:
    return PYTHON_GLOBAL if is_python else NUMPY_GLOBAL


def _cell() -> types.CellType:
    return types.CellType()


def _fill(cell: types.CellType, contents: list[Any]) -> None:
    cell.cell_contents = contents[0]


def _function(bare: types.FunctionType, cells: tuple[Any, ...], defaults: Any, keywords: Any) -> types.FunctionType:
    function = types.FunctionType(bare.__code__, bare.__globals__, None, defaults, cells)
    function.__kwdefaults__ = keywords
    return function


def _view(owner: np.ndarray, dtype: np.dtype, offset: int, layout: tuple[Any, Any] | None) -> Any:
    shape, strides = layout or ((), None)
    view = np.ndarray(shape, dtype, owner.ravel("K"), offset, strides)
    return view if layout else view[()]
