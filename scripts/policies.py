"""POLICY as a strategy file, a run folder or the name of a heuristic."""

from collections.abc import Iterable
from pathlib import Path

from ssg_env import Game, Policy, Strategy, agents
from ssg_env.agents.registry import HEURISTICS, heuristic_policy
from ssg_env.errors import InputError, unknown
from ssg_env.policies.shield import Shield, shielded_side
from ssg_env.runtime.limits import Budget


def is_stored(name: str) -> bool:
    """A file or a run goes before a word of the same name."""
    return Path(name).is_file() or (Path(name) / "run.json").exists()


def shield_of(path: str | None, game: Game, player: str | None) -> tuple[Shield | None, str | None]:
    """The shield in a file, if one is named, and the side to play, which is then the shield's."""
    shield = None if path is None else Shield.load(path, game)
    return shield, player if shield is None else shielded_side(shield, player)


def named_policy(
    name: str, game: Game, player: str | None, seed: int, budget: Budget, others: Iterable[str] = ()
) -> Policy:
    """`others` are further words that the command takes, for a message."""
    if name in HEURISTICS and not is_stored(name):
        return heuristic_policy(name, game, player, seed, budget)
    if Path(name).is_dir():
        return agents.load_policy(name, game)
    if not Path(name).exists() and name.replace("-", "_").isidentifier():
        known = [*HEURISTICS, *others]
        raise InputError(f"{name}: no such file or folder, and an {unknown('heuristic', name, known)}")
    return Strategy.load(name, game)
