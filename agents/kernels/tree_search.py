"""UCT with random rollouts, which expands states as it meets them."""

import math
from typing import NamedTuple

import numpy as np

from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.commands.expansion import Explorer, expand_range
from ssg_env.sources.commands.tables import Status, hash_row, mix
from ssg_env.states.graph import Array, Graph, Kind, all_branches_of, choices_of, draw_successor, uniform

STATISTICS = np.dtype([("search", np.int64), ("visits", np.float64), ("total", np.float64)])


class Tree(NamedTuple):
    statistics: Array  # per choice; those of an earlier `search` are stale
    path: Array
    request: Array
    generator: Array
    searches: Array
    simulations: int
    exploration: float
    seed: int


@kernel
def decide(explorer: Explorer, tree: Tree, states: Array, first: int, offsets: Array) -> tuple[int, int]:
    """Search each state from the `first` on. If the explorer needs help, return its status and where to go on."""
    graph = explorer.graph
    for position in range(first, len(states)):
        root = states[position]
        if len(choices_of(graph, root)) > 1:
            tree.searches[0] += 1
            tree.generator[0] = mix(hash_row(explorer.store.keys, root), tree.seed)
            for _ in range(tree.simulations):
                status = _simulate(explorer, tree, root)
                if status != Status.DONE:
                    return status, position
            offsets[position] = _select(graph, tree, root, 0.0) - graph.first_choice[root]
    return Status.DONE.value, len(states)


@inline
def _simulate(explorer: Explorer, tree: Tree, state: int) -> int:
    """Go down the tree, add one choice to it, play on at random, and credit the outcome."""
    graph, depth, is_in_tree, outcome = explorer.graph, 0, True, 0.5  # A play that is cut short counts as a draw.
    for _ in range(len(tree.path)):
        if is_in_tree:
            choice = tree.path[depth] = _select(graph, tree, state, tree.exploration)
            depth, is_in_tree = depth + 1, tree.statistics[choice].search == tree.searches[0]
        else:
            choice = graph.first_choice[state] + int(uniform(tree.generator) * len(choices_of(graph, state)))
        state = tree.request[0] = draw_successor(graph, choice, uniform(tree.generator))
        if graph.kind[state] == Kind.FRONTIER:
            status, _ = expand_range(explorer, tree.request, 0, 2**62)
            if status != Status.DONE:
                return status
        if _is_final(graph, state):
            outcome = 1.0 if graph.kind[state] == Kind.TARGET else 0.0
            break
    for choice in tree.path[:depth]:
        entry = tree.statistics[choice]
        if entry.search != tree.searches[0]:
            entry.search, entry.visits, entry.total = tree.searches[0], 0.0, 0.0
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
        visits += tree.statistics[choice].visits if tree.statistics[choice].search == tree.searches[0] else 0.0
    best, top = graph.first_choice[state], -np.inf
    for choice in choices_of(graph, state):
        entry, score = tree.statistics[choice], 1000.0 if exploration > 0 else -1000.0
        if entry.search == tree.searches[0]:
            mean = entry.total / entry.visits if graph.kind[state] == Kind.MAXIMIZER else 1 - entry.total / entry.visits
            score = mean + exploration * math.sqrt(math.log(visits) / entry.visits)
        score += 1e-9 * uniform(tree.generator)
        if score > top:
            best, top = choice, score
    return best
