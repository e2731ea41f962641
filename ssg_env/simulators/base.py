"""What every kind of simulator offers."""

import abc
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any

from ssg_env.model.evidence import Evidence
from ssg_env.model.objective import Side
from ssg_env.simulators.cross_check.check import CrossCheck
from ssg_env.simulators.cross_check.derived import Checked
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.joint_actions import JointActions
from ssg_env.simulators.values import Plain

SimulatorState = Any  # Hashable, and of use only with the simulator that gave it.
StepOutcome = tuple[Rational, SimulatorState, Rational]  # A chance, the next state, and the reward of "max".
ActionOutcomes = list[tuple[int, list[StepOutcome]]]  # For each legal action, by rising index: that, and its outcomes.
Expansion = tuple[Side | None, ActionOutcomes]  # Who moves, and how. An ending is (None, []).

MOST_COUNTED = 1_000_000  # A larger number in a game's code is not taken for a limit.
_THOROUGH_STEPS, _THOROUGH_SAMPLE = 2_000_000, 5_000


class Simulator(Checked, abc.ABC):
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
        action_values: The environment's own action for each index, if it is one.
        masks_bind: An action that `mask` leaves out is not legal. Otherwise the mask is advice.
        reward_for: As given to `from_env`, for two players in one Gymnasium environment.
        joint: If both players move at once. An action is then a pair, that "max" is said to pick, and so is an
            observation.
        is_zero_sum: Whether the rewards of the two sides have added up to 0 at every move so far.
        seconds: The processor time that expanding has taken, where that is much.
        is_thorough: Set this to test in full at every meeting of two snapshots or histories under one name. Otherwise
            only some get the full test once such tests have become costly.
    """

    variables: tuple[str, ...]
    first_action = 0
    sides: tuple[Side, ...] = ("max", "min")
    bounds: tuple[float, float] | None = None
    action_values: Sequence[Any] | None = None
    masks_bind = True
    reward_for: str | None = None
    joint: JointActions | None = None
    is_zero_sum = True
    is_thorough = False
    seconds = 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for a result: how this game differs from its code, and which tests have run out of budget."""
        return ()

    @property
    def has_noisy_rewards(self) -> bool:
        return False

    @cached_property
    def cross_check(self) -> CrossCheck:
        """`expand` enters each state in its `expanded`."""
        return CrossCheck(self)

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

    def env_copy(self) -> Any:
        """A new copy of the environment with its wrappers, if the game is one."""
        return None

    def hides_state(self) -> bool:
        """Whether a single player has been seen to observe the same in two states."""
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

    def at_time(self, state: SimulatorState, time: int) -> SimulatorState:
        """A state with its step counter put back, if that is the clock. It is for `render` and `retraced`."""
        return state

    def retraced(self, state: SimulatorState, action: int, successor: SimulatorState) -> SimulatorState:
        """The successor as it looks after this very move. It is only for `render`, and for the next call of this."""
        return successor

    def verify(self) -> None:
        """Make the tests that are too slow for every state. Call this after exploring, before any verdict."""

    def verify_fully(self) -> None:
        """Also make the tests that are too slow to be repeated while exploring."""
        self.verify()

    def check_thoroughly(self, tick: Callable[[], None], horizon: int | None) -> Evidence:
        """The cross-check for a certificate, which has no policy to play and far more time."""
        self.verify_fully()
        if not self.has_code:
            return Evidence()
        self.cross_check.retrace(_THOROUGH_STEPS, _THOROUGH_STEPS // 4, horizon, tick)
        self.cross_check.sample(None, _THOROUGH_SAMPLE if self.cross_check.is_random else 500, horizon, tick)
        self.verify()
        return Evidence(self.notes, self.checked())

    def checked(self) -> str:
        """How much has been compared with the code."""
        return self.cross_check.summary()

    def largest_count(self) -> float:
        """How many values a variable may have without seeming endless, going by what the code declares."""
        return 0

    def replays(self) -> int:
        """How often a step has been run, if a function `state=` could make that less. Otherwise 0."""
        return 0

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
