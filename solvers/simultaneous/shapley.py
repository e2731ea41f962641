"""Shapley's value iteration, which solves a matrix game in each state. It has no guarantee."""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.simultaneous.matrix_games import Workspace, matrix_value
from ssg_env.states.graph import Graph, all_branches_of, branches_of


class Layout(NamedTuple):
    """Per state: the shape of its matrix, and where each player's probabilities start in a flat array of them."""

    rows: Array
    columns: Array
    first_row: Array
    first_column: Array


class Mixes(NamedTuple):
    """A strategy for each player."""

    rows: Array
    columns: Array


@kernel
def iterate(
    graph: Graph,
    layout: Layout,
    members: Array,
    closes: Array,
    values: Array,
    discount: float,
    tolerance: float,
    most_sweeps: int,
    mixes: Mixes,
    work: Workspace,
    halt: Array,
) -> tuple[int, bool]:
    """Sweep each component, successors first, until no value moves by more than the tolerance times its size or 1.

    Return the number of updates, and whether all components have settled so.
    """
    first = updates = 0
    has_settled = True
    for last in range(len(members)):
        if not closes[last]:
            continue
        is_cyclic, change = last > first or _has_self_loop(graph, members[last]), 0.0
        for _ in range(most_sweeps):
            change = 0.0
            for state in members[first : last + 1]:
                value = _solve_state(graph, layout, state, values, discount, mixes, work)
                change, values[state] = max(change, abs(value - values[state]) / max(abs(value), 1.0)), value
            updates += last + 1 - first
            if not is_cyclic or change <= tolerance or halt[0]:
                break
        has_settled &= not is_cyclic or change <= tolerance
        first = last + 1
    return updates, has_settled


@kernel
def look_ahead(
    graph: Graph,
    layout: Layout,
    states: Array,
    values: Array,
    discount: float,
    mixes: Mixes,
    work: Workspace,
    found: Array,
) -> None:
    """Solve each state's matrix game once, by values that stay as they are."""
    for state in states:
        found[state] = _solve_state(graph, layout, state, values, discount, mixes, work)


@inline
def _has_self_loop(graph: Graph, state: int) -> bool:
    for branch in all_branches_of(graph, state):  # noqa: SIM110 (numba has no generators)
        if graph.successor[branch] == state:
            return True
    return False


@inline
def _solve_state(
    graph: Graph, layout: Layout, state: int, values: Array, discount: float, mixes: Mixes, work: Workspace
) -> float:
    rows, columns, choice = layout.rows[state], layout.columns[state], graph.first_choice[state]
    means, terms = graph.rewards.mean, graph.rewards.terms  # type: ignore[union-attr]
    factor = 1.0 if state == 0 and terms[0].free_start else discount
    for row in range(rows):
        for column in range(columns):
            later = 0.0
            for branch in branches_of(graph, choice):
                later += graph.probability[branch] * values[graph.successor[branch]]
            work.table[row, column] = means[choice].lower + factor * later
            choice += 1
    value = matrix_value(work, rows, columns)
    for row in range(rows):
        mixes.rows[layout.first_row[state] + row] = work.row_mix[row]
    for column in range(columns):
        mixes.columns[layout.first_column[state] + column] = work.column_mix[column]
    return value
