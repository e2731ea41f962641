"""The environment of the built-in learners in a game with rewards."""

from typing import Any

import numpy as np

from ssg_env.agents.rewards import LAP, LARGEST
from ssg_env.agents.sb3.exploring_starts import ExploringStarts
from ssg_env.agents.sb3.vec_env import Outcomes
from ssg_env.envs.dynamics import LastStep
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array


class ShapedVecEnv(ExploringStarts):
    """Pays in units of `scale`, and makes a learner with one discount for each step aim at the game's own total.

    The episode statistics stay those of the game.
    """

    def __init__(self, game: Game, num_envs: int, player: str, scale: float, **options: Any) -> None:
        super().__init__(game, num_envs, player, **options)
        self._scale = scale
        self._streaks, self._anchors = np.zeros(num_envs, np.int64), np.full(num_envs, -1)
        self._is_dropped = np.zeros(num_envs, np.bool_)

    def reset(self) -> Array:
        self._is_dropped[:] = False
        return super().reset()

    def played(self) -> LastStep:
        """Where the rest of a play was dropped, the learner has been told that a new episode begins."""
        played = super().played()
        return played._replace(steps=np.where(self._is_dropped, 0, played.steps))

    def _step(self) -> Outcomes:
        rewards, dones, infos = super()._step()
        batch, reward_config = self._batch, self._batch.dynamics.reward_config
        assert reward_config is not None and batch.discounts is not None
        rewards = rewards / self._scale
        if reward_config.must_arrive:
            laps = LAP * batch.copies["prize"] * self._laps((rewards == 0) & ~dones)
            rewards = np.clip(rewards + laps, -LARGEST, LARGEST)
        if reward_config.discount < 1:
            # The learner discounts one move. For the opponent's, the rest of the play is dropped just as often.
            self._is_dropped = self._random.random(self.num_envs) * reward_config.discount > batch.discounts
        return rewards, dones | self._is_dropped, infos

    def _laps(self, is_free: Array) -> Array:
        """Which copies have come full circle for free. As in Brent's method, an anchor moves ever more seldom."""
        states = self._batch.copies["state"]
        has_circled = is_free & (states == self._anchors)
        self._streaks = np.where(is_free, self._streaks + 1, 0)
        self._anchors = np.where(self._streaks & (self._streaks - 1), self._anchors, states)
        return has_circled
