"""The paper's FIND_MSEC, bestExit and DEFLATE.

Only expanded states are ever passed in. So neither a target nor a frontier state is in an end component, where
deflating would be unsound, and a choice that can reach one is an exit.
"""

from solvers.kernels.bellman import Bounds, choice_bounds, tighten
from solvers.kernels.components import Workspace, component_end, end_components, staying_choice
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, subroutine
from ssg_env.states.graph import Graph, Kind, choices_of


@kernel
def find_msecs(graph: Graph, bounds: Bounds, states: Array, work: Workspace, tolerance: float) -> int:
    """The end components that remain without Minimizer's L-suboptimal choices, as `end_components` gives them.

    The paper compares L(s,a) with L(s), but while L rises every choice may exceed that. Any end component may be
    deflated, so the `tolerance` bears on convergence alone.
    """
    for state in states:
        is_minimizer = graph.kind[state] == Kind.MINIMIZER
        limit = _least_lower(graph, bounds, state) + tolerance if is_minimizer else 1.0
        for choice in choices_of(graph, state):
            work.blocked[choice] = is_minimizer and choice_bounds(graph, bounds, choice)[0] > limit
    return end_components(graph, states, work)


@inline
def best_exit(graph: Graph, bounds: Bounds, component: Array, work: Workspace) -> float:
    """The highest U(s,a) of Maximizer's choices that leave the component; 0 if there is none."""
    best = 0.0
    for state in component:
        if graph.kind[state] == Kind.MAXIMIZER:
            for choice in choices_of(graph, state):
                if work.blocked[choice]:
                    best = max(best, choice_bounds(graph, bounds, choice)[1])
    return best


@inline
def deflate(graph: Graph, bounds: Bounds, component: Array, work: Workspace) -> float:
    """Lower U in an end component to its best exit, which Minimizer enforces by staying. Return the largest fall."""
    upper, fall = best_exit(graph, bounds, component, work), 0.0
    for state in component:
        if upper < bounds.of[state].upper:
            fall = max(fall, tighten(graph, bounds, state, 0.0, upper, staying_choice(graph, work, state)))
    return fall


@subroutine
def deflate_all(graph: Graph, bounds: Bounds, work: Workspace, count: int) -> tuple[float, int]:
    """Deflate what `find_msecs` found. Return the largest fall, and in how many components U fell."""
    start, largest, deflated = 0, 0.0, 0
    while start < count:
        end = component_end(work.closes, start)
        fall = deflate(graph, bounds, work.members[start:end], work)
        start, largest, deflated = end, max(largest, fall), deflated + (fall > 0)
    return largest, deflated


@inline
def _least_lower(graph: Graph, bounds: Bounds, state: int) -> float:
    least = 1.0
    for choice in choices_of(graph, state):
        least = min(least, choice_bounds(graph, bounds, choice)[0])
    return least


@subroutine
def preference(graph: Graph, bounds: Bounds, states: Array) -> int:
    """A checksum of Minimizer's L-optimal choices. While it stays the same, so does the result of `find_msecs`."""
    checksum = 0
    for state in states:
        if graph.kind[state] == Kind.MINIMIZER:
            least = _least_lower(graph, bounds, state)
            for choice in choices_of(graph, state):
                checksum = (checksum * 1_000_003 + (choice_bounds(graph, bounds, choice)[0] > least)) & (2**40 - 1)
    return checksum
