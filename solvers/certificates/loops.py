"""Whether a total is defined, worked out for the checker without any of the solvers' kernels."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ssg_env.reference.base import Choice, Valuation


def loop_of_both_signs(choices: Mapping[Valuation, Sequence[Choice]], tick: Callable[[], None]) -> Valuation | None:
    """A state of an end component with a gain, if there is also one with a loss among the given states."""
    numbers = {state: number for number, state in enumerate(choices)}
    inner = [
        (state, each) for state, own in choices.items() for each in own if each.successors.keys() <= numbers.keys()
    ]
    while any(choice.reward > 0 for _, choice in inner) and any(choice.reward < 0 for _, choice in inner):
        tick()
        part = _strong_components(len(numbers), [(numbers[s], numbers[to]) for s, c in inner for to in c.successors])
        staying = [(s, c) for s, c in inner if all(part[numbers[to]] == part[numbers[s]] for to in c.successors)]
        if len(staying) == len(inner):
            return next(state for state, choice in inner if choice.reward > 0)
        inner = staying
    return None


def _strong_components(size: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    matrix = sparse.coo_matrix((np.ones(len(edges)), tuple(np.array(edges).T)), (size, size))
    return connected_components(matrix, connection="strong")[1].tolist()
