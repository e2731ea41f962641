"""Solving a matrix game in doubles, where "max" picks the row. Nothing here is trusted: it only proposes."""

from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel

_PIVOT = 1e-11  # No smaller entry is divided by.
_GAIN = 1e-14  # Of the scaled matrix: a column that promises less does not enter.


class Workspace(NamedTuple):
    """For matrices up to some size. One is put in the corner of `table`, and the strategies come in the last two."""

    table: Array
    row_labels: Array
    column_labels: Array
    row_mix: Array
    column_mix: Array


def workspace(rows: int, columns: int) -> Workspace:
    labels = np.zeros(rows, np.int64), np.zeros(columns, np.int64)
    return Workspace(np.zeros((rows + 1, columns + 1)), *labels, np.zeros(rows), np.zeros(columns))


@kernel
def solve_matrix(work: Workspace, rows: int, columns: int) -> float:
    """`matrix_value`, for Python."""
    return matrix_value(work, rows, columns)


@inline
def matrix_value(work: Workspace, rows: int, columns: int) -> float:
    """The value, with optimal strategies. The matrix is overwritten."""
    table, floor, ceiling, least, greatest = work.table, -np.inf, np.inf, np.inf, -np.inf
    safest_row = safest_column = 0
    for row in range(rows):
        worst, work.row_mix[row] = np.inf, 0.0
        for column in range(columns):
            worst = min(worst, table[row, column])
        least = min(least, worst)
        if worst > floor:
            floor, safest_row = worst, row
    for column in range(columns):
        worst, work.column_mix[column] = -np.inf, 0.0
        for row in range(rows):
            worst = max(worst, table[row, column])
        greatest = max(greatest, worst)
        if worst < ceiling:
            ceiling, safest_column = worst, column
    if floor < ceiling:  # There is no saddle point.
        _set_up(work, rows, columns, least, greatest - least)
        if _simplex(work, rows, columns):
            return min(max(least + (1 / table[rows, columns] - 1) * (greatest - least), floor), ceiling)
    work.row_mix[safest_row] = work.column_mix[safest_column] = 1.0
    return floor


@inline
def _set_up(work: Workspace, rows: int, columns: int, least: float, width: float) -> None:
    """With entries from 1 to 2: maximise the sum of y, where M y <= 1. A label is a column, or -1 less a row."""
    table = work.table
    for row in range(rows):
        for column in range(columns):
            table[row, column] = 1 + (table[row, column] - least) / width
        table[row, columns], work.row_labels[row] = 1.0, -1 - row
    for column in range(columns):
        table[rows, column], work.column_labels[column] = -1.0, column
    table[rows, columns] = 0.0


@inline
def _simplex(work: Workspace, rows: int, columns: int) -> bool:
    """Take the steepest column at first. Bland's rule takes over where that goes on for long, since it may cycle."""
    table = work.table
    for step in range(50 * (rows + columns)):
        is_careful, entering = step > 4 * (rows + columns), columns
        for column in range(columns):
            if table[rows, column] < -_GAIN and (
                entering == columns
                or (is_careful and work.column_labels[column] < work.column_labels[entering])
                or (not is_careful and table[rows, column] < table[rows, entering])
            ):
                entering = column
        if entering == columns:
            break
        leaving, ratio = rows, np.inf
        for row in range(rows):
            if table[row, entering] > _PIVOT:
                own = max(table[row, columns], 0.0) / table[row, entering]
                if own < ratio or (own == ratio and work.row_labels[row] < work.row_labels[leaving]):
                    leaving, ratio = row, own
        if leaving == rows:
            break
        _pivot(work, rows, columns, leaving, entering)
    return _read_off(work, rows, columns)


@inline
def _pivot(work: Workspace, rows: int, columns: int, leaving: int, entering: int) -> None:
    table = work.table
    inverse, table[leaving, entering] = 1 / table[leaving, entering], 1.0
    for column in range(columns + 1):
        table[leaving, column] *= inverse
    for row in range(rows + 1):
        if row != leaving:
            factor, table[row, entering] = table[row, entering], 0.0
            for column in range(columns + 1):
                table[row, column] -= factor * table[leaving, column]
    work.row_labels[leaving], work.column_labels[entering] = work.column_labels[entering], work.row_labels[leaving]


@inline
def _read_off(work: Workspace, rows: int, columns: int) -> bool:
    """False if rounding has left no strategies."""
    table, row_sum, column_sum = work.table, 0.0, 0.0
    for row in range(rows):
        if work.row_labels[row] >= 0 and table[row, columns] > _GAIN:
            column_sum += table[row, columns]
    for column in range(columns):
        if work.column_labels[column] < 0 and table[rows, column] > _GAIN:
            row_sum += table[rows, column]
    if not (0 < row_sum < np.inf and 0 < column_sum < np.inf and table[rows, columns] > 0):
        return False
    for row in range(rows):
        if work.row_labels[row] >= 0 and table[row, columns] > _GAIN:
            work.column_mix[work.row_labels[row]] = table[row, columns] / column_sum
    for column in range(columns):
        if work.column_labels[column] < 0 and table[rows, column] > _GAIN:
            work.row_mix[-1 - work.column_labels[column]] = table[rows, column] / row_sum
    return True
