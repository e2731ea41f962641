"""POLICY as a file, a run folder or the name of a heuristic. Only `file.py:name` and `sb3:file` run any code."""

import importlib
import json
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click
import numpy as np

from ssg_env import Game, Policy, Strategy, agents
from ssg_env.agents.registry import HEURISTICS, heuristic_policy
from ssg_env.errors import InputError, unknown
from ssg_env.game import seat_of
from ssg_env.policies.shield import Shield, shielded_side
from ssg_env.policy_forms.conversion import as_policy
from ssg_env.runtime.limits import Budget

from .python_files import named_in_file

_IN_FILE = re.compile(r"(.+\.py)(?::([\w.]*))?")
_SB3 = "sb3:"
# By the module of the saved policy. The on-policy algorithms share their policies, and so act alike.
_ALGORITHMS = {
    "stable_baselines3.dqn": "stable_baselines3.DQN",
    "sb3_contrib.qrdqn": "sb3_contrib.QRDQN",
    "sb3_contrib.common.maskable": "sb3_contrib.MaskablePPO",
    "sb3_contrib.common.recurrent": "sb3_contrib.RecurrentPPO",
    "sb3_contrib.ars": "sb3_contrib.ARS",
}

read_as = click.option(
    "--read-as", metavar="values|logits|probabilities", help="What POLICY's numbers for the actions are."
)
use_masking = click.option("--use-masking", is_flag=True, default=None, help="Take the best action within the mask.")


def is_stored(name: str) -> bool:
    """A file or a run goes before a word of the same name."""
    return Path(name).is_file() or (Path(name) / "run.json").exists()


def file_of_policy(name: str) -> str:
    return match[1] if (match := _IN_FILE.fullmatch(name)) else name.removeprefix(_SB3)


def shield_of(path: str | None, game: Game, player: str | None) -> tuple[Shield | None, str | None]:
    """The shield in a file, if one is named, and the side to play, which is then the shield's."""
    shield = None if path is None else Shield.load(path, game)
    return shield, player if shield is None else shielded_side(shield, player)


def named_policy(
    name: str,
    game: Game,
    player: str | None,
    seed: int,
    budget: Budget,
    others: Iterable[str] = (),
    **reading: Any,
) -> Policy:
    """`others` are further words that the command takes, for a message. `reading` is for `as_policy`."""
    return as_policy(seat_of(game, player), _named(name, game, player, seed, budget, others), **reading)


def _named(name: str, game: Game, player: str | None, seed: int, budget: Budget, others: Iterable[str]) -> Any:
    if name in HEURISTICS and not is_stored(name):
        return heuristic_policy(name, game, player, seed, budget)
    if Path(name).is_dir():
        return agents.load_policy(name, game)
    if name.startswith(_SB3) and not is_stored(name):
        return _model(name.removeprefix(_SB3))
    if match := _IN_FILE.fullmatch(name):
        if not match[2]:
            raise InputError(f"{name}: name the policy in it, as in {match[1]}:act")
        found = named_in_file(match[1], match[2])
        return found(seat_of(game, player)) if isinstance(found, type) and issubclass(found, Policy) else found
    if (suffix := Path(name).suffix.lower()) == ".npy":
        return _table(name)
    if suffix == ".zip":
        raise InputError(
            f"{name}: loading a Stable-Baselines3 model runs code from the file. If you trust it, write sb3:{name}"
        )
    if suffix in (".pt", ".pth", ".pkl", ".pickle", ".npz"):
        raise InputError(
            f"{name}: load it in a Python file of your own, and name the policy there, as in my_policy.py:act"
        )
    if not Path(name).exists() and name.replace("-", "_").isidentifier():
        known = [*HEURISTICS, *others]
        raise InputError(f"{name}: no such file or folder, and an {unknown('heuristic', name, known)}")
    return Strategy.load(name, game)


def _table(path: str) -> Any:
    try:
        return np.lib.format.open_memmap(path, "r")  # It never unpickles, nor trusts the size in a header.
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    except (ValueError, EOFError, SyntaxError, OverflowError) as error:
        raise InputError(
            f"{path}: it is no array of numbers ({error}). Load a dict in a Python file, and name it as my_policy.py:Q"
        ) from None


def _model(path: str) -> Any:
    importlib.import_module("ssg_env.agents.sb3")  # Names the extra, if that is missing.
    path = path if Path(path).exists() or Path(path).suffix else f"{path}.zip"
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        module = str(data["policy_class"].get("__module__"))
    except (OSError, zipfile.BadZipFile, KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: cannot read the model: {getattr(error, 'strerror', None) or error}") from None
    default = "stable_baselines3.DQN" if "exploration_rate" in data else "stable_baselines3.PPO"
    default = default if "exploration_rate" in data or "clip_range" in data else "stable_baselines3.A2C"
    library, algorithm = next((own for key, own in _ALGORITHMS.items() if module.startswith(key)), default).split(".")
    try:
        return getattr(importlib.import_module(library), algorithm).load(
            path, device="cpu", custom_objects={"buffer_size": 1}
        )
    except MemoryError:
        raise
    except Exception as error:  # Unpickling can raise anything.
        raise InputError(
            f"{path}: {algorithm}.load fails with {error!r}. Load the model in a Python file, "
            "and name it as my_policy.py:model"
        ) from error
