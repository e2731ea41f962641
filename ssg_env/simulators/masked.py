"""An environment's game with only the actions that its masks advise."""

from typing import Any

from ssg_env.model.objective import Side
from ssg_env.simulators.base import Expansion, Simulator, SimulatorState


class MaskedSimulator(Simulator):
    """It shares the states of another simulator, whose results are cross-checked."""

    def __init__(self, inner: Simulator) -> None:
        self._inner, self.name, self.sides, self.horizon = inner, inner.name, inner.sides, inner.horizon
        self.action_names, self.variables = inner.action_names, inner.variables

    def expand(self, state: SimulatorState) -> Expansion:
        (player, choices), mask = self._inner.expand(state), self._inner.mask(state)
        return player, [choice for choice in choices if not mask or mask[choice[0]]] or choices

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
