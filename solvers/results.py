"""What solvers return."""

import decimal
import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq
from numpy.typing import ArrayLike

from solvers.certificates.writing import write_certificate
from solvers.kernels.bellman import Bounds
from solvers.outcome import Outcome
from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike


@dataclass(frozen=True)
class Interval:
    """A true number lies between `lower` and `upper`. It prints rounded outwards."""

    lower: float
    upper: float

    def __format__(self, digits: str) -> str:
        """`f"{interval:4}"` has four significant digits. The default is enough to show the gap."""
        gap = self.upper - self.lower
        needed = min(max(3 + math.floor(math.log10(self.upper / gap)), 6), 12) if gap > 0 else 12
        count = int(digits.strip(".fg")) if digits else needed
        lower = rounded(self.lower, count, decimal.ROUND_FLOOR)
        return f"[{lower}, {rounded(self.upper, count, decimal.ROUND_CEILING)}]"

    def __str__(self) -> str:
        return format(self)

    def as_dict(self) -> dict[str, float]:
        """For JSON. The bounds hold whether their shortest digits are read as doubles or as decimals."""
        lower, upper = self.lower, self.upper
        return {
            "lower": math.nextafter(lower, -1) if decimal.Decimal(repr(lower)) > decimal.Decimal(lower) else lower,
            "upper": math.nextafter(upper, 2) if decimal.Decimal(repr(upper)) < decimal.Decimal(upper) else upper,
        }


def rounded(number: float, digits: int, rounding: str) -> str:
    short = decimal.Context(prec=digits, rounding=rounding).create_decimal(number).normalize(decimal.Context(prec=50))
    return format(short, "f" if short == 0 or short.adjusted() >= -5 else "e")


def fraction_text(number: Fraction) -> str:
    """Like `str`, which refuses integers of more than 4,300 digits."""
    return str(mpq(number))


def enclose(lower: Any, upper: Any) -> Interval:
    """The tightest doubles around two rationals."""
    low, high = (int(number.numerator) / int(number.denominator) for number in (lower, upper))
    return Interval(
        math.nextafter(low, -1) if Fraction(low) > lower else low,
        math.nextafter(high, 2) if Fraction(high) < upper else high,
    )


def as_property(lower: Any, upper: Any, negated: bool) -> tuple[Any, Any]:
    """From bounds on reaching the target to bounds on the property, rounded outwards. Takes numbers or arrays."""
    if not negated:
        return lower, upper
    low, high = 1 - upper, 1 - lower  # Subtracting these from 1 again is exact, and shows which way they were rounded.
    return np.where(1 - low < upper, np.nextafter(low, -1), low), np.where(
        1 - high > lower, np.nextafter(high, 2), high
    )


def initial_interval(bounds: Bounds, negated: bool) -> Interval:
    """The bounds on the property at the initial state."""
    lower, upper = as_property(bounds.of["lower"][0], bounds.of["upper"][0], negated)
    return Interval(float(lower), float(upper))


@dataclass(frozen=True)
class Progress:
    """The bounds at the initial state so far. `step` counts sweeps for BVI, and trials for BRTDP."""

    lower: float
    upper: float
    step: int
    explored: int
    deflations: int
    seconds: float


Callback = Callable[[Progress], object]


@dataclass(frozen=True, repr=False)
class Solution(Interval):
    """Bounds on the value of a game. They are true however the solver ended.

    Attributes:
        converged: Whether the solver reached its goal. If not, `reason` says why.
        explored: How many states were expanded.
        steps: Sweeps or iterations; for BRTDP, trials.
        holds: The answer to a threshold property, or None if there is no threshold or the bounds cannot tell.
        exact: The value as a fraction, from `exact`.
        estimate: The unguaranteed answer of `vi`, whose other bound stays trivial.
    """

    converged: bool
    method: str
    explored: int
    steps: int
    deflations: int
    seconds: float
    reason: str | None = None
    holds: bool | None = None
    exact: Fraction | None = None
    estimate: float | None = None
    _: KW_ONLY
    _game: Game = field(compare=False)
    _outcome: Outcome = field(compare=False)
    _fractions: dict[int, Any] | None = field(default=None, compare=False)

    @property
    def episodes(self) -> int:
        """BRTDP's trials."""
        return self.steps

    def __repr__(self) -> str:
        ending = "converged" if self.converged else f"not converged: {self.reason}"
        return f"Solution(value in {self:}, {self.method}, {self.explored} states explored, {ending})"

    def __str__(self) -> str:
        return repr(self)

    def strategy(self, player: str | None = None) -> Strategy:
        """A strategy that achieves the player's bound against any opponent: `lower` for "max", `upper` for "min"."""
        space = space_of(self._game)
        side = space.objective.side(player)
        return Strategy(self._game, side, self._outcome.choices(space.kind_of(side)))

    def bounds(self, states: ArrayLike) -> tuple[Array, Array]:
        """Lower and upper bounds for any states. Away from the initial state they may be further apart."""
        space = space_of(self._game)
        intervals = self._outcome.intervals(space.checked(states))
        return as_property(intervals["lower"].copy(), intervals["upper"].copy(), space.objective.negated)

    def save_certificate(self, path: PathLike) -> None:
        """Write a proof of both bounds, which `check` verifies without trusting the solver."""
        if self.estimate is not None:
            raise InputError("vi has no guarantee, so it has no certificate")
        write_certificate(path, self._game, self._outcome, self._fractions)
