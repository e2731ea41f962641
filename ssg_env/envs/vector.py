"""The Gymnasium vector environment."""

from collections.abc import Sized
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ssg_env.envs import rendering
from ssg_env.envs.batch import Batch
from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS, Opponents
from ssg_env.envs.kernels import Turn
from ssg_env.errors import InputError, require_count
from ssg_env.game import Game
from ssg_env.policies.shield import Shield, ShieldLike
from ssg_env.runtime.arrays import Array


class _WrongType(InputError, TypeError):
    """Where Gymnasium's own vector environments raise a `TypeError`."""


class VectorSeatEnv(VectorEnv[Any, Any, Any]):
    """Many copies of `SeatEnv`, or of `GameEnv` with `player="both"`, stepped by one compiled kernel.

    ## Action Space
    As in `GameEnv`, for each copy.

    ## Observation Space
    As in `GameEnv`, for each copy.

    ## Rewards
    As in `SeatEnv`; with both seats, as in `GameEnv`.

    ## Episode End
    As in `SeatEnv`. A copy whose episode has ended resets at the next step, and ignores that step's action.

    Args:
        game: The game to step through.
        num_envs: How many copies to run.
        player: The agent's side, "max" or "min". The default is the shield's side, or else the game's coalition.
            With "both" the agent moves for both sides.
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
        >>> envs = ssg_env.VectorSeatEnv(ssg_env.load("pig"), 8)
        >>> observations, infos = envs.reset(seed=0)
        >>> len(observations)
        8
    """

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
        self.game, self.num_envs, self.render_mode = batch.game, num_envs, render_mode
        self.player = "both" if batch.plays_both else batch.side
        self.action_names = batch.dynamics.action_names()
        self.metadata = {**rendering.metadata(render_mode), "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = batch.dynamics.observation_space()
        self.single_action_space = batch.dynamics.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._has_ended, self._all = np.zeros(num_envs, np.bool_), np.ones(num_envs, np.bool_)
        self._names = np.array([{Turn.MAX: "max", Turn.MIN: "min"}.get(turn, game.coalition) for turn in Turn])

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

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start episodes, as `SyncVectorEnv` does.

        Args:
            seed: A seed for each copy, or a number `n`, which stands for `[n, n + 1, ...]`.
            options: Its "reset_mask", an array of bools, picks the copies to reset. The default is all.

        Returns:
            The observations and the infos.

        Raises:
            InputError: If the seeds or the mask do not fit the number of copies.
        """
        seeds, which = self._seeds(seed), self._to_reset(options or {})
        if isinstance(seed, int):
            super().reset(seed=seed)
        for copy in np.flatnonzero(which).tolist():
            if seeds[copy] is not None:
                self._batch.seed_copy(copy, int(seeds[copy]))
        self._batch.reset(which)
        self._has_ended &= ~which
        discounts = np.ones(self.num_envs) if self._batch.dynamics.reward_config else None
        return self._batch.observe(), self._infos(np.zeros(self.num_envs, np.bool_), discounts, which)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """Step all copies.

        Args:
            actions: An action's index for each copy.

        Returns:
            The observations, rewards, terminations, truncations and infos.

        Raises:
            InputError: If an action is outside the action space, or is illegal with `strict=True`.
        """
        first = self._batch.dynamics.catalogue.start
        rewards, terminated, truncated, illegal, _ = self._batch.step(actions, self._has_ended, first)
        has_played, self._has_ended = ~self._has_ended, terminated | truncated
        infos = self._infos(illegal, self._batch.discounts, self._all)
        if not self._batch.plays_both and (successes := self._batch.successes()) is not None:
            infos["is_success"], infos["_is_success"] = successes & has_played, has_played
        return self._batch.observe(), rewards, terminated, truncated, infos

    def render(self) -> Any:
        """Show the current states.

        Returns:
            A text or an image for each copy, as the render mode asks.
        """
        states = self._batch.copies["state"].tolist()
        return self.render_mode and tuple(rendering.render(self.game, state, self.render_mode) for state in states)

    def _seeds(self, seed: Any) -> Any:
        if seed is None:
            return [None] * self.num_envs
        seeds = range(int(seed), int(seed) + self.num_envs) if isinstance(seed, int | np.integer) else seed
        if not isinstance(seeds, Sized) or len(seeds) != self.num_envs:
            raise InputError(f"seed must be a whole number, or a list of length {self.num_envs}, not {seed!r}")
        for each in seeds:  # type: ignore[attr-defined]
            if each is not None:
                require_count("a seed", each, least=0)
        return seeds

    def _to_reset(self, options: dict[str, Any]) -> Array:
        which = options.get("reset_mask", np.ones(self.num_envs, np.bool_))
        wanted = f"reset_mask must be a numpy array of {self.num_envs} bools, not all False"
        if not isinstance(which, np.ndarray) or (which.shape == (self.num_envs,) and which.dtype != np.bool_):
            raise _WrongType(wanted)
        if which.shape != (self.num_envs,) or not which.any():
            raise InputError(wanted)
        return which

    def _infos(self, illegal: Array, discounts: Array | None, which: Array) -> dict[str, Any]:
        infos = {"action_mask": self._batch.masks.copy(), "illegal_action": illegal}
        if discounts is not None:
            infos["discount"] = discounts
        if self._batch.plays_both:
            infos["player"] = self._names.take(self._batch.turns())
        return infos | {f"_{key}": which.copy() for key in infos}
