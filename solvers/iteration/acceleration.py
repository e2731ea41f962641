"""Anderson acceleration: each new estimate mixes the last few so that their changes cancel as far as they can."""

from collections.abc import Callable

import numpy as np

from ssg_env.runtime.arrays import Array, zeros
from ssg_env.solvers import tuning


def accelerate(advance: Callable[[Array], tuple[Array, bool]], estimate: Array, most_steps: int) -> Array | None:
    """Look for a fixed point of `advance`, which also says when it is near enough to one. None if that never is.

    The sums avoid BLAS, whose last bits depend on the number of threads.
    """
    depth = tuning.ACCELERATION_DEPTH
    results, changes = zeros((depth, len(estimate)), np.float64), zeros((depth, len(estimate)), np.float64)
    products, count, least = np.zeros((depth, depth)), 0, np.inf
    for _ in range(most_steps):
        row, count = count % depth, count + 1
        results[row], is_near = advance(estimate)
        if is_near:
            return results[row].copy()
        changes[row], used = results[row] - estimate, min(count, depth)
        products[row, :used] = products[:used, row] = np.einsum("ij,j->i", changes[:used], changes[row])
        weights = _weights(products[:used, :used]) if products[row, row] <= 4 * least else None
        if weights is None:  # Mixing has made things worse, so start over from here.
            estimate, count, least = results[row].copy(), 0, np.inf
        else:
            estimate, least = np.einsum("i,ij->j", weights, results[:used]), min(least, products[row, row])
    return None


def _weights(products: Array) -> Array | None:
    """The weights, with the sum 1, that give the shortest mix of vectors with these inner products."""
    try:
        weights = np.linalg.solve(products + np.diag(np.diag(products)) * 1e-13, np.ones(len(products)))
    except np.linalg.LinAlgError:
        return None
    weights /= weights.sum()
    return weights if np.isfinite(weights).all() else None
