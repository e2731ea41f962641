"""How kernels are compiled.

Kernels never allocate: their callers hand them every array. That lets numba drop reference counting, which would
otherwise dominate any call that passes a named tuple of arrays, and lets a cached kernel load without numba's
compiler being set up. Kernels neither check indices nor take negative ones, so callers validate whatever comes
from outside. They call each other by plain names, and every integer that one passes to another arrives as an int64.

The speed takes internals of numba. Where those fail, a kernel is compiled through numba's public interface instead.
So the decorators only mark a function: its first call compiles a copy, which calls copies made in the same `_Way`.
"""

import contextlib
import enum
import functools
import gc
import inspect
import os
import threading
import time
import types
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.kernel_cache import cache_folder, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])


class SlowKernelsWarning(RuntimeWarning):
    """Kernels are compiled without the internals of numba that make them fast."""


class _Way(enum.IntEnum):
    """Each is tried if the one before it fails."""

    TUNED = 0
    PUBLIC = 1
    UNCACHED = 2


_first_way = _Way.TUNED
_recipes: dict[Callable[..., Any], "_Recipe"] = {}
_building = threading.RLock()


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. It is not for Python to call."""
    _recipes[function] = _Recipe(function, is_inline=True)
    return function


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    _recipes[function] = _Recipe(function)
    return function


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return function
    # The sources are hashed now: by the first call, the files may no longer be what was imported.
    recipe = _Recipe(function, sources=fingerprint(function.__module__, function.__code__.co_filename))
    way, compiled = _Way.TUNED, None

    @functools.wraps(function)
    def call(*arguments: Any, **named: Any) -> Any:
        nonlocal way, compiled
        failure = None
        while True:
            try:
                if compiled is None:
                    way = max(way, _first_way)
                    compiled = recipe.compiled(way)
                result = compiled(*arguments, **named)
            except Exception as error:
                if isinstance(error, MemoryError) or (compiled is not None and not _is_from_compiler(error)):
                    raise
                failure, compiled = failure or error, None
                if way == _Way.UNCACHED:  # No way works, so the fault is the kernel's or its caller's.
                    way = _Way.TUNED
                    raise failure from None
                way = _Way(way + 1)
            else:
                if failure is not None:
                    _settle_for(way, failure)
                return result

    _recipes[call] = recipe
    return call  # type: ignore[return-value]


def _is_from_compiler(error: Exception) -> bool:
    """Whether the kernel never started. One that did has changed its arrays, and must not be run again."""
    below = error.__traceback__ and error.__traceback__.tb_next
    return below is not None and below.tb_frame.f_globals.get("__name__", "").startswith("numba.")


def _settle_for(way: _Way, failure: Exception) -> None:
    global _first_way
    if _first_way == _Way.TUNED:
        cause = f"{type(failure).__name__}: {' '.join(str(failure).split())[:300]}"
        message = f"kernels will be slower, since ssg-env cannot tune numba {numba.__version__} ({cause})"
        warnings.warn(message, SlowKernelsWarning, stacklevel=3)
    _first_way = max(_first_way, way)


class _Recipe:
    """A marked function, and its compiled copies. Only a kernel has the fingerprint of its `sources`."""

    def __init__(self, function: Any, is_inline: bool = False, sources: str | None = None) -> None:
        self.function, self.is_inline, self.sources = function, is_inline, sources
        self.copies: dict[_Way, Any] = {}

    def compiled(self, way: _Way) -> Any:
        with _building:
            if way not in self.copies:
                copy = self._copy(way)
                with self._caching(way) as cache:
                    self.copies[way] = self._dispatcher(copy, way, cache)
                _link(copy, way)  # Last, since a function may call itself.
            return self.copies[way]

    def _copy(self, way: _Way) -> Any:
        function = self.function
        cells = tuple(types.CellType(cell.cell_contents) for cell in function.__closure__ or ())
        copy = types.FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, cells)
        # numba names symbols and cache files after this, so they stay apart wherever it puts them.
        is_checked = numba.config.BOUNDSCHECK or os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
        parts = (function.__qualname__, way.name.lower(), "checked" if is_checked else None, self.sources)
        copy.__qualname__ = "_".join(filter(None, parts))
        return copy

    @contextlib.contextmanager
    def _caching(self, way: _Way) -> Iterator[bool]:
        """Point numba's cache at our folder, and tell whether to use it."""
        if self.sources is None or way == _Way.UNCACHED or (folder := cache_folder()) is None:
            yield False
            return
        setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / self.sources)
        try:
            yield True
        finally:
            numba.config.CACHE_DIR = setting

    def _dispatcher(self, copy: Any, way: _Way, cache: bool) -> Any:
        if way != _Way.TUNED:
            return numba.njit(nogil=True, error_model="numpy", cache=cache)(copy)
        from ssg_env.runtime import numba_internals

        if self.function.__module__ == __name__:
            return getattr(numba_internals, self.function.__name__)
        return numba_internals.tuned(copy, is_kernel=self.sources is not None, is_inline=self.is_inline, cache=cache)


def _link(copy: Any, way: _Way) -> None:
    names = copy.__globals__
    names |= {name: _callee(names[name], way) for name in _names_in(copy.__code__) if name in names}
    for cell in copy.__closure__ or ():
        cell.cell_contents = _callee(cell.cell_contents, way)


def _names_in(code: types.CodeType) -> list[str]:
    inner = [constant for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names_in(each))]


def _callee(value: Any, way: _Way) -> Any:
    """What compiled code finds in place of a value: for a marked function its copy, and else the value."""
    if not isinstance(value, types.FunctionType) or value not in _recipes:
        return value
    compiled = _recipes[value].compiled(way)
    return compiled if way == _Way.TUNED else _widening(_recipes[value].function, compiled)


@functools.cache
def _widening(function: Any, compiled: Any) -> Any:
    """Pass integers on as int64. numba does not let `*arguments` be named or changed, so the call is spelt out."""
    names = list(inspect.signature(function).parameters)
    arguments = ", ".join(f"_widest({name})" for name in names)
    call = eval(f"lambda {', '.join(names)}: _compiled({arguments})", {"_compiled": compiled, "_widest": _widest})
    call.__defaults__ = function.__defaults__
    return numba.njit(inline="always")(call)


def _widest(value: Any) -> Any:
    return np.int64(value) if isinstance(value, int | np.integer) else value


@overload(_widest)
def _compile_widest(value):  # type: ignore[no-untyped-def]  # numba wants the same annotations on the lambdas.
    return (lambda value: np.int64(value)) if isinstance(value, numba.types.Integer) else (lambda value: value)


# For each of these two, `numba_internals` has a single instruction under the same name.


@inline
def prefetch(array: Array, index: int) -> None:
    """Hint that `array[index]` will soon be read."""


@inline
def trailing_zeros(bits: int) -> int:
    """The position of the lowest set bit of an int64, or 64."""
    count = 0
    while count < 64 and (bits >> count) & 1 == 0:
        count += 1
    return count


class _Compiling:
    """Keeps the time spent compiling, and tells whoever asked when compiling starts."""

    def __init__(self) -> None:
        self.depth = 0
        self.since = 0.0
        self.seconds = 0.0
        self._was_collecting = False
        self.announce: Callable[[], None] = lambda: None

    def on_start(self, _: object) -> None:
        if self.depth == 0:
            self.since = time.monotonic()
            self.announce()
            self._was_collecting = gc.isenabled()
            gc.disable()  # The compiler makes millions of objects, and scanning them takes a tenth of its time.
        self.depth += 1

    def on_end(self, _: object) -> None:
        if self.depth == 1:
            self.seconds += time.monotonic() - self.since
            if self._was_collecting:
                gc.enable()
        self.depth -= 1


compiling = _Compiling()

with contextlib.suppress(Exception):  # Without numba's documented events, compiling counts as any other time does.
    from numba.core import event

    class _Listener(event.Listener):
        on_start, on_end = compiling.on_start, compiling.on_end

    event.register("numba:compile", _Listener())


def clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so that a first run has its full time."""
    return (compiling.since if compiling.depth else time.monotonic()) - compiling.seconds
