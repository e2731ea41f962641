"""Judging a side's part in simultaneous moves.

No single action is a mistake where the best strategy randomises. So a policy is judged by its probabilities, against
the best reply to them. A person has none that are known, and is judged by the action, against the optimal opponent.
"""

import numpy as np

from ssg_env.model.objective import SIDES, Side, other
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.episodes.analysis import AnalysedMove, MoveAnalysis, Position, difference
from ssg_env.solvers.results import Solution
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.solvers.wording import mix_text

_MARGIN = 1e-4  # Of a value's size, if that is over 1. The optimal opponent is so only within epsilon.


class PairAnalysis(MoveAnalysis):
    """A position's actions are pairs, and its `seats` have each player's own. It counts as the move of `side`."""

    _outcome: MixedOutcome

    def __init__(self, optimum: Solution, side: Side) -> None:
        super().__init__(optimum)
        self._side = side

    def judged(self, move: AnalysedMove, probabilities: Array | None) -> AnalysedMove:
        """With what the side loses by those probabilities, or by its action if it has none."""
        before, side = move.before, self._side
        if before.seats is None or (best := self._outcome.mix(side, before.state)) is None:
            return move
        if probabilities is None:
            columns = len(before.seats["min"].actions)
            worth = before.seats[side].q_values[divmod(move.offset, columns)[SIDES.index(side)]]
        else:
            replies = _mixed(self._matrix(before, other(side)), probabilities)
            pick = min if side == "max" else max
            worth = Interval(pick(each.lower for each in replies), pick(each.upper for each in replies))
        loss = difference(before.value, worth) if side == "max" else difference(worth, before.value)
        if not loss.lower > _MARGIN * max(min(abs(before.value.lower), abs(before.value.upper), 1e300), 1):
            return move
        return move._replace(better=mix_text(before.seats[side].actions, best), own_loss=loss)

    def _judge_decision(self, before: Position, offset: int) -> tuple[Interval, str | None]:
        return difference(before.q_values[offset], before.value), None

    def _position(self, state: int, value: Interval, actions: tuple[str, ...], q_values: list[Interval]) -> Position:
        own = {side: Position(state, value, side, tuple(self.game.seat(side).choices(state))) for side in SIDES}
        whole = Position(state, value, self._side, actions, tuple(q_values), own)
        for side, position in own.items():
            count = len(own[other(side)].actions)
            reply = np.full(count, 1 / count) if (mix := self._outcome.mix(other(side), state)) is None else mix
            own[side] = position._replace(q_values=tuple(_mixed(self._matrix(whole, side), reply)))
        return whole

    def _matrix(self, position: Position, side: Side) -> Array:
        """The ends of the pairs' values, by the side's action and then by the other's."""
        assert position.seats is not None
        ends = np.array([(each.lower, each.upper) for each in position.q_values])
        matrix = ends.reshape(*(len(position.seats[seat].actions) for seat in SIDES), 2)
        return matrix if side == "max" else matrix.transpose(1, 0, 2)


def _mixed(matrix: Array, weights: Array) -> list[Interval]:
    """The mean of each row. Infinities of both signs leave it open."""
    with np.errstate(invalid="ignore"):
        means = (matrix[:, weights > 0] * weights[weights > 0, None]).sum(axis=1)
    return [Interval(float(np.fmax(lower, -np.inf)), float(np.fmin(upper, np.inf))) for lower, upper in means]
