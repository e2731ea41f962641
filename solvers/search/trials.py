"""BRTDP's trials, in the three phases of the paper's appendix: simulate, update, deflate.

Only states that a trial has visited are ever updated or deflated. The others keep their first bounds, even if the
game has expanded them for somebody else.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import LOWER, UPPER, Bounds, choice_bounds, first_bounds, update
from ssg_env.solvers.kernels.components import Workspace
from ssg_env.solvers.kernels.deflating import deflate_all, find_msecs
from ssg_env.solvers.tuning import (
    MOST_STATES_OF_A_FIRST_TRIAL,
    SCOUTING_TRIALS,
    STATES_BEFORE_DISSENT,
    TRIALS_PER_DISSENT,
)
from ssg_env.sources.base import Status
from ssg_env.sources.compiled import expand_one
from ssg_env.states.graph import Graph, Kind, all_branches_of, branches_of, choices_of, uniform

END = -1  # In place of a choice or a successor: the trial ends here.

WIDEST = 1e200  # An infinite gap counts as this, so that it can be weighed.


class Successors(IntEnum):
    PROBABILITY = 0
    WEIGHTED = 1  # probability times gap
    GAP = 2  # the largest gap


class Cut(IntEnum):
    REPEAT = 0
    LENGTH = 1  # twice the visited states


class Pause(IntEnum):
    """Why `run_trials` has returned, unless it is one of the explorer's statuses."""

    WORK_DONE = 0
    FULL = 1
    NEEDS_STATE = 10  # The requested state must be expanded, or advised on, by Python.


class TrialSettings(NamedTuple):
    successors: int
    cut: int
    deflate_every: int  # trials that looped
    closed: float  # A gap of at most this ends a trial.
    most_visited: int


_TOTALS = ("known", "visited", "widened", "trials", "moves", "work", "deflations")
_OF_DEFLATING = ("looped_trials", "work_at_deflation")
_OF_THE_TRIAL = ("length", "loop_start", "visited_before", "follows_idle", "order", "visited_at_halving")
COUNTERS = np.dtype(
    [(name, np.int64) for name in _TOTALS + _OF_DEFLATING + _OF_THE_TRIAL]
    + [(name, np.float64) for name in ("widest", "gap_to_beat", "gap_before", "reach", "stake")]
)


class SearchState(NamedTuple):
    """What BRTDP knows, and the trial that is under way."""

    bounds: Bounds
    is_visited: Array
    visited: Array  # in order
    place: Array  # per state: where it was last put on a path
    path: Array
    loop: Array
    request: Array  # the one state that a pause is about
    advice: Array  # per choice: a guide's probability, or NaN until it is asked; empty without a guide
    random: Array
    counters: Array


@kernel
def run_trials(
    graph: Graph, explorer: Any, memory: SearchState, work: Workspace, rules: TrialSettings, until: int, most_moves: int
) -> int:
    """Play trials until the work counter reaches `until`. A trial that has to pause goes on at the next call."""
    counters = memory.counters[0]
    while counters.work < until and gap_of(memory, 0) > rules.closed and counters.moves < most_moves:
        if counters.length == 0:
            begin_trial(memory)
        pause = _simulate(graph, explorer, memory, rules, most_moves)
        if pause != Pause.WORK_DONE:
            return pause
        finish_trial(graph, memory, work, rules)
    return Pause.WORK_DONE.value


@inline
def _simulate(graph: Graph, explorer: Any, memory: SearchState, rules: TrialSettings, most_moves: int) -> int:
    counters = memory.counters[0]
    while counters.moves < most_moves:
        pause = _make_ready(graph, explorer, memory, rules, memory.path[counters.length - 1])
        if pause != Pause.WORK_DONE:
            return pause
        choice, successor = plan_step(graph, memory, rules)
        if choice == END or not extend_trial(memory, rules, successor):
            break
    return Pause.WORK_DONE.value


@inline
def _make_ready(graph: Graph, explorer: Any, memory: SearchState, rules: TrialSettings, state: int) -> int:
    """Expand a state that is about to be visited, or say why that has to wait."""
    if memory.is_visited[state]:
        return Pause.WORK_DONE.value
    if memory.counters[0].visited >= rules.most_visited:
        return Pause.FULL.value
    memory.request[0] = state
    if graph.kind[state] == Kind.FRONTIER:
        status = expand_one(explorer, memory.request)
        if status != Status.DONE:
            return status
    is_missing = graph.kind[state] == Kind.FRONTIER or _lacks_advice(graph, memory, state)
    return Pause.NEEDS_STATE.value if is_missing else Pause.WORK_DONE.value


@kernel
def widen(graph: Graph, explorer: Any, memory: SearchState, rules: TrialSettings, until: int) -> int:
    """Visit breadth first what follows the visited states from the `widened`th on, until `until` are visited."""
    counters = memory.counters[0]
    while counters.widened < counters.visited < until:
        for branch in all_branches_of(graph, memory.visited[counters.widened]):
            if gap_of(memory, graph.successor[branch]) > 0:
                pause = _make_ready(graph, explorer, memory, rules, graph.successor[branch])
                if pause != Pause.WORK_DONE:
                    return pause
                visit(graph, memory, graph.successor[branch])
        counters.widened += 1
    return Pause.WORK_DONE.value


@inline
def _lacks_advice(graph: Graph, memory: SearchState, state: int) -> bool:
    is_open = len(memory.advice) > 0 and len(choices_of(graph, state)) > 1
    return is_open and np.isnan(memory.advice[graph.first_choice[state]])


@kernel
def begin_trial(memory: SearchState) -> None:
    counters = memory.counters[0]
    counters.length, counters.loop_start = 1, END
    counters.visited_before, counters.gap_before = counters.visited, gap_of(memory, 0)
    counters.reach, counters.stake = 1.0, counters.gap_before
    memory.path[0] = memory.place[0] = 0
    if counters.trials == 0 or counters.gap_before <= counters.gap_to_beat:
        counters.gap_to_beat, counters.visited_at_halving = counters.gap_before / 2, counters.visited
    is_stalled = counters.visited > 2 * counters.visited_at_halving + STATES_BEFORE_DISSENT
    turn = counters.trials % (2 * TRIALS_PER_DISSENT)
    counters.order = (turn == 0) - (turn == TRIALS_PER_DISSENT) if is_stalled else 0


@kernel
def plan_step(graph: Graph, memory: SearchState, rules: TrialSettings) -> tuple[int, int]:
    """Visit the path's last state, which must be expanded. Return a best choice and a successor, or END twice."""
    counters = memory.counters[0]
    state = memory.path[counters.length - 1]
    visit(graph, memory, state)
    update(graph, memory.bounds, state)
    counters.work += 1
    if gap_of(memory, state) <= rules.closed:
        return END, END
    choice = _best_choice(graph, memory, state)
    branch = _draw_branch(graph, memory, rules, choice)
    if branch == END or _is_too_unlikely(graph, memory, rules, branch):
        return END, END
    return choice, graph.successor[branch]


@inline
def _is_too_unlikely(graph: Graph, memory: SearchState, rules: TrialSettings, branch: int) -> bool:
    """Whether a trial that has found new states should stop short of yet another one.

    While nothing is known, the first trials look for a likely way to an outcome and give up on unlikely ones.
    Later, a trial stops where all that lies ahead could hardly move the bounds at the initial state. No trial more
    than doubles the visited states, since a corridor may be endless.
    """
    counters = memory.counters[0]
    counters.reach *= graph.probability[branch]
    if counters.visited == counters.visited_before:
        return False
    counters.stake *= graph.probability[branch] * _discount(graph.rewards)
    if memory.is_visited[graph.successor[branch]]:
        return False
    if counters.visited > 2 * counters.visited_before + MOST_STATES_OF_A_FIRST_TRIAL:
        return True
    if counters.gap_before >= counters.widest and _discount(graph.rewards) == 1:
        return counters.trials < SCOUTING_TRIALS and counters.reach * counters.visited < 1
    return counters.stake < rules.closed / 10


@inline
def _discount(rewards: Any) -> float:
    if rewards is None:
        return 1.0
    return rewards.terms[0].discount


@kernel
def extend_trial(memory: SearchState, rules: TrialSettings, state: int) -> bool:
    """Put a state on the path. Return whether the trial goes on from there."""
    counters = memory.counters[0]
    counters.moves += 1
    if gap_of(memory, state) <= rules.closed:
        return False
    place = memory.place[state]
    if place < counters.length and memory.path[place] == state:
        counters.loop_start = place if counters.loop_start == END else min(place, counters.loop_start)
        if rules.cut == Cut.REPEAT or counters.length >= 2 * counters.visited:
            return False
    else:
        memory.place[state] = counters.length
    memory.path[counters.length] = state
    counters.length += 1
    return True


@kernel
def finish_trial(graph: Graph, memory: SearchState, work: Workspace, rules: TrialSettings) -> None:
    counters = memory.counters[0]
    if counters.loop_start != END:
        counters.looped_trials += 1
        if counters.looped_trials % rules.deflate_every == 0:
            _deflate_loop(graph, memory, work)
    _update_backwards(graph, memory)
    counters.follows_idle = (
        counters.visited == counters.visited_before and gap_of(memory, 0) > 0.999 * counters.gap_before
    )
    counters.trials += 1
    counters.length = 0


@inline
def _update_backwards(graph: Graph, memory: SearchState) -> None:
    for position in range(memory.counters[0].length - 1, -1, -1):
        if memory.is_visited[memory.path[position]]:
            update(graph, memory.bounds, memory.path[position])


@inline
def _deflate_loop(graph: Graph, memory: SearchState, work: Workspace) -> None:
    """Deflate where the trial looped. Once trials have cost as much as that does, look among all visited states."""
    counters, count = memory.counters[0], 0
    for position in range(counters.loop_start, counters.length):
        state = memory.path[position]
        if memory.place[state] == position and memory.is_visited[state]:
            memory.loop[count] = state
            count += 1
    states = memory.loop[:count]
    if counters.work - counters.work_at_deflation >= 4 * counters.visited:
        states, counters.work_at_deflation = memory.visited[: counters.visited], counters.work
    for side in range(1 if graph.rewards is None else 2):
        sign = LOWER if side else UPPER
        in_msecs = find_msecs(graph, memory.bounds, states, work, sign, 0.0)
        counters.deflations += deflate_all(graph, memory.bounds, work, in_msecs, sign)[1]


@inline
def gap_of(memory: SearchState, state: int) -> float:
    interval = memory.bounds.of[state]
    return 0.0 if interval.lower == interval.upper else min(interval.upper - interval.lower, WIDEST)


@inline
def visit(graph: Graph, memory: SearchState, state: int) -> None:
    """Count an expanded state as explored."""
    counters = memory.counters[0]
    _note_discoveries(graph, memory)
    if not memory.is_visited[state]:
        memory.is_visited[state], memory.visited[counters.visited] = True, state
        counters.visited += 1


@inline
def _note_discoveries(graph: Graph, memory: SearchState) -> None:
    """Give new states their first bounds."""
    counters = memory.counters[0]
    for new in range(counters.known, graph.size[0].states):
        interval = memory.bounds.of[new]
        interval.lower, interval.upper = first_bounds(graph.rewards, graph.kind[new])
    counters.known = graph.size[0].states


@kernel
def visit_all(graph: Graph, memory: SearchState, states: Array) -> None:
    _note_discoveries(graph, memory)
    for state in states:
        visit(graph, memory, state)


@inline
def _promise(graph: Graph, memory: SearchState, state: int, choice: int) -> tuple[float, float]:
    """What the owner can hope for from a choice, and what it is sure of. Higher is better."""
    lower, upper = choice_bounds(graph, memory.bounds, choice)
    return (upper, lower) if graph.kind[state] == Kind.MAXIMIZER else (-lower, -upper)


@inline
def _best_choice(graph: Graph, memory: SearchState, state: int) -> int:
    """The paper's best action: the highest U for Maximizer, the lowest L for Minimizer.

    Most choices tie for a long time. The guide's advice, the other bound and a fixed order break ties, which keeps
    the search on a few lines. After a trial that achieved nothing ties fall at random, so that no exit is shunned.
    A line may also look sure and never close. While the gap stalls, some trials go by the order alone, either way.
    """
    best, top, ties = graph.first_choice[state], (-math.inf, -1.0, 0.0, 0), 0
    if len(choices_of(graph, state)) == 1:
        return best
    counters = memory.counters[0]
    for choice in choices_of(graph, state):
        hope, certainty = _promise(graph, memory, state, choice)
        advice = np.float64(memory.advice[choice]) if len(memory.advice) > 0 else 0.0
        rank = choice if counters.gap_before < counters.widest else 0
        certainty, rank = (0.0, counters.order * choice) if counters.order else (certainty, rank)
        merit = (hope, 0.0, 0.0, 0) if counters.follows_idle else (hope, advice, certainty, rank)
        if merit > top:
            best, top, ties = choice, merit, 1
        elif merit == top:
            ties += 1
            best = choice if uniform(memory.random) * ties < 1 else best
    return best


@inline
def _draw_branch(graph: Graph, memory: SearchState, rules: TrialSettings, choice: int) -> int:
    """The paper's GETSUCC."""
    picked, total, widest = END, 0.0, 0.0
    # The largest gap is a fixed rule, which can go round the same loop for ever.
    by_gap = rules.successors == Successors.GAP and not memory.counters[0].follows_idle
    for branch in branches_of(graph, choice):
        gap, weight = gap_of(memory, graph.successor[branch]), graph.probability[branch]
        if rules.successors != Successors.PROBABILITY:
            weight = 0.0 if gap <= rules.closed or (by_gap and gap < widest) else weight * gap
            total, widest = 0.0 if by_gap and gap > widest else total, max(widest, gap)
        total += weight
        if weight > 0 and (weight == total or uniform(memory.random) * total < weight):
            picked = branch
    return picked


@kernel
def promising_frontier(graph: Graph, memory: SearchState, is_reached: Array, queue: Array, is_picky: bool) -> None:
    """Flag the states with a gap that can be reached through such states, by best choices if `is_picky`."""
    is_reached[0], queue[0], position, count = True, 0, 0, 1
    while position < count:
        state, top = queue[position], -math.inf
        position += 1
        if not memory.is_visited[state]:
            continue
        for choice in choices_of(graph, state):
            top = max(top, _promise(graph, memory, state, choice)[0])
        for choice in choices_of(graph, state):
            if not is_picky or _promise(graph, memory, state, choice)[0] >= top - 1e-12:
                for branch in branches_of(graph, choice):
                    successor = graph.successor[branch]
                    if not is_reached[successor] and gap_of(memory, successor) > 0:
                        is_reached[successor], queue[count] = True, successor
                        count += 1
