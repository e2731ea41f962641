"""The two names of `agents` and `solvers`.

They are installed as `ssg_env.agents` and `ssg_env.solvers`, where no `agents.py` of a user's can hide them. In a
checkout their folders lie beside `ssg_env/`. The short names give the same modules, down to every submodule, since
saved Stable-Baselines3 models name `agents.sb3.features`.
"""

import importlib
import importlib.util
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

SUBPACKAGES = ("agents", "solvers")

_HOME = Path(__file__).parents[1]


def place_of(module: str) -> Path:
    """The folder of `ssg_env` or of a package in it, or the file of such a module without its suffix."""
    parts = module.split(".")[1:]
    is_beside = bool(parts) and parts[0] in SUBPACKAGES and not (_HOME / parts[0]).is_dir()
    return (_HOME.parent if is_beside else _HOME).joinpath(*parts)


def alias(name: str) -> None:
    """Let the module that is being imported under a short name be the one in `ssg_env`."""
    sys.modules[name] = importlib.import_module(f"ssg_env.{name}")


def install_finder() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        top, _, rest = name.partition(".")
        if top == "ssg_env" and rest in SUBPACKAGES and (place := place_of(name)).parent != _HOME:
            return importlib.util.spec_from_file_location(name, place / "__init__.py")
        is_alias = top in SUBPACKAGES and getattr(sys.modules.get(top), "__name__", None) == f"ssg_env.{top}"
        return ModuleSpec(name, self) if is_alias and rest and importlib.util.find_spec(f"ssg_env.{name}") else None

    def exec_module(self, module: ModuleType) -> None:
        alias(module.__name__)
