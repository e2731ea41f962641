"""What a choice is worth by the bounds on its successors, and what staying in a loop for ever is worth."""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.kernels.bellman import ENDS, UNDERFLOW, UNIT_ROUNDOFF
from ssg_env.solvers.structure.components import find_end_components
from ssg_env.states.graph import INTERVAL, Graph


def choice_values(outcome: AnyOutcome, graph: Graph, choices: Array) -> Array:
    """An INTERVAL for each choice of the game's graph, rounded outwards: its value if best play follows."""
    first, last = graph.first_branch[choices], graph.first_branch[choices + 1]
    branches, starts = spans(first, last), np.cumsum(last - first) - (last - first)
    following, found = outcome.intervals(graph.successor[branches], graph), np.zeros(len(choices), INTERVAL)
    rounding = (last - first + graph.total("roundings") + 4) * UNIT_ROUNDOFF
    for sign, end in ENDS.items():
        with np.errstate(invalid="ignore"):
            terms = graph.probability[branches] * (values := sign * following[end])
            mean, size = np.add.reduceat(terms, starts), np.add.reduceat(np.abs(terms), starts)
            bound = np.where(mean == np.inf, mean, mean - (size * rounding + UNDERFLOW))
            bound = np.fmax(bound, np.minimum.reduceat(values, starts))  # An average is at least its least term.
            if graph.rewards is not None:
                bound = _paid(graph, choices, sign * graph.rewards.mean[end][choices], bound)
        found[end] = sign * bound + 0.0
    return found


def _paid(graph: Graph, choices: Array, rewards: Array, later: Array) -> Array:
    """The reward and the discounted rest, rounded down."""
    assert graph.rewards is not None
    terms = graph.rewards.terms[0]
    is_whole = ((choices < graph.end_choice[0]) & bool(terms["free_start"])) | (terms["leak"] == 0)
    total = rewards + np.where(is_whole, 1.0, terms["discount"]) * later
    is_exact = (later == 0) | np.isinf(later) | (is_whole & (rewards == 0))
    return np.where(is_exact, total, total - ((np.abs(rewards) + np.abs(later)) * 6 * UNIT_ROUNDOFF + UNDERFLOW))


class Loops(NamedTuple):
    members: Array
    numbers: Array  # per member: its loop
    returns: Array  # per loop: what staying in it pays, without a discount


def closed_loops(chain: Graph, states: Array) -> Loops:
    """The sets among the states of a Markov chain that a play never leaves, and of which it keeps visiting all."""
    members, closes, _ = find_end_components(chain, states, Budget())
    numbers, returns = np.cumsum(closes) - closes, np.zeros(closes.sum())
    if chain.rewards is not None:
        means = chain.rewards.mean[chain.first_choice[members]]
        drift = np.bincount(numbers, means["lower"] + means["upper"])
        is_endless = (drift > 0) | (chain.rewards.terms[0]["endless"] > 0)
        returns = np.where(is_endless, np.inf, np.where(drift < 0, -np.inf, 0))
    return Loops(members, numbers, returns)
