"""The one game type."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ssg_env.errors import InputError, unknown
from ssg_env.model.objective import Side, other
from ssg_env.model.problem import Problem
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.seat_space import SeatSpace
from ssg_env.space import StateSpace
from ssg_env.states.graph import Kind

Value = Any  # An int, a bool or text. In a game that is Python code also a float, None, or a tuple of such.


class Game:
    """A two-player stochastic game with an objective. Get one from `from_env`, `from_rules`, `load` and the like.

    States are numbered as they are discovered, from 0 for the initial state, and get their choices when they are
    *expanded*. That happens on demand, so a game can be far larger than memory. The numbers mean something only to
    this object and its copies; files identify states by their variables. A state that settles the property
    is never expanded. A game must not be used by two threads at once.

    Example:
        >>> import ssg_env
        >>> game = ssg_env.load("figure1")
        >>> game.player(0), game.choices(0), game.successors(0, 0)
        ('min', ['a'], {1: 1.0})
    """

    def __init__(self, problem: Problem) -> None:
        self._space = StateSpace(problem)

    @property
    def name(self) -> str:
        """The file or the built-in game that this is."""
        return self._space.model.name

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the variables that make up a state."""
        return tuple(item.name for item in self._space.model.variables)

    @property
    def coalition(self) -> Side:
        """The side of the property's coalition, which is the default wherever a player can be named."""
        return self._space.objective.coalition

    @property
    def num_states(self) -> int:
        """How many states have been discovered."""
        return self._space.graph.total("states")

    @property
    def explored(self) -> int:
        """How many states have been expanded."""
        return self._space.graph.total("expanded")

    def build(self, *, timeout: float | None = None, max_states: int | None = None) -> bool:
        """Expand every reachable state.

        Args:
            timeout: Seconds after which to stop.
            max_states: Stop once so many states are expanded.

        Returns:
            Whether the game is complete. It is not if a limit, or the machine's memory, stopped the work.

        Raises:
            InputError: The model has a fault in a reachable state, or Python code seems to have infinitely many.
        """
        try:
            self._space.build(Budget(timeout, max_states))
        except LimitReached:
            return False
        return True

    def state(self, number: int) -> Mapping[str, Value]:
        """Look up the variables of a state.

        Args:
            number: The state's number.

        Returns:
            A hashable mapping from the names of the variables to their values.

        Raises:
            InputError: No such state has been discovered.
        """
        return State(self._space, self._space.valuation(self._space.checked(number).item()))

    def values(self, states: ArrayLike) -> Array:
        """Look up the variables of many states, as integers.

        In a game that is Python code, any value but a bool or a 32-bit integer is given by a code.

        Args:
            states: State numbers.

        Returns:
            An array with a row per state and a column per variable.

        Raises:
            InputError: No such state has been discovered.
        """
        return self._space.packing.unpack(self._space.keys[self._space.checked(states)])

    def player(self, state: int) -> str | None:
        """Tell who moves in a state.

        Args:
            state: The state's number.

        Returns:
            "max" or "min", "both" in a game with simultaneous moves, or None if the state is terminal.

        Raises:
            InputError: No such state has been discovered.
        """
        kind = self._space.expand(self._space.checked(state)).kind[state]
        if kind in (Kind.TARGET, Kind.SINK):
            return None
        if self._space.joint and not isinstance(self, _Seat):
            return "both"
        return self._space.maximizer if kind == Kind.MAXIMIZER else other(self._space.maximizer)

    def choices(self, state: int) -> list[str]:
        """List the actions of a state.

        Args:
            state: The state's number.

        Returns:
            The action name of each choice, in order. A name can occur more than once. With simultaneous moves a choice
            is a pair, such as "up/left", whose first action is that of "max".

        Raises:
            InputError: No such state has been discovered.
        """
        graph = self._space.expand(self._space.checked(state))
        names = self._space.names[graph.first_choice[state] : graph.end_choice[state]]
        return [self._space.action_names[name] for name in names]

    def successors(self, state: int, choice: int) -> dict[int, float]:
        """Tell where a choice leads.

        Args:
            state: The state's number.
            choice: A position in `choices(state)`.

        Returns:
            The probability of each next state, by its number.

        Raises:
            InputError: There is no such state or choice.
        """
        if choice not in range(len(self.choices(state))):
            raise InputError(f"state {self.state(state)} has no choice {choice}")
        graph = self._space.graph
        branches = slice(*graph.first_branch[graph.first_choice[state] + choice :][:2])
        found: dict[int, float] = {}  # Outcomes that differ only in their rewards lead to the same state.
        for successor, probability in zip(
            graph.successor[branches].tolist(), graph.probability[branches].tolist(), strict=True
        ):
            found[successor] = found.get(successor, 0.0) + probability
        return found

    def seat(self, player: str) -> "Game":
        """View a game with simultaneous moves as one player does, whose own actions are then the `choices`.

        A subclass of `Policy` for "min" is made for this view. State numbers are the same as here, `successors` assumes
        an opponent who acts at random, and solvers that are given the view solve the whole game.

        Args:
            player: "max" or "min".

        Returns:
            The view, or the game itself if its players take turns.

        Raises:
            InputError: There is no such player.
        """
        side, whole = self._space.objective.side(player), whole_game(self)
        if not self._space.joint:
            return self
        seats = whole._space.kept(_Seats)
        return seats.get(side) or seats.setdefault(side, _Seat(whole, side))

    def __repr__(self) -> str:
        return f"Game({self.name!r}, property={self.property!r}, explored={self.explored})"

    def __copy__(self) -> "Game":
        return copy.deepcopy(self)

    # Last, because from here on it hides the decorator.
    @property
    def property(self) -> str:
        """The objective, in PRISM's property language."""
        return self._space.objective.text


def space_of(game: Any) -> StateSpace:
    """The internal interface of a game, for this project's own packages."""
    if not isinstance(game, Game):
        raise InputError(
            f"expected a Game, which ssg_env.from_env, from_rules, from_arrays or load makes, not {game!r}"
        )
    return game._space


class _Seat(Game):
    def __init__(self, whole: Game, side: Side) -> None:
        self.whole, self.side, self._space = whole, side, SeatSpace(whole._space, side, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Game.seat, (self.whole, self.side)


class _Seats(dict[Side, _Seat]):
    pass


def whole_game(game: Game) -> Game:
    """The game itself, or that of which it is a `seat`."""
    return game.whole if isinstance(game, _Seat) else game


def side_of(game: Game) -> Side | None:
    """Whose `seat` it is, if it is one."""
    return game.side if isinstance(game, _Seat) else None


def seat_of(game: Game, player: str | None) -> Game:
    """`game.seat`, where the player defaults to the one whose seat the game is, or else to the coalition."""
    return game.seat(space_of(game).objective.side(player or side_of(game)))


def require_turns(game: Game, what: str, remedy: str = "Use bvi") -> None:
    if space_of(game).joint:
        raise InputError(f"{game.name} has simultaneous moves, and {what} is only for games in turns. {remedy}")


class _ClockFree:
    game: Game | None = None


def without_clock(game: Game) -> Game:
    """A game with a horizon, with its clock stopped: see `model.clock`. Only `solvers.horizon` may expand it."""
    kept = space_of(game).kept(_ClockFree)
    if kept.game is None:
        kept.game = Game.__new__(Game)
        kept.game._space = space_of(game).without_clock()
    return kept.game


class State(Mapping[str, Value]):
    """The variables of one state. It is hashable, so it can be the key of a table."""

    __slots__ = ("_space", "_values")

    def __init__(self, space: StateSpace, values: tuple[int, ...]) -> None:
        self._space, self._values = space, values

    def __getitem__(self, name: str) -> Value:
        column = self._space.columns.get(name)
        if column is None:
            raise KeyError(unknown("variable", name, self._space.columns))
        return self._space.model.variables[column].show(self._values[column])

    def __iter__(self) -> Iterator[str]:
        return iter(self._space.columns)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(self._values)

    def __repr__(self) -> str:
        return self._space.model.describe(self._values)
