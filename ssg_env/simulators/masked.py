"""An environment's game with only the actions that its masks advise."""

from typing import Any

from ssg_env.model.objective import Side
from ssg_env.simulators.base import Expansion, Simulator, SimulatorState
from ssg_env.simulators.timed import Phase, TimedSimulator


class MaskedSimulator(TimedSimulator):
    """It shares the states of another simulator, whose results are cross-checked."""

    def __init__(self, inner: Simulator) -> None:
        self._inner, self.name, self.sides, self.horizon = inner, inner.name, inner.sides, inner.horizon
        self.action_names, self.variables, self.is_timed = inner.action_names, inner.variables, inner.is_timed

    def expand(self, state: SimulatorState) -> Expansion:
        player, choices = self._inner.expand(state)
        return player, self._advised(state, choices)

    def phases(self, state: SimulatorState) -> list[Phase]:
        assert isinstance(self._inner, TimedSimulator)
        return [Phase(start, self._advised(state, choices)) for start, choices in self._inner.phases(state)]

    def _advised(self, state: SimulatorState, choices: Any) -> Any:
        mask = self._inner.mask(state)
        return [choice for choice in choices if not mask or mask[choice[0]]] or choices

    def start(self) -> Any:
        return self._inner.start()

    def player(self, state: SimulatorState) -> Any:
        return self._inner.player(state)

    def describe(self, state: SimulatorState) -> Any:
        return self._inner.describe(state)

    def observation_space(self, side: Side = "max") -> Any:
        return self._inner.observation_space(side)

    def observe(self, state: SimulatorState) -> Any:
        return self._inner.observe(state)

    def fingerprint(self) -> str:
        return f"{self._inner.fingerprint()} within its masks"
