"""The states of a search, copied into the order in which backward induction reads them."""

from functools import cached_property

import numpy as np

from ssg_env.policies.state_index import StateIndex
from ssg_env.runtime.arrays import Array, spans
from ssg_env.solvers.horizon.kernels import (
    BLOCK,
    ENDED,
    PHASE,
    REACHED,
    UNEXPLORED,
    Blocks,
    list_readers,
    longest_paths,
)
from ssg_env.solvers.horizon.layers import Layers
from ssg_env.solvers.kernels.views import bare
from ssg_env.states.graph import Graph, Kind


class Layout:
    """Rows are numbered by rising depth, and each has the choices of all its phases, one phase after the other.

    Attributes:
        keys: Per row: its packed variables.
        earliest: Per row: the fewest moves after which it can be met.
        latest: Per row: the most. Its bounds are worked out between the two, or else `at_any_time`.
        last_phase: Per row: the first choice of that.
    """

    def __init__(self, layers: Layers, at_any_time: bool = False) -> None:
        self.space, self.clock, self.is_complete = layers.space, layers.clock, layers.is_complete
        source, states = layers.graph, layers.states
        keys = self.space.keys[states]
        times = self.space.packing.column(keys, self.clock.column)
        rows, self.keys = states[times == 0], keys[times == 0]
        owners = self.rows(keys) if len(rows) < len(states) else np.arange(len(rows))
        order = np.argsort(owners << 32 | times, kind="stable")
        self._states, owners, times = states[order], owners[order], times[order]
        self._starts = _starts(source.end_choice[self._states] - source.first_choice[self._states])
        self.graph = self._copy(source, rows, np.append(np.flatnonzero(times == 0), len(times)))
        self.last_phase = self._starts[:-1][np.diff(owners, append=-1) != 0]
        self.earliest, self.latest = layers.depths(rows), np.full(len(rows), self.clock.moves - 1)
        entries = np.bincount(self.graph.successor, minlength=len(rows))
        first_reader, readers = _starts(entries), np.zeros(len(self.graph.successor), np.int32)
        list_readers(bare(self.graph), first_reader.copy(), readers)
        if at_any_time:
            self.earliest = np.zeros_like(self.earliest)
        elif len(rows):
            self._limit_latest(entries[: len(rows)])
        later = np.flatnonzero(times)[np.argsort(-times[times > 0], kind="stable")]
        phases = np.zeros(len(later), PHASE)
        phases["move"], phases["row"] = times[later] + self.clock.opens, owners[later]
        phases["first"], phases["end"] = self._starts[later - 1], self._starts[later]
        firsts = np.arange(0, len(rows), BLOCK)
        windows = np.minimum.reduceat(self.earliest, firsts), np.maximum.reduceat(self.latest, firsts)
        self.blocks = Blocks(*windows, first_reader, readers, phases)

    def rows(self, keys: Array) -> Array:
        """The rows of packed states, whatever their time; or -1."""
        return self._index.rows(self.space.packing.with_column(keys, self.clock.column, 0)).astype(np.int64)

    def origins(self, choices: Array) -> tuple[Array, Array]:
        """For each choice: the state without the clock that has it, and its offset there."""
        phases = np.searchsorted(self._starts, choices, "right") - 1
        return self._states[phases], choices - self._starts[phases]

    def states_of(self, kind: int) -> Array:
        """A player's rows and their phases, as states of the game without the clock."""
        return self._states[self.space.graph.kind[self._states] == kind]

    def states_at(self, time: int) -> Array:
        """Per row: the state without the clock that has its choices at a time."""
        times = self.space.packing.column(self.space.keys[self._states], self.clock.column)
        return self._states[times <= time][np.append(times[times <= time][1:] == 0, True)[: len(times)]]

    @cached_property
    def _index(self) -> StateIndex:
        return StateIndex(self.keys)

    def _copy(self, source: Graph, rows: Array, first_phase: Array) -> Graph:
        choices = spans(source.first_choice[self._states], source.end_choice[self._states])
        first, end = source.first_branch[choices], source.first_branch[choices + 1]
        branches, kinds = spans(first, end), source.kind[: source.total("states")]
        numbers = np.full(len(kinds), len(rows) + UNEXPLORED, np.int32)
        numbers[kinds == Kind.SINK.value], numbers[kinds == Kind.TARGET.value] = len(rows) + ENDED, len(rows) + REACHED
        numbers[rows] = np.arange(len(rows))
        return Graph(
            kinds[rows],
            self._starts[first_phase[:-1]],
            self._starts[first_phase[1:]],
            _starts(end - first),
            numbers[source.successor[branches]],
            source.probability[branches],
            source.size.copy(),
            source.rewards and source.rewards._replace(mean=source.rewards.mean[choices]),
        )

    def _limit_latest(self, entries: Array) -> None:
        """Where the states count the steps themselves, each is then swept only once."""
        lengths = np.zeros(len(entries), np.int64)
        longest_paths(bare(self.graph), entries, np.zeros(len(entries), np.int32), lengths)
        np.minimum(self.latest, lengths, out=self.latest, where=entries == 0)


def _starts(counts: Array) -> Array:
    """Where each of some stretches starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
