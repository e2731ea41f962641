"""OpenSpiel's games with simultaneous moves, matrix games among them.

A player who has no move at some node has only the action 0 there, which is not passed on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.adapters.openspiel import TERMINAL, OpenSpielSimulator
from ssg_env.simulators.base import SimulatorState
from ssg_env.simulators.joint_actions import JointActions, OwnActions

_SIMULTANEOUS, _CHANCE, _NO_ACTION = -2, -1, -1  # OpenSpiel's numbers for those.


class SimultaneousSpielSimulator(OpenSpielSimulator):
    joint: JointActions
    dynamics = "SIMULTANEOUS"
    _first_successors = 5_000

    def _read_actions(self) -> None:
        super()._read_actions()
        own = OwnActions(self.action_names)
        self.joint = JointActions(self.name, own, own)
        self.action_names = self.joint.names

    def _side(self, player: int) -> Side | None:
        return None if player == TERMINAL else "max"

    def own_actions(self, history: Any, side: Side) -> Sequence[int]:
        player, number = history.current_player(), SIDES.index(side)
        return (player in (_SIMULTANEOUS, number) and history.legal_actions(number)) or [0]

    def actions_in(self, history: Any) -> list[int]:
        if history.current_player() in (_CHANCE, TERMINAL):
            return history.legal_actions()
        return self.joint.pairs(*(self.own_actions(history, side) for side in SIDES))

    def _legal_in(self, history: Any, player: int) -> Any:
        return (
            (history.legal_actions(0), history.legal_actions(1)) if player == _SIMULTANEOUS else history.legal_actions()
        )

    def child(self, history: Any, action: int) -> Any:
        return self._children(history, [action])[0]

    def _children(self, history: Any, actions: Sequence[int]) -> list[Any]:
        player, width = history.current_player(), self.joint.width
        if player != _SIMULTANEOUS:
            return [history.child(action if player == _CHANCE else divmod(action, width)[player]) for action in actions]
        children = [history.clone() for _ in actions]
        has_row, has_column = history.legal_actions(0), history.legal_actions(1)
        for child, action in zip(children, actions, strict=True):
            child.apply_actions(
                [action // width if has_row else _NO_ACTION, action % width if has_column else _NO_ACTION]
            )
        return children

    def _tensor(self, history: Any, player: int) -> list[float] | None:
        return history.observation_tensor(0) + history.observation_tensor(1) if self._has_tensor else None

    def observation_space(self, side: Side = "max") -> Any:
        from gymnasium.spaces import Tuple

        own = super().observation_space()
        return None if own is None else Tuple((own, own))

    def observe(self, state: SimulatorState) -> Any:
        seen = super().observe(state)
        return tuple(np.split(seen, 2)) if self._has_tensor else seen
