"""Rounds of updates over a game whose states are numbered so that each component follows all that it can reach."""

from typing import NamedTuple

import numpy as np

from solvers.iteration.collapsing import FIRST_STATE
from solvers.kernels.bellman import Bounds, bellman, tighten, update, update_lower
from solvers.kernels.components import Workspace, component_end
from solvers.kernels.deflating import deflate_all, find_msecs, preference
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import Graph

SMALL = 16  # Gaps add up along a chain of components, so those of at most this many states are solved to the full.
_REPAIRS = 30

TALLY = np.dtype([(name, np.int64) for name in ("updates", "deflations", "unfinished")])


class Round(NamedTuple):
    sweeps: int  # At most this many for each component,
    small_sweeps: int  # or this many for a small one.
    precision: float  # A component is finished once no bound moves by more than this in a sweep,
    small_precision: float  # or this, if it is small.


@kernel
def sweep_components(
    graph: Graph, bounds: Bounds, closes: Array, trapped: Array, work: Workspace, effort: Round, tally: Array
) -> None:
    """One round of BVI. `trapped` lists, in order, the states that lie in end components."""
    start, first_trapped = FIRST_STATE, 0
    while start < len(closes) and not work.halt[0]:
        end, end_trapped = component_end(closes, start), first_trapped
        while end_trapped < len(trapped) and trapped[end_trapped] < end:
            end_trapped += 1
        if end - start == 1 and not _loops(graph, start):
            update(graph, bounds, start)
        else:
            _sweep_component(graph, bounds, start, end, trapped[first_trapped:end_trapped], work, effort, tally)
        start, first_trapped = end, end_trapped


@inline
def _loops(graph: Graph, state: int) -> bool:
    first, end = graph.first_branch[graph.first_choice[state]], graph.first_branch[graph.end_choice[state]]
    while first < end and graph.successor[first] != state:
        first += 1
    return first < end


@inline
def _sweep_component(
    graph: Graph, bounds: Bounds, start: int, end: int, trapped: Array, work: Workspace, effort: Round, tally: Array
) -> None:
    is_small = end - start <= SMALL
    precision = effort.small_precision if is_small else effort.precision
    in_msecs, known_preference, next_search = 0, -1, 0
    for sweep in range(effort.small_sweeps if is_small else effort.sweeps):
        change = 0.0
        for state in range(start, end):
            change = max(change, update(graph, bounds, state))
        tally[0].updates += end - start
        if len(trapped) > 0:
            # A search costs as much as several sweeps, so searches thin out, but there is always one before the end.
            if sweep >= next_search or change <= precision:
                next_search, present = sweep + 4 + sweep // 2, preference(graph, bounds, trapped)
                if present != known_preference:
                    known_preference, in_msecs = present, find_msecs(graph, bounds, trapped, work, 0.0)
            fall, deflated = deflate_all(graph, bounds, work, in_msecs)
            tally[0].deflations += deflated
            change = max(change, fall)
        if change <= precision or work.halt[0]:
            return
    tally[0].unfinished += 1


@kernel
def sweep_lower(graph: Graph, bounds: Bounds, closes: Array, epsilon: float, halt: Array, tally: Array) -> None:
    """Classical value iteration: leave a component once no value moves by more than `epsilon` in a sweep."""
    start = FIRST_STATE
    while start < len(closes):
        end, change = component_end(closes, start), 1.0
        while change > epsilon and not halt[0]:
            change = 0.0
            for state in range(start, end):
                change = max(change, update_lower(graph, bounds, state))
            tally[0].updates += end - start
            if end - start == 1 and not _loops(graph, start):
                break
        start = end


@kernel
def verify(graph: Graph, bounds: Bounds, guess: Bounds, states: Array) -> None:
    """Adopt a guess of L, and a guess of U, if it keeps the invariants. Near misses are loosened and tried again.

    A new L must lie strictly below its right-hand side. That rules out a loop of choices that only back each other.
    """
    lower_holds = upper_holds = False
    for _ in range(_REPAIRS):
        lower_holds = upper_holds = True
        for state in states:
            lower, upper, guess.choice[state] = bellman(graph, guess, state)
            known, guessed = bounds.of[state], guess.of[state]
            if guessed.lower > known.lower and guessed.lower >= lower:
                guessed.lower, lower_holds = max(known.lower, lower * (1 - 2.0**-51)), False
            if guessed.upper < known.upper and guessed.upper < upper:
                guessed.upper, upper_holds = min(known.upper, upper), False
        if lower_holds and upper_holds:
            break
    for state in states:
        lower = guess.of[state].lower if lower_holds else 0.0
        tighten(graph, bounds, state, lower, guess.of[state].upper if upper_holds else 1.0, guess.choice[state])
