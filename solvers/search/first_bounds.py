"""What an unexplored state can be worth, where the game does not say. Without that, BRTDP's bounds stay infinite."""

import contextlib
import math

import numpy as np

from ssg_env.game import Game, space_of, without_clock
from ssg_env.model.rewards import return_range
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.horizon.layers import layers_of
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.kernels.views import owned_by
from ssg_env.solvers.structure.infinity import UndefinedTotal
from ssg_env.space import StateSpace, Unbuildable
from ssg_env.states.graph import INTERVAL, Kind, trimmed

NEEDS_BOUNDS = (
    "BRTDP needs bounds=(low, high) on the value of any state (--bounds), since too little of the game can be "
    "explored to work them out. Without them its own bounds stay infinite until it has explored everything"
)


def lacks_bounds(space: StateSpace) -> bool:
    return space.objective.total is not None and space.objective.total.unexplored == (-math.inf, math.inf)


def surveyed_range(game: Game, budget: Budget) -> tuple[float, float] | None:
    """Bounds on the expected return from any state under any policies, if the game without its clock is small."""
    space, probe = space_of(game), budget.share(0.5)
    probe.max_states = min(budget.max_states, tuning.MOST_STATES_TO_SURVEY)
    try:
        (layers_of(game).explore if space.clock else space.build)(probe, lambda: space.check_size(Budget()))
    except (LimitReached, Unbuildable):
        return None
    whole = space_of(without_clock(game)) if space.clock else space
    graph, total = trimmed(whole.graph), space.objective.total
    assert total is not None and whole.payouts is not None
    rewards, is_last = whole.payouts[: len(graph.successor)], graph.kind[graph.successor] >= Kind.TARGET.value
    low, high = return_range(total, space.objective.steps, _extremes(rewards[~is_last]), _extremes(rewards[is_last]))
    if not space.clock:
        low = low if low > -math.inf else _best_for_all(space, Kind.MINIMIZER, probe)["lower"].min()
        high = high if high < math.inf else _best_for_all(space, Kind.MAXIMIZER, probe)["upper"].max()
    return min(float(low), 0.0), max(float(high), 0.0)


def _extremes(rewards: Array) -> tuple[float, float]:
    """Each reward was rounded to the nearest double, which keeps its sign."""
    low, high = float(rewards.min(initial=0)), float(rewards.max(initial=0))
    return low and math.nextafter(low, -math.inf), high and math.nextafter(high, math.inf)


def _best_for_all(space: StateSpace, kind: Kind, budget: Budget) -> Array:
    """Rough bounds for all states if one player made every choice."""
    graph = owned_by(space.graph, kind)._replace(rewards=space.graph.rewards)
    goal = Goal(0.01, all_states=True, is_probability=False)
    with contextlib.suppress(UndefinedTotal):
        return solve_graph(graph, goal, budget, most_sweeps=tuning.SWEEPS_TO_SURVEY).bounds.of
    return np.array([(-math.inf, math.inf)], INTERVAL)
