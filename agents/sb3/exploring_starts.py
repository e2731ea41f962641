"""Exploring starts for the built-in learners."""

from typing import Any

import numpy as np

from ssg_env.agents.sb3.vec_env import Outcomes, SB3VecEnv
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array, resized


class ExploringStarts(SB3VecEnv):
    """Begins the share `restarts` of its episodes in states that it has been in, each as likely as any other.

    An opponent steers play to where a policy is weakest, which is where it has had the least practice. Those episodes
    are left out of the episode statistics, which thus stay the game's.
    """

    def __init__(
        self, game: Game, num_envs: int, player: str, *, seed: int, restarts: float = 0.0, **options: Any
    ) -> None:
        super().__init__(game, num_envs, player, **options)
        self.restarts, self._random = restarts, np.random.default_rng(seed)
        self._visited: list[int] = []  # In the order of play, since their numbers depend on what else has explored.
        self._is_visited, self._is_restarted = np.zeros(0, np.bool_), np.zeros(num_envs, np.bool_)

    def reset(self) -> Array:
        self._is_restarted[:] = False
        return super().reset()

    def abandon(self, which: Array) -> None:
        """Begin new episodes in the flagged copies."""
        if which.any():
            self._batch.reset(which)
            self._returns[which], self._is_restarted[which] = 0.0, False

    def _step(self) -> Outcomes:
        if not self.restarts:
            return super()._step()
        self._remember(self._batch.copies["state"])
        rewards, dones, infos = super()._step()
        for copy in np.flatnonzero(dones & self._is_restarted).tolist():
            del infos[copy]["episode"]
            infos[copy].pop("is_success", None)
        self._restart(np.flatnonzero(dones))
        return rewards, dones, infos

    def _remember(self, states: Array) -> None:
        if states.max() >= len(self._is_visited):
            self._is_visited = resized(self._is_visited, 2 * self.game.num_states, False)
        new = states[~self._is_visited[states]]
        self._visited += dict.fromkeys(new.tolist())
        self._is_visited[new] = True

    def _restart(self, fresh: Array) -> None:
        """Move some of the copies that have just been reset."""
        self._is_restarted[fresh] = is_moved = self._random.random(len(fresh)) < self.restarts
        if is_moved.any():
            drawn = self._random.integers(len(self._visited), size=is_moved.sum())
            self._batch.start_at(fresh[is_moved], np.array([self._visited[place] for place in drawn]))
