"""Strategies, which are policies given as tables, and their file format."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import encode_states
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.actions import Move, move_text
from ssg_env.policies.base import Policy, find_moves, one_hot
from ssg_env.policies.state_index import StateIndex, TimedIndex, read_state_index
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike, read_document, reading, write_document
from ssg_env.runtime.limits import Budget
from ssg_env.space import StateSpace

VERSION = 2  # With a "clock": a row then holds from its time on. The others keep version 1.


class Strategy(Policy):
    """One choice for each of some states of one side. In any other state it takes the first choice.

    Solvers and agents make strategies, and `Strategy.load` reads one.
    """

    player: Side
    _is_quick = True

    def __init__(self, game: Game, player: Side, offsets: Array) -> None:
        super().__init__(game)
        self.player = player
        self._offsets = offsets  # Per state number: its choice, counted from 0; or -1.

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        states = space.checked(states)
        counts = space.choices_of(states)[1]
        offsets = np.zeros(len(states), np.int64)
        known = states < len(self._offsets)
        offsets[known] = np.maximum(self._offsets[states[known]], 0)
        return one_hot(offsets, counts)

    def for_game(self, game: Game) -> Policy:
        if game is self.game:
            return self
        return _read(game, "the strategy", self._document())

    def save(self, path: PathLike) -> None:
        """Write the strategy as JSON, with states named by their variables and actions by their names.

        Args:
            path: The file to write.

        Raises:
            InputError: The file cannot be written.
        """
        with walking_trees():
            document = self._document()
            write_document(path, "strategy", VERSION if "clock" in document else 1, document)

    @staticmethod
    def load(path: PathLike, game: Game) -> "Strategy":
        """Read a strategy that `save` has written.

        Args:
            path: The file to read.
            game: A game with the same variables and actions.

        Returns:
            The strategy, for that game.

        Raises:
            InputError: The file is missing or damaged, or is for a game with other variables or actions.
        """
        with walking_trees(), reading(path, "strategy"):
            return _read(game, str(path), read_document(path, "strategy", VERSION))

    def __repr__(self) -> str:
        return f"Strategy({self.game.name!r}, player={self.player!r})"

    def _entries(self) -> tuple[Array, Array]:
        """The values of the states where there is something to decide, and the codes of their moves."""
        space = space_of(self.game)
        graph, size = space.graph, len(self._offsets)
        has_options = graph.end_choice[:size] - graph.first_choice[:size] > 1
        states = np.flatnonzero((self._offsets >= 0) & has_options & (graph.kind[:size] == space.kind_of(self.player)))
        return self.game.values(states), move_codes(space, states, self._offsets[states])

    def _document(self) -> dict[str, Any]:
        return self._listing(*self._entries())

    def _listing(self, values: Array, codes: Array) -> dict[str, Any]:
        game, space = self.game, space_of(self.game)
        kinds, actions = np.unique(codes, return_inverse=True)
        rows = encode_states(space.model.variables, values.tolist())
        return {
            "game": game.name,
            "property": game.property,
            "player": self.player,
            "variables": list(game.variables),
            "actions": [list(move) for move in decode_moves(space, kinds)],
            "rows": [[*row, action] for row, action in zip(rows, actions.tolist(), strict=True)],
        }


class ListedStrategy(Strategy):
    """A strategy that knows states by their variables, so that it fits a game that has not discovered them yet.

    With a `TimedIndex` it lists only when its choices change, so its size does not grow with the horizon.
    """

    def __init__(self, game: Game, player: Side, name: str, listed: StateIndex, codes: Array) -> None:
        super().__init__(game, player, np.zeros(0, np.int32))
        self._name, self._listed, self._codes = name, listed, codes

    def probabilities(self, states: Array) -> Array:
        game, space = self.game, space_of(self.game)
        states = space.checked(states)
        choices, counts = space.choices_of(states)
        rows = self._listed.rows(space.keys[states])
        listed = np.flatnonzero((rows >= 0) & (counts > 0))
        positions = find_moves(space, choices, counts, listed, self._codes[rows[listed]])
        if space.is_timed and isinstance(self._listed, TimedIndex):  # An action may be there only at some times.
            listed, positions = listed[positions >= 0], positions[positions >= 0]
        if (positions < 0).any():
            row = listed[np.argmin(positions)]
            action = move_text(decode_moves(space, self._codes[rows[[row]]])[0])
            raise InputError(f"{self._name}: it is not for this game: {game.state(states[row])} has no action {action}")
        offsets = np.zeros(len(states), np.int64)
        offsets[listed] = positions - (np.cumsum(counts) - counts)[listed]
        return one_hot(offsets, counts)

    def _notes(self, side: Side, reached: Array, budget: Budget) -> list[str]:
        """Games that are Python code often have the same variables, and any value fits those."""
        space = space_of(self.game)
        deciding = reached[space.choices_of(reached)[1] > 1]
        if not len(self._codes) or not len(deciding) or (self._listed.rows(space.keys[deciding]) >= 0).any():
            return []
        return ["The strategy lists none of the states that it meets, so it may be for another game."]

    def _entries(self) -> tuple[Array, Array]:
        listed = self._listed
        keys, rows = listed.unrolled() if isinstance(listed, TimedIndex) else (listed.keys, slice(None))
        return space_of(self.game).packing.unpack(keys), self._codes[rows]

    def _document(self) -> dict[str, Any]:
        listed = self._listed
        document = self._listing(space_of(self.game).packing.unpack(listed.keys), self._codes)
        return {"clock": self.game.variables[listed.clock], **document} if isinstance(listed, TimedIndex) else document

    def _without_clock(self, game: Game) -> Policy | None:
        listed, clock = self._listed, space_of(self.game).clock
        if isinstance(listed, TimedIndex) and clock is not None and listed.clock == clock.column:
            return ListedStrategy(game, self.player, self._name, listed, self._codes)
        return None

    def _phases(self, states: Array) -> tuple[Array, Array] | None:
        assert isinstance(self._listed, TimedIndex)
        return self._listed.times(space_of(self.game).keys[states])


def timed_strategy(game: Game, player: Side, index: TimedIndex, codes: Array) -> Strategy:
    """In a game with a horizon: makes each move in its state of the index, and at later times until the next."""
    return ListedStrategy(game, player, "the strategy", index, codes)


def _read(game: Game, name: str, document: dict[str, Any]) -> Strategy:
    if document["player"] not in SIDES:
        raise ValueError(f"{document['player']!r} is no player")
    listed, codes = read_state_index(game, name, document)
    actions = [row[-1] for row in document["rows"]]
    if any(type(action) is not int or action < 0 for action in actions):
        raise ValueError("a row must end in the number of an action")
    if "clock" in document:
        space, clock = space_of(game), game.variables.index(document["clock"])
        if space.model.variables[clock].low != 0 or space.model.variables[clock].high >= 2**32:
            raise InputError(f"{name}: it is not for this game: {document['clock']} does not count its steps")
        listed = TimedIndex(listed.keys, space.packing, clock)
    return ListedStrategy(game, document["player"], name, listed, codes[np.array(actions, np.int64)])


def move_codes(space: StateSpace, states: Array, offsets: Array) -> Array:
    """The code of one choice of each state."""
    choices, counts = space.choices_of(states.astype(np.int32))
    picked = np.cumsum(counts) - counts + offsets
    return space.names[choices[picked]].astype(np.int64) << 32 | space.occurrences(choices, counts)[picked]


def decode_moves(space: StateSpace, codes: Array) -> Sequence[Move]:
    return [(space.action_names[code >> 32], code & 0xFFFFFFFF) for code in codes.tolist()]
