"""Showing a state: as text, or as a picture. That is the floor for `pursuit`, and the text for other games."""

import contextlib
import sys
import textwrap
from typing import Any

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.game import Game, space_of
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.runtime.arrays import Array
from ssg_env.simulators.simulation import SimulatedRow

_MOST_CELLS = 16  # Along each side. A larger floor is shown around the robot.
_CELL = 48
_COLOURS = {".": (236, 240, 244), "*": (74, 168, 108), "R": (40, 104, 196), "G": (208, 68, 56), "X": (40, 40, 48)}
_PAGE, _MARGIN, _FONT_SIZE, _LETTERS = (640, 320), 16, 16, 64  # One size for all states, as a video needs.


def metadata(render_mode: str | None) -> dict[str, Any]:
    modes = ["ansi", "rgb_array"]
    if render_mode in ("human", "ansi_list", "rgb_array_list"):
        raise InputError(
            f'the render mode {render_mode!r} is a wrapper\'s; use gymnasium.make("ssg/Game-v0", model=game)'
        )
    if render_mode is not None and render_mode not in modes:
        raise InputError(unknown("render mode", render_mode, modes))
    return {"render_modes": modes, "render_fps": 4}


def render(game: Game, state: int, mode: str | None) -> str | Array | None:
    if mode and (simulation := space_of(game).model.simulation):
        row = simulation.to_draw(space_of(game).valuation(state))
        if row is not SimulatedRow.START and (own := simulation.simulator.render(row, mode)) is not None:
            return own
    if mode == "rgb_array":
        return _picture(_floor(game, state)) if _is_pursuit(game) else _page(_text(game, state))
    return None if mode is None else _text(game, state)


class Renderer:
    """Follows one play, and draws its states in the game's own way.

    An environment may draw what is no part of its state, such as the last action. `render` shows that as it was when
    the state was first found, and this as it is in the play.
    """

    def __init__(self, game: Game, state: int) -> None:
        self._game, self._state, self._simulation = game, state, space_of(game).model.simulation
        self._row = self._simulation and self._simulation.to_draw(space_of(game).valuation(state))
        self._row = self._row_of(state) if self._row is SimulatedRow.START else self._row

    def follow(self, offset: int, successor: int) -> None:
        if self._simulation:
            simulator = self._simulation.simulator
            action = simulator.action_names.index(self._game.choices(self._state)[offset])
            self._row = simulator.retraced(self._row, action, self._row_of(successor))
        self._state = successor

    def draw(self, mode: str) -> Any:
        """None if the game has only its variables to show."""
        if self._simulation:
            with contextlib.redirect_stdout(sys.stderr):  # Drawing code prints, and standard output may be JSON.
                return self._simulation.simulator.render(self._row, mode)
        if not _is_pursuit(self._game):
            return None
        floor = _floor(self._game, self._state)
        return _picture(floor) if mode == "rgb_array" else "\n".join(map(" ".join, floor))

    def _row_of(self, state: int) -> Any:
        if not self._simulation:
            return None
        row = self._simulation.state(space_of(self._game).valuation(state))
        return self._simulation.example if row is SimulatedRow.START else row


def _text(game: Game, state: int) -> str:
    player = game.player(state)
    actions = ", ".join(map(move_text, moves_in(game, state)))
    lines = [" ".join(row) for row in _floor(game, state)] if _is_pursuit(game) else []
    return "\n".join([*lines, str(game.state(state)), f"{player} to move: {actions}" if player else "settled"]) + "\n"


def _page(text: str) -> Array:
    from PIL import Image, ImageDraw

    image = Image.new("RGB", _PAGE, _COLOURS["."])
    lines = "\n".join(textwrap.fill(line, _LETTERS, max_lines=7) for line in text.splitlines())
    ImageDraw.Draw(image).multiline_text((_MARGIN, _MARGIN), lines, _COLOURS["X"], font_size=_FONT_SIZE)
    return np.array(image)


def _is_pursuit(game: Game) -> bool:
    return game.name == "pursuit" and {"robot_x", "robot_y", "guard_x", "guard_y", "fallen"} <= {*game.variables}


def _floor(game: Game, state: int) -> list[list[str]]:
    """Rows from north to south: the goal *, the robot R, the guard G, and X for a robot that is caught or down."""
    at = {name: int(value) for name, value in game.state(state).items()}
    robot, guard = (at["robot_x"], at["robot_y"]), (at["guard_x"], at["guard_y"])
    marks = {(0, 0): "*", guard: "G", robot: "X" if at["fallen"] or robot == guard else "R"}
    size = space_of(game).model.variables[0].high + 1
    shown = min(size, _MOST_CELLS)
    left, bottom = (min(max(place - shown // 2, 0), size - shown) for place in robot)
    return [[marks.get((left + x, bottom + y), ".") for x in range(shown)] for y in reversed(range(shown))]


def _picture(floor: list[list[str]]) -> Array:
    across, down = np.abs(np.mgrid[:_CELL, :_CELL] - (_CELL - 1) / 2)
    tile, disc = np.maximum(across, down) < _CELL / 2 - 1, np.hypot(across, down) < _CELL * 0.36
    shapes = {".": tile, "*": tile, "R": disc, "G": across + down < _CELL * 0.44, "X": disc & (abs(across - down) < 4)}
    cells = {mark: np.full((_CELL, _CELL, 3), 255, np.uint8) for mark in shapes}
    for mark, cell in cells.items():
        cell[tile] = _COLOURS["."]
        cell[shapes[mark]] = _COLOURS[mark]
    return np.vstack([np.hstack([cells[mark] for mark in row]) for row in floor])
