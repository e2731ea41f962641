"""A working copy of an environment, which can be put back into any state that it has been in.

Attributes that seemed *steady* in trial runs are left where they are, and the objects in them, the *tables*, are
watched. A snapshot holds the other attributes, and whatever steady attribute or table differs from how it began. So a
wrong guess about what is steady costs time, and never changes the game.
"""

import math
import operator
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any, Protocol

from ssg_env.errors import InputError
from ssg_env.simulators.rng.stand_ins import Api, Source, StandIn
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.attribute_guards import (
    CARRIED,
    UNNAMED,
    Missing,
    Opaque,
    PinnedGenerator,
    can_be_tally,
)
from ssg_env.simulators.snapshot.change_tracking import ChangeTracker, Entry, noticing
from ssg_env.simulators.snapshot.env_copy import GENERATOR_NAMES, EnvSnapshot, Slot, landmarks, numbered, uncopyable
from ssg_env.simulators.snapshot.object_types import ABSENT, Uncopyable, fields, kind_of, set_fields
from ssg_env.simulators.snapshot.plain_tables import SCALARS
from ssg_env.simulators.snapshot.serialization import BARE, Deserializer, Frozen, Link, Serializer, Treatment

Place = tuple[int, Any]  # A slot, or a table's number (from 0) with its shell.
Snapshot = tuple[tuple[Place, ...], tuple[Frozen, ...]]
Changes = list[tuple[Place, Any]]

_SEEDED = (-1, "the generators that have been seeded")
_MANY_TABLES = 64  # From so many on, lists and dicts report their changes and are not compared.


class CodeUses(Protocol):
    """What an environment's code does with names."""

    stores: set[str]
    tallies: set[str]
    reads: set[str]
    libraries: set[str]
    caches: list[Any]
    variables: dict[int, tuple[Any, set[str]]]

    def is_read(self, name: str) -> bool: ...


class RestorableEnv:
    """Layers that are built from `blueprint`. Two with the same arguments understand each other's snapshots.

    Attributes:
        layers: From the outermost.
        has_seeded: The position of a seeded generator has been part of a state.
        has_sets: A set has been. Its order is not kept.
        surprises: The steady slots in which something has changed after all.
    """

    def __init__(
        self,
        blueprint: EnvSnapshot,
        source: Source,
        reach: CodeUses,
        shared: Mapping[int, Frozen],
        steady: Collection[Slot],
        treatment: Treatment,
    ) -> None:
        self.has_seeded = self.has_sets = False
        self.source, self._generator, self._reach, self._treatment = source, source.given, reach, treatment
        self.surprises: set[Slot] = set()
        can_report = "heapq" not in reach.libraries and not _uses_heaps(reach)
        if not self._build(blueprint, shared, steady, None, _MANY_TABLES if can_report else math.inf):
            self._build(blueprint, shared, steady, set(), math.inf)
        self._ignored = frozenset(name for name in reach.stores | reach.tallies if not reach.is_read(name))
        self._tallies = self._ignored & reach.tallies
        self._ignored |= set(treatment.dropped)
        self._caches = reach.caches if "cache_clear" in reach.reads else []
        self._stale: list[int] | None = []  # The tables that have changed, if that is known.
        self._has_slots = any(fields(layer) is not getattr(layer, "__dict__", None) for layer in self.layers)
        # For each layer also, by the names of all its attributes in order: the places of those that are no constants.
        self._changing: list[tuple[int, Any, dict[str, Any], dict[tuple[str, ...], list[Place]]]] = [
            (number, layer, self._constants[number], {}) for number, layer in numbered(self.layers)
        ]

    def _build(
        self,
        blueprint: EnvSnapshot,
        shared: Mapping[int, Frozen],
        steady: Collection[Slot],
        touched: set[int] | None,
        limit: float,
    ) -> bool:
        """Gives up once it has found `limit` tables."""
        containers: Any = None if touched is None else {base: noticing(base, touched) for base in (list, dict)}
        self.layers = blueprint.build(self._generator, containers)
        self._known = {**shared, **landmarks(self.layers)}
        self._constants: list[dict[str, Any]] = [{} for _ in self.layers]
        self._owners: list[Slot] = []
        entries: list[Entry] = []
        for number, layer in numbered(self.layers):
            for name, value in sorted(fields(layer).items()):
                found = self._tables_in(value, limit) if (number, name) in steady else None
                if found is not None or not self._reach.is_read(name) or name in self._treatment.dropped:
                    self._constants[number][name] = value
                for entry in found or ():
                    self._known[id(entry.value)] = Link, len(entries)
                    self._owners.append((number, name))
                    entries.append(entry)
                if len(entries) >= limit:
                    return False
        self._tables = ChangeTracker(entries, touched, lock=True)
        self._links = [*(entry.value for entry in entries), *self.layers]
        self._firsts: dict[Place, Frozen] = {}
        return True

    def _tables_in(self, value: Any, limit: float) -> list[Entry] | None:
        """The new mutable objects in a value, in a fixed order. None if one cannot be put back in place."""
        found, seen, stack = list[Entry](), set(), [value]
        while stack and len(found) < limit:
            value = stack.pop()
            if type(value) in SCALARS or (type(value) is tuple and SCALARS.issuperset(map(type, value))):
                continue
            kind = kind_of(value)
            if (
                kind in (object_types.Atom, object_types.Chance)
                or type(value) is Opaque
                or id(value) in self._known
                or id(value) in seen
            ):
                continue
            if kind is object_types.Reduced:
                return None
            seen.add(id(value))
            entry = Entry.of(value, kind)
            found += [entry] if kind.is_mutable else []
            stack += self._in_order(kind, entry.parts)
            stack += [object_types.owner_of(value)] if kind is object_types.Array else []
        return found

    def _in_order(self, kind: type[object_types.Kind], parts: Any) -> tuple[Any, ...]:
        return tuple(
            Serializer(self._known).in_order(parts) if kind in (object_types.Set, object_types.FrozenSet) else parts
        )

    def arm(self, carried: Mapping[Slot, Collection[str]], members: Mapping[int, dict[str, Any]]) -> tuple[type, ...]:
        """Take away the attributes that must not be read, and give each layer a subclass that refuses if they are.

        `members` adds to the subclass of some layers. Returns the subclasses.
        """
        for number, layer in numbered(self.layers):
            cls: Any = type(layer)
            constants = self._constants[number]
            wires: dict[str, Any] = {
                name: Missing(name, None if name in self._tallies or name in self._treatment.dropped else UNNAMED)
                for name in self._ignored
            }
            wires |= {
                name: Missing(name, CARRIED, parts)
                for (at, name), parts in carried.items()
                if at == number and name not in self._ignored
            }
            usual = [name for name in GENERATOR_NAMES if constants.get(name) in (None, self._generator)]
            wires |= {name: PinnedGenerator(name, self.source) for name in usual}
            wires = {name: wire for name, wire in wires.items() if not hasattr(getattr(cls, name, None), "__get__")}
            wires |= members.get(number, {})
            for name in wires:
                constants.pop(name, None)
                getattr(layer, "__dict__", {}).pop(name, None)
            names = {"__slots__": (), "__module__": cls.__module__, "__qualname__": cls.__qualname__}
            subclass = type(cls)(cls.__name__, (cls,), {**names, "_stands_in_for": cls})
            for name, wire in wires.items():
                setattr(subclass, name, wire)
            object.__setattr__(layer, "__class__", subclass)
        self._ignored -= {name for layer in self.layers for name in object_types.slots(layer.__class__)}
        for *_, known in self._changing:
            known.clear()
        return tuple(map(type, self.layers))

    def forget_seeds(self) -> None:
        """Let all later draws be random, after a reset whose seed only fixes the start."""
        self.source.forget_seeds()
        for layer in self.layers:
            for name in GENERATOR_NAMES:
                if type(held := fields(layer).get(name)) is StandIn and held.api is Api.GENERATOR:
                    setattr(layer, name, held)

    def changes(self) -> Changes:
        """Where the layers may differ from the blueprint's steady part, and what is there now."""
        found: Changes = []
        ignored = self._ignored
        for number, layer, constants, known in self._changing:
            held = fields(layer) if self._has_slots else layer.__dict__
            further = known.get(order := tuple(held))
            if further is not None and all(map(operator.is_, held.values(), constants.values())):  # The usual case.
                for place in further:
                    found.append((place, held[place[1]]))
                continue
            if order[: len(constants)] == tuple(constants):
                known[order] = [(number, name) for name in sorted(order[len(constants) :]) if name not in ignored]
            get = constants.get
            names = [name for name, value in held.items() if get(name, ABSENT) is not value and name not in ignored]
            if not constants.keys() <= held.keys():
                names += constants.keys() - held.keys() - ignored
            for name in sorted(names):
                place, value = (number, name), held.get(name, _Deleted)
                if name not in constants:
                    found.append((place, value))
                elif self._differs(place, value, constants[name]):
                    found.append((place, value))
                    self.surprises.add(place)
        if self.source.seeded:
            self.has_seeded = True
            found.append((_SEEDED, self.source.save()))
        self._stale = self._tables.changed()
        for number in self._stale:
            table, kind, first_shell, first_parts = self._tables.entries[number]
            shell, parts = kind.split(table)
            parts = self._in_order(kind, parts)
            if kind is object_types.Instance and self._treatment.dropped:
                shell, parts = self._treatment.of_instance(shell, parts)
                first_shell, first_parts = self._treatment.of_instance(first_shell, first_parts)
            if shell != first_shell or self._differs((number, None), parts, self._in_order(kind, first_parts)):
                found.append(((number, shell), parts))
                self.surprises.add(self._owners[number])
        return found

    def _differs(self, place: Place, value: Any, first: Any) -> bool:
        if place not in self._firsts:
            self._firsts[place] = self.serialize(first)
        return self.serialize(value) != self._firsts[place]

    def describe(self, values: list[Any]) -> Hashable:
        """The state in the midst of a step, together with some local variables."""
        usual, surprises = self._treatment, set(self.surprises)
        self._treatment = usual._replace(describes_draws=True, uncopyable={})
        try:
            changes = self.changes()
            frozen = Serializer(self._known, self._treatment).freeze_all([*(value for _, value in changes), *values])
            return tuple(place for place, _ in changes), tuple(frozen)
        finally:
            self._treatment, self.surprises, self._stale = usual, surprises, None

    def capture_without(self, names: Collection[str]) -> tuple[Snapshot, Snapshot]:
        """A snapshot, and one without some attributes. Only those may hold continuous draws."""
        usual = self._treatment
        try:
            self._treatment = usual._replace(settles_draws=True)
            whole = self.capture(changes := self.changes())
            self._treatment = usual._replace(dropped={*usual.dropped, *names}, removed={*usual.removed, *names})
            kept = []
            for (number, detail), value in changes:
                if (detail if number < 0 else self._owners[number][1]) in names:
                    continue
                if number >= 0 and (entry := self._tables.entries[number]).kind is object_types.Instance:
                    detail, value = now = self._treatment.of_instance(detail, value)
                    if self.serialize(now) == self.serialize(self._treatment.of_instance(entry.shell, entry.parts)):
                        continue
                kept.append(((number, detail), value))
            return whole, self.capture(kept)
        finally:
            self._treatment = usual

    def capture(self, changes: Changes, without: frozenset[str] = frozenset()) -> Snapshot:
        """One `without` some attributes of inner objects can only be compared."""
        places, values = zip(*changes) if changes else ((), ())  # noqa: B905, since a keyword takes long
        if BARE.issuperset(map(type, values)) and not self._stale and not self._tallies:  # The usual case.
            return places, values
        treatment = (
            self._treatment._replace(removed=without.union(self._treatment.removed)) if without else self._treatment
        )
        serializer = Serializer(self._known, treatment)
        frozen = self._guarded(lambda: serializer.freeze_all(values))
        self.has_seeded |= serializer.has_met_seeded
        self.has_sets |= serializer.has_met_set or any(
            number >= 0 and self._tables.entries[number].kind is object_types.Set for number, _ in places
        )
        for name in self._tallies:
            for layer in self.layers:
                value = fields(layer).get(name, ABSENT)
                if type(value) is not Opaque and (serializer.has_met(value) or not can_be_tally(value)):
                    raise InputError(
                        f"`{name}` is only added to, but shares its contents with the state. Give it a copy"
                    )
        return places, tuple(frozen)

    def _guarded(self, freezing: Callable[[], Any]) -> Any:
        try:
            return freezing()
        except (Uncopyable, RecursionError) as error:
            raise uncopyable(error, "the environment") from None

    def serialize(self, value: Any) -> Frozen:
        return self._guarded(lambda: Serializer(self._known, self._treatment).freeze_all([value])[0])

    def deserialize(self, frozen: Frozen) -> Any:
        return Deserializer(self._links, self._generator).deserialize(frozen)

    def restore(self, snapshot: Snapshot) -> None:
        entries = self._tables.entries
        for number in self._tables.changed() if self._stale is None else self._stale:
            entries[number].undo()
        self._stale, self.source.seeded = None, {}
        for cache in self._caches:
            cache.cache_clear()
        places, values = snapshot
        if not BARE.issuperset(map(type, values)):
            values = tuple(map(Deserializer(self._links, self._generator).deserialize, values))
        held = []
        for layer, constants in zip(self.layers, self._constants):  # noqa: B905, since a keyword takes long
            own = {} if self._has_slots else layer.__dict__
            own.clear()
            own.update(constants)
            held.append(own)
        for (number, detail), value in zip(places, values):  # noqa: B905
            if number >= 0:
                entries[number].kind.fill(entries[number].value, detail, value)
            elif detail == _SEEDED[1]:
                self.source.load(value)
            elif value is _Deleted:
                del held[number][detail]
            else:
                held[number][detail] = value
        if self._has_slots:
            for layer, attributes in zip(self.layers, held, strict=True):
                set_fields(layer, attributes)

    def contents(self, snapshot: Snapshot) -> dict[str, Any]:
        """The values of a snapshot, by the names of their attributes."""
        deserialize = Deserializer(self._links, self._generator).deserialize
        names = [name if number < 0 else f"{self._owners[number][1]} (part {number})" for number, name in snapshot[0]]
        return dict(zip(names, map(deserialize, snapshot[1]), strict=True))

    def unread(self) -> dict[Slot, Any]:
        """The plain values that were assigned since `restore` and are no state, such as what only rendering reads."""
        layers = [(number, fields(layer)) for number, layer in numbered(self.layers)]
        found = {(number, name): held[name] for number, held in layers for name in self._ignored & held.keys()}
        return {
            slot: value for slot, value in found.items() if kind_of(value) is object_types.Atom or type(value) is tuple
        }

    def unlock(self) -> bool:
        """Let the code write to large steady arrays, which was forbidden so far. Tells whether there were any."""
        return self._tables.unlock()

    def verify(self) -> None:
        """Test that no table has changed without reporting it, as compiled code could bring about."""
        missed = self._tables.unreported()
        if missed:
            name = self._owners[min(missed)][1]
            raise InputError(
                f"compiled code has changed `{name}`, which was taken for a constant. Let reset make it anew"
            )


class _Deleted:
    """In a snapshot, a steady attribute that is gone."""


def _uses_heaps(reach: CodeUses) -> bool:
    return any(name.startswith("heap") for _, names in reach.variables.values() for name in names)
