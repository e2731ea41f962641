"""Writing a game to a file, in the format that the file's ending names."""

import os

from ssg_env.errors import InputError
from ssg_env.formats.prism_explicit import is_explicit
from ssg_env.formats.writers import tabulate, write_explicit, write_json
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem, restate
from ssg_env.runtime.files import PathLike
from ssg_env.runtime.limits import Budget


def export(game: Game, path: PathLike) -> None:
    """Write the whole model state by state: as `.json`, or as PRISM's `.tra` with its `.lab` and `.sta`.

    A further `.gz` compresses. The property goes along as the labels "target" and "allowed", and in JSON also as
    the file's own property.
    """
    export_model(space_of(game).problem, path, Budget())


def export_model(subject: Problem | Model, path: PathLike, budget: Budget) -> None:
    name = os.fspath(path)
    if not (is_explicit(name) or name.lower().removesuffix(".gz").endswith(".json")):
        raise InputError(f"{name}: the ending must say the format: .json or .tra (or .dot, for `ssg export`)")
    with walking_trees():
        model = restate(subject) if isinstance(subject, Problem) else subject
        table = tabulate(model, budget)
        if is_explicit(name):
            write_explicit(name, table)
        else:
            write_json(name, table, model.default_property)
