"""Guess and verify. Nothing here has to be right, since a guess counts only once `verify` has passed it.

In most games one bound *leads*: plain iteration brings it to the value with no help in end components. For a
probability that is L. The other bound leaks only slowly out of loops that are nearly closed, but the leading one plus
a little is a good guess of it (optimistic value iteration; Azeem, Evangelidis, Křetínský, Slivinskiy and Weininger,
ATVA 2022).
"""

import math

import numpy as np

from ssg_env.runtime.arrays import Array, zeros
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Tolerance
from ssg_env.solvers.iteration.acceleration import accelerate
from ssg_env.solvers.iteration.linear import solve_linearly
from ssg_env.solvers.iteration.one_sided import OneBound, adopt, verify
from ssg_env.solvers.iteration.parallel import iterate_in_halves
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNIT_ROUNDOFF, UNKNOWN, UPPER, Bounds
from ssg_env.solvers.kernels.views import narrowed
from ssg_env.states.graph import Graph

_HUGE = 1e200  # No guess is larger, so that no sum overflows.
_LAST_BITS = 64 * UNIT_ROUNDOFF


class Guesser:
    """Each way of guessing tightens the bounds of some states. The first two return whether their gaps have closed."""

    def __init__(self, reduction: Reduction, bounds: Bounds, budget: Budget) -> None:
        self.reduction, self.graph, self.bounds, self.budget = reduction, reduction.small, bounds, budget
        self.lead = self._leading_side()
        self.updates = 0
        self.sweeps_to_go = math.inf  # for the leading bound, at its last pace
        self._change = math.inf
        self._trust = 0.5  # What is left to go, as a part of the room, when a guess is tried.

    def _leading_side(self) -> float:
        rewards, reduction = self.graph.rewards, self.reduction
        if rewards is not None and rewards.terms[0]["endless"] > 0 and reduction.trapped().any():
            return UPPER  # Iterating from below would let Minimizer idle for free.
        return LOWER if reduction.never_loses(LOWER, self.bounds) else UPPER

    def iterate(self, states: Array, sweeps: int, room: Tolerance) -> bool:
        """Iterate the leading bound alone. Once it has nearly come to rest, guess the other."""
        if not self._make_finite(states, sweeps):
            return False
        side, stride = self._side(self.lead), min(sweeps, 4 + sweeps // 32)
        for _ in range(0, sweeps, stride):
            before, self._change = self._change, self._sweep(self.graph, side, states, stride, True, room)
            self.sweeps_to_go = _sweeps_to_go(before, self._change, stride, self._trust)
            if self.sweeps_to_go == 0 or self.budget.halt[0]:
                break
        adopt(self.graph, self.bounds, side, states)
        if self.sweeps_to_go > 0:
            return False
        if self._close_with(side.values, states, room, sweeps // 8):
            return True
        self._trust, self.sweeps_to_go = self._trust / 100, math.inf
        return False

    def extrapolate(self, states: Array, sweeps: int, room: Tolerance) -> bool:
        """Strategy iteration for the owner of the leading bound, whose strategies are evaluated with acceleration.

        Accelerating the game itself would overshoot, and in an end component an overshoot never wears off. This also
        returns True if the sweeps run out while the strategy is still improving.
        """
        end, gain = self.updates + sweeps * len(states), 0.0
        while self.updates < end and self._make_finite(states, 0):
            before = self._side(self.lead)
            if not self._cash_in(before.choice, states, sweeps, room):
                return False
            side = self._side(self.lead)
            change = self._sweep(self.graph, side, states, 2 * tuning.ACCELERATION_STRIDE, True, room)
            adopt(self.graph, self.bounds, side, states)
            if change < tuning.SETTLED_CHANGE and self._close_with(side.values, states, room, 0):
                return True
            gain = np.max(np.abs(side.values[states] - before.values[states]) / room.around(side.values[states]))
            if gain < tuning.SETTLED_CHANGE:
                return False
        return gain > 0 and sweeps < tuning.MOST_SWEEPS_TO_ACCELERATE

    def _cash_in(self, choices: Array, states: Array, sweeps: int, room: Tolerance) -> bool:
        """Raise the leading bound to what some choices achieve. The less caution that takes, the finer gains show."""
        values = self._evaluate(narrowed(self.graph, self.lead, choices), states, sweeps, room)
        return values is not None and any(
            self._propose_beside(values, self.lead, states, room.times(caution), 0, choices) for caution in (1e-4, 0.5)
        )

    def has_closed(self, states: Array, room: Tolerance) -> bool:
        return bool(room.gaps(self.bounds.of[states]).max(initial=0) <= 2)

    def _close_with(self, values: Array, states: Array, room: Tolerance, sweeps: int) -> bool:
        """Guess the other bound from values for the leading one."""
        return self._propose_beside(values, -self.lead, states, room, sweeps) and self.has_closed(states, room)

    def solve(self, states: Array, most_solves: int) -> None:
        """Strategy iteration with linear solves, for where everything else crawls."""
        for guess in solve_linearly(self.reduction, self.bounds, states, self.lead, most_solves, self.budget):
            self._propose(guess, states, 0, guess.choice)

    def _evaluate(self, graph: Graph, states: Array, sweeps: int, room: Tolerance) -> Array | None:
        """A fixed point to the last bits, near the leading bound."""
        scratch = self._side(self.lead)
        size = float(np.abs(scratch.values[states]).max())
        noise = Tolerance(1e-300 if room.amount <= 1e-300 else max(size * _LAST_BITS, 1e-300), _LAST_BITS)

        def advance(estimate: Array) -> tuple[Array, bool]:
            self.budget.check()
            scratch.values[states] = self._within_bounds(estimate, states)
            change = self._sweep(graph, scratch, states, tuning.ACCELERATION_STRIDE, False, noise)
            return scratch.values[states], change <= 1

        found = accelerate(advance, scratch.values[states], sweeps // tuning.ACCELERATION_STRIDE + 1)
        return None if found is None else scratch.values

    def _make_finite(self, states: Array, sweeps: int) -> bool:
        """Iteration needs a finite bound to start from. Guess 0, and repair that generously."""
        side = self._side(self.lead)
        if self.graph.rewards is None or np.isfinite(side.values[states]).all():
            return True
        side.values[states] = 0
        is_proved = sweeps > 0 and self._propose(side, states, sweeps, margin=self.reduction.largest_reward)
        return is_proved and self._make_finite(states, 0)

    def _propose_beside(
        self, values: Array, sign: float, states: Array, room: Tolerance, sweeps: int, choices: Array | None = None
    ) -> bool:
        guess = self._side(sign)
        guess.values[states] = values[states] - sign * room.around(values[states])
        return self._propose(guess, states, sweeps, choices)

    def _propose(
        self, guess: OneBound, states: Array, sweeps: int, choices: Array | None = None, margin: float = 0.0
    ) -> bool:
        """Adopt a guess if it passes. With `choices`, the side's owner must back it by those."""
        graph = self.graph if choices is None else narrowed(self.graph, guess.sign, choices)
        can_circle = guess.sign == LOWER or graph.rewards is not None
        is_trapped = self.reduction.trapped() if can_circle else zeros(len(graph.kind), np.bool_)
        guess.values[states] = self._within_bounds(guess.values[states], states)
        checked = guess._replace(choice=np.full(len(graph.kind), UNKNOWN, np.int32))
        sweeps = max(sweeps, tuning.SWEEPS_TO_VERIFY)
        arguments = graph, checked, states, is_trapped, margin, sweeps, self.budget.halt
        holds, made = self.budget.run(verify, *arguments, brief=sweeps * len(states) < tuning.BRIEF_UPDATES)
        self.updates += made * len(states)
        if holds:
            checked.choice[states] += graph.first_choice[states] - self.graph.first_choice[states]
            adopt(self.graph, self.bounds, checked, states)
        return holds

    def _within_bounds(self, values: Array, states: Array) -> Array:
        known = self.bounds.of[states]
        return np.fmin(np.fmax(values, np.maximum(known["lower"], -_HUGE)), np.minimum(known["upper"], _HUGE))

    def _side(self, sign: float) -> OneBound:
        return OneBound(sign, self.bounds.of[ENDS[sign]].copy(), self.bounds.choice.copy())

    def _sweep(
        self, graph: Graph, side: OneBound, states: Array, sweeps: int, only_rises: bool, room: Tolerance
    ) -> float:
        self.updates += sweeps * len(states)
        return iterate_in_halves(graph, side, states, sweeps, only_rises, room, self.budget)


def _sweeps_to_go(before: float, change: float, stride: int, wanted: float) -> float:
    """Until all further changes add up to no more than `wanted`, if they keep shrinking as they have."""
    if change == 0:
        return 0
    if not change < before < math.inf:
        return math.inf
    rate = math.log(before / change) / stride
    return max(math.log(change / math.expm1(min(rate, 100)) / wanted), 0) / rate
