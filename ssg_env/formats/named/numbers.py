"""The numbers of named states, as people write them."""

import itertools
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.table import Pooled, pooled
from ssg_env.runtime.arrays import Array

Numbers = tuple[Any, ...]

# Within each of these, equal values are read alike. Not so 0.1 and `Fraction(0.1)`, or 1 and True.
_ALIKE = ({int, float, str}, {int, Decimal, str})


class NumberLists:
    """A column of short lists of numbers. Append to `waiting`; each different list of a batch is read once."""

    BATCH = 2**14

    def __init__(self, read: Callable[[Numbers], Numbers]) -> None:
        self.waiting: list[Numbers] = []
        self._read = read
        self._entries: list[Numbers] = []
        self._numbers: list[Array] = [np.zeros(0, np.int32)]
        self._faults: dict[int, str] = {}

    def read_waiting(self) -> None:
        numbers = pooled(_spellings(self.waiting)).numbers
        self._numbers.append(numbers + len(self._entries))
        for position in np.unique(numbers, return_index=True)[1].tolist():
            try:
                self._entries.append(self._read(self.waiting[position]))
            except InputError as error:
                self._faults[len(self._entries)] = str(error)
                self._entries.append(())
        self.waiting.clear()

    def column(self) -> Pooled:
        self.read_waiting()
        return Pooled(list(self._entries), np.concatenate(self._numbers))

    def first_fault(self) -> list[tuple[int, str]]:
        """The position of the first list that could not be read, and why; or nothing."""
        numbers, faults = self.column().numbers, itertools.islice(self._faults.items(), 1)
        return [(int(np.argmax(numbers == entry)), fault) for entry, fault in faults]


def _spellings(lists: list[Numbers]) -> list[Any]:
    """Keys that are equal only for lists that are read alike."""
    types = set(map(type, itertools.chain.from_iterable(lists)))
    if any(types <= alike for alike in _ALIKE):
        return lists
    if types <= {int, Fraction}:  # Hashing a fraction is slow.
        return [tuple([number.as_integer_ratio() for number in numbers]) for numbers in lists]
    return [tuple([(type(number), str(number)) for number in numbers]) for numbers in lists]
