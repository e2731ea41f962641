"""Iterating one bound on two cores.

Each half of the states has its own copy of the values, and sees the other's as they were before the sweep. So the
result does not depend on timing, nor on how many cores there are.
"""

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Tolerance
from ssg_env.solvers.iteration.one_sided import OneBound, iterate
from ssg_env.states.graph import Graph


def iterate_in_halves(
    graph: Graph, side: OneBound, states: Array, sweeps: int, only_rises: bool, room: Tolerance, budget: Budget
) -> float:
    """`iterate`, for states in ascending order. Too few of them are left in one piece."""
    options = only_rises, (float(room.amount), float(room.part)), budget.halt
    if len(states) < tuning.STATES_FOR_TWO_CORES:
        is_brief = sweeps * len(states) < tuning.BRIEF_UPDATES
        return budget.run(iterate, graph, side, states, sweeps, *options, brief=is_brief)
    from concurrent.futures import ThreadPoolExecutor

    early, late = states[: len(states) // 2], states[len(states) // 2 :]
    twin, cut = side._replace(values=side.values.copy()), late[0]
    with ThreadPoolExecutor(1) as pool:
        for _ in range(sweeps):
            other = pool.submit(iterate, graph, twin, late, 1, *options)
            change = max(budget.run(iterate, graph, side, early, 1, *options, brief=True), other.result())
            twin.values[:cut], side.values[cut:] = side.values[:cut], twin.values[cut:]
            if change == 0 or budget.halt[0]:
                break
    return change
