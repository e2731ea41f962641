"""The flat arrays that every kernel works on: state -> choices -> branches."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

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


class Graph(NamedTuple):
    """A game's transitions. The arrays may be longer than `size[0]` says, to leave room for more."""

    kind: Array  # per state
    first_choice: Array  # per state
    end_choice: Array  # per state; states are expanded in any order, so the next state's first choice won't do
    first_branch: Array  # per choice, and one more
    successor: Array  # per branch
    probability: Array  # per branch
    size: Array

    def total(self, what: str) -> int:
        return int(self.size[0][what])


def empty_graph(states: int, choices: int, branches: int) -> Graph:
    """A graph without states, but with room for the given numbers."""
    return Graph(
        kind=zeros(states, np.int8),
        first_choice=zeros(states, np.int32),
        end_choice=zeros(states, np.int32),
        first_branch=zeros(choices + 1, np.int32),
        successor=zeros(branches, np.int32),
        probability=zeros(branches, np.float64),
        size=zeros(1, SIZE),
    )


def trimmed(graph: Graph) -> Graph:
    """The graph without its room to grow."""
    states, choices, branches = (graph.total(what) for what in ("states", "choices", "branches"))
    lengths = (states, states, states, choices + 1, branches, branches, 1)
    return Graph(*(array[:length] for array, length in zip(graph, lengths, strict=True)))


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
def draw_successor(graph: Graph, choice: int, draw: float) -> int:
    """The successor that a uniform `draw` from [0, 1) selects."""
    last = graph.first_branch[choice + 1] - 1
    for branch in range(graph.first_branch[choice], last):
        draw -= graph.probability[branch]
        if draw < 0:
            return graph.successor[branch]
    return graph.successor[last]


@inline
def uniform(generator: Array) -> float:
    """A number from [0, 1), by SplitMix64. The generator is an array of one uint64."""
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (generator[0] ^ (generator[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
