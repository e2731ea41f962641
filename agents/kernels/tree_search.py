"""UCT with random rollouts, which expands states as it meets them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.sources.base import Status
from ssg_env.sources.compiled import expand_one
from ssg_env.states.graph import Graph, Kind, Rewards, all_branches_of, choices_of, draw_successor, uniform
from ssg_env.states.store import hash_row, mix

STATISTICS = np.dtype([("search", np.int64), ("visits", np.float64), ("total", np.float64)])
PROGRESS = np.dtype([("search", np.int64), ("simulations", np.int64), ("low", np.float64), ("high", np.float64)])
NEEDS_STATE = -1  # Python must expand the requested state.


class LeafValues(NamedTuple):
    """What a simulation counts beside the game's rewards."""

    target: float
    dead_end: float
    cut_short: float
    lap: float  # For a return to the root without rewards.


class Tree(NamedTuple):
    statistics: Array  # per choice; those of an earlier `search` are stale
    path: Array
    gains: Array  # per move of the path
    request: Array
    generator: Array
    progress: Array  # Its `low` and `high` span the outcomes of this search.
    leaf_values: LeafValues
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
                progress.low, progress.high = _first_span(graph.rewards)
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
def _first_span(rewards: Rewards | None) -> tuple[float, float]:
    return (0.0, 1.0) if rewards is None else (np.inf, -np.inf)


@inline
def _simulate(graph: Graph, explorer: Any, tree: Tree, root: int) -> int:
    """Go down the tree, add one choice to it, play on at random, and credit the outcome."""
    state, depth, moves, is_in_tree, outcome = root, 0, 0, True, tree.leaf_values.cut_short
    while moves < len(tree.path):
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
        _earn(graph.rewards, tree, moves, choice, state == root)
        moves += 1
        if _is_final(graph, state) and not _pays_on(graph.rewards, graph, state):
            outcome = tree.leaf_values.target if graph.kind[state] == Kind.TARGET else tree.leaf_values.dead_end
            break
    _credit(graph.rewards, tree, depth, moves, outcome)
    return Status.DONE.value


@inline
def _earn(rewards: Rewards | None, tree: Tree, move: int, choice: int, is_back: bool) -> None:
    if rewards is not None:
        tree.gains[move] = rewards.mean[choice].lower
        if is_back and _is_free(tree.gains, move):
            tree.gains[move] = tree.leaf_values.lap


@inline
def _is_free(gains: Array, last: int) -> bool:
    while last >= 0 and gains[last] == 0:
        last -= 1
    return last < 0


@inline
def _credit(rewards: Rewards | None, tree: Tree, depth: int, moves: int, outcome: float) -> None:
    """Each choice in the tree gets what the play has earned from there on."""
    progress = tree.progress[0]
    for move in range((depth if rewards is None else moves) - 1, -1, -1):
        if rewards is not None:
            outcome = tree.gains[move] + rewards.terms[0].discount * outcome
        if move < depth:
            entry = tree.statistics[tree.path[move]]
            if entry.search != progress.search:
                entry.search, entry.visits, entry.total = progress.search, 0.0, 0.0
            entry.visits, entry.total = entry.visits + 1, entry.total + outcome
            progress.low, progress.high = min(progress.low, outcome), max(progress.high, outcome)


@inline
def _pays_on(rewards: Rewards | None, graph: Graph, state: int) -> bool:
    """Whether play in a state that cannot be left still counts."""
    if rewards is not None:
        for choice in choices_of(graph, state):
            if rewards.mean[choice].lower != 0:
                return rewards.terms[0].endless == 0
    return False


@inline
def _is_final(graph: Graph, state: int) -> bool:
    for branch in all_branches_of(graph, state):  # noqa: SIM110 (numba has no generators)
        if graph.successor[branch] != state:
            return False
    return True


@inline
def _select(graph: Graph, tree: Tree, state: int, exploration: float) -> int:
    """UCB1 for the state's owner, with ties at random. Untried choices come first while exploring, else last."""
    visits, low, high = 1.0, tree.progress[0].low, tree.progress[0].high
    for choice in choices_of(graph, state):
        visits += tree.statistics[choice].visits if tree.statistics[choice].search == tree.progress[0].search else 0.0
    best, top = graph.first_choice[state], -np.inf
    for choice in choices_of(graph, state):
        entry, score = tree.statistics[choice], 1000.0 if exploration > 0 else -1000.0
        if entry.search == tree.progress[0].search:
            mean = (entry.total / entry.visits - low) / (high - low) if high > low else 0.0
            mean = mean if graph.kind[state] == Kind.MAXIMIZER else 1 - mean
            score = mean + exploration * math.sqrt(math.log(visits) / entry.visits)
        score += 1e-9 * uniform(tree.generator)
        if score > top:
            best, top = choice, score
    return best
