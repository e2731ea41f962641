"""The arguments that several subcommands share, and the game that they describe."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.loading import built_in_rules, load_problem, read_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem
from ssg_env.objectives import pose_property
from ssg_env.runtime.limits import Budget

from .python_games import ENV_OPTIONS, file_of, is_python, python_game
from .ranges import ranged
from .statuses import remark

_READING_SECONDS = 1.0  # Allowed in any case, so that a tiny timeout still gives an ordinary answer.
_IMPORTING_SECONDS = 10.0  # The same for a game in Python, which may import large libraries.
_ONE_GAME = "only `ssg solve` takes ranges"

player = click.option("--player", metavar="max|min", help="The side to play; by default the coalition.")
opponent = click.option("--opponent", metavar="NAME", help="A heuristic, self, or best-response (the default).")
shield = click.option("--shield", metavar="FILE", help="Play behind this shield, from ssg shield.")
steps = click.option("--steps", type=int, metavar="N", help="Steps of a run, in all; by default the agent's.")
epsilon = click.option("--epsilon", default=1e-6, show_default=True, help="How far apart the bounds may be.")
timeout = click.option("--timeout", type=float, metavar="SECONDS", help="Stop then, with the bounds so far.")
max_states = click.option("--max-states", type=int, metavar="N", help="Explore at most this many states.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")


def game(many: bool = False) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command GAME and its options, which reach it as a `GameSpec`, or as a list of them."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @click.argument("names", nargs=-1 if many else 1, required=True, metavar="GAME..." if many else "GAME")
        @click.option("-p", "--property", metavar="TEXT", help="A property; with --props, also a name or number there.")
        @click.option("--props", metavar="FILE", help="A PRISM properties file.")
        @click.option("-c", "--const", multiple=True, metavar="N=10,p=0.5", help="Values for constants.")
        @click.option("--initial", metavar="min|max|uniform", help="Who picks among several initial states.")
        @click.option("--bounds", metavar="LOW,HIGH", help="For a reward: bounds on the value of any unexplored state.")
        @click.option("--loose-ranges", is_flag=True, help="Let variables leave their ranges, as PRISM-games does.")
        @click.option("--discount", metavar="G", help="For a game in Python: the nth move's reward counts G^n times.")
        @click.option("--horizon", type=int, metavar="N", help="For a game in Python: truncate episodes after N moves.")
        @click.option("--actions", metavar="N|LIST", help="For an environment: its actions, as a count or a JSON list.")
        @click.option("--turn", metavar="NAME=VALUE", help="For two players in one environment: when max moves.")
        @click.option("--reward-for", metavar="max|mover", help="With --turn: whose reward a step gives.")
        @click.option(
            "--ignore", multiple=True, metavar="NAME,...", help="An environment's attributes that decide nothing."
        )
        @click.option("--full-information", is_flag=True, help="Let both players of an environment see all its state.")
        @functools.wraps(command)
        def with_game(names: Any, property: str, props: str, const: Sequence[str], initial: str, **rest: Any) -> None:
            terms = {name: rest.pop(name) for name in ("discount", "horizon", "loose_ranges")}
            terms["bounds"] = _pair(rest.pop("bounds"))
            terms["of_env"] = {name: value for name in ENV_OPTIONS if (value := rest.pop(name))}
            specs = [GameSpec(name, property, props, const, initial, **terms) for name in (names if many else [names])]
            command(specs if many else specs[0], **rest)

        return with_game

    return decorate


def _pair(text: str | None) -> tuple[str, ...] | None:
    if text is not None and text.count(",") != 1:
        raise InputError(f"--bounds takes two numbers, such as 0,100 or -5,inf, not {text!r}")
    return None if text is None else tuple(text.split(","))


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
    bounds: Sequence[str] | None = None
    discount: str | None = None
    horizon: int | None = None
    loose_ranges: bool = False
    of_env: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        if is_python(self.name):
            if self.property or self.props or self.initial:
                raise InputError(f"{self.name}: its objective is its return, so it takes no property and no --initial")
        elif self.of_env:
            raise InputError(
                f"{self.name}: --{next(iter(self.of_env)).replace('_', '-')} is for an environment in Python"
            )
        elif built_in_rules(self.name) and (self.discount is not None or self.horizon is not None):
            raise InputError(f"{self.name}: its discount is a constant, as in -c discount=0.95, and it has no horizon")
        elif self.discount is not None or self.horizon is not None:
            raise InputError(
                f"{self.name}: --discount and --horizon are for a game in Python; here they go in the property, as in "
                "[ C<=100 discount=0.9 ]"
            )

    def ranged(self) -> list[str]:
        """The constants that are given as ranges."""
        return ranged(assignments(self.constants, "constant"), in_python=is_python(self.name))

    def problem(self, budget: Budget) -> Problem:
        if is_python(self.name):
            return space_of(self.game(budget)).problem
        return budget.grace(_READING_SECONDS).abandonable(self._problem)

    def game(self, budget: Budget) -> Game:
        if is_python(self.name):
            return budget.grace(_IMPORTING_SECONDS).abandonable(self._python_game)
        return budget.grace(_READING_SECONDS).abandonable(lambda: Game(self._problem()))

    def model(self, budget: Budget) -> tuple[Model, Problem | None]:
        """For commands that need no property, nor anyone to pick the initial state. The problem, if there is one."""
        if is_python(self.name) or built_in_rules(self.name):
            problem = self.problem(budget)
            return problem.original, problem
        return budget.grace(_READING_SECONDS).abandonable(self._model)

    def check_output(self, path: str | None, *others: str | None) -> None:
        """Refuse before the work what would fail after it, or would destroy an input or another output."""
        if path is None:
            return
        if Path(path).is_dir():
            raise InputError(f"{path}: cannot write there: it is a folder")
        used = file_of(self.name), self.props, *others
        if any(other and Path(other).resolve() == Path(path).resolve() for other in used):
            raise InputError(f"{path}: this command already uses that file; choose another name")

    def _python_game(self) -> Game:
        terms = {"discount": self.discount, "horizon": self.horizon, "bounds": self.bounds}
        given = {name: value for name, value in terms.items() if value is not None}
        for name in self.ranged():  # Python may well want the text 16:9.
            remark(f"warning: {name} is passed as text, since {_ONE_GAME}")
        return python_game(self.name, assignments(self.constants, "constant"), **given, **self.of_env)

    def _values(self) -> dict[str, str]:
        if names := self.ranged():
            raise InputError(f"the constant {names[0]} needs one value here: {_ONE_GAME}")
        return assignments(self.constants, "constant")

    def _problem(self) -> Problem:
        return load_problem(
            self.name, self.property, self._values(), self.props, self.initial, self.bounds, self.loose_ranges
        )

    def _model(self) -> tuple[Model, Problem | None]:
        values = self._values()
        with walking_trees():
            model, properties = read_model(self.name, values, self.props, self.loose_ranges)
            if not (self.property or properties or model.default_property):
                return model, None
            return model, pose_property(
                model, self.property, values, properties, self.initial or "uniform", self.bounds
            )
