"""Bellman updates that stay sound under rounding.

With f(s,a) = r(s,a) + discount * sum over s' of P(s,a,s') f(s'), the value V solves

    V(s) = max_a V(s,a) for Maximizer,   V(s) = min_a V(s,a) for Minimizer.

Circling for ever without reward is worth `endless`. Reachability is the case without rewards or discount, where a
target is worth 1 and `endless` is 0. Every solver keeps these true in exact arithmetic, which makes its bounds a
certificate and its choices strategies:

- L(s) <= L(s,a) for all of Minimizer's choices, and for the choice recorded for Maximizer; and those choices cannot
  circle for ever without reward among states with L > `endless`.
- U(s) >= U(s,a) for all of Maximizer's choices, and for the choice recorded for Minimizer; and those choices cannot
  circle for ever without reward among states with U < `endless`.

A bound that holds for every state and every play, as 0 and 1 do for a probability, needs no such backing.

The part about circling is why a choice is recorded when a bound strictly improves. Reading it off afterwards would be
wrong: by the final values, circling in an end component looks as good as leaving it.

The two bounds mirror each other. Code for either takes a `sign`, LOWER or UPPER: a bound times its sign is a lower
bound on what the *owner* of that side gets, who is Maximizer for L and Minimizer for U.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array, zeros
from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import INTERVAL, Graph, Kind, branches_of, choices_of

UNIT_ROUNDOFF = 2.0**-53
UNDERFLOW = 1e-280  # More than all that products can lose by being too small for a double.
UNKNOWN = -1
LOWER, UPPER = 1.0, -1.0
ENDS = {LOWER: "lower", UPPER: "upper"}


class Bounds(NamedTuple):
    of: Array  # per state: an INTERVAL
    choice: Array  # per state: its owner's choice, counted from 0; UNKNOWN while any will do


def unexplored(graph: Graph) -> tuple[float, float]:
    """What a state on the frontier can be worth."""
    if graph.rewards is None:
        return 0.0, 1.0
    return float(graph.rewards.terms[0]["floor"]), float(graph.rewards.terms[0]["ceiling"])


def initial_bounds(graph: Graph) -> Bounds:
    """What holds before anything is solved."""
    intervals = zeros(len(graph.kind), INTERVAL)
    intervals[graph.kind < Kind.TARGET.value] = unexplored(graph)
    if graph.rewards is None:
        intervals[graph.kind == Kind.TARGET.value] = 1.0, 1.0
    return Bounds(intervals, np.full(len(graph.kind), UNKNOWN, np.int32))


@inline
def first_bounds(rewards: Any, kind: int) -> tuple[float, float]:
    """`initial_bounds`, for one state."""
    if rewards is None:
        return 1.0 if kind == Kind.TARGET else 0.0, 0.0 if kind == Kind.SINK else 1.0
    return (rewards.terms[0].floor, rewards.terms[0].ceiling) if kind < Kind.TARGET else (0.0, 0.0)


@inline
def owner(sign: float) -> int:
    return Kind.MAXIMIZER.value if sign > 0 else Kind.MINIMIZER.value


@inline
def signed(lower: float, upper: float, sign: float) -> float:
    """The bound of a side, times its sign."""
    return lower if sign > 0 else -upper


@inline
def endless(rewards: Any) -> float:
    if rewards is None:
        return 0.0
    return rewards.terms[0].endless


@inline
def reward_of(rewards: Any, choice: int, sign: float) -> float:
    """What a choice pays the owner of a side, at least."""
    if rewards is None:
        return 0.0
    return signed(rewards.mean[choice].lower, rewards.mean[choice].upper, sign)


@inline
def pays(rewards: Any, choice: int) -> bool:
    return reward_of(rewards, choice, LOWER) != 0 or reward_of(rewards, choice, UPPER) != 0


@inline
def rounding(graph: Graph, terms: int) -> float:
    """A bound on the error of a sum of so many products, as a part of the sum of their sizes."""
    return (terms + graph.size[0].roundings + 2) * UNIT_ROUNDOFF


@inline
def sum_below(one: float, two: float) -> float:
    """The sum, rounded down unless it is exact. Knuth's TwoSum tells which way it was rounded."""
    total = one + two
    part = total - one
    return just_below(total) if (one - (total - part)) + (two - part) < 0 else total


@inline
def just_below(number: float) -> float:
    return number - (abs(number) * 2 * UNIT_ROUNDOFF + UNDERFLOW)


@inline
def choice_bounds(graph: Graph, bounds: Bounds, choice: int) -> tuple[float, float]:
    """L(s,a) rounded down and U(s,a) rounded up."""
    return _choice_bounds(graph, graph.rewards, bounds, choice)


@inline
def _choice_bounds(graph: Graph, rewards: Any, bounds: Bounds, choice: int) -> tuple[float, float]:
    if rewards is not None:
        return _total(graph, rewards, bounds, choice, LOWER), 0.0 - _total(graph, rewards, bounds, choice, UPPER)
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
    error = rounding(graph, end - first)
    # An average lies between its least and its greatest term. This keeps a constant region exact.
    return max(lower - (lower * error + UNDERFLOW), least), min(upper + (upper * error + UNDERFLOW), greatest)


@inline
def _total(graph: Graph, rewards: Any, bounds: Bounds, choice: int, sign: float) -> float:
    """One side of a choice with a reward, times its sign. Infinities of both signs give the one that claims nothing."""
    mean, size, least, greatest = 0.0, 0.0, math.inf, -math.inf
    for branch in branches_of(graph, choice):
        interval = bounds.of[graph.successor[branch]]
        value = signed(interval.lower, interval.upper, sign)
        mean, size = mean + graph.probability[branch] * value, size + graph.probability[branch] * abs(value)
        least, greatest = min(least, value), max(greatest, value)
    if least == -math.inf or greatest == math.inf:
        return least if least == -math.inf else greatest
    mean = max(mean - (size * rounding(graph, len(branches_of(graph, choice))) + UNDERFLOW), least)
    terms = rewards.terms[0]
    if terms.leak > 0 and mean != 0 and not (terms.free_start and choice < graph.end_choice[0]):
        mean = just_below(just_below(mean * terms.discount))
    return sum_below(reward_of(rewards, choice, sign), mean)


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
    rise = lower - interval.lower if lower > interval.lower else 0.0
    fall = interval.upper - upper if upper < interval.upper else 0.0
    if (rise if graph.kind[state] == Kind.MAXIMIZER else fall) > 0:
        bounds.choice[state] = choice
    interval.lower, interval.upper = max(interval.lower, lower), min(interval.upper, upper)
    return rise + fall


@inline
def tighten_side(graph: Graph, bounds: Bounds, state: int, sign: float, bound: float, choice: int) -> float:
    lower, upper = (bound, math.inf) if sign > 0 else (-math.inf, bound)
    return tighten(graph, bounds, state, lower, upper, choice)


@inline
def update(graph: Graph, bounds: Bounds, state: int) -> float:
    lower, upper, choice = bellman(graph, bounds, state)
    return tighten(graph, bounds, state, lower, upper, choice)


@kernel
def merge_bounds(graph: Graph, bounds: Bounds, better: Bounds) -> None:
    """Take the best of two sets of bounds. Each keeps the invariants, and so does the result."""
    for state in range(len(better.of)):
        tighten(graph, bounds, state, better.of[state].lower, better.of[state].upper, better.choice[state])


@kernel
def complete_choices(graph: Graph, bounds: Bounds, states: Array, choices: Array) -> None:
    """Where no choice is recorded, take one that backs the owner's bound and looks best by the other."""
    for state in states:
        choices[state] = bounds.choice[state]
        if bounds.choice[state] == UNKNOWN:
            sign, best = LOWER if graph.kind[state] == Kind.MAXIMIZER else UPPER, (False, -math.inf)
            own, choices[state] = signed(bounds.of[state].lower, bounds.of[state].upper, sign), 0
            for choice in choices_of(graph, state):
                lower, upper = choice_bounds(graph, bounds, choice)
                merit = signed(lower, upper, sign) >= own, signed(upper, lower, sign)
                if merit > best:
                    choices[state], best = choice - graph.first_choice[state], merit
