"""Making and growing large arrays."""

import contextlib
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_LARGE_BYTES = 2**20


def zeros(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """Like `np.zeros`, but a large array takes memory only where it is used, and gives all of it back.

    The C library does that too at first, but once large blocks have been freed it clears and keeps them.
    """
    size = np.dtype(dtype).itemsize * (math.prod(shape) if isinstance(shape, tuple) else shape)
    if size < _LARGE_BYTES or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(shape, dtype)
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError from None
    with contextlib.suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype).reshape(shape)


def resized(array: Array, length: int, fill: float = 0) -> Array:
    """A longer copy. With the default `fill`, the new part takes no memory until it is used."""
    longer = zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    if fill:
        longer[len(array) :] = fill
    return longer


def spans(first: Array, end: Array) -> Array:
    """All of `first[0]:end[0]`, `first[1]:end[1]` and so on, in one array."""
    counts = end - first
    return np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)


def numbers(flags: Array) -> Array:
    """The positions of the set flags, as kernels take states."""
    return np.flatnonzero(flags).astype(np.int32)


def compact(values: Array) -> Array:
    """Whole numbers for a file: in 32 bits if they fit."""
    short = values.astype(np.int32)
    return short if (short == values).all() else values
