"""Asking a policy about states, and checking what it says."""

import numbers
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.game import space_of
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.policies.base import ActionWeights, Policy, WeightedPolicy, probabilities_from
from ssg_env.runtime.arrays import Array

_SUM_TOLERANCE = 1e-3  # Generous, for a network in half precision. Sums are rescaled.


class Answer(NamedTuple):
    choices: Array  # of all the states, one state after the other
    counts: Array  # per state
    probabilities: Array  # per choice, rescaled to sum to 1 in each state
    votes: ActionWeights

    def roundings(self) -> int:
        """Each probability is within so many roundings of what the policy's weights make it."""
        most_votes = np.bincount(self.votes.positions).max(initial=0)
        return int(2 * most_votes + self.counts.max(initial=0) + 3)

    def fractions(self) -> list[list[Any]]:
        """Per state: the exact weights of its choices, not rescaled. A float counts as its shortest decimal."""
        totals = [mpq(0)] * len(self.choices)
        for position, weight in zip(self.votes.positions.tolist(), self.votes.weights, strict=True):
            is_exact = isinstance(weight, numbers.Rational)
            totals[position] += (
                mpq(int(weight.numerator), int(weight.denominator)) if is_exact else mpq(repr(float(weight)))
            )
        ends = np.cumsum(self.counts).tolist()
        return [totals[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def ask(policy: Policy, states: Array) -> Answer:
    """What a policy does in states where a player chooses. The game may grow meanwhile."""
    choices, counts = space_of(policy.game).choices_of(states)
    if not len(states):
        return Answer(choices, counts, np.zeros(0), ActionWeights(choices, [], 0))
    votes = _action_weights(policy, states.copy(), len(choices))
    probabilities, starts = probabilities_from(votes), np.cumsum(counts) - counts
    totals = np.add.reduceat(probabilities, starts)
    is_sound = np.abs(totals - 1) <= _SUM_TOLERANCE
    is_sound[np.searchsorted(starts, votes.positions[np.asarray(votes.weights, np.float64) < 0], "right") - 1] = False
    if not is_sound.all():
        row = int(np.argmin(is_sound))
        moves = map(move_text, moves_in(policy.game, states[row]))
        given = dict(zip(moves, probabilities[starts[row] :].tolist(), strict=False))
        raise InputError(f"in state {policy.game.state(states[row])} the policy gives no distribution: {given}")
    return Answer(choices, counts, probabilities / np.repeat(totals, counts), votes)


def _action_weights(policy: Policy, states: Array, choices: int) -> ActionWeights:
    # A user's subclass may have replaced `probabilities`, and then that is what it plays.
    if (
        isinstance(policy, WeightedPolicy)
        and getattr(policy.probabilities, "__func__", 0) is WeightedPolicy.probabilities
    ):
        return policy._action_weights(states)
    weights = np.array(policy.probabilities(states))
    if weights.shape != (choices,):
        raise InputError(f"the policy gives an array of shape {weights.shape} for {choices} choices")
    return ActionWeights(np.arange(choices), weights, choices)
