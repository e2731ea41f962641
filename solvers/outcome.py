"""How a method ended on some graph."""

from dataclasses import dataclass

import numpy as np

from solvers.kernels.bellman import UNKNOWN, Bounds, complete_choices, initial_bounds
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.states.graph import INTERVAL, Graph, snapshot


@dataclass(frozen=True)
class Outcome:
    """Bounds for every state of a graph. The graph is a snapshot, so the two fit however the game grows."""

    graph: Graph
    bounds: Bounds
    reason: str | None = None  # None if the goal was met.
    is_strictly_inside: bool = False  # Whether the graph shows that the value is neither 0 nor 1.
    updates: int = 0

    @staticmethod
    def nothing(graph: Graph, reason: str) -> "Outcome":
        graph = snapshot(graph)
        return Outcome(graph, initial_bounds(graph.kind), reason)

    def intervals(self, states: Array) -> Array:
        """The bounds of any states of the game, also of those that were discovered since."""
        found, is_known = np.full(len(states), np.array((0.0, 1.0), INTERVAL)), states < len(self.bounds.of)
        found[is_known] = self.bounds.of[states[is_known]]
        return found

    def choices(self, kind: int) -> Array:
        """Per state: a choice that achieves the bound of the player of that kind, or UNKNOWN in the other states."""
        choices = np.full(len(self.graph.kind), UNKNOWN, np.int32)
        complete_choices(self.graph, self.bounds, numbers(self.graph.kind == kind), choices)
        return choices
