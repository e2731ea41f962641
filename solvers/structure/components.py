"""Components of a graph, as lists of members with a flag on each component's last one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ssg_env.runtime.arrays import Array, zeros
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.kernels.components import end_components, strongly_connected, workspace
from ssg_env.solvers.kernels.views import bare
from ssg_env.states.graph import Graph


def runner(graph: Graph, budget: Budget) -> Callable[..., Any]:
    """A way to call kernels that pass over the graph a few times. It raises `LimitReached` if one is cut short."""

    def run(kernel: Callable[..., Any], *arguments: Any) -> Any:
        result = budget.run(kernel, *arguments, brief=len(graph.successor) < tuning.BRIEF_BRANCHES)
        if budget.halt[0]:
            budget.check()
        return result

    return run


def components(graph: Graph, states: Array, budget: Budget) -> tuple[Array, Array]:
    """The strongly connected components among the states, successors first: members, and flags on the last ones."""
    members, closes = zeros(len(states), np.int32), zeros(len(states), np.bool_)
    runner(graph, budget)(strongly_connected, bare(graph), states, workspace(graph, budget.halt), members, closes)
    return members, closes


def select(members: Array, closes: Array, keep: Array) -> tuple[Array, Array]:
    """Components with only some of their members."""
    component = (np.cumsum(closes, dtype=np.int32) - closes)[keep]
    return members[keep], np.diff(component, append=np.int32(-1)) != 0


def in_cycles(closes: Array) -> Array:
    """Which members belong to components of several states."""
    return ~closes | np.concatenate([[False], ~closes[:-1]])[: len(closes)]


def sizes(closes: Array) -> Array:
    """How many members each component has."""
    return np.diff(np.flatnonzero(closes), prepend=-1)


def has_options(graph: Graph, states: Array, kind: int) -> Array:
    """Which of the states belong to a player and leave that player a choice."""
    return (graph.kind[states] == kind) & (graph.end_choice[states] - graph.first_choice[states] > 1)


def find_end_components(
    graph: Graph, states: Array, budget: Budget, barred: Array | None = None
) -> tuple[Array, Array, Array]:
    """The maximal ones without the `barred` choices: members, flags, and for their choices whether they are exits."""
    work = workspace(graph, budget.halt)
    if barred is not None:
        work.blocked[: len(barred)] = barred
    count = runner(graph, budget)(end_components, bare(graph), states, work)
    return work.members[:count].copy(), work.closes[:count].copy(), work.blocked


def paying(graph: Graph) -> Array | None:
    """Per choice: whether it has a reward."""
    return None if graph.rewards is None else (graph.rewards.mean["lower"] != 0) | (graph.rewards.mean["upper"] != 0)
