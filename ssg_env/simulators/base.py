"""What every kind of simulator offers."""

import abc
from collections.abc import Callable, Iterable
from typing import Any

from ssg_env.model.evidence import Evidence
from ssg_env.model.objective import Side
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.values import Plain

SimulatorState = Any  # Hashable, and of use only with the simulator that gave it.
StepOutcome = tuple[Rational, SimulatorState, Rational]  # A chance, the next state, and the reward of "max".
ActionOutcomes = list[tuple[int, list[StepOutcome]]]  # For each legal action, by rising index: that, and its outcomes.
Expansion = tuple[Side | None, ActionOutcomes]  # Who moves, and how. An ending is (None, []).


class Simulator(abc.ABC):
    """A game that is given by code. It pickles with cloudpickle, as it was before anything was explored.

    One thread at a time may use it. Whatever is wrong with the game raises an `InputError`.

    Attributes:
        name: What to call the game.
        action_names: By index.
        first_action: What the game's own code calls the action with index 0.
        variables: The names of the values that `describe` gives.
        sides: Those who may have a move.
        horizon: The number of moves after which play is cut off. States do not count them, so whoever explores must:
            a state that is first reached after so many moves must not be expanded.
        bounds: On the sum of the rewards that are still to come, from any state and however play goes or is cut off.
        notes: Sentences on how this game differs from the code as its library runs it, for the verdict.
        is_zero_sum: Whether the rewards of the two sides have added up to 0 at every move so far.
        is_thorough: Set this to test in full at every meeting of two snapshots or histories under one name. Otherwise
            only some get the full test once such tests have become costly.
    """

    name: str
    action_names: tuple[str, ...]
    variables: tuple[str, ...]
    first_action = 0
    sides: tuple[Side, ...] = ("max", "min")
    horizon: int | None = None
    bounds: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()
    is_zero_sum = True
    is_thorough = False

    @abc.abstractmethod
    def start(self) -> list[tuple[Rational, SimulatorState]]:
        """The states in which play begins, with their chances."""

    @abc.abstractmethod
    def expand(self, state: SimulatorState) -> Expansion:
        """Chances are positive and add up to 1. No two outcomes of an action have the same state and reward."""

    @abc.abstractmethod
    def player(self, state: SimulatorState) -> Side | None:
        """Who moves, without the cost of expanding."""

    @abc.abstractmethod
    def describe(self, state: SimulatorState) -> tuple[Plain, ...]:
        """A value for each variable. They identify the state, and are the same in every process."""

    @abc.abstractmethod
    def observation_space(self, side: Side = "max") -> Any:
        """The game's own Gymnasium space. If that is None, an observation is what `describe` gives."""

    @abc.abstractmethod
    def observe(self, state: SimulatorState) -> Any:
        """What the side to move sees, in memory of its own."""

    @abc.abstractmethod
    def fingerprint(self) -> str:
        """A digest of the game's code and arguments. No verdict on a policy rests on it."""

    def is_opaque(self) -> bool:
        """Whether the code reads an object that does not show what it holds, so that the fingerprint misses that."""
        return False

    def mask(self, state: SimulatorState) -> tuple[bool, ...] | None:
        """The environment's own mask, which may leave out legal actions. None if only the legal ones make one."""
        return None

    def is_truncated(self, state: SimulatorState) -> bool:
        """Whether an ending is one that the environment calls a truncation."""
        return False

    def render(self, state: SimulatorState, mode: str = "ansi") -> Any:
        """A text for "ansi" or a picture for "rgb_array". None if the game cannot draw itself so."""
        return None

    def retraced(self, state: SimulatorState, action: int, successor: SimulatorState) -> SimulatorState:
        """The successor as it looks after this very move. It is only for `render`, and for the next call of this."""
        return successor

    def verify(self) -> None:  # noqa: B027
        """Make the tests that are too slow for every state. Call this after exploring, before any verdict."""

    def check_thoroughly(self, tick: Callable[[], None], horizon: int | None) -> Evidence:
        return Evidence(self.notes)

    def replays(self) -> int:
        """How often a step has been run, if a function `state=` could make that less. Otherwise 0."""
        return 0

    def naming_advice(self) -> str | None:
        """A function to pass as `state=`, as text, where a good one is known."""
        return None

    def contents(self, state: SimulatorState) -> dict[str, Any]:
        """What a state is made of, by name, to say which part keeps growing."""
        return dict(zip(self.variables, self.describe(state), strict=True))


def added_up(outcomes: Iterable[StepOutcome]) -> list[StepOutcome]:
    """Outcomes with the same state and reward as one."""
    chances: dict[tuple[SimulatorState, Rational], Rational] = {}
    for chance, state, reward in outcomes:
        key = state, reward
        chances[key] = chances[key] + chance if key in chances else chance
    return [(chance, state, reward) for (state, reward), chance in chances.items()]
