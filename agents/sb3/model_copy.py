"""A copy of a model that training does not change, and how observations reach it."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.preprocessing import is_image_space
from stable_baselines3.common.vec_env import VecTransposeImage

from ssg_env.agents.sb3.vec_normalize import frozen_normalizer, live_normalizer
from ssg_env.agents.sb3.wrappers import ModelActions, layers
from ssg_env.envs.observations import part_of
from ssg_env.errors import InputError
from ssg_env.runtime.arrays import Array

_MOST_INPUTS = 2**23  # Per forward pass. An index becomes a one-hot vector as wide as the game.
_LEFT_BEHIND = ("env", "_vec_normalize_env", "replay_buffer", "rollout_buffer", "_logger")


class ModelCopy:
    """Acts on a batch of a game's observations and masks.

    Attributes:
        is_stock: Whether `predict` is the library's throughout, so that its probabilities can be read off.
        users_code: All that may draw random numbers.
    """

    def __init__(
        self, model: BaseAlgorithm, deterministic: bool, transform: Any, use_masking: bool, actions: ModelActions
    ) -> None:
        self._model: Any = _copied(model)
        self.deterministic, self._transform, self._actions = deterministic, transform, actions
        self._is_masked = use_masking and isinstance(model.policy, MaskableActorCriticPolicy)
        self.normalizer, self.is_stock = frozen_normalizer(model), _is_stock(model)
        self.users_code = self._model, self._model.predict, transform
        space: Any = model.observation_space
        width = space.n if isinstance(space, spaces.Discrete) else spaces.flatdim(space)
        self._rows = max(_MOST_INPUTS // max(int(width), 256), 1)

    def predict(self, observations: Any, masks: Array) -> Array:
        """The game's actions for what the model's own `predict` gives."""

        def act(inputs: Any, masking: dict[str, Any]) -> Array:
            return self._actions.indices(self._model.predict(inputs, deterministic=self.deterministic, **masking)[0])

        return self._in_batches(act, observations, masks) + self._actions.of_game.start

    def distribution(self, observations: Any, masks: Array) -> Array:
        """What `predict` of a stock model gives, without sampling: actions, or their probabilities."""
        before = torch.get_rng_state()
        if self.deterministic:
            answer = self.predict(observations, masks)
        else:
            answer = self._in_batches(self._probabilities, observations, masks)
        if not torch.equal(before, torch.get_rng_state()):
            raise InputError("the model's network draws random numbers in evaluation mode; turn its noise off")
        return answer

    def _in_batches(self, work: Callable[[Any, dict[str, Any]], Array], observations: Any, masks: Array) -> Array:
        batches = (slice(start, start + self._rows) for start in range(0, len(masks), self._rows))
        with torch.no_grad(), one_thread():
            answers = [work(self._inputs(part_of(observations, rows)), self._masking(masks[rows])) for rows in batches]
        return np.concatenate(answers)

    def _inputs(self, observations: Any) -> Any:
        if self._transform is not None:
            observations = self._transform(observations)
        return observations if self.normalizer is None else self.normalizer.normalize_obs(observations)

    def _masking(self, masks: Array) -> dict[str, Any]:
        """An action of several parts has a mask for each part, which allows what some legal action has there."""
        space = self._model.action_space
        if self._is_masked and not isinstance(space, spaces.Discrete):
            values = np.array(self._actions.of_game.values).reshape(len(self._actions.of_game), -1)
            sizes = self._actions.sizes
            masks = masks @ np.hstack([part[:, None] == np.arange(n) for part, n in zip(values.T, sizes, strict=True)])
        return {"action_masks": masks} if self._is_masked else {}

    def _probabilities(self, inputs: Any, masking: dict[str, Any]) -> Array:
        model, count = self._model, len(self._actions.of_game)
        if not hasattr(model.policy, "get_distribution"):
            best = self._actions.indices(model.predict(inputs, deterministic=True)[0])
            exploration = float(getattr(model, "exploration_rate", 0.0))
            return (best[:, None] == np.arange(count)) * (1 - exploration) + exploration / count
        tensor = model.policy.obs_to_tensor(inputs)[0]
        distribution = model.policy.get_distribution(tensor, **masking)
        if isinstance(model.action_space, spaces.Discrete):
            own = distribution.distribution.probs.cpu().numpy()
            return own[:, np.argsort(self._actions.indices(np.arange(count)))]
        values = torch.as_tensor(np.array(self._actions.of_game.values), dtype=torch.float32, device=model.device)
        size = len(next(iter(tensor.values())) if isinstance(tensor, dict) else tensor)
        logs = [distribution.log_prob(value.reshape(1, -1).expand(size, -1)) for value in values]
        return torch.stack(logs, dim=1).exp().cpu().numpy()


def _copied(model: BaseAlgorithm) -> BaseAlgorithm:
    """Without its environment, so that a `predict` that looks into that fails, and does not read the wrong state."""
    memo: dict[int, Any] = {id(getattr(model.policy, "optimizer", None)): None}
    if (distribution := getattr(model.policy, "action_dist", None)) is not None:
        blank = memo[id(distribution)] = copy.copy(distribution)  # It holds tensors of the last training step.
        vars(blank).update({name: None for name in ("distribution", "distributions") if name in vars(blank)})
    twin = copy.copy(model)
    for name, value in vars(model).items():
        if name in _LEFT_BEHIND:
            setattr(twin, name, None)
        elif isinstance(value, torch.nn.Module | np.ndarray | np.random.Generator) or name == "action_space":
            setattr(twin, name, copy.deepcopy(value, memo))
    twin.policy.set_training_mode(False)
    return twin


def _is_stock(model: BaseAlgorithm) -> bool:
    distribution = getattr(model.policy, "action_dist", None)
    networks = [getattr(model.policy, name, None) for name in ("q_net", "quantile_net")]
    owners: list[tuple[Any, str]] = [(model, "predict"), *((model.policy, name) for name in ("predict", "_predict"))]
    owners += [(network, "_predict") for network in networks]
    owners += [(distribution, name) for name in ("get_actions", "mode", "sample", "log_prob")]
    methods = (getattr(owner, name) for owner, name in owners if owner is not None)
    return all(
        str(getattr(each, "__module__", "")).startswith(("stable_baselines3.", "sb3_contrib.")) for each in methods
    )


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small are no faster on more threads, and sums then depend on how many there are."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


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
