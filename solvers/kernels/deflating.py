"""The paper's FIND_MSEC, bestExit and DEFLATE.

They are described for the sign UPPER. With LOWER they are their own mirror images, and *inflate* L where Maximizer
can stay, as Křetínský, Meggendorfer and Weininger (LICS 2023) do for rewards. A choice with a reward counts as an exit.

Only expanded states are ever passed in. So neither a target nor a frontier state is in an end component, where
deflating would be unsound, and a choice that can reach one is an exit.
"""

import math

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, subroutine
from ssg_env.solvers.kernels.bellman import Bounds, choice_bounds, endless, owner, pays, signed, tighten_side
from ssg_env.solvers.kernels.components import Workspace, component_end, end_components, staying_choice
from ssg_env.solvers.kernels.views import without_rewards
from ssg_env.states.graph import Graph, choices_of


@kernel
def find_msecs(graph: Graph, bounds: Bounds, states: Array, work: Workspace, sign: float, tolerance: float) -> int:
    """The end components that remain without Minimizer's L-suboptimal choices, as `end_components` gives them.

    The paper compares L(s,a) with L(s), but while L rises every choice may exceed that. Any end component may be
    deflated, so the `tolerance` bears on convergence alone.
    """
    for state in states:
        stays = graph.kind[state] == owner(sign)
        limit = _best_hope(graph, bounds, state, sign) - tolerance if stays else 0.0
        for choice in choices_of(graph, state):
            work.blocked[choice] = pays(graph.rewards, choice) or (stays and _hope(graph, bounds, choice, sign) < limit)
    return end_components(without_rewards(graph), states, work)


@inline
def best_exit(graph: Graph, bounds: Bounds, component: Array, work: Workspace, sign: float) -> float:
    """The highest U(s,a) of Maximizer's choices that leave the component, or what staying is worth if that is more."""
    best = sign * endless(graph.rewards)
    for state in component:
        if graph.kind[state] != owner(sign):
            for choice in choices_of(graph, state):
                if work.blocked[choice]:
                    lower, upper = choice_bounds(graph, bounds, choice)
                    best = min(best, signed(lower, upper, sign))
    return sign * best + 0.0


@inline
def deflate(graph: Graph, bounds: Bounds, component: Array, work: Workspace, sign: float) -> float:
    """Lower U in an end component to its best exit, which Minimizer enforces by staying. Return the largest fall."""
    bound, fall = best_exit(graph, bounds, component, work, sign), 0.0
    for state in component:
        if sign * bound > signed(bounds.of[state].lower, bounds.of[state].upper, sign):
            fall = max(fall, tighten_side(graph, bounds, state, sign, bound, staying_choice(graph, work, state)))
    return fall


@subroutine
def deflate_all(graph: Graph, bounds: Bounds, work: Workspace, count: int, sign: float) -> tuple[float, int]:
    """Deflate what `find_msecs` found. Return the largest fall, and in how many components U fell."""
    start, largest, deflated = 0, 0.0, 0
    while start < count:
        end = component_end(work.closes, start)
        fall = deflate(graph, bounds, work.members[start:end], work, sign)
        start, largest, deflated = end, max(largest, fall), deflated + (fall > 0)
    return largest, deflated


@subroutine
def preference(graph: Graph, bounds: Bounds, states: Array, sign: float) -> int:
    """A checksum of Minimizer's L-optimal choices. While it stays the same, so does the result of `find_msecs`."""
    checksum = 0
    for state in states:
        if graph.kind[state] == owner(sign):
            best = _best_hope(graph, bounds, state, sign)
            for choice in choices_of(graph, state):
                checksum = (checksum * 1_000_003 + (_hope(graph, bounds, choice, sign) < best)) & (2**40 - 1)
    return checksum


@subroutine
def _hope(graph: Graph, bounds: Bounds, choice: int, sign: float) -> float:
    """The most that a choice may give the side's owner: for Minimizer, -L(s,a)."""
    lower, upper = choice_bounds(graph, bounds, choice)
    return signed(upper, lower, sign)


@inline
def _best_hope(graph: Graph, bounds: Bounds, state: int, sign: float) -> float:
    best = -math.inf
    for choice in choices_of(graph, state):
        best = max(best, _hope(graph, bounds, choice, sign))
    return best
