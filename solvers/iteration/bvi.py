"""Bounded value iteration at full speed, and classical value iteration for comparison."""

import dataclasses
import math
import sys
from collections.abc import Sequence

import numpy as np

from ssg_env.game import Game
from ssg_env.policies.cross_check import within_masks
from ssg_env.runtime.interval import Interval, gaps
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import FRONTIER, OUT_OF_PRECISION, Goal
from ssg_env.solvers.iteration.collapse import FIRST_STATE
from ssg_env.solvers.iteration.one_sided import OneBound, adopt
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.iteration.schedule import Schedule
from ssg_env.solvers.iteration.sweeps import SWEEP_COUNTERS, sweep_classically
from ssg_env.solvers.job import Job
from ssg_env.solvers.kernels.bellman import LOWER, Bounds, initial_bounds, unexplored
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.results import Callback, Solution
from ssg_env.solvers.simultaneous.solving import SimultaneousSolver
from ssg_env.solvers.structure.infinity import explained
from ssg_env.states.graph import INTERVAL, Graph, Kind, snapshot

MASKED = "The environment's action masks leave out every optimal action somewhere."

_CHEAP_SWEEPS = 64


def bvi(
    game: Game,
    epsilon: float = 1e-6,
    *,
    relative: bool = False,
    all_states: bool = False,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Bound the value of a game by bounded value iteration with deflating.

    A game with a horizon or a step bound is solved by backward induction, on its states without the clock. With
    simultaneous moves the strategies randomise, and the bounds may not meet if there are cycles and no discount.

    Args:
        game: The game to solve.
        epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1. A
            threshold property is instead solved until it has an answer.
        relative: Measure the gap as a part of the value's size, however small that is.
        all_states: Reach the gap in every state, not just the initial one. With a horizon, this also builds the game
            with its clock, up to two million states.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        Bounds that contain the value, however the solver ended, with strategies that achieve them.

    Raises:
        InputError: An argument is out of range, the model has a fault in a reachable state, or the total reward is not
            defined.

    Example:
        >>> import ssg_env
        >>> from ssg_env import solvers
        >>> game = ssg_env.load("figure1")
        >>> solution = solvers.bvi(game)
        >>> solution.converged, solution.lower <= 0.5 <= solution.upper
        (True, True)
    """
    job = Job("bvi", game, epsilon, Budget(timeout, max_states), callback, relative, all_states)
    if job.space.drops_clock:
        outcome = job.solve_horizon()
        if all_states:  # So that they have numbers.
            game.build(
                timeout=job.budget.seconds_left(), max_states=min(job.budget.max_states, tuning.MOST_STATES_TO_BUILD)
            )
        return with_mask_note(job.solution(outcome), job)
    job.build()
    with explained(job.game):
        return with_mask_note(job.solution(solve_built(job, job.budget)), job)


def solve_built(job: Job, budget: Budget) -> Outcome:
    """BVI on as much of the job's game as is expanded."""
    if job.space.joint:
        return _simultaneous(job, budget).bound()
    return solve_graph(job.space.graph, job.goal, budget, job)


def _simultaneous(job: Job, budget: Budget) -> SimultaneousSolver:
    return SimultaneousSolver(job.space, solve_graph, job.goal, budget, job.report_sweeps)


def with_mask_note(solution: Solution, job: Job) -> Solution:
    """An environment's masks are only advice, so the value may be out of reach for a policy that obeys them."""
    if not solution.converged or not (masked := within_masks(job.game)):
        return solution
    best = bvi(masked, job.goal.epsilon, timeout=job.budget.seconds_left(), max_states=job.budget.max_states)
    if best.upper >= solution.lower:
        return solution
    note = f"{MASKED} A policy that obeys them achieves {Interval(best.lower, best.upper)} at best."
    return dataclasses.replace(solution, notes=(*solution.notes, note))


def vi(
    game: Game,
    epsilon: float = 1e-6,
    *,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Classical value iteration, which stops when no value moves by more than `epsilon`. It has NO guarantee.

    The answer is `estimate`, and may be arbitrarily far from the value. `converged` only says that the rule was met.
    `lower` and `upper` are true, but at least one of them is trivial. For a reward both are. With a horizon,
    value iteration is backward induction, and its bounds are those of `bvi`.

    Args:
        game: The game to solve.
        epsilon: Stop once no value moves by more than this.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        A solution whose `estimate` is the answer.

    Raises:
        InputError: An argument is out of range, the model has a fault in a reachable state, or the total reward is not
            defined.
    """
    job = Job("vi", game, epsilon, Budget(timeout, max_states), callback)
    if job.space.drops_clock:
        solution = job.solution(job.solve_horizon())
        return dataclasses.replace(solution, estimate=solution.upper if job.goal.negated else solution.lower)
    job.build()
    if job.space.joint:
        with explained(job.game):
            solver = _simultaneous(job, job.budget)
            return dataclasses.replace(job.solution(solver.estimate()), estimate=float(solver.values[0]))
    graph = snapshot(job.space.graph)
    try:
        with explained(game):
            reduction = Reduction(graph, job.budget, collapses=graph.rewards is not None)
    except LimitReached as limit:
        outcome, estimate = Outcome.nothing(graph, str(limit)), 0.0
    else:
        bounds, estimate = _classical(reduction, job)
        reason = job.budget.spent() if job.budget.halt[0] else FRONTIER if reduction.has_frontier else None
        outcome = Outcome(graph, bounds, reason)
    solution = job.solution(outcome)
    if graph.rewards is None:
        estimate = solution.upper if job.goal.negated else solution.lower
    return dataclasses.replace(solution, estimate=estimate)


def _classical(reduction: Reduction, job: Job) -> tuple[Bounds, float]:
    """Iterate from 0. For a probability that gives a lower bound, and for a reward only an estimate."""
    small, bounds, counters = reduction.small, reduction.fresh_bounds(), np.zeros(1, SWEEP_COUNTERS)
    side = OneBound(LOWER, bounds.of["lower"].copy(), bounds.choice.copy())
    side.values[(small.kind < Kind.TARGET.value)] = 0
    job.budget.run(sweep_classically, small, side, reduction.closes, float(job.goal.epsilon), job.budget.halt, counters)
    job.steps = -(-int(counters["updates"][0]) // len(bounds.of))
    if small.rewards is None:
        adopt(small, bounds, side, np.arange(FIRST_STATE, len(bounds.of), dtype=np.int32))
        return reduction.carried_back(bounds), 0.0
    bounds.of["lower"] = bounds.of["upper"] = side.values
    choices = reduction.carried_back(bounds).choice
    return Bounds(initial_bounds(reduction.graph).of, choices), float(side.values[reduction.initial])


def solve_graph(
    graph: Graph, goal: Goal, budget: Budget, job: Job | None = None, most_sweeps: float = math.inf
) -> Outcome:
    """BVI on any graph, whose state 0 is the initial one. A `job` is told of the progress."""
    graph = snapshot(graph)
    try:
        schedules = _schedules(graph, budget, sys.maxsize if goal.is_qualitative else tuning.ROUNDS_FOR_VALUE_ONE)
    except LimitReached as limit:
        return Outcome.nothing(graph, str(limit))
    # Where the graph answers the question, close the bounds all the same, as far as that is cheap.
    is_inside = goal.is_qualitative and len(schedules) == 1 and schedules[0].reduction.initial >= FIRST_STATE
    goal, most_sweeps = (dataclasses.replace(goal, threshold=None), _CHEAP_SWEEPS) if is_inside else (goal, most_sweeps)
    try:
        reason = _close(schedules, goal, most_sweeps, job)
    except LimitReached as limit:
        reason = str(limit)
    updates, parts = sum(each.updates for each in schedules), [(each.reduction, each.bounds) for each in schedules]
    del schedules
    return Outcome(graph, _carried_back(parts), None if is_inside else reason, is_inside, updates)


def _schedules(graph: Graph, budget: Budget, patience: int) -> list[Schedule]:
    """One for a whole game. A part is solved twice: for L with its frontier at the worst, and for U at the best."""
    if not (graph.kind == Kind.FRONTIER.value).any():
        return [Schedule(Reduction(graph, budget, patience=patience), budget)]
    ends = unexplored(graph)
    shared = Reduction(graph, budget, patience=patience) if all(map(math.isfinite, ends)) else None
    return [Schedule(shared or Reduction(graph, budget, end), budget, end) for end in ends]


def _close(schedules: Sequence[Schedule], goal: Goal, most_sweeps: float, job: Job | None) -> str | None:
    """Work until the goal is met. Otherwise return why it cannot be."""

    def interval() -> tuple[float, float]:
        return schedules[0].interval[0], schedules[-1].interval[1]

    def report() -> None:
        if job is not None:
            job.steps, job.deflations = schedules[0].sweeps - 1, sum(each.deflations for each in schedules)
            job.report(*interval())

    while (aim := goal if len(schedules) == 1 else _aim_beside_a_frontier(goal, *interval())) is not None:
        open_ones = [each for each in schedules if not each.meets(aim) and each.sweeps <= most_sweeps]
        if all(each.is_stuck for each in open_ones):
            return FRONTIER if len(schedules) > 1 else OUT_OF_PRECISION if open_ones else None
        for schedule in open_ones:
            schedule.budget.check()
            if not schedule.is_stuck:
                schedule.round(aim, report)
    return None


def _aim_beside_a_frontier(goal: Goal, lower: float, upper: float) -> Goal | None:
    """How closely each of the two games is worth solving, or None if the goal is met."""
    excess = math.inf if goal.all_states else goal.excess(np.array([(lower, upper)], INTERVAL), 0)
    if excess <= 1:
        return None
    gap, epsilon = float(gaps(lower, upper)), goal.epsilon / 4
    if gap < math.inf and not goal.all_states:
        epsilon = max(gap * tuning.FRONTIER_SHARE, gap / excess / 4) / max(abs(lower), abs(upper), 1)
    return Goal(max(epsilon, 1e-300), all_states=goal.all_states, is_probability=goal.is_probability)


def _carried_back(parts: Sequence[tuple[Reduction, Bounds]]) -> Bounds:
    """L and Maximizer's choices from the first game, and U and Minimizer's from the last."""

    def joined(graph: Graph, low: Bounds, high: Bounds) -> Bounds:
        if low is not high:
            low.of["upper"] = high.of["upper"]
            np.copyto(low.choice, high.choice, where=graph.kind == Kind.MINIMIZER.value)
        return low

    (first, low), (last, high) = parts[0], parts[-1]
    if first is last:
        return first.carried_back(joined(first.small, low, high))
    return joined(first.graph, first.carried_back(low), last.carried_back(high))
