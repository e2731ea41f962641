"""Rounds of updates over a game whose states are numbered so that each component follows all that it can reach."""

import math
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, subroutine
from ssg_env.solvers.iteration.collapse import FIRST_STATE
from ssg_env.solvers.iteration.one_sided import OneBound, repair, step
from ssg_env.solvers.kernels.bellman import LOWER, UNKNOWN, UPPER, Bounds, owner, update
from ssg_env.solvers.kernels.components import Workspace, component_end
from ssg_env.solvers.kernels.deflating import deflate_all, find_msecs, preference
from ssg_env.solvers.tuning import LARGE_COMPONENT, SMALL_COMPONENT
from ssg_env.states.graph import Graph, all_branches_of

SWEEP_COUNTERS = np.dtype([(name, np.int64) for name in ("updates", "deflations")])


class Round(NamedTuple):
    small_sweeps: int  # At most so many for a component, by its size.
    medium_sweeps: int
    large_sweeps: int
    precision: float  # A component is left once no bound moves by more than this in a sweep,
    small_precision: float  # or this, if it is small.
    sign: float  # The side to deflate or inflate.
    margin: float  # For finding first bounds on rewards.


class Traps(NamedTuple):
    """The states in end components."""

    states: Array  # in order
    flags: Array  # per state


@kernel
def sweep_components(
    graph: Graph, bounds: Bounds, closes: Array, traps: Traps, work: Workspace, effort: Round, counters: Array
) -> None:
    """One round of BVI."""
    start, first_trapped = FIRST_STATE, 0
    while start < len(closes) and not work.halt[0]:
        end, end_trapped = component_end(closes, start), first_trapped
        while end_trapped < len(traps.states) and traps.states[end_trapped] < end:
            end_trapped += 1
        if end - start == 1 and not _loops(graph, start):
            update(graph, bounds, start)
        else:
            _make_finite(graph, graph.rewards, bounds, start, end, traps.flags, work, effort)
            _sweep_component(graph, bounds, start, end, traps.states[first_trapped:end_trapped], work, effort, counters)
        start, first_trapped = end, end_trapped


@inline
def _loops(graph: Graph, state: int) -> bool:
    first, end = graph.first_branch[graph.first_choice[state]], graph.first_branch[graph.end_choice[state]]
    while first < end and graph.successor[first] != state:
        first += 1
    return first < end


@inline
def _sweeps_for(size: int, effort: Round) -> int:
    if size <= SMALL_COMPONENT:
        return effort.small_sweeps
    return effort.medium_sweeps if size <= LARGE_COMPONENT else effort.large_sweeps


@inline
def _sweep_component(
    graph: Graph, bounds: Bounds, start: int, end: int, trapped: Array, work: Workspace, effort: Round, counters: Array
) -> None:
    precision = effort.small_precision if end - start <= SMALL_COMPONENT else effort.precision
    in_msecs, known_preference, next_search = 0, -1, 0
    for sweep in range(_sweeps_for(end - start, effort)):
        change = 0.0
        for state in range(start, end):
            change = max(change, update(graph, bounds, state))
        counters[0].updates += end - start
        if len(trapped) > 0:
            # A search costs as much as several sweeps, so searches thin out, but there is always one before the end.
            if sweep >= next_search or change <= precision:
                next_search, present = sweep + 4 + sweep // 2, preference(graph, bounds, trapped, effort.sign)
                if present != known_preference:
                    known_preference, in_msecs = present, find_msecs(graph, bounds, trapped, work, effort.sign, 0.0)
            fall, deflated = deflate_all(graph, bounds, work, in_msecs, effort.sign)
            counters[0].deflations += deflated
            change = max(change, fall)
        if change <= precision or work.halt[0]:
            return


@inline
def _make_finite(
    graph: Graph, rewards: Any, bounds: Bounds, start: int, end: int, is_trapped: Array, work: Workspace, effort: Round
) -> None:
    if rewards is not None:
        for side in (
            OneBound(LOWER, bounds.of["lower"], work.remaining),
            OneBound(UPPER, bounds.of["upper"], work.remaining),
        ):
            _first_bounds(graph, side, bounds.choice, start, end, is_trapped, work, effort)


@subroutine
def _first_bounds(
    graph: Graph,
    side: OneBound,
    choices: Array,
    start: int,
    end: int,
    is_trapped: Array,
    work: Workspace,
    effort: Round,
) -> None:
    """Iteration cannot improve an infinite bound in a loop. So guess the worst in sight, and repair that generously."""
    count, worst, sweeps = 0, 0.0, _sweeps_for(end - start, effort)
    for state in range(start, end if sweeps > 0 else start):
        if side.sign * side.values[state] == -math.inf:
            work.queue[count] = state
            count += 1
            for branch in all_branches_of(graph, state):
                value = side.sign * side.values[graph.successor[branch]]
                worst = min(worst, value) if value > -math.inf else worst
    states, holds = work.queue[:count], False
    for state in states:
        side.values[state] = side.sign * worst + 0.0
    while not holds and sweeps > 0 and not work.halt[0]:
        holds, sweeps = True, sweeps - 1
        for state in states:
            holds &= repair(graph, side, state, is_trapped[state], effort.margin, False)
    for state in states:
        side.values[state] = side.values[state] if holds else side.sign * -math.inf
        if graph.kind[state] == owner(side.sign):
            choices[state] = side.choice[state] if holds else UNKNOWN


@kernel
def sweep_classically(
    graph: Graph, side: OneBound, closes: Array, epsilon: float, halt: Array, counters: Array
) -> None:
    """Classical value iteration: leave a component once no value moves by more than `epsilon` in a sweep."""
    start = FIRST_STATE
    while start < len(closes):
        end, change = component_end(closes, start), math.inf
        while change > epsilon and not halt[0]:
            change = 0.0
            for state in range(start, end):
                change = max(change, step(graph, side, state, graph.rewards is None, (1.0, 0.0)))
            counters[0].updates += end - start
            if end - start == 1 and not _loops(graph, start):
                break
        start = end
