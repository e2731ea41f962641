"""Kernels for one bound alone, held in a plain array: iterating it, and checking a guess of it.

They work on games without a discount, and are described for L.
"""

import math
from typing import Any, NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import (
    UNDERFLOW,
    UNIT_ROUNDOFF,
    Bounds,
    endless,
    just_below,
    owner,
    reward_of,
    rounding,
    sum_below,
    tighten_side,
)
from ssg_env.states.graph import Graph, all_branches_of, branches_of, choices_of


class OneBound(NamedTuple):
    sign: float
    values: Array  # per state
    choice: Array  # per state


@kernel
def iterate(
    graph: Graph, side: OneBound, states: Array, sweeps: int, only_rises: bool, room: Any, halt: Array
) -> float:
    """Sweep in place, and return the largest change of the last sweep, as a multiple of the `Room`.

    With `only_rises`, a bound that keeps the invariants goes on keeping them.
    """
    change = 0.0
    for _ in range(sweeps):
        change = 0.0
        for state in states:
            change = max(change, step(graph, side, state, only_rises, room))
        if change == 0 or halt[0]:
            break
    return change


@inline
def step(graph: Graph, side: OneBound, state: int, only_rises: bool, room: Any) -> float:
    """Update one state, and return by how much, as a multiple of the room."""
    (new, choice), old = _backed(graph, graph.rewards, side, state), side.sign * side.values[state]
    if new == old or (only_rises and new < old):
        return 0.0
    side.values[state], side.choice[state] = side.sign * new, choice
    return abs(new - old) / max(room[0], room[1] * abs(new))


@inline
def _backed(graph: Graph, rewards: Any, side: OneBound, state: int) -> tuple[float, int]:
    """The right-hand side rounded down, in as few operations as will do, and the choice that gives it."""
    first, error = graph.first_choice[state], rounding(graph, len(all_branches_of(graph, state)) + 1)
    wish, best, pick, branch = (
        1.0 if graph.kind[state] == owner(side.sign) else -1.0,
        -math.inf,
        0,
        graph.first_branch[first],
    )
    for choice in choices_of(graph, state):
        total = size = 0.0
        while branch < graph.first_branch[choice + 1]:
            term = graph.probability[branch] * side.values[graph.successor[branch]]
            total, size, branch = total + term, size + abs(term), branch + 1
        if rewards is None:
            merit = wish * side.sign * total
        else:
            reward = reward_of(rewards, choice, side.sign)
            worth = side.sign * total + reward - (min(size + abs(reward), 1e300) * error + UNDERFLOW)
            merit = wish * (worth if worth == worth else -math.inf)
        pick, best = choice - first if merit > best else pick, max(best, merit)
    if rewards is None:  # No term is below 0, so the error follows the result.
        return max(wish * best - (abs(best) * error + UNDERFLOW), min(side.sign, 0.0)), pick
    return wish * best, pick


@kernel
def verify(
    graph: Graph, guess: OneBound, states: Array, is_trapped: Array, margin: float, sweeps: int, halt: Array
) -> tuple[bool, int]:
    """Sweep a guess until nothing falls. It then keeps the invariants. Return whether it did, and the sweeps made.

    Without a `margin`, values may also rise. That spreads the room that a cautious guess has near the endings. They
    could also chase each other round a loop, so in the last sweeps they only fall.
    """
    for sweep in range(sweeps):
        holds, may_rise = True, margin == 0 and 4 * sweep < 3 * sweeps
        for state in states:
            backed, choice = _backed(graph, graph.rewards, guess, state)
            if may_rise and backed > guess.sign * guess.values[state] and not is_trapped[state]:  # With room to spare.
                guess.values[state], guess.choice[state] = guess.sign * backed, choice
            else:
                holds &= repair(graph, guess, state, is_trapped[state], margin, may_rise)
        if holds or halt[0]:
            return holds, sweep + 1
    return False, sweeps


@inline
def repair(graph: Graph, guess: OneBound, state: int, is_trapped: bool, margin: float, may_rise: bool) -> bool:
    """Make a state's guess fit its successors', and return whether it already did. A fall goes a `margin` further.

    In an end component, a guess above `endless` must lie strictly below its right-hand side. That rules out a loop of
    choices that only back each other. Elsewhere the margin stops at the least outcome, so that no loop sinks for ever.
    """
    is_own, own = graph.kind[state] == owner(guess.sign), guess.sign * guess.values[state]
    backed = roomy = -math.inf if is_own else math.inf
    for choice in choices_of(graph, state):
        worth, least = _precise_worth(graph, guess, own, choice)
        with_margin = max(worth - margin, least)
        if is_own and (worth > backed or choice == graph.first_choice[state]):
            backed, roomy, guess.choice[state] = worth, with_margin, choice - graph.first_choice[state]
        elif not is_own:
            backed, roomy = min(backed, worth), min(roomy, with_margin)
    stay = guess.sign * endless(graph.rewards)
    if is_trapped and backed > stay:
        backed, roomy = max(just_below(backed), stay), max(just_below(backed - margin), stay)
    if backed < own or may_rise:
        guess.values[state] = guess.sign * roomy + 0.0
    return backed >= own


@inline
def _precise_worth(graph: Graph, guess: OneBound, own: float, choice: int) -> tuple[float, float]:
    """L(s,a) rounded down, and its least outcome.

    Summing the differences from the state's `own` value makes the error follow those, and not the values.
    """
    reward = reward_of(graph.rewards, choice, guess.sign)
    gain, size, least = reward, abs(reward), math.inf
    for branch in branches_of(graph, choice):
        value = guess.sign * guess.values[graph.successor[branch]]
        term = graph.probability[branch] * (value - own)
        gain, size, least = gain + term, size + abs(term), min(least, value)
    gain -= size * rounding(graph, len(branches_of(graph, choice)) + 2) + UNDERFLOW
    worth, least = own + gain, least if reward == 0 else sum_below(reward, least)
    worth -= abs(worth) * 2 * UNIT_ROUNDOFF
    worth = own if gain >= 0 and worth < own else worth
    return worth if worth > least else least, least  # Infinite values make the sum NaN, and leave the least outcome.


@kernel
def adopt(graph: Graph, bounds: Bounds, side: OneBound, states: Array) -> None:
    """Take a side that keeps the invariants, wherever it is better."""
    for state in states:
        tighten_side(graph, bounds, state, side.sign, side.values[state], side.choice[state])
