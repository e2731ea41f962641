"""The rewards of named states: on actions, on outcomes, on endings and on states."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError, unknown
from ssg_env.formats.named.numbers import NumberLists
from ssg_env.model.model import RewardStructure
from ssg_env.model.rationals import as_reward
from ssg_env.model.table import Choices, Pooled, TableRewards
from ssg_env.runtime.arrays import Array

UNNAMED_REWARD = "reward"  # The name of the one structure of a game that names none.


class _Sparse:
    """Rewards at some positions of a column. Each is a number for the first structure, or numbers by name."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self.positions: list[int] = []
        self._amounts = NumberLists(self._read)

    def add(self, position: int, amount: Any) -> None:
        self.positions.append(position)
        self._amounts.waiting.append((amount,))
        if len(self._amounts.waiting) > NumberLists.BATCH:
            self._amounts.read_waiting()

    def first_fault(self) -> list[tuple[int, str]]:
        return [(self.positions[number], fault) for number, fault in self._amounts.first_fault()]

    def column(self, structure: int, length: int) -> Pooled:
        amounts, numbers = self._amounts.column(), np.zeros(length, np.int32)
        numbers[self.positions] = amounts.numbers + 1
        return Pooled([mpq(0), *(entry[structure] for entry in amounts.entries)], numbers)

    def _read(self, entry: tuple[Any, ...]) -> tuple[Any, ...]:
        amounts = entry[0] if isinstance(entry[0], dict) else {self.names[0]: entry[0]}
        if strangers := [name for name in amounts if name not in self.names]:
            raise InputError(unknown("reward structure", strangers[0], self.names))
        return tuple(as_reward(amounts.get(name, 0)) for name in self.names)


class NamedRewards:
    def __init__(self, names: Sequence[str]) -> None:
        self._is_declared, self._names = bool(names), names or [UNNAMED_REWARD]
        self.of_states, self.of_endings = _Sparse(self._names), _Sparse(self._names)  # by row
        self.of_actions, self.of_outcomes = _Sparse(self._names), _Sparse(self._names)  # by choice, and by branch

    def __bool__(self) -> bool:
        parts = (self.of_states, self.of_endings, self.of_actions, self.of_outcomes)
        return self._is_declared or any(part.positions for part in parts)

    def faults_of_states(self, counts: Sequence[int]) -> Iterator[tuple[int, str]]:
        yield from self.of_states.first_fault()
        yield from self.of_endings.first_fault()
        if going_on := [row for row in self.of_endings.positions if counts[row]]:
            yield going_on[0], "a payoff is for a state that ends the game, and this one has actions"

    def faults_of_choices(self, choices: Choices) -> Iterator[tuple[int, str]]:
        yield from self.of_actions.first_fault()
        for branch, fault in self.of_outcomes.first_fault():
            yield int(np.searchsorted(choices.end_branch, branch, "right")), fault

    def structures(self, states: int, choices: Choices, successor: Array) -> list[RewardStructure]:
        """A branch pays the rewards of its action, of its outcome, and of the ending that it leads to."""
        found = []
        for number, name in enumerate(self._names if self else ()):
            choice_of = np.repeat(np.arange(len(choices.row)), choices.end_branch - choices.first_branch)
            paid = self.of_actions.column(number, len(choices.row)).taken(choice_of)
            paid = _added(paid, self.of_outcomes.column(number, len(successor)))
            paid = _added(paid, self.of_endings.column(number, states).taken(successor))
            found.append(RewardStructure(name, payments=TableRewards(self.of_states.column(number, states), paid)))
        return found


def _added(one: Pooled, two: Pooled) -> Pooled:
    if len(one.entries) == 1 or len(two.entries) == 1:  # That entry is 0.
        return one if len(two.entries) == 1 else two
    width = len(two.entries)
    pairs, numbers = np.unique(one.numbers.astype(np.int64) * width + two.numbers, return_inverse=True)
    sums = [one.entries[pair // width] + two.entries[pair % width] for pair in pairs.tolist()]
    return Pooled([mpq(0), *sums], numbers.astype(np.int32) + 1)
