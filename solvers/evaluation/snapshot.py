"""Keeping a policy as it is now, though the user's table or network behind it is trained on."""

import contextlib

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy, UniformPolicy, seated
from ssg_env.policies.query import ask
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.induced.game import InducedGame, moving_in


def snapshot_of(game: Game, policy: Policy, side: Side, budget: Budget) -> Policy:
    """A policy that keeps the present answers, in all the states that it can reach against any opponent."""
    policy = seated(policy, game, side)
    if getattr(policy, "_is_snapshot", False) or type(policy) is UniformPolicy or isinstance(policy, Strategy):
        return policy
    if take := getattr(policy, "_snapshot", None):
        return take()
    induced, space = InducedGame(game, {side: policy}), space_of(policy.game)
    with contextlib.suppress(LimitReached):
        induced.build(Budget(budget.timeout, min(budget.max_states, tuning.MOST_STATES_TO_BUILD)))
    states = moving_in(induced.graph, game, side)
    return _Snapshot(policy, side, states[space.choices_of(states)[1] > 1])


class _Snapshot(Policy):
    """In other states than the given ones the policy itself is asked."""

    def __init__(self, policy: Policy, side: Side, states: Array) -> None:
        super().__init__(policy.game)
        self.player, self._policy, self._states = side, policy, states
        batches = np.array_split(states, len(states) // tuning.POLICY_BATCH + 1)
        answers = [ask(policy, batch) for batch in batches]
        choices = np.concatenate([answer.choices for answer in answers])
        order = np.argsort(choices)
        self._choices, self._probabilities = choices[order], np.concatenate([a.probabilities for a in answers])[order]

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        choices, counts = space.choices_of(states := space.checked(states))
        is_kept, found = np.isin(states, self._states), np.ones(len(choices))
        kept, is_open = np.repeat(is_kept, counts), ~is_kept & (counts > 1)
        found[kept] = self._probabilities[np.searchsorted(self._choices, choices[kept])]
        found[np.repeat(is_open, counts)] = ask(self._policy, states[is_open]).probabilities
        return found
