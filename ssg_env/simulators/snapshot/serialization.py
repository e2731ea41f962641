"""Objects as hashable values that are equal if the objects hold the same and share the same, and back again.

An int, a text or None is frozen as itself, and anything else as a tuple (kind, shell, frozen parts...).
"""

import enum
import hashlib
import types
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.simulators.rng.continuous import Continuous
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.generator import EnumeratedGenerator
from ssg_env.simulators.rng.global_rng import OwnGenerator, is_global
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.object_types import (
    Array,
    Atom,
    Chance,
    FrozenSet,
    Instance,
    Reduced,
    Set,
    Uncopyable,
    kind_of,
)

Frozen = Any

GIVEN = (Chance, "given")  # The generator that a game is given.
_BARE = frozenset({int, str, type(None)})
_ALIKE = {bool: bool, np.bool_: bool, float: float, np.float64: float, np.str_: str}
_OWN_GENERATOR, _GIVEN_GENERATOR = OwnGenerator(), EnumeratedGenerator(Enumerator())


class Again:
    """(Again, n) is the nth object with an identity that was frozen before."""


class Link:
    """(Link, n) is an object that exists already, and that the deserializer knows by that number."""


class View:
    """(View, layout, owner) is an array in another's memory."""


class Int64(int):
    """Numpy's integer, which makes the same state as Python's."""


class Shared:
    """An object that is not copied, because the code can also reach it in another way. Frozen as (Shared, this)."""

    def __init__(self, value: Any, label: str) -> None:
        self.value, self.label = value, label

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shared) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


class Serializer:
    """Freezes objects that may share parts.

    Args:
        known: By id, the frozen form of objects that are not to be taken apart.
        adopts: Take the generators of spaces and of inner environments for the game's, so that they are enumerated too.
    """

    def __init__(self, known: Mapping[int, Frozen], adopts: bool = False) -> None:
        self._known, self._adopts = known, adopts
        self.has_met_own = False  # A generator other than the one that the game is given.
        self._numbers: dict[int, int] = {}
        self._alive: list[Any] = []
        self._memories: set[int] = set()
        self._viewed: set[int] = set()

    def has_met(self, value: Any) -> bool:
        return id(value) in self._numbers or id(value) in self._known

    def freeze_all(self, values: Sequence[Any]) -> list[Frozen]:
        """Freeze values together, and start again if arrays turn out to share memory."""
        while True:
            viewed = len(self._viewed)
            frozen = [value if type(value) in _BARE else self._freeze(value) for value in values]
            if len(self._viewed) == viewed:
                return frozen
            self._numbers, self._memories = {}, set()

    def _freeze(self, value: Any) -> Frozen:
        cls = type(value)
        if cls is np.int64:
            return Int64(value)
        if cls is tuple:
            return (object_types.Tuple, tuple, *[part if type(part) in _BARE else self._freeze(part) for part in value])
        if cls in _ALIKE:
            return _atom(value)
        if cls is Continuous:
            value.refuse_to_keep()
        identity = id(value)
        if identity in self._known:
            return self._known[identity]
        if identity in self._numbers:
            return Again, self._numbers[identity]
        kind = kind_of(value)
        if kind is Atom:
            return _atom(value)
        if kind is Chance:
            if is_global(value):
                return Shared, Shared(value, "global generator")
            self.has_met_own |= cls is not EnumeratedGenerator
            return GIVEN if cls is EnumeratedGenerator else (Chance, "own")
        if kind is Array and (view := self._view(value)):
            return view
        try:
            shell, parts = kind.split(value)
        except Uncopyable:
            if cls.__module__.partition(".")[0] == "pygame":  # Windows, images and clocks are made again on rendering.
                return None
            raise
        if kind.is_mutable:
            self._number(value)
        if kind is Instance and has_generator(value) and (self._adopts or value._np_random is None):
            held = {**object_types.fields(value), "_np_random": _GIVEN_GENERATOR}
            shell, parts = (shell[0], tuple(sorted(held))), [held[name] for name in sorted(held)]
        if kind is Set or kind is FrozenSet:
            parts = self.in_order(parts)
        frozen = [part if type(part) in _BARE else self._freeze(part) for part in parts]
        if kind is Reduced:
            self._number(value)
        return (kind, shell, *frozen)

    def _number(self, value: Any) -> None:
        self._numbers[id(value)] = len(self._numbers)
        self._alive.append(value)

    def _view(self, array: np.ndarray) -> Frozen:
        owner = object_types.owner_of(array)
        if owner is not array and (id(owner) in self._viewed or id(owner) in self._known):
            if not owner.flags.forc or owner.dtype.hasobject:
                raise Uncopyable(np.ndarray)
            offset = array.ctypes.data - owner.ctypes.data
            return View, (array.shape, array.dtype, offset, array.strides), self._freeze(owner)
        if id(owner) in self._memories:
            self._viewed.add(id(owner))
        self._memories.add(id(owner))
        return None

    def in_order(self, members: Iterable[Any]) -> list[Any]:
        """The members of a set, in an order that is the same in every process."""
        members = list(members)
        if set(map(type, members)) in ({int}, {str}):
            return sorted(members)

        def key(member: Any) -> str:
            apart = Serializer(self._known)
            apart._numbers = dict(self._numbers)
            return text(apart.freeze_all([member])[0])

        return sorted(members, key=key)


def has_generator(value: Any) -> bool:
    """Whether this is a space or an environment of Gymnasium's."""
    cls = type(value)
    return hasattr(cls, "np_random") and (hasattr(cls, "from_jsonable") or getattr(cls, "_np_random", ...) is None)


def _atom(value: Any) -> Frozen:
    cls = _ALIKE.get(type(value), type(value))
    if cls is str:
        return str(value)
    if isinstance(value, float | np.floating) and (value != value or value == 0):
        return Atom, cls, repr(float(value)), None  # NaN differs from itself, and -0.0 does not from 0.0.
    return Atom, cls, value


def serialize(value: Any, known: Mapping[int, Frozen] = types.MappingProxyType({})) -> Frozen:
    return value if type(value) in _BARE else Serializer(known).freeze_all([value])[0]


class Deserializer:
    """Makes new objects from the frozen ones of one `Serializer`, in the same order.

    Args:
        links: The objects that links stand for.
        generator: Takes the place of the generator that the game is given.
        containers: Makes the empty container for `list` and `dict`, where they are to be replaced.
    """

    def __init__(
        self, links: Any = (), generator: Any = None, containers: Mapping[type, Callable[[], Any]] | None = None
    ) -> None:
        self._links, self._generator, self._containers = links, generator, containers
        self._made: list[Any] = []

    def deserialize(self, frozen: Frozen) -> Any:
        if type(frozen) is not tuple:
            return np.int64(frozen) if type(frozen) is Int64 else frozen
        kind, shell, *parts = frozen
        if kind is Atom:
            return parts[0] if len(parts) == 1 else shell(parts[0])
        if kind is Again:
            return self._made[shell]
        if kind is Link:
            return self._links[shell]
        if kind is Shared:
            return shell.value
        if kind is Chance:
            return self._generator if shell == "given" else _OWN_GENERATOR
        if kind is View:
            shape, dtype, offset, strides = shell
            return np.ndarray(shape, dtype, self.deserialize(parts[0]).ravel("K"), offset, strides)
        if not kind.is_mutable:
            value = kind.make(shell, [part if type(part) in _BARE else self.deserialize(part) for part in parts])
            if kind is Reduced:
                self._made.append(value)
            return value
        value = kind.make(shell, ())
        if self._containers and type(value) in self._containers:
            value = self._containers[type(value)]()
        self._made.append(value)
        kind.fill(value, shell, [part if type(part) in _BARE else self.deserialize(part) for part in parts])
        return value


def deserialize(frozen: Frozen) -> Any:
    return Deserializer().deserialize(frozen)


def text(frozen: Hashable) -> str:
    """A text for a frozen value that is the same in every process."""
    if isinstance(frozen, tuple):
        return f"({','.join(map(text, frozen))})"
    if isinstance(frozen, frozenset):
        return f"{{{','.join(sorted(map(text, frozen)))}}}"
    if isinstance(frozen, enum.Enum):
        return f"{type(frozen).__qualname__}.{frozen.name}"
    if isinstance(frozen, np.generic):
        return repr(frozen.item())
    if isinstance(frozen, bytes):
        return hashlib.sha256(frozen).hexdigest()
    if isinstance(frozen, Shared):
        return frozen.label
    if isinstance(frozen, types.FunctionType):
        return text(frozen.__code__)
    if isinstance(frozen, types.CodeType):
        return digest((frozen.co_name, frozen.co_code, frozen.co_consts, frozen.co_names, frozen.co_freevars))
    if isinstance(frozen, types.ModuleType) or callable(frozen):
        return getattr(frozen, "__name__", type(frozen).__name__)
    return "object" if type(frozen) is object else repr(frozen)


def digest(frozen: Hashable) -> str:
    return hashlib.sha256(text(frozen).encode(errors="backslashreplace")).hexdigest()[:32]
