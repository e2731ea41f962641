"""An MDP from arrays of transition probabilities and rewards, as users of pymdptoolbox and QuantEcon have them.

Inside, P is a sparse matrix with a row `s * A + a` for each pair of a state and an action.
"""

import numbers
from typing import Any

import numpy as np
from gmpy2 import mpq
from scipy import sparse

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import RESCALING_TOLERANCE, RewardStructure, Variable
from ssg_env.model.objective import MOST_REWARD
from ssg_env.model.property_text import whole_sum
from ssg_env.model.table import Choices, Pooled, TableRewards, grouped, zeros_for
from ssg_env.objectives import checked_discount, pose_property
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

_TOLERANCE = float(RESCALING_TOLERANCE)
_LAYOUT = "P[s, a, s'] must be the probability that action a leads from state s to s'"
_TERMINAL = "In a terminal state, let every action stay there with reward 0"


def from_arrays(P: Any, R: Any, discount: float = 1.0, horizon: int | None = None, start: int = 0) -> Game:
    """Make a one-player game from arrays of transition probabilities and rewards.

    The objective is to maximize the expected return. States and actions keep their indices: the variable `state`, and
    the observation of the kind "index", is the index of the state. A state in which every action stays there with
    reward 0 is terminal, and so is one whose probabilities and rewards are all 0. A float counts as the decimal that
    it prints as.

    QuantEcon's `Q` is this `P`. A transposed array is refused as such, but two mistakes cannot be seen: that one where
    S = A, and the rows `a * S + s`.

    Args:
        P: The transition probabilities `P[s, a, s']`, of shape (S, A, S), dense or sparse. It may also be a matrix of
            shape (S * A, S), with the row `s * A + a` for each pair, or a list of A sparse matrices of shape (S, S).
            pymdptoolbox's dense `P[a, s, s']` needs `P.transpose(1, 0, 2)`. Rows that sum to within 1e-5 of 1 are
            rescaled, for float32 without a warning.
        R: The rewards: `R[s, a]`, `R[s]`, one for each of the S * A pairs, or `R[s, a, s']` in any form that P may
            have. A reward of `-inf` forbids the action in that state, and its row of P is then ignored.
        discount: The discount factor, above 0 and at most 1.
        horizon: The number of steps after which an episode ends, or None for no limit.
        start: The index of the initial state.

    Returns:
        The game. It does not depend on later changes to the arrays.

    Raises:
        InputError: If the shapes do not fit, an array is transposed, a row of P is not a distribution, a reward is
            not a number, or a state has no allowed action.

    Example:
        >>> import ssg_env
        >>> P = [[[1, 0], [0.5, 0.5]], [[0, 1], [0, 1]]]
        >>> R = [[1, 3], [0, 0]]
        >>> game = ssg_env.from_arrays(P, R, discount=0.9)
        >>> print(ssg_env.solvers.exact(game).exact)
        10
    """
    factor = checked_discount(discount, horizon)
    given, rewards = _read(P, "P"), _read(R, "R")
    if given.ndim < 3 and not sparse.issparse(given) and rewards.ndim == 3 and given.shape == rewards.shape[:2]:
        raise InputError("P and R seem to be swapped: the probabilities come first, in from_arrays(P, R)")
    states, actions = _sizes(given.shape)
    if isinstance(start, bool) or not isinstance(start, numbers.Integral) or not 0 <= int(start) < states:
        raise InputError(f"start must be the index of one state, from 0 to {states - 1}, not {start!r:.100}")
    matrix = _by_pairs(given)
    pair = np.repeat(np.arange(states * actions), np.diff(matrix.indptr))  # Per entry of the matrix.
    of_pairs, of_entries = _rewards(rewards, matrix, pair, actions)
    is_chosen = _choices(matrix, pair, of_pairs, of_entries, actions)
    is_kept = is_chosen[pair]
    ends = np.cumsum(np.diff(matrix.indptr)[is_chosen])
    firsts = np.append(0, ends)[:-1]
    state, action = np.divmod(np.flatnonzero(is_chosen).astype(np.int32), actions)
    names = Pooled([*map(str, range(actions))], action)
    choices = Choices(state, names, _weights(matrix.data[is_kept], firsts, ends), firsts, ends, np.zeros_like(ends))
    columns = Columns(
        type="mdp",
        variables=[Variable("state", 0, states - 1)],
        values=np.arange(states).reshape(-1, 1),
        players=["max"],
        choices=choices,
        player=np.zeros_like(state),
        successor=matrix.indices[is_kept].astype(np.int32),
        initial=[int(start)],
        labels={},
    )
    structure = RewardStructure("reward", payments=TableRewards(zeros_for(states), _exact(of_entries[is_kept])))
    with walking_trees():
        model = table_model(Source("arrays"), columns, keeps_names=True, rewards=[structure], is_indexed=True)
        return Game(pose_property(model, f"Rmax=? [ {whole_sum(horizon, factor)} ]"))


def _read(given: Any, name: str) -> Any:
    """A dense or sparse array of floats. A float32 stays one, since it prints as the number that was meant."""
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object)
    if is_list and np.iterable(given) and any(map(sparse.issparse, given)):
        given = _interleaved([sparse.csr_array(_read(part, name)) for part in given], name)
    try:
        array = given if sparse.issparse(given) else np.asarray(given)
        if array.dtype.kind in "biufO":
            return array.astype(np.float32 if array.dtype in (np.float16, np.float32) else np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    hint = "; for the table of a Gymnasium environment, pass the environment to from_env" * isinstance(given, dict)
    raise InputError(f"{name} must be a rectangular array of real numbers{hint}")


def _interleaved(parts: list[Any], name: str) -> Any:
    """The rows of pairs, from a matrix (S, S) for each action, or from a matrix (A, S) for each state."""
    shapes, count = sorted({part.shape for part in parts}), len(parts)
    if len(shapes) > 1 or len(shapes[0]) != 2 or shapes[0][1] not in (shapes[0][0], count):
        raise InputError(f"{name}: a list must hold a matrix of shape (S, S) for each action, but has {shapes}")
    rows, states = shapes[0]
    if rows == states == count > 1:
        raise InputError(
            f"{name}: with as many actions as states, the list may hold a matrix for each action or for each state; "
            f"pass a dense {name}[s, a, s'], or one sparse matrix with the rows s * A + a"
        )
    whole = sparse.vstack(parts, format="csr")
    return whole[np.arange(count * rows).reshape(count, rows).T.ravel()] if rows == states else whole


def _sizes(shape: tuple[int, ...]) -> tuple[int, int]:
    """The numbers of states and actions."""
    remedy = ""
    if len(shape) == 3 and all(shape):
        if shape[0] == shape[2]:
            return shape[0], shape[1]
        if shape[1] == shape[2]:
            remedy = "It looks transposed, as pymdptoolbox's P[a, s, s'] is: pass P.transpose(1, 0, 2)"
        elif shape[0] == shape[1]:
            remedy = "It looks transposed, as P[s, s', a]: pass P.transpose(0, 2, 1)"
    elif len(shape) == 2 and all(shape):
        if shape[0] % shape[1] == 0:
            return shape[1], shape[0] // shape[1]
        remedy = (
            "It looks transposed: pass P.T"
            if shape[1] % shape[0] == 0
            else "Every pair of a state and an action needs a row; give a forbidden one the reward -inf"
        )
    raise InputError(f"P has the shape {shape}, and must have (S, A, S) or (S * A, S). {remedy or _LAYOUT}")


def _by_pairs(array: Any) -> Any:
    """A new sparse matrix with a row for each pair, without repeated entries and zeros."""
    matrix = sparse.csr_array(array.reshape(-1, array.shape[-1]), copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _rewards(given: Any, matrix: Any, pair: Array, actions: int) -> tuple[Array, Array]:
    """The reward of each pair, which counts only where it has no entries in P, and that of each entry."""
    pairs, states = matrix.shape
    if given.shape in ((states, actions), (states,), (pairs,)):
        flat = (given.toarray() if sparse.issparse(given) else given).ravel()
        of_pairs = np.repeat(flat, pairs // len(flat))
        return of_pairs, of_pairs[pair]
    if given.shape in ((states, actions, states), (pairs, states)):
        by_pairs = _by_pairs(given)
        of_entries = by_pairs[pair, matrix.indices] if len(pair) else np.zeros(0)
        lowest, highest = (extreme(axis=1).toarray().ravel() for extreme in (by_pairs.min, by_pairs.max))
        return np.where(lowest < 0, lowest, highest), np.asarray(of_entries).ravel()
    remedies = {(actions, states): "R.T", (actions, states, states): "R.transpose(1, 0, 2)"}
    remedy = f". It looks transposed: pass {remedies[given.shape]}" if given.shape in remedies else ""
    raise InputError(
        f"R has the shape {given.shape}, but P has {states} states and {actions} actions, so it must have "
        f"{(states, actions)}, {(states, actions, states)} or {(states,)}{remedy}"
    )


def _choices(matrix: Any, pair: Array, of_pairs: Array, of_entries: Array, actions: int) -> Array:
    """Per pair: whether it is allowed, and its state is not terminal. Those are checked."""
    pairs, states = matrix.shape

    def has(flags: Array) -> Array:
        return np.bincount(pair[flags], minlength=pairs) > 0

    def everywhere(flags: Array) -> Array:
        return np.repeat(flags.reshape(states, actions).all(axis=1), actions)

    def refuse(flags: Array, fault: str) -> None:
        for first in np.flatnonzero(flags)[:1].tolist():
            raise InputError(f"state {first // actions}, action {first % actions}: {fault}")

    is_empty = np.diff(matrix.indptr) == 0
    is_forbidden = np.where(is_empty, of_pairs == -np.inf, has(of_entries == -np.inf))
    for state in np.flatnonzero(everywhere(is_forbidden))[:1] // actions:
        raise InputError(f"state {state}: every action has the reward -inf. {_TERMINAL}")
    is_chosen = ~is_forbidden & ~everywhere(is_forbidden | (is_empty & (of_pairs == 0)))
    refuse(is_chosen & has(~np.isfinite(matrix.data)), "a probability is infinite or not a number")
    refuse(is_chosen & has(matrix.data < -1e-12), "a probability is negative")
    sums = np.bincount(pair, matrix.data, pairs)
    if (is_off := is_chosen & ~(abs(sums - 1) <= _TOLERANCE)).any():
        total = sums[np.argmax(is_off)]
        refuse(is_off, f"the probabilities sum to {total:.10g}, not 1. {_why_off(matrix, pair, actions, total)}")
    is_wild = ~(abs(of_entries.astype(np.float64)) <= MOST_REWARD)
    refuse(is_chosen & has(is_wild), f"a reward must be -inf, or a number of size at most {MOST_REWARD:g}")
    goes_on = has((matrix.indices != pair // actions) | (of_entries != 0))
    return is_chosen & ~everywhere(is_forbidden | ~goes_on)


def _why_off(matrix: Any, pair: Array, actions: int, total: float) -> str:
    (pairs, states), (state, action) = matrix.shape, np.divmod(pair, actions)

    def sum_to_one(groups: Array, count: int) -> bool:
        return bool((abs(np.bincount(groups, matrix.data, count) - 1) <= _TOLERANCE).all())

    if sum_to_one(matrix.indices * np.int64(actions) + action, pairs):
        return f"P looks transposed, since it sums to 1 over the first state instead: {_LAYOUT}"
    if states == actions and sum_to_one(state * states + matrix.indices, pairs):
        return f"P looks transposed, since it sums to 1 over its middle axis instead: {_LAYOUT}"
    return _LAYOUT if total else f"To forbid an action, give it the reward -inf. {_TERMINAL}"


def _exact(floats: Array) -> Pooled:
    """Each float as the decimal that it prints as."""
    different, positions = np.unique(floats, return_inverse=True)
    return Pooled([*map(mpq, different.astype(str).tolist())], positions.astype(np.int32))


def _weights(probabilities: Array, firsts: Array, ends: Array) -> Pooled:
    """A float32 cannot be expected to sum to 1, so those are rescaled here, without the usual warning."""
    weights = grouped(_exact(probabilities.clip(min=0)), firsts, ends)
    if probabilities.dtype != np.float32:
        return weights
    totals = map(sum, weights.entries)
    rescaled = [tuple([p / total for p in row]) for row, total in zip(weights.entries, totals, strict=True)]
    return weights._replace(entries=rescaled)
