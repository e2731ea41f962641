"""Bellman updates that stay sound under rounding.

With f(s,a) = sum over s' of P(s,a,s') f(s'), the value V is the least solution of

    V(s) = max_a V(s,a) for Maximizer,   V(s) = min_a V(s,a) for Minimizer,   V = 1 on targets.

Every solver keeps these true in exact arithmetic, which makes its bounds a certificate and its choices strategies:

- U(s) >= U(s,a) for all of Maximizer's choices, and for the choice recorded for Minimizer.
- L(s) <= L(s,a) for all of Minimizer's choices, and for the choice recorded for Maximizer; and those choices cannot
  keep the play among states with L > 0 for ever.

The last part is why a choice is recorded when a bound strictly improves. Reading it off afterwards would be wrong:
by the final values, circling in an end component looks as good as leaving it.
"""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array, zeros
from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import INTERVAL, Graph, Kind, branches_of, choices_of

UNIT_ROUNDOFF = 2.0**-53
UNDERFLOW = 1e-280  # More than all that products can lose by being too small for a double.
UNKNOWN = -1


class Bounds(NamedTuple):
    of: Array  # per state: an INTERVAL
    choice: Array  # per state: its owner's choice, counted from 0; UNKNOWN while any will do


def initial_bounds(kind: Array) -> Bounds:
    intervals = zeros(len(kind), INTERVAL)
    intervals["lower"], intervals["upper"] = kind == Kind.TARGET.value, kind != Kind.SINK.value
    return Bounds(intervals, np.full(len(kind), UNKNOWN, np.int32))


@inline
def choice_bounds(graph: Graph, bounds: Bounds, choice: int) -> tuple[float, float]:
    """L(s,a) rounded down and U(s,a) rounded up."""
    first, end = graph.first_branch[choice], graph.first_branch[choice + 1]
    interval = bounds.of[graph.successor[first]]
    least, greatest = interval.lower, interval.upper
    if end - first == 1:
        return least, greatest
    lower, upper = graph.probability[first] * least, graph.probability[first] * greatest
    for branch in range(first + 1, end):
        interval = bounds.of[graph.successor[branch]]
        lower += graph.probability[branch] * interval.lower
        upper += graph.probability[branch] * interval.upper
        least, greatest = min(least, interval.lower), max(greatest, interval.upper)
    error = (end - first + graph.size[0].roundings + 2) * UNIT_ROUNDOFF
    # An average lies between its least and its greatest term. This keeps a constant region exact.
    return max(lower - (lower * error + UNDERFLOW), least), min(upper + (upper * error + UNDERFLOW), greatest)


@inline
def bellman(graph: Graph, bounds: Bounds, state: int) -> tuple[float, float, int]:
    """The right-hand sides for L and U, and the owner's choice: Maximizer's best by L, or Minimizer's best by U."""
    first, end = graph.first_choice[state], graph.end_choice[state]
    lower, upper = choice_bounds(graph, bounds, first)
    best, maximizes = first, graph.kind[state] == Kind.MAXIMIZER
    for choice in range(first + 1, end):
        low, high = choice_bounds(graph, bounds, choice)
        if maximizes:
            best = choice if low > lower else best
            lower, upper = max(lower, low), max(upper, high)
        else:
            best = choice if high < upper else best
            lower, upper = min(lower, low), min(upper, high)
    return lower, upper, best - first


@inline
def tighten(graph: Graph, bounds: Bounds, state: int, lower: float, upper: float, choice: int) -> float:
    """Take whichever of the new bounds is better, with the choice that backs it. Return the gain."""
    interval = bounds.of[state]
    rise, fall = max(lower - interval.lower, 0.0), max(interval.upper - upper, 0.0)
    if (rise if graph.kind[state] == Kind.MAXIMIZER else fall) > 0:
        bounds.choice[state] = choice
    interval.lower, interval.upper = max(interval.lower, lower), min(interval.upper, upper)
    return rise + fall


@inline
def update(graph: Graph, bounds: Bounds, state: int) -> float:
    lower, upper, choice = bellman(graph, bounds, state)
    return tighten(graph, bounds, state, lower, upper, choice)


@inline
def update_lower(graph: Graph, bounds: Bounds, state: int) -> float:
    """Classical value iteration's update: L alone, and nothing rounded outwards but the result."""
    maximizes = graph.kind[state] == Kind.MAXIMIZER
    lower, best, terms = -1.0 if maximizes else 2.0, 0, 0
    for choice in choices_of(graph, state):
        total = 0.0
        for branch in branches_of(graph, choice):
            total += graph.probability[branch] * bounds.of[graph.successor[branch]].lower
        terms = max(terms, len(branches_of(graph, choice)))
        if total > lower if maximizes else total < lower:
            lower, best = total, choice - graph.first_choice[state]
    lower -= lower * (terms + graph.size[0].roundings + 2) * UNIT_ROUNDOFF + UNDERFLOW
    return tighten(graph, bounds, state, lower, 1.0, best)


@kernel
def merge_bounds(graph: Graph, bounds: Bounds, better: Bounds) -> None:
    """Take the best of two sets of bounds. Each keeps the invariants, and so does the result."""
    for state in range(len(better.of)):
        tighten(graph, bounds, state, better.of[state].lower, better.of[state].upper, better.choice[state])


@kernel
def complete_choices(graph: Graph, bounds: Bounds, states: Array, choices: Array) -> None:
    """Where any choice achieves the owner's bound, take the one that the other bound makes look best."""
    for state in states:
        choices[state], best = bounds.choice[state], -2.0
        if bounds.choice[state] == UNKNOWN:
            for choice in choices_of(graph, state):
                lower, upper = choice_bounds(graph, bounds, choice)
                promise = upper if graph.kind[state] == Kind.MAXIMIZER else -lower
                if promise > best:
                    choices[state], best = choice - graph.first_choice[state], promise
