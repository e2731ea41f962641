"""The flat arrays that every kernel works on: state -> choices -> branches."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ssg_env.model.objective import Total
from ssg_env.runtime.arrays import Array, zeros
from ssg_env.runtime.jit import inline


class Kind(IntEnum):
    """What a state is. Maximizer wants to reach a target, and nothing follows a target or a sink."""

    FRONTIER = 0
    MAXIMIZER = 1
    MINIMIZER = 2
    TARGET = 3
    SINK = 4


# `roundings` bounds the error of the stored probabilities: each is within that many roundings of the true one.
SIZE = np.dtype([(name, np.int64) for name in ("states", "choices", "branches", "expanded", "roundings")])
INTERVAL = np.dtype([("lower", np.float64), ("upper", np.float64)])
# Those of a `Total`, where `leak` is 1 - discount, and `floor` and `ceiling` bound an unexplored state.
_TERMS = ("endless", "discount", "leak", "free_start", "floor", "ceiling", "derived_floor", "derived_ceiling")
TERMS = np.dtype([(name, np.float64) for name in _TERMS])


class Rewards(NamedTuple):
    """What a play pays, if that is a sum of rewards. Targets and sinks are then both worth 0."""

    mean: Array  # per choice: an INTERVAL around its mean reward. It is [0, 0] just if that is 0, and has its sign.
    terms: Array


class Graph(NamedTuple):
    """A game's transitions. The arrays may be longer than `size[0]` says, to leave room for more."""

    kind: Array  # per state
    first_choice: Array  # per state
    end_choice: Array  # per state; states are expanded in any order, so the next state's first choice won't do
    first_branch: Array  # per choice, and one more
    successor: Array  # per branch
    probability: Array  # per branch
    size: Array
    rewards: Rewards | None = None  # Kernels are compiled apart for None, so reachability pays nothing for this.

    def total(self, what: str) -> int:
        return int(self.size[0][what])


def terms_of(total: Total) -> Array:
    discount = float(total.discount), float(1 - total.discount)
    return np.array([(total.endless, *discount, total.free_start, *total.unexplored, *total.derived)], TERMS)


def empty_graph(states: int, choices: int, branches: int, terms: Array | None = None) -> Graph:
    """A graph without states, but with room for the given numbers. With `terms` it has rewards."""
    return Graph(
        kind=zeros(states, np.int8),
        first_choice=zeros(states, np.int32),
        end_choice=zeros(states, np.int32),
        first_branch=zeros(choices + 1, np.int32),
        successor=zeros(branches, np.int32),
        probability=zeros(branches, np.float64),
        size=zeros(1, SIZE),
        rewards=None if terms is None else Rewards(zeros(choices + 1, INTERVAL), terms),
    )


def trimmed(graph: Graph) -> Graph:
    """The graph without its room to grow."""
    states, choices, branches = (graph.total(what) for what in ("states", "choices", "branches"))
    lengths = (states, states, states, choices + 1, branches, branches, 1)
    arrays: list[Any] = [array[:length] for array, length in zip(graph[:-1], lengths, strict=True)]
    return Graph(*arrays)._replace(
        rewards=graph.rewards and graph.rewards._replace(mean=graph.rewards.mean[: choices + 1])
    )


def snapshot(graph: Graph) -> Graph:
    """The graph as it is now, trimmed. Expanding more states of the game does not change it."""
    graph = trimmed(graph)
    if not (graph.kind == Kind.FRONTIER.value).any():
        return graph
    names = ("kind", "first_choice", "end_choice", "size")  # To the others, expanding only appends.
    return graph._replace(**{name: getattr(graph, name).copy() for name in names})


def is_decision(kind: Array) -> Array:
    """Which of the kinds are those of expanded states, where a player chooses."""
    return (kind == Kind.MAXIMIZER.value) | (kind == Kind.MINIMIZER.value)


@inline
def choices_of(graph: Graph, state: int) -> range:
    return range(graph.first_choice[state], graph.end_choice[state])


@inline
def branches_of(graph: Graph, choice: int) -> range:
    return range(graph.first_branch[choice], graph.first_branch[choice + 1])


@inline
def all_branches_of(graph: Graph, state: int) -> range:
    return range(graph.first_branch[graph.first_choice[state]], graph.first_branch[graph.end_choice[state]])


@inline
def draw_branch(graph: Graph, choice: int, draw: float) -> int:
    """The branch that a uniform `draw` from [0, 1) selects."""
    last = graph.first_branch[choice + 1] - 1
    for branch in range(graph.first_branch[choice], last):
        draw -= graph.probability[branch]
        if draw < 0:
            return branch
    return last


@inline
def draw_successor(graph: Graph, choice: int, draw: float) -> int:
    return graph.successor[draw_branch(graph, choice, draw)]


@inline
def uniform(generator: Array) -> float:
    """A number from [0, 1), by SplitMix64. The generator is an array of one uint64."""
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (generator[0] ^ (generator[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
