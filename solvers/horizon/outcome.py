"""What backward induction has found, told for the states of the game with its clock."""

from typing import NamedTuple

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.state_index import TimedIndex
from ssg_env.policies.strategies import Strategy, move_codes, timed_strategy
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.horizon.induction import Induction
from ssg_env.solvers.kernels.bellman import LOWER, UNKNOWN, UPPER, Bounds, initial_bounds, unexplored
from ssg_env.solvers.outcome import Outcome
from ssg_env.states.graph import Graph, Kind, snapshot


class Decisions(NamedTuple):
    """A player's moves in the states with these keys, each of which holds until the next for the same row."""

    listed: TimedIndex
    offsets: Array
    codes: Array


class TimedOutcome:
    """Answers as an `Outcome` does, for any state that the game discovers, without holding anything for each."""

    def __init__(self, game: Game, induction: Induction, reason: str | None = None) -> None:
        self._game, self._induction, self.layout = game, induction, induction.layout
        self.reason, self.is_strictly_inside = reason, False
        self.start: tuple[float, float] = self.intervals(np.zeros(1, np.int32), space_of(game).graph)[0].item()
        self._decisions: dict[int, Decisions] = {}

    @property
    def is_whole(self) -> bool:
        """Whether nothing was left unexplored."""
        return self.layout.is_complete and self._induction.last == self.layout.clock.moves

    @property
    def is_crossed(self) -> bool:
        return self.start[0] > self.start[1]

    def intervals(self, states: Array, game: Graph) -> Array:
        found = initial_bounds(game._replace(kind=game.kind[states])).of
        known = numbers((game.kind[states] < Kind.TARGET.value) & self.covers(space_of(self._game).keys[states]))
        found[known] = self._induction.intervals(*self._locate(space_of(self._game).keys[states[known]]))
        if not self.is_whole:  # The bounds rest on the range of an unexplored state, so they keep to it.
            floor, ceiling = unexplored(game)
            found["lower"][known] = np.maximum(found["lower"][known], floor)
            found["upper"][known] = np.minimum(found["upper"][known], ceiling)
        return found

    def covers(self, keys: Array) -> Array:
        """Which packed states it has bounds for."""
        rows, moves = self._locate(keys)
        known = numbers((rows >= 0) & (moves < self._induction.last))
        rows, moves, is_covered = rows[known], moves[known], np.zeros(len(keys), np.bool_)
        is_covered[known] = (self.layout.earliest[rows] <= moves) & (moves <= self.layout.latest[rows])
        return is_covered

    def edges(self, kind: int) -> Array:
        """The keys of a player's states at which `covers` starts or ceases to hold, as time goes on."""
        layout = self.layout
        rows = self._deciding(kind)
        moves = np.concatenate([layout.earliest[rows], np.minimum(layout.latest[rows] + 1, self._induction.last)])
        return self._keys(np.tile(rows, 2), moves)[0]

    def choices(self, kind: int) -> Array:
        """As `Outcome.choices`, for the states that the game has expanded by now."""
        graph = space_of(self._game).graph
        states = numbers(graph.kind[: graph.total("states")] == kind)
        choices = np.full(graph.total("states"), UNKNOWN, np.int32)
        choices[states] = self.choices_in(states, kind)
        return choices

    def choices_in(self, states: Array, kind: int) -> Array:
        keys, decisions = space_of(self._game).keys[states], self.decisions(kind)
        return np.where(self.covers(keys), np.append(decisions.offsets, 0)[decisions.listed.rows(keys)], UNKNOWN)

    def strategy(self, game: Game, side: Side) -> Strategy:
        decisions = self.decisions(space_of(game).kind_of(side))
        return timed_strategy(game, side, decisions.listed, decisions.codes)

    def decisions(self, kind: int) -> Decisions:
        if kind not in self._decisions:
            layout, made = self.layout, self._induction.sides[LOWER if kind == Kind.MAXIMIZER else UPPER].decisions()
            made = made[np.isin(made["row"], self._deciding(kind))]
            made = made[np.unique(made["row"].astype(np.int64) << 32 | made["move"], return_index=True)[1]]
            if layout.clock.opens:  # Only row 0 is met before that move, and never after it.
                made = made[(made["row"] > 0) | (made["move"] == 0)]
                made = made[np.append((made["move"][1:] != 1) | (made["move"][:-1] != 0), True)[: len(made)]]
            keys, is_in_time = self._keys(made["row"], made["move"])
            states, offsets = layout.origins(made["choice"][is_in_time])
            index = TimedIndex(keys, layout.space.packing, layout.clock.column)
            self._decisions[kind] = Decisions(index, offsets, move_codes(layout.space, states, offsets))
        return self._decisions[kind]

    def unrolled(self, budget: Budget) -> Outcome:
        """The same for the game with its clock, which is built as far as there are bounds."""
        space, checked = space_of(self._game), 0
        if self.is_whole:
            space.build(budget)
        while not space.is_built and checked < (count := space.graph.total("states")):
            new, checked = np.arange(checked, count, dtype=np.int32), count
            space.expand(new[self.covers(space.keys[new])], budget)
        graph = snapshot(space.graph)
        choices = np.maximum(self.choices(Kind.MAXIMIZER.value), self.choices(Kind.MINIMIZER.value))
        bounds = Bounds(self.intervals(np.arange(len(graph.kind)), graph), choices)
        return Outcome(graph, bounds, self.reason, self.is_strictly_inside)

    def _deciding(self, kind: int) -> Array:
        graph = self.layout.graph
        return numbers((graph.kind == kind) & (graph.end_choice - graph.first_choice > 1))

    def _locate(self, keys: Array) -> tuple[Array, Array]:
        """The rows of packed states, and the moves that lead to them."""
        layout = self.layout
        rows, times = layout.rows(keys), layout.space.packing.column(keys, layout.clock.column)
        return rows, times + (layout.clock.opens & (rows != 0))

    def _keys(self, rows: Array, moves: Array) -> tuple[Array, Array]:
        """The reverse of `_locate` for those that come before the horizon, and which those are."""
        layout, clock = self.layout, self.layout.clock
        is_in_time = (moves < clock.moves) & ~(clock.opens & (rows == 0) & (moves > 0))
        times = np.maximum(moves[is_in_time] - clock.opens, 0)
        return layout.space.packing.with_column(layout.keys[rows[is_in_time]], clock.column, times), is_in_time


AnyOutcome = Outcome | TimedOutcome
