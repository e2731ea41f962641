"""Gymnasium ids: `ssg/Pig-v0` and so on for the built-in games, and `ssg/Game-v0` for any model."""

import importlib.util
import sys
from types import FrameType
from typing import Any

from ssg_env.games import BUILT_IN
from ssg_env.loading import load

_LOADING = ("property", "constants", "props", "initial", "bounds", "loose_ranges")


def make_env(model: Any, player: str | None = None, **options: Any) -> Any:
    """One seat of a game, or both for `player="both"`. Options go to `load` and to the environment."""
    from ssg_env.envs.single import GameEnv, SeatEnv

    game = _game(model, options)
    _limit_steps(options, _limit_given_to_make(sys._getframe(1)))
    return GameEnv(game, **options) if player == "both" else SeatEnv(game, player, **options)


# `gymnasium.make` reads this, and adds "human" and the lists of frames by its wrappers.
make_env.metadata = {"render_modes": ["ansi", "rgb_array"]}  # type: ignore[attr-defined]


def make_vector_env(model: Any, num_envs: int = 1, **options: Any) -> Any:
    import gymnasium

    from ssg_env.envs.vector import VectorSeatEnv

    game, mode = _game(model, options), options.get("render_mode")
    if mode in ("ansi_list", "rgb_array_list"):  # Only single environments have a wrapper that collects frames.
        return gymnasium.vector.SyncVectorEnv([lambda: gymnasium.make("ssg/Game-v0", model=game, **options)] * num_envs)
    _limit_steps(options, options.pop("max_episode_steps", None))
    if mode == "human":
        options["render_mode"] = "rgb_array"
        return gymnasium.wrappers.vector.HumanRendering(VectorSeatEnv(game, num_envs, **options))
    return VectorSeatEnv(game, num_envs, **options)


def _limit_given_to_make(caller: FrameType) -> int | None:
    """`gymnasium.make` keeps `max_episode_steps` from the entry point, whose own default would cut episodes short.

    Registering the default instead would make `TimeLimit` overrule a larger `max_steps`.
    """
    import gymnasium

    if caller.f_code is not gymnasium.make.__code__:
        return None
    arguments = caller.f_locals
    return arguments.get("max_episode_steps") or getattr(arguments.get("id"), "max_episode_steps", None)


def _limit_steps(options: dict[str, Any], max_episode_steps: int | None) -> None:
    """Gymnasium's limit replaces our default, and -1 is its word for none. Of two given limits, the lower holds."""
    if max_episode_steps is not None:
        limits = options.get("max_steps"), None if max_episode_steps == -1 else max_episode_steps
        options["max_steps"] = min((limit for limit in limits if limit is not None), default=None)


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
