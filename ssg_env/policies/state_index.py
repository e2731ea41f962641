"""States that are known by their variables, so that a game need not have discovered them."""

from typing import Any

import numpy as np

from ssg_env.errors import InputError, listing
from ssg_env.game import Game, space_of
from ssg_env.model.model import decode_states
from ssg_env.policies.actions import Move
from ssg_env.policies.base import move_code
from ssg_env.runtime.arrays import Array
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


def read_state_index(game: Game, name: str, document: dict[str, Any]) -> tuple[StateIndex, Array]:
    """The states that a document's `rows` start with, and the codes of its `actions`. One entry ends each row."""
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
