"""Guessing both bounds by strategy iteration with linear solves.

First both players' strategies are found. Then, for each bound, its owner keeps to that strategy and the opponent
answers in a game that charges the owner a hair at every step. Those hairs are the room that `verify` needs.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.iteration.collapse import BOTTOM, FIRST_STATE, TOP
from ssg_env.solvers.iteration.one_sided import OneBound
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNIT_ROUNDOFF, UPPER, Bounds, complete_choices
from ssg_env.solvers.kernels.components import NOTHING_FREE, attractor, workspace
from ssg_env.solvers.kernels.views import narrowed
from ssg_env.solvers.structure.components import find_end_components, paying
from ssg_env.solvers.structure.infinity import witness
from ssg_env.states.graph import Graph, Kind

_HUGE = 1e150  # In place of infinity.


class _System(NamedTuple):
    """Nodes, their choices in order, and the branches that stay among the nodes."""

    node_of: Array  # per choice
    constant: Array  # per choice: its reward, and what its other branches are worth
    signs: Array  # per node: 1 to maximise, -1 to minimise
    choice_of: Array  # per branch
    successor: Array
    probability: Array


def solve_linearly(
    reduction: Reduction, bounds: Bounds, states: Array, lead: float, most_solves: int, budget: Budget
) -> list[OneBound]:
    """Guesses for the states, with the bounds of all others as they are. A singular system gives fewer than two."""
    graph, guesses = reduction.small, []
    must_end = graph.rewards is not None and graph.rewards.terms[0]["endless"] > 0
    outer = UPPER if must_end else lead
    choices, sources = _choices(graph, states)
    terms = int((graph.first_branch[choices + 1] - graph.first_branch[choices]).max())
    hair = 3 * (terms + graph.total("roundings") + 5) * UNIT_ROUNDOFF
    nodes = np.full(len(graph.kind), -1)
    nodes[states] = np.arange(len(states))
    signs = np.where(graph.kind[states] == Kind.MAXIMIZER.value, 1.0, -1.0)
    starts, offsets = np.searchsorted(sources, states), _first_choices(reduction, bounds, states, must_end, budget)
    with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        system = _system(graph, choices, nodes[sources], nodes, signs, bounds, lead)
        # A slight discount makes the player who has to get somewhere shun loops. Minimizer shuns a slight interest.
        factor = 1 + np.longdouble(hair if must_end else -hair)
        found, picks = _strategy_iteration(system, starts + offsets[states], outer, factor, hair, most_solves, budget)
        values = bounds.of[ENDS[lead]].copy()
        values[states], offsets[states] = found, picks - starts
        for sign in (lead, -lead):
            guesses.append(_answer(graph, bounds, states, OneBound(sign, values, offsets), hair, most_solves, budget))
    return guesses


def _first_choices(reduction: Reduction, bounds: Bounds, states: Array, must_end: bool, budget: Budget) -> Array:
    """The best so far. Where nothing is known, the player who has to get somewhere takes care not to circle."""
    graph, offsets = reduction.small, np.zeros(len(bounds.choice), np.int32)
    complete_choices(graph, bounds, states, offsets)
    if graph.rewards is None:
        is_known = bounds.of["lower"] > 0
        is_known[np.setdiff1d(np.arange(len(is_known)), states)] = True
        attractor(graph, states, workspace(graph, budget.halt), is_known, NOTHING_FREE, offsets)
    elif must_end:
        worth, members = np.zeros(len(graph.kind), np.int8), np.arange(FIRST_STATE, len(graph.kind), dtype=np.int32)
        worth[TOP], worth[BOTTOM] = 1, -1
        safe = witness(graph, LOWER, members, reduction.closes[FIRST_STATE:], worth, budget).choice
        is_lost = (bounds.of["upper"] == np.inf) & (graph.kind == Kind.MINIMIZER.value)
        offsets[is_lost] = np.maximum(safe[is_lost], 0)
    return offsets


def _answer(
    graph: Graph, bounds: Bounds, states: Array, best: OneBound, hair: float, most_solves: int, budget: Budget
) -> OneBound:
    """The guess of one bound. Charging every step would never end in an end component, so those are collapsed."""
    fixed, sign = narrowed(graph, best.sign, best.choice), best.sign
    barred = np.ones(len(graph.first_branch), np.bool_)
    choices, sources = _choices(fixed, states)
    barred[choices] = False if (pays := paying(graph)) is None else pays[choices]
    members, closes, is_exit = find_end_components(graph, states, budget, barred)
    nodes = np.full(len(graph.kind), -1)
    nodes[states] = states
    nodes[members] = members[closes][np.cumsum(closes) - closes]
    nodes[states] = np.unique(nodes[states], return_inverse=True)[1]
    kept = ~np.isin(sources, members) | is_exit[choices]
    system = _system(graph, choices[kept], nodes[sources[kept]], nodes, np.full(nodes.max() + 1, -sign), bounds, sign)
    values = np.zeros(len(system.signs))
    values[nodes[states]] = best.values[states]
    sizes = _worth(system._replace(constant=np.abs(system.constant)), np.abs(values))
    system = system._replace(constant=system.constant - sign * hair * sizes)
    if graph.rewards is None or graph.rewards.terms[0]["endless"] == 0:
        system = _with_staying(system, nodes[members[closes]])
    system = _sorted(system)
    guess = OneBound(sign, bounds.of[ENDS[sign]].copy(), best.choice)
    if len(np.unique(system.node_of)) == len(values):
        picks = _best(system, _worth(system, values))
        values, _ = _strategy_iteration(system, picks, sign, np.longdouble(1), hair, most_solves, budget)
        guess.values[states] = values[nodes[states]]
    return guess


def _choices(graph: Graph, states: Array) -> tuple[Array, Array]:
    """The states' choices, and the state of each."""
    first, end = graph.first_choice[states], graph.end_choice[states]
    return spans(first, end), np.repeat(states, end - first)


def _system(
    graph: Graph, choices: Array, owners: Array, nodes: Array, signs: Array, bounds: Bounds, sign: float
) -> _System:
    first, end = graph.first_branch[choices], graph.first_branch[choices + 1]
    branches, choice_of = spans(first, end), np.repeat(np.arange(len(choices)), end - first)
    successor, probability = graph.successor[branches], graph.probability[branches]
    stays, outside = nodes[successor] >= 0, np.clip(bounds.of[ENDS[sign]][successor], -_HUGE, _HUGE)
    constant = np.bincount(choice_of, np.where(stays, 0, probability * outside), len(choices))
    constant = constant + (0.0 if graph.rewards is None else graph.rewards.mean[ENDS[sign]][choices])
    return _System(owners, constant, signs, choice_of[stays], nodes[successor[stays]], probability[stays])


def _with_staying(system: _System, nodes: Array) -> _System:
    """Give the nodes one more choice, which is worth 0."""
    constant = np.concatenate([system.constant, np.zeros(len(nodes))])
    return system._replace(node_of=np.concatenate([system.node_of, nodes]), constant=constant)


def _sorted(system: _System) -> _System:
    order = np.argsort(system.node_of, kind="stable")
    choice_of = np.argsort(order)[system.choice_of]
    return system._replace(node_of=system.node_of[order], constant=system.constant[order], choice_of=choice_of)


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
    system: _System, picks: Array, outer: float, factor: np.longdouble, hair: float, most_solves: int, budget: Budget
) -> tuple[Array, Array]:
    """Hoffman and Karp's method, where each step multiplies the value by a `factor`.

    The player with the sign `outer` switches only once the other has nothing to gain.
    """
    for _ in range(most_solves):
        budget.check()
        values = _evaluate(system, picks, factor, budget)
        worth = _worth(system, values)
        best = _best(system, worth)
        gains = (worth[best] - worth[picks]) * system.signs > hair / 4 * np.abs(values) + 1e-290
        if not gains.any():
            break
        inner_gains = gains & (system.signs != outer)
        picks = np.where(inner_gains if inner_gains.any() else gains, best, picks)
    return values, picks


def _evaluate(system: _System, picks: Array, factor: np.longdouble, budget: Budget) -> Array:
    """The values under fixed choices. Residuals in extended precision refine them to the last bits."""
    is_picked = np.zeros(len(system.constant), np.bool_)
    is_picked[picks] = True
    taken = is_picked[system.choice_of]
    rows, columns = system.node_of[system.choice_of[taken]], system.successor[taken]
    weights, constant = (
        part.astype(np.longdouble) * factor for part in (system.probability[taken], system.constant[picks])
    )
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
    if size <= tuning.MOST_DENSE_STATES:
        matrix = np.identity(size)
        np.subtract.at(matrix, (rows, columns), weights)
        return np.linalg.inv(matrix).dot
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    sparse_matrix = (sparse.identity(size) - sparse.coo_matrix((weights, (rows, columns)), (size, size))).tocsc()
    # The diagonal dominates, so no pivoting is needed, and rows this sparse gain nothing from being taken in blocks.
    options = {"drop_tol": 0, "fill_factor": tuning.MOST_FILL, "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    try:
        return budget.abandonable(lambda: spilu(sparse_matrix, **options)).solve
    except (RuntimeError, MemoryError) as error:
        raise np.linalg.LinAlgError(str(error)) from None
