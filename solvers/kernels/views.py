"""Other graphs over the same transitions."""

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline
from ssg_env.solvers.kernels.bellman import LOWER
from ssg_env.states.graph import Graph, Kind, is_decision


def kind_for(sign: float) -> int:
    """The kind of the states where a side's owner moves."""
    return (Kind.MAXIMIZER if sign == LOWER else Kind.MINIMIZER).value


def bare(graph: Graph) -> Graph:
    """For the kernels that look at no reward, which are then compiled only once."""
    return graph._replace(rewards=None)


@inline
def without_rewards(graph: Graph) -> Graph:
    """`bare`, for kernels."""
    kind, first_choice, end_choice, first_branch, successor, probability, size, _ = graph
    return Graph(kind, first_choice, end_choice, first_branch, successor, probability, size, None)


def owned_by(graph: Graph, kind: Kind) -> Graph:
    """The bare graph in which one player makes every choice."""
    return bare(graph)._replace(kind=np.where(is_decision(graph.kind), np.int8(kind), graph.kind))


def seen_by(graph: Graph, sign: float) -> Graph:
    """The bare graph in which the owner of a side is Maximizer."""
    swapped = np.int8(Kind.MAXIMIZER + Kind.MINIMIZER) - graph.kind
    return bare(graph)._replace(kind=np.where(is_decision(graph.kind) & (sign != LOWER), swapped, graph.kind))


def narrowed(graph: Graph, sign: float, choices: Array) -> Graph:
    """The graph in which the owner of a side has only the given choices. An unknown one is the first."""
    is_own = graph.kind == kind_for(sign)
    first = graph.first_choice + np.maximum(choices, 0) * is_own
    return graph._replace(first_choice=first, end_choice=np.where(is_own, first + 1, graph.end_choice))
