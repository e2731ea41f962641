"""Policies: ways to play, deterministic or randomised."""

import abc
import enum
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.game import Game, State, Value, side_of, space_of, whole_game
from ssg_env.model.objective import Side
from ssg_env.policies.actions import ActionIndex, Move
from ssg_env.policies.draws import Outcomes, PolicyFunction
from ssg_env.policies.frequencies import check_repeatable
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.space import StateSpace


class Policy(abc.ABC):
    """The base class of policies: for a batch of states, the probability of each of their choices.

    The answer must depend on the state alone: that is what a certificate of the policy is about.

    Args:
        game: The game that the policy plays. With simultaneous moves, a subclass that is to play "min" is given
            `game.seat("min")`.

    Attributes:
        game: That game. With simultaneous moves it is a `seat`, whose choices are the player's own actions.
        player: The only side that the policy can play, or None if it can play both.

    Raises:
        InputError: `game` is not a `Game`.
    """

    player: Side | None = None  # The only side that the policy can play, if there is just one.
    _is_quick = False

    @property
    def _sees_clock(self) -> bool:
        """Whether it may act otherwise in states that differ only in the clock. If not, it is asked once for all."""
        return True

    def __init__(self, game: Game) -> None:
        if not isinstance(game, Game):
            raise InputError(
                f"a policy needs a Game, which ssg_env.from_env, from_rules, from_arrays or load makes, not {game!r}"
            )
        self.game = game.seat(side_of(game) or "max")
        if side_of(game):
            self.player = side_of(game)

    @abc.abstractmethod
    def probabilities(self, states: Array) -> Array:
        """Give the action probabilities of a batch of states.

        Args:
            states: State numbers.

        Returns:
            One flat array: the probabilities of the first state's `game.choices`, then the second's, and so on.
        """

    def for_game(self, game: Game) -> "Policy":
        """Carry the policy over to another `Game` object.

        Args:
            game: A game with the same variables and actions.

        Returns:
            A policy that acts in the same way there.

        Raises:
            InputError: The policy cannot be carried over, or the game does not fit it.
        """
        if whole_game(game) is not whole_game(self.game):
            raise InputError(f"this {type(self).__name__} belongs to another Game object; make one for this game")
        if side_of(game) not in (None, side_of(self.game)):
            raise InputError(
                f"this {type(self).__name__} is the other player's; make one for game.seat({side_of(game)!r})"
            )
        return self

    def _without_clock(self, game: Game) -> "Policy | None":
        """The same policy in its game's `without_clock`, or None if it has to be asked at every time."""
        return None if self._sees_clock else self.for_game(game)

    def _phases(self, states: Array) -> tuple[Array, Array] | None:
        """For a result of `_without_clock` that does depend on the time: when it changes, as `StateSpace.phases`."""
        return None

    def _shown(self, shield: Any) -> "Policy":
        """The policy when it is shown a shield's masks. That changes only one that reads masks."""
        return self

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        """Test that the answers depend on the state alone, if there is doubt. Return what doubt is left."""
        return []

    def _notes(self, side: Side, reached: Array, budget: Budget) -> list[str]:
        """What a verdict on the policy should add, in a game that is Python code. It moves in `reached`."""
        return []


class UniformPolicy(Policy):
    """Picks among the choices uniformly at random.

    Args:
        game: The game that the policy plays.

    Raises:
        InputError: `game` is not a `Game`.
    """

    _is_quick = True
    _sees_clock = False

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        counts = space.choices_of(space.checked(states))[1]
        return 1 / np.repeat(counts, counts)

    def for_game(self, game: Game) -> Policy:
        return self if game is self.game else UniformPolicy(game)


class ActionWeights(NamedTuple):
    """Weights as a policy gave them. Several may fall on one choice, since an illegal action counts for the first."""

    positions: Array  # among the choices of all the states asked about
    weights: Sequence[Any] | Array
    choices: int


class WeightedPolicy(Policy):
    """A policy whose weights can be had before they are added up in doubles, which exact verdicts need."""

    @abc.abstractmethod
    def _action_weights(self, states: Array) -> ActionWeights: ...

    def probabilities(self, states: Array) -> Array:
        return probabilities_from(self._action_weights(space_of(self.game).checked(states)))


def probabilities_from(votes: ActionWeights) -> Array:
    try:
        weights = np.asarray(votes.weights, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"a policy's probabilities must be numbers: {error}") from None
    return np.bincount(votes.positions, weights, votes.choices).astype(np.float64, copy=False)


class RulePolicy(WeightedPolicy):
    """Plays by a function of the state's variables.

    The rule returns an action, or a dict of actions and their probabilities. An action is a name (`"hold"`, or
    `"move#2"` for a state's second choice of that name) or an environment's action index. As in the environments,
    one that is not legal in the state is replaced by the first legal one. The rule is not asked about forced moves.
    If it draws random numbers, their outcomes are enumerated.

    Args:
        game: The game that the policy plays.
        rule: A function from a mapping of the state's variables to an action, or to a dict of actions and
            probabilities.

    Raises:
        InputError: `rule` is not callable.

    Example:
        >>> import ssg_env
        >>> game = ssg_env.load("figure1")
        >>> game.build()
        True
        >>> ssg_env.RulePolicy(game, lambda state: {"b": 0.25, "c": 0.75}).probabilities([1]).tolist()
        [0.25, 0.75]
    """

    def __init__(self, game: Game, rule: Callable[[Mapping[str, Value]], Any]) -> None:
        super().__init__(game)
        if not callable(rule):
            raise InputError(f"a rule must be a function of the state, not {rule!r}")
        self.rule, self._names = rule, space_of(self.game).action_names if space_of(game).model.simulation else ()
        self._codes: dict[Any, int] = {}
        self._function = PolicyFunction(rule)

    def _action_weights(self, states: Array) -> ActionWeights:
        space = space_of(self.game)
        choices, counts = space.choices_of(states)
        asked = np.flatnonzero(counts > 1)
        rows, codes, weights = [], [], []
        for row, outcomes in zip(asked.tolist(), self._outcomes(space, states[asked]), strict=True):
            for chance, answer in outcomes:
                for action, weight in answer.items() if isinstance(answer, Mapping) else ((answer, 1),):
                    rows.append(row)
                    codes.append(self._code(action))
                    weights.append(weight if chance == 1 else chance * weight)
        positions = find_moves(space, choices, counts, np.array(rows, np.int64), np.array(codes, np.int64))
        starts = np.cumsum(counts) - counts
        positions, forced = np.where(positions < 0, starts[rows], positions), starts[counts == 1]
        return ActionWeights(np.concatenate([positions, forced]), weights + [1] * len(forced), len(choices))

    def for_game(self, game: Game) -> Policy:
        return self if game is self.game else RulePolicy(game, self.rule)

    def _without_clock(self, game: Game) -> Policy | None:
        clock = space_of(self.game).clock
        assert clock is not None
        return _ClockFreeRule(game, self.rule, game.variables[clock.column])

    def _outcomes(self, space: StateSpace, states: Array) -> Iterable[Outcomes]:
        """For each state, the rule's answers with their probabilities."""
        if self._function.function is not self.rule:
            self._function = PolicyFunction(self.rule)
        valuations = [*map(tuple, self.game.values(states).tolist())]

        def answer(values: tuple[int, ...]) -> Any:
            given = self._answer(space, values)
            return dict(given) if isinstance(given, Mapping) else given  # The rule may fill the same dict again.

        has_drawn, answers = self._function.draws_in(lambda: [*map(answer, valuations)])
        if not has_drawn:
            return ([(1, each)] for each in answers)
        return [self._function.outcomes_of(partial(answer, values)) for values in valuations]

    def _answer(self, space: StateSpace, values: tuple[int, ...]) -> Any:
        return self.rule(State(space, values))

    @cached_property
    def _catalogue(self) -> ActionIndex:
        return ActionIndex(self.game)

    def _code(self, action: Any) -> int:
        action = action.name if isinstance(action, enum.Enum) and action.name in self._names else action
        try:
            key = action if isinstance(action, str) else operator.index(action)
        except TypeError:
            raise InputError(f"a rule must return an action's name or index, or a dict, not {action!r}") from None
        if key not in self._codes:
            self._codes[key] = move_code(space_of(self.game), self._move(key))
        return self._codes[key]

    def _move(self, action: str | int) -> Move:
        if isinstance(action, int):
            known = range(self._catalogue.start, self._catalogue.start + len(self._catalogue))
            if action not in known:
                raise InputError(f"the rule returns {action}, but actions run from {known[0]} to {known[-1]}")
            return self._catalogue.moves[known.index(action)]
        name, _, count = action.rpartition("#")
        is_counted = action not in space_of(self.game).action_names and count.isdecimal() and int(count) > 0
        return (name, int(count) - 1) if is_counted else (action, 0)


class ReadsClock(BaseException):
    """A policy without the clock has turned out to need it. It is no `Exception`, so that a rule lets it pass."""


class _ClockFreeRule(RulePolicy):
    """A rule that answers without looking at the clock would answer the same at any time."""

    def __init__(self, game: Game, rule: Callable[[Mapping[str, Value]], Any], clock: str) -> None:
        super().__init__(game, rule)
        self._clock = clock

    def _answer(self, space: StateSpace, values: tuple[int, ...]) -> Any:
        state = _ClockFreeState(space, values, self._clock)
        try:
            return self.rule(state)
        finally:
            if state.is_clock_read:  # Also if the rule has caught that.
                raise ReadsClock


class _ClockFreeState(State):
    __slots__ = ("_clock", "is_clock_read")

    def __init__(self, space: StateSpace, values: tuple[int, ...], clock: str) -> None:
        super().__init__(space, values)
        self._clock, self.is_clock_read = clock, False

    def _read_clock(self, *_: Any) -> Any:
        self.is_clock_read = True
        raise ReadsClock

    def __getitem__(self, name: str) -> Value:
        return self._read_clock() if name == self._clock else super().__getitem__(name)

    __hash__ = __repr__ = __reduce_ex__ = _read_clock


def clock_free(policy: Policy, game: Game) -> Policy | None:
    """A policy in its game's `without_clock`, if it can play there. Asking it may yet raise `ReadsClock`."""
    return policy._without_clock(game) if _is_ours(policy) else None


def phases_of(policy: Policy, states: Array) -> tuple[Array, Array] | None:
    return policy._phases(states)


def move_code(space: StateSpace, move: Move) -> int:
    """A move as one number, for `find_moves`."""
    if move[0] not in space.action_names:
        raise InputError(unknown("action", move[0], space.action_names))
    return space.action_names.index(move[0]) << 32 | min(move[1], 2**31)


def find_moves(space: StateSpace, choices: Array, counts: Array, rows: Array, codes: Array) -> Array:
    """For each row, the position in `choices` of the move with that code, or -1 if the row's state lacks it."""
    if not len(rows):
        return np.zeros(0, np.int64)
    keys = np.repeat(np.arange(len(counts)), counts) << 32 | space.names[choices]  # Sorted, as names are in a state.
    wanted = rows << 32 | codes >> 32
    positions = np.searchsorted(keys, wanted) + (codes & 0xFFFFFFFF)
    return np.where((positions < len(keys)) & (keys[np.minimum(positions, len(keys) - 1)] == wanted), positions, -1)


def one_hot(offsets: Array, counts: Array) -> Array:
    """The probabilities of taking, in each state, the choice with the given offset."""
    probabilities = np.zeros(counts.sum())
    probabilities[(np.cumsum(counts) - counts + offsets)[counts > 0]] = 1
    return probabilities


def is_quick(policy: Policy) -> bool:
    """Whether asking a policy about a million states that may never come up does no harm."""
    return policy._is_quick


def check_policy(policy: Policy, side: Side, reached: Array, budget: Budget) -> list[str]:
    """Hold a policy against the user's own code, and return what doubt is left. It moves in `reached`."""
    doubts, game = policy._check_against_source(side, budget), policy.game
    if _is_ours(policy) and not isinstance(policy, RulePolicy):
        return doubts
    counts = space_of(game).choices_of(reached)[1]
    open_states = reached[counts > 1], counts[counts > 1]
    return doubts + check_repeatable(policy.probabilities, *open_states, lambda state: str(game.state(state)), budget)


def notes_on(policy: Policy, side: Side, reached: Array, budget: Budget) -> tuple[str, ...]:
    """What a verdict that has just been found should say about the policy."""
    doubts = check_policy(policy, side, reached, budget)
    return *doubts, *(policy._notes(side, reached, budget) if space_of(policy.game).has_own_observations else ())


def seated(policy: Any, game: Game, player: Side) -> Policy:
    """A user's policy, checked to fit a side of a game."""
    if not isinstance(policy, Policy):
        raise InputError(
            f"expected a policy, not {policy!r}; pass it to solvers.certify or agents.Oracle, "
            "or wrap a function in ssg_env.RulePolicy or ssg_env.ObservationPolicy"
        )
    if policy.player not in (None, player):
        raise InputError(f"this policy plays {policy.player!r}, so it cannot play {player!r}")
    seat = game.seat(player)
    if side_of(seat) and type(policy).for_game.__module__ != type(policy).__module__ and not _is_ours(policy):
        return Policy.for_game(policy, seat)  # What it has inherited would make an object of the base class.
    return policy.for_game(seat)


def _is_ours(policy: Policy) -> bool:
    """What a class says of itself does not hold for a user's subclass or patch, which may act on anything."""
    return type(policy).__module__.startswith("ssg_env.") and "probabilities" not in vars(policy)
