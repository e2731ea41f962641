"""Making a game in Python from named states and actions."""

import itertools
from collections.abc import Iterable, Mapping
from fractions import Fraction

from ssg_env.errors import InputError
from ssg_env.formats.named import NamedStates
from ssg_env.game import Game
from ssg_env.loading import pose_property
from ssg_env.model.expression import walking_trees
from ssg_env.runtime.text import Source

Outcome = str | Mapping[str, float | Fraction | str]

_STRINGS = itertools.repeat(str)


class GameBuilder:
    """Collects states, and builds a game from them.

    >>> builder = GameBuilder("toss")
    >>> builder.add("start", "max", {"toss": {"won": "1/2", "lost": "1/2"}, "give_up": "lost"})
    >>> builder.add("won")
    >>> builder.add("lost")
    >>> builder.build(initial="start", targets=["won"]).choices(0)
    ['toss', 'give_up']
    """

    def __init__(self, name: str = "game") -> None:
        self._states = NamedStates(Source(name))

    def add(
        self,
        state: str,
        player: str | None = None,
        actions: Mapping[str, Outcome] | None = None,
        *,
        values: Mapping[str, int | bool | str] | None = None,
    ) -> None:
        """Add a state of the player "max" or "min". A state without actions ends the game.

        An action leads to a state, or to states with probabilities. A float counts as the decimal that it prints as.
        `values`, if given for every state, are the variables that properties, rules and observations see.
        """
        actions, values = actions or {}, values or {}
        if not all(map(isinstance, (state, *actions, *values), _STRINGS)):
            raise InputError(f"state {state!r}: the names of states, actions and variables must be strings")
        if state in self._states.rows:
            raise InputError(f"the state {state!r} is added twice")
        self._states.add(state, player, actions.items(), values)

    def build(
        self,
        initial: str,
        targets: Iterable[str] = (),
        *,
        labels: Mapping[str, Iterable[str]] | None = None,
        property: str | None = None,
    ) -> Game:
        """The game in which "max" tries to reach `targets`, unless a PRISM `property` over `labels` says otherwise."""
        sets = {name: [on] if isinstance(on, str) else on for name, on in {"target": targets, **(labels or {})}.items()}
        with walking_trees():
            return Game(pose_property(self._states.model([initial], sets, property)))
