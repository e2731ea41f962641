"""States and observations as plain values: what reads well, can be stored, and is the same in every process."""

import dataclasses
import enum
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.serialization import digest, serialize

Plain = Any  # An int, a bool, a float, a text, None, or a tuple of such.

_AS_THEY_ARE = frozenset({int, str, type(None)})
_WHOLE = frozenset({bool, np.bool_, np.int64})
_LARGEST_ARRAY = 1024  # A larger one, such as a picture, is given by a digest.


def plain(value: Any) -> Plain:
    """Values that are equal give the same result, so True and 1.0 become 1. Sets are sorted."""
    if type(value) in _AS_THEY_ARE:
        return value
    if type(value) in _WHOLE:
        return int(value)
    if isinstance(value, (tuple, list)):
        return tuple([item if type(item) in _AS_THEY_ARE else plain(item) for item in value])
    if isinstance(value, (set, frozenset)):
        return tuple(sorted(map(plain, value), key=_order))
    if isinstance(value, (float, numbers.Real)):
        return _number(value)
    if isinstance(value, str):
        return str.__str__(value[:])
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, np.ndarray):
        return plain(value.tolist()) if value.size <= _LARGEST_ARRAY else digest(serialize(value))
    if isinstance(value, Mapping):
        return tuple(sorted(map(plain, value.items()), key=_order))
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, numbers.Number | range | type):
        return getattr(value, "__name__", None) or str(value)
    if object_types.kind_of(value) is object_types.Instance:
        return (type(value).__name__, *map(plain, named_parts(value).values()))
    raise InputError(f"a state cannot hold a {type(value).__name__}; use numbers, text, tuples, frozensets and enums")


def brief(value: Any) -> str:
    """A value on a part of a line, for a message."""
    words = " ".join((str if isinstance(value, np.number) else repr)(value).split())
    return words if len(words) <= 120 else f"{words[:117]}..."


def _number(value: Any) -> Plain:
    if value != value or value in (np.inf, -np.inf):
        return str(float(value))
    if value == int(value):
        return int(value)
    return float(value) if float(value) == value else str(value)


def _order(value: Plain) -> tuple[Any, ...]:
    if isinstance(value, tuple):
        return 3, tuple(map(_order, value))
    return (0,) if value is None else (2, value) if isinstance(value, str) else (1, value)


def named_parts(value: Any) -> dict[str, Any]:
    """The fields of a named tuple, a dataclass or a similar object. Anything else has none."""
    if isinstance(value, tuple):
        return dict(zip(getattr(value, "_fields", ()), value, strict=False))
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return (
        dict(sorted(object_types.fields(value).items())) if object_types.kind_of(value) is object_types.Instance else {}
    )
