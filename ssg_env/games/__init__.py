"""The built-in games. All but one are written in the PRISM language."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ssg_env.errors import InputError, unknown
from ssg_env.model.model import Model, by_name
from ssg_env.model.problem import Problem
from ssg_env.model.rationals import rational
from ssg_env.prism.modules import build_model
from ssg_env.prism.scope import check_values
from ssg_env.prism.syntax import parse_model
from ssg_env.runtime.text import Source


@dataclass(frozen=True)
class BuiltIn:
    summary: str
    property: str
    constants: Mapping[str, object] = field(default_factory=dict)
    states: tuple[str, ...] = ()  # The names of the values of the only variable.

    def about(self) -> dict[str, object]:
        return {"summary": self.summary, "property": self.property, "constants": dict(self.constants)}

    def model(self, name: str, constants: Mapping[str, object]) -> Model:
        syntax = parse_model(Source(name, (Path(__file__).parent / f"{name}.prism").read_text(encoding="utf-8")))
        check_values(name, syntax.definitions, constants)
        model = build_model(syntax, {**self.constants, **constants})
        # In PRISM a label has one owner. `roll__1` and `roll__2` both become `roll`, so a policy fits either seat.
        actions = by_name([action._replace(name=action.name.partition("__")[0]) for action in model.actions])
        variables = [dataclasses.replace(item, names=self.states) for item in model.variables]
        return dataclasses.replace(model, actions=actions, variables=variables, default_property=self.property)


@dataclass(frozen=True)
class BuiltInRules(BuiltIn):
    """`soccer`, which is Python code. Its objective is its return."""

    def problem(self, name: str, constants: Mapping[str, object], bounds: Any) -> Problem:
        from ssg_env.games.soccer import Soccer, SoccerSimulator  # The other games need no simulators.
        from ssg_env.simulators.simulation import pose_simulator

        if strangers := [key for key in constants if key not in self.constants]:
            raise InputError(f"{name}: {unknown('constant', strangers[0], self.constants)}")
        values = {key: rational(value, f"value of {key}") for key, value in {**self.constants, **constants}.items()}
        width, height, tackle = (_plain(values[key]) for key in ("width", "height", "tackle"))
        return pose_simulator(SoccerSimulator(Soccer(width, height, tackle)), values["discount"], None, bounds)


def _plain(number: Any) -> Any:
    return int(number) if number.denominator == 1 else float(number)


_REACH = '<<maximizer>> Pmax=? [ F "target" ]'

BUILT_IN = {
    "pig": BuiltIn(
        "The dice game: roll again or bank the turn's points", '<<first>> Pmax=? [ !"lost" U "won" ]', {"goal": 100}
    ),
    "pursuit": BuiltIn(
        "A robot on a slippery floor makes for a corner, past a guard",
        '<<robot>> Pmax=? [ !"lost" U "goal" ]',
        {"size": 6, "start": "size-1", "slip": 0.1, "fall": 0.01, "speed": 0.5},
    ),
    "courier": BuiltIn(
        "A courier crosses a town in the fewest minutes; a warden can close the short cuts",
        '<<courier>> R{"minutes"}min=? [ F "delivered" ]',
        {"length": 6, "barriers": 3, "detour": 8, "jam": 0.1, "slip": 0.1},
    ),
    "soccer": BuiltInRules(
        "One against one on a grid; both move at once, so a good policy has to randomise",
        "",
        {"width": 4, "height": 4, "tackle": 0.75, "discount": 0.9},
    ),
    "figure1": BuiltIn("The paper's first game", _REACH, states=("p", "q", "target", "sink")),
    "figure2": BuiltIn("The paper's MDP on which naive BVI stalls", _REACH, states=("s", "t", "target", "sink")),
    "figure3": BuiltIn(
        "The paper's end component that must not be collapsed",
        _REACH,
        {"alpha": 0.3, "beta": 0.6},
        ("p", "q", "r", "target", "sink"),
    ),
    "converging": BuiltIn(
        "The paper's end component that needs no deflating", _REACH, states=("A", "B", "C", "D", "target", "sink")
    ),
}
