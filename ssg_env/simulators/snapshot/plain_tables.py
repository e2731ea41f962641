"""Large tables of numbers and texts in lists, tuples and dicts, such as a toy-text environment's `P`.

`pickle` copies and compares those far faster than a `Serializer`, and keeps what they share within.
"""

import functools
import gc
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ssg_env.simulators.snapshot.serialization import Frozen, serialize

SCALARS = frozenset({int, float, bool, str, bytes, type(None), np.int64, np.float64, np.bool_})

_CONTAINERS = frozenset({list, tuple, dict})
_LEAST_PARTS, _MOST_DEPTH = 512, 16


def mutable_parts(value: Any) -> set[int] | None:
    """The ids of a table's lists and dicts. None if the value is small, or holds anything else."""
    found, level, size = set[int](), [value], 0
    for _ in range(_MOST_DEPTH):
        size, classes = size + len(level), set(map(type, level)) - SCALARS
        if not classes <= _CONTAINERS:
            break
        if not classes:
            return found if size >= _LEAST_PARTS else None
        mutable = {id(part): part for part in level if type(part) in (list, dict)} if classes != {tuple} else {}
        tuples = [part for part in level if type(part) is tuple] if tuple in classes else []
        level = gc.get_referents(*tuples, *(mutable[key] for key in mutable.keys() - found))
        found.update(mutable)
    return None


class PlainTable:
    """A copy of such a table. It equals another, or a frozen value, if the two hold and share the same."""

    def __init__(self, value: Any) -> None:
        self._data = pickle.dumps(value, 4)

    def build(self, containers: Mapping[type, Callable[[], Any]] | None = None) -> Any:
        """A new one. `containers` is as for a `Deserializer`."""
        value = pickle.loads(self._data)
        return _converted(value, containers, {}) if containers else value

    def is_copy_of(self, value: Any) -> bool:
        """A quick test, which may miss."""
        try:
            return type(value) in _CONTAINERS and pickle.dumps(value, 4) == self._data
        except Exception:  # It now holds something that is not plain.
            return False

    @functools.cached_property
    def frozen(self) -> Frozen:
        return serialize(self.build())

    def __eq__(self, other: object) -> bool:
        if type(other) is PlainTable:
            return self._data == other._data or self.frozen == other.frozen
        return type(other) is tuple and self.frozen == other


def _converted(value: Any, containers: Mapping[type, Callable[[], Any]], made: dict[int, Any]) -> Any:
    """The same with other classes of lists and dicts. Those methods of theirs that report changes are not used."""
    cls = type(value)
    if cls is not tuple:
        if id(value) in made:
            return made[id(value)]
        made[id(value)] = new = containers[cls]()
    parts = [
        part
        if type(part) in SCALARS or (type(part) is tuple and SCALARS.issuperset(map(type, part)))
        else _converted(part, containers, made)
        for part in (value.values() if cls is dict else value)
    ]
    if cls is tuple:
        return tuple(parts)
    dict.update(new, zip(value, parts, strict=True)) if cls is dict else list.extend(new, parts)
    return new
