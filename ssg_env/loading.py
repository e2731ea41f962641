"""From a file or a built-in name, a property and constants to a game."""

import os
from collections.abc import Mapping, Sequence

from ssg_env.errors import InputError, unknown
from ssg_env.formats.detection import read_game_file
from ssg_env.game import Game
from ssg_env.games import BUILT_IN
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem
from ssg_env.objectives import pose_property
from ssg_env.prism.modules import build_model
from ssg_env.prism.property_files import PropertyFile
from ssg_env.prism.scope import check_values
from ssg_env.prism.syntax import parse_model
from ssg_env.runtime.files import PathLike, read_source


def load(
    source: PathLike,
    property: str | None = None,
    constants: Mapping[str, object] | None = None,
    *,
    props: PathLike | None = None,
    initial: str | None = None,
    bounds: tuple[float, float] | None = None,
    loose_ranges: bool = False,
) -> Game:
    """Read a game. No state is expanded yet.

    Args:
        source: A built-in game's name, or a file: PRISM, JSON, `.tra`, `.pexp` or DRN. It may be gzipped.
        property: Such as `<<P1>> Pmax=? [ F "goal" ]`. With `props`, also the name or number of one in that file.
            Built-in games and JSON files bring their own.
        constants: Values for the constants that the model or `props` leave open.
        props: A PRISM properties file.
        initial: Who picks among several initial states: "min", "max" or "uniform".
        bounds: For a reward: your word that every state is worth between these two, of which one may be infinite.
            It is relied on only where states are left unexplored.
        loose_ranges: Let the variables of a PRISM file leave their ranges, as PRISM-games' explicit engine does.
    """
    with walking_trees():
        return Game(load_problem(source, property, constants or {}, props, initial, bounds, loose_ranges))


def load_problem(
    source: PathLike,
    property: str | None,
    constants: Mapping[str, object],
    props: PathLike | None,
    initial: str | None,
    bounds: Sequence[object] | None = None,
    loose_ranges: bool = False,
) -> Problem:
    with walking_trees():
        model, properties = read_model(source, constants, props, loose_ranges)
        return pose_property(model, property, constants, properties, initial, bounds)


def read_model(
    source: PathLike, constants: Mapping[str, object], props: PathLike | None = None, loose_ranges: bool = False
) -> tuple[Model, PropertyFile | None]:
    name = os.fspath(source)
    properties = None if props is None else PropertyFile(read_source(props))
    outside = properties.definitions if properties else []
    if name in BUILT_IN and not os.path.isfile(name):
        elsewhere = {item.name for item in outside}
        return BUILT_IN[name].model(name, {k: v for k, v in constants.items() if k not in elsewhere}), properties
    if not os.path.exists(name) and name.replace("-", "_").isidentifier():
        raise InputError(f"{name}: no such file, and an {unknown('built-in game', name, BUILT_IN)}")
    if isinstance(found := read_game_file(name), Model):
        check_values(name, outside, constants)
        return found, properties
    syntax = parse_model(found)
    check_values(name, [*syntax.definitions, *outside], constants)
    return build_model(syntax, constants, loose_ranges), properties
