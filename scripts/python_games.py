"""GAME as `gym:ID`, `spiel:NAME` or `file.py:Name`. Nothing but this last form makes the command run a file."""

import json
import re
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ssg_env
from ssg_env.errors import InputError, unknown
from ssg_env.game import Game

_IN_FILE = re.compile(r"(.+\.py)(?::(\w*))?")
_MODULE = "__ssg_game__"  # No other process can import this, so what it defines travels by value.


def is_python(name: str) -> bool:
    return bool(_IN_FILE.fullmatch(name)) or (name.startswith(("gym:", "spiel:")) and not Path(name).exists())


def file_of(name: str) -> str:
    return match[1] if (match := _IN_FILE.fullmatch(name)) else name


def python_game(name: str, constants: Mapping[str, str], **options: Any) -> Game:
    """The constants are arguments of the environment, the class or the function. The options are `from_env`'s."""
    from ssg_env.python_games import make_environment

    arguments = {key: as_value(text) for key, text in constants.items()}
    if name.startswith("gym:"):
        return ssg_env.from_env(make_environment(name.removeprefix("gym:"), **arguments), **options)
    if name.startswith("spiel:"):
        if constants:
            raise InputError(f"{name}: OpenSpiel's parameters go in its name, as in spiel:pig(winscore=20)")
        return ssg_env.from_openspiel(name.removeprefix("spiel:"), **options)
    return _as_game(name, _made(name, arguments), options)


def as_value(text: str) -> Any:
    """JSON if it can be, and otherwise text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text


def _made(name: str, arguments: dict[str, Any]) -> Any:
    from ssg_env.simulators.errors import explain_failure

    path, wanted = file_of(name), name.removeprefix(file_of(name)).removeprefix(":")
    if not wanted:
        raise InputError(f"{path}: name the rules or the environment in it, as in {path}:MyGame")
    try:
        code = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = path
    sys.path.insert(0, str(Path(path).resolve().parent))  # As for a script, its neighbours can be imported.
    try:
        exec(compile(code, path, "exec"), vars(module))
        if wanted not in vars(module):
            raise InputError(unknown("name", wanted, (key for key in vars(module) if not key.startswith("_"))))
        found = vars(module)[wanted]
        if arguments and not callable(found):
            raise InputError(f"{wanted} is no class or function, so it takes no constants")
        return found(**arguments) if callable(found) else found
    except Exception as error:
        explain_failure(error, f"in loading {name}")
    finally:
        del sys.modules[_MODULE]


def _as_game(name: str, found: Any, options: dict[str, Any]) -> Game:
    if isinstance(found, Game):
        if options:
            raise InputError(f"{name} is a finished game, so --{next(iter(options))} cannot change it")
        return found
    if isinstance(found, ssg_env.Rules):
        return ssg_env.from_rules(found, **options)
    if hasattr(found, "new_initial_state"):
        return ssg_env.from_openspiel(found, **options)
    if not hasattr(found, "reset"):
        raise InputError(f"{name}: expected rules, an environment or a game, or what makes one, not {found!r:.100}")
    return ssg_env.from_env(found, **options)
