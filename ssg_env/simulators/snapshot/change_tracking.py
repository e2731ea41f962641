"""Noticing that objects have changed, in far less time than it takes to copy them."""

import collections
import itertools
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.object_types import ABSENT, Array, Dict, Instance, Kind, List, Set, Split

_LARGE_ARRAY = 1 << 16  # bytes
_MUTATORS = (
    *("__setitem__", "__delitem__", "__iadd__", "__imul__", "__ior__", "append", "extend", "insert", "remove"),
    *("pop", "popitem", "clear", "sort", "reverse", "update", "setdefault"),
)


class Names(Kind):
    """Some entries of a namespace, given as (its module's globals, class or object, their names)."""

    @staticmethod
    def split(value: Any) -> Split:
        held = namespace(value[0])
        return None, [held.get(name, ABSENT) for name in value[1]]

    @staticmethod
    def fill(value: Any, shell: Any, parts: Sequence[Any]) -> None:
        owner, names = value
        for name, old, new in zip(names, parts, Names.split(value)[1], strict=True):
            if old is not new:
                base = dict if isinstance(owner, dict) else type if isinstance(owner, type) else object
                put, drop = ("__setitem__", "__delitem__") if base is dict else ("__setattr__", "__delattr__")
                getattr(base, drop)(owner, name) if old is ABSENT else getattr(base, put)(owner, name, old)


def namespace(owner: Any) -> Any:
    return owner if isinstance(owner, dict) else vars(owner) if isinstance(owner, type) else object_types.fields(owner)


class Entry(NamedTuple):
    """An object, and what it held when the watch began."""

    value: Any
    kind: type[Kind]
    shell: Hashable
    parts: tuple[Any, ...]

    @classmethod
    def of(cls, value: Any, kind: type[Kind]) -> "Entry":
        shell, parts = kind.split(value)
        return cls(value, kind, shell, tuple(parts))

    def has_changed(self) -> bool:
        if self.kind is Set:
            return self.value != set(self.parts)
        shell, parts = self.kind.split(self.value)
        return shell != self.shell or len(parts) != len(self.parts) or not all(map(_same, parts, self.parts))

    def undo(self) -> None:
        self.kind.fill(self.value, self.shell, self.parts)


def _same(one: Any, other: Any) -> bool:
    return one is other or (type(one) is type(other) and type(one) in (int, float, str) and one == other)


def noticing(base: type, touched: set[int]) -> type:
    """A subclass of list or dict whose objects put their id into `touched` when they are changed."""

    def noting(method: Callable[..., Any]) -> Callable[..., Any]:
        def mutator(self: Any, *arguments: Any, **options: Any) -> Any:
            touched.add(id(self))
            return method(self, *arguments, **options)

        return mutator

    members: dict[str, Any] = {name: noting(getattr(base, name)) for name in _MUTATORS if hasattr(base, name)}
    members |= {"__slots__": (), "_stands_in_for": base, "__reduce_ex__": lambda self, _: (base, (base(self),))}
    return type(base.__name__, (base,), members)


class _Glance:
    """Tells at a glance that none of some objects has changed since now, by the identity of their parts."""

    def __init__(self, entries: Iterable[Entry]) -> None:
        self._views: list[Any] = []
        self._named: list[tuple[Callable[..., Any], str, Any]] = []
        self._arrays: list[Any] = []
        self._instances: list[Any] = []
        self._others: list[Entry] = []
        for entry in entries:
            self._add(entry)
        self._lengths = list(map(len, self._views))
        self._parts = list(itertools.chain.from_iterable(self._views))
        self._classes = list(map(type, self._instances))
        self._bytes = list(map(np.ndarray.tobytes, self._arrays))
        self.size = len(self._parts) + len(self._named) + sum(map(len, self._bytes)) // 256 + 40 * len(self._others)

    def _add(self, entry: Entry) -> None:
        value, kind = entry.value, entry.kind
        if kind is Instance and object_types.fields(value) is getattr(value, "__dict__", None):
            self._instances.append(value)
            value = value.__dict__
        if kind is Names and (isinstance(value[0], type) or namespace(value[0]) is namespace(value[0])):
            get = namespace(value[0]).get
            self._named += [(get, name, get(name, ABSENT)) for name in value[1]]
        elif isinstance(value, dict):
            self._views += [value.keys(), value.values()]
        elif isinstance(value, list | set | collections.deque):
            self._views.append(value)
        elif kind is Array and not entry.parts:
            self._arrays.append(value)
        else:
            self._others.append(entry)

    def sees_change(self) -> bool:
        for get, name, part in self._named:
            if get(name, ABSENT) is not part:
                return True
        if self._views and not (
            list(map(len, self._views)) == self._lengths
            and all(map(operator.is_, itertools.chain.from_iterable(self._views), self._parts))
            and list(map(type, self._instances)) == self._classes
        ):
            return True
        if self._arrays and list(map(np.ndarray.tobytes, self._arrays)) != self._bytes:
            return True
        return bool(self._others) and any(map(Entry.has_changed, self._others))


class ChangeTracker:
    """Tells which of some objects differ from how they were.

    Those that have never changed get a glance. Containers that report to `touched` need not even that, and nor do
    large arrays if they are locked.
    """

    def __init__(self, entries: Sequence[Entry], touched: set[int] | None = None, lock: bool = False) -> None:
        self.entries = entries
        self._touched = touched
        self._reporting: dict[int, int] = {}
        self._locked: list[int] = []
        self._quiet: list[int] = []
        self._restless: list[int] = []
        for number, (value, kind, _, parts) in enumerate(entries):
            if kind in (List, Dict) and touched is not None and hasattr(value, "_stands_in_for"):
                self._reporting[id(value)] = number
            elif kind is Array and lock and object_types.owner_of(value).nbytes > _LARGE_ARRAY and not parts:
                value.flags.writeable = False
                self._locked.append(number)
            else:
                self._quiet.append(number)
        self._glance = _Glance(entries[number] for number in self._quiet)
        self._reporting_glance = _Glance(entries[number] for number in self._reporting.values())
        self.size = self._glance.size

    def unlock(self) -> bool:
        """Let the large arrays be written to, and compare them from now on. Tells whether there were any."""
        locked, self._locked = self._locked, []
        for number in sorted(locked, key=lambda number: self.entries[number].value.base is not None):
            self.entries[number].value.flags.writeable = True
        self._restless += locked
        return bool(locked)

    def changed(self) -> list[int]:
        """The numbers of the entries that have changed."""
        entries, touched = self.entries, self._touched
        if self._glance.sees_change():
            self._restless += [number for number in self._quiet if entries[number].has_changed()]
            self._quiet = sorted(set(self._quiet).difference(self._restless))
            self._glance = _Glance(entries[number] for number in self._quiet)
        if not self._restless and not touched:
            return []
        reported = [self._reporting[identity] for identity in touched or () if identity in self._reporting]
        found = sorted(number for number in self._restless + reported if entries[number].has_changed())
        if touched:
            touched.intersection_update(id(entries[number].value) for number in found)
        return found

    def unreported(self) -> set[int]:
        """The entries that have changed though `changed` leaves them out."""
        changed = set(self.changed())
        if self._reporting_glance.sees_change():
            suspects: Iterable[int] = range(len(self.entries))
        else:
            suspects = (*self._locked, *self._quiet, *self._restless)
        return {number for number in suspects if self.entries[number].has_changed()} - changed
