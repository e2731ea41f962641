"""The batched environment, as Stable-Baselines3 wants it."""

import time
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from ssg_env.envs import rendering
from ssg_env.envs.batch import Batch
from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS, LastStep, Opponents
from ssg_env.game import Game
from ssg_env.policies.shield import Shield, ShieldLike
from ssg_env.runtime.arrays import Array

Outcomes = tuple[Array, Array, list[dict[str, Any]]]  # The rewards, dones and infos of a step.


class SB3VecEnv(VecEnv):
    """Many copies of `SeatEnv`, stepped by one compiled kernel.

    A copy whose episode ends resets within the step. Its info then has `terminal_observation`, `TimeLimit.truncated`,
    `is_success`, and `episode` as from a `Monitor`. Masks come from `action_masks`, as MaskablePPO expects. In a game
    with rewards every info has `discount`, and the episode's `r` is the plain sum of its steps' rewards.
    """

    _moves = 0

    def __init__(
        self,
        game: Game,
        num_envs: int,
        player: str | None = None,
        opponent: Opponents = None,
        *,
        observation: str = "vector",
        max_steps: int | None = DEFAULT_MAX_STEPS,
        strict: bool = False,
        render_mode: str | None = None,
        shield: ShieldLike = None,
    ) -> None:
        self._batch = batch = Batch(game, num_envs, player, opponent, observation, max_steps, strict, shield)
        self.game, self.player, self.render_mode, self.num_envs = game, batch.side, render_mode, num_envs
        self.action_names = batch.dynamics.action_names()
        self._actions = np.zeros(num_envs, np.int64)
        self._started, self._returns = time.time(), np.zeros(num_envs)
        super().__init__(num_envs, batch.dynamics.observation_space(), spaces.Discrete(len(self.action_names)))
        self.metadata = rendering.metadata(render_mode)

    @property
    def shield(self) -> Shield | None:
        return self._batch.dynamics.shield

    def set_opponent(self, opponent: Opponents) -> None:
        """Replace the opponent, at once."""
        self._batch.set_opponent(opponent)

    def action_masks(self) -> Array:
        return self._batch.masks.astype(np.bool_)

    def observe(self) -> Array:
        """The present observations."""
        return self._batch.observe()

    def played(self) -> LastStep:
        """What has reached this environment through its wrappers. `CertifyCallback` checks them by it."""
        copies, masks = self._batch.copies.copy(), SB3VecEnv.action_masks(self)
        shown = self._batch.observe(), masks, copies["opponent_turn"], [self._batch.dynamics.observation]
        return LastStep(self._moves, copies["steps"], 0, copies["action"], *shown)

    def reset(self) -> Array:
        if self._seeds[0] is not None:
            self._batch.seed(np.random.default_rng(self._seeds[0]))
        self._reset_seeds()
        self._batch.reset()
        self._returns = np.zeros(self.num_envs)
        return self.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards, dones, infos = self._step()
        return self.observe(), rewards.astype(np.float32), dones, infos

    def _step(self) -> Outcomes:
        batch = self._batch
        rewards, terminated, truncated, illegal, _ = batch.step(self._actions)
        self._moves += 1
        infos: list[dict[str, Any]] = [{"illegal_action": flag} for flag in illegal.tolist()]
        returns, dones = rewards, terminated | truncated  # Without rewards, only an episode's last step pays.
        if batch.discounts is not None:
            returns = self._returns + rewards
            self._returns = np.where(dones, 0.0, returns)
            for info, discount in zip(infos, batch.discounts.tolist(), strict=True):
                info["discount"] = discount
        if dones.any():
            last, successes = batch.copies["state"].tolist(), batch.successes()
            seconds = round(time.time() - self._started, 6)
            for copy in np.flatnonzero(dones).tolist():
                infos[copy] |= {
                    "terminal_observation": batch.dynamics.observe_one(last[copy]),
                    "TimeLimit.truncated": bool(truncated[copy] and not terminated[copy]),
                    "episode": {"r": float(returns[copy]), "l": int(batch.copies["steps"][copy]), "t": seconds},
                }
                if successes is not None:
                    infos[copy]["is_success"] = bool(successes[copy])
            batch.reset(dones)
        return rewards, dones, infos

    def get_images(self) -> list[Any]:
        return [rendering.render(self.game, state, self.render_mode) for state in self._batch.copies["state"].tolist()]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method once, for all copies. Those that answer per copy have their answer split."""
        if method_name == "observe" and self._batch.dynamics.own_observations:
            states = self._batch.copies["state"].tolist()
            return [self._batch.dynamics.observe_one(states[copy]) for copy in self._get_indices(indices)]
        method = self.get_images if method_name == "render" else getattr(self, method_name)
        result = method(*method_args, **method_kwargs)
        is_split = method_name in ("action_masks", "observe", "render")
        return [result[copy] if is_split else result for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """No wrapper is involved, but the episode statistics of a `Monitor` are there."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
