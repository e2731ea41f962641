"""The Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ssg_env.envs import rendering
from ssg_env.envs.batch import Batch
from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS, Opponents
from ssg_env.envs.kernels import Turn
from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array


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
    ) -> None:
        self._batch = batch = Batch(game, num_envs, player, opponent, observation, max_steps, strict)
        self.game, self.num_envs, self.render_mode = game, num_envs, render_mode
        self.player = "both" if batch.plays_both else batch.side
        self.action_names = batch.dynamics.action_names()
        self.metadata = {**rendering.metadata(game, render_mode), "autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = batch.dynamics.observation_space()
        self.single_action_space = batch.dynamics.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._has_ended = np.zeros(num_envs, np.bool_)
        self._names = np.array([{Turn.MAX: "max", Turn.MIN: "min"}.get(turn, game.coalition) for turn in Turn])

    def set_opponent(self, opponent: Opponents) -> None:
        """Replace the opponent, at once."""
        self._batch.set_opponent(opponent)

    def action_masks(self) -> Array:
        return self._batch.masks.astype(np.bool_)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            super().reset(
                seed=seed if isinstance(seed, int) else int(np.random.SeedSequence(seed).generate_state(1)[0])
            )
            self._batch.seed(self.np_random)
        which = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if which.shape != (self.num_envs,) or which.dtype != np.bool_:
            raise InputError(f"reset_mask must be an array of {self.num_envs} bools")
        self._batch.reset(which)
        self._has_ended &= ~which
        return self._batch.observe(), self._infos(np.zeros(self.num_envs, np.bool_))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        rewards, terminated, truncated, illegal, _ = self._batch.step(actions, self._has_ended)
        self._has_ended = terminated | truncated
        return self._batch.observe(), rewards, terminated, truncated, self._infos(illegal)

    def render(self) -> Any:
        states = self._batch.copies["state"].tolist()
        return self.render_mode and tuple(rendering.render(self.game, state, self.render_mode) for state in states)

    def _infos(self, illegal: Array) -> dict[str, Any]:
        infos = {"action_mask": self._batch.masks.copy(), "illegal_action": illegal}
        if self._batch.plays_both:
            infos["player"] = self._names.take(self._batch.turns())
        return infos | {f"_{key}": np.ones(self.num_envs, np.bool_) for key in infos}
