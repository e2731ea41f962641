"""A table that is known in advance as a source.

Rows are filled a block at a time. Each different list of weights is rescaled once, exactly. A row in which something
may merge takes the plain way, and one that earns an error or the warning waits until a state has it.
"""

import contextlib
import operator
import warnings
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError, ModelWarning
from ssg_env.model.model import DEADLOCK
from ssg_env.model.problem import Problem
from ssg_env.model.table import first_equals, group_numbers
from ssg_env.reference.table import RowChoice, choices_of_row, probabilities_of, reward, self_loop
from ssg_env.runtime.arrays import Array, spans
from ssg_env.sources.table.expansion import STAY
from ssg_env.sources.table.rows import RowBatch, RowSource, intervals

_BLOCK = 4096  # Rows: enough to hide the cost of calling numpy, and few enough to notice a time limit.
_NO_STATE = -1  # As a word of a key: packing leaves the sign bit clear.


class TableSource(RowSource):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.model.table
        self.table = table = problem.model.table
        self._has_warned = False
        keys = self.keys_of(table.values)
        if table.opens:
            keys[-1] = _NO_STATE
        self.rows_of(keys)
        initial = self.keys_of(np.array([self.model.initial[0][: table.values.shape[1]]]))
        self.start(len(keys) - 1 if table.opens else int(self.rows_of(initial)[0]))

    def labels_of(self, rows: Array) -> Array:
        labels = np.zeros((len(rows), len(self.labels_read)), np.bool_)
        for column, label in enumerate(self.labels_read if len(rows) else ()):
            labels[:, column] = self.table.holds(label)[rows]
        return labels

    def fill(self, row: int) -> None:
        if (choice := self._to_warn_of(row)) is not None:
            self._has_warned = True
            place = self.table.source.place(int(self.table.choices.at[choice]))
            warnings.warn(f"{place}: the probabilities do not quite sum to 1 and are rescaled", ModelWarning, 2)
        listed = {}
        for other in self._store_simple(self.unfilled(row - row % _BLOCK, row - row % _BLOCK + _BLOCK)).tolist():
            with contextlib.nullcontext() if other == row else contextlib.suppress(InputError):
                if self._to_warn_of(other) is None:
                    listed[other] = choices_of_row(self.table, other) or [self._self_loop(other)]
        self.store_exact(list(listed), self.table.player[list(listed)], list(listed.values()))

    def _self_loop(self, row: int) -> RowChoice:
        return self_loop(self.table, row) if self.model.deadlock else RowChoice(DEADLOCK, {(STAY, 0): mpq(1)})

    def _to_warn_of(self, row: int) -> int | None:
        """The first choice of a row whose rescaling calls for the one warning."""
        choices = () if self._has_warned else range(*self.table.first_choice[row : row + 2])
        return next((choice for choice in choices if probabilities_of(self.table, choice)[1]), None)

    def _store_simple(self, rows: Array) -> Array:
        """Store those of the rows whose choices can be taken as they are, and return the others."""
        table, counts = self.table, self.table.first_choice[rows + 1] - self.table.first_choice[rows]
        choices = spans(table.first_choice[rows], table.first_choice[rows + 1])
        first, end = table.choices.first_branch[choices], table.choices.end_branch[choices]
        branches, names = spans(first, end), table.choices.name.numbers[choices]
        numbers = self._numbers(choices, branches, end - first)
        batch = RowBatch(rows, table.player[rows], counts, names, end - first, table.successor[branches], *numbers)
        is_simple = _are_simple(batch)
        self.store(_only(batch, is_simple))
        return rows[~is_simple]

    def _numbers(self, choices: Array, branches: Array, sizes: Array) -> tuple[Array, Array | None, Array | None]:
        """The last three parts of a `RowBatch`, worked out for one choice of each kind."""
        table = self.table
        _, examples, kinds = np.unique(self._kinds_of(choices, branches, sizes), True, True)
        ends = np.cumsum(sizes[examples])[kinds]
        spread, listed = spans(ends - sizes, ends), choices[examples].tolist()
        chances = [*map(self._probabilities, listed)]
        if table.paid is None:
            return _doubles(chances)[spread], None, None
        rows, firsts, lasts = table.choices.row, table.choices.first_branch, table.choices.end_branch
        rewards = [[reward(table, rows[n], branch) for branch in range(firsts[n], lasts[n])] for n in listed]
        means = intervals(sum(map(operator.mul, *pair)) for pair in zip(chances, rewards, strict=True))
        return _doubles(chances)[spread], means[kinds], _doubles(rewards)[spread]

    def _kinds_of(self, choices: Array, branches: Array, sizes: Array) -> Array:
        """Numbers that are equal only for choices with the same weights and rewards."""
        paid, weights = self.table.paid, self.table.choices.weights.numbers[choices]
        if paid is None:
            return weights
        of_branches = group_numbers(paid.of_branches.numbers[branches], np.cumsum(sizes) - sizes, np.cumsum(sizes))
        of_rows = paid.of_rows.numbers[self.table.choices.row[choices]]
        return first_equals(np.stack([weights, of_rows, of_branches.numbers], axis=1))

    def _probabilities(self, choice: int) -> list[Any]:
        """Those of a choice's branches, or zeros if it earns an error or the warning."""
        with contextlib.suppress(InputError):
            probabilities, is_rescaled = probabilities_of(self.table, choice)
            if self._has_warned or not is_rescaled:
                return probabilities
        return [0] * len(self.table.choices.weights.at(choice))


def _doubles(lists: list[list[Any]]) -> Array:
    return np.array([float(number) for numbers in lists for number in numbers])


def _are_simple(batch: RowBatch) -> Array:
    """Per row: that it has choices, no probability of 0, no successor twice in a choice, and no two choices alike."""
    row_of = np.repeat(np.arange(len(batch.rows)), batch.choices)
    choice_of = np.repeat(np.arange(len(row_of)), batch.branches)
    is_simple = batch.choices > 0
    is_simple[row_of[batch.branches == 0]] = False
    is_simple[row_of[choice_of[batch.probability == 0]]] = False
    pairs = np.sort(choice_of << 32 | batch.successor)
    is_simple[row_of[pairs[1:][pairs[1:] == pairs[:-1]] >> 32]] = False
    # Equal rationals round to equal doubles, so equal choices have equal sums here.
    signatures = _scrambled(row_of << 32 | batch.names)
    np.add.at(signatures, choice_of, _scrambled(_scrambled(batch.successor) ^ batch.probability.view(np.uint64)))
    _, kinds, counts = np.unique(signatures, return_inverse=True, return_counts=True)
    is_simple[row_of[counts[kinds] > 1]] = False
    return is_simple


def _scrambled(words: Array) -> Array:
    product = (words.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    product = (product ^ (product >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return product ^ (product >> np.uint64(32))


def _only(batch: RowBatch, rows: Array) -> RowBatch:
    """The part of a batch that belongs to the flagged rows."""
    choices = np.repeat(rows, batch.choices)
    branches = np.repeat(choices, batch.branches)
    flags = (rows, rows, rows, choices, choices, branches, branches, choices, branches)
    return RowBatch._make(None if column is None else column[kept] for column, kept in zip(batch, flags, strict=True))
