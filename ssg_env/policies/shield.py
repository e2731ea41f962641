"""Shields, which say what a side is allowed to do, and their file format."""

import functools
import hashlib
import importlib
import json
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, require_turns, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.fingerprint import fingerprint
from ssg_env.model.model import encode_states
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.policies.base import Policy, find_moves, seated
from ssg_env.policies.shielded import AllowedActions, shielded
from ssg_env.policies.state_index import former_game, read_state_index
from ssg_env.policies.strategies import decode_moves
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.files import PathLike, read_document, reading, write_document
from ssg_env.runtime.interval import Interval, for_json

VERSION = 1
_INTERVALS = ("guarantee", "value", "regret")


class ShieldBounds(NamedTuple):
    """What has been proved of a shield."""

    player: Side
    max_regret: float
    share: float
    guarantee: Interval
    value: Interval
    regret: Interval


class Shield:
    """The actions that one side may take, such that every policy that keeps to them is good against every opponent.

    `solvers.shield` makes one, and `Shield.load` reads one. Every environment takes it as `shield=`.

    Attributes:
        player: The shielded side.
        max_regret: What was asked for.
        guarantee: What the worst policy that obeys achieves against its worst opponent.
        value: What the best policy of all achieves. One such policy obeys, up to the width of this interval.
        regret: The distance between the two. It is proved to be at most `max_regret`.
        share: The part of the actions that is allowed, over the states where obedient play can come to a decision.
    """

    def __init__(self, game: Game, bounds: ShieldBounds, allowed: AllowedActions) -> None:
        self.game, self._bounds, self._allowed = game, bounds, allowed
        self.player, self.max_regret, self.share, self.guarantee, self.value, self.regret = bounds
        self._ends = np.cumsum(allowed.counts)

    def choices(self, state: int) -> list[str]:
        """List the actions that are allowed in a state.

        Args:
            state: Its number in the game.

        Returns:
            Those of `game.choices(state)`. The second of one name is `name#2`.
        """
        flags = self._allows(space_of(self.game).checked(state))
        return [move_text(move) for move, flag in zip(moves_in(self.game, state), flags, strict=True) if flag]

    def apply(self, policy: Policy) -> Policy:
        """Make a policy obey, as an environment with this shield does. It changes only where it disobeys.

        There, a policy that reads masks is asked again with the shield's, and what it still puts on forbidden
        actions goes to the first allowed one. A `Strategy` stays one.

        Args:
            policy: One for the shielded side.

        Returns:
            The shielded policy.
        """
        return shielded(self, seated(policy, self.game, self.player))

    def as_dict(self) -> dict[str, Any]:
        """Give the figures as `ssg shield --json` prints them.

        Returns:
            The player, `max_regret`, the share and the three intervals.
        """
        intervals = {name: getattr(self, name).as_dict() for name in _INTERVALS}
        return {"player": self.player, "max_regret": for_json(self.max_regret), "share": self.share} | intervals

    def save(self, path: PathLike) -> None:
        """Write the shield, with states named by their variables and actions by their names.

        Args:
            path: The file to write.

        Raises:
            InputError: The file cannot be written.
        """
        with walking_trees():
            write_document(path, "shield", VERSION, self._document())

    @staticmethod
    def load(path: PathLike, game: Game) -> "Shield":
        """Read a shield that `save` has written. For a game that is derived from Python code, it is proved again.

        Args:
            path: The file to read.
            game: The game and property that it was made for.

        Returns:
            The shield.

        Raises:
            InputError: The file is damaged, or its guarantee is not about this game.
        """
        with walking_trees(), reading(path, "shield"):
            return _read(game, str(path), read_document(path, "shield", VERSION))

    def __repr__(self) -> str:
        return (
            f"Shield({self.player}: guarantee {self.guarantee}, regret {self.regret:3}, "
            f"{self.share:.1%} of the actions allowed)"
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shield) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, _: object) -> "Shield":
        return self  # It never changes, and Gymnasium copies arguments freely.

    def _for_game(self, game: Game) -> "Shield":
        if game is self.game:
            return self
        with walking_trees():
            return _read(game, "the shield", self._document())

    def _allows(self, states: Array) -> Array:
        """A flag for each choice of the states."""
        space, allowed = space_of(self.game), self._allowed
        choices, counts = space.choices_of(states)
        rows = allowed.listed.rows(space.keys[states])
        is_allowed, listed = np.repeat(rows < 0, counts), np.flatnonzero(rows >= 0)
        sizes, ends = allowed.counts[rows[listed]], self._ends[rows[listed]]
        positions = find_moves(
            space, choices, counts, np.repeat(listed, sizes), allowed.codes[spans(ends - sizes, ends)]
        )
        if (positions < 0).any():
            state = self.game.state(states[np.repeat(listed, sizes)[np.argmin(positions)]])
            raise InputError(f"the shield is not for this game: it allows an action that {state} does not have")
        is_allowed[positions] = True
        return is_allowed

    def _head(self) -> tuple[dict[str, Any], Array]:
        """The document without its rows, and for each allowed move its position among the document's actions."""
        space, (kinds, actions) = space_of(self.game), np.unique(self._allowed.codes, return_inverse=True)
        head = {
            "fingerprint": fingerprint(space.problem),
            "player": self.player,
            "max_regret": for_json(self.max_regret),
            "share": self.share,
            **{name: [*map(for_json, vars(getattr(self, name)).values())] for name in _INTERVALS},
            "variables": list(self.game.variables),
            "actions": [list(move) for move in decode_moves(space, kinds)],
        }
        return head, actions

    @functools.cached_property
    def _digest(self) -> str:
        return self._digest_with(fingerprint(space_of(self.game).problem))

    def _digest_with(self, fingerprint: str) -> str:
        """Of all that the guarantee is about. It tells an edit or damage, and is no signature."""
        head, actions = self._head()
        head["fingerprint"] = fingerprint
        digest = hashlib.sha256(json.dumps(head).encode())
        for array in (space_of(self.game).packing.unpack(self._allowed.listed.keys), self._allowed.counts, actions):
            digest.update(array.astype("<i8").tobytes())
        return digest.hexdigest()[:32]

    def _document(self) -> dict[str, Any]:
        space, (head, actions), ends = space_of(self.game), self._head(), self._ends.tolist()
        states = encode_states(space.model.variables, space.packing.unpack(self._allowed.listed.keys).tolist())
        flat = actions.tolist()
        rows = [[*state, flat[start:end]] for state, start, end in zip(states, [0, *ends], ends, strict=False)]
        return {"game": self.game.name, "property": self.game.property, "digest": self._digest, **head, "rows": rows}


ShieldLike = Shield | PathLike | None


def shield_for(game: Game, shield: ShieldLike) -> Shield | None:
    """A user's argument as a shield of this `Game` object."""
    if isinstance(shield, str | os.PathLike):
        return Shield.load(shield, game)
    if shield is not None and not isinstance(shield, Shield):
        raise InputError(f"expected a shield from solvers.shield, or the name of its file, not {shield!r}")
    return None if shield is None else shield._for_game(game)


def shielded_side(shield: Shield, player: str | None) -> Side:
    """Refuse a side for which the shield would do nothing."""
    if space_of(shield.game).objective.side(player or shield.player) != shield.player:
        raise InputError(f"the shield is for {shield.player!r}, so it does nothing for {player!r}")
    return shield.player


def _read(game: Game, name: str, document: Mapping[str, Any]) -> Shield:
    require_turns(game, "a shield", "This one is for another game")
    is_derived = space_of(game).model.simulation is not None
    if document["fingerprint"] != fingerprint(space_of(game).problem) and not is_derived:
        raise InputError(
            f"{name}: it is for another game, property or constants ({document['game']}, {document['property']})"
        )
    if document["player"] not in SIDES:
        raise ValueError(f"{document['player']!r} is no player")
    written_for = former_game(game, document) or game
    listed, codes = read_state_index(written_for, name, dict(document))
    allowed = [row[-1] for row in document["rows"]]
    if not all(own and all(type(action) is int and action >= 0 for action in own) for own in allowed):
        raise ValueError("a row must end in a list of the numbers of actions")
    actions = np.array([action for own in allowed for action in own], np.int64)
    intervals = (Interval(*map(float, document[name])) for name in _INTERVALS)
    bounds = ShieldBounds(document["player"], float(document["max_regret"]), float(document["share"]), *intervals)
    counts = np.array([*map(len, allowed)], np.int64)
    shield = Shield(written_for, bounds, AllowedActions(listed, counts, codes[actions]))
    if shield._digest_with(document["fingerprint"]) != document["digest"]:
        raise InputError(f"{name}: the shield has been edited or damaged, so its guarantee may be false")
    if not is_derived:
        return shield
    if written_for is not game:
        listed, codes = read_state_index(game, name, dict(document))
        shield = Shield(game, bounds, AllowedActions(listed, counts, codes[actions]))
    # The solvers build on this module, so they are looked up only now.
    reproof = importlib.import_module("ssg_env.solvers.shielding.reproof")
    return Shield(game, reproof.prove_again(game, shield, bounds, name), shield._allowed)
