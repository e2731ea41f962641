"""What all methods have in common: when to stop, how to report progress, and how to put the result."""

import math
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from solvers import tuning
from solvers.outcome import Outcome
from solvers.results import Callback, Progress, Solution, as_property
from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Objective, Threshold
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached

OUT_OF_PRECISION = "the bounds cannot get closer in double precision; --method exact has no such limit"

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Goal:
    """When bounds on reaching the target are good enough. A threshold needs an answer, however small the gap."""

    epsilon: float
    relative: bool = False
    all_states: bool = False
    negated: bool = False
    threshold: Threshold | None = None

    def __post_init__(self) -> None:
        if isinstance(self.epsilon, bool | str) or not 0 < self.epsilon < math.inf:
            raise InputError(f"epsilon must be a number above 0, not {self.epsilon!r}")

    @staticmethod
    def of(objective: Objective, epsilon: float, relative: bool = False, all_states: bool = False) -> "Goal":
        return Goal(epsilon, relative, all_states, objective.negated, objective.threshold)

    @property
    def is_qualitative(self) -> bool:
        return self.threshold is not None and self.threshold.bound in (0, 1)

    def excess(self, intervals: Array, initial: int) -> float:
        """The gap as a multiple of what is allowed, so the goal is met at 1 or less."""
        if self.threshold is not None and not self.all_states:
            return 0.0 if self.holds(*intervals[initial].item()) is not None else 1e4
        watched = intervals if self.all_states else intervals[initial : initial + 1]
        lower, upper = as_property(watched["lower"], watched["upper"], self.negated)
        # The margin leaves room for printing the bounds rounded outwards.
        allowed = np.maximum(self.epsilon * (lower if self.relative else 1.0) - 1e-15 * upper, 1e-300)
        return float(np.max((upper - lower) / allowed))

    def holds(self, lower: Any, upper: Any) -> bool | None:
        """The answer to the threshold, if both bounds give the same."""
        if self.threshold is None:
            return None
        ends: Iterable[Any] = (1 - mpq(end) if self.negated else mpq(end) for end in (lower, upper))
        answers = {_RELATIONS[self.threshold.relation](end, self.threshold.bound) for end in ends}
        return answers.pop() if len(answers) == 1 else None


class Job:
    """One run of a method on a game."""

    def __init__(
        self,
        method: str,
        game: Game,
        epsilon: float,
        budget: Budget,
        callback: Callback | None = None,
        relative: bool = False,
        all_states: bool = False,
    ) -> None:
        self.space = space_of(game)
        self.method, self.game, self.budget, self.callback = method, game, budget, callback
        self.goal = Goal.of(self.space.objective, epsilon, relative, all_states)
        self.steps = self.deflations = 0
        self.explored: int | None = None  # None is all that the game has expanded.
        self._started = budget
        self._unbuilt: str | None = None

    def build(self) -> None:
        """Expand the whole game. If a limit stops that, what there is still gives bounds, for a moment longer."""
        self.report(0.0, 1.0)
        try:
            self.space.build(self.budget, lambda: self.report(0.0, 1.0))
        except LimitReached as limit:
            self._unbuilt, self.budget = str(limit), self.budget.grace(tuning.GRACE_SECONDS)

    def report(self, lower: float, upper: float) -> None:
        if self.callback is not None:
            low, high = as_property(lower, upper, self.goal.negated)
            self.callback(
                Progress(float(low), float(high), self.steps, self._explored(), self.deflations, self._started.seconds)
            )

    def _explored(self) -> int:
        return self.game.explored if self.explored is None else self.explored

    def solution(self, outcome: Outcome, **fields: Any) -> Solution:
        lower, upper = outcome.bounds.of[0].item()
        self.report(lower, upper)
        holds, reason = self.goal.holds(lower, upper), outcome.reason and (self._unbuilt or outcome.reason)
        if self.goal.is_qualitative and outcome.is_strictly_inside:
            holds = self.goal.holds(0.5, 0.5)
        if self.goal.threshold and fields.get("holds", holds) is None:
            reason = reason or "the bounds do not decide the threshold"
        low, high = as_property(lower, upper, self.goal.negated)
        known: dict[str, Any] = {
            "lower": float(low),
            "upper": float(high),
            "converged": reason is None,
            "method": self.method,
            "explored": self._explored(),
            "steps": self.steps,
            "deflations": self.deflations,
            "seconds": self._started.seconds,
            "reason": reason,
            "holds": holds,
            "_game": self.game,
            "_outcome": outcome,
        }
        return Solution(**(known | fields))
