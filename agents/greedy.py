"""Choosing by one move's look ahead, and by shortest paths."""

import math

import numpy as np

from ssg_env.agents.kernels.distances import choose, measure
from ssg_env.model.objective import Side
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.solvers.kernels.components import NOTHING_FREE, attractor, workspace
from ssg_env.space import StateSpace
from ssg_env.states.graph import Graph, Kind, is_decision, trimmed


def greedy_offsets(space: StateSpace, side: Side) -> Array:
    """Per explored state: the offset of the greedy choice, or -1."""
    graph = trimmed(space.expanded_graph())
    states, offsets = numbers(is_decision(graph.kind)), np.full(len(graph.kind), -1, np.int32)
    if graph.rewards is None:
        choose(graph, states, _distances(graph, graph.kind == Kind.TARGET.value, offsets)[0], offsets)
    elif len(states):
        choices, counts = space.choices_of(states)
        owners = np.repeat(states, counts)
        keys = _preferences(graph, choices, owners, side == space.maximizer)
        best = choices[np.lexsort((*keys[::-1], owners))[np.cumsum(counts) - counts]]
        offsets[states] = best - graph.first_choice[states]
    return offsets


def _distances(graph: Graph, is_goal: Array, offsets: Array) -> tuple[Array, Array]:
    """Each state's moves to a goal if both sides help, and whether it has no path. That is like a very long one."""
    states, work = numbers(is_decision(graph.kind) & ~is_goal), workspace(graph, np.zeros(1, np.bool_))
    distances, has_path = np.where(is_goal, 0.0, np.inf), is_goal.copy()
    united = graph._replace(kind=np.where(is_decision(graph.kind), np.int8(Kind.MAXIMIZER), graph.kind))
    measure(graph, work.queue[: attractor(united, states, work, has_path, NOTHING_FREE, offsets)], distances)
    distances[~has_path] = 2 * distances[has_path].max(initial=0) + 1
    return distances, ~has_path


def _preferences(graph: Graph, choices: Array, owners: Array, is_maximizer: bool) -> list[Array]:
    """For one side's choices in a game with rewards: keys of which less is better, the weightiest first."""
    assert graph.rewards is not None

    def over_branches(operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values, graph.first_branch[:-1])[choices]

    means = graph.rewards.mean["lower"][choices]
    gains = np.round(means / (np.abs(means).max() or 1.0), 12) * (1 if is_maximizer else -1)
    must_arrive, is_goal = graph.rewards.terms[0]["endless"] == math.inf, graph.kind == Kind.TARGET.value
    if not must_arrive and (gains > 0).any():
        is_goal = np.isin(np.arange(len(is_goal)), owners[gains > 0])
    elif not must_arrive:
        stays = over_branches(np.minimum, graph.successor) == owners
        stays &= (over_branches(np.maximum, graph.successor) == owners) & (gains == 0)
        is_goal |= graph.kind == Kind.SINK.value
        is_goal[owners[stays]] = True
    distances, is_lost = _distances(graph, is_goal, np.zeros(len(is_goal), np.int32))
    expected = np.round(over_branches(np.add, graph.probability * distances[graph.successor]), 9)
    if not must_arrive:
        return [-gains, expected]
    if is_maximizer:
        return [-gains, -expected]
    is_no_nearer = over_branches(np.minimum, distances[graph.successor]) >= distances[owners]
    is_risky = over_branches(np.maximum, (is_lost & (graph.kind != Kind.FRONTIER.value))[graph.successor])
    return [is_risky, is_no_nearer, -gains, expected]
