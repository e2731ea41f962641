"""Where compiled kernels are kept, and how one is known to be up to date."""

import contextlib
import functools
import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ssg_env.runtime.import_names import place_of

_COMPILER = ("ssg_env.runtime.jit", "ssg_env.runtime.numba_internals")
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)


@functools.cache
def cache_folder() -> Path | None:
    """The first usable folder that belongs to this user. Cache files hold code, so nobody else's will do."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    for folder in _candidates(user):
        if not folder or folder.startswith("~"):
            continue
        with contextlib.suppress(OSError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
            if os.stat(folder).st_uid == user and os.access(folder, os.W_OK):
                return Path(folder)
    return None


def _candidates(user: int) -> Iterator[str | None]:
    yield os.environ.get("SSG_CACHE_DIR")
    yield f"{os.environ.get('XDG_CACHE_HOME') or os.path.expanduser('~/.cache')}/ssg-env"
    with contextlib.suppress(OSError):  # On a full disk there is no folder for temporary files.
        yield f"{tempfile.gettempdir()}/ssg-env-{user}"


@functools.cache
def fingerprint(module: str, file: str) -> str:
    """Hash a module and all of ours that it imports: numba would miss a change to a kernel in another file."""
    package, root = module.partition(".")[0], Path(file).absolute().parents[module.count(".")]
    digests: dict[str, str] = {}
    waiting = [module, *_COMPILER]
    while waiting:
        name = waiting.pop()
        if name.partition(".")[0] in ("ssg_env", package) and name not in digests:
            digests[name], imported = _read(root, name)
            waiting += imported
    return hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest()[:16]


@functools.cache
def _read(root: Path, module: str) -> tuple[str, list[str]]:
    """The hash of a module's source, and the modules that it imports. Both are empty if there is no such module."""
    place = _place(root, module)
    path = place / "__init__.py" if place.is_dir() else place.with_suffix(".py")
    if not path.exists():
        return "", []
    source = path.read_text(encoding="utf-8")
    imported = []
    for origin, names, whole in _IMPORT.findall(source):
        imported.append(origin or whole)
        if origin and _place(root, origin).is_dir():
            imported += [f"{origin}.{name}" for name in re.findall(r"\w+", names)]
    return hashlib.sha256(source.encode()).hexdigest(), imported


def _place(root: Path, module: str) -> Path:
    return place_of(module) if module.partition(".")[0] == "ssg_env" else root.joinpath(*module.split("."))
