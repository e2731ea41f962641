"""A table by plain evaluation. A state is a row's values, followed by those of the variables that posing has added."""

from functools import cached_property
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import Evaluator, evaluator
from ssg_env.model.expression import TRUE, Expression
from ssg_env.model.model import DEADLOCK, Command, distribution
from ssg_env.model.problem import Problem
from ssg_env.model.table import Table, with_labels
from ssg_env.plain.base import Choice, PlainGame, Valuation, in_state


class RowChoice(NamedTuple):
    name: str
    outcomes: dict[int, Any]  # by row: a rational probability above 0


def probabilities_of(table: Table, choice: int) -> tuple[list[Any], bool]:
    """Those of a choice's branches, and whether rescaling them earns a warning."""
    place = Command(TRUE, (), table.source, int(table.choices.at[choice]))
    return distribution(place, [*map(mpq, table.choices.weights.at(choice))])


def choices_of_row(table: Table, row: int) -> list[RowChoice]:
    """A row's choices, with equal outcomes added up and without repeats."""
    found: dict[Any, RowChoice] = {}
    for choice in range(table.first_choice[row], table.first_choice[row + 1]):
        successors = table.successor[table.choices.first_branch[choice] : table.choices.end_branch[choice]].tolist()
        outcomes: dict[int, Any] = {}
        for successor, probability in zip(successors, probabilities_of(table, choice)[0], strict=True):
            if probability:
                outcomes[successor] = outcomes.get(successor, 0) + probability
        name = table.choices.name.at(choice)
        found.setdefault((name, frozenset(outcomes.items())), RowChoice(name, outcomes))
    return list(found.values())


class PlainTable(PlainGame):
    def __init__(self, problem: Problem) -> None:
        assert problem.model.table
        self.table = problem.model.table
        self._own = self.table.values.shape[1]
        super().__init__(problem)
        self._updates = [self.evaluator(new) for new in self.model.updates]

    @cached_property
    def _values(self) -> list[Valuation]:
        return [*map(tuple, self.table.values.tolist())]

    @cached_property
    def _rows(self) -> dict[Valuation, int]:
        return {values: row for row, values in enumerate(self._values[: len(self._values) - self.table.opens])}

    def row_of(self, state: Valuation) -> int | None:
        """None for values that no row has. Such a state has no label and no choice."""
        return len(self._values) - 1 if self.table.opens and not state[-1] else self._rows.get(state[: self._own])

    def evaluator(self, node: Expression) -> Evaluator:
        (placed,), labels = with_labels([node], len(self.model.variables))
        evaluate, members = evaluator(placed), [set(self.table.labels[label].tolist()) for label in labels]
        if not labels:
            return evaluate
        return lambda state: evaluate([*state, *(self.row_of(tuple(state)) in rows for rows in members)])

    def expand(self, state: Valuation) -> tuple[int, list[Choice]]:
        row = self.row_of(state)
        try:
            listed = [] if row is None else choices_of_row(self.table, row)
        except InputError as error:
            raise in_state(error, self.model.describe(state)) from None
        if row is None or not listed:
            return 0, [Choice(DEADLOCK, {state: mpq(1)})]
        added = tuple(int(new(state)) for new in self._updates)
        choices = [Choice(name, {self._values[to] + added: p for to, p in ends.items()}) for name, ends in listed]
        return int(self.table.player[row]), choices
