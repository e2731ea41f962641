"""Real steps whose outcomes the caller picks, as BRTDP does."""

from typing import Any

from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.single import GameEnv, SeatEnv
from ssg_env.errors import InputError


def played_by(env: GameEnv) -> Dynamics:
    return env._dynamics


class ForcedOutcomes:
    """Plays choices of the game in a `GameEnv`, through all of its wrappers."""

    def __init__(self, env: Any) -> None:
        self.env, self._inner = env, env.unwrapped
        if not isinstance(self._inner, GameEnv) or isinstance(self._inner, SeatEnv):
            raise InputError("BRTDP plays both sides, so it needs a GameEnv")
        if self._inner.shield:
            raise InputError("BRTDP has to try every action, so it cannot learn behind a shield; apply that afterwards")
        self._seeds: list[int | None] = []  # That of a reset which waits for the game's first move.

    @property
    def is_watched(self) -> bool:
        """Whether anybody would notice the steps."""
        return type(self.env) is not GameEnv or self._inner.render_mode is not None

    @property
    def state(self) -> int:
        return self._inner.state

    def reset(self, seed: int | None) -> None:
        """Where the first move draws the start, it is the reset."""
        if self._inner._dynamics.opens:
            self._seeds = [seed]
        else:
            self.env.reset(seed=seed)

    def step(self, choice: int, successor: int) -> bool:
        """Take a choice of the present state, to a successor if it can lead there. Return whether that is the end."""
        if self._seeds:
            self._inner._steered_to = successor
            try:
                self.env.reset(seed=self._seeds.pop())
            finally:
                self._inner._steered_to = None
            return False
        return self._step(int(self._inner._dynamics.board.action[choice]), successor)

    def end_episode(self) -> None:
        """Truncate the episode with one more step, so that wrappers see it end."""
        inner = self._inner
        if self._seeds:
            return
        inner._steps = max(inner._steps, inner.max_steps - 1)
        self._step(int(inner.action_masks().argmax()), None)

    def _step(self, action: int, successor: int | None) -> bool:
        self._inner._steered_to = successor
        try:
            _, _, terminated, truncated, _ = self.env.step(action + self._inner._dynamics.catalogue.start)
        finally:
            self._inner._steered_to = None
        if self._inner.render_mode is not None:
            self.env.render()
        return terminated or truncated
