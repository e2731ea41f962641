"""Arrays that are indexed by state, choice or branch, and so must grow with a graph."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from ssg_env.runtime.arrays import resized, zeros
from ssg_env.states.graph import INTERVAL, SIZE, Graph

Arrays = TypeVar("Arrays")


class HasGraph(Protocol):
    @property
    def graph(self) -> Graph: ...


@dataclass(frozen=True)
class _Per:
    like: str  # The array of the graph whose length counts.
    dtype: Any
    fill: float = 0
    times: int = 1  # So many entries for each.
    row: tuple[int, ...] = ()  # The shape of an entry.
    is_scratch: bool = False  # Its content need not survive growing.


def per_state(dtype: Any, **options: Any) -> Any:
    return _Per("kind", dtype, **options)


def per_choice(dtype: Any, **options: Any) -> Any:
    return _Per("first_branch", dtype, **options)


def per_branch(dtype: Any, **options: Any) -> Any:
    return _Per("successor", dtype, **options)


def graph_plan(like: Graph) -> Graph:
    """For a graph that has some of another's states, under the same numbers."""
    first, end = per_state(np.int32), per_state(np.int32)
    branches = per_choice(np.int32), per_branch(np.int32), per_branch(np.float64)
    rewards = like.rewards and like.rewards._replace(mean=per_choice(INTERVAL))
    return Graph(per_state(np.int8), first, end, *branches, np.zeros(1, SIZE), rewards)


class GrowingArrays(Generic[Arrays]):
    """The one owner of arrays that go with a growing graph. They can be had only with as much room as it has now.

    The `plan` is `per_state(...)`, `per_choice(...)`, `per_branch(...)`, or a named tuple with those among its fields.
    Kernels check no indices, and any call of a policy, a callback or an environment can make a game grow. So read
    `arrays` in the very call of a kernel, and keep nothing of it.
    """

    def __init__(self, owner: HasGraph, plan: Arrays) -> None:
        self._owner, self._plan = owner, plan
        self._arrays: Any = plan
        self._room = (-1, -1, -1)

    @property
    def arrays(self) -> Arrays:
        graph = self._owner.graph
        room = len(graph.kind), len(graph.first_branch), len(graph.successor)
        if room != self._room:
            self._arrays, self._room = _fit(self._plan, self._arrays, graph), room
        return self._arrays


def made_for(graph: Graph, plan: Arrays) -> Arrays:
    """The arrays of a plan, for a graph that cannot grow while they are in use."""
    return _fit(plan, plan, graph)


def _fit(plan: Any, present: Any, graph: Graph) -> Any:
    if isinstance(plan, tuple):
        return type(plan)(*(_fit(part, own, graph) for part, own in zip(plan, present, strict=True)))
    if not isinstance(plan, _Per):
        return present
    length = plan.times * len(getattr(graph, plan.like))
    if present is not plan and len(present) >= length:
        return present
    if plan.is_scratch:
        return zeros((length, *plan.row), plan.dtype)
    return resized(np.zeros((0, *plan.row), plan.dtype) if present is plan else present, length, plan.fill)
