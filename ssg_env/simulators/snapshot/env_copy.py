"""Copies of an environment and its wrappers, which are its *layers*. The user's own objects are only ever read."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.simulators.snapshot.object_types import Uncopyable, fields, original, set_fields
from ssg_env.simulators.snapshot.serialization import GIVEN, Deserializer, Frozen, Link, Serializer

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


def uncopyable(error: BaseException, name: str) -> InputError:
    what = f"a {error.args[0].__name__}" if isinstance(error, Uncopyable) else "objects that are nested too deeply"
    return InputError(
        f"{name} holds {what}, which cannot be copied, so a step cannot be replayed. Keep the state in Python objects "
        "and arrays, or give that class a __reduce__ that saves all of its state"
    )


def images(layers: Sequence[Any], is_read: Callable[[str], bool], shared: Mapping[int, Frozen]) -> dict[Slot, Frozen]:
    """All that each attribute holds, for those that are read. These can be compared between copies."""
    known, found = {**shared, **landmarks(layers)}, {}
    for number, layer in numbered(layers):
        for name, value in fields(layer).items():
            if is_read(name):
                try:
                    found[number, name] = Serializer(known, adopts=True).freeze_all([value])[0]
                except (Uncopyable, RecursionError) as error:
                    raise uncopyable(error, f"{type(layer).__name__}.{name}") from None
    return found


class EnvSnapshot:
    """Layers as they were at one time.

    Args:
        layers: The objects, from the outermost.
        parts: The class and the attributes to give each copy, where they differ from the layer's own.
        is_read: Tells the attributes that matter. Any other becomes None if it cannot be copied.
        shared: The objects that are not to be copied.
    """

    def __init__(
        self,
        layers: Sequence[Any],
        is_read: Callable[[str], bool],
        shared: Mapping[int, Frozen],
        parts: Sequence[Layer] | None = None,
    ) -> None:
        parts = parts or [(original(type(layer)), fields(layer)) for layer in layers]
        known = {**shared, **landmarks(layers)}
        self._classes = [cls for cls, _ in parts]
        self._slots: list[Slot] = []
        values = []
        for number, (cls, held) in numbered(parts):
            for name, value in sorted(held.items()):
                self._slots.append((number, name))
                values.append(_copyable(value, known, f"{cls.__name__}.{name}" if is_read(name) else None))
        self._values = Serializer(known, adopts=True).freeze_all(values)

    def build(self, generator: Any, containers: Mapping[type, Callable[[], Any]] | None = None) -> list[Any]:
        """New layers that draw from `generator`. No code of their classes runs."""
        layers: list[Any] = [object.__new__(cls) for cls in self._classes]
        held: list[dict[str, Any]] = [{} for _ in layers]
        deserializer = Deserializer(layers, generator, containers)
        for (number, name), frozen in zip(self._slots, self._values, strict=True):
            held[number][name] = deserializer.deserialize(frozen)
        if getattr(self._classes[-1], "_np_random", ...) is None and held[-1].get("_np_random") is None:
            held[-1]["_np_random"] = generator  # Gymnasium would make one on first use.
        for layer, attributes in zip(layers, held, strict=True):
            if attributes.get("render_mode") == "human":
                attributes["render_mode"] = None
            set_fields(layer, attributes)
        return layers


def _copyable(value: Any, known: Mapping[int, Frozen], needed_as: str | None) -> Any:
    try:
        Serializer(known).freeze_all([value])
    except (Uncopyable, RecursionError) as error:
        if needed_as:
            raise uncopyable(error, needed_as) from None
        return None
    return value
