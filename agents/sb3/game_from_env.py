"""The game of the environment that a model is trained in, and how its observations reach the network."""

import pickle
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecTransposeImage

import ssg_env
from ssg_env.agents.sb3.vec_normalize import live_normalizer
from ssg_env.agents.sb3.wrappers import is_ours, layers
from ssg_env.errors import InputError
from ssg_env.game import Game

_HOOK = "ssg_pickled_game"


def game_of_environment(env: VecEnv) -> Game:
    """Of its first copy, with that copy's wrappers. No copy is run or changed."""
    base = env.unwrapped
    if isinstance(base, DummyVecEnv) and not is_ours(env):
        return _game_of(base.envs[0])
    if isinstance(base, SubprocVecEnv) and not is_ours(env):
        base.set_attr(_HOOK, _pickled_game, 0)
        (answer,) = base.env_method(_HOOK, indices=0)
        if isinstance(answer, str):
            raise InputError(answer)
        return pickle.loads(answer)
    if env.has_attr("game") and isinstance(game := env.get_attr("game", 0)[0], Game):
        return game
    raise InputError(f"a {type(base).__name__} does not show its environments; pass ssg_env.from_env(one of them)")


def _game_of(env: Any) -> Game:
    own = env.get_wrapper_attr("game") if env.has_wrapper_attr("game") else None
    return own if isinstance(own, Game) else ssg_env.from_env(env)


def _pickled_game() -> bytes | str:
    """Runs in a worker, whose loop calls it without the environment, and would die of any exception."""
    try:
        env = sys._getframe(1).f_locals["env"]
        delattr(env, _HOOK)
        return pickle.dumps(_game_of(env))
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"the environment cannot be copied from its process ({error!r}); pass ssg_env.from_env(one like it)"


def input_space(model: BaseAlgorithm) -> Any:
    """That of the model's observations before they are normalised."""
    normalizer = live_normalizer(model)
    return model.observation_space if normalizer is None else normalizer.venv.observation_space


def transposition(model: BaseAlgorithm, own: Any) -> Callable[[Any], Any] | None:
    """What `VecTransposeImage` does to a batch, if that is what makes the model's observations of a game's."""
    parts = dict(own.spaces) if isinstance(own, spaces.Dict) else {None: own}
    images = {key: _turned(part) for key, part in parts.items() if is_image_space(part)}
    turned = spaces.Dict(parts | images) if None not in parts else (parts | images)[None]  # type: ignore[arg-type]
    has_layer = any(isinstance(layer, VecTransposeImage) and not layer.skip for layer in layers(model.env))
    if not images or turned != input_space(model) or (turned == own and not has_layer):
        return None
    if None in parts:
        return _channels_first
    return lambda batch: {key: _channels_first(part) if key in images else part for key, part in batch.items()}


def _turned(image: Any) -> spaces.Box:
    height, width, channels = image.shape
    return spaces.Box(0, 255, (channels, height, width), image.dtype)


def _channels_first(images: Any) -> Any:
    return np.transpose(images, (0, 3, 1, 2))
