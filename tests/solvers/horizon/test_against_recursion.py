"""Backward induction agrees with plain recursion over states and times, on random games."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from ssg_env.model.objective import other
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.horizon.by_state import with_steps_left
from ssg_env.solvers.intervals import as_property
from tests.support.horizons import horizon_games
from tests.support.proofs import weighted_policy
from tests.support.small_games import contains

randoms, sides = st.randoms(use_true_random=True), st.sampled_from(["max", "min"])


def made(small, random):
    return small.build() if random.random() < 0.5 else small.as_commands()


def assert_proves(small, game, solution):
    value = small.recursion()
    assert contains(solution, value("s0", 0))
    with tempfile.TemporaryDirectory() as folder:
        solution.save_certificate(Path(folder) / "proof.json")
        verdict = solvers.check(game, Path(folder) / "proof.json")
        solution.strategy("max").save(Path(folder) / "strategy.json")
        loaded = ssg_env.Strategy.load(
            Path(folder) / "strategy.json", small.build() if space_of(game).model.table else game
        )
    assert verdict.accepted, verdict.reason
    assert solution.lower <= verdict.lower <= verdict.upper <= solution.upper
    assert small.result(max=solution.strategy("max")) == small.result(max=loaded) >= solution.lower
    assert small.result(min=solution.strategy("min")) <= solution.upper
    for state, (lower, upper) in enumerate(zip(*solution.bounds(np.arange(game.num_states)), strict=True)):
        assert float(lower) <= value(small.name_of(game, state), game.state(state)["steps"]) <= float(upper)


@given(horizon_games, randoms)
def test_bounds_strategies_and_certificates(small, random):
    game = made(small, random)
    solution = solvers.bvi(game, 1e-10)
    assert solution.converged and game.explored == 0
    assert_proves(small, game, solution)
    lower, upper = solution.bounds(random.choices(range(game.num_states), k=5))
    assert (upper - lower).max() < 1e-9


@given(horizon_games, randoms)
def test_a_limit_leaves_true_bounds(small, random):
    game = made(small, random)
    limit = {"max_states": random.randint(1, 3)} if random.random() < 0.7 else {"timeout": 0}
    assert_proves(small, game, solvers.bvi(game, **limit))
    assert solvers.bvi(game).converged


@given(horizon_games, randoms)
def test_exact_values_and_brtdp(small, random):
    assert solvers.exact(made(small, random)).exact == small.recursion()("s0", 0)
    game = made(small, random)
    assert_proves(small, game, solvers.brtdp(game, seed=0))


def policy_for(small, game, random, side):
    """One that ignores the clock, one that reads it, or a strategy that changes with it."""
    early, late, switch = (
        weighted_policy(small, game, random),
        weighted_policy(small, game, random),
        random.randint(0, 4),
    )
    if (draw := random.random()) < 0.4:
        return early
    if draw < 0.7:
        return ssg_env.RulePolicy(game, lambda state: (early if state["steps"] < switch else late).rule(state))
    return solvers.certify(game, early, other(side)).best_response


@given(horizon_games, randoms, sides)
def test_verdicts(small, random, side):
    game = made(small, random)
    policy = policy_for(small, game, random, side)
    report = solvers.certify(game, policy, side, epsilon=1e-9)
    guarantee, value = small.result(**{side: policy}), small.recursion()("s0", 0)
    assert report.converged and contains(report.guarantee, guarantee) and contains(report.value, value)
    assert contains(report.regret, abs(value - guarantee))
    response = {other(side): report.best_response}
    assert small.result(**response, **{side: policy}) == pytest.approx(guarantee, abs=1e-9)
    assert (small.result(**response) - value) * (1 if side == "min" else -1) <= 1e-9
    assert all(mistake.loss > 0 for mistake in report.mistakes())


@given(horizon_games, randoms)
def test_two_policies(small, random):
    game = made(small, random)
    policies = {side: policy_for(small, game, random, side) for side in ("max", "min")}
    interval = solvers.evaluate(game, *policies.values())
    assert contains(interval, small.result(**policies)) and interval.upper - interval.lower < 1e-9


@given(horizon_games.filter(lambda small: small.horizon), randoms)
def test_q_values_for_any_time_left(small, random):
    game, value = made(small, random), small.recursion()
    for left in random.choices(range(1, small.horizon + 1), k=3):
        found, time = with_steps_left(game, left, Budget()), small.horizon - left
        space = space_of(found.game)
        for state, own in zip(found.states, found.values, strict=True):
            if (name := small.name_of(found.game, state)) not in small.choices:
                continue
            lower, upper = as_property(*own.item(), small.is_safety)
            assert float(lower) <= value(name, time) <= float(upper)
            assert small.horizon < 8 or upper - lower < 1e-9
            q_values = choice_values(found.after, space.graph, space.choices_of(np.array([state]))[0])
            for taken, bounds in zip(np.eye(len(q_values)), q_values, strict=True):
                worth = small.recursion({(name, time): taken}.get)
                lower, upper = as_property(*bounds.item(), small.is_safety)
                assert float(lower) <= worth(name, time) <= float(upper)
    assert game.explored == 0
