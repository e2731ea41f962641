"""Ranges of constants, `low:high` and `low:step:high`, in exact decimals."""

import decimal
import math
import re
from collections.abc import Mapping
from decimal import Decimal

from ssg_env.errors import InputError

MOST_RUNS = 10_000

_NUMBER = r"\s*[-+]?(?:[0-9]{1,30}(?:\.[0-9]{0,30})?|\.[0-9]{1,30})(?:[eE][-+]?[0-9]{1,2})?\s*"
_RANGE = re.compile(rf"{_NUMBER}(?::{_NUMBER}){{1,2}}")
_EXACTLY = decimal.Context(prec=300)  # Enough for any sum of such numbers.


def ranged(constants: Mapping[str, str], *, in_python: bool) -> list[str]:
    """The constants that are meant as ranges. In PRISM, the only other colon is that of `? :`."""
    if in_python:
        return [name for name, text in constants.items() if _RANGE.fullmatch(text)]
    return [name for name, text in constants.items() if ":" in text and "?" not in text]


def values_in(name: str, text: str) -> list[str]:
    """The values of a range: ints if it is written in ints, and otherwise decimals with a point."""
    if not _RANGE.fullmatch(text):
        raise InputError(f"{name}={text}: a range is low:high or low:step:high in decimals, such as 1:5 or 0:0.1:1")
    low, *middle, high = map(Decimal, text.split(":"))
    step = middle[0] if middle else Decimal(1)
    if step <= 0:
        raise InputError(f"{name}={text}: the step must be above 0")
    if low > high:
        raise InputError(f"{name}={text}: the range is empty; it is low:high or low:step:high")
    with decimal.localcontext(_EXACTLY):
        count = math.floor((high - low) // step) + 1
        require_few(count)
        texts = [f"{(low + number * step).normalize():f}" for number in range(count)]
    is_whole = not re.search("[.eE]", text)
    return [value if is_whole or "." in value else f"{value}.0" for value in texts]


def require_few(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"that makes {runs:,} runs, and an experiment may have {MOST_RUNS:,}")
