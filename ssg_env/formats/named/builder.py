"""Making a game in Python from named states and actions."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from ssg_env.errors import InputError, require_count
from ssg_env.formats.named.states import NamedStates
from ssg_env.game import Game
from ssg_env.model.expression import walking_trees
from ssg_env.model.rationals import rational
from ssg_env.objectives import pose_property
from ssg_env.runtime.text import Source

Number = float | Fraction | str
NamedOutcomes = str | Mapping[str, Number] | Sequence[tuple[Number, str, Number]]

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
        actions: Mapping[str, NamedOutcomes] | None = None,
        *,
        values: Mapping[str, int | bool | str] | None = None,
        rewards: Mapping[str, Number] | None = None,
        payoff: Number | None = None,
    ) -> None:
        """Add a state of the player "max" or "min". A state without actions ends the game.

        An action leads to a state, to {state: probability}, or to a list of (probability, state, reward), in which a
        state may occur twice. A float counts as the decimal that it prints as. All rewards are those of "max", and
        a move pays the sum of those that apply to it.

        Args:
            values: If given for every state, the variables that properties, rules and observations see.
            rewards: What the actions pay, by name, whatever their outcome.
            payoff: For a state without actions: what the move that gets there pays.
        """
        actions, values = actions or {}, values or {}
        if not all(map(isinstance, (state, *actions, *values), _STRINGS)):
            raise InputError(f"state {state!r}: the names of states, actions and variables must be strings")
        if state in self._states.rows:
            raise InputError(f"the state {state!r} is added twice")
        if rewards is not None and not isinstance(rewards, Mapping):
            raise InputError(f"state {state!r}: rewards go by the names of actions, as in {{'toss': -1}}")
        self._states.add(state, player, actions.items(), values)
        if rewards or payoff is not None:
            self._states.pay(rewards or {}, payoff)

    def build(
        self,
        initial: str,
        targets: Iterable[str] = (),
        *,
        labels: Mapping[str, Iterable[str]] | None = None,
        property: str | None = None,
        discount: Number = 1.0,
        horizon: int | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> Game:
        """The game in which "max" tries to reach `targets` or, with rewards and no targets, to earn the most in all.

        Args:
            labels: Sets of states that a property can name, beside "target".
            property: A PRISM property to ask instead, such as `<<max>> Rmin=? [ F "target" ]`.
            discount: The reward of the nth move, from 0, counts with its nth power. Both players' moves count.
            horizon: Play ends after so many moves.
            bounds: As for `load`.
        """
        named = {"target": targets, **(labels or {})}
        sets = {name: [on] if isinstance(on, str) else list(on) for name, on in named.items()}
        if not 0 < (factor := rational(discount, "discount")) <= 1:
            raise InputError(f"a discount must be above 0 and at most 1, not {discount}")
        if horizon is not None:
            require_count("the horizon", horizon, least=0)
        if property and (factor != 1 or horizon is not None):
            raise InputError("beside a property, write the horizon and the discount in it: [ C<=100 discount=0.9 ]")
        with walking_trees():
            model = self._states.model(
                [initial], sets, property or self._states.default_property(sets, horizon, factor)
            )
            return Game(pose_property(model, bounds=bounds))
