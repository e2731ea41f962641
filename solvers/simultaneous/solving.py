"""Bounding the value of a game with simultaneous moves.

Any strategy leaves its opponent an MDP, whose bounds are bounds on the value. So strategies are proposed in several
ways, and each side keeps in every state the one with the best proved bound. With a discount or without cycles, value
iteration alone finds a pair whose bounds meet. Otherwise its strategies may wait for ever where waiting looks as good
as acting, and the value may be out of every strategy's reach.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ssg_env.model.objective import SIDES, Side
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import FRONTIER, Goal
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UPPER, initial_bounds, unexplored
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.simultaneous.matrices import Matrices
from ssg_env.solvers.simultaneous.matrix_games import workspace
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.solvers.simultaneous.shapley import Mixes, iterate, look_ahead
from ssg_env.solvers.structure.components import components
from ssg_env.solvers.structure.infinity import require_defined
from ssg_env.space import StateSpace
from ssg_env.states.graph import Graph, Kind

Solve = Callable[[Graph, Goal, Budget], Outcome]  # BVI for games in turns.
Report = Callable[[int, float, float], None]  # Is given the sweeps so far, and the bounds.

SIGNS = {"max": LOWER, "min": UPPER}

_NOT_MET = (
    "the bounds are true but did not meet, as can happen with simultaneous moves and cycles; with a discount or a "
    "horizon they do"
)
_OUT_OF_PRECISION = "the bounds cannot get closer in double precision"
_LARGE = 1e30  # Stands for infinity in a matrix.


class SimultaneousSolver:
    def __init__(self, space: StateSpace, solve: Solve, goal: Goal, budget: Budget, report: Report) -> None:
        self.matrices = matrices = Matrices(space)
        self._solve, self._goal, self._budget, self._report = solve, goal, budget, report
        self._proof_goal = dataclasses.replace(
            goal, epsilon=goal.epsilon / 4, all_states=goal.all_states or not goal.relative
        )
        self._terms, self._bounds = matrices.rewards.terms[0], initial_bounds(matrices.graph)
        self._strategies = {side: 1 / np.repeat(*[matrices.shapes.of(side)] * 2) for side in SIDES}
        self._is_proved = dict.fromkeys(SIDES, False)
        self._work = workspace(*(int(counts.max(initial=1)) for counts in matrices.shapes))
        self._has_frontier = bool((matrices.graph.kind == Kind.FRONTIER.value).any())
        self.values, self._updates = self._first_values(), 0

    def bound(self) -> MixedOutcome:
        try:
            self._analyse()
            reason = self._close()
        except LimitReached as limit:
            reason = None if self._excess() <= 1 else str(limit)
        return self._outcome(reason)

    def estimate(self) -> MixedOutcome:
        """Classical value iteration, which stops when no value moves by more than epsilon, and proves nothing."""
        try:
            self._analyse()
        except LimitReached as limit:
            return self._outcome(str(limit))
        mixes, _ = self._iterate(self.values, 0.0, self._goal.epsilon, tuning.MOST_SHAPLEY_SWEEPS, self._budget)
        self._strategies = dict(zip(SIDES, mixes, strict=True))
        self._tell()
        return self._outcome(self._budget.spent() or (FRONTIER if self._has_frontier else None))

    def _outcome(self, reason: str | None) -> MixedOutcome:
        graph = self.matrices.graph
        return MixedOutcome(graph, self._bounds, reason, matrices=self.matrices, strategies=self._strategies)

    def _analyse(self) -> None:
        self._components = components(self.matrices.graph, self.matrices.states, self._budget)
        require_defined(self.matrices.graph, self.matrices.states, self._budget)

    def _close(self) -> str | None:
        """Each round has more sweeps and a finer tolerance. Return why the goal is not met, if it is not."""
        leak, is_discounted = self._terms["leak"], self._terms["leak"] > 0
        impatient = self._first_values()  # Those under a slight discount, for which waiting is worse than acting.
        for attempt in range(tuning.MOST_SHAPLEY_ROUNDS):
            before, sweeps = self._excess(), self._most_sweeps(attempt)
            tolerance = self._goal.epsilon * (leak / 8 if is_discounted else 1e-3) / 100**attempt
            mixes, has_settled = self._iterate(self.values, 0.0, tolerance, sweeps, self._budget.share(0.5))
            if self._try_both(mixes):
                return None
            if self._has_frontier and (has_settled or attempt):
                return FRONTIER
            if not is_discounted:
                if not attempt and any(self._try(side, self._deterministic(side)) for side in SIDES):
                    return None
                leak = max(1e-4 / 30**attempt, 1e-13)
                if self._try_both(self._iterate(impatient, leak, leak * 1e-4, sweeps, self._budget.share(0.5))[0]):
                    return None
                if any(self._improve() for _ in range(tuning.IMPROVEMENTS_PER_ROUND)):
                    return None
            if attempt >= 2 and (has_settled or not is_discounted) and not self._excess() < before / 2:
                break
        return _OUT_OF_PRECISION if is_discounted or self._gap_is_rounding() else _NOT_MET

    def _gap_is_rounding(self) -> bool:
        return dataclasses.replace(self._goal, epsilon=1e-11, relative=False).excess(self._bounds.of, 0) <= 1

    def _most_sweeps(self, attempt: int) -> int:
        affordable = tuning.FIRST_SHAPLEY_WORK * 4**attempt // len(self.matrices.graph.first_branch)
        if self._terms["leak"] > 0:
            return max(affordable, tuning.FIRST_SHAPLEY_SWEEPS * 4**attempt)
        return min(max(affordable, 100 * 2**attempt), tuning.FIRST_SHAPLEY_SWEEPS * 8**attempt)

    def _first_values(self) -> Array:
        floor, ceiling = unexplored(self.matrices.graph)
        return np.where(self.matrices.graph.kind == Kind.FRONTIER.value, min(max(0.0, floor), ceiling), 0.0)

    def _iterate(self, values: Array, leak: float, tolerance: float, sweeps: int, budget: Budget) -> tuple[Mixes, bool]:
        matrices, mixes, discount = self.matrices, self.matrices.no_mixes(), self._terms["discount"] - leak
        arguments = values, float(discount), max(float(tolerance), 1e-16), sweeps, mixes, self._work, budget.halt
        updates, has_settled = budget.run(iterate, matrices.graph, matrices.layout, *self._components, *arguments)
        self._updates += updates
        return mixes, has_settled

    def _deterministic(self, side: Side) -> Array:
        """The best strategy that does not randomise. It is optimal if the players really take turns."""
        matrices, strategy = self.matrices, np.zeros(len(self._strategies[side]))
        outcome = self._solve(matrices.moving_first(side), self._proof_goal, self._budget.share(0.5))
        offsets = outcome.choices_in(matrices.states, matrices.space.kind_of(side))
        strategy[matrices.first(side)[matrices.states] + offsets] = 1
        return strategy

    def _improve(self) -> bool:
        """A step of strategy iteration for each side, and then the best reply to the other side's bounds."""
        for side, replying in zip(SIDES, SIDES[::-1], strict=True):
            matrices, mixes, sign = self.matrices, self.matrices.no_mixes(), SIGNS[side]
            values, found = self._bounds.of[ENDS[sign]].clip(-_LARGE, _LARGE), np.zeros(len(self.values))
            look_ahead(matrices.graph, matrices.layout, matrices.states, values, 1.0, mixes, self._work, found)
            gains = (sign * (found - values) / np.maximum(np.abs(values), 1))[matrices.states]
            switches = np.repeat(gains > self._proof_goal.epsilon / 100, matrices.shapes.of(side))
            own, reply = mixes if side == "max" else mixes[::-1]
            if (switches.any() and self._try(side, np.where(switches, own, self._strategies[side]))) or self._try(
                replying, reply
            ):
                return True
        return False

    def _try_both(self, mixes: Mixes) -> bool:
        return any(self._try(side, strategy) for side, strategy in zip(SIDES, mixes, strict=True))

    def _try(self, side: Side, strategy: Array) -> bool:
        """Prove what a strategy achieves, and keep it where that is more. Return whether the goal is met."""
        matrices, sign, is_first = self.matrices, SIGNS[side], not self._is_proved[side]
        if not is_first:
            self._budget.check()
            if np.array_equal(strategy, self._strategies[side]):
                return False
        budget = self._budget.share(0.5 if not any(self._is_proved.values()) else 1).grace(tuning.GRACE_SECONDS / 2)
        proved = self._solve(matrices.induced(side, strategy), self._proof_goal, budget).bounds.of[ENDS[sign]]
        bounds = self._bounds.of[ENDS[sign]]
        is_better = (sign * proved > sign * bounds) | is_first
        bounds[is_better], self._is_proved[side] = proved[is_better], True
        is_taken = np.repeat(is_better[matrices.states], matrices.shapes.of(side))
        self._strategies[side] = np.where(is_taken, strategy, self._strategies[side])
        self._tell()
        return self._excess() <= 1

    def _excess(self) -> float:
        return self._goal.excess(self._bounds.of, 0)

    def _tell(self) -> None:
        self._report(-(-self._updates // max(len(self.matrices.states), 1)), *self._bounds.of[0].item())
