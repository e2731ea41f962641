"""Holding a policy's action probabilities against the actions that the user's code really takes."""

import math
from collections.abc import Callable

import numpy as np

from ssg_env.errors import InputError
from ssg_env.policies.draws import global_generators_position, keeping_global_generators
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget

FALSE_ALARM = 1e-11  # The most that a faithful policy risks of being refused, in one check.

_MOST_OBSERVATIONS = 1024
_CALLS_IF_DETERMINISTIC, _CALLS_IF_RANDOM = 64, 512  # At least, over all observations.
NOT_REPEATABLE = (
    "A verdict needs a policy that depends on the observation alone, and draws only from random, numpy.random, torch "
    "or a generator that it holds. Fix what changes between calls, such as a counter or a decaying epsilon"
)


def check_frequencies(
    expected: Array, act: Callable[[int], int], name: Callable[[int], str], budget: Budget
) -> list[str]:
    """Refuse a policy whose actions are impossible or too frequent under `expected`, or else return notes.

    Args:
        expected: For each observation, the probability of each action.
        act: Runs the user's code on an observation, given by its row, and returns the action's index.
        name: The text for an observation.
    """
    if not len(expected):
        return []
    order = np.random.default_rng(0)  # Another one in each round shows a policy that remembers what came before.
    rows = order.permutation(len(expected))[:_MOST_OBSERVATIONS]
    calls = _CALLS_IF_RANDOM if (np.count_nonzero(expected[rows], axis=1) > 1).any() else _CALLS_IF_DETERMINISTIC
    counts, rounds = np.zeros(expected.shape), math.ceil(calls / len(rows))
    for row in np.concatenate([order.permutation(rows) for _ in range(rounds)]).tolist():
        if budget.spent():
            return [f"The limit stopped the check of the policy against its own code after {counts.sum():.0f} calls."]
        action = act(row)
        if not expected[row, action] > 0:
            raise InputError(
                f"the policy does not repeat itself: for the observation {name(row)} it took the action with index "
                f"{action}, where it had only taken {np.flatnonzero(expected[row]).tolist()}. {NOT_REPEATABLE}"
            )
        counts[row, action] += 1
    _require_plausible(expected[rows], counts[rows], rounds, lambda position: name(rows[position]))
    return []


def check_repeatable(
    probabilities: Callable[[Array], Array], states: Array, counts: Array, name: Callable[[int], str], budget: Budget
) -> list[str]:
    """Refuse a policy that gives other probabilities when it is asked again. `counts` are the states' choices."""
    if not len(states) or budget.spent():
        return []
    order = np.random.default_rng(0)
    rows = order.permutation(len(states))[:_CALLS_IF_DETERMINISTIC]
    states, counts = states[rows], counts[rows]
    with keeping_global_generators():
        before = global_generators_position()
        first = np.array(probabilities(states.copy()), np.float64)
        draws = before != global_generators_position()
        for _ in range(math.ceil((_CALLS_IF_RANDOM if draws else _CALLS_IF_DETERMINISTIC) / len(states))):
            if not (is_same := np.isclose(first, np.array(probabilities(states.copy()), np.float64), atol=1e-5)).all():
                state = name(np.repeat(states, counts)[is_same.argmin()])
                raise InputError(
                    f"the policy answers differently when it is asked again about {state}. It must give the "
                    "probabilities of its actions, not a sample, and must not change between calls"
                )
            if budget.spent():
                break
    return ["The policy draws random numbers, which are taken not to change its answers, as far as was tested."] * draws


def _require_plausible(expected: Array, counts: Array, rounds: int, name: Callable[[int], str]) -> None:
    """Each action is tested at each observation, and over all of them, as is the likeliest action of each.

    A mean of n independent indicators is as far as x from its expectation p with a probability of at most
    2 exp(-n KL(x, p)), also if they differ in their probabilities (Hoeffding 1963, theorem 1).
    """
    likeliest = np.arange(len(expected)), expected.argmax(axis=1)
    wanted = np.concatenate([expected.ravel(), expected.mean(axis=0), [expected[likeliest].mean()]])
    seen = np.concatenate([counts.ravel(), counts.mean(axis=0), [counts[likeliest].mean()]]) / rounds
    sizes = np.where(np.arange(len(seen)) < counts.size, rounds, rounds * len(counts))
    wanted, seen = wanted.clip(1e-12, 1 - 1e-12), seen.clip(1e-12, 1 - 1e-12)
    surprises = sizes * (seen * np.log(seen / wanted) + (1 - seen) * np.log((1 - seen) / (1 - wanted)))
    if surprises[worst := int(surprises.argmax())] > math.log(2 * len(seen) / FALSE_ALARM):
        where = f"for the observation {name(worst // counts.shape[1])}" if worst < counts.size else "overall"
        raise InputError(
            f"the policy does not act with the probabilities that were found for it: {where} it takes an action "
            f"{seen[worst]:.0%} of the time, instead of {wanted[worst]:.0%}. {NOT_REPEATABLE}"
        )
