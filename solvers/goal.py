"""When bounds are good enough."""

import math
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.objective import Objective, Threshold
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import gaps
from ssg_env.solvers.intervals import as_property

OUT_OF_PRECISION = "the bounds cannot get closer in double precision; --method exact has no such limit"
FRONTIER = "unexplored states keep the bounds apart"

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_UNDECIDED = 1e4  # The excess of a threshold without an answer.


class Tolerance(NamedTuple):
    """How far a bound may be from a value: by the larger of an amount and a part of the value's size."""

    amount: float
    part: float = 0.0

    def around(self, values: Array) -> Any:
        return np.maximum(self.amount, self.part * np.abs(values)) if self.part else self.amount

    def gaps(self, intervals: Array) -> Array:
        """Each gap, as a multiple of its room."""
        lower, upper = intervals["lower"], intervals["upper"]
        sizes = np.minimum(np.minimum(np.abs(lower), np.abs(upper)), 1e300) if self.part else lower
        with np.errstate(over="ignore"):
            return gaps(lower, upper) / self.around(sizes)

    def times(self, factor: float) -> "Tolerance":
        return Tolerance(self.amount * factor, self.part * factor)


@dataclass(frozen=True)
class Goal:
    """The gap may be `epsilon` times the value's size if `relative`, and otherwise times that size or 1 if it is less.

    A threshold needs an answer, however small the gap.
    """

    epsilon: float
    relative: bool = False
    all_states: bool = False
    negated: bool = False
    threshold: Threshold | None = None
    is_probability: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.epsilon, bool | str) or not 0 < self.epsilon < math.inf:
            raise InputError(f"epsilon must be a number above 0, not {self.epsilon!r}")

    @staticmethod
    def of(objective: Objective, epsilon: float, relative: bool = False, all_states: bool = False) -> "Goal":
        return Goal(epsilon, relative, all_states, objective.negated, objective.threshold, objective.total is None)

    @property
    def is_qualitative(self) -> bool:
        return self.is_probability and self.threshold is not None and self.threshold.bound in (0, 1)

    def excess(self, intervals: Array, initial: int) -> float:
        """The gap as a multiple of what is allowed, so the goal is met at 1 or less."""
        if self.threshold is not None and not self.all_states:
            return 0.0 if self.holds(*intervals[initial].item()) is not None else _UNDECIDED
        gap, allowed = self._gaps(intervals if self.all_states else intervals[initial : initial + 1])
        with np.errstate(over="ignore"):
            return float(np.max(gap / allowed, initial=0))

    def room(self, intervals: Array, initial: int) -> Tolerance:
        """What each bound should aim for: half of what is allowed, and far less than the present gap."""
        gap, allowed = self._gaps(intervals if self.all_states else intervals[initial : initial + 1])
        if self.threshold is not None and not self.all_states:
            return Tolerance(max(min(self.epsilon, gap.item() / 100), 1e-300))
        with np.errstate(over="ignore"):
            share = min(float(np.max(gap / allowed, initial=1)) / 100, 0.5)
        if self.relative and not self.negated:
            return Tolerance(1e-300, self.epsilon * share)
        if self.relative:  # Doubles near 1 are evenly spaced, so the smallest value decides.
            return Tolerance(max(float(allowed[gap > 0].min(initial=1)) * share, 1e-15))
        if self.all_states:
            return Tolerance(self.epsilon * share, 0.0 if self.is_probability else self.epsilon * share)
        return Tolerance(max(allowed.item(), self.epsilon) * share)

    def _gaps(self, intervals: Array) -> tuple[Array, Array]:
        """Each gap of the property's bounds, and what it may be."""
        lower, upper = as_property(intervals["lower"], intervals["upper"], self.negated)
        if self.is_probability:
            gap, least, greatest = upper - lower, lower if self.relative else 1.0, upper
        else:
            gap, least = gaps(lower, upper), np.maximum(np.maximum(lower, -upper), 0.0 if self.relative else 1.0)
            least = greatest = np.minimum(least, 1e300)
        # The margin leaves room for printing the bounds rounded outwards.
        return gap, np.maximum(self.epsilon * least - 1e-15 * greatest, 1e-300)

    def holds(self, lower: Any, upper: Any) -> bool | None:
        """The answer to the threshold, if both bounds give the same."""
        if self.threshold is None:
            return None
        relation, bound = _RELATIONS[self.threshold.relation], self.threshold.bound
        answers = {
            relation(end, 0) if abs(end) == math.inf else relation(1 - mpq(end) if self.negated else mpq(end), bound)
            for end in (lower, upper)
        }
        return answers.pop() if len(answers) == 1 else None
