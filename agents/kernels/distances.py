"""Playing by the distance to the target."""

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import kernel
from ssg_env.states.graph import Graph, Kind, all_branches_of, branches_of, choices_of


@kernel
def measure(graph: Graph, nearest_first: Array, distances: Array) -> None:
    """Give each state one more than the distance of its nearest successor."""
    for state in nearest_first:
        for branch in all_branches_of(graph, state):
            distances[state] = min(distances[state], distances[graph.successor[branch]] + 1)


@kernel
def choose(graph: Graph, states: Array, distances: Array, offsets: Array) -> None:
    """Maximizer takes the least expected distance, and Minimizer the greatest."""
    for state in states:
        best, sign = np.inf, 1.0 if graph.kind[state] == Kind.MAXIMIZER else -1.0
        for choice in choices_of(graph, state):
            cost = 0.0
            for branch in branches_of(graph, choice):
                cost += sign * graph.probability[branch] * distances[graph.successor[branch]]
            if cost < best - 1e-9:
                best, offsets[state] = cost, choice - graph.first_choice[state]
