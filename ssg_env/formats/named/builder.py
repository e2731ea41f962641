"""Making a game in Python from named states and actions."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from ssg_env.errors import InputError
from ssg_env.formats.named.states import NamedStates
from ssg_env.game import Game
from ssg_env.model.expression import walking_trees
from ssg_env.objectives import checked_discount, pose_property
from ssg_env.runtime.text import Source

Number = float | Fraction | str
NamedOutcomes = str | Mapping[str, Number] | Sequence[tuple[Number, str, Number]]

_STRINGS = itertools.repeat(str)


class GameBuilder:
    """Builds a game from named states and actions, one state at a time.

    Args:
        name: The name of the game, for messages and reports.

    Example:
        >>> import ssg_env
        >>> builder = ssg_env.GameBuilder("toss")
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
        """Add a state. A state without actions is terminal.

        A number may be a `Fraction` or text such as "1/3", and a float counts as the decimal that it prints as. All
        rewards are those of "max", and the reward of a move is the sum of those that apply to it.

        Args:
            state: The name of the state.
            player: Who moves in it, "max" or "min". A state with at most one action needs none.
            actions: The outcomes of each action, by its name: the next state, a dict of next states and their
                probabilities, or a list of (probability, next state, reward), in which a state may occur twice.
            values: The variables that properties, rules and observations see. Give them for every state or for none.
            rewards: The reward of each action, by its name, whatever its outcome.
            payoff: For a terminal state, the reward of any move into it.

        Raises:
            InputError: If the state was added before, or a name is not a string. `build` checks the rest.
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
        """Make the game. "max" tries to reach `targets` or, with rewards and no targets, to maximize the return.

        Args:
            initial: The name of the initial state.
            targets: The names of the states that "max" tries to reach.
            labels: Sets of states that a property can name, in addition to "target".
            property: A PRISM property to use as the objective instead, such as `<<max>> Rmin=? [ F "target" ]`.
            discount: The discount factor. It applies at every move, of either player.
            horizon: The number of moves after which an episode ends, or None for no limit.
            bounds: Assumed bounds on the value of every state, as for `load`.

        Returns:
            The game.

        Raises:
            InputError: If a state, a player or an action is unknown, the probabilities of an action do not sum to 1,
                or the arguments contradict each other.
        """
        named = {"target": targets, **(labels or {})}
        sets = {name: [on] if isinstance(on, str) else list(on) for name, on in named.items()}
        factor = checked_discount(discount, horizon)
        if property and (factor != 1 or horizon is not None):
            raise InputError("beside a property, write the horizon and the discount in it: [ C<=100 discount=0.9 ]")
        with walking_trees():
            model = self._states.model(
                [initial], sets, property or self._states.default_property(sets, horizon, factor)
            )
            return Game(pose_property(model, bounds=bounds))
