"""Objects as hashable values that are equal if the objects hold the same and share the same, and back again.

An int, a text or None is frozen as itself, and anything else as a tuple (kind, shell, frozen parts...).
"""

import enum
import functools
import hashlib
import sys
import types
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.simulators.rng.continuous import NOISY
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.generator import EnumeratedGenerator
from ssg_env.simulators.rng.global_rng import OwnGenerator, position
from ssg_env.simulators.rng.stand_ins import NUMPY_GLOBAL, PYTHON_GLOBAL, Api, StandIn, api_of, generator_at
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.attribute_guards import Opaque
from ssg_env.simulators.snapshot.object_types import (
    Array,
    Atom,
    Chance,
    FrozenSet,
    Instance,
    List,
    Reduced,
    Set,
    Uncopyable,
    kind_of,
)
from ssg_env.simulators.time_values import TimeValue, settled

Frozen = Any

GIVEN = (Chance, "given")  # The generator that a game is given.
BARE = frozenset({int, str, type(None)})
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


class _Display:
    """A window, an image or a clock of pygame's. All copies share it, and it is no part of the state."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return type(other) is _Display

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "None"

    def __reduce__(self) -> tuple[Any, ...]:
        return _Display, (None,)


class Dropped(str):
    """The name of an attribute, in place of its value. It comes back as `Opaque`."""


class _Own:
    """(Chance, this) is a generator of the game's own. Only one that was seeded in an episode is `saved`."""

    def __init__(self, api: Api | None, key: Hashable = None, saved: bytes | None = None) -> None:
        self.parts = api, key, saved

    def __eq__(self, other: object) -> bool:
        return type(other) is _Own and other.parts == self.parts

    def __hash__(self) -> int:
        return hash(self.parts)

    def __repr__(self) -> str:
        return "'own'" + (text(self.parts[2]) if self.parts[2] else "")


class Treatment(NamedTuple):
    """What a `Serializer` does otherwise than copy."""

    adopts: bool = False  # The generators of spaces and inner environments become the game's.
    numbers_generators: bool = False  # Each real generator gets a stand-in of its own, and not one for all.
    keeps_positions: bool = False  # Real generators have been seeded in an episode, so their positions are state.
    describes_draws: bool = False  # Continuous draws are given by their intervals. That cannot be deserialized.
    settles_draws: bool = False  # They become numbers.
    dropped: Collection[str] = ()  # Attributes that become `Opaque`.
    removed: Collection[str] = ()  # Those that are left out altogether.
    uncopyable: dict[int, Frozen] | None = None  # What cannot be copied is shared, and entered here.

    def dropping(self, names: Collection[str], is_read: Callable[[str], bool]) -> "Treatment":
        return self._replace(dropped=frozenset(names), removed=frozenset(name for name in names if not is_read(name)))

    def of_instance(self, shell: Any, parts: Sequence[Any]) -> tuple[Any, tuple[Any, ...]]:
        held = dict(zip(shell[1], parts, strict=True))
        held |= {name: Dropped(name) for name in self.dropped if name in held or _is_default(shell[0], name)}
        names = tuple(sorted(held.keys() - self.removed))
        return (shell[0], names), tuple(held[name] for name in names)


def _is_default(cls: type, name: str) -> bool:
    return hasattr(cls, name) and not hasattr(getattr(cls, name), "__get__")


class Serializer:
    """Freezes objects that may share parts.

    Args:
        known: By id, the frozen form of objects that are not to be taken apart.
        treatment: What is not just copied.
    """

    def __init__(self, known: Mapping[int, Frozen], treatment: Treatment = Treatment()) -> None:  # noqa: B008
        self._known, self._treatment = known, treatment
        self._generators: dict[int, int] = {}
        self.has_met_own = False  # A generator other than the one that the game is given.
        self.has_met_seeded = self.has_met_display = self.has_met_set = False
        self._numbers: dict[int, int] = {}
        self._alive: list[Any] = []
        self._memories: set[int] = set()
        self._viewed: set[int] = set()

    def has_met(self, value: Any) -> bool:
        return id(value) in self._numbers or id(value) in self._known

    def has_met_any(self, identities: set[int]) -> bool:
        return not identities.isdisjoint(self._numbers) or not identities.isdisjoint(self._known)

    def freeze_all(self, values: Sequence[Any]) -> list[Frozen]:
        """Freeze values together, and start again if arrays turn out to share memory."""
        while True:
            viewed = len(self._viewed)
            frozen = [value if type(value) in BARE else self._freeze(value) for value in values]
            if len(self._viewed) == viewed:
                return frozen
            self._numbers, self._memories = {}, set()

    def _freeze(self, value: Any) -> Frozen:
        cls: Any = type(value)
        if cls is np.int64:
            return Int64(value)
        if cls is tuple:
            return (object_types.Tuple, tuple, *[part if type(part) in BARE else self._freeze(part) for part in value])
        if cls in _ALIKE:
            return _atom(value)
        if cls in NOISY:
            return self._draw(value)
        if cls is TimeValue:
            return (TimeValue, id(value)) if self._treatment.describes_draws else self.freeze_all([settled(value)])[0]
        if cls is Dropped:
            return Opaque, str(value)
        if cls is Opaque:
            is_state = not self._treatment.describes_draws and not self._treatment.adopts
            return value.refuse() if is_state else (Opaque, format(value).strip("<>"))
        identity = id(value)
        if identity in self._known:
            return self._known[identity]
        if identity in self._numbers:
            return Again, self._numbers[identity]
        if cls is list or (_is_ordinary(cls) and not self._treatment.dropped):  # As below, but quicker.
            self._number(value)
            if cls is list:
                return (List, None, *[part if type(part) in BARE else self._freeze(part) for part in value])
            held, removed = value.__dict__, self._treatment.removed
            names = tuple(sorted(held.keys() - removed if removed else held))
            frozen = [part if type(part := held[name]) in BARE else self._freeze(part) for name in names]
            return (Instance, (cls, names), *frozen)
        kind = kind_of(value)
        if kind is Atom:
            return _atom(value)
        if kind is Chance:
            return GIVEN if cls is EnumeratedGenerator else self._generator(value)
        if (kind is Array or cls is np.void) and (view := self._view(value)):
            return view
        try:
            shell, parts = kind.split(value)
        except Uncopyable:
            if cls.__module__.partition(".")[0] == "pygame":
                self.has_met_display = True
                return _Display(value)
            if self._treatment.uncopyable is None:
                raise
            return self._treatment.uncopyable.setdefault(identity, (Shared, Shared(value, cls.__name__)))
        if kind.is_mutable:
            self._number(value)
        if kind is Instance and has_generator(value) and (self._treatment.adopts or value._np_random is None):
            held = {**object_types.fields(value), "_np_random": _GIVEN_GENERATOR}
            shell, parts = (shell[0], tuple(sorted(held))), [held[name] for name in sorted(held)]
        if kind is Set or kind is FrozenSet:
            parts, self.has_met_set = self.in_order(parts), True
        if kind is Instance and (self._treatment.dropped or self._treatment.removed):
            shell, parts = self._treatment.of_instance(shell, parts)
        frozen = [part if type(part) in BARE else self._freeze(part) for part in parts]
        if kind is Reduced:
            self._number(value)
        return (kind, shell, *frozen)

    def _draw(self, value: Any) -> Frozen:
        terms = value.terms()
        if self._treatment.settles_draws:
            return _atom(float(sum(term.scale * term.draw.mean() + term.shift for term in terms)))
        if not self._treatment.describes_draws:
            value.refuse_to_keep()
        self._alive.append(value)
        return tuple(
            (self._generators.setdefault(id(draw), len(self._generators)), draw.low, draw.high, term.scale, term.shift)
            + (() if draw.ranking is None else (draw.ranking.index(draw), len(draw.ranking)))
            for term in terms
            for draw in [term.draw]
        )

    def _generator(self, value: Any) -> Frozen:
        for stand_in in (PYTHON_GLOBAL, NUMPY_GLOBAL):
            if value is stand_in or value is stand_in.real:
                return Shared, Shared(stand_in, "global generator")
        self.has_met_own = True
        api = api_of(value)
        if type(value) is StandIn or api is None:
            return Chance, _Own(api, api and value.key)
        if self._treatment.keeps_positions:
            self._number(value)
            self.has_met_seeded = True
            return Chance, _Own(api, None, position(value))
        number = self._generators.setdefault(id(value), len(self._generators))
        return Chance, _Own(api, number if self._treatment.numbers_generators else None)

    def _number(self, value: Any) -> None:
        self._numbers[id(value)] = len(self._numbers)
        self._alive.append(value)

    def _view(self, array: Any) -> Frozen:
        owner = object_types.owner_of(array)
        if owner is not array and (id(owner) in self._viewed or id(owner) in self._known):
            if not owner.flags.forc or owner.dtype.hasobject:
                raise Uncopyable(np.ndarray)
            if type(array) is np.void:  # A record of a structured array.
                offset = np.frombuffer(array, np.uint8).ctypes.data - owner.ctypes.data
                return View, (None, array.dtype, offset, None), self._freeze(owner)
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
            apart = Serializer(self._known, self._treatment)
            apart._numbers = dict(self._numbers)
            return text(apart.freeze_all([member])[0])

        return sorted(members, key=key)


@functools.lru_cache(maxsize=4096)
def _is_ordinary(cls: type) -> bool:
    """Whether its objects are just their `__dict__`, and have no generator."""
    is_instance = object_types.kind_of_class(cls) is Instance and cls is not types.SimpleNamespace
    has_only_dict = cls.__dictoffset__ != 0 and not object_types.slots(cls)
    return is_instance and has_only_dict and object_types.original(cls) is cls and not hasattr(cls, "np_random")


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
    return value if type(value) in BARE else Serializer(known).freeze_all([value])[0]


def unread_fields(frozen: Iterable[Frozen], is_used: Callable[[str], bool]) -> frozenset[str]:
    """The attributes of the user's objects in frozen values that no code uses. What a library does is not known."""
    shells, waiting = set(), list(frozen)
    for value in waiting:
        if type(value) is tuple:
            waiting += value[2:]
            shells |= {value[1]} if value[0] is Instance else set()
    names: dict[bool, set[str]] = {True: set(), False: set()}
    for cls, own in shells:
        modules = (sys.modules.get(base.__module__) for base in cls.__mro__[:-1])
        names[any(map(object_types.is_library_module, modules))].update(own)
    return frozenset(name for name in names[False] - names[True] if not is_used(name))


def describe(values: list[Any], known: Mapping[int, Frozen] = types.MappingProxyType({})) -> Hashable:
    """What is equal where some local variables are."""
    return tuple(Serializer(known, Treatment(describes_draws=True, uncopyable={})).freeze_all(values))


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
            return np.int64(frozen) if type(frozen) is Int64 else frozen.value if type(frozen) is _Display else frozen
        kind, shell, *parts = frozen
        if kind is Instance and _is_ordinary(shell[0]):  # As below, but quicker.
            self._made.append(value := object.__new__(shell[0]))
            if not BARE.issuperset(map(type, parts)):
                parts = [part if type(part) in BARE else self.deserialize(part) for part in parts]
            value.__dict__.update(zip(shell[1], parts))  # noqa: B905, since a keyword takes long
            return value
        if kind is Atom:
            return parts[0] if len(parts) == 1 else shell(parts[0])
        if kind is Again:
            return self._made[shell]
        if kind is Link:
            return self._links[shell]
        if kind is Shared:
            return shell.value
        if kind is Chance:
            return self._generator if shell == "given" else self._own(*shell.parts)
        if kind is Opaque:
            return Opaque(shell)
        if kind is View:
            shape, dtype, offset, strides = shell
            view = np.ndarray(shape or (), dtype, self.deserialize(parts[0]).ravel("K"), offset, strides)
            return view[()] if shape is None else view
        if not kind.is_mutable:
            value = kind.make(shell, [part if type(part) in BARE else self.deserialize(part) for part in parts])
            if kind is Reduced:
                self._made.append(value)
            return value
        value = kind.make(shell, ())
        if self._containers and type(value) in self._containers:
            value = self._containers[type(value)]()
        self._made.append(value)
        kind.fill(value, shell, [part if type(part) in BARE else self.deserialize(part) for part in parts])
        return value

    def _own(self, api: Api | None, key: Hashable, saved: bytes | None) -> Any:
        if saved is None or api is None:
            return _OWN_GENERATOR if api is None else StandIn(api, key)
        self._made.append(generator_at(api, saved))
        return self._made[-1]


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
