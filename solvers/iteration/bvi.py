"""Bounded value iteration at full speed, and classical value iteration for comparison.

The game is reduced, and its components are swept in place, successors first. That happens in rounds of growing
length, so that the bounds at the initial state improve all along. Where sweeping crawls, a guess is tried.
"""

import dataclasses
import math
import sys

import numpy as np

from solvers import tuning
from solvers.iteration.collapsing import FIRST_STATE
from solvers.iteration.guessing import guess_and_verify
from solvers.iteration.reduction import Reduction, in_cycles
from solvers.iteration.sweeps import TALLY, Round, sweep_components, sweep_lower
from solvers.kernels.bellman import Bounds
from solvers.kernels.components import workspace
from solvers.outcome import Outcome
from solvers.results import Callback, Solution
from solvers.solving import OUT_OF_PRECISION, Goal, Job
from ssg_env.game import Game
from ssg_env.runtime.arrays import numbers
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.states.graph import Graph

HOPELESS = 1e-10  # A sweep that closes less than this part of the gap will never finish the job.
_UPDATES_PER_GUESS = 2000  # About what a guess costs for each state in it.
_ENDLESS_UPDATES = 10**9
_BRIEF_UPDATES = 200_000
_FRONTIER = "unexplored states keep the bounds apart"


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

    Args:
        epsilon: The gap to reach. A threshold property is instead solved until it has an answer.
        relative: Measure the gap as a part of the lower bound.
        all_states: Reach the gap in every state, not just the initial one.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as anything from 0 to 1.
        callback: Is given a `Progress` from time to time.
    """
    job = Job("bvi", game, epsilon, Budget(timeout, max_states), callback, relative, all_states)
    job.build()
    return job.solution(solve_graph(job.space.graph, job.goal, job.budget, job))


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
    `lower` and `upper` are true, but one of them is trivial.
    """
    job = Job("vi", game, epsilon, Budget(timeout, max_states), callback)
    job.build()
    try:
        reduction = Reduction(job.space.graph, job.budget, collapses=False)
    except LimitReached as limit:
        outcome = Outcome.nothing(job.space.graph, str(limit))
    else:
        bounds, tally = reduction.fresh_bounds(), np.zeros(1, TALLY)
        job.budget.run(sweep_lower, reduction.small, bounds, reduction.closes, float(epsilon), job.budget.halt, tally)
        job.steps = -(-int(tally["updates"][0]) // len(bounds.of))
        reason = job.budget.spent() if job.budget.halt[0] else _FRONTIER if reduction.has_frontier else None
        outcome = Outcome(reduction.graph, reduction.carried_back(bounds), reason)
    solution = job.solution(outcome)
    return dataclasses.replace(solution, estimate=solution.upper if job.goal.negated else solution.lower)


def solve_graph(graph: Graph, goal: Goal, budget: Budget, job: Job | None = None) -> Outcome:
    """BVI on any graph, whose state 0 is the initial one. A `job` is told of the progress."""
    try:
        reduction = Reduction(graph, budget, sys.maxsize if goal.is_qualitative else tuning.ROUNDS_FOR_VALUE_ONE)
    except LimitReached as limit:
        return Outcome.nothing(graph, str(limit))
    rounds = _Rounds(reduction, goal, budget, job)
    is_inside = goal.is_qualitative and reduction.initial >= FIRST_STATE and not reduction.has_frontier
    if is_inside:  # The answer is known. Close the bounds all the same, as far as that is cheap.
        rounds.goal, rounds.most_sweeps = dataclasses.replace(goal, threshold=None), 64
    try:
        reason = rounds.run()
    except LimitReached as limit:
        reason = str(limit)
    bounds, updates = rounds.bounds, rounds.updates
    del rounds, reduction.small
    return Outcome(reduction.graph, reduction.carried_back(bounds), None if is_inside else reason, is_inside, updates)


class _Rounds:
    def __init__(self, reduction: Reduction, goal: Goal, budget: Budget, job: Job | None) -> None:
        self.reduction, self.goal, self.budget, self.job = reduction, goal, budget, job
        self.bounds: Bounds = reduction.fresh_bounds()
        self.work = workspace(reduction.small, budget.halt)
        self.tally = np.zeros(1, TALLY)
        self.most_sweeps = sys.maxsize
        self.updates_at_last_guess = 0
        self.last_pace = 0.0, 0  # the sum of all gaps, and the updates by then

    def run(self) -> str | None:
        """Sweep until the goal is met. Otherwise return why it cannot be."""
        sweeps, precision = 1, self.goal.epsilon / 16
        while self._excess() > 1 and sweeps <= self.most_sweeps:
            self.budget.check()
            gap_before = self._gap()
            floor = 1e-6 if self.reduction.has_frontier else HOPELESS  # Beside a frontier, exploring gains more.
            is_finished = self._round(sweeps, max(precision, floor * gap_before))
            excess, gap = self._excess(), self._gap()
            if excess <= 1:
                break
            if not is_finished:
                sweeps *= 2 if sweeps * len(self.bounds.of) < _BRIEF_UPDATES or sweeps >= 64 else 4
                needed = self._updates_needed(excess)
                if self.updates_at_last_guess and needed > max(1000 * self.updates, _ENDLESS_UPDATES):
                    return OUT_OF_PRECISION
                if gap > gap_before / 10 and self.updates >= max(4 * self.updates_at_last_guess, _BRIEF_UPDATES):
                    self._guess(allowance=0 if self.reduction.has_frontier else min(needed / 10, 10 * self.updates))
            elif self.reduction.has_frontier and precision < gap * 1e-5 and gap >= gap_before / 2:
                return _FRONTIER
            elif precision > HOPELESS * gap or gap < gap_before / 2:
                precision = max(precision / min(4 * excess, 1e4), HOPELESS * gap)
            else:
                self._guess(allowance=math.inf)
                if self._gap() >= gap / 2 and self._excess() > 1:
                    return OUT_OF_PRECISION
        return None

    def _excess(self) -> float:
        watched = self.bounds.of if self.reduction.has_frontier else self.bounds.of[FIRST_STATE:]
        if self.goal.all_states:
            return self.goal.excess(watched, 0) if len(watched) else 0.0
        return self.goal.excess(self.bounds.of, self.reduction.initial)

    def _gap(self) -> float:
        """The gap that is in the way of the goal."""
        if not self.goal.all_states:
            lower, upper = self.bounds.of[self.reduction.initial].item()
            return upper - lower
        intervals = self.bounds.of[FIRST_STATE:]
        gaps = intervals["upper"] - intervals["lower"]
        if not self.goal.relative:
            return float(gaps.max(initial=0))
        least = 1 - intervals["upper"] if self.goal.negated else intervals["lower"]
        return float(gaps[gaps > self.goal.epsilon * least / 2].max(initial=0))

    @property
    def updates(self) -> int:
        return int(self.tally["updates"][0])

    def _updates_needed(self, excess: float) -> float:
        """How far off the goal is, at the pace since the last call."""
        total = float((self.bounds.of["upper"] - self.bounds.of["lower"]).sum())
        (total_before, updates_before), self.last_pace = self.last_pace, (total, self.updates)
        if not 0 < total < total_before:
            return 0
        return (self.updates - updates_before) * math.log(excess) / math.log(total_before / total)

    def _round(self, sweeps: int, precision: float) -> bool:
        """Sweep every component. Return whether all of them came to rest."""
        reduction, states = self.reduction, len(self.bounds.of)
        small_sweeps = max(sweeps, 256) if states > 1000 else sweeps  # A tiny game is slowed down, to give a curve.
        effort = Round(sweeps, small_sweeps, precision, precision * 1e-8)
        self.tally["unfinished"] = self.tally["deflations"] = 0
        arguments = reduction.small, self.bounds, reduction.closes, reduction.trapped, self.work, effort, self.tally
        self.budget.run(sweep_components, *arguments, brief=small_sweeps * states < _BRIEF_UPDATES)
        if self.job is not None:
            self.job.steps += sweeps
            self.job.deflations += int(self.tally["deflations"][0])
            self.job.report(*self.bounds.of[reduction.initial].item())
        return not self.tally["unfinished"][0] and not self.budget.halt[0]

    def _guess(self, allowance: float) -> None:
        """Guess the bounds that are still far apart, if that costs no more than so many updates, or all so far."""
        is_apart = self.bounds.of["upper"] - self.bounds.of["lower"] > self._gap() / max(self._excess(), 1) * 1e-3
        is_apart[:FIRST_STATE] = False
        cyclic = np.flatnonzero(is_apart & in_cycles(self.reduction.closes))
        if cyclic.size:
            states = numbers(is_apart[: cyclic[-1] + 1])
            cost = _UPDATES_PER_GUESS * len(states)
            if cost <= max(allowance, self.updates):
                self.updates_at_last_guess = self.updates
                most_solves = min(60 + 20 * self.updates // cost, 2000)
                guess_and_verify(self.reduction.small, self.bounds, states, most_solves, self.budget)
