"""What a move does to the value of a game: the part that was decided, and the part that was drawn.

Every number is in the property's terms, so "max" wants it high. Values are those of best play by both sides from there
on. For each move, before + decision + luck = reward + discount * after.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.kernels import Turn
from ssg_env.model.objective import Side
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.intervals import Exact, as_fraction, as_property, enclose
from ssg_env.solvers.kernels.bellman import UNKNOWN
from ssg_env.solvers.results import Solution
from ssg_env.states.graph import is_decision

NOTHING = Interval(0.0, 0.0)


class Position(NamedTuple):
    """A state. Where the game is over, it has no player and no actions."""

    state: int
    value: Interval
    player: Side | None = None
    actions: tuple[str, ...] = ()
    q_values: tuple[Interval, ...] = ()  # per action
    seats: dict[Side, "Position"] | None = None  # With simultaneous moves: each player's own actions.


class AnalysedMove(NamedTuple):
    """`better` names an action that is proved to be better, if there is one. That makes the move a mistake."""

    before: Position
    offset: int  # of the action
    after: Position
    reward: float
    discount: float  # of what follows
    decision: Interval
    luck: Interval
    better: str | None
    own_loss: Interval | None = None  # With simultaneous moves, where the decision is both players'.

    @property
    def mover(self) -> str:
        return "both" if self.before.seats else str(self.before.player)

    @property
    def action(self) -> str:
        return self.before.actions[self.offset]

    @property
    def loss(self) -> Interval:
        """What the decision cost its maker."""
        if self.own_loss is not None:
            return self.own_loss
        return difference(NOTHING, self.decision) if self.before.player == "max" else self.decision


class MoveAnalysis:
    """Judges by a solution of the game. That may be of a part only, and then the bounds are wide elsewhere."""

    def __init__(self, optimum: Solution) -> None:
        self.game, self._outcome = optimum._game, optimum._outcome
        self.dynamics = Dynamics.of(self.game)
        self.space = self.dynamics.space
        self._positions: dict[int, Position] = {}

    def position(self, state: int) -> Position:
        if state not in self._positions:
            self._positions[state] = self._appraise(state)
        return self._positions[state]

    def move(self, before: Position, offset: int, branch: int) -> AnalysedMove:
        """An action of a position, with the branch that was drawn."""
        after, worth = self.position(self.dynamics.successor[branch]), before.q_values[offset]
        reward, discount = 0.0, 1.0
        if reward_config := self.dynamics.reward_config:
            reward = self.dynamics.payouts[branch]
            discount = reward_config.discount if before.state else reward_config.first_discount
        is_certain = len([*self.dynamics.branches(self.dynamics.first_choice[before.state] + offset)]) == 1
        luck = NOTHING if is_certain else difference(_paid(reward, discount, after.value), worth)
        decision, better = self._judge_decision(before, offset)
        return AnalysedMove(before, offset, after, reward, discount, decision, luck, better)

    def _judge_decision(self, before: Position, offset: int) -> tuple[Interval, str | None]:
        worth = before.q_values[offset]
        changes = [NOTHING if n == offset else difference(worth, each) for n, each in enumerate(before.q_values)]
        return _extreme(changes, "min" if before.player == "max" else "max"), self._better(before, offset)

    def best(self, state: int) -> int:
        """The offset of the optimal strategy's choice, or UNKNOWN. Unlike the best by value, it never stalls."""
        if not is_decision(kind := self.space.graph.kind[state]) or self.space.joint:
            return UNKNOWN
        return int(self._outcome.choices_in(np.array([state], np.int32), kind)[0])

    def in_property(self, worth: float) -> Interval:
        """What a play is worth that pays so much in the solvers' terms."""
        return Interval(*map(float, as_property(worth, worth, self.space.objective.negated)))

    def _appraise(self, state: int) -> Position:
        turn, objective = self.dynamics.arrive(state), self.space.objective
        if turn == Turn.REACHED:
            return Position(state, self.in_property(0.0 if objective.total else 1.0))
        player = self.game.player(state)
        if turn == Turn.OVER:
            return Position(state, self.in_property(objective.total.endless if objective.total and player else 0.0))
        states = np.array([state], np.int32)
        choices = self.space.choices_of(states)[0]
        own, *q_values = self._intervals(
            np.append(
                self._outcome.intervals(states, self.space.graph),
                choice_values(self._outcome, self.space.graph, choices),
            )
        )
        return self._position(state, own, tuple(map(move_text, moves_in(self.game, state))), q_values)

    def _position(self, state: int, value: Interval, actions: tuple[str, ...], q_values: list[Interval]) -> Position:
        player = self.space.objective.side(self.game.player(state))
        ahead = _extreme(q_values, player)  # Off the solver's path, looking one move ahead can tell more.
        value = Interval(max(value.lower, ahead.lower), min(value.upper, ahead.upper))
        return Position(state, value, player, actions, tuple(q_values))

    def _intervals(self, bounds: Array) -> list[Interval]:
        lower, upper = as_property(bounds["lower"], bounds["upper"], self.space.objective.negated)
        return [*map(Interval, lower.tolist(), upper.tolist())]

    def _better(self, position: Position, offset: int) -> str | None:
        q_values, side = position.q_values, position.player
        proved = [other for other, worth in enumerate(q_values) if is_worse(q_values[offset], worth, side)]
        if not proved:
            return None
        surest = max(proved, key=lambda other: q_values[other].lower if side == "max" else -q_values[other].upper)
        return position.actions[best if (best := self.best(position.state)) in proved else surest]


def is_worse(one: Interval, other: Interval, side: Side | None) -> bool:
    """Whether that is proved."""
    return one.upper < other.lower if side == "max" else one.lower > other.upper


def difference(one: Interval, other: Interval) -> Interval:
    """Between equal infinities there is none."""

    def minus(left: float, right: float) -> Exact:
        return (
            0
            if left == right
            else left - right
            if math.inf in (abs(left), abs(right))
            else Fraction(left) - Fraction(right)
        )

    return enclose(minus(one.lower, other.upper), minus(one.upper, other.lower))


def _extreme(intervals: list[Interval], side: Side) -> Interval:
    pick = max if side == "max" else min
    return Interval(pick(each.lower for each in intervals), pick(each.upper for each in intervals))


def _paid(reward: float, discount: float, later: Interval) -> Interval:
    """With room for the reward and the discount having been rounded to doubles."""

    def end(value: float, sign: int) -> Exact:
        if math.isinf(value):
            return value
        rest = as_fraction(discount) * as_fraction(value)
        return as_fraction(reward) + rest + sign * (abs(as_fraction(reward)) + abs(rest) * (discount < 1)) / 2**51

    return enclose(end(later.lower, -1), end(later.upper, 1))
