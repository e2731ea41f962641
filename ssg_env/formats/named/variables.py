"""The variables of named states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import Variable
from ssg_env.model.table import first_equals, pooled
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source


class NamedValues:
    """The first state that has values says which variables there are, and of what types."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._given: dict[str, Any] = {}
        self._cells: list[Any] = []
        self._count = 0
        self._odd: int | None = None  # The first state with other variables.

    def add(self, values: Mapping[str, Any]) -> None:
        if values and not self._given:
            self._given, self._odd = dict(values), 0 if self._count else None
        if self._odd is None and values.keys() != self._given.keys():
            self._odd = self._count
        if self._odd is None:
            self._cells += map(values.__getitem__, self._given)
        self._count += 1

    def columns(self, states: Sequence[str]) -> tuple[list[Variable], Array]:
        """The variables and each state's values. Without values of their own, states are told apart by name."""
        if not self._given:
            return [Variable("state", 0, len(states) - 1, names=tuple(states))], np.arange(len(states))[:, None]
        cells = {key: self._cells[column :: len(self._given)] for column, key in enumerate(self._given)}
        if misfits := [(row, key) for key, column in cells.items() if (row := _first_misfit(column)) is not None]:
            row, key = min(misfits, key=lambda misfit: misfit[0])
            message = f"state {states[row]!r}: {key} must be a 32-bit int, a bool or text throughout"
            raise self._source.error(row + 1, message)
        if self._odd is not None:
            message = f"state {states[self._odd]!r} must have values for exactly {', '.join(self._given)}"
            raise self._source.error(self._odd + 1, message)
        variables, columns = zip(*map(_variable, cells, cells.values()), strict=True)
        values = np.stack(columns, axis=1)
        firsts = first_equals(values)
        for row in np.flatnonzero(firsts != np.arange(len(states)))[:1].tolist():
            message = f"the states {states[firsts[row]]!r} and {states[row]!r} have the same values"
            raise self._source.error(row + 1, message)
        return list(variables), values


def _first_misfit(column: list[Any]) -> int | None:
    def fits(value: Any) -> bool:
        return isinstance(value, str) or (isinstance(value, int) and INT_MIN <= value <= INT_MAX)

    if len(set(map(type, column))) == 1 and fits(column[0]) and fits(min(column)) and fits(max(column)):
        return None
    return next(
        (row for row, value in enumerate(column) if type(value) is not type(column[0]) or not fits(value)), None
    )


def _variable(name: str, column: list[Any]) -> tuple[Variable, Array]:
    names, values = pooled(column) if isinstance(column[0], str) else ((), np.array(column, np.int32))
    if isinstance(column[0], bool):
        return Variable(name, 0, 1, boolean=True), values
    return Variable(name, int(values.min()), int(values.max()), names=tuple(names)), values
