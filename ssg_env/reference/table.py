"""A table by plain evaluation. A state is a row's values, followed by those of the variables that posing has added."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import Evaluator, evaluator
from ssg_env.model.expression import TRUE, Expression
from ssg_env.model.model import DEADLOCK, Command, distribution
from ssg_env.model.problem import Problem
from ssg_env.model.table import Table, with_labels
from ssg_env.reference.base import Choice, PlainGame, Valuation, in_state


class RowChoice(NamedTuple):
    name: str
    outcomes: dict[tuple[int, Any], Any]  # by row and reward: a rational probability above 0


def mean_reward(outcomes: dict[tuple[int, Any], Any]) -> Any:
    return sum(amount * probability for (_, amount), probability in outcomes.items() if amount)


def probabilities_of(table: Table, choice: int) -> tuple[list[Any], bool]:
    """Those of a choice's branches, and whether rescaling them earns a warning."""
    place = Command(TRUE, (), table.source, int(table.choices.at[choice]))
    return distribution(place, [*map(mpq, table.choices.weights.at(choice))])


def choices_of_row(table: Table, row: int, reward_of: Callable[[int], Any] | None = None) -> list[RowChoice]:
    """A row's choices, with equal outcomes added up and without repeats. `reward_of` may tell a branch's reward."""
    found: dict[Any, RowChoice] = {}
    for choice in range(table.first_choice[row], table.first_choice[row + 1]):
        outcomes: dict[tuple[int, Any], Any] = {}
        for branch, probability in enumerate(probabilities_of(table, choice)[0], table.choices.first_branch[choice]):
            if probability:
                outcome = int(table.successor[branch]), reward_of(branch) if reward_of else reward(table, row, branch)
                outcomes[outcome] = outcomes.get(outcome, 0) + probability
        name = table.choices.name.at(choice)
        found.setdefault((name, frozenset(outcomes.items())), RowChoice(name, outcomes))
    return list(found.values())


def reward(table: Table, row: int, branch: int | None) -> Any:
    """What the objective pays for a move."""
    if table.paid is None:
        return 0
    return table.paid.of_rows.at(row) + (0 if branch is None else table.paid.of_branches.at(branch))


def self_loop(table: Table, row: int) -> RowChoice:
    return RowChoice(DEADLOCK, {(row, reward(table, row, None)): mpq(1)})


class PlainTable(PlainGame):
    def __init__(self, problem: Problem) -> None:
        assert problem.model.table
        self.table = problem.model.table
        self._own = self.table.values.shape[1]
        super().__init__(problem)
        self._updates = [self.evaluator(new) for new in self.model.updates]
        self._is_paying = self.evaluator(self.model.paying)

    @cached_property
    def valuations(self) -> list[Valuation]:
        return [*map(tuple, self.table.values.tolist())]

    @cached_property
    def _rows(self) -> dict[Valuation, int]:
        return {values: row for row, values in enumerate(self.valuations[: len(self.valuations) - self.table.opens])}

    def row_of(self, state: Valuation) -> int | None:
        """None for values that no row has. Such a state has no label and no choice."""
        return len(self.valuations) - 1 if self.table.opens and not state[-1] else self._rows.get(state[: self._own])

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
        if row is None or not (listed or self.model.deadlock):
            return 0, [Choice(DEADLOCK, {state: mpq(1)})]
        added, is_paying, choices = tuple(int(new(state)) for new in self._updates), self._is_paying(state), []
        for name, outcomes in listed or [self_loop(self.table, row)]:
            successors: dict[Valuation, Any] = {}
            for (to, _), probability in outcomes.items():
                successor = self.valuations[to] + added
                successors[successor] = successors.get(successor, 0) + probability
            choices.append(Choice(name, successors, mean_reward(outcomes) if is_paying else 0))
        return int(self.table.player[row]), choices
