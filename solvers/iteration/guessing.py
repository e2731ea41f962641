"""Guess and verify, for where iteration crawls.

Strategy iteration with linear solves finds the values of two slightly altered games: one that loses a hair of value at
every step, and one that gains it. Those hairs are the room that `verify` needs for rounding. Nothing here has to be
right, since a guess that fails the check is dropped.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.iteration.reduction import runner
from solvers.iteration.sweeps import verify
from solvers.kernels.bellman import UNIT_ROUNDOFF, Bounds
from solvers.kernels.components import attractor, end_components, workspace
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import Graph, Kind

_MOST_DENSE_STATES = 300  # Up to here, a dense solve takes less time than importing SciPy.
_MOST_FILL = 60


class _System(NamedTuple):
    """Nodes, their choices in order, and the branches that stay among the nodes."""

    node_of: Array  # per choice
    constant: Array  # per choice: what its other branches are worth
    signs: Array  # per node: 1 to maximise, -1 to minimise
    choice_of: Array  # per branch
    successor: Array
    probability: Array


def guess_and_verify(graph: Graph, bounds: Bounds, states: Array, most_solves: int, budget: Budget) -> None:
    """Try to tighten the bounds of the states, taking those of all others as they are."""
    work = workspace(graph, budget.halt)
    choices = spans(graph.first_choice[states], graph.end_choice[states])
    counts = graph.end_choice[states] - graph.first_choice[states]
    most_terms = int((graph.first_branch[choices + 1] - graph.first_branch[choices]).max())
    margin = 3 * (most_terms + graph.total("roundings") + 3) * UNIT_ROUNDOFF
    nodes = np.full(len(graph.kind), -1)
    nodes[states] = np.arange(len(states))
    signs = np.where(graph.kind[states] == Kind.MAXIMIZER.value, 1.0, -1.0)
    owners = np.repeat(nodes[states], counts)

    # Maximizer must start with choices that cannot keep the play among these states, or the system is singular.
    offsets = np.maximum(bounds.choice, 0)
    attractor(graph, states, work, (nodes < 0) | (bounds.of["lower"] > 0), offsets)
    picks = np.cumsum(counts) - counts + offsets[states]
    guess = Bounds(bounds.of.copy(), offsets)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        system = _system(graph, choices, owners, nodes, signs, bounds.of["lower"])
        values, picks = _strategy_iteration(system, picks, -margin, most_solves, budget)
        guess.of["lower"][states] = np.fmax(np.minimum(values, 1), bounds.of["lower"][states])

        system = _system(graph, choices, owners, nodes, signs, bounds.of["upper"])
        values, picks = _strategy_iteration(system, picks, -margin, most_solves, budget)
        # Gaining at every step would pay in an end component. So fix Minimizer's choices, and collapse those.
        is_allowed = signs[owners] > 0
        is_allowed[picks] = True
        work.blocked[choices] = ~is_allowed
        count = runner(graph, budget)(end_components, graph, states, work)
        members, closes = work.members[:count], work.closes[:count]
        is_member = np.isin(owners, nodes[members])
        kept = is_allowed & (~is_member | work.blocked[choices])
        worth = _worth(system, values)
        nodes[members] = nodes[members[closes]][np.cumsum(closes) - closes]
        nodes[states] = np.unique(nodes[states], return_inverse=True)[1]
        order = np.flatnonzero(kept)[np.argsort(np.repeat(nodes[states], counts)[kept], kind="stable")]
        owners, signs = np.repeat(nodes[states], counts)[order], np.ones(nodes.max() + 1)
        if len(np.unique(owners)) == len(signs):
            system = _system(graph, choices[order], owners, nodes, signs, bounds.of["upper"])
            values, _ = _strategy_iteration(system, _best(system, worth[order]), margin, most_solves, budget)
            guess.of["upper"][states] = np.fmin(np.maximum(values[nodes[states]], 0), bounds.of["upper"][states])
    verify(graph, bounds, guess, states)


def _system(graph: Graph, choices: Array, owners: Array, nodes: Array, signs: Array, outside: Array) -> _System:
    first, end = graph.first_branch[choices], graph.first_branch[choices + 1]
    branches, choice_of = spans(first, end), np.repeat(np.arange(len(choices)), end - first)
    successor, probability = graph.successor[branches], graph.probability[branches]
    stays = nodes[successor] >= 0
    constant = np.bincount(choice_of, np.where(stays, 0, probability * outside[successor]), len(choices))
    return _System(owners, constant, signs, choice_of[stays], nodes[successor[stays]], probability[stays])


def _worth(system: _System, values: Array) -> Array:
    flow = np.bincount(system.choice_of, system.probability * values[system.successor], len(system.constant))
    return system.constant + flow


def _best(system: _System, worth: Array) -> Array:
    """Each node's best choice."""
    signed = np.nan_to_num(worth) * system.signs[system.node_of]
    starts = np.searchsorted(system.node_of, np.arange(len(system.signs)))
    tops = np.flatnonzero(signed == np.maximum.reduceat(signed, starts)[system.node_of])
    return tops[np.searchsorted(tops, starts)]


def _strategy_iteration(
    system: _System, picks: Array, drift: float, most_solves: int, budget: Budget
) -> tuple[Array, Array]:
    """Hoffman and Karp's method, where each step multiplies the value by 1 + `drift`."""
    for _ in range(most_solves):
        budget.check()
        values = _evaluate(system, picks, drift, budget)
        worth = _worth(system, values)
        best = _best(system, worth)
        gains = (worth[best] - worth[picks]) * system.signs > abs(drift) / 4 * np.abs(values) + 1e-290
        if not gains.any():
            break
        minimizer_gains = gains & (system.signs < 0)
        picks = np.where(minimizer_gains if minimizer_gains.any() else gains, best, picks)
    return values, picks


def _evaluate(system: _System, picks: Array, drift: float, budget: Budget) -> Array:
    """The values under fixed choices. Residuals in extended precision refine them to the last bits."""
    is_picked = np.zeros(len(system.constant), np.bool_)
    is_picked[picks] = True
    taken = is_picked[system.choice_of]
    rows, columns = system.node_of[system.choice_of[taken]], system.successor[taken]
    weights = system.probability[taken].astype(np.longdouble) * (1 + np.longdouble(drift))
    constant = system.constant[picks].astype(np.longdouble) * (1 + np.longdouble(drift))
    solve = _factorize(len(picks), rows, columns, weights.astype(np.float64), budget)
    values = np.zeros(len(picks), np.longdouble)
    for _ in range(8):
        residual = constant - values
        np.add.at(residual, rows, weights * values[columns])
        correction = solve(residual.astype(np.float64))
        values += correction
        if (np.abs(correction) <= UNIT_ROUNDOFF * np.abs(values)).all():
            break
    return values.astype(np.float64)


def _factorize(size: int, rows: Array, columns: Array, weights: Array, budget: Budget) -> Callable[[Array], Array]:
    """A solver for (I - P) x = b. The fill of a sparse one is capped, so it may be inexact but never huge."""
    if size <= _MOST_DENSE_STATES:
        matrix = np.identity(size)
        np.subtract.at(matrix, (rows, columns), weights)
        return np.linalg.inv(matrix).dot
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    sparse_matrix = (sparse.identity(size) - sparse.coo_matrix((weights, (rows, columns)), (size, size))).tocsc()
    try:
        return budget.abandonable(lambda: spilu(sparse_matrix, drop_tol=0, fill_factor=_MOST_FILL)).solve
    except (RuntimeError, MemoryError) as error:
        raise np.linalg.LinAlgError(str(error)) from None
