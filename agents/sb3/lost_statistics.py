"""Whether a model was trained on normalised observations, and now lacks the statistics.

SB3 does not save that. What it does save is the last observation before and after normalising, and the optimizer.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from ssg_env.agents.sb3.vec_normalize import carried_statistics, live_normalizer
from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.trajectory_check import are_alike, rows
from ssg_env.errors import InputError
from ssg_env.runtime.arrays import Array

_MOST_STATES, _BATCH = 50_000, 1024
_LOAD_THEM = "load it with env=VecNormalize.load(...)"
_MAY_BE_LOST = (
    "The saved model does not show whether it was trained under VecNormalize. The verdict is on observations that are "
    f"not normalised; if they were, {_LOAD_THEM}."
)


def check_statistics(model: BaseAlgorithm, dynamics: Dynamics) -> list[str]:
    """Refuse a model whose statistics are evidently lost. Return a note where that cannot be known."""
    space = model.observation_space
    if not any(
        isinstance(part, spaces.Box) for part in (space.values() if isinstance(space, spaces.Dict) else [space])
    ):
        return []
    if (normalizer := live_normalizer(model)) is not None:
        return _check_age(model, normalizer)
    if model.env is None and carried_statistics(model) is not None:
        return []
    last, original = model._last_obs, model._last_original_obs
    if last is not None and model.env is not None:  # It has been trained in this very environment.
        return []
    if original is None and carried_statistics(model) is None:  # Every algorithm sets that under a VecNormalize.
        return []
    if last is not None:
        is_lost = _is_normalized(model, rows(last), rows(original), dynamics)
    else:
        is_lost = True if carried_statistics(model) is not None or _has_learned_smaller_inputs(model) else None
    if is_lost:
        raise InputError(
            f"the model seems to have been trained under a VecNormalize, whose statistics are missing; {_LOAD_THEM}. "
            "If a wrapper changed the observations, pass the same change as `transform`"
        )
    return [_MAY_BE_LOST] if is_lost is None else []


def _check_age(model: BaseAlgorithm, normalizer: Any) -> list[str]:
    """Statistics from training have counted about as many observations as the model has taken steps."""
    part = next(iter(normalizer.obs_rms.values())) if isinstance(normalizer.obs_rms, dict) else normalizer.obs_rms
    if model._last_obs is not None or 2 * part.count >= model.num_timesteps:
        return []
    is_untouched = not part.mean.any() and (part.var == 1).all()
    if is_untouched or (normalizer.training and 1 <= part.count < normalizer.num_envs + 1):
        raise InputError(
            f"the model's VecNormalize is new, so it lacks the statistics of the {model.num_timesteps:,} steps of "
            f"training; {_LOAD_THEM}, or without VecNormalize if it was trained without"
        )
    return [
        f"The model's VecNormalize has seen {part.count:,.0f} observations, and the model {model.num_timesteps:,}, so "
        "its statistics may not be those of training."
    ]


def _is_normalized(model: BaseAlgorithm, last: Array, original: Array, dynamics: Dynamics) -> bool | None:
    """Normalising leaves hardly any observation one of the game's. None if the model may be from another game."""
    if np.array_equal(last, original) or _are_observations(last, dynamics):
        return False
    if isinstance(model, OnPolicyAlgorithm) and dynamics.game.build(max_states=_MOST_STATES):
        return True
    return True if _are_observations(original, dynamics) or _has_learned_smaller_inputs(model) else None


def _are_observations(wanted: Array, dynamics: Dynamics) -> bool:
    game, missing = dynamics.game, list(np.unique(wanted, axis=0))
    game.build(max_states=_MOST_STATES)
    count = min(game.num_states, _MOST_STATES)
    for first in range(0, count, _BATCH):
        dynamics.describe(states := np.arange(first, min(first + _BATCH, count), dtype=np.int32))
        shown = rows(dynamics.observe(states))
        if not (missing := [row for row in missing if not are_alike(row, shown).any()]):
            return True
    return False


def _has_learned_smaller_inputs(model: BaseAlgorithm) -> bool:
    """Whether the network was trained on inputs of about 1, though its environment's were far larger.

    A weight's gradient is its bias's times the input, and Adam and RMSprop keep the mean squares of both.
    """
    layer = next((module for module in model.policy.modules() if isinstance(module, torch.nn.Linear)), None)
    kept, original = getattr(getattr(model.policy, "optimizer", None), "state", {}), rows(model._last_original_obs)
    extractors = {
        type(module).__name__ for name, module in model.policy.named_modules() if name.endswith("features_extractor")
    }
    if (
        layer is None
        or layer.in_features != original.shape[1]
        or extractors - {"FlattenExtractor", "CombinedExtractor"}
    ):
        return False
    squares = [
        kept.get(part, {}).get("exp_avg_sq", kept.get(part, {}).get("square_avg"))
        for part in (layer.weight, layer.bias)
    ]
    if any(square is None for square in squares) or not squares[1].sum() > 0:
        return False
    learned = (squares[0].sum(dim=0) / squares[1].sum()).sqrt().cpu().numpy()
    return bool(learned.max() < 5 and ((learned > 0.2) & (np.abs(original).mean(axis=0) > 20 * learned)).any())
