"""A Stable-Baselines3 model as a policy."""

import contextlib
import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy

from ssg_env.envs.observing import ObservationPolicy
from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array

_MOST_INPUTS = 2**23  # Per forward pass. An index becomes a one-hot vector as wide as the game.


class SB3Policy(ObservationPolicy):
    """A model as it is now: training on does not change the policy.

    Args:
        deterministic: Take the best action, or else sample, as `model.predict` does.
        transform: Turns a batch of the game's observations into the model's, if wrappers changed them in training.
            A `VecNormalize` around the model's environment is applied without being asked.
    """

    def __init__(
        self,
        game: Game,
        model: BaseAlgorithm,
        *,
        deterministic: bool = True,
        transform: Callable[[Array], Array] | None = None,
    ) -> None:
        if not isinstance(model, BaseAlgorithm):
            raise InputError(f"expected a Stable-Baselines3 model, not {model!r}")
        if isinstance(model.policy, RecurrentActorCriticPolicy):
            raise InputError("a recurrent policy depends on the history, so it cannot be certified state by state")
        is_indexed = isinstance(model.observation_space, spaces.Discrete)
        self._is_quick = not is_indexed
        network = _Network(model, deterministic, transform)
        super().__init__(game, network, observation="index" if is_indexed else "vector")
        if model.action_space != self._dynamics.action_space():
            raise InputError(f"the model's actions, {model.action_space}, are not the game's")
        if transform is None and model.observation_space != (own := self._dynamics.observation_space()):
            raise InputError(
                f"the model's observations, {model.observation_space}, are not the game's, {own}; "
                "if a wrapper changed them, pass the same change as `transform`"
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


class _Network:
    def __init__(self, model: BaseAlgorithm, deterministic: bool, transform: Callable[[Array], Array] | None) -> None:
        # After a training step the distribution holds tensors of the last graph, which cannot be copied.
        distribution = getattr(model.policy, "action_dist", None)
        blank = {id(distribution): type(distribution)(model.action_space.n)} if distribution else {}  # type: ignore[attr-defined]
        self.network: Any = copy.deepcopy(model.policy, blank | {id(model.policy.optimizer): None})
        self.network.set_training_mode(False)
        self.deterministic, self.transform = deterministic, transform
        self.exploration = float(getattr(model, "exploration_rate", 0.0))
        self.normalizer = None
        if (normalizer := model.get_vec_normalize_env()) is not None:
            self.normalizer = copy.deepcopy(normalizer)  # This leaves out the environment inside.
        space: Any = model.observation_space
        self.rows = max(_MOST_INPUTS // int(space.n if isinstance(space, spaces.Discrete) else 256), 1)

    def __call__(self, observations: Array, masks: Array) -> Array:
        if self.transform is not None:
            observations = self.transform(observations)
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)  # type: ignore[assignment]
        batches = (slice(start, start + self.rows) for start in range(0, len(masks), self.rows))
        with torch.no_grad(), one_thread():
            return np.concatenate([self._act(observations[batch], masks[batch]) for batch in batches])

    def _act(self, observations: Array, masks: Array) -> Array:
        network, tensor = self.network, self.network.obs_to_tensor(observations)[0]
        if isinstance(network, MaskableActorCriticPolicy | ActorCriticPolicy):
            masking = {"action_masks": masks} if isinstance(network, MaskableActorCriticPolicy) else {}
            probabilities = network.get_distribution(tensor, **masking).distribution.probs.cpu().numpy()  # type: ignore[union-attr]
            return probabilities.argmax(axis=1) if self.deterministic else probabilities
        best = network._predict(tensor, deterministic=True).cpu().numpy().reshape(-1)
        if self.deterministic:
            return best
        return (best[:, None] == np.arange(masks.shape[1])) * (1 - self.exploration) + self.exploration / masks.shape[1]
