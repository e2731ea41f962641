"""The paper's BVI, step for step: its Algorithm 1 with the UPDATE of Algorithm 4."""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import UPPER, Bounds, bellman, tighten
from ssg_env.solvers.kernels.components import Workspace
from ssg_env.solvers.kernels.deflating import deflate_all, find_msecs
from ssg_env.states.graph import Graph


class Iterations(NamedTuple):
    first: int  # iteration
    end: int
    deflate_every: int  # 0 is never
    initial: int
    epsilon: float


@kernel
def iterate(
    graph: Graph, bounds: Bounds, previous: Bounds, states: Array, work: Workspace, run: Iterations
) -> tuple[int, float, int]:
    """Return the next iteration's number, the largest change of any iteration, and the number of deflations."""
    largest, deflations, initial = 0.0, 0, bounds.of[run.initial]
    for iteration in range(run.first, run.end):
        largest = max(largest, _update_all(graph, bounds, previous, states))
        if run.deflate_every > 0 and (iteration + 1) % run.deflate_every == 0:
            in_msecs = find_msecs(graph, bounds, states, work, UPPER, 0.0)
            fall, deflated = deflate_all(graph, bounds, work, in_msecs, UPPER)
            largest, deflations = max(largest, fall), deflations + deflated
        if initial.upper - initial.lower < run.epsilon or work.halt[0]:
            return iteration + 1, largest, deflations
    return run.end, largest, deflations


@inline
def _update_all(graph: Graph, bounds: Bounds, previous: Bounds, states: Array) -> float:
    """Equations (3) and (4): each state is updated from the bounds of the previous iteration."""
    for state in states:
        previous.of[state].lower, previous.of[state].upper = bounds.of[state].lower, bounds.of[state].upper
    change = 0.0
    for state in states:
        lower, upper, choice = bellman(graph, previous, state)
        change = max(change, tighten(graph, bounds, state, lower, upper, choice))
    return change
