"""What a game's code reads besides its state. It must not change, since a replay cannot put it back."""

import types
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import Any

from ssg_env.simulators.analysis.reachable_code import ReachableCode, is_framework
from ssg_env.simulators.errors import Obstacle
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.generator import EnumeratedGenerator
from ssg_env.simulators.rng.stand_ins import StandIn
from ssg_env.simulators.snapshot.change_tracking import ChangeTracker, Entry, Names, namespace
from ssg_env.simulators.snapshot.object_types import Chance, Instance, Uncopyable, kind_of
from ssg_env.simulators.snapshot.serialization import Frozen, Shared, digest, has_generator, serialize

_CHANGING = (
    "`{}` has changed, and the game's code reads it, but it is no part of the state. Keep all that changes in the "
    'state of Rules or in the attributes of an environment. If it decides nothing, give from_env ignore=["{}"]'
)


class GlobalState:
    """Watches the globals, class attributes, closures and defaults that were reached, and all that they hold.

    Attributes:
        shared: By id, the frozen form of these objects. A copy of the game uses the same ones as the game itself.
        generators: The real generators among them. The user may draw from those, but the game must not.
        is_opaque: One of them does not show what it holds.
    """

    def __init__(self, reach: ReachableCode, stand_ins: tuple[type, ...] = (), ignored: Collection[str] = ()) -> None:
        self._reach, self._stand_ins, self._ignored = reach, stand_ins, ignored
        self.generators: list[Any] = []
        self.shared: dict[int, Frozen] = {}
        self.is_opaque = False
        self._labels: list[str] = []
        self._probes: list[tuple[Callable[[Any], Hashable], Any, Hashable, str]] = []
        spaces = [(space.owner, reach.watched(space), space.label) for space in reach.spaces if space.is_outside]
        self._spaces = spaces + [(owner, sorted(names), "") for owner, names in reach.variables.values()]
        assigned = sorted(filter(reach.is_read, reach.stores))
        entries = list(self._names(self._spaces + [(cls, assigned, cls.__name__) for cls in stand_ins]))
        by_name = {id(space.owner) for space in reach.spaces}
        for identity, (value, label) in reach.outside.items():
            self.shared[identity] = Shared, Shared(value, f"outside {len(self.shared)}")
            if not set(ignored).isdisjoint(label.split(".")):
                continue
            if has_generator(value):
                entries += self._names([(value, sorted(vars(value).keys() - {"_np_random"}), label)])
            elif not kind_of(value).is_mutable:
                self._add_probe(value, label)
            elif identity not in by_name:
                try:
                    entries.append(Entry.of(value, kind_of(value)))
                    self._labels.append(label)
                except Uncopyable:
                    self.is_opaque = True
        # A copy gets a stand-in for a generator, wherever else the real one is.
        self.shared = {key: item for key, item in self.shared.items() if kind_of(item[1].value) is not Chance}
        self._watch = ChangeTracker(entries)
        self.size = self._watch.size + 100 * len(self._probes)

    def _names(self, spaces: list[tuple[Any, list[str], str]]) -> Iterator[Entry]:
        for owner, names, label in spaces:
            held = namespace(owner)
            names = [name for name in names if name in self._reach.stores or not _is_code(held.get(name))]
            if names := [name for name in names if name not in self._ignored]:
                self._labels.append(label)
                yield Entry.of((owner, names), Names)

    def _add_probe(self, value: Any, label: str) -> None:
        probe: Callable[[Any], Hashable] = serialize
        if kind_of(value) is Chance:
            if isinstance(value, global_rng.GENERATORS) and type(value) not in (EnumeratedGenerator, StandIn):
                self.generators.append(value)
            return
        if isinstance(value, types.GeneratorType):
            probe = _progress
        try:
            if probe(value) != probe(value):
                raise Uncopyable(type(value))
            self._probes.append((probe, value, probe(value), label))
        except (Uncopyable, RecursionError):
            if type(value).__module__ == "itertools":
                raise _changing(label) from None
            self.is_opaque = True

    def renewed(self) -> "GlobalState":
        """A watch that starts from how things are now."""
        return GlobalState(self._reach, self._stand_ins, self._ignored)

    def has_changed(self) -> bool:
        if self._watch.changed():
            return True
        return bool(self._probes) and any(probe(value) != first for probe, value, first, _ in self._probes)

    def complaint(self) -> Obstacle:
        """What to say once something has changed."""
        labels = [self._label(number) for number in self._watch.changed()]
        return _changing([*labels, *(label for probe, value, first, label in self._probes if probe(value) != first)][0])

    def _label(self, number: int) -> str:
        entry, label = self._watch.entries[number], self._labels[number]
        if entry.kind is not Names:
            return label
        pairs = zip(entry.value[1], entry.parts, Names.split(entry.value)[1], strict=True)
        name = next(name for name, old, new in pairs if old is not new)
        return f"{label}.{name}" if label else name

    def undo(self) -> None:
        for number in self._watch.changed():
            self._watch.entries[number].undo()

    def fingerprint(self) -> str:
        """A digest of the code that was reached, and of the constants that it reads."""
        reach = self._reach
        # An object of the user's counts by its place here, and by those of its attributes that are read.
        owners = [space.owner for space in reach.spaces if space.is_outside and kind_of(space.owner) is Instance]
        known = {id(owner): (type(owner).__name__, number) for number, owner in enumerate(owners)}
        items = [code for code, function in reach.functions.items() if not is_framework(function)]
        data: list[Hashable] = []
        for owner, names, _ in self._spaces:
            held = {} if is_framework(owner) else namespace(owner)
            names = [name for name in names if name in held and not _is_code(held[name])]
            data += [(known.get(id(owner)), name, _lenient(held[name], known)) for name in names]
        data += [(label, _lenient(value, known)) for value, label in reach.captured]
        return digest(tuple(sorted({digest(item) for item in (*items, *data)})))


def _changing(label: str) -> Obstacle:
    name = label.rpartition(".")[2]
    return Obstacle(_CHANGING.format(label, name), name)


def _lenient(value: Any, known: Any = types.MappingProxyType({})) -> Frozen:
    try:
        return serialize(value, known)
    except (Uncopyable, RecursionError):
        return type(value).__name__


def _is_code(value: Any) -> bool:
    return isinstance(value, type | types.ModuleType) or hasattr(type(value), "__get__")


def _progress(generator: Any) -> Hashable:
    frame = generator.gi_frame
    return frame and (frame.f_lasti, _lenient(dict(frame.f_locals)))
