"""A game given state by state, held as arrays: row -> choices -> branches. A row is a state of the model."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.model.expression import Expression, variable
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

STUCK = 0  # The label that every table has: the rows without choices.


class Pooled(NamedTuple):
    """A long column that holds each of its different entries once."""

    entries: Sequence[Any]
    numbers: Array

    def at(self, position: int) -> Any:
        return self.entries[self.numbers[position]]

    def taken(self, positions: Array) -> "Pooled":
        return Pooled(self.entries, self.numbers[positions])

    def extended(self, entry: Any, times: int) -> "Pooled":
        return Pooled([*self.entries, entry], np.append(self.numbers, np.full(times, len(self.entries), np.int32)))


class Numbering(dict[Any, int]):
    """Numbers its keys in the order in which they are first asked for."""

    def __missing__(self, key: Hashable) -> int:
        self[key] = number = len(self)
        return number

    def numbers(self, keys: Iterable[Hashable]) -> Array:
        return np.fromiter(map(self.__getitem__, keys), np.int32)


def pooled(entries: Iterable[Hashable]) -> Pooled:
    numbering = Numbering()
    numbers = numbering.numbers(entries)
    return Pooled(list(numbering), numbers)


def group_numbers(numbers: Array, first: Array, end: Array) -> Pooled:
    """The numbers from each `first` to its `end`, as the bytes of C ints."""
    data = numbers.astype(np.intc).tobytes()
    return pooled(map(data.__getitem__, map(slice, (4 * first).data, (4 * end).data)))


def grouped(column: Pooled, first: Array, end: Array) -> Pooled:
    """The tuples of the entries from each `first` to its `end`."""
    groups = group_numbers(column.numbers, first, end)
    entries = [tuple(map(column.entries.__getitem__, memoryview(group).cast("i"))) for group in groups.entries]
    return Pooled(entries, groups.numbers)


def zeros_for(length: int) -> Pooled:
    return Pooled([mpq(0)], np.zeros(length, np.int32))


class TableRewards(NamedTuple):
    """Rational rewards. A move pays that of its row and that of its branch; a deadlock's self-loop has no branch."""

    of_rows: Pooled
    of_branches: Pooled


class Choices(NamedTuple):
    """Choices as their author wrote them: weights may be 0 or sum to a little off 1, and choices may repeat.

    A number is anything that `mpq` takes. Text is read only when its row is reached.
    """

    row: Array
    name: Pooled
    weights: Pooled  # a number for each branch
    first_branch: Array
    end_branch: Array
    at: Array  # the place in the source

    def taken(self, positions: Array) -> "Choices":
        columns: list[Any] = [part.taken(positions) if isinstance(part, Pooled) else part[positions] for part in self]
        return Choices(*columns)


@dataclass(frozen=True, eq=False)
class Table:
    """The choices are in the order of their rows, and within a row in that of `names`."""

    source: Source
    values: Array  # per row and variable
    player: Array  # per row
    first_choice: Array  # per row, and one more
    choices: Choices
    successor: Array  # per branch: a row
    labels: Sequence[Array]  # the rows of each, in order
    opens: bool = False  # The last row is the move that picks an initial state, and only state 0 has it.
    paid: TableRewards | None = None  # Those that the objective is about.

    @property
    def names(self) -> Sequence[str]:
        return self.choices.name.entries

    def most_choices(self) -> dict[str, int]:
        """For each name, a bound on how many choices of one row have it."""
        rows, names = self.choices.row, self.choices.name.numbers
        starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(names, prepend=-1))
        most = np.zeros(len(self.names), np.int64)
        np.maximum.at(most, names[starts], np.diff(starts, append=len(rows)))
        return dict(zip(self.names, most.tolist(), strict=True))

    def holds(self, label: int) -> Array:
        """Per row: whether it has a label."""
        flags = np.zeros(len(self.values), np.bool_)
        flags[self.labels[label]] = True
        return flags

    def opened(self, name: str, player: int, starts: Sequence[Sequence[int]], weights: tuple[Any, ...]) -> "Table":
        """With one more row, whose choices all have the `weights` and lead to the states `starts`, in turn."""
        old, count, row = self.choices, len(starts) // len(weights), len(self.values)
        first = len(self.successor) + len(weights) * np.arange(count)
        choices = Choices(
            np.append(old.row, np.full(count, row)),
            old.name.extended(name, count),
            old.weights.extended(weights, count),
            np.append(old.first_branch, first),
            np.append(old.end_branch, first + len(weights)),
            np.append(old.at, np.zeros(count, np.int64)),
        )
        paid = self.paid
        # Each start is the twin of a row.
        twins = first_equals(np.concatenate([self.values, np.array(starts, self.values.dtype)]))[row:]
        return dataclasses.replace(
            self,
            values=np.concatenate([self.values, self.values[:1]]),
            player=np.append(self.player, player),
            first_choice=np.append(self.first_choice, len(choices.row)),
            choices=choices,
            successor=np.append(self.successor, twins.astype(np.int32)),
            opens=True,
            paid=paid
            and TableRewards(paid.of_rows.extended(mpq(0), 1), paid.of_branches.extended(mpq(0), len(starts))),
        )


def first_equals(rows: Array) -> Array:
    """For each row of a matrix, the first one that is equal to it."""
    order = np.lexsort(rows.T)
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    firsts = np.empty(len(rows), np.int64)
    firsts[order] = order[is_first][np.cumsum(is_first) - 1]
    return firsts


def label(number: int) -> Expression:
    """A table's label in an expression. It is a variable with a negative index, which `with_labels` gives a place."""
    return variable(~number, bool)


def with_labels(nodes: Sequence[Expression], variables: int) -> tuple[list[Expression], list[int]]:
    """The expressions over a state's `variables` followed by the labels that they read, and those labels."""
    used, done = Numbering(), {}

    def placed(node: Expression) -> Expression:
        if node.op == "variable" and node.value < 0:
            return variable(variables + used[~node.value], bool)
        if node.args and node not in done:
            done[node] = Expression(node.op, [*map(placed, node.args)], node.type, None, node.source, node.at)
        return done.get(node, node)

    return [placed(node) for node in nodes], list(used)
