"""What each choice costs the player who makes it, as a teacher would mark it. No verdict rests on these figures."""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.kernels.bellman import LOWER, UPPER
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.results import Solution
from ssg_env.solvers.structure.components import find_end_components, paying
from ssg_env.states.graph import Graph, Kind, is_decision


class ActionRegrets(NamedTuple):
    """By the bound that the solution guarantees to a state's owner, so they also make sense if it has not converged.

    Whoever takes only choices with neither a loss nor a stake achieves that bound.
    """

    values: Array  # per state: what its owner gets, or NaN where nobody decides or the solution does not reach
    losses: Array  # per choice: how much less it is worth than the solution's own
    stakes: Array  # per choice: what is lost by taking it for ever, if it may be one that makes no progress


def action_regrets(solution: Solution) -> ActionRegrets:
    graph = (outcome := solution._outcome.unrolled(Budget())).graph
    costs = ActionRegrets(np.full(len(graph.kind), np.nan), *np.zeros((2, len(graph.first_branch))))
    can_circle = _can_circle(graph)
    for kind, sign in ((Kind.MAXIMIZER.value, LOWER), (Kind.MINIMIZER.value, UPPER)):
        if len(states := numbers(graph.kind == kind)):
            _mark(outcome, states, outcome.choices(kind)[states], sign, can_circle, costs)
    return costs


def _mark(
    outcome: Outcome, states: Array, offsets: Array, sign: float, can_circle: Array, costs: ActionRegrets
) -> None:
    graph, end = outcome.graph, "lower" if sign == LOWER else "upper"
    first, last = graph.first_choice[states], graph.end_choice[states]
    choices, counts = spans(first, last), last - first
    q_values, own = sign * choice_values(outcome, graph, choices)[end], np.cumsum(counts) - counts + offsets
    best = np.repeat(q_values[own], counts)
    endless = 0.0 if graph.rewards is None else sign * graph.rewards.terms[0]["endless"]
    with np.errstate(invalid="ignore"):  # Nothing lies between equal infinities, and `fmax` drops the NaN.
        losses, stakes = np.fmax(best - q_values, 0), np.fmax(best - endless, 0)
    # A choice can keep an infinite value at every step, and still end the play sooner or later.
    stakes = np.where(best == np.inf, np.inf, np.where(can_circle[choices], stakes, 0))
    stakes[own] = 0
    costs.values[states], costs.losses[choices], costs.stakes[choices] = q_values[own], losses, stakes


def _can_circle(graph: Graph) -> Array:
    """Per choice: whether it is part of a way to go on for ever without rewards. With a discount that is no trap."""
    found = np.zeros(len(graph.first_branch), np.bool_)
    if graph.rewards is None or graph.rewards.terms[0]["leak"] == 0:
        members, _, is_exit = find_end_components(graph, numbers(is_decision(graph.kind)), Budget(), paying(graph))
        choices = spans(graph.first_choice[members], graph.end_choice[members])
        found[choices] = is_exit[choices] == 0
    return found
