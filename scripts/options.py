"""The arguments that several subcommands share, and the game that they describe."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.limits import Budget
from ssg_env.loading import load_problem, pose_property, read_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem

_READING_SECONDS = 1.0  # Allowed in any case, so that a tiny timeout still gives an ordinary answer.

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


@dataclass(frozen=True)
class GameSpec:
    """GAME and its options. Reading a huge file is given up if the budget is spent meanwhile."""

    name: str
    property: str | None
    props: str | None
    constants: Sequence[str] | None
    initial: str | None

    def problem(self, budget: Budget) -> Problem:
        return budget.grace(_READING_SECONDS).abandonable(self._problem)

    def game(self, budget: Budget) -> Game:
        return budget.grace(_READING_SECONDS).abandonable(lambda: Game(self._problem()))

    def model(self, budget: Budget) -> tuple[Model, Problem | None]:
        """For commands that need no property, nor anyone to pick the initial state. The problem, if there is one."""
        return budget.grace(_READING_SECONDS).abandonable(self._model)

    def _problem(self) -> Problem:
        return load_problem(self.name, self.property, assignments(self.constants, "constant"), self.props, self.initial)

    def _model(self) -> tuple[Model, Problem | None]:
        values = assignments(self.constants, "constant")
        with walking_trees():
            model, properties = read_model(self.name, values, self.props)
            if not (self.property or properties or model.default_property):
                return model, None
            return model, pose_property(model, self.property, values, properties, self.initial or "uniform")


def check_output(path: str | None, *inputs: str | None) -> None:
    """Refuse before the work what would fail after it, or would destroy an input."""
    if path is None:
        return
    if Path(path).is_dir():
        raise InputError(f"{path}: cannot write there: it is a folder")
    if any(other is not None and Path(other).resolve() == Path(path).resolve() for other in inputs):
        raise InputError(f"{path}: this command already uses that file; choose another name")
