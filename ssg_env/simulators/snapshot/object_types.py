"""Taking Python objects apart and putting them together, one level at a time.

An object splits into a hashable *shell*, which says how to make an empty one, and the objects that are its *parts*.
Classes are not asked how they copy or pickle, unless nothing else is possible: an `EzPickle` would come back as new.
"""

import collections
import datetime
import enum
import functools
import itertools
import logging
import numbers
import pathlib
import queue
import re
import sys
import threading
import types
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_env.simulators.errors import is_library
from ssg_env.simulators.iterators import reduced_iterator
from ssg_env.simulators.rng.global_rng import GENERATORS, OwnGenerator
from ssg_env.simulators.rng.stand_ins import BoundDraw, StandIn

Split = tuple[Any, Sequence[Any]]
ABSENT: Any = type("Absent", (), {"__repr__": lambda _: "nothing"})()

_ATOMS = (
    *(type(None), numbers.Number, str, bytes, range, np.bool_, np.datetime64, np.dtype, np.ufunc, enum.Enum, type),
    *(types.ModuleType, types.CodeType, types.EllipsisType, types.GenericAlias, types.MethodDescriptorType),
    *(re.Pattern, pathlib.PurePath, logging.Logger, datetime.date, datetime.timedelta, type(np.sum)),
    *(type(functools.cache(abs)), type(collections.namedtuple("Pair", "field").field), types.WrapperDescriptorType),  # type: ignore[attr-defined]
)
_DICTS: tuple[type, ...] = (dict, collections.OrderedDict, collections.Counter, collections.defaultdict)
_LOCKS: tuple[type, ...] = (type(threading.Lock()), type(threading.RLock()))


class Uncopyable(Exception):
    """An object does not show what it holds."""


class Kind:
    """How to treat the objects of some classes. Mutable ones are made empty and then filled, so cycles are no harm."""

    is_mutable = True

    @staticmethod
    def split(value: Any) -> Split:
        raise NotImplementedError

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        """A new object. It is given its parts only if it is not mutable."""
        raise NotImplementedError

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        """Replace all that a mutable object holds."""
        raise NotImplementedError


class Atom(Kind):
    """What never changes, or is the same for everybody: numbers, text, classes, modules, named functions."""

    is_mutable = False


class Chance(Kind):
    """A generator of random numbers. Its position is no state."""

    is_mutable = False


class Tuple(Kind):
    is_mutable = False

    @staticmethod
    def split(value: Any) -> Split:
        return type(value), value

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return tuple.__new__(shell, parts)


class FrozenSet(Tuple):
    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return frozenset(parts)


class Method(Tuple):
    @staticmethod
    def split(value: Any) -> Split:
        return None, (value.__func__, value.__self__)

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return types.MethodType(*parts)


class GeneratorMethod(Tuple):
    """It is looked up by name, so that it is the stand-in's own."""

    @staticmethod
    def split(value: Any) -> Split:
        return value.__name__, (value.__self__,)

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return getattr(parts[0], shell)


class Lock(Tuple):
    @staticmethod
    def split(value: Any) -> Split:
        return None, ()

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return threading.RLock()


class List(Kind):
    @staticmethod
    def split(value: Any) -> Split:
        return None, value

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return []

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        value.clear()
        value.extend(parts)


class Deque(List):
    @staticmethod
    def split(value: Any) -> Split:
        return value.maxlen, value

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return collections.deque(maxlen=shell)


class Queue(Kind):
    """One of the module `queue`, without its locks and its count of unfinished tasks."""

    @staticmethod
    def split(value: Any) -> Split:
        return (type(value), value.maxsize), value.queue

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return shell[0](shell[1])

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        List.fill(value.queue, None, parts)
        value.unfinished_tasks = sys.maxsize


class Set(List):
    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return set()

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        value.clear()
        value.update(parts)


class Dict(Kind):
    """Its parts are its factory of defaults, and then keys and values in turn. Their order counts."""

    @staticmethod
    def split(value: Any) -> Split:
        factory = getattr(value, "default_factory", None)
        return original(type(value)), [factory, *itertools.chain.from_iterable(value.items())]

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return shell()

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        value.clear()
        (value.update if shell is collections.OrderedDict else dict.update.__get__(value))(
            zip(parts[1::2], parts[2::2], strict=True)
        )
        if shell is collections.defaultdict:
            value.default_factory = parts[0]


class Array(Kind):
    @staticmethod
    def split(value: Any) -> Split:
        order = "F" if value.flags.fnc else "C"
        if value.dtype.kind == "O":
            return (value.dtype, value.shape, order, None), value.ravel().tolist()
        return (value.dtype, value.shape, order, value.tobytes()), ()

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return np.empty(shell[1], shell[0], shell[2])

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        dtype, shape, _, data = shell
        flat = np.fromiter(parts, object, len(parts)) if data is None else np.frombuffer(data, dtype)
        value[...] = flat.reshape(shape)


class Tensor(Kind):
    """One of torch's, such as a weight of an opponent that is built into an environment."""

    @staticmethod
    def split(value: Any) -> Split:
        if value._base is not None or value.device.type != "cpu" or value.is_sparse:
            raise Uncopyable(type(value))
        return (type(value), value.requires_grad, Array.split(value.detach().numpy())[0]), ()

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        torch = sys.modules["torch"]
        return torch.Tensor._make_subclass(shell[0], torch.from_numpy(Array.make(shell[2], ())), shell[1])

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        Array.fill(value.detach().numpy(), shell[2], ())


class Instance(Kind):
    """An object of a class that is written in Python."""

    @staticmethod
    def split(value: Any) -> Split:
        held = fields(value)
        names = sorted(held)
        return (original(type(value)), tuple(names)), [held[name] for name in names]

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return shell[0]() if shell[0] is types.SimpleNamespace else object.__new__(shell[0])

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        if type(value) is not shell[0]:
            object.__setattr__(value, "__class__", shell[0])
        set_fields(value, dict(zip(shell[1], parts, strict=True)))


class Cell(Kind):
    @staticmethod
    def split(value: Any) -> Split:
        try:
            return None, (value.cell_contents,)
        except ValueError:
            return None, ()

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        return types.CellType()

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        value.cell_contents = parts[0] if parts else None
        if not parts:
            del value.cell_contents


class Closure(Kind):
    """A lambda or an inner function. Its shell is the same function with empty cells."""

    is_mutable = False
    _bare: dict[tuple[types.CodeType, int], types.FunctionType] = {}  # noqa: RUF012

    @staticmethod
    def split(value: Any) -> Split:
        cells = value.__closure__ or ()
        key = value.__code__, id(value.__globals__)
        if key not in Closure._bare:
            empty = tuple(types.CellType() for _ in cells)
            Closure._bare[key] = types.FunctionType(value.__code__, value.__globals__, closure=empty)
        return Closure._bare[key], (value.__defaults__, value.__kwdefaults__, value.__dict__, *cells)

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        function = types.FunctionType(shell.__code__, shell.__globals__, None, parts[0], tuple(parts[3:]))
        function.__kwdefaults__, function.__dict__ = parts[1], parts[2]
        return function


class Reduced(Kind):
    """Any other object, as it would be pickled. It may change, but can only be made anew."""

    is_mutable = False

    @staticmethod
    def split(value: Any) -> Split:
        try:
            recipe = value.__reduce_ex__(4)
            if isinstance(recipe, str):
                raise TypeError(recipe)
        except Exception:
            recipe = reduced_iterator(value)
        if recipe is None:
            raise Uncopyable(type(value))
        maker, arguments, state, items, pairs = (*recipe, None, None, None)[:5]
        return None, (maker, arguments, state, tuple(items or ()), tuple(pairs or ()))

    @staticmethod
    def make(shell: Any, parts: Sequence[Any]) -> Any:
        maker, arguments, state, items, pairs = parts
        value = maker(*arguments)
        if state is not None and hasattr(value, "__setstate__"):
            value.__setstate__(state)
        elif state is not None:
            held, members = state if isinstance(state, tuple) else (state, None)
            set_fields(value, {**(held or {}), **(members or {})})
        for item in items:
            value.append(item)
        for key, item in pairs:
            value[key] = item
        return value


_KINDS: dict[type, type[Kind]] = {
    object: Atom,
    list: List,
    collections.deque: Deque,
    set: Set,
    frozenset: FrozenSet,
    np.ndarray: Array,
    types.SimpleNamespace: Instance,
    types.CellType: Cell,
    types.FunctionType: Closure,
    types.MethodType: Method,
    StandIn: Chance,
    BoundDraw: GeneratorMethod,
    **dict.fromkeys(_DICTS, Dict),
    **dict.fromkeys(_LOCKS, Lock),
    **dict.fromkeys((queue.Queue, queue.LifoQueue, queue.PriorityQueue), Queue),
}


def original(cls: type) -> type:
    """The class that one of our subclasses stands in for."""
    return cls.__dict__.get("_stands_in_for", cls)


def kind_of(value: Any) -> type[Kind]:
    kind = kind_of_class(type(value))  # type: ignore[arg-type]
    if kind is Closure and "<" not in value.__qualname__:
        return Atom
    if kind in (Method, Reduced) and callable(value) and isinstance(getattr(value, "__self__", None), GENERATORS):
        return GeneratorMethod
    if kind is Reduced and callable(value) and _is_named_builtin(value):
        return Atom
    return kind


def _is_named_builtin(value: Any) -> bool:
    owner = getattr(value, "__self__", None)
    is_function = isinstance(value, types.BuiltinFunctionType) or "cython_function" in type(value).__name__
    return (is_function and isinstance(owner, types.NoneType | types.ModuleType | type)) or hasattr(value, "py_func")


@functools.lru_cache(maxsize=4096)
def kind_of_class(cls: type) -> type[Kind]:
    if original(cls) in _KINDS:
        return _KINDS[original(cls)]
    if issubclass(cls, _ATOMS):
        return Atom
    if cls.__module__.partition(".")[0] == "torch" and cls.__name__ in ("Tensor", "Parameter", "dtype", "device"):
        return Tensor if cls.__name__.istitle() else Atom
    if issubclass(cls, (*GENERATORS, OwnGenerator)):
        return Chance
    if issubclass(cls, tuple) and (hasattr(cls, "_fields") or cls is tuple):
        return Tuple
    return Instance if _is_pure(cls) and not cls.__module__.startswith("pandas") else Reduced  # Its tables hold caches.


def _is_pure(cls: type) -> bool:
    """Whether the objects of a class hold nothing but their attributes."""
    pointers = len(slots(cls)) + (cls.__dictoffset__ > 0) + (cls.__weakrefoffset__ > 0)
    is_small = cls.__basicsize__ <= object.__basicsize__ + pointers * tuple.__itemsize__
    return is_small and not cls.__itemsize__ and all(base.__flags__ & 1 << 9 for base in cls.__mro__[:-1])


@functools.lru_cache(maxsize=4096)
def slots(cls: type) -> dict[str, Any]:
    bases = [base for base in reversed(cls.__mro__) if "__slots__" in vars(base)]
    members = [(name, member) for base in bases for name, member in vars(base).items()]
    return {name: member for name, member in members if isinstance(member, types.MemberDescriptorType)}


def fields(value: Any) -> dict[str, Any]:
    """An object's attributes. This is its own `__dict__` unless it has slots."""
    members = slots(type(value))  # type: ignore[arg-type]
    if not members:
        return value.__dict__ if type(value).__dictoffset__ else {}
    held = dict(value.__dict__) if type(value).__dictoffset__ else {}
    for name, slot in members.items():
        try:
            held[name] = slot.__get__(value)
        except AttributeError:
            continue
    return held


def set_fields(value: Any, held: dict[str, Any]) -> None:
    """Give an object just these attributes, without running any of its code."""
    if members := slots(type(value)):  # type: ignore[arg-type]
        held = dict(held)
        for name, slot in members.items():
            slot.__set__(value, held.get(name))
            if held.pop(name, ABSENT) is ABSENT:
                slot.__delete__(value)
    if type(value).__dictoffset__:
        own = value.__dict__
        own.clear()
        own.update(held)


def is_library_module(module: types.ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    file = vars(module).get("__file__")
    return is_library(file) if file else getattr(module.__spec__, "origin", None) in ("built-in", "frozen")


def owner_of(array: Any) -> np.ndarray:
    """The array whose memory this one is, or is a view of."""
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array
