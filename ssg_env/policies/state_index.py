"""States that are known by their variables, so that a game need not have discovered them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssg_env.errors import InputError, listing
from ssg_env.game import Game, space_of
from ssg_env.model.model import decode_states
from ssg_env.policies.actions import Move
from ssg_env.policies.base import move_code
from ssg_env.runtime.arrays import Array, spans
from ssg_env.states.packing import Packing
from ssg_env.states.store import Store, fill_slots, find_states


class StateIndex:
    """Numbers some packed states of a game, which all differ."""

    def __init__(self, keys: Array) -> None:
        self.keys = keys
        self._store = Store(keys, np.zeros(1 << (2 * len(keys) + 1).bit_length(), np.int32), np.zeros(0, np.int32))
        fill_slots(self._store, len(keys))

    def rows(self, keys: Array) -> Array:
        """The number of each packed state, or -1."""
        found = np.zeros(len(keys), np.int32)
        find_states(self._store, keys, found)
        return found


class TimedIndex(StateIndex):
    """Each of its states also stands for those that differ only by a later time, up to the next one that it has."""

    def __init__(self, keys: Array, packing: Packing, clock: int) -> None:
        self.keys, self.clock, self._packing = keys, clock, packing
        timeless, times = packing.with_column(keys, clock, 0), packing.column(keys, clock)
        self._order = np.lexsort([times, *timeless.T])
        timeless, self._times = timeless[self._order], times[self._order]
        is_first = np.ones(len(keys), np.bool_)
        is_first[1:] = (timeless[1:] != timeless[:-1]).any(axis=1)
        self._timeless, self._starts = StateIndex(timeless[is_first]), np.append(np.flatnonzero(is_first), len(keys))
        self._moments = (np.cumsum(is_first) - 1) << 32 | self._times

    def rows(self, keys: Array) -> Array:
        if not len(self.keys):
            return np.full(len(keys), -1)
        groups = self._groups(keys)
        found = np.searchsorted(self._moments, groups << 32 | self._packing.column(keys, self.clock), "right") - 1
        return np.where((groups >= 0) & (found >= self._starts[groups]), self._order[found], -1)

    def times(self, keys: Array) -> tuple[Array, Array]:
        """All the times that are listed with some states: positions among those, and the times."""
        groups = self._groups(keys)
        known = np.flatnonzero(groups >= 0)
        first, end = self._starts[groups[known]], self._starts[groups[known] + 1]
        return np.repeat(known, end - first), self._times[spans(first, end)]

    def unrolled(self) -> tuple[Array, Array]:
        """Every state that it stands for, and the number of each."""
        ends = np.roll(self._times, -1)
        ends[self._starts[1:] - 1] = self._packing.fields["high"][self.clock] + 1
        rows = np.repeat(self._order, ends - self._times)
        return self._packing.with_column(self.keys[rows], self.clock, spans(self._times, ends)), rows

    def _groups(self, keys: Array) -> Array:
        return self._timeless.rows(self._packing.with_column(keys, self.clock, 0)).astype(np.int64)


def former_game(game: Game, document: Mapping[str, Any] | None = None) -> Game | None:
    """An environment's game with its step counter in the states, as in `Simulation.former`."""
    space = space_of(game)
    problem = space.model.simulation and space.model.simulation.former(space.problem, document)
    return Game(problem) if problem else None


def read_state_index(game: Game, name: str, document: dict[str, Any]) -> tuple[StateIndex, Array]:
    """The states that a document's `rows` start with, and the codes of its `actions`. One entry ends each row."""
    if former_game(game, document):
        from ssg_env.simulators.former_names import with_current_names  # The simulators take long to import.

        document = with_current_names(space_of(game).model.simulation, document)
    space, variables, rows = space_of(game), document["variables"], document["rows"]
    if sorted(variables) != sorted(game.variables):
        raise InputError(f"{name}: its variables ({listing(variables)}) are not the game's ({listing(game.variables)})")
    try:
        codes = np.array([move_code(space, _move(*move)) for move in document["actions"]], np.int64)
        values = decode_states(space.model.variables, variables, rows, extra=1)
    except InputError as error:
        raise InputError(f"{name}: it is not for this game: {error}") from None
    listed = StateIndex(space.packing.pack(np.array(values, np.int64).reshape(len(rows), len(variables))))
    if (listed.rows(listed.keys) != np.arange(len(rows))).any():
        raise ValueError("a state is listed twice")
    return listed, codes


def _move(name: Any, occurrence: Any) -> Move:
    if type(name) is not str or type(occurrence) is not int or occurrence < 0:
        raise ValueError("an action must be a name and a count from 0")
    return name, occurrence
