"""What BVI does when. Each round has twice the effort of the last, and tries the cheapest means first:

1. Sweep both bounds and deflate. This alone converges, and it is all that acyclic parts and small components need.
2. Iterate the leading bound, and guess the other.
3. If that is slow, accelerate it.
4. If that fails too, guess by linear solves.
"""

import math
from collections.abc import Callable

import numpy as np

from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.interval import gaps
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Goal, Tolerance
from ssg_env.solvers.iteration.collapse import FIRST_STATE
from ssg_env.solvers.iteration.guessing import Guesser
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.iteration.sweeps import SWEEP_COUNTERS, Round, Traps, sweep_components
from ssg_env.solvers.kernels.bellman import LOWER, UPPER
from ssg_env.solvers.kernels.components import workspace
from ssg_env.solvers.structure.components import in_cycles


class Schedule:
    """Closes the bounds of a reduced game, whose frontier, if it has one, is given one worth."""

    def __init__(self, reduction: Reduction, budget: Budget, frontier: float | None = None) -> None:
        self.reduction, self.budget, self.bounds = reduction, budget, reduction.fresh_bounds(frontier)
        self.sweeps = 1  # of the next round
        self.is_stuck = False  # Whether doubles can do no better.
        self._guesser = Guesser(reduction, self.bounds, budget)
        self._work, self._counters = workspace(reduction.small, budget.halt), np.zeros(1, SWEEP_COUNTERS)
        self._is_cyclic = in_cycles(reduction.closes)
        self._has_large = reduction.largest_component > tuning.LARGE_COMPONENT
        self._next_solve = tuning.SWEEPS_BEFORE_ACCELERATING
        self._is_brisk = True  # Whether sweeps of both bounds have so far closed the gap quickly.
        self._failures = 0  # of accelerating, in a row

    @property
    def interval(self) -> tuple[float, float]:
        """What is proved at the initial state."""
        (lower, upper), unproved = self.bounds.of[self.reduction.initial].item(), self.reduction.unproved(self.bounds)
        return -math.inf if LOWER in unproved else lower, math.inf if UPPER in unproved else upper

    @property
    def updates(self) -> int:
        return int(self._counters["updates"][0]) + self._guesser.updates

    @property
    def deflations(self) -> int:
        return int(self._counters["deflations"][0])

    def meets(self, goal: Goal) -> bool:
        return goal.excess(self.bounds.of, self.reduction.initial) <= 1 and not self.reduction.unproved(self.bounds)

    def round(self, goal: Goal, on_progress: Callable[[], None]) -> None:
        room, sweeps = goal.room(self.bounds.of, self.reduction.initial), self.sweeps
        before = (self._digits(room), self.updates) if sweeps >= self._next_solve else None
        gap = gaps(*self.interval)
        self._sweep(room)
        self._is_brisk &= bool(gaps(*self.interval) < gap / tuning.BRISK_GAIN)
        self.sweeps = min(2 * sweeps, 2**40)
        on_progress()
        if self.meets(goal) or self._is_brisk or not (self._has_large or sweeps >= tuning.SWEEPS_BEFORE_GUESSING):
            return
        self.budget.check()
        states = self._unsettled(room)
        if not self._guess(states, sweeps, room) and before is not None and self._solving_pays(states, sweeps):
            self._last_resort(states, sweeps, room, *before)

    def _guess(self, states: Array, sweeps: int, room: Tolerance) -> bool:
        """Return whether that has closed the gaps, or is on its way to."""
        guesser = self._guesser
        if guesser.has_closed(states, room):
            return False
        if guesser.iterate(states, sweeps, room):
            return True
        is_slow = sweeps >= tuning.SWEEPS_BEFORE_ACCELERATING and guesser.sweeps_to_go > 2 * sweeps
        if not is_slow or (self._failures >= tuning.FAILED_ACCELERATIONS and self._solving_pays(states, sweeps)):
            self._failures = 0
            return False
        helps = guesser.extrapolate(states, 2 * sweeps, room)
        self._failures = 0 if helps else self._failures + 1
        return helps

    def _sweep(self, room: Tolerance) -> None:
        reduction, sweeps, states = self.reduction, self.sweeps, len(self.bounds.of)
        is_tiny, large = states <= tuning.TINY_GAME, sweeps if self._is_brisk else int(sweeps * tuning.LARGE_SHARE)
        small, medium = (
            (sweeps, sweeps) if is_tiny else (max(sweeps, tuning.SMALL_SWEEPS), sweeps * tuning.MEDIUM_SHARE)
        )
        # First bounds on rewards need to know every end component.
        searches_all = sweeps >= tuning.SWEEPS_BEFORE_DEFLATING or reduction.small.rewards is not None
        flags = reduction.trapped(math.inf if searches_all else tuning.LARGE_COMPONENT)
        precision = max(room.amount, room.part * min(*map(abs, self.interval), 1e300)) / (8 * sweeps)
        for sign in self._sides_to_deflate():
            effort = Round(small, medium, large, precision, precision * 1e-8, sign, reduction.largest_reward)
            arguments = self.bounds, reduction.closes, Traps(numbers(flags), flags), self._work, effort, self._counters
            self.budget.run(sweep_components, reduction.small, *arguments, brief=small * states < tuning.BRIEF_UPDATES)

    def _sides_to_deflate(self) -> list[float]:
        """A bound needs it only if staying in an end component can be better for its owner than leaving."""
        rewards = self.reduction.small.rewards
        if rewards is not None and rewards.terms[0]["endless"] > 0:
            return [LOWER]
        winners = [sign for sign in (LOWER, UPPER) if self.reduction.never_loses(sign, self.bounds)]
        return [-winners[0]] if winners else [UPPER, LOWER] if self.reduction.trapped().any() else [UPPER]

    def _unsettled(self, room: Tolerance) -> Array:
        """The states whose bounds are apart, as far as the last one in a loop. One sweep settles the others."""
        is_apart = room.gaps(self.bounds.of) > 1e-3
        is_apart[:FIRST_STATE] = False
        cyclic = np.flatnonzero(is_apart & self._is_cyclic)
        return numbers(is_apart[: cyclic[-1] + 1 if cyclic.size else 0])

    def _digits(self, room: Tolerance) -> float:
        """How far all gaps together have to go, on a scale on which iteration keeps a steady pace."""
        return float(np.log(np.clip(room.gaps(self.bounds.of), 1, 1e300)).sum())

    def _solving_pays(self, states: Array, sweeps: int) -> bool:
        alternative = max(2 * sweeps, min(self._guesser.sweeps_to_go / 10, 20 * sweeps))
        return len(states) <= tuning.MOST_DENSE_STATES or _linear_cost(states) <= alternative

    def _last_resort(self, states: Array, sweeps: int, room: Tolerance, digits: float, updates: int) -> None:
        """Guess by linear solves. If even then the goal is out of sight, give up."""
        cost, is_cheap = _linear_cost(states), len(states) <= tuning.MOST_DENSE_STATES
        self._next_solve = self.sweeps if is_cheap else min(4 * sweeps, 2**40)
        if len(states):
            self._guesser.solve(states, min(60 + int(40 * sweeps / cost), 2000))
        left, spent = self._digits(room), max(self.updates - updates, 1)
        needed = spent * left / (digits - left) if left < digits else math.inf
        # Finding a first finite bound shows no pace, so that gets a fixed allowance.
        is_searching = np.isinf(gaps(*self.interval)) and sweeps * len(self.bounds.of) < tuning.ENDLESS_UPDATES / 100
        self.is_stuck = needed > max(1000 * self.updates, tuning.ENDLESS_UPDATES) and not is_searching


def _linear_cost(states: Array) -> float:
    """In sweeps."""
    return tuning.SWEEPS_PER_LINEAR_GUESS * max(len(states) / tuning.LINEAR_STATES, 1)
