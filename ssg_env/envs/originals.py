"""What the user's own environment tells beside its transitions: its wrappers, its actions' names, and its map."""

import contextlib
import enum
import sys
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from ssg_env.game import Game, space_of

# These only keep records, check, draw, or cut episodes short.
HARMLESS_WRAPPERS = frozenset(
    {"Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo"}
    | {"RenderCollection", "HumanRendering"}
)

_DOCUMENTED_NAMES = {  # Gymnasium gives these only in its manual.
    "gymnasium.envs.toy_text.taxi": ("south", "north", "east", "west", "pickup", "dropoff"),
    "gymnasium.envs.toy_text.blackjack": ("stick", "hit"),
}
_DOCUMENTED_PARTS = {"gymnasium.envs.toy_text.blackjack": ("player's sum", "dealer's card", "usable ace")}
_DIRECTIONS = ("LEFT", "RIGHT", "UP", "DOWN", "NORTH", "SOUTH", "EAST", "WEST", "STAY")


def wrappers_of(env: Any) -> Iterator[Any]:
    """From the outside in."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def unknown_wrappers(env: Any) -> list[Any]:
    return [layer for layer in wrappers_of(env) if type(layer).__name__ not in HARMLESS_WRAPPERS]


class Labels:
    """Words and shapes for showing a game. No verdict rests on them, and each is left out where it is in doubt.

    Attributes:
        actions: For the game's name of an action, the environment's word.
        grid: The rows and columns of the map whose cells the observations number.
        cells: A letter for each of those cells.
        parts: The names of the numbers in an observation.
    """

    def __init__(self) -> None:
        self.actions: dict[str, str] = {}
        self.grid: tuple[int, int] | None = None
        self.cells: list[str] = []
        self.parts: tuple[str, ...] = ()
        self._is_read = False

    @staticmethod
    def of(game: Game) -> "Labels":
        labels, simulation = space_of(game).kept(Labels), space_of(game).model.simulation
        if simulation and not labels._is_read:
            labels._is_read = True
            if isinstance(env := simulation.simulator.env_copy(), gymnasium.Env):
                labels._read(env, simulation.simulator.action_names)
        return labels

    def _read(self, env: Any, names: tuple[str, ...]) -> None:
        inner, changing = env.unwrapped, [each for each in unknown_wrappers(env) if type(each) is not gymnasium.Wrapper]
        modules = [cls.__module__ for cls in type(inner).__mro__]
        if all(isinstance(layer, gymnasium.ObservationWrapper | gymnasium.RewardWrapper) for layer in changing):
            self.actions = next((words for words in _namings(inner, modules) if words.keys() == set(names)), {})
        if all(isinstance(layer, gymnasium.ActionWrapper | gymnasium.RewardWrapper) for layer in changing):
            self.parts = next((_DOCUMENTED_PARTS[name] for name in modules if name in _DOCUMENTED_PARTS), ())
            self._read_map(inner)

    def _read_map(self, env: Any) -> None:
        size = getattr(getattr(env, "observation_space", None), "n", None)
        pairs = [("nrow", "ncol"), ("rows", "cols"), ("n_rows", "n_cols"), ("height", "width"), ("size", "size")]
        shapes: list[Any] = [tuple(getattr(env, name, None) for name in pair) for pair in pairs]
        shapes += [
            getattr(env, "shape", None),
            *(getattr(getattr(env, n, None), "shape", None) for n in ("desc", "grid")),
        ]
        for shape in shapes:
            is_pair = isinstance(shape, tuple | list) and [isinstance(n, int | np.integer) for n in shape] == [True] * 2
            if is_pair and isinstance(size, int | np.integer) and shape[0] * shape[1] == size:
                self.grid = int(shape[0]), int(shape[1])
                letters = getattr(env, "desc", None)
                if isinstance(letters, np.ndarray) and letters.shape == self.grid and letters.dtype.kind in "SU":
                    self.cells = letters.astype(str).ravel().tolist()
                return


def _namings(env: Any, modules: list[str]) -> Iterator[dict[str, str]]:
    """The usual ways to name actions. One fits if it has a word for each action and no other."""
    found: list[Any] = [_DOCUMENTED_NAMES.get(name) for name in modules]
    with contextlib.suppress(Exception):  # It is the user's code, and the names are optional.
        found.append(env.get_action_meanings())
    found += [getattr(env, name, None) for name in ("action_names", "action_meanings", "actions", "Actions", "ACTIONS")]
    for names in (vars(type(env)), *(vars(sys.modules[name]) for name in modules if name in sys.modules)):
        found += [names.get("Actions"), names.get("Action")]
        found.append({names[word]: word for word in _DIRECTIONS if isinstance(names.get(word), int)})
    for words in found:
        if isinstance(words, enum.EnumMeta):
            members: Any = words.__members__
            words = {member.value: name for name, member in members.items()}
        words = dict(enumerate(words)) if isinstance(words, list | tuple) else words
        if isinstance(words, dict) and all(isinstance(word, str) for word in words.values()):
            yield {str(action): word.lower() if word.isupper() else word for action, word in words.items()}
