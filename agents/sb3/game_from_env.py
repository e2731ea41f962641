"""The game of the environment that a model is trained in."""

import contextlib
import functools
import hashlib
import pickle
import random
import uuid
from collections.abc import Mapping, Set
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv

import ssg_env
from ssg_env.agents.sb3.wrappers import in_each_env, is_ours, shows_envs
from ssg_env.envs.equivalence import difference, state_attributes
from ssg_env.envs.originals import unknown_wrappers, wrappers_of
from ssg_env.envs.trajectory_check import Mismatch
from ssg_env.errors import InputError
from ssg_env.game import Game

_GENERATORS = np.random.Generator | np.random.RandomState | random.Random


def own_game(env: VecEnv) -> Game | None:
    """The game that an environment holds, as ours do."""
    if is_ours(env) or not shows_envs(env):
        game = env.get_attr("game", 0)[0] if env.has_attr("game") else None
        return game if isinstance(game, Game) else None
    return in_each_env(env, _held_game, [0])[0]


def _held_game(env: Any) -> Game | None:
    games = (getattr(layer, "__dict__", {}).get("game") for layer in (*wrappers_of(env), env.unwrapped))
    return next((game for game in games if isinstance(game, Game)), None)


def derived_game(env: VecEnv, options: Mapping[str, Any], known: Game | None) -> Game:
    """That of the first copy as it is now, with its wrappers. If the `known` game is still right, it is returned."""
    if not shows_envs(env):
        raise InputError(
            f"a {type(env.unwrapped).__name__} does not show its environments; pass ssg_env.from_env(one of them)"
        )
    (game,) = in_each_env(env, functools.partial(ssg_env.from_env, **options), [0])
    return known if known is not None and difference(known, game) is None else game


def require_equal_copies(env: VecEnv, options: Mapping[str, Any], game: Game) -> None:
    """Copies with the same settings have the same game, so only one of each kind is derived."""
    if env.num_envs == 1:
        return
    settings = in_each_env(env, functools.partial(_settings, state=state_attributes(game)))
    others = [settings.index(each) for each in dict.fromkeys(settings)][1:]
    for number, other in zip(
        others, in_each_env(env, functools.partial(ssg_env.from_env, **options), others), strict=True
    ):
        if cause := difference(game, other):
            raise Mismatch(
                f"copies 0 and {number} of the environment are not alike: {cause}. Make them equal, or certify the "
                "model on each with agents.Oracle(copy).certify(model)"
            )


def _settings(env: Any, state: Set[str]) -> bytes:
    """A digest of the attributes, but for random number generators and the numbers that say where an episode is."""

    def kept(name: str, value: Any) -> bool:
        is_position = name in state and isinstance(value, int | float | np.number)
        return not (is_position or name in ("env", "_np_random_seed") or isinstance(value, _GENERATORS))

    limits = [(type(layer), vars(layer).get("_max_episode_steps")) for layer in wrappers_of(env)]
    with contextlib.suppress(pickle.PicklingError, TypeError, ValueError, RuntimeError):
        attributes = [
            (type(layer), name, repr(value) if isinstance(value, gymnasium.Space) else value)
            for layer in (*unknown_wrappers(env), env.unwrapped)
            for name, value in vars(layer).items()
            if kept(name, value)
        ]
        return hashlib.sha256(cloudpickle.dumps((limits, attributes))).digest()
    return uuid.uuid4().bytes
