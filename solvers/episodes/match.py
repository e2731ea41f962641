"""Playing episodes, and judging their moves as they come."""

import enum
import io
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ssg_env.envs.rendering import Renderer
from ssg_env.game import Game, space_of
from ssg_env.model.objective import SIDES, Side, other
from ssg_env.policies.base import Policy, seated
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import Interval, for_json
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.episodes.analysis import AnalysedMove, MoveAnalysis, Position, is_worse
from ssg_env.solvers.episodes.loops import Loop, LoopFinder
from ssg_env.solvers.episodes.pairs import PairAnalysis
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.results import Solution

Person = Callable[["Episode"], int | None]  # Gives the offset of an action of the play's `choosing`, or None to leave.

_PATIENCE = 6  # Moves without a new state, after which a play is tested for being endless.


class Ending(enum.StrEnum):
    OVER = "over"
    ENDLESS = "endless"  # That is proved.
    CUT = "cut"  # by the limit on moves
    LEFT = "left"  # by a person
    STOPPED = "stopped"  # by the time limit or Ctrl-C


@dataclass
class Episode:
    """An episode, as `side` sees it. It has no `ending` while it goes on."""

    game: Game
    side: Side
    start: Position
    moves: list[AnalysedMove] = field(default_factory=list)
    paid: float = 0.0  # The discounted sum of the rewards.
    weight: float = 1.0  # The discount of the next move's.
    ending: Ending | None = None
    loop: Loop | None = None
    seat: Side | None = None  # With simultaneous moves: who is being asked.
    _filmed: int = 0  # The moves that the camera has followed.

    @property
    def position(self) -> Position:
        return self.moves[-1].after if self.moves else self.start

    @property
    def choosing(self) -> Position:
        """The position with the actions of whoever is to choose."""
        return self.position.seats[self.seat] if self.position.seats and self.seat else self.position

    @property
    def mistakes(self) -> list[AnalysedMove]:
        return [*filter(self.is_mistake, self.moves)]

    @property
    def stalls(self) -> bool:
        """Whether the side is proved to lose by going round in circles."""
        return self.loop is not None and self.loop.loser == self.side

    @property
    def result(self) -> float | None:
        """What the whole play pays, if that is known: 1 or 0 for whether the property holds, or else the return."""
        rest = self.position.value if self.ending == Ending.OVER else self.loop and self.loop.worth
        return self.paid + rest.lower if rest else None  # What remains is 0 or infinite if there is a discount.

    @property
    def is_lost(self) -> bool:
        """With rewards: whether it pays its side less than best play does on average."""
        if (result := self.result) is None or space_of(self.game).objective.total is None:
            return result == (0 if self.side == "max" else 1)
        slack = 0.0 if np.isinf(result) else 1e-9 * abs(result)  # The return is a sum of doubles.
        return is_worse(Interval(result - slack, result + slack), self.start.value, self.side)

    def is_mistake(self, move: AnalysedMove) -> bool:
        return move.better is not None and move.before.player == self.side

    def add(self, move: AnalysedMove) -> None:
        self.moves.append(move)
        self.paid, self.weight = self.paid + self.weight * move.reward, self.weight * move.discount

    def drawing(self) -> str | None:
        """The game's own text for the present position, if it has one."""
        for move in self.moves[self._filmed :]:
            self._camera.follow(move.offset, move.after.state)
        self._filmed = len(self.moves)
        text = self._camera.draw("ansi")
        return text.getvalue() if isinstance(text, io.StringIO) else text and str(text)

    @cached_property
    def _camera(self) -> Renderer:
        return Renderer(self.game, self.start.state)

    def as_dict(self) -> dict[str, Any]:
        return {
            "start": dict(self.game.state(self.start.state)),
            "moves": [*map(self._move_fields, self.moves)],
            "ending": str(self.ending),
            "result": None if self.result is None else for_json(self.result),
            "loop": self.loop and self._loop_fields(self.loop),
        }

    def _move_fields(self, move: AnalysedMove) -> dict[str, Any]:
        numbers = {"before": move.before.value, "decision": move.decision, "luck": move.luck, "after": move.after.value}
        return {
            "player": move.mover,
            "action": move.action,
            **{name: interval.as_dict() for name, interval in numbers.items()},
            "reward": move.reward,
            "mistake": move.better is not None,
            "better": move.better,
            "state": dict(self.game.state(move.after.state)),
        }

    def _loop_fields(self, loop: Loop) -> dict[str, Any]:
        position, better = loop.way_out or (None, None)
        state = position and dict(self.game.state(position.state))
        return {"states": loop.size, "loser": loop.loser, "state": state, "better": better}


class Match:
    """A side and its opponent, each a policy or a person. Chance is drawn as the environments draw it."""

    def __init__(
        self, optimum: Solution, side: Side, player: Policy | Person, opponent: Policy | Person, seed: int
    ) -> None:
        self._judge = PairAnalysis(optimum, side) if space_of(optimum._game).joint else MoveAnalysis(optimum)
        self._random = np.random.default_rng(seed)
        self.game, self.side = self._judge.game, side
        seats = {side: player, other(side): opponent}
        self._people = {seat: who for seat, who in seats.items() if not isinstance(who, Policy)}
        self._policies: Mapping[Side, Policy] = {
            seat: seated(who, self.game, seat) for seat, who in seats.items() if seat not in self._people
        }
        self._loops = LoopFinder(self._judge, self._policies)

    @staticmethod
    def against_best_response(report: Report, policy: Policy, seed: int) -> "Match":
        """Of the policy that the report is about."""
        return Match(report._optimum, report.player, policy, report.best_response, seed)

    def begin(self) -> Episode:
        """As in a reset, a first move that only draws the start is no part of the play."""
        dynamics = self._judge.dynamics
        state = dynamics.successor[dynamics.draw(dynamics.first_choice[0], self._random)] if dynamics.opens else 0
        return Episode(self.game, self.side, self._judge.position(state))

    def moves(self, play: Episode, most: int, budget: Budget) -> Iterator[AnalysedMove]:
        """Play on to some ending, and yield each move once it is in the play."""
        try:
            yield from self._moves(play, most, budget)
        except LimitReached:
            play.ending = Ending.STOPPED

    def _moves(self, play: Episode, most: int, budget: Budget) -> Iterator[AnalysedMove]:
        dynamics, seen, idle, patience = self._judge.dynamics, set(), 0, _PATIENCE
        while (position := play.position).player is not None:
            budget.check()
            idle = idle + 1 if position.state in seen else 0
            seen.add(position.state)
            if idle >= patience or len(play.moves) >= most:
                play.loop, idle, patience = self._loops.around(position, budget), 0, patience + _PATIENCE
                if play.loop or len(play.moves) >= most:
                    play.ending = Ending.ENDLESS if play.loop else Ending.CUT
                    return
            offset = 0
            for play.seat in SIDES if position.seats else [position.player]:
                if (own := self._decide(play, play.seat)) is None:
                    play.ending = Ending.LEFT
                    return
                offset = offset * len(play.choosing.actions) + own
            branch = dynamics.draw(dynamics.first_choice[position.state] + offset, self._random)
            move = self._judge.move(position, offset, branch)
            if isinstance(self._judge, PairAnalysis):
                move = self._judge.judged(move, None if self.side in self._people else self._weights(play, self.side))
            play.add(move)
            yield play.moves[-1]
        play.ending = Ending.OVER

    def _decide(self, play: Episode, side: Side) -> int | None:
        if len(play.choosing.actions) == 1:
            return 0
        if side in self._people:
            return self._people[side](play)
        weights = self._weights(play, side)
        return int(self._random.choice(len(weights), p=weights))

    def _weights(self, play: Episode, side: Side) -> Array:
        if (seats := play.position.seats) and len(seats[side].actions) == 1:
            return np.ones(1)
        return ask(self._policies[side], np.array([play.position.state], np.int32)).probabilities
