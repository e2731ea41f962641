"""Running backward induction. It keeps the values of one time only, and works out those of another when asked."""

import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ssg_env.runtime.arrays import Array, numbers, zeros
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.runtime.memory import free_memory
from ssg_env.solvers import tuning
from ssg_env.solvers.horizon.kernels import (
    BLOCK,
    DECISION,
    POSITION,
    REACHED,
    UNEXPLORED,
    Sweep,
    SweepBuffers,
    sweep_back,
)
from ssg_env.solvers.horizon.layout import Layout
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UPPER, unexplored
from ssg_env.solvers.kernels.views import kind_for
from ssg_env.states.graph import INTERVAL


class Induction:
    """Both bounds. With a `last` that falls short of the horizon, states count as unexplored after so many moves."""

    def __init__(self, layout: Layout, last: int) -> None:
        self.layout, self.last = layout, last
        self.sides = {sign: _OneSide(layout, sign, last) for sign in (LOWER, UPPER)}

    @property
    def sweeps(self) -> int:
        return max(side.sweeps for side in self.sides.values())

    def run(self, budget: Budget, on_progress: Callable[[int], None] = lambda _: None) -> None:
        """Sweep back to the start, or raise `LimitReached`. The bounds share nothing, so each can have a core."""
        lower, upper = self.sides.values()
        with contextlib.ExitStack() as stack:
            is_large = len(self.layout.graph.successor) * self.last > tuning.BRANCHES_FOR_TWO_CORES
            pool = stack.enter_context(ThreadPoolExecutor(1)) if is_large else None
            while lower.move or upper.move:
                budget.check()
                other = pool.submit(upper.go_on).result if pool else upper.go_on
                lower.go_on()
                other()
                on_progress(self.sweeps)

    def intervals(self, rows: Array, moves: Array, budget: Budget | None = None) -> Array:
        """The bounds of rows with so many moves made, which must lie in their windows and before `last`."""
        found, order = np.zeros(len(rows), INTERVAL), np.argsort(-moves, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(moves[order])) + 1) if len(rows) else ():
            for sign, side in self.sides.items():
                found[ENDS[sign]][same] = sign * side.values_at(int(moves[same[0]]), budget)[rows[same]] + 0.0
        return found


class _OneSide:
    def __init__(self, layout: Layout, sign: float, last: int) -> None:
        self._layout, self._sign, self._last, rows = layout, sign, last, len(layout.keys)
        self._floor = sign * unexplored(layout.graph)[sign == UPPER]
        self._sweep = self._first_sweep()
        room = 3 * rows + len(layout.blocks.phases) + 4096
        self._buffers = SweepBuffers(np.zeros(rows, np.int32), np.zeros(rows), zeros(room, DECISION))
        self._decisions: list[Array] = []
        self._unwatched = 0  # The bytes of decisions since the memory was last looked at.
        self._saved: dict[int, Sweep] = {}  # by move, the one that was used longest ago first
        self.sweeps = 0

    @property
    def move(self) -> int:
        return int(self._sweep.position[0]["move"])

    def go_on(self) -> None:
        """A moment's work on the first way back, which records the decisions."""
        if self.move:
            self._decisions.append(self._advance(0).copy())
            self.sweeps = int(self._sweep.position[0]["sweeps"])
            self._watch_memory(self._decisions[-1].nbytes)
            if not self.move:
                self._decisions.append(self._first_decisions())

    def decisions(self) -> Array:
        """From which move on the side's owner takes which choice, in no order. Where two agree, the first counts."""
        return np.concatenate([np.zeros(0, DECISION), *self._decisions])

    def values_at(self, move: int, budget: Budget | None) -> Array:
        """An episode asks for rising moves, against the sweeps. So the middle of each way is saved for the next."""
        nearest = min((saved for saved in self._saved if saved >= move), default=None)
        if nearest is not None and not move <= self.move <= nearest:
            self._saved[nearest] = self._saved.pop(nearest)
            self._sweep = _copy(self._saved[nearest])
        elif self.move < move:
            self._sweep = self._first_sweep()
        while self.move > move:
            halfway = (self.move + move) // 2
            while self.move > halfway:
                self._advance(halfway)
                if budget:
                    budget.check()
            if halfway > move:
                self._save()
        return self._sweep.values

    def _first_sweep(self) -> Sweep:
        layout, rows = self._layout, len(self._layout.keys)
        values, position = np.zeros(rows + 3), np.zeros(1, POSITION)
        values[rows + REACHED], position["move"] = self._sign * (layout.graph.rewards is None), self._last
        if self._last < layout.clock.moves:
            values[:rows] = values[rows + UNEXPLORED] = self._floor
        choices = layout.last_phase.copy(), layout.graph.end_choice.copy(), layout.last_phase.copy()
        return Sweep(values, *choices, (1 << np.minimum(rows - np.arange(0, rows, BLOCK), BLOCK)) - 1, position)

    def _advance(self, until: int) -> Array:
        """Return the decisions that were made on the way."""
        layout, position = self._layout, self._sweep.position[0]
        position["decisions"], work = 0, tuning.ROWS_PER_CALL
        sweep_back(layout.graph, layout.blocks, self._sweep, self._buffers, self._sign, self._floor, until, work)
        return self._buffers.decisions[: position["decisions"]]

    def _first_decisions(self) -> Array:
        rows = numbers(self._layout.graph.kind == kind_for(self._sign))
        decisions = np.zeros(len(rows), DECISION)
        decisions["row"], decisions["choice"] = rows, self._sweep.chosen[rows]
        return decisions

    def _save(self) -> None:
        self._saved[self.move] = _copy(self._sweep)
        room = max(tuning.SAVED_BYTES // sum(array.nbytes for array in self._sweep), self._last.bit_length())
        if len(self._saved) > room:
            del self._saved[next(iter(self._saved))]

    def _watch_memory(self, more: int) -> None:
        self._unwatched += more
        if self._unwatched > tuning.SAVED_BYTES:
            if free_memory() < 8 * sum(part.nbytes for part in self._decisions):
                raise LimitReached("the optimal strategy changes too often over time for this machine's memory")
            self._unwatched = 0


def _copy(sweep: Sweep) -> Sweep:
    return Sweep._make(array.copy() for array in sweep)
