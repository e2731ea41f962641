"""From a file or a built-in name, a property and constants to a game."""

import os
from collections.abc import Mapping, Sequence

from ssg_env.errors import InputError, unknown
from ssg_env.formats.detection import read_game_file
from ssg_env.game import Game
from ssg_env.games import BUILT_IN, BuiltInRules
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
    """Load a built-in game, or a game from a file. Its states are explored later, on demand.

    For a Gymnasium or PettingZoo environment, use `from_env`.

    Args:
        source: The name of a built-in game, or the path of a file: a PRISM model, a JSON game, explicit files (`.tra`
            or `.pexp`) or Storm's DRN. The file may be compressed.
        property: The objective, in PRISM's syntax, such as `<<P1>> Pmax=? [ F "goal" ]`. With `props`, it may also be
            the name or the number of a property in that file. Built-in games and JSON games have a default.
        constants: Values for the constants that the model or `props` leave undefined.
        props: The path of a PRISM properties file.
        initial: Who picks the initial state, if the model has several: "min", "max" or "uniform".
        bounds: For a reward objective, a lower and an upper bound on the value of every state, of which one may be
            infinite. They are assumed, not proved, and are used only for states that are left unexplored.
        loose_ranges: Whether the variables of a PRISM model may leave their declared ranges, as they may in the
            explicit engine of PRISM-games.

    Returns:
        The game, with the property as its objective.

    Raises:
        InputError: If a file is missing or malformed, a constant has no value, or the property is not supported.

    Example:
        >>> import ssg_env
        >>> game = ssg_env.load("pig", constants={"goal": 10})
        >>> game.choices(0)
        ['roll']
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
    if built_in := built_in_rules(source):
        if property or props or initial:
            raise InputError(f"{source}: its objective is its return, so it takes no property and no initial state")
        return built_in.problem(os.fspath(source), constants, bounds)
    with walking_trees():
        model, properties = read_model(source, constants, props, loose_ranges)
        return pose_property(model, property, constants, properties, initial, bounds)


def built_in_rules(source: PathLike) -> BuiltInRules | None:
    found = BUILT_IN.get(os.fspath(source))
    return found if isinstance(found, BuiltInRules) and not os.path.isfile(source) else None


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
