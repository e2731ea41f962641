"""Policies that see what an environment shows: observations and action masks."""

import copy
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ssg_env.envs.dynamics import Dynamics
from ssg_env.errors import InputError, listing
from ssg_env.game import Game
from ssg_env.policies.base import Policy, Votes, VotingPolicy
from ssg_env.runtime.arrays import Array


class ObservationPolicy(VotingPolicy):
    """Plays by a function of a batch of observations and their masks, such as a network or a table.

    The function returns an action index for each row, or a row of probabilities over all actions. What it puts on
    an illegal action goes to the first legal one, as in the environments.
    """

    def __init__(self, game: Game, act: Callable[[Array, Array], ArrayLike], *, observation: str = "vector") -> None:
        super().__init__(game)
        self.act = act
        self._dynamics = Dynamics.of(game, observation)

    def _votes(self, states: Array) -> Votes:
        dynamics = self._dynamics
        dynamics.describe(states)
        indices, counts = dynamics.catalogue.indices(states)
        masks = dynamics.catalogue.masks(states)
        chosen = self._as_rows(np.asarray(self.act(dynamics.observe(states), masks.copy())), masks.shape)
        positions = np.repeat(np.cumsum(counts) - counts, masks.shape[1]).reshape(masks.shape)
        positions[np.repeat(np.arange(len(states)), counts), indices] = np.arange(len(indices))
        is_cast = (chosen != 0) & (counts > 0)[:, None]
        return Votes(positions[is_cast], chosen[is_cast], len(indices))

    def for_game(self, game: Game) -> Policy:
        if game is self.game:
            return self
        if game.variables != self.game.variables:
            theirs, ours = listing(game.variables), listing(self.game.variables)
            raise InputError(f"the policy's variables ({ours}) are not the game's ({theirs})")
        moved = copy.copy(self)
        moved.game, moved._dynamics = (
            game,
            Dynamics.of(game, self._dynamics.observation, self._dynamics.catalogue.moves),
        )
        if moved._dynamics.observation_space() != self._dynamics.observation_space():
            raise InputError("the policy's observations are not this game's: it has another number of states")
        return moved

    def _as_rows(self, answer: Array, shape: tuple[int, ...]) -> Array:
        if answer.shape == shape and answer.dtype.kind in "fbiu":
            if (answer < 0).any():
                raise InputError("the policy gives a negative probability; are those logits or Q-values?")
            return answer.astype(np.float64)
        if answer.shape != shape[:1] or answer.dtype.kind not in "iu":
            raise InputError(
                f"the policy must give {shape[0]} action indices or probabilities of shape {shape}, "
                f"not an array of {answer.dtype} with shape {answer.shape}"
            )
        if ((answer < 0) | (answer >= shape[1])).any():
            raise InputError(f"the policy gives an action that is not from 0 to {shape[1] - 1}")
        return (answer[:, None] == np.arange(shape[1])).astype(np.float64)
