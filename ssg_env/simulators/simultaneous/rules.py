"""A game with simultaneous moves as a small Python class, and its simulator."""

import abc
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.adapters.rules import RulesSimulator
from ssg_env.simulators.base import SimulatorState
from ssg_env.simulators.cross_check.real_games import Look, RealGame
from ssg_env.simulators.cross_check.real_simultaneous import RealSimultaneousRules, look_of_both
from ssg_env.simulators.joint_actions import JointActions, OwnActions
from ssg_env.simulators.rng.draws import Draws
from ssg_env.simulators.rng.stand_ins import Source


class SimultaneousRules(abc.ABC):
    """A game in which both players move at once, as ordinary Python. All else is as for `Rules`.

    Attributes:
        actions: The names of the actions, for both players. `legal` can give each its own.
        observation_space: The Gymnasium space of what `observe` gives, if that is defined.

    Example:
        >>> import ssg_env
        >>> class Pennies(ssg_env.SimultaneousRules):
        ...     actions = ("heads", "tails")
        ...     def initial(self, rng): return "start"
        ...     def is_over(self, state): return state == "end"
        ...     def step(self, state, max_action, min_action, rng): return "end", max_action == min_action
        >>> round(ssg_env.solvers.bvi(ssg_env.from_rules(Pennies())).lower, 6)
        0.5
    """

    actions: Sequence[Any]
    observation_space: Any = None

    @abc.abstractmethod
    def initial(self, rng: np.random.Generator) -> Any:
        """Draw the state in which an episode begins.

        Args:
            rng: Works like numpy's `Generator`.

        Returns:
            The state.
        """

    @abc.abstractmethod
    def is_over(self, state: Any) -> bool:
        """Say whether the episode is over.

        Args:
            state: Any state of the game.

        Returns:
            True if the state is terminal.
        """

    @abc.abstractmethod
    def step(self, state: Any, max_action: Any, min_action: Any, rng: np.random.Generator) -> tuple[Any, float]:
        """Make both players' moves.

        Args:
            state: The state before them.
            max_action: One of `actions`, chosen by "max".
            min_action: The one chosen by "min".
            rng: Works like numpy's `Generator`.

        Returns:
            The next state, and the reward of "max".
        """

    def legal(self, state: Any, player: str) -> Iterable[Any]:
        """Say which actions a player can take. By default all.

        Args:
            state: A state that is not terminal.
            player: "max" or "min".

        Returns:
            Some of `actions`, and at least one. Give just one to a player who has to wait.
        """
        return self.actions

    def observe(self, state: Any, player: str) -> Any:
        """Say what a player's policy is shown. By default that is the state's variables.

        Args:
            state: Any state of the game.
            player: "max" or "min".

        Returns:
            A member of `observation_space`.

        Raises:
            NotImplementedError: If a subclass does not define it. It is then never called.
        """
        raise NotImplementedError


class SimultaneousRulesSimulator(RulesSimulator):
    joint: JointActions
    _base = SimultaneousRules
    _methods = ("actions", "initial", "is_over", "step", "legal", "observe")

    def _read_rules(self) -> None:
        super()._read_rules()
        own = OwnActions(self.action_names)
        self.joint = JointActions(self.name, own, own)
        self.action_names, self._actions = self.joint.names, tuple(itertools.product(self._actions, repeat=2))

    def _stepper(self) -> Callable[[Any, Any, Any], Any]:
        step = self.rules.step
        return lambda state, pair, rng: step(state, pair[0], pair[1], rng)

    def _player(self, state: Any) -> Side | None:
        return None if self.rules.is_over(state) else "max"

    def _legal(self, state: Any) -> list[int]:
        return self.joint.pairs(*(self._indices_of(self.rules.legal(state, side)) for side in SIDES))

    def _observation(self, state: Any) -> Any:
        return tuple(self.rules.observe(state, side) for side in SIDES)

    def observation_space(self, side: Side = "max") -> Any:
        if (own := self.rules.observation_space) is None:
            return None
        from gymnasium.spaces import Tuple

        return Tuple((own, own))

    def look(self, state: SimulatorState) -> Look:
        return self._ask(lambda own: look_of_both(self.rules, own), state)

    def real_game(self, source: Source, draws: Draws | None) -> RealGame:
        return RealSimultaneousRules(self.rules, source.given)
