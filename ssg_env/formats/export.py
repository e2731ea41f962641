"""Writing a game to a file, in the format that the file's ending names."""

import os

from ssg_env.errors import InputError
from ssg_env.formats.explicit.files import is_explicit
from ssg_env.formats.explicit.writer import write_explicit
from ssg_env.formats.named.json_writer import write_json
from ssg_env.formats.simulated import tabulate_simulation
from ssg_env.formats.tabulation import ListedRewards, tabulate
from ssg_env.game import Game, space_of
from ssg_env.model.explicit import ExplicitGame
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem
from ssg_env.model.property_text import restate
from ssg_env.runtime.files import PathLike, has_suffix
from ssg_env.runtime.limits import Budget


def export(game: Game, path: PathLike) -> None:
    """Write a game to a file state by state, for `load`, PRISM or another tool to read.

    The conditions of the property become the labels "target" and "allowed", and a JSON file also holds the property
    itself. All reward structures are written.

    Args:
        game: The game. All of its reachable states are explored.
        path: Where to write. The suffix selects the format: `.json`, or `.tra` for PRISM's explicit files, which puts
            `.lab`, `.sta` and any `.srew` and `.trew` files beside it. A further `.gz` or `.xz` compresses them.

    Raises:
        InputError: If the suffix is unknown, or a file cannot be written.
        LimitReached: If the game has more than five million states.

    Example:
        >>> import ssg_env
        >>> ssg_env.export(ssg_env.load("figure1"), "figure1.json")
        >>> ssg_env.load("figure1.json").choices(0) == ssg_env.load("figure1").choices(0)
        True
    """
    export_model(space_of(game).problem, path, Budget())


def export_model(subject: Problem | Model, path: PathLike, budget: Budget) -> list[str]:
    """Return the names of the files."""
    name = os.fspath(path)
    if not (is_explicit(name) or has_suffix(name, ".json")):
        raise InputError(f"{name}: the suffix must say the format: .json or .tra (or .dot, for `ssg export`)")
    with walking_trees():
        table, rewards, property = _listed(subject, budget)
        if is_explicit(name):
            return write_explicit(name, table, rewards)
        write_json(name, table, rewards, property)
        return [name]


def _listed(subject: Problem | Model, budget: Budget) -> tuple[ExplicitGame, list[ListedRewards], str | None]:
    if isinstance(subject, Model):
        return *tabulate(subject, budget), subject.default_property
    if subject.model.simulation:
        if subject.model.simulation.simulator.joint:
            raise InputError(f"{subject.model.name} has simultaneous moves, and these formats hold only games in turns")
        return tabulate_simulation(subject, budget)
    model = restate(subject)
    return *tabulate(model, budget, subject.asked.structure), model.default_property
