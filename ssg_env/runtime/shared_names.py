"""Sharing the name `agents` or `solvers` with a user's folder that has no `__init__.py`.

Python prefers any installed module to such a folder, so the files in `aliases/` would hide the user's code. Where
there is one, the short name is the user's namespace package, and what that lacks comes from `ssg_env`.
"""

import importlib
import importlib.util
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from ssg_env.runtime.import_names import alias


def alias_or_share(name: str) -> None:
    """Give the module that is being imported under a short name its content."""
    folders = [Path(entry, name).absolute() for entry in sys.path if isinstance(entry, str)]
    own = [str(folder) for folder in dict.fromkeys(folders) if _holds_code(folder)]
    if not own:
        alias(name)
        return
    spec = ModuleSpec(name, None, is_package=True)
    spec.submodule_search_locations = own
    sys.modules[name] = package = importlib.util.module_from_spec(spec)
    fallback = _Fallback(package)
    vars(package)["__getattr__"] = fallback.attribute
    sys.meta_path.insert(0, fallback)


def _holds_code(folder: Path) -> bool:
    """Whether it is a namespace package with modules, and not just a folder of saved models."""
    try:
        return not (folder / "__init__.py").exists() and (any(folder.glob("*.py")) or any(folder.glob("*/*.py")))
    except OSError:
        return False


class _Fallback(MetaPathFinder, Loader):
    """Finds our names and submodules for a user's package."""

    def __init__(self, package: ModuleType) -> None:
        self._package = package

    def attribute(self, name: str) -> Any:
        if name == "__all__" or not name.startswith("_"):
            value = getattr(importlib.import_module(f"ssg_env.{self._package.__name__}"), name)
            if not isinstance(value, ModuleType):  # `from agents import base` must look for the user's first.
                return value
        raise AttributeError(f"module {self._package.__name__!r} has no attribute {name!r}")

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        top, *below = name.split(".")
        if not below or sys.modules.get(top) is not self._package:
            return None
        is_own = PathFinder.find_spec(below[0], self._package.__path__) is not None
        return None if is_own or not importlib.util.find_spec(f"ssg_env.{name}") else ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        alias(module.__name__)
