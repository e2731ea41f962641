"""Kernels give the same results however numba lets them be compiled, and their cache is never stale or in the way."""

import errno
import importlib
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

import ssg_env.runtime
from ssg_env.runtime import jit, kernel_cache, numba_internals

PARTS = """
from ssg_env.runtime.jit import inline, subroutine, trailing_zeros

@inline
def difference(first, second, scale=1):
    return (first - second) * scale

@subroutine
def weighed(weights, row, bits):
    if weights is None:
        return trailing_zeros(bits) + 100
    return weights[row]
"""
KERNELS = """
from typing import NamedTuple

from ssg_env.runtime.jit import kernel, prefetch
from toy.parts import difference, weighed

class Table(NamedTuple):
    sizes: object
    weights: object = None

@kernel
def total(table):
    found = 0
    for row in range(len(table.sizes)):
        prefetch(table.sizes, row)
        found += difference(table.sizes[0], second=table.sizes[row]) + weighed(table.weights, row, table.sizes[row])
    return found

@kernel
def count_and_read(calls, values, row):
    calls[0] += 1
    return weighed(values, row, 0)
"""
SIZES = np.array([1, 4, 24], np.uint32)  # Left unsigned, their differences would wrap around.
TOTAL = (0 - 3 - 23) + (0 + 2 + 3) + 300


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports the small kernels as a new process would, always with the same cache."""
    (tmp_path / "toy").mkdir()
    (tmp_path / "toy/parts.py").write_text(PARTS)
    (tmp_path / "toy/kernels.py").write_text(KERNELS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path / "cache")

    def forget():
        for name in ("toy", "toy.parts", "toy.kernels"):
            sys.modules.pop(name, None)
        kernel_cache.fingerprint.cache_clear()
        kernel_cache._read.cache_clear()

    def start():
        forget()
        monkeypatch.setattr(jit, "_first_way", jit._Way.TUNED)
        return importlib.import_module("toy.kernels")

    yield start
    forget()


def total(toy):
    return toy.total(toy.Table(SIZES))


def is_cached(toy, expected=TOTAL):
    before = jit.compiling.seconds
    assert total(toy) == expected
    return jit.compiling.seconds == before


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def remove_an_internal(monkeypatch):
    monkeypatch.delattr("numba.core.compiler_machinery.register_pass")
    monkeypatch.delattr(ssg_env.runtime, "numba_internals")
    monkeypatch.delitem(sys.modules, numba_internals.__name__)


def test_a_change_in_another_file_is_compiled(start, tmp_path):
    assert not is_cached(start())
    assert is_cached(start())
    (tmp_path / "toy/parts.py").write_text(PARTS.replace("100", "200"))
    assert not is_cached(start(), TOTAL + 300)


def test_the_public_interface_serves_when_an_internal_is_missing(start, tmp_path, monkeypatch):
    remove_an_internal(monkeypatch)
    with pytest.warns(jit.SlowKernelsWarning, match="ImportError") as warned:
        toy = start()
        assert not is_cached(toy)
        assert toy.total(toy.Table(SIZES, np.array([0.5, 1, 2]))) == -26 + 3.5
        assert len(warned) == 1
        assert is_cached(start())
        (tmp_path / "toy/parts.py").write_text(PARTS.replace("100", "200"))
        assert not is_cached(start(), TOTAL + 300)


@pytest.mark.parametrize("broken", ["_Lower.pre_lower", "_QuickCache._load_overload", "caching.Cache.save_overload"])
def test_the_public_interface_serves_when_an_internal_fails(start, monkeypatch, broken):
    monkeypatch.setattr(f"{numba_internals.__name__}.{broken}", failing(AttributeError("it has moved")))
    with pytest.warns(jit.SlowKernelsWarning, match="it has moved"):
        assert total(start()) == TOTAL


def test_a_callers_mistake_is_not_blamed_on_numba(start):
    toy = start()
    with pytest.raises(numba.TypingError):
        toy.total(3)
    assert total(toy) == TOTAL and jit._first_way == jit._Way.TUNED


def test_a_cache_that_is_damaged_or_cannot_be_saved_stops_nothing(start, tmp_path, monkeypatch):
    toy = start()
    assert toy.total(toy.Table(SIZES, np.array([0.5, 1, 2]))) == -26 + 3.5
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    with monkeypatch.context() as full:  # The new index will name the file that still has the code for weights.
        full.setattr(caching.IndexDataCacheFile, "_save_data", failing(OSError(errno.EFBIG, "File too large")))
        assert not is_cached(start())
    assert not is_cached(start())
    assert is_cached(start())


def test_bounds_checks_raise_and_have_a_cache_of_their_own(start, monkeypatch):
    calls, values = np.zeros(1, np.int64), np.arange(10.0)[2:5]
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "0")
    try:
        numba.config.reload_config()
        assert start().count_and_read(calls, values, 3) == 5
        monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
        for toy in (start(), start()):  # The second finds the first's code in the cache.
            assert toy.count_and_read(calls, values, 2) == 4
            for row in (3, -1):
                with pytest.raises(IndexError):
                    toy.count_and_read(calls, values, row)
        assert calls[0] == 7  # No kernel that raised was run again.
    finally:
        monkeypatch.undo()
        numba.config.reload_config()
