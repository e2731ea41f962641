"""The paper's notions as functions of a game: end components, MSECs, best exits and bloat.

They take the game as reachability, as the solvers do: Maximizer is the side that wants to reach the target, which
for `G φ` is "min", and a value is the chance of reaching it. States that settle the property are in no component.
"""

from collections.abc import Iterable

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.kernels import deflating
from ssg_env.solvers.kernels.bellman import UPPER, Bounds
from ssg_env.solvers.kernels.components import Workspace, end_components, workspace
from ssg_env.solvers.kernels.views import bare
from ssg_env.solvers.structure.components import runner
from ssg_env.states.graph import Graph, Kind, is_decision, trimmed

TOLERANCE = 1e-9  # Values come from BVI, and those that are this close count as equal.


def maximal_end_components(game: Game) -> list[list[int]]:
    """The largest sets of states in which the two players together can stay for ever and visit every state.

    Args:
        game: The game, which is built if it is not yet.

    Returns:
        The state numbers of each component, in ascending order.
    """
    return _listed(*find_mecs(game, Budget()))


def find_msecs(game: Game) -> list[list[int]]:
    """The maximal simple end components: those that remain when Minimizer keeps to her optimal choices.

    Args:
        game: The game, which is built if it is not yet.

    Returns:
        The state numbers of each component, in ascending order.

    Raises:
        InputError: The objective is a reward.
    """
    return _listed(*find_simple(game, Budget()))


def best_exit(game: Game, states: Iterable[int], player: str = "max") -> float:
    """Find the value of a player's best choice that can leave a set of states.

    Args:
        game: The game, which is built if it is not yet.
        states: State numbers.
        player: "max" or "min".

    Returns:
        That value. Without such a choice it is 0 for Maximizer and 1 for Minimizer.

    Raises:
        InputError: The set is empty, or the objective is a reward.
    """
    members = np.unique(space_of(game).checked(list(states)))
    exits = best_exits(game, members, np.arange(len(members)) == len(members) - 1, Budget())
    return float(exits[0 if space_of(game).objective.side(player) == space_of(game).maximizer else 1][0])


def is_bloated(game: Game, states: Iterable[int]) -> bool:
    """Tell whether naive BVI stalls in an end component.

    Args:
        game: The game, which is built if it is not yet.
        states: State numbers.

    Returns:
        Whether its best exit for Minimizer is above that for Maximizer.

    Raises:
        InputError: The states are not an end component, or the objective is a reward.
    """
    members = np.unique(space_of(game).checked(list(states)))
    graph = _built(game, Budget())
    work = workspace(graph, np.zeros(1, np.bool_))
    count = end_components(graph, members[is_decision(graph.kind[members])], work)
    if count != len(members) or work.closes[:count].sum() != 1:
        raise InputError("these states are not an end component")
    return bool(are_bloated(game, members, work.closes[:count], Budget())[0])


def find_mecs(game: Game, budget: Budget) -> tuple[Array, Array]:
    graph = _built(game, budget)
    work = workspace(graph, budget.halt)
    return _found(work, runner(graph, budget)(end_components, graph, numbers(is_decision(graph.kind)), work))


def find_simple(game: Game, budget: Budget) -> tuple[Array, Array]:
    _require_probability(game)
    members, closes = find_mecs(game, budget)
    if not len(members):
        return members, closes
    graph, values = trimmed(space_of(game).graph), _values(game, budget)
    work = workspace(graph, budget.halt)
    return _found(work, runner(graph, budget)(deflating.find_msecs, graph, values, members, work, UPPER, TOLERANCE))


def are_bloated(game: Game, members: Array, closes: Array, budget: Budget) -> Array:
    if not len(members):
        return closes
    for_maximizer, for_minimizer = best_exits(game, members, closes, budget)
    return for_minimizer > for_maximizer + TOLERANCE


def best_exits(game: Game, members: Array, closes: Array, budget: Budget) -> tuple[Array, Array]:
    """Maximizer's and Minimizer's best exit from each of several sets of states."""
    if not len(members):
        raise InputError("the set of states is empty")
    return _exits(_built(game, budget), _values(game, budget).of["lower"], members, closes)


def _exits(graph: Graph, values: Array, members: Array, closes: Array) -> tuple[Array, Array]:
    component = np.full(len(graph.kind), -1)
    component[members] = np.cumsum(closes) - closes
    first, end = graph.first_choice[members], graph.end_choice[members]
    choices, sources = spans(first, end), np.repeat(members, end - first)
    first, end = graph.first_branch[choices], graph.first_branch[choices + 1]
    branches, rows = spans(first, end), np.repeat(np.arange(len(choices)), end - first)
    successors = graph.successor[branches]
    worth = np.bincount(rows, graph.probability[branches] * values[successors], len(choices))
    leaves = np.bincount(rows, component[successors] != component[sources][rows], len(choices)) > 0
    highest, lowest = np.zeros(closes.sum()), np.ones(closes.sum())
    for best, pick, kind in ((highest, np.maximum, Kind.MAXIMIZER), (lowest, np.minimum, Kind.MINIMIZER)):
        own = leaves & (graph.kind[sources] == kind.value)
        pick.at(best, component[sources[own]], worth[own])
    return highest, lowest


def most_bloated(graph: Graph, bounds: Bounds, states: Array) -> Array:
    """The simple end component in which deflating would lower U the most; none if it would lower none."""
    work = workspace(graph, np.zeros(1, np.bool_))
    members, closes = _found(work, deflating.find_msecs(graph, bounds, states, work, UPPER, 0.0))
    if not len(members):
        return members
    component = np.cumsum(closes) - closes
    falls = bounds.of["upper"][members] - _exits(graph, bounds.of["upper"], members, closes)[0][component]
    return members[(component == component[np.argmax(falls)]) & (falls.max() > 1e-12)]


def _built(game: Game, budget: Budget) -> Graph:
    space_of(game).build(budget)
    return bare(trimmed(space_of(game).graph))


def _require_probability(game: Game) -> None:
    if space_of(game).objective.total is not None:
        raise InputError("simple and bloated end components and best exits are the paper's, and need a probability")


class _Values:
    """Bounds within a tenth of the tolerance, at every state of the whole game."""

    bounds: Bounds | None = None


def _values(game: Game, budget: Budget) -> Bounds:
    _require_probability(game)
    kept = space_of(game).kept(_Values)
    if kept.bounds is None:
        outcome = solve_graph(_built(game, budget), Goal(TOLERANCE / 10, all_states=True), budget)
        budget.check()
        kept.bounds = outcome.bounds
    return kept.bounds


def _found(work: Workspace, count: int) -> tuple[Array, Array]:
    return work.members[:count].copy(), work.closes[:count].copy()


def _listed(members: Array, closes: Array) -> list[list[int]]:
    return sorted(sorted(part.tolist()) for part in np.split(members, np.flatnonzero(closes) + 1)[:-1])
