"""Markov chains in rational arithmetic."""

import heapq
from collections.abc import Iterable, Mapping
from typing import Any

from gmpy2 import mpq

from ssg_env.runtime.limits import Budget

Distribution = dict[int, Any]

ZERO = mpq(0)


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
