"""How far a policy's decisions fall short of the optimal ones, by what the bounds can tell apart."""

from typing import NamedTuple

import numpy as np

from ssg_env.game import space_of, whole_game
from ssg_env.model.objective import Side, other
from ssg_env.policies.base import Policy
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array, resized, spans
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNKNOWN, UPPER
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.states.graph import Kind


class Shortfalls(NamedTuple):
    """For the states in which the policy has a choice that the solution covers. The last two are per choice."""

    states: Array
    starts: Array  # of its choices
    best: Array  # an offset
    sure: Array  # what optimal play gets the policy's side at least
    weights: Array
    shortfalls: Array


def of_choices(outcome: AnyOutcome, policy: Policy, side: Side, states: Array) -> Shortfalls:
    """In a game in turns."""
    space = space_of(policy.game)
    kind = space.kind_of(side)
    sign, best = LOWER if kind == Kind.MAXIMIZER.value else UPPER, outcome.choices(kind)
    best = resized(best, policy.game.num_states, UNKNOWN)
    states = states[(space.graph.kind[states] == kind) & (best[states] != UNKNOWN)]
    if not len(states := states[space.choices_of(states)[1] > 1]):
        return Shortfalls(states, states, states, *np.zeros((3, 0)))
    choices, counts, weights, _ = ask(policy, states)
    starts, values = np.cumsum(counts) - counts, choice_values(outcome, space.graph, choices)
    sure, hope = sign * values[ENDS[sign]][starts + best[states]], sign * values[ENDS[-sign]]
    return Shortfalls(states, starts, best[states], sure, weights, positive(weights * (np.repeat(sure, counts) - hope)))


def of_mixes(outcome: MixedOutcome, policy: Policy, side: Side, states: Array, opponent: Policy | None) -> Shortfalls:
    """With simultaneous moves, against an opponent or else against the best reply in each state.

    A state's shortfall goes to the actions that are taken more often than is optimal.
    """
    whole, layout, sign = space_of(whole_game(policy.game)), outcome.matrices.layout, LOWER if side == "max" else UPPER
    own, others = (layout.rows, layout.columns) if side == "max" else (layout.columns, layout.rows)
    states = states[states < len(own)]
    if not len(states := states[own[states] > 1]):
        return Shortfalls(states, states, states, *np.zeros((3, 0)))
    counts, replies, weights = own[states], others[states], ask(policy, states).probabilities
    starts, reply_starts, (pairs, sizes) = (
        np.cumsum(counts) - counts,
        np.cumsum(replies) - replies,
        whole.choices_of(states),
    )
    row, column = np.divmod(spans(0 * sizes, sizes), np.repeat(layout.columns[states], sizes))
    action, reply = (row, column) if side == "max" else (column, row)
    hopes, shares = (
        sign * choice_values(outcome, whole.graph, pairs)[ENDS[-sign]],
        weights[np.repeat(starts, sizes) + action],
    )
    by_reply = np.bincount(np.repeat(reply_starts, sizes) + reply, np.where(shares > 0, shares * hopes, 0))
    if opponent is None:
        hope = np.minimum.reduceat(by_reply, reply_starts)
    else:
        answers = ask(opponent.for_game(policy.game.seat(other(side))), states).probabilities
        hope = np.add.reduceat(np.where(answers > 0, answers * by_reply, 0), reply_starts)
    sure, first = sign * outcome.bounds.of[ENDS[sign]][states], outcome.matrices.first(side)[states]
    excess, owners = (
        weights - outcome.strategies[side][spans(first, first + counts)],
        np.repeat(np.arange(len(states)), counts),
    )
    shortfalls = positive((sure - hope)[owners] * positive(excess) / np.add.reduceat(positive(excess), starts)[owners])
    return Shortfalls(states, starts, np.lexsort((excess, owners))[starts] - starts, sure, weights, shortfalls)


def positive(numbers: Array) -> Array:
    """Also turns NaN, which infinities leave, into 0."""
    return np.where(numbers > 0, numbers, 0.0)
