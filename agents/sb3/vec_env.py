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

    Args:
        game: The game to step through.
        num_envs: How many copies to run.
        player: The agent's side, "max" or "min". The default is the shield's side, or else the game's coalition.
        opponent: A policy, a list of policies from which each episode draws one, or None for uniformly random actions.
        observation: "vector", "index" or "flat". `GameEnv` describes them.
        max_steps: Episodes are truncated after this many steps. None sets no limit.
        strict: Raise on an illegal action, instead of taking the first legal one.
        render_mode: None, "ansi" or "rgb_array".
        shield: A `Shield`, or the path of one. The actions that it forbids count as illegal.

    Raises:
        InputError: If an argument is invalid, or the shield or a policy is for another game.

    Example:
        >>> import ssg_env
        >>> from stable_baselines3 import PPO
        >>> model = PPO("MlpPolicy", ssg_env.agents.SB3VecEnv(ssg_env.load("pig"), 8))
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
        self.game, self.player, self.render_mode, self.num_envs = batch.game, batch.side, render_mode, num_envs
        self.action_names = batch.dynamics.action_names()
        self._actions = np.zeros(num_envs, np.int64)
        self._started, self._returns = time.time(), np.zeros(num_envs)
        super().__init__(num_envs, batch.dynamics.observation_space(), spaces.Discrete(len(self.action_names)))
        self.metadata = rendering.metadata(render_mode)

    @property
    def shield(self) -> Shield | None:
        """The shield that restricts the actions, or None."""
        return self._batch.dynamics.shield

    def set_opponent(self, opponent: Opponents) -> None:
        """Replace the opponent, also in episodes that are under way. Set it again whenever it has changed.

        Args:
            opponent: A policy, a list of policies from which each episode draws one, or None for random actions.

        Raises:
            InputError: If a policy is for another game or side.
        """
        self._batch.set_opponent(opponent)

    def action_masks(self) -> Array:
        """The legal actions, as MaskablePPO asks for them.

        Returns:
            A bool for each copy and action.
        """
        return self._batch.masks.astype(np.bool_)

    def observe(self) -> Array:
        """Observe the current states again.

        Returns:
            An observation for each copy.
        """
        return self._batch.observe()

    def played(self) -> LastStep:
        """What this environment last received and returned, by which `CertifyCallback` checks the wrappers around it.

        Returns:
            The counts of steps, the last action, and the current observation and action mask.
        """
        copies, masks = self._batch.copies.copy(), SB3VecEnv.action_masks(self)
        shown = self._batch.observe(), masks, copies["opponent_turn"], [self._batch.dynamics.observation]
        return LastStep(self._moves, copies["steps"], 0, copies["action"], *shown)

    def reset(self) -> Array:
        """Start an episode in every copy.

        Returns:
            The first observations.
        """
        if self._seeds[0] is not None:
            self._batch.seed(np.random.default_rng(self._seeds[0]))
        self._reset_seeds()
        self._batch.reset()
        self._returns = np.zeros(self.num_envs)
        return self.observe()

    def step_async(self, actions: Array) -> None:
        """Set the actions for `step_wait`.

        Args:
            actions: An action's index for each copy.
        """
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Step all copies with the actions from `step_async`.

        Returns:
            The observations, rewards, dones and infos.

        Raises:
            InputError: If an action is outside the action space, or is illegal with `strict=True`.
        """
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
        """Show the current states.

        Returns:
            A text or an image for each copy, as the render mode asks.
        """
        return [rendering.render(self.game, state, self.render_mode) for state in self._batch.copies["state"].tolist()]

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Read an attribute, which all copies share.

        Args:
            attr_name: Its name.
            indices: The copies to answer for. The default is all.

        Returns:
            Its value, once for each copy.
        """
        return [getattr(self, attr_name)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute, which all copies share.

        Args:
            attr_name: Its name.
            value: Its new value.
            indices: Ignored.
        """
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Call a method once, for all copies.

        Args:
            method_name: Its name.
            *method_args: Its positional arguments.
            indices: The copies to answer for. The default is all.
            **method_kwargs: Its keyword arguments.

        Returns:
            A result for each copy. Masks, observations and images are split among the copies.
        """
        if method_name == "observe" and self._batch.dynamics.own_observations:
            states = self._batch.copies["state"].tolist()
            return [self._batch.dynamics.observe_one(states[copy]) for copy in self._get_indices(indices)]
        method = self.get_images if method_name == "render" else getattr(self, method_name)
        result = method(*method_args, **method_kwargs)
        is_split = method_name in ("action_masks", "observe", "render")
        return [result[copy] if is_split else result for copy in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        """Whether the copies behave as if they had a wrapper.

        Args:
            wrapper_class: The wrapper's class.
            indices: The copies to answer for. The default is all.

        Returns:
            For each copy, True for `Monitor`, whose episode statistics are in the infos, and otherwise False.
        """
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
