"""Finding the states that an episode can meet before its horizon, without the clock, and no others."""

from collections.abc import Callable, Mapping

import numpy as np

from ssg_env.game import Game, space_of, without_clock
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy, phases_of
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import MOST_STATES, Budget
from ssg_env.solvers.horizon.kernels import UNSEEN, follow_layers
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.kernels.views import bare
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.growing_arrays import GrowingArrays, per_state


class Layers:
    """A breadth-first search of a game's `without_clock`. It can go on after a limit has stopped it.

    A state whose choices change over time is followed by its *phases*: states with the same variables, but for a
    clock that shows when each starts.
    """

    def __init__(self, game: Game) -> None:
        self.space, clock = space_of(without_clock(game)), space_of(game).clock
        assert clock is not None
        self.clock, self._is_timed = clock, self.space.is_timed
        self._queue = GrowingArrays(self.space, per_state(np.int32))
        self._depth = GrowingArrays(self.space, per_state(np.int64, fill=UNSEEN))
        self._depth.arrays[0] = 0
        self._position, self._end = 0, int(self.space.graph.kind[0] < Kind.TARGET.value)

    @property
    def graph(self) -> Graph:
        return self.space.graph

    @property
    def states(self) -> Array:
        """Those that are expanded and followed, with their phases, by rising depth."""
        return self._queue.arrays[: self._position]

    @property
    def is_complete(self) -> bool:
        return not len(self._waiting())

    def depths(self, states: Array) -> Array:
        """The fewest moves after which each state is met."""
        return self._depth.arrays[states]

    def explore(self, budget: Budget, on_progress: Callable[[], None] = lambda: None) -> None:
        """Complete the search, or raise `LimitReached`."""
        while len(layer := self._waiting()):
            try:
                self._expand(layer[self.graph.kind[layer] == Kind.FRONTIER.value], budget, on_progress)
            finally:
                if not self._is_timed:
                    self._follow(MOST_STATES)
            if self._is_timed:
                self._add_phases(layer[layer >= self.clock.opens], budget)
                self._follow(self._end)

    def _waiting(self) -> Array:
        queued = self._queue.arrays[self._position : self._end]
        return queued[self.depths(queued) < self.clock.moves]

    def _follow(self, stop: int) -> None:
        arrays = bare(self.graph), self._queue.arrays, self._depth.arrays
        self._position, self._end = follow_layers(*arrays, self._position, stop, self._end, self.clock.moves)

    def _expand(self, frontier: Array, budget: Budget, on_progress: Callable[[], None]) -> None:
        """These are the next by number. Each one after them is at most one move deeper than the one before."""
        ahead = 0 if self._is_timed else self.clock.moves - 1 - int(self.depths(self._queue.arrays[self._end - 1]))
        self.space.expand_next(len(frontier) + max(ahead, 0), budget, on_progress)
        on_progress()

    def _expand_phases(self, phases: Array, budget: Budget) -> None:
        self.space.expand(phases, budget)

    def _changes(self, layer: Array) -> list[tuple[Array, Array]]:
        return [self.space.phases(layer)]

    def _add_phases(self, layer: Array, budget: Budget) -> None:
        positions, times = (np.concatenate(part).astype(np.int64) for part in zip(*self._changes(layer), strict=True))
        moments = np.unique((positions << 32 | times)[(times > 0) & (times < self.clock.horizon)])
        if len(moments):
            space, depth = self.space, self.depths(layer[0])
            keys = space.packing.with_column(space.keys[layer[moments >> 32]], self.clock.column, moments & 0xFFFFFFFF)
            self._expand_phases(phases := space.number(keys), budget)
            self._queue.arrays[self._end : self._end + len(phases)], self._depth.arrays[phases] = phases, depth
            self._end += len(phases)


class InducedLayers(Layers):
    """The same for what some policies leave of a game that is explored. They must be of its `without_clock`."""

    def __init__(self, game: Game, policies: Mapping[Side, Policy]) -> None:
        super().__init__(game)
        self._induced, nothing = InducedGame(without_clock(game), policies), np.zeros(0, np.int32)
        self._is_timed |= any(phases_of(policy, nothing) is not None for policy in policies.values())
        graph, states = self.space.graph, layers_of(game).states
        is_forced = graph.end_choice[states] - graph.first_choice[states] == 1
        self._induced.add(states[is_forced | ~self._induced.is_fixed[graph.kind[states]]])

    @property
    def graph(self) -> Graph:
        return self._induced.graph

    def _expand(self, frontier: Array, budget: Budget, on_progress: Callable[[], None]) -> None:
        self._induced.add(frontier, budget)

    def _expand_phases(self, phases: Array, budget: Budget) -> None:
        self._induced.add(phases, budget)

    def _changes(self, layer: Array) -> list[tuple[Array, Array]]:
        changes = (phases_of(policy, layer) for policy in self._induced.policies.values())
        return [*super()._changes(layer), *filter(None, changes)]


class _KeptLayers:
    layers: Layers | None = None


def layers_of(game: Game) -> Layers:
    """The one search of a game with a horizon."""
    kept = space_of(game).kept(_KeptLayers)
    kept.layers = kept.layers or Layers(game)
    return kept.layers
