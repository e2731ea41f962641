"""A source whose states are the rows of a table, each with the variables that posing has added.

Rows are numbered and filled on demand, each once whatever the added variables say. So a table need not be known
in advance: a subclass says what labels a row has, and fills a row, and any others with it, when the kernel asks.
"""

import abc
import copy
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import evaluator
from ssg_env.model.expression import walking_trees
from ssg_env.model.problem import Problem
from ssg_env.model.rationals import rounded_down, rounded_up
from ssg_env.model.table import with_labels
from ssg_env.reference.base import Valuation, in_state
from ssg_env.reference.table import RowChoice, mean_reward
from ssg_env.runtime.arrays import Array, spans
from ssg_env.sources.base import StateSource
from ssg_env.sources.commands.assembler import Assembler
from ssg_env.sources.table.expansion import (
    CONTROL,
    STAY,
    AddedVariables,
    RowExplorer,
    Rows,
    TableStatus,
    expand_rows,
    number_rows,
)
from ssg_env.states.graph import INTERVAL, Graph, Kind, empty_graph, terms_of
from ssg_env.states.growing_arrays import GrowingArrays, per_choice, per_state
from ssg_env.states.packing import Packing
from ssg_env.states.storage import Storage
from ssg_env.states.store import NONE, Store

_ROUNDINGS = 2  # Probabilities are rounded once. This is what guarded commands count for one command.


class RowBatch(NamedTuple):
    """Rows with their choices, ready to be stored. Each row has a choice, and each choice a branch."""

    rows: Array
    players: Array
    choices: Array  # per row: how many
    names: Array  # per choice: a position in the model's action names
    branches: Array  # per choice: how many
    successor: Array  # per branch: a row, or STAY
    probability: Array  # per branch
    mean: Array | None = None  # with rewards, per choice: an INTERVAL
    payouts: Array | None = None  # and per branch


def intervals(rationals: Iterable[Any]) -> Array:
    return np.array([(rounded_down(number), rounded_up(number)) for number in rationals], INTERVAL)


class RowSource(StateSource):
    """A subclass sets itself up and then calls `start`."""

    def __init__(self, problem: Problem) -> None:
        model, objective = problem.model, problem.objective
        self._clock = problem.clock.column if problem.clock and self.is_timed else NONE
        self.packing = Packing(model.variables)
        self.name_numbers = {name: number for number, name in enumerate(model.action_names())}
        self._own = len(model.variables) - len(model.updates)
        sides = [Kind.MAXIMIZER if p in objective.maximizers else Kind.MINIMIZER for p in range(len(model.players))]
        self._kinds = np.array(sides, np.int8)
        self._pose(problem)
        nothing, total = np.zeros(0, np.int32), objective.total
        graph = empty_graph(0, 0, 0, terms_of(total) if total else None)
        self._table = Storage(graph, Store(self.packing.words([]), nothing, nothing, np.zeros(0) if total else None))
        self._table.graph.size["roundings"] = _ROUNDINGS
        self._labels = GrowingArrays(self._table, per_state(np.bool_, row=(len(self.labels_read),)))
        self._since = GrowingArrays(self._table, per_choice(np.int32, times=int(self.is_timed)))

    @abc.abstractmethod
    def labels_of(self, rows: Array) -> Array:
        """For new rows: whether each has each of `labels_read`."""

    @abc.abstractmethod
    def fill(self, row: int) -> None:
        """Give a row its choices with `store` or `store_exact`, or raise the row's fault. Others may go with it."""

    def start(self, initial_row: int) -> None:
        self._posing.control["initial_row"] = initial_row
        with walking_trees():
            self.initial_kind = self._kind_of(self.model.initial[0], initial_row)

    def without_clock(self, stopped: Problem) -> StateSource:
        """The rows are shared, so each is filled once for both."""
        twin = copy.copy(self)
        twin._pose(stopped)
        twin.start(self._posing.control[0]["initial_row"])
        return twin

    def phases(self, keys: Array) -> tuple[Array, Array]:
        rows, graph = self.rows_of(keys & self._posing.words[:1]), self._table.graph
        first, end = graph.first_choice[rows], graph.end_choice[rows]
        times = self._since.arrays[spans(first, end)].astype(np.int64)
        is_new = (np.diff(times, prepend=0) != 0) & (times > 0)
        return np.repeat(np.arange(len(rows)), end - first)[is_new], times[is_new]

    def keys_of(self, values: Array) -> Array:
        """Pack the values of rows."""
        added = np.broadcast_to(self.packing.fields["low"][self._own :], (len(values), len(self.model.updates)))
        return self.packing.pack(np.hstack([values, added]))

    def rows_of(self, keys: Array) -> Array:
        """The rows with these keys. New ones are numbered in order."""
        known, found = self._table.graph.total("states"), np.zeros(len(keys), np.int32)
        self._table.make_room(len(keys))
        number_rows(self._table.graph, self._table.searchable(), keys, found)
        new = np.arange(known, self._table.graph.total("states"))
        self._labels.arrays[new] = self.labels_of(new)
        return found

    def values_of(self, row: int) -> Valuation:
        return self.packing.values(self._table.store.keys[row])[: self._own]

    def unfilled(self, first: int, end: int) -> Array:
        """The rows in a range that have no choices yet."""
        kinds = self._table.graph.kind[first : min(end, self._table.graph.total("states"))]
        return first + np.flatnonzero(kinds == Kind.FRONTIER.value)

    def store(self, batch: RowBatch, since: Array | None = None) -> None:
        """`since` is for a source that `is_timed`: per choice, the time at which its phase starts."""
        self._table.make_room(len(batch.successor))
        graph, store = self._table.graph, self._table.store
        choice, branch = graph.total("choices"), graph.total("branches")
        choices, branches = slice(choice, choice + len(batch.names)), slice(branch, branch + len(batch.successor))
        graph.successor[branches], graph.probability[branches] = batch.successor, batch.probability
        graph.first_branch[1:][choices], store.names[choices] = branch + np.cumsum(batch.branches), batch.names
        if graph.rewards and store.payouts is not None:
            graph.rewards.mean[choices], store.payouts[branches] = batch.mean, batch.payouts
        if self.is_timed:
            self._since.arrays[choices] = since
        graph.end_choice[batch.rows] = ends = choice + np.cumsum(batch.choices)
        graph.first_choice[batch.rows] = ends - batch.choices
        graph.size["choices"], graph.size["branches"] = choices.stop, branches.stop
        graph.size["expanded"] += len(batch.rows)
        graph.kind[batch.rows] = self._kinds[batch.players]

    def store_exact(self, rows: Sequence[int], players: Iterable[int], listed: Sequence[Sequence[RowChoice]]) -> None:
        """Store rows whose choices are given in rationals, with those of one name together."""
        choices = [choice for row in listed for choice in row]
        columns = (
            rows,
            players,
            map(len, listed),
            (self.name_numbers[choice.name] for choice in choices),
            (len(choice.outcomes) for choice in choices),
            (successor for choice in choices for successor, _ in choice.outcomes),
        )
        probability = np.array([float(p) for choice in choices for p in choice.outcomes.values()])
        mean = payouts = None
        if self.objective.total:
            mean = intervals(mean_reward(choice.outcomes) for choice in choices)
            payouts = np.array([float(reward) for choice in choices for _, reward in choice.outcomes])
        self.store(RowBatch._make([*(np.fromiter(column, np.int32) for column in columns), probability, mean, payouts]))

    def explorer(self, graph: Graph, store: Store) -> RowExplorer:
        rows = Rows(self._table.graph, self._table.searchable(), self._labels.arrays, self._since.arrays)
        return RowExplorer(graph, store, rows, self._posing)

    def expand(self, graph: Graph, store: Store, states: Array, first: int, most: int) -> tuple[int, int]:
        return expand_rows(self.explorer(graph, store), states, first, most)

    def room_wanted(self) -> int:
        return int(self._posing.control[0]["room"])

    def help(self, status: int, store: Store) -> None:
        control = self._posing.control[0]
        key = store.keys[control["state"]]
        values, own = self.packing.values(key), key & self._posing.words[:1]
        row = int(self.rows_of(own)[0] if control["state"] else control["initial_row"])
        with walking_trees():
            if status == TableStatus.FAULT:
                raise self._fault(values, row)
            try:
                self.fill(row)
            except InputError as error:
                raise in_state(error, self.model.describe(values)) from error.__cause__

    def _pose(self, problem: Problem) -> None:
        self.model, self.objective = model, objective = problem.model, problem.objective
        with walking_trees():
            nodes = [objective.target, objective.allowed, model.paying, *model.updates]
            self._nodes, self.labels_read = with_labels(nodes, len(model.variables))
            self._posing = self._assemble()

    def _assemble(self) -> AddedVariables:
        variables = len(self.model.variables)
        assembler = Assembler(variables + len(self.labels_read))
        target, allowed, paying, *updates = map(assembler.program, self._nodes)
        read = sorted({index for node in self._nodes for index in node.variables() if index < variables})
        return AddedVariables(
            self.packing.fields,
            np.array(read, np.int32),
            np.array(updates, np.int32),
            *assembler.finish(),
            words=self.packing.words([self.packing.mask(range(self._own)), 0, 0]),
            control=np.array([(target, allowed, paying, self._clock, 0, 0, 0)], CONTROL),
        )

    def _evaluate(self, position: int, values: Valuation, row: int) -> int:
        """The value of one of the expressions that the kernel has programs for."""
        try:
            return int(evaluator(self._nodes[position])([*values, *self._labels.arrays[row].tolist()]))
        except InputError as error:
            raise in_state(error, self.model.describe(values)) from None

    def _kind_of(self, values: Valuation, row: int) -> Kind:
        if self._evaluate(0, values, row):
            return Kind.TARGET
        return Kind.FRONTIER if self._evaluate(1, values, row) else Kind.SINK

    def _fault(self, values: Valuation, row: int) -> Exception:
        """The kernel only says that an expression fails. Plain evaluation says which, and where."""
        graph = self._table.graph
        first, end = graph.first_branch[[graph.first_choice[row], graph.end_choice[row]]]
        try:
            added = tuple(self._evaluate(position, values, row) for position in range(3, len(self._nodes)))
            for successor in graph.successor[first:end].tolist():
                if successor != STAY:
                    self._kind_of(self.values_of(successor) + added, successor)
        except InputError as error:
            return error
        return AssertionError(f"the table's kernel alone finds a fault in {self.model.describe(values)}")
