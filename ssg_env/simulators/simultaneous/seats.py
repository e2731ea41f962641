"""A simulator with simultaneous moves, as one of its players sees it."""

from typing import Any

from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.base import Simulator, SimulatorState
from ssg_env.simulators.simulation import Simulation


class SeatSimulator:
    """Has that player's actions and observations. All else is the `whole` game's, whose actions are pairs."""

    def __init__(self, whole: Simulator, side: Side) -> None:
        assert whole.joint is not None
        self.whole, self.side = whole, side
        self.action_names, self.first_action, self.action_values = whole.joint.of[side]
        self._spaces = whole.observation_space()

    def __getattr__(self, name: str) -> Any:
        return getattr(self.whole, name)

    def player(self, state: SimulatorState) -> Side | None:
        return self.whole.player(state) and self.side

    def observation_space(self, side: Side = "max") -> Any:
        return None if self._spaces is None else self._spaces[SIDES.index(self.side)]

    def observe(self, state: SimulatorState) -> Any:
        seen = self.whole.observe(state)
        return seen if self._spaces is None else seen[SIDES.index(self.side)]

    def mask(self, state: SimulatorState) -> tuple[bool, ...] | None:
        mask = self.whole.mask(state)
        return None if mask is None else self.joint.own_mask(mask, self.side)

    def env_copy(self) -> None:
        """The environment is one for both players."""


def seat_simulation(whole: Simulation, side: Side) -> Simulation:
    """It shares the known states with the whole game's."""
    seat: Any = object.__new__(Simulation)
    vars(seat).update(vars(whole), simulator=SeatSimulator(whole.simulator, side))
    return seat
