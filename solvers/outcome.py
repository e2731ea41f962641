"""How a method ended on some graph."""

from dataclasses import dataclass

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget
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

    @property
    def start(self) -> tuple[float, float]:
        """The bounds of the initial state."""
        return self.bounds.of[0].item()

    @property
    def is_crossed(self) -> bool:
        return self.graph.rewards is not None and bool((self.bounds.of["lower"] > self.bounds.of["upper"]).any())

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

    def choices_in(self, states: Array, kind: int) -> Array:
        """`choices` for some of that player's states."""
        choices, is_known = np.full(len(self.graph.kind), UNKNOWN, np.int32), states < len(self.graph.kind)
        is_known[is_known] = self.graph.kind[states[is_known]] == kind
        complete_choices(self.graph, self.bounds, states[is_known].astype(np.int32), choices)
        return np.where(is_known, choices.take(states, mode="clip"), UNKNOWN)

    def strategy(self, game: Game, side: Side) -> Strategy:
        return Strategy(game, side, self.choices(space_of(game).kind_of(side)))

    def unrolled(self, budget: Budget) -> "Outcome":
        """With an entry for each state, as this kind of outcome has anyway."""
        return self


def crossed(game: Game) -> InputError:
    """Bounds cross only if they rest on a false range of the values."""
    floor, ceiling = unexplored(space_of(game).graph)
    return InputError(f"{game.name}: the given bounds are wrong: some state's value is under {floor} or over {ceiling}")
