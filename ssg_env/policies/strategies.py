"""Strategies, which are policies given as tables, and their file format."""

import itertools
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
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.files import PathLike, read_document, reading, write_document
from ssg_env.runtime.limits import Budget
from ssg_env.space import StateSpace

# With "mixed", a row ends in actions with their probabilities. With a "clock" but without that, a file has version 2,
# and a row holds from its time on. The others keep version 1.
VERSION = 3


class Strategy(Policy):
    """One choice for each of some states of one side. In any other state it takes the first choice.

    In a game with simultaneous moves it may have a probability for each choice. Solvers and agents make strategies,
    and `Strategy.load` reads one.
    """

    player: Side
    _is_quick = True

    def __init__(self, game: Game, player: Side, offsets: Array) -> None:
        super().__init__(game.seat(player))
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
        if game.seat(self.player) is self.game:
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
            write_document(
                path, "strategy", VERSION if "mixed" in document else 2 if "clock" in document else 1, document
            )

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
        return self._pure_listing(*self._entries())

    def _pure_listing(self, values: Array, codes: Array) -> dict[str, Any]:
        kinds, actions = np.unique(codes, return_inverse=True)
        return self._listing(values, kinds, actions.tolist())

    def _listing(self, values: Array, kinds: Array, actions: list[Any]) -> dict[str, Any]:
        game, space = self.game, space_of(self.game)
        rows = encode_states(space.model.variables, values.tolist())
        return {
            "game": game.name,
            "property": game.property,
            "player": self.player,
            "variables": list(game.variables),
            "actions": [list(move) for move in decode_moves(space, kinds)],
            "rows": [[*row, action] for row, action in zip(rows, actions, strict=True)],
        }


class ListedStrategy(Strategy):
    """A strategy that knows states by their variables, so that it fits a game that has not discovered them yet.

    With a `TimedIndex` it lists only when its choices change, so its size does not grow with the horizon.
    """

    def __init__(self, game: Game, player: Side, name: str, listed: StateIndex, codes: Array) -> None:
        super().__init__(game, player, np.zeros(0, np.int32))
        self._name, self._listed, self._codes = name, listed, codes

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        states = space.checked(states)
        choices, counts = space.choices_of(states)
        rows = self._listed.rows(space.keys[states])
        listed = np.flatnonzero((rows >= 0) & (counts > 0))
        positions = find_moves(space, choices, counts, listed, self._codes[rows[listed]])
        if space.is_timed and isinstance(self._listed, TimedIndex):  # An action may be there only at some times.
            listed, positions = listed[positions >= 0], positions[positions >= 0]
        if (positions < 0).any():
            row = listed[np.argmin(positions)]
            raise self._misfit(states[row], self._codes[rows[row]])
        offsets = np.zeros(len(states), np.int64)
        offsets[listed] = positions - (np.cumsum(counts) - counts)[listed]
        return one_hot(offsets, counts)

    def _misfit(self, state: int, code: int) -> InputError:
        action = move_text(decode_moves(space_of(self.game), np.array([code]))[0])
        return InputError(f"{self._name}: it is not for this game: {self.game.state(state)} has no action {action}")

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
        document = self._pure_listing(space_of(self.game).packing.unpack(listed.keys), self._codes)
        return {"clock": self.game.variables[listed.clock], **document} if isinstance(listed, TimedIndex) else document

    def _without_clock(self, game: Game) -> Policy | None:
        listed, clock = self._listed, space_of(self.game).clock
        if isinstance(listed, TimedIndex) and clock is not None and listed.clock == clock.column:
            return ListedStrategy(game, self.player, self._name, listed, self._codes)
        return None

    def _phases(self, states: Array) -> tuple[Array, Array] | None:
        assert isinstance(self._listed, TimedIndex)
        return self._listed.times(space_of(self.game).keys[states])


class MixedStrategy(ListedStrategy):
    """Draws among moves. Those of the nth listed state are `starts[n]:starts[n + 1]` of the codes and the weights."""

    def __init__(
        self, game: Game, player: Side, name: str, listed: StateIndex, starts: Array, codes: Array, weights: Array
    ) -> None:
        super().__init__(game, player, name, listed, codes)
        self._starts, self._weights = starts, weights

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        choices, counts = space.choices_of(states := space.checked(states))
        rows = self._listed.rows(space.keys[states])
        listed = np.flatnonzero((rows >= 0) & (counts > 0))
        first, end = self._starts[rows[listed]], self._starts[rows[listed] + 1]
        entries, owners = spans(first, end), np.repeat(listed, end - first)
        positions = find_moves(space, choices, counts, owners, self._codes[entries])
        if (positions < 0).any():
            raise self._misfit(states[owners[positions.argmin()]], self._codes[entries[positions.argmin()]])
        found = one_hot(np.zeros(len(states), np.int64), counts) * np.repeat(rows < 0, counts)
        return found + np.bincount(positions, self._weights[entries], len(choices))

    def _document(self) -> dict[str, Any]:
        listed, space = self._listed, space_of(self.game)
        kinds, actions = np.unique(self._codes, return_inverse=True)
        entries = [*map(list, zip(actions.tolist(), self._weights.tolist(), strict=True))]
        mixes = [entries[first:end] for first, end in itertools.pairwise(self._starts.tolist())]
        document = {"mixed": True, **self._listing(space.packing.unpack(listed.keys), kinds, mixes)}
        return {"clock": self.game.variables[listed.clock], **document} if isinstance(listed, TimedIndex) else document


def mixed_strategy(game: Game, player: Side, states: Array, weights: Array) -> Strategy:
    """From a probability for each of the player's own choices in the states, which are not terminal."""
    space = space_of(game.seat(player))
    choices, counts = space.choices_of(states)
    is_kept = (weights > 0) & np.repeat(counts > 1, counts)
    sizes = np.bincount(np.repeat(np.arange(len(states)), counts)[is_kept], minlength=len(states))[counts > 1]
    listed, codes = StateIndex(space.keys[states[counts > 1]]), space.names[choices[is_kept]].astype(np.int64) << 32
    return MixedStrategy(game, player, "the strategy", listed, np.append(0, np.cumsum(sizes)), codes, weights[is_kept])


def timed_strategy(game: Game, player: Side, index: TimedIndex, codes: Array) -> Strategy:
    """In a game with a horizon: makes each move in its state of the index, and at later times until the next."""
    return ListedStrategy(game, player, "the strategy", index, codes)


def _read(game: Game, name: str, document: dict[str, Any]) -> Strategy:
    if document["player"] not in SIDES:
        raise ValueError(f"{document['player']!r} is no player")
    game, is_mixed = game.seat(document["player"]), "mixed" in document
    if is_mixed and not space_of(game).joint:
        raise InputError(f"{name}: it is for a game with simultaneous moves, and {game.name} is played in turns")
    listed, codes = read_state_index(game, name, document)
    ends = [row[-1] for row in document["rows"]]
    actions = [action for mix in ends for action, _ in mix] if is_mixed else ends
    if any(type(action) is not int or action < 0 for action in actions):
        raise ValueError("a row must end in the number of an action")
    if "clock" in document:
        space, clock = space_of(game), game.variables.index(document["clock"])
        if space.model.variables[clock].low != 0 or space.model.variables[clock].high >= 2**32:
            raise InputError(f"{name}: it is not for this game: {document['clock']} does not count its steps")
        listed = TimedIndex(listed.keys, space.packing, clock)
    codes = codes[np.array(actions, np.int64)]
    if is_mixed:
        starts = np.cumsum([0, *map(len, ends)])
        return MixedStrategy(game, document["player"], name, listed, starts, codes, _probabilities(ends))
    return ListedStrategy(game, document["player"], name, listed, codes)


def _probabilities(mixes: list[Any]) -> Array:
    for mix in mixes:
        is_sound = all(type(weight) in (int, float) and 0 <= weight <= 1 for _, weight in mix)
        if not is_sound or abs(sum(weight for _, weight in mix) - 1) > 1e-6:
            raise ValueError("the probabilities of a row must be numbers that sum to 1")
    return np.array([weight for mix in mixes for _, weight in mix], np.float64)


def move_codes(space: StateSpace, states: Array, offsets: Array) -> Array:
    """The code of one choice of each state."""
    choices, counts = space.choices_of(states.astype(np.int32))
    picked = np.cumsum(counts) - counts + offsets
    return space.names[choices[picked]].astype(np.int64) << 32 | space.occurrences(choices, counts)[picked]


def decode_moves(space: StateSpace, codes: Array) -> Sequence[Move]:
    return [(space.action_names[code >> 32], code & 0xFFFFFFFF) for code in codes.tolist()]
