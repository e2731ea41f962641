"""The states of value 0 and of value 1, found on the graph alone, one strongly connected component at a time."""

from typing import NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.components import (
    Workspace,
    attract,
    component_end,
    link_predecessors,
    prune,
    set_group,
    sort_if_dense,
    unblock,
)
from ssg_env.states.graph import Graph, Kind, branches_of, choices_of


class QualitativeValues(NamedTuple):
    possible: Array  # per state: the value may be above 0. A frontier state's may.
    sure: Array  # per state: the value is 1
    choice: Array  # per state: a choice that backs the verdict


@kernel
def decide(
    graph: Graph, members: Array, closes: Array, work: Workspace, verdicts: QualitativeValues, patience: int
) -> None:
    """Fill in the verdicts. The search for value 1 in a component is given up after `patience` rounds."""
    start = 0
    while start < len(members) and not work.halt[0]:
        end = component_end(closes, start)
        if end - start == 1:
            _decide_alone(graph, members[start], verdicts, patience > 0)
        else:
            states = work.members[: end - start]
            sort_if_dense(members[start:end], work, states)
            link_predecessors(graph, states, work)
            if attract(graph, states, work, verdicts.possible, work.counted[:0], verdicts.choice) > 0:
                _find_sure(graph, states, work, verdicts, patience)
            set_group(states, work, 0)
            for state in states:
                if not verdicts.possible[state]:
                    _decide_alone(graph, state, verdicts, False)
        start = end


@inline
def _decide_alone(graph: Graph, state: int, verdicts: QualitativeValues, may_be_sure: bool) -> None:
    """Decide a state whose successors, other than itself, are decided."""
    maximizes = graph.kind[state] == Kind.MAXIMIZER
    best = 0 if maximizes else 2  # 0 is hopeless, 1 possible, 2 sure.
    for choice in choices_of(graph, state):
        possible, sure = False, may_be_sure
        for branch in branches_of(graph, choice):
            if graph.successor[branch] != state:
                possible |= verdicts.possible[graph.successor[branch]]
                sure &= verdicts.sure[graph.successor[branch]]
        level = 0 if not possible else 2 if sure else 1
        if level > best if maximizes else level < best:
            best = level
            if maximizes or level == 0:
                verdicts.choice[state] = choice - graph.first_choice[state]
    verdicts.possible[state], verdicts.sure[state] = best > 0, best == 2


@inline
def _find_sure(graph: Graph, states: Array, work: Workspace, verdicts: QualitativeValues, patience: int) -> None:
    """Shrink the candidates until Maximizer can both keep the play among them and make progress from each."""
    for state in states:
        work.group[state] = verdicts.possible[state]
    for _ in range(patience):
        prune(graph, states, work, verdicts.sure)
        candidates = 0
        for state in states:
            candidates += work.group[state]
        if candidates == 0 or work.halt[0]:
            break
        if attract(graph, states, work, verdicts.sure, work.counted[:0], verdicts.choice) == candidates:
            break
        for state in states:
            work.group[state], verdicts.sure[state] = verdicts.sure[state], False
    unblock(graph, states, work)
