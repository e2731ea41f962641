"""Strategy iteration in rational arithmetic, on games given as plain Python."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.runtime.limits import Budget

Distribution = dict[int, Any]

ZERO = mpq(0)


class Node(NamedTuple):
    maximizes: bool
    choices: list[Distribution]


def solve_component(nodes: Mapping[int, Node], values: dict[int, Any], picks: dict[int, int], budget: Budget) -> None:
    """Add the values of a component to `values`, which has those of its successors, and make `picks` optimal.

    Maximizer switches only for a strict gain, each time against Minimizer's best response. When he cannot, the
    values solve the Bellman equations and a strategy achieves them, so they are the least solution.
    """
    while True:
        _respond(nodes, values, picks, budget)
        if not _improve(nodes, values, picks, maximizer=True):
            return


def _respond(nodes: Mapping[int, Node], values: dict[int, Any], picks: dict[int, int], budget: Budget) -> None:
    """Minimizer's best response. Once the states where she gets 0 are set aside, every play leaves the component."""
    positive = _positive(nodes, values, picks)
    for state in nodes.keys() - positive:
        values[state] = ZERO
    while True:
        values.update(solve_chain({state: nodes[state].choices[picks[state]] for state in positive}, values, budget))
        if not _improve(nodes, values, picks, maximizer=False):
            return


def _positive(nodes: Mapping[int, Node], values: dict[int, Any], picks: dict[int, int]) -> set[int]:
    """The states from which, under Maximizer's picks, Minimizer cannot avoid an exit that is worth something."""
    incoming: dict[int, list[tuple[int, int]]] = defaultdict(list)
    safe = {state: {picks[state]} if node.maximizes else {*range(len(node.choices))} for state, node in nodes.items()}
    for state, choices in safe.items():
        for choice in choices:
            for successor in nodes[state].choices[choice]:
                incoming[successor].append((state, choice))
    found = [state for state in incoming if state not in nodes and values[state] > 0]
    for reached in found:
        for state, choice in incoming[reached]:
            if choice in safe[state]:
                safe[state].remove(choice)
                found += [] if safe[state] else [state]
    return {state for state in found if state in nodes}


def _improve(nodes: Mapping[int, Node], values: dict[int, Any], picks: dict[int, int], maximizer: bool) -> bool:
    has_changed = False
    for state, node in nodes.items():
        if node.maximizes == maximizer and len(node.choices) > 1:
            worths = [worth(choice, values) for choice in node.choices]
            best = max(worths) if maximizer else min(worths)
            if best != worths[picks[state]]:
                picks[state], has_changed = worths.index(best), True
    return has_changed


def worth(choice: Distribution, values: Mapping[int, Any]) -> Any:
    return sum([probability * values[successor] for successor, probability in choice.items()], ZERO)


def solve_chain(chain: Mapping[int, Distribution], outside: Mapping[int, Any], budget: Budget) -> dict[int, Any]:
    """The values in a Markov chain that is surely left, by eliminating first the states that cause the least fill."""
    rows = {state: {to: p for to, p in row.items() if to in chain} for state, row in chain.items()}
    constants = {s: worth({to: p for to, p in row.items() if to not in chain}, outside) for s, row in chain.items()}
    users: dict[int, set[int]] = {state: set() for state in chain}
    for state, row in rows.items():
        for successor in row:
            users[successor].add(state)
    heap = sorted((len(rows[state]) * len(users[state]), state) for state in chain)
    order = []
    while heap:
        cost, state = heapq.heappop(heap)
        if (present := len(rows[state]) * len(users[state])) > cost:
            heapq.heappush(heap, (present, state))
            continue
        order.append(state)
        _eliminate(state, rows, constants, users, budget)
    values: dict[int, Any] = {}
    for state in reversed(order):
        budget.check()
        values[state] = constants[state] + worth(rows[state], values)
    return values


def _eliminate(
    state: int, rows: dict[int, Distribution], constants: dict[int, Any], users: dict[int, set[int]], budget: Budget
) -> None:
    """Solve a state's equation for it, and substitute that in every equation that is left."""
    row = rows[state]
    if state in row:
        scale = 1 / (1 - row.pop(state))
        constants[state] *= scale
        for successor in row:
            row[successor] *= scale
    for user in users[state] - {state}:
        budget.check()
        weight = rows[user].pop(state)
        constants[user] += weight * constants[state]
        for successor, probability in row.items():
            rows[user][successor] = rows[user].get(successor, ZERO) + weight * probability
            users[successor].add(user)
    for successor in row:
        users[successor].discard(state)


def mix(choices: Iterable[Distribution], weights: Iterable[Any]) -> Distribution:
    """One distribution from several, with weights that are rescaled to sum to 1."""
    pairs = [(choice, weight) for choice, weight in zip(choices, weights, strict=True) if weight > 0]
    total = sum(weight for _, weight in pairs)
    mixed: Distribution = {}
    for choice, weight in pairs:
        for successor, probability in choice.items():
            mixed[successor] = mixed.get(successor, ZERO) + probability * weight / total
    return mixed
