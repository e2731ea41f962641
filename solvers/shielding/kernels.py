"""The compiled parts of proposing a shield. Nothing here is trusted: every proposal is proved afterwards."""

import math
from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import UNKNOWN, Bounds, choice_bounds, signed
from ssg_env.solvers.kernels.components import Workspace, component_end, link_predecessors, set_group
from ssg_env.states.graph import Graph, branches_of, choices_of


class Allowances(NamedTuple):
    sign: float  # of the shielded side
    best: Array  # per state of that side: its best choice
    most: Array  # per state: how much worse than that a choice may be
    margin: float  # The part of an allowance that is paid on top of what such a choice loses.
    floor: float  # No worth falls below this.
    precision: float
    most_sweeps: int


@kernel
def spend_allowances(
    graph: Graph, worth: Bounds, members: Array, closes: Array, allowances: Allowances, halt: Array
) -> None:
    """Lower `worth` to what is left if the shielded side always takes the worst choice within its allowance."""
    start, sign = 0, allowances.sign
    while start < len(members):
        end = component_end(closes, start)
        for _ in range(allowances.most_sweeps):
            fall = 0.0
            for state in members[start:end]:
                old, new = (
                    sign * worth.of[state].lower,
                    max(_worst_within(graph, worth, state, allowances), allowances.floor),
                )
                if new < old:
                    fall = max(fall, old - new)
                    worth.of[state].lower = worth.of[state].upper = sign * new
            if fall <= allowances.precision or halt[0]:
                break
        start = end


@inline
def _worst_within(graph: Graph, worth: Bounds, state: int, allowances: Allowances) -> float:
    best, worst, least = allowances.best[state], math.inf, -math.inf
    if best != UNKNOWN:
        worst = _worth_of(graph, worth, best, allowances.sign)
        least = worst - allowances.most[state]
    for choice in choices_of(graph, state):
        own = _worth_of(graph, worth, choice, allowances.sign)
        if choice != best and own >= least:
            worst = min(worst, own - allowances.margin * allowances.most[state])
    return max(worst, least)


@inline
def _worth_of(graph: Graph, worth: Bounds, choice: int, sign: float) -> float:
    lower, upper = choice_bounds(graph, worth, choice)
    return signed(lower, upper, sign)


@kernel
def break_loops(graph: Graph, states: Array, work: Workspace, best: Array, gains: Array, allowed: Array) -> None:
    """Forbid few choices, none of them `best`, so that play among the states cannot go on for ever without `gains`.

    A state is done once each of its allowed choices gains, or can lead to a state that is done or is none of these.
    Only when no state is, one whose best choice qualifies gives up those that do not: first come, first served.
    """
    link_predecessors(graph, states, work)
    done = ready = 0
    for state in states:
        work.remaining[state] = 0
        for choice in choices_of(graph, state):
            work.counted[choice] = not allowed[choice]
            work.remaining[state] += allowed[choice]
    for state in states:
        for choice in choices_of(graph, state):
            for branch in branches_of(graph, choice):
                if gains[choice] or work.group[graph.successor[branch]] == 0:
                    done, ready = _qualify(work, best, choice, done, ready)
    spread = served = 0
    while spread < done or served < ready:
        if spread < done:
            state, spread = work.queue[spread], spread + 1
            for entry in range(work.first_incoming[state], work.end_incoming[state]):
                done, ready = _qualify(work, best, work.incoming[entry], done, ready)
            continue
        state, served = work.candidates[served], served + 1
        if work.remaining[state] > 0:
            for choice in choices_of(graph, state):
                allowed[choice] &= work.counted[choice]
                work.counted[choice] = True
            work.remaining[state], work.queue[done], done = 0, state, done + 1
    set_group(states, work, 0)


@inline
def _qualify(work: Workspace, best: Array, choice: int, done: int, ready: int) -> tuple[int, int]:
    if work.counted[choice]:
        return done, ready
    state, work.counted[choice] = work.source[choice], True
    work.remaining[state] -= 1
    if work.remaining[state] == 0:
        work.queue[done] = state
        return done + 1, ready
    if choice == best[state]:
        work.candidates[ready] = state
        return done, ready + 1
    return done, ready
