"""Games of named states and actions: the common ground of `GameBuilder` and the JSON format."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.formats.named_numbers import NumberLists
from ssg_env.formats.named_values import NamedValues
from ssg_env.model.explicit import Columns, rational, table_model
from ssg_env.model.model import RESCALING_TOLERANCE, Model
from ssg_env.model.table import Choices, pooled
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

DEFAULT_PROPERTY = '<<max>> Pmax=? [ F "target" ]'

_NO_ROW = -1


class NamedStates:
    """Collects states into flat lists as they come. They are checked when the model is made.

    In the source, position n is the place of the nth state.
    """

    def __init__(self, source: Source, players: Sequence[str] = ("max", "min"), type: str = "smg") -> None:
        self._source, self._players, self._type = source, players, type
        self.rows: dict[str, int] = {}
        self._owners: list[Any] = []  # per state
        self._counts: list[int] = []
        self._values = NamedValues(source)
        self._actions: list[str] = []  # per choice
        self._weights = NumberLists(_distribution)
        self._ends: list[int] = []
        self._misshapen: dict[int, str] = {}
        self._successors: list[Any] = []  # per branch

    def add(self, name: str, player: Any, actions: Collection[tuple[str, Any]], values: Mapping[str, Any]) -> None:
        """An action is a name with a successor or {successor: probability}."""
        self.rows[name] = len(self.rows)
        self._owners.append(player)
        self._counts.append(len(actions))
        self._values.add(values)
        successors, weights = self._successors, self._weights.waiting
        for action, outcome in actions:
            if type(outcome) is dict or (type(outcome) is not str and isinstance(outcome, Mapping)):
                successors += outcome
                weights.append(tuple(outcome.values()))
            else:
                if not isinstance(outcome, str):
                    message = f"expected a state's name, or states with their probabilities, not {outcome!r}"
                    self._misshapen[len(self._actions)] = message
                successors.append(outcome if isinstance(outcome, str) else name)
                weights.append((1,))
            self._actions.append(action)
            self._ends.append(len(successors))
        if len(weights) > NumberLists.BATCH:
            self._weights.read_waiting()

    def model(self, initial: Sequence[str], labels: Mapping[str, Iterable[str]], property: str | None) -> Model:
        row, ends = np.repeat(np.arange(len(self.rows), dtype=np.int32), self._counts), np.array([0, *self._ends])
        choices = Choices(row, pooled(self._actions), self._weights.column(), ends[:-1], ends[1:], row + 1)
        successor = np.fromiter(map(self.rows.get, self._successors, itertools.repeat(_NO_ROW)), np.int32)
        if fault := min(self._faults(choices, successor), default=None, key=lambda fault: fault[:2]):
            raise self._source.error(fault[0] + 1, fault[2])
        starts = [self._row_of(state, "the initial state") for state in initial]
        if not starts:
            raise InputError(f"{self._source.name}: there is no initial state")
        members = {label: [self._row_of(state, f"label {label!r}") for state in on] for label, on in labels.items()}
        variables, values = self._values.columns(list(self.rows))
        numbers = {None: 0} | {player: number for number, player in enumerate(self._players)}
        player = np.fromiter(map(numbers.__getitem__, self._owners), np.int32)[row]
        columns = Columns(self._type, variables, values, self._players, choices, player, successor, starts, members)
        default = DEFAULT_PROPERTY if "target" in labels and "max" in self._players else None
        return table_model(self._source, columns, default_property=property or default)

    def _faults(self, choices: Choices, successor: Array) -> Iterator[tuple[int, int, str]]:
        """The first fault of each kind, with its state and its choice."""
        names, needs_player = list(self.rows), len(self._players) > 1 or self._type == "dtmc"
        for row, player in enumerate(self._owners):
            if player is None and needs_player and self._counts[row] > 1:
                yield row, -1, f"state {names[row]!r} has several actions, so it needs a player"
                break
            if player is not None and player not in self._players:
                yield row, -1, f"state {names[row]!r}: {unknown('player', player, self._players)}"
                break
        faults = [*itertools.islice(self._misshapen.items(), 1), *self._weights.first_fault()]
        for branch in np.flatnonzero(successor == _NO_ROW)[:1]:
            choice = int(np.searchsorted(choices.end_branch, branch, "right"))
            faults.append((choice, unknown("state", self._successors[branch], names)))
        for choice, fault in faults:
            row = int(choices.row[choice])
            yield row, choice, f"state {names[row]!r}, action {self._actions[choice]!r}: {fault}"

    def _row_of(self, name: Any, context: str) -> int:
        if not isinstance(name, str) or name not in self.rows:
            raise self._source.error(0, f"{context}: {unknown('state', name, self.rows)}")
        return self.rows[name]


def _distribution(weights: tuple[Any, ...]) -> tuple[Any, ...]:
    exact = tuple(map(rational, weights))
    if abs(sum(exact) - 1) > RESCALING_TOLERANCE:
        raise InputError(f"the probabilities sum to {float(sum(exact)):.10g}, not 1")
    return exact
