"""Two doubles around a true number, and how they are shown."""

import decimal
import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Interval:
    """A true number lies between `lower` and `upper`. It prints rounded outwards.

    Attributes:
        lower: The lower bound, which may be -inf.
        upper: The upper bound, which may be inf.
    """

    lower: float
    upper: float

    def __format__(self, digits: str) -> str:
        """`f"{interval:4}"` has four significant digits. The default is enough to show the gap."""
        gap, size = float(gaps(self.lower, self.upper)), max(abs(self.lower), abs(self.upper))
        needed = 12 if gap == 0 else 6 if gap == math.inf else min(max(3 + math.floor(math.log10(size / gap)), 6), 12)
        count = int(digits.strip(".fg")) if digits else needed
        lower = rounded(self.lower, count, decimal.ROUND_FLOOR)
        return f"[{lower}, {rounded(self.upper, count, decimal.ROUND_CEILING)}]"

    def __str__(self) -> str:
        return format(self)

    def as_dict(self) -> dict[str, Any]:
        """Put the interval in a form for JSON.

        Returns:
            The keys "lower" and "upper". An infinite bound is "inf" or "-inf". The others hold both as doubles and as
            decimals.
        """
        lower, upper = float(self.lower), float(self.upper)
        lower = math.nextafter(lower, -math.inf) if decimal.Decimal(repr(lower)) > decimal.Decimal(lower) else lower
        upper = math.nextafter(upper, math.inf) if decimal.Decimal(repr(upper)) < decimal.Decimal(upper) else upper
        return {"lower": for_json(lower), "upper": for_json(upper)}


def for_json(number: float) -> float | str:
    return str(number) if math.isinf(number) else number + 0.0


def gaps(lower: Any, upper: Any) -> Any:
    """Of numbers or arrays. Bounds that are the same infinity have none."""
    with np.errstate(invalid="ignore"):
        return np.where(lower == upper, 0.0, upper - lower)


def rounded(number: float, digits: int, rounding: str) -> str:
    if math.isinf(number):
        return str(float(number))
    context = decimal.Context(prec=digits, rounding=rounding)
    short = context.create_decimal(number + 0.0).normalize(decimal.Context(prec=50))
    return format(short, "f" if short == 0 or -5 <= short.adjusted() < 16 else "e")
