"""One state's part of a table of action values."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ssg_env.model.objective import Side
from ssg_env.solvers.simultaneous.matrix_games import Workspace, solve_matrix


@dataclass(slots=True)
class Row:
    """By action index. An action gets its entries when it is first legal."""

    state: int  # The one that has this row, unless the clock is ignored.
    pick: Any  # max or min
    values: dict[int, float] = field(default_factory=dict)
    updates: dict[int, int] = field(default_factory=dict)

    def value(self, actions: list[int]) -> float:
        return self.pick(map(self.values.__getitem__, actions))

    def action(self, actions: list[int], random: np.random.Generator, exploration: float) -> int:
        if random.random() < exploration:
            return actions[int(random.random() * len(actions))]
        return self.pick(actions, key=self.values.__getitem__)

    def move(self, action: int, target: float, decay: float) -> None:
        self.values[action] += (target - self.values[action]) * self.updates[action] ** -decay

    def best_tried(self) -> int:
        tried = [action for action, count in self.updates.items() if count] or [*self.updates][:1]
        return self.pick(tried, key=self.values.__getitem__)


class MatrixRow(Row):
    """With simultaneous moves an action is a pair, and the values make a matrix game. That is solved when needed."""

    def __init__(self, state: int, joint: Any, work: Workspace) -> None:
        super().__init__(state, max)
        self._joint, self._work = joint, work
        self._solution: tuple[float, list[float], list[float]] | None = None

    def value(self, actions: list[int]) -> float:
        return (self._solution or self._solve())[0]

    def action(self, actions: list[int], random: np.random.Generator, exploration: float) -> int:
        """Each player explores on its own."""
        _, rows, columns = self._solution or self._solve()
        row, column = (_draw(mix, random, exploration) for mix in (rows, columns))
        return actions[row * len(columns) + column]

    def move(self, action: int, target: float, decay: float) -> None:
        before = self.values[action]
        super().move(action, target, decay)
        if self.values[action] != before:
            self._solution = None

    def mix(self, side: Side) -> dict[int, float]:
        """A side's optimal strategy in the matrix game, by its own actions."""
        own = dict.fromkeys(self._joint.part(pair, side) for pair in self.values)
        _, rows, columns = self._solution or self._solve()
        weights = rows if side == "max" else columns
        return {action: weight for action, weight in zip(own, weights, strict=True) if weight}

    def _solve(self) -> tuple[float, list[float], list[float]]:
        work, width, first = self._work, self._joint.width, next(iter(self.values))
        columns = sum(1 for _ in itertools.takewhile(lambda pair: pair // width == first // width, self.values))
        rows = len(self.values) // columns
        work.table[:rows, :columns].flat[:] = [*self.values.values()]
        value = solve_matrix(work, rows, columns)
        self._solution = value, work.row_mix[:rows].tolist(), work.column_mix[:columns].tolist()
        return self._solution


def _draw(weights: list[float], random: np.random.Generator, exploration: float) -> int:
    draw = random.random()
    if random.random() < exploration:
        return int(draw * len(weights))
    for position, weight in enumerate(weights):
        if (draw := draw - weight) < 0:
            return position
    return len(weights) - 1
