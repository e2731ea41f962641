"""How often a Markov chain visits each of its nodes, in fractions or in doubles."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Edges = Sequence[Sequence[tuple[int, Any]]]  # Per node: (successor, probability). What is missing from 1 leaves.


def expected_visits(edges: Edges, one: Any) -> list[Any] | None:
    """Starting in node 0, in the type of `one`. None if some nodes are never left."""
    visits = [one, *[one - one] * (len(edges) - 1)]
    for members in _components(edges):
        if not _solve(members, edges, visits, one):
            return None
        inside = set(members)
        for node in members:
            for successor, probability in edges[node]:
                if successor not in inside:
                    visits[successor] += visits[node] * probability
    return visits


def _components(edges: Edges) -> list[list[int]]:
    """The strongly connected components, each before those that it leads to."""
    if all(successor >= node for node, own in enumerate(edges) for successor, _ in own):  # As in most small loops.
        return [[node] for node in range(len(edges))]
    from scipy.sparse import csgraph, csr_array

    sources = np.repeat(np.arange(len(edges)), [len(own) for own in edges])
    targets = np.array([successor for own in edges for successor, _ in own], np.int64)
    matrix = csr_array((np.ones(len(targets)), (sources, targets)), shape=(len(edges),) * 2)
    count, labels = csgraph.connected_components(matrix, connection="strong")
    members: list[list[int]] = [[] for _ in range(count)]
    for node, label in enumerate(labels := labels.tolist()):
        members[label].append(node)
    waiting = [0] * count
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        waiting[labels[target]] += labels[source] != labels[target]
    order = [label for label in range(count) if not waiting[label]]
    for label in order:
        for successor in (labels[successor] for node in members[label] for successor, _ in edges[node]):
            waiting[successor] -= successor != label
            if successor != label and not waiting[successor]:
                order.append(successor)
    return [members[label] for label in order]


def _solve(members: list[int], edges: Edges, visits: list[Any], one: Any) -> bool:
    """Turn what enters each node of a component into its visits, by eliminating one node after the other."""
    into: dict[int, dict[int, Any]] = {node: {} for node in members}
    onto: dict[int, set[int]] = {node: set() for node in members}
    for node in members:
        for successor, probability in edges[node]:
            if successor in into:
                into[successor][node] = into[successor].get(node, 0) + probability
                onto[node].add(successor)
    for node in reversed(members):
        leaving = one - into[node].pop(node, 0)
        if leaving <= 0:
            return False
        visits[node] /= leaving
        into[node] = row = {source: weight / leaving for source, weight in into[node].items()}
        for successor in (successor for successor in onto[node] if successor < node):
            weight = into[successor].pop(node)
            visits[successor] += weight * visits[node]
            for source, own in row.items():
                into[successor][source] = into[successor].get(source, 0) + weight * own
                onto[source].add(successor)
    for node in members:
        visits[node] += sum(weight * visits[source] for source, weight in into[node].items())
    return True
