"""Regret, in exact arithmetic from bounds on a guarantee and on the value."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from ssg_env.model.objective import Side
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.intervals import Exact, as_fraction, as_property


class ExactInterval(NamedTuple):
    """Exact bounds."""

    lower: Any
    upper: Any

    @staticmethod
    def of(interval: Interval) -> "ExactInterval":
        return ExactInterval(as_fraction(interval.lower), as_fraction(interval.upper))

    @staticmethod
    def at_start(outcome: AnyOutcome, negated: bool) -> "ExactInterval":
        return ExactInterval.of(initial_interval(outcome, negated))


def initial_interval(outcome: AnyOutcome, negated: bool) -> Interval:
    """An outcome's bounds on the property."""
    lower, upper = as_property(*outcome.start, negated)
    return Interval(float(lower), float(upper))


def compare(
    side: Side, guarantee: ExactInterval, value: ExactInterval
) -> tuple[ExactInterval, ExactInterval, ExactInterval]:
    """The guarantee, the value and the regret. No policy beats the value, so each of the two also bounds the other."""
    low, high = (guarantee, value) if side == "max" else (value, guarantee)
    low, high = (
        ExactInterval(low.lower, min(low.upper, high.upper)),
        ExactInterval(max(low.lower, high.lower), high.upper),
    )
    regret = ExactInterval(_distance(low.upper, high.lower), _distance(low.lower, high.upper))
    return (low, high, regret) if side == "max" else (high, low, regret)


def _distance(low: Exact, high: Exact) -> Exact:
    """How far one number is above another. Nothing is lost where both are the same infinity."""
    return Fraction(0) if high <= low else math.inf if math.inf in (high, -low) else high - low
