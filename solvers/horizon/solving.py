"""Bounds on a game with a horizon, and on what policies achieve in it."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from ssg_env.game import Game, without_clock
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy, ReadsClock, clock_free
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import FRONTIER, OUT_OF_PRECISION, Goal
from ssg_env.solvers.horizon.induction import Induction
from ssg_env.solvers.horizon.layers import InducedLayers, Layers
from ssg_env.solvers.horizon.layout import Layout
from ssg_env.solvers.horizon.outcome import TimedOutcome
from ssg_env.states.graph import INTERVAL


def solve_layers(
    game: Game, layers: Layers, goal: Goal, budget: Budget, on_progress: Callable[[int], None] = lambda _: None
) -> TimedOutcome:
    """Backward induction over the states that a search has found."""
    layout, reason = Layout(layers), None if layers.is_complete else FRONTIER
    induction = Induction(layout, layout.clock.moves)
    try:
        induction.run(budget, on_progress)
    except LimitReached as limit:
        induction, reason = _look_ahead(layout, Budget(tuning.GRACE_SECONDS)), str(limit)
    outcome = TimedOutcome(game, induction)
    # A bound is exactly 0 or 1 wherever the probability is, so any others show that it is neither.
    outcome.is_strictly_inside = goal.is_qualitative and not reason and outcome.start[0] < 1 and outcome.start[1] > 0
    is_met = dataclasses.replace(goal, all_states=False).excess(np.array([outcome.start], INTERVAL), 0) <= 1
    if not outcome.is_strictly_inside and (not is_met or goal.all_states):
        outcome.reason = reason or (None if is_met else OUT_OF_PRECISION)
    return outcome


def _look_ahead(layout: Layout, budget: Budget) -> Induction:
    """Sweeps that stop halfway tell nothing about the start. So solve the first moves, as many as there is time for."""
    done = Induction(layout, min(layout.clock.moves, 1))
    for side in done.sides.values():
        side.go_on()
    with contextlib.suppress(LimitReached):
        while 4 * done.last < layout.clock.moves and done.last:
            (further := Induction(layout, 4 * done.last)).run(budget)
            done = further
    return done


def solve_for_policies(
    game: Game, policies: Mapping[Side, Policy], goal: Goal, budget: Budget
) -> tuple[TimedOutcome, dict[Side, Policy]] | None:
    """Bound what policies leave of an explored game, and give the forms of them that were asked.

    The result is None if a policy has to be asked at every time.
    """
    forms = {side: form for side, policy in policies.items() if (form := clock_free(policy, without_clock(game)))}
    if len(forms) < len(policies):
        return None
    layers = InducedLayers(game, forms)
    try:
        layers.explore(budget)
    except ReadsClock:
        return None
    except LimitReached as limit:
        outcome = solve_layers(game, layers, goal, budget.grace(tuning.GRACE_SECONDS))
        outcome.reason = str(limit)
        return outcome, forms
    return solve_layers(game, layers, goal, budget), forms
