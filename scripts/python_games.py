"""GAME as `gym:ID`, `spiel:NAME` or `file.py:Name`. Nothing but this last form makes the command run a file."""

import contextlib
import json
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import ssg_env
from ssg_env.errors import InputError
from ssg_env.game import Game

from .python_files import named_in_file

ENV_OPTIONS = ("actions", "turn", "reward_for", "ignore", "full_information")

_IN_FILE = re.compile(r"(.+\.py)(?::(\w*))?")


def is_python(name: str) -> bool:
    return bool(_IN_FILE.fullmatch(name)) or (name.startswith(("gym:", "spiel:")) and not Path(name).exists())


def file_of(name: str) -> str:
    return match[1] if (match := _IN_FILE.fullmatch(name)) else name


def python_game(name: str, constants: Mapping[str, str], **options: Any) -> Game:
    """The constants are arguments of the environment, the class or the function. The options are the flags."""
    from ssg_env.python_games import make_environment

    arguments = {key: as_value(text) for key, text in constants.items()}
    if name.startswith("gym:"):
        return _as_game(name, make_environment(name.removeprefix("gym:"), **arguments), options)
    if name.startswith("spiel:"):
        if constants:
            raise InputError(f"{name}: OpenSpiel's parameters go in its name, as in spiel:pig(winscore=20)")
        return ssg_env.from_openspiel(name.removeprefix("spiel:"), **_without_env_options(name, options))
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
    found = named_in_file(path, wanted)
    if arguments and not callable(found):
        raise InputError(f"{wanted} is no class or function, so it takes no constants")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            return found(**arguments) if callable(found) else found
    except Exception as error:
        explain_failure(error, f"in loading {name}")


def _as_game(name: str, found: Any, options: dict[str, Any]) -> Game:
    if isinstance(found, Game):
        if options:
            raise InputError(f"{name} is a finished game, so --{next(iter(options))} cannot change it")
        return found
    if isinstance(found, ssg_env.Rules | ssg_env.SimultaneousRules):
        return ssg_env.from_rules(found, **_without_env_options(name, options))
    if hasattr(found, "new_initial_state"):
        return ssg_env.from_openspiel(found, **_without_env_options(name, options))
    if not hasattr(found, "reset"):
        raise InputError(f"{name}: expected rules, an environment or a game, or what makes one, not {found!r:.100}")
    if "actions" in options:
        options["actions"] = as_value(options["actions"])
    if ("turn" in options) != ("reward_for" in options):
        raise InputError("--turn and --reward-for go together")
    if "turn" in options:
        attribute, equals, value = options.pop("turn").partition("=")
        if not equals:
            raise InputError("--turn takes an attribute and the value that it has when max moves, such as player=1")
        options["player"] = _to_move(attribute.strip(), as_value(value.strip()))
    ignore = [part.strip() for text in options.pop("ignore", ()) for part in text.split(",")]
    return ssg_env.from_env(found, ignore=ignore, **options)


def _to_move(attribute: str, value: Any) -> Any:
    """Made from text, so that the attribute is seen to be read by its name."""
    if not all(part.isidentifier() for part in attribute.split(".")):
        raise InputError(f"--turn takes the name of an attribute, not {attribute!r}")
    source = f"lambda env: 'max' if getattr(env, 'unwrapped', env).{attribute} == value else 'min'"
    return eval(compile(source, "--turn", "eval"), {"value": value})


def _without_env_options(name: str, options: dict[str, Any]) -> dict[str, Any]:
    for option in options.keys() & ENV_OPTIONS:
        raise InputError(f"{name}: --{option.replace('_', '-')} is for an environment")
    return options
