"""Copies of an environment and its wrappers, which are its *layers*. The user's own objects are only ever read."""

import contextlib
import types
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.simulators.errors import Obstacle
from ssg_env.simulators.snapshot.object_types import Uncopyable, fields, original, set_fields
from ssg_env.simulators.snapshot.plain_tables import PlainTable, mutable_parts
from ssg_env.simulators.snapshot.serialization import GIVEN, Deserializer, Dropped, Frozen, Link, Serializer, Treatment

Slot = tuple[int, str]  # A layer and one of its attributes. The innermost layer is -1, the one around it -2.
Layer = tuple[type, dict[str, Any]]  # A class and attributes.

GENERATOR_NAMES = ("_np_random", "np_random")


def numbered(layers: Sequence[Any]) -> list[tuple[int, Any]]:
    """The layers with their numbers, from the innermost. They are given from the outermost."""
    return [(number, layers[number]) for number in range(-1, -len(layers) - 1, -1)]


def landmarks(layers: Sequence[Any]) -> dict[int, Frozen]:
    """What a `Serializer` must know: the layers themselves, and their generator."""
    known: dict[int, Frozen] = {id(layer): (Link, number) for number, layer in numbered(layers)}
    generators = [fields(layer).get(name) for layer in layers for name in GENERATOR_NAMES]
    return known | {id(generator): GIVEN for generator in generators if isinstance(generator, np.random.Generator)}


def uncopyable(error: BaseException, name: str, attribute: str | None = None) -> InputError:
    what = f"a {error.args[0].__name__}" if isinstance(error, Uncopyable) else "objects that are nested too deeply"
    advice = f'pass ignore=["{attribute}"] if it decides nothing' if attribute else "give that class a __reduce__"
    return Obstacle(
        f"{name} holds {what}, which cannot be copied, so a step cannot be replayed. Keep the state in Python objects "
        f"and arrays, or {advice}",
        attribute,
    )


def images(
    layers: Sequence[Any],
    is_read: Callable[[str], bool],
    shared: Mapping[int, Frozen],
    treatment: Treatment,
    earlier: Mapping[Slot, Frozen] = types.MappingProxyType({}),
) -> dict[Slot, Frozen]:
    """All that each attribute holds, for those that are read. These can be compared between copies.

    A large table is given as a `PlainTable`, if possible as the one among the `earlier` images.
    """
    known, found = {**shared, **landmarks(layers)}, {}
    for number, layer in numbered(layers):
        for name, value in fields(layer).items():
            if is_read(name) and name not in treatment.dropped:
                if type(table := earlier.get((number, name))) is PlainTable and table.is_copy_of(value):
                    found[number, name] = table
                    continue
                if (parts := mutable_parts(value)) and parts.isdisjoint(known):
                    found[number, name] = PlainTable(value)
                    continue
                try:
                    found[number, name] = Serializer(known, treatment).freeze_all([value])[0]
                except (Uncopyable, RecursionError) as error:
                    raise uncopyable(error, f"{type(layer).__name__}.{name}", name) from None
    return found


def uncopyable_parts(
    layers: Sequence[Any], shared: Mapping[int, Frozen], dropped: Collection[str]
) -> dict[int, Frozen]:
    """By id, the objects in an environment that cannot be copied, as shared ones. Iterators would change."""
    found: dict[int, Frozen] = {}
    values = [value for layer in layers for name, value in fields(layer).items() if name not in dropped]
    with contextlib.suppress(RecursionError):
        Serializer({**shared, **landmarks(layers)}, Treatment(dropped=dropped, uncopyable=found)).freeze_all(values)
    return {key: frozen for key, frozen in found.items() if not isinstance(frozen[1].value, types.GeneratorType)}


class EnvSnapshot:
    """Layers as they were at one time.

    Args:
        layers: The objects, from the outermost.
        parts: The class and the attributes to give each copy, where they differ from the layer's own.
        is_read: Tells the attributes that matter. Any other becomes None if it cannot be copied.
        shared: The objects that are not to be copied.
        treatment: What is not just copied.
        is_as_given: These are the user's own objects.
    """

    def __init__(
        self,
        layers: Sequence[Any],
        is_read: Callable[[str], bool],
        shared: Mapping[int, Frozen],
        parts: Sequence[Layer] | None,
        treatment: Treatment,
        is_as_given: bool = False,
    ) -> None:
        treatment = treatment._replace(numbers_generators=is_as_given)
        parts = parts or [(original(type(layer)), fields(layer)) for layer in layers]
        known = {**shared, **landmarks(layers)}
        self._classes = [cls for cls, _ in parts]
        self._slots: list[Slot] = []
        values = []
        for number, (_, held) in numbered(parts):
            for name, value in sorted(held.items()):
                self._slots.append((number, name))
                value = Dropped(name) if name in treatment.dropped else value
                values.append(value if is_read(name) or _is_copyable(value, known) else None)
        try:
            self._values = _frozen(values, known, treatment)
        except (Uncopyable, RecursionError) as error:
            for (number, name), value in zip(self._slots, values, strict=True):
                if not _is_copyable(value, known) and not type(value).__module__.startswith("pygame"):
                    raise uncopyable(error, f"{self._classes[number].__name__}.{name}", name) from None
            raise uncopyable(error, "the environment") from None

    def build(self, generator: Any, containers: Mapping[type, Callable[[], Any]] | None = None) -> list[Any]:
        """New layers that draw from `generator`. No code of their classes runs."""
        layers: list[Any] = [object.__new__(cls) for cls in self._classes]
        held: list[dict[str, Any]] = [{} for _ in layers]
        deserializer = Deserializer(layers, generator, containers)
        for (number, name), frozen in zip(self._slots, self._values, strict=True):
            is_table = type(frozen) is PlainTable
            held[number][name] = frozen.build(containers) if is_table else deserializer.deserialize(frozen)
        if getattr(self._classes[-1], "_np_random", ...) is None and held[-1].get("_np_random") is None:
            held[-1]["_np_random"] = generator  # Gymnasium would make one on first use.
        for layer, attributes in zip(layers, held, strict=True):
            if isinstance(attributes.get("render_mode"), str) and attributes["render_mode"] == "human":
                attributes["render_mode"] = None
            set_fields(layer, attributes)
        return layers


def _frozen(values: list[Any], known: Mapping[int, Frozen], treatment: Treatment) -> list[Frozen]:
    """Large tables are kept apart, unless one shares a part with anything else."""
    tables = {at: parts for at, value in enumerate(values) if (parts := mutable_parts(value))}
    serializer, parts = Serializer(known, treatment), set[int]().union(*tables.values())
    frozen = serializer.freeze_all([None if at in tables else value for at, value in enumerate(values)])
    if serializer.has_met_any(parts) or len(parts) < sum(map(len, tables.values())):
        return Serializer(known, treatment).freeze_all(values)
    return [PlainTable(values[at]) if at in tables else each for at, each in enumerate(frozen)]


def _is_copyable(value: Any, known: Mapping[int, Frozen]) -> bool:
    if mutable_parts(value):
        return True
    try:
        (serializer := Serializer(known, Treatment(describes_draws=True))).freeze_all([value])
    except (Uncopyable, RecursionError):
        return False
    return not serializer.has_met_display
