"""How a method ended on some graph."""

from dataclasses import dataclass

import numpy as np

from ssg_env.errors import InputError
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.solvers.kernels.bellman import UNKNOWN, Bounds, complete_choices, initial_bounds, unexplored
from ssg_env.states.graph import Graph, snapshot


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
        return Outcome(graph, initial_bounds(graph), reason)

    def intervals(self, states: Array, game: Graph) -> Array:
        """The bounds of any states of the game's graph, also of those that were discovered since."""
        found, is_known = initial_bounds(game._replace(kind=game.kind[states])).of, states < len(self.bounds.of)
        found[is_known] = self.bounds.of[states[is_known]]
        return found

    def choices(self, kind: int) -> Array:
        """Per state: a choice that achieves the bound of the player of that kind, or UNKNOWN in the other states."""
        choices = np.full(len(self.graph.kind), UNKNOWN, np.int32)
        complete_choices(self.graph, self.bounds, numbers(self.graph.kind == kind), choices)
        return choices


def refuse_crossed(outcome: Outcome, name: str) -> None:
    """Bounds cross only if they rest on a false word about what a state can be worth."""
    if outcome.graph.rewards is not None and (outcome.bounds.of["lower"] > outcome.bounds.of["upper"]).any():
        floor, ceiling = unexplored(outcome.graph)
        raise InputError(f"{name}: the given bounds are wrong: some state's value is under {floor} or over {ceiling}")
