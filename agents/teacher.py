"""The oracle's marks for the actions that the copies of a batch could take."""

from typing import NamedTuple

import numpy as np

from ssg_env.agents.rewards import LARGEST
from ssg_env.envs.batch import Batch
from ssg_env.runtime.arrays import Array
from ssg_env.solvers.evaluation.action_regrets import action_regrets
from ssg_env.solvers.results import Solution
from ssg_env.states.graph import is_decision

# Costs and values are in units of the reward scale.
TIE = 1e-6  # The oracle's bounds do not tell smaller costs apart.
# Waiting loses nothing at any one step. So an action that can loop for ever to its side's harm costs this part of that
# harm, or of the reward scale if that is less.
_DAWDLING = 0.02
_RUIN = 10  # An infinite loss counts as so many of the largest finite one, or as the scale if that is more.


class Labels(NamedTuple):
    costs: Array  # per copy and action: 0 for the best that its mask allows, and for those that it does not
    values: Array  # per copy: what its seat gets, or NaN if the oracle does not know
    masks: Array


class Teacher:
    def __init__(self, batch: Batch, solution: Solution, scale: float) -> None:
        values, losses, stakes = (array / scale for array in action_regrets(solution))
        ruin = _RUIN * losses[np.isfinite(losses)].max(initial=1.0)
        self._batch = batch
        self._costs = (np.minimum(losses, ruin) + _DAWDLING * np.minimum(stakes, 1)).astype(np.float32)
        values = np.where(np.isinf(values), np.sign(values) * LARGEST, values)
        self._values = np.append(values, np.nan).astype(np.float32)  # The last is for states that are found later.

    def is_lost(self) -> Array:
        """Which copies have left the part of the game that the oracle knows."""
        return np.isnan(self._present_values())

    def marks(self) -> Labels:
        batch, values = self._batch, self._present_values()
        masks, costs = batch.masks.astype(np.bool_), np.zeros(batch.masks.shape, np.float32)
        known = np.flatnonzero(~np.isnan(values))
        choices, counts = batch.space.choices_of(states := batch.copies["state"][known])
        # A game's own masks may allow an action that it lacks, which stands for the first choice.
        costs[known] = self._costs[choices[np.cumsum(counts) - counts], None]
        costs[np.repeat(known, counts), batch.dynamics.catalogue.indices(states)[0]] = self._costs[choices]
        least = np.where(masks, costs, np.inf).min(axis=1, keepdims=True)
        return Labels(np.where(masks, costs - least, 0), values, masks)

    def _present_values(self) -> Array:
        return self._values.take(self._batch.copies["state"], mode="clip")


class MixTeacher(Teacher):
    """With simultaneous moves no action is right by itself. Its `costs` are the optimal strategy's probabilities."""

    def __init__(self, batch: Batch, solution: Solution, scale: float) -> None:
        self._batch, self._strategy = batch, solution.strategy(batch.side)
        lower, upper = solution.bounds(np.arange(batch.game.num_states))
        values = np.clip(lower if batch.side == "max" else -upper, -LARGEST * scale, LARGEST * scale) / scale
        is_known = is_decision(batch.space.expanded_graph().kind[: len(values)])
        self._values = np.append(np.where(is_known, values, np.nan), np.nan).astype(np.float32)

    def marks(self) -> Labels:
        batch, states = self._batch, self._batch.copies["state"].copy()
        (indices, counts), mixes = batch.dynamics.catalogue.indices(states), np.zeros(batch.masks.shape, np.float32)
        mixes[np.repeat(np.arange(len(states)), counts), indices] = self._strategy.probabilities(states)
        return Labels(mixes, self._present_values(), batch.masks.astype(np.bool_))
