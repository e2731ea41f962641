"""UCT with random rollouts, which expands states as it meets them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.base import Status
from ssg_env.sources.compiled import expand_one
from ssg_env.states.graph import Graph, Kind, all_branches_of, choices_of, draw_successor, uniform
from ssg_env.states.store import hash_row, mix

STATISTICS = np.dtype([("search", np.int64), ("visits", np.float64), ("total", np.float64)])
PROGRESS = np.dtype([("search", np.int64), ("simulations", np.int64)])
NEEDS_STATE = -1  # Python must expand the requested state.


class Tree(NamedTuple):
    statistics: Array  # per choice; those of an earlier `search` are stale
    path: Array
    request: Array
    generator: Array
    progress: Array
    simulations: int
    exploration: float
    seed: int


@kernel
def decide(
    graph: Graph, keys: Array, explorer: Any, tree: Tree, states: Array, first: int, offsets: Array
) -> tuple[int, int]:
    """Search each state from the `first` on. If a state cannot be expanded, return a status and where to go on.

    The simulation that met that state is then played again with the same draws.
    """
    progress = tree.progress[0]
    for position in range(first, len(states)):
        root = states[position]
        if len(choices_of(graph, root)) > 1:
            if progress.simulations == 0:
                progress.search += 1
                tree.generator[0] = mix(hash_row(keys, root), tree.seed)
            while progress.simulations < tree.simulations:
                draws = tree.generator[0]
                status = _simulate(graph, explorer, tree, root)
                if status != Status.DONE:
                    tree.generator[0] = draws
                    return status, position
                progress.simulations += 1
            progress.simulations = 0
            offsets[position] = _select(graph, tree, root, 0.0) - graph.first_choice[root]
    return Status.DONE.value, len(states)


@inline
def _simulate(graph: Graph, explorer: Any, tree: Tree, state: int) -> int:
    """Go down the tree, add one choice to it, play on at random, and credit the outcome."""
    depth, is_in_tree, outcome = 0, True, 0.5  # A play that is cut short counts as a draw.
    for _ in range(len(tree.path)):
        if is_in_tree:
            choice = tree.path[depth] = _select(graph, tree, state, tree.exploration)
            depth, is_in_tree = depth + 1, tree.statistics[choice].search == tree.progress[0].search
        else:
            choice = graph.first_choice[state] + int(uniform(tree.generator) * len(choices_of(graph, state)))
        state = tree.request[0] = draw_successor(graph, choice, uniform(tree.generator))
        if graph.kind[state] == Kind.FRONTIER:
            status = expand_one(explorer, tree.request)
            if graph.kind[state] == Kind.FRONTIER:
                return NEEDS_STATE if status == Status.DONE else status
        if _is_final(graph, state):
            outcome = 1.0 if graph.kind[state] == Kind.TARGET else 0.0
            break
    for choice in tree.path[:depth]:
        entry = tree.statistics[choice]
        if entry.search != tree.progress[0].search:
            entry.search, entry.visits, entry.total = tree.progress[0].search, 0.0, 0.0
        entry.visits, entry.total = entry.visits + 1, entry.total + outcome
    return Status.DONE.value


@inline
def _is_final(graph: Graph, state: int) -> bool:
    for branch in all_branches_of(graph, state):  # noqa: SIM110 (numba has no generators)
        if graph.successor[branch] != state:
            return False
    return True


@inline
def _select(graph: Graph, tree: Tree, state: int, exploration: float) -> int:
    """UCB1 for the state's owner, with ties at random. Untried choices come first while exploring, else last."""
    visits = 1.0
    for choice in choices_of(graph, state):
        visits += tree.statistics[choice].visits if tree.statistics[choice].search == tree.progress[0].search else 0.0
    best, top = graph.first_choice[state], -np.inf
    for choice in choices_of(graph, state):
        entry, score = tree.statistics[choice], 1000.0 if exploration > 0 else -1000.0
        if entry.search == tree.progress[0].search:
            mean = entry.total / entry.visits if graph.kind[state] == Kind.MAXIMIZER else 1 - entry.total / entry.visits
            score = mean + exploration * math.sqrt(math.log(visits) / entry.visits)
        score += 1e-9 * uniform(tree.generator)
        if score > top:
            best, top = choice, score
    return best
