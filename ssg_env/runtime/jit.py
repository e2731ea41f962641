"""How kernels are compiled and cached.

Kernels never allocate: their callers hand them every array. That lets numba drop reference counting, which would
otherwise dominate any call that passes a named tuple of arrays, and lets a cached kernel load without numba's
compiler being set up. Kernels neither check indices nor take negative ones, so callers validate whatever comes
from outside.
"""

import functools
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

from ssg_env.runtime.numba_internals import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_OWN_IMPORT = re.compile(r"^from ((?:ssg_env|solvers|agents)\.[\w.]+) import", re.MULTILINE)


def inline(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call, and that is too large to copy into each."""
    return _compiled(function, no_cpython_wrapper=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    dispatcher = _compiled(function, nogil=True)
    folder = _cache_folder()
    if folder is not None and not numba.config.DISABLE_JIT:
        setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(folder / _fingerprint(function.__module__))
        try:
            dispatcher._cache = _QuickCache(function)
        finally:
            numba.config.CACHE_DIR = setting
    return dispatcher


def _compiled(function: Function, **options: bool) -> Any:
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS, **options)(function)
    if not numba.config.DISABLE_JIT:
        # Left alone, numba compiles a callee again for each width of integer and each literal that it is passed.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda arguments, named: template(tuple(map(_widest, arguments)), named)
    return dispatcher


def _widest(type: Any) -> Any:
    return numba.int64 if isinstance(type, numba.types.Integer) else numba.types.unliteral(type)


class _QuickCache(caching.FunctionCache):
    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # numba's own method first imports every implementation that it could ever need, SciPy's BLAS included.
        try:
            return self._load_overload(signature, target_context)
        except Exception:  # A damaged cache file fails in any way that pickle can; compiling again is the cure.
            self.flush()
            return None


@functools.cache
def _cache_folder() -> Path | None:
    """The first usable folder that belongs to this user. Cache files hold code, so nobody else's will do."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for folder in (os.environ.get("SSG_CACHE_DIR"), f"{home}/ssg-env", f"{tempfile.gettempdir()}/ssg-env-{user}"):
        if not folder or folder.startswith("~"):
            continue
        try:
            os.makedirs(folder, mode=0o700, exist_ok=True)
            if os.stat(folder).st_uid == user and os.access(folder, os.W_OK):
                return Path(folder)
        except OSError:
            continue
    return None


@functools.cache
def _fingerprint(module: str) -> str:
    """Hash a module and all of ours that it imports: numba would miss a change to a kernel in another file."""
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name not in sources and path.exists():
            sources[name] = path.read_text(encoding="utf-8")
            waiting += _OWN_IMPORT.findall(sources[name])
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]


class _Compiling(event.Listener):
    """Keeps the time spent compiling, and tells whoever asked when compiling starts."""

    def __init__(self) -> None:
        self.depth = 0
        self.since = 0.0
        self.seconds = 0.0
        self.announce: Callable[[], None] = lambda: None

    def on_start(self, _: object) -> None:
        if self.depth == 0:
            self.since = time.monotonic()
            self.announce()
        self.depth += 1

    def on_end(self, _: object) -> None:
        if self.depth == 1:
            self.seconds += time.monotonic() - self.since
        self.depth -= 1


compiling = _Compiling()
event.register("numba:compile", compiling)


def clock() -> float:
    """Seconds on a clock that stands still while kernels compile, so that a first run has its full time."""
    return (compiling.since if compiling.depth else time.monotonic()) - compiling.seconds
