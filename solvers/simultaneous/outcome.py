"""How solving a game with simultaneous moves ended."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ssg_env.game import Game
from ssg_env.model.objective import Side
from ssg_env.policies.strategies import Strategy, mixed_strategy
from ssg_env.runtime.arrays import Array
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.simultaneous.matrices import Matrices


@dataclass(frozen=True)
class MixedOutcome(Outcome):
    """Each side's bounds keep the invariants of `bellman.py` in the MDP that its strategy leaves."""

    _: KW_ONLY
    matrices: Matrices
    strategies: Mapping[Side, Array]

    def choices(self, kind: int) -> Array:
        raise AssertionError("with simultaneous moves, no single choice achieves a bound")

    def choices_in(self, states: Array, kind: int) -> Array:
        return self.choices(kind)

    def strategy(self, game: Game, side: Side) -> Strategy:
        return mixed_strategy(game, side, self.matrices.states, self.strategies[side])

    def mix(self, side: Side, state: int) -> Array | None:
        """A side's probabilities in one state, if the solution reaches it."""
        layout = self.matrices.layout
        if state >= len(layout.rows) or not layout.rows[state]:
            return None
        first, count = self.matrices.first(side)[state], (layout.rows if side == "max" else layout.columns)[state]
        return np.asarray(self.strategies[side][first : first + count])
