"""Gymnasium ids: `ssg/Pig-v0` and so on for the built-in games, and `ssg/Game-v0` for any model."""

import importlib.util
import sys
from typing import Any

from ssg_env.games import BUILT_IN
from ssg_env.loading import load

_LOADING = ("property", "constants", "props", "initial")


def make_env(model: Any, player: str | None = None, **options: Any) -> Any:
    """One seat of a game, or both for `player="both"`. Options go to `load` and to the environment."""
    from ssg_env.envs.single import GameEnv, SeatEnv

    game = _game(model, options)
    return GameEnv(game, **options) if player == "both" else SeatEnv(game, player, **options)


def make_vector_env(model: Any, num_envs: int = 1, **options: Any) -> Any:
    from ssg_env.envs.vector import VectorSeatEnv

    if (limit := options.pop("max_episode_steps", None)) is not None:
        options["max_steps"] = limit
    return VectorSeatEnv(_game(model, options), num_envs, **options)


def _game(model: Any, options: dict[str, Any]) -> Any:
    settings = {name: options.pop(name) for name in _LOADING if name in options}
    return load(model, **settings) if settings or not hasattr(model, "explored") else model


def _register() -> None:
    import gymnasium

    for name in (*BUILT_IN, "game"):
        if (id := f"ssg/{name.capitalize()}-v0") not in gymnasium.registry:
            entry_points = {"entry_point": f"{__name__}:make_env", "vector_entry_point": f"{__name__}:make_vector_env"}
            gymnasium.register(id, kwargs={"model": name} if name in BUILT_IN else {}, **entry_points)  # type: ignore[arg-type]


class _AfterGymnasium:
    """An import hook that registers the ids as soon as somebody imports Gymnasium."""

    is_searching = False

    def find_spec(self, name: str, *_: Any) -> Any:
        if name != "gymnasium" or self.is_searching:
            return None
        self.is_searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self.is_searching = False
        if spec is not None:
            execute = spec.loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                _register()

            spec.loader.exec_module = execute_and_register
        return spec


def register_with_gymnasium() -> None:
    """Register now if Gymnasium is loaded, and otherwise when it is: importing it would add 0.1 s to every solve."""
    if "gymnasium" in sys.modules:
        _register()
    else:
        sys.meta_path.insert(0, _AfterGymnasium())
