"""The built-in game with simultaneous moves."""

from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError, require_count
from ssg_env.simulators.simultaneous.rules import SimultaneousRules, SimultaneousRulesSimulator

_STEPS = {"stay": (0, 0), "up": (0, 1), "down": (0, -1), "left": (-1, 0), "right": (1, 0)}
_CELL = 56
_GRASS, _NET, _OUTSIDE, _BALL = (96, 168, 104), (226, 230, 234), (255, 255, 255), (250, 250, 250)
_SHIRTS = (40, 104, 196), (208, 68, 56)


class Pitch(NamedTuple):
    max_x: int
    max_y: int
    min_x: int
    min_y: int
    max_has_ball: bool


class Soccer(SimultaneousRules):
    """One against one on a grid. "max" scores by carrying the ball out on the right, and "min" on the left.

    The goals leave out the top and the bottom row. A player who runs into one who stands still gets nowhere, and the
    ball changes feet with the probability `tackle`. If both run for one cell, the one with the ball is there first. So
    a defender has to guess whether to stand or to follow. A coin decides who kicks off.
    """

    actions = tuple(_STEPS)

    def __init__(self, width: int, height: int, tackle: float) -> None:
        require_count("the constant width", width, least=2)
        require_count("the constant height", height, least=3)
        if not 0 <= tackle <= 1:
            raise InputError(f"the constant tackle is a probability, so it cannot be {tackle}")
        self.width, self.height, self.tackle = width, height, tackle

    def initial(self, rng: np.random.Generator) -> Pitch:
        x, y = (self.width - 2) // 4, self.height // 2
        return Pitch(x, y, self.width - 1 - x, self.height - 1 - y, bool(rng.random() < 0.5))

    def is_over(self, state: Pitch) -> bool:
        return state.max_x == self.width or state.min_x < 0

    def step(self, state: Pitch, max_action: str, min_action: str, rng: np.random.Generator) -> tuple[Pitch, int]:
        max_x, max_y, min_x, min_y, max_has_ball = state
        if max_has_ball and max_action == "right" and max_x == self.width - 1 and 0 < max_y < self.height - 1:
            return Pitch(self.width, max_y, min_x, min_y, True), 1
        if not max_has_ball and min_action == "left" and min_x == 0 and 0 < min_y < self.height - 1:
            return Pitch(max_x, max_y, -1, min_y, False), -1
        one, other = self._moved(max_x, max_y, max_action), self._moved(min_x, min_y, min_action)
        if one == other:
            if one in ((max_x, max_y), (min_x, min_y)):
                return Pitch(max_x, max_y, min_x, min_y, max_has_ball != bool(rng.random() < self.tackle)), 0
            one, other = (one, (min_x, min_y)) if max_has_ball else ((max_x, max_y), other)
        return Pitch(*one, *other, max_has_ball), 0

    def _moved(self, x: int, y: int, action: str) -> tuple[int, int]:
        right, up = _STEPS[action]
        return (x + right, y + up) if 0 <= x + right < self.width and 0 <= y + up < self.height else (x, y)


class SoccerSimulator(SimultaneousRulesSimulator):
    bounds = -1.0, 1.0

    def __init__(self, rules: Soccer) -> None:
        super().__init__(rules)
        self.name, self.width, self.height = "soccer", rules.width, rules.height

    def fingerprint(self) -> str:
        """Stored runs go on, however the code above is written."""
        return f"soccer {self.width} {self.height} {self.rules.tackle}"

    def render(self, state: Pitch, mode: str = "ansi") -> Any:
        return self._picture(state) if mode == "rgb_array" else self._text(state)

    def _text(self, state: Pitch) -> str:
        """A is "max" and B is "min", and * marks the one with the ball."""
        marks = {(x, y): "| " for x in (-1, self.width) for y in range(1, self.height - 1)}
        marks |= {(x, y): ". " for x in range(self.width) for y in range(self.height)}
        marks[state.max_x, state.max_y] = "A*" if state.max_has_ball else "A "
        marks[state.min_x, state.min_y] = "B " if state.max_has_ball else "B*"
        rows = ([marks.get((x, y), "  ") for x in range(-1, self.width + 1)] for y in reversed(range(self.height)))
        return "".join(f"{' '.join(row).rstrip()}\n" for row in rows)

    def _picture(self, state: Pitch) -> Any:
        from PIL import Image, ImageDraw

        image = Image.new("RGB", ((self.width + 2) * _CELL, self.height * _CELL), _OUTSIDE)
        pen = ImageDraw.Draw(image)

        def box(x: float, y: float, margin: float) -> tuple[float, ...]:
            left, top = (x + 1) * _CELL, (self.height - 1 - y) * _CELL
            return left + margin, top + margin, left + _CELL - 1 - margin, top + _CELL - 1 - margin

        for y in range(self.height):
            for x in range(self.width):
                pen.rectangle(box(x, y, 1), _GRASS)
            for x, shirt in zip((-1, self.width), _SHIRTS, strict=True) if 0 < y < self.height - 1 else ():
                pen.rectangle(box(x, y, 1), _NET, shirt, 3)
        places = (state.max_x, state.max_y), (state.min_x, state.min_y)
        for place, shirt in zip(places, _SHIRTS, strict=True):
            pen.ellipse(box(*place, _CELL * 0.16), shirt)
        x, y = places[0] if state.max_has_ball else places[1]
        pen.ellipse(box(x + (0.25 if state.max_has_ball else -0.25), y - 0.22, _CELL * 0.35), _BALL, "black", 2)
        return np.array(image)
