"""Telling that a policy falls short because it does not randomise, in a game with simultaneous moves."""

import numpy as np

from ssg_env.game import space_of, whole_game
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.results import Solution
from ssg_env.solvers.simultaneous.outcome import MixedOutcome


class _BestGuarantees(dict[Side, Interval]):
    """Those of deterministic policies."""


def note_on_randomising(policy: Policy, side: Side, reached: Array, optimum: Solution, budget: Budget) -> list[str]:
    """For a seated policy that moves in `reached`."""
    if not isinstance(outcome := optimum._outcome, MixedOutcome) or not _is_deterministic(policy, reached):
        return []
    kept = space_of(whole_game(policy.game)).kept(_BestGuarantees)
    if (best := kept.get(side)) is None:
        found = solve_graph(outcome.matrices.moving_first(side), Goal(1e-6, is_probability=False), budget)
        best = Interval(*found.start)
        if found.reason is None:
            kept[side] = best
    if best.upper >= optimum.lower if side == "max" else best.lower <= optimum.upper:
        return []
    return [
        f"The policy is deterministic, and the best deterministic policy guarantees only {best:4}. To do better it has "
        "to randomise: certify it with its probabilities, and not its greedy actions."
    ]


def _is_deterministic(policy: Policy, reached: Array) -> bool:
    states = reached[space_of(policy.game).choices_of(reached)[1] > 1]
    batches = np.split(states, [64, *range(tuning.POLICY_BATCH, len(states), tuning.POLICY_BATCH)])
    return all(np.count_nonzero(ask(policy, batch).probabilities) == len(batch) for batch in batches)
