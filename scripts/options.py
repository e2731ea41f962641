"""The arguments that several subcommands share, and the game that they describe."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import ssg_env
from ssg_env.errors import InputError
from ssg_env.loading import pose_property, read_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem

GameName = Annotated[str, typer.Argument(metavar="GAME", help="A file, or the name of a built-in game.")]
Property = Annotated[
    str | None,
    typer.Option("--property", "-p", metavar="TEXT", help="A property; with --props, also a name or number there."),
]
Props = Annotated[str | None, typer.Option(metavar="FILE", help="A PRISM properties file.")]
Constants = Annotated[list[str] | None, typer.Option("--const", "-c", metavar="N=10,p=0.5", help="Constants.")]
Initial = Annotated[str | None, typer.Option(metavar="min|max|uniform", help="Who picks among initial states.")]
Player = Annotated[str | None, typer.Option(metavar="max|min", help="The side to play; by default the coalition.")]
Opponent = Annotated[
    str | None, typer.Option(metavar="NAME", help="A heuristic, self, or best-response (the default).")
]
Epsilon = Annotated[float, typer.Option(help="How far apart the bounds may be.")]
Timeout = Annotated[float | None, typer.Option(metavar="SECONDS", help="Stop then, with the bounds so far.")]
MaxStates = Annotated[int | None, typer.Option(metavar="N", help="Explore at most this many states.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def assignments(texts: Sequence[str] | None, what: str) -> dict[str, str]:
    """Read `a=1,b=2`. A comma inside brackets belongs to the value."""
    found: dict[str, str] = {}
    for text in texts or ():
        pieces = [""]
        for piece in text.split(","):
            is_open = sum(map(pieces[-1].count, "([{")) > sum(map(pieces[-1].count, ")]}"))
            pieces[-1:] = [f"{pieces[-1]},{piece}"] if is_open else [pieces[-1], piece]
        for piece in filter(str.strip, pieces):
            name, equals, value = (part.strip() for part in piece.partition("="))
            if not (name and equals and value):
                raise InputError(f"a {what} is given as name=value, not as {piece.strip()!r}")
            if found.setdefault(name, value) != value:
                raise InputError(f"the {what} {name} is given twice")
    return found


def load_game(
    name: str, property: str | None, props: str | None, constants: Sequence[str] | None, initial: str | None
) -> ssg_env.Game:
    return ssg_env.load(name, property, assignments(constants, "constant"), props=props, initial=initial)


def load_model(
    name: str, property: str | None, props: str | None, constants: Sequence[str] | None, initial: str | None
) -> tuple[Model, Problem | None]:
    """For the commands that need no property, nor anyone to pick the initial state. The problem, if there is one."""
    values = assignments(constants, "constant")
    with walking_trees():
        model, properties = read_model(name, values, props)
        if not (property or properties or model.default_property):
            return model, None
        return model, pose_property(model, property, values, properties, initial or "uniform")


def check_output(path: str | None, *inputs: str | None) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    if path is None:
        return
    if Path(path).is_dir():
        raise InputError(f"{path}: cannot write there: it is a folder")
    if any(other is not None and Path(other).resolve() == Path(path).resolve() for other in inputs):
        raise InputError(f"{path}: this command already uses that file; choose another name")
