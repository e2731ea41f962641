"""A simulator as a source: a table that grows.

A row is filled only for a state that is being expanded, so none that lies beyond the horizon ever is.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.expression import walking_trees
from ssg_env.model.objective import SIDES
from ssg_env.model.problem import Problem
from ssg_env.model.rationals import rounded_down, rounded_up
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import clock
from ssg_env.runtime.limits import MOST_STATES, Budget, LimitReached
from ssg_env.runtime.memory import free_memory
from ssg_env.simulators.base import SimulatorState, StepOutcome
from ssg_env.simulators.checks.state_growth import ENOUGH_STATES, size_advice, why_endless, why_slow
from ssg_env.simulators.rng.enumeration import DIFFERENT
from ssg_env.simulators.simulation import Simulation
from ssg_env.sources.base import Status, Unbuildable
from ssg_env.sources.table.expansion import TableStatus
from ssg_env.sources.table.rows import RowBatch, RowSource
from ssg_env.states.graph import INTERVAL, Graph, Kind, is_decision
from ssg_env.states.store import Store

_SECONDS_PER_BATCH = 0.05
_MOST_PER_BATCH = 8192
_ROWS_BETWEEN_MEMORY_CHECKS = 20_000
_SPARE_BYTES = 2**28
_ROWS_BEFORE_JUDGING = 10
_MOST_ROWS, _MOST_ROWS_WITHOUT_BOUNDS = 200_000, 1_000_000  # The first takes some seconds, and the second a minute.


class _Rows(dict[SimulatorState, int]):
    """Numbers states in the order in which they are first asked for."""

    def __init__(self, first: SimulatorState) -> None:
        super().__init__({first: 0})
        self.states = [first]

    def __missing__(self, state: SimulatorState) -> int:
        self[state] = row = len(self.states)
        self.states.append(state)
        return row


class SimulatedSource(RowSource):
    def __init__(self, problem: Problem) -> None:
        self._simulation: Simulation = problem.model.simulation
        self.is_timed = self._simulation.is_timed
        super().__init__(problem)
        assert problem.objective.total is not None
        self._unexplored = problem.objective.total.unexplored
        self._rows = _Rows(self._simulation.first)
        self._memory_checked_at = self._judged_at = 0
        self._doubt: str | None = None
        self._unverified_seconds = self._verifying_seconds = 0.0
        self._enter_new_rows()
        self.start(0)

    def labels_of(self, rows: Array) -> Array:
        player, states = self._simulation.player, self._rows.states
        return np.array([player(states[row]) is None for row in rows.tolist()], np.bool_).reshape(-1, 1)

    def fill(self, row: int) -> None:
        self._fill([row])

    def expand(self, graph: Graph, store: Store, states: Array, first: int, most: int) -> tuple[int, int]:
        """Where the kernel needs a row, those of the states that come next are filled with it."""
        status, position = super().expand(graph, store, states, first, most)
        if status != TableStatus.ROW:
            return status, position
        end = position + min(most - graph.total("expanded"), _MOST_PER_BATCH)
        coming = states[position:end] if len(states) else np.arange(position, min(end, graph.total("states")))
        self._fill(self._unfilled_rows(store.keys[coming[graph.kind[coming] == Kind.FRONTIER.value]]))
        status, position = super().expand(graph, store, states, position, most)
        return Status.PAUSED if status == TableStatus.ROW else status, position

    def help(self, status: int, store: Store) -> None:
        """A simulator's errors name the state themselves."""
        if status == TableStatus.ROW:
            self._fill(self._unfilled_rows(store.keys[self._posing.control["state"]]))
        else:
            super().help(status, store)

    def catch_up(self, graph: Graph, store: Store) -> None:
        """A state has a higher number than the one that it was first reached from."""
        for state in range(graph.total("states")):
            row = self._rows.get(self._simulation.known.get(self.packing.values(store.keys[state])[: self._own], self))
            if row is None:
                raise InputError(f"{self.model.name}: its code no longer gives the states that it gave when pickled")
            if is_decision(graph.kind[state]) and len(self.unfilled(row, row + 1)):
                self._fill([row])

    def verify(self) -> None:
        started = clock()
        self._simulation.verify()
        self._unverified_seconds, self._verifying_seconds = 0.0, clock() - started

    def check_size(self, budget: Budget) -> None:
        has_bounds = all(map(math.isfinite, self._unexplored))
        if not has_bounds and budget.max_states < MOST_STATES:
            return
        doubt = self.why_unbuildable()
        if not doubt and len(self._rows) > (_MOST_ROWS if has_bounds else _MOST_ROWS_WITHOUT_BOUNDS):
            doubt = (
                f"{self.model.name} has over {len(self._rows):,} states. {self._size_advice()}. With bounds=(low, "
                "high) on the value of any state (--bounds), a part of it can suffice"
            )
        if doubt:
            raise LimitReached("the game is too large to build") if has_bounds else Unbuildable(doubt)

    def return_range(self) -> tuple[float, float] | None:
        return self._simulation.simulator.bounds

    def why_unbuildable(self) -> str | None:
        filled = self._table.graph.total("expanded")
        if len(self._rows) < ENOUGH_STATES or filled < _ROWS_BEFORE_JUDGING:
            return None
        simulator = self._simulation.simulator
        return why_slow(simulator, self._sample(), filled, len(self._rows) - filled) or self._why_endless()

    def _size_advice(self) -> str:
        return size_advice(self._simulation.simulator, self._sample())

    def _why_endless(self) -> str | None:
        """Finding out is costly, so the answer stands until there are four times as many rows."""
        if not self._doubt and len(self._rows) >= 4 * self._judged_at:
            self._doubt = why_endless(self._simulation.simulator, self._sample(), self._simulation.horizon)
            self._judged_at = len(self._rows)
        return self._doubt

    def _sample(self) -> list[SimulatorState]:
        return self._rows.states[max(len(self._rows) - ENOUGH_STATES, self._simulation.opens) :]

    def _unfilled_rows(self, keys: Array) -> Iterable[int]:
        self._enter_new_rows()
        rows = self.rows_of(keys & self._posing.words[:1])
        return dict.fromkeys(rows[self._table.graph.kind[rows] == Kind.FRONTIER.value].tolist())

    def _fill(self, rows: Iterable[int]) -> None:
        """Fill the first of the rows, and as many more as take a moment."""
        self._watch_memory()
        started = clock()
        with walking_trees():
            with self._simulation.simulator.running(None):  # Stand-ins are put in place once for all the rows.
                batch, since = self._replay(rows, started + _SECONDS_PER_BATCH)
            self._enter_new_rows()
        self._unverified_seconds += clock() - started
        if self._unverified_seconds >= 20 * self._verifying_seconds:
            self.verify()
        self.store(batch, since)

    def _replay(self, rows: Iterable[int], deadline: float) -> tuple[RowBatch, Array | None]:
        expand = self._simulation.timeline if self.is_timed else self._simulation.expand
        states, since = self._rows.states, None
        filled, expansions = [], list[Any]()
        for row in rows:
            expansions.append(expand(states[row]))
            filled.append(row)
            if clock() > deadline:
                break
        players, listed = zip(*expansions, strict=True)
        if None in players:
            raise InputError(f"{self.model.name}: {DIFFERENT}")
        if self.is_timed:
            since = np.array([start for phases in listed for start, choices in phases for _ in choices], np.int32)
            listed = tuple([choice for _, choices in phases for choice in choices] for phases in listed)
        names, outcomes = zip(*chain.from_iterable(listed), strict=True)
        chances, successors, rewards = zip(*chain.from_iterable(outcomes), strict=True)
        columns = filled, map(SIDES.index, players), map(len, listed), names, map(len, outcomes)
        whole = [np.fromiter(column, np.int32) for column in (*columns, map(self._rows.__getitem__, successors))]
        payouts, means = _doubles(rewards), np.zeros(len(names), INTERVAL)
        is_paid = np.logical_or.reduceat(np.fromiter(rewards, np.bool_), np.cumsum(whole[4]) - whole[4])
        means[is_paid] = [_mean(outcomes[choice]) for choice in np.flatnonzero(is_paid).tolist()]
        return RowBatch._make([*whole, _doubles(chances), means, payouts]), since

    def _enter_new_rows(self) -> None:
        if new := self._rows.states[self._table.graph.total("states") :]:
            self.rows_of(self.keys_of(np.array([*map(self._simulation.values, new)], np.int64)))

    def _watch_memory(self) -> None:
        """A simulator's states are Python objects, which take far more room than the arrays."""
        if len(self._rows) >= self._memory_checked_at + _ROWS_BETWEEN_MEMORY_CHECKS:
            if free_memory() < _SPARE_BYTES:
                raise LimitReached(f"the game is too large for this machine's memory. {self._size_advice()}")
            self._memory_checked_at = len(self._rows)


def _mean(outcomes: list[StepOutcome]) -> tuple[float, float]:
    return _interval(outcomes[0][2] if len(outcomes) == 1 else sum([chance * reward for chance, _, reward in outcomes]))


@functools.lru_cache(maxsize=1 << 14)
def _interval(number: Any) -> tuple[float, float]:
    return rounded_down(number), rounded_up(number)


def _doubles(rationals: Sequence[Any]) -> Array:
    return np.fromiter(map(float, rationals), np.float64, len(rationals))
