"""The project's own agents on Gymnasium's environments with time limits."""

import math
from fractions import Fraction

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.solvers import tuning


@pytest.fixture(scope="module")
def taxi():
    return ssg_env.from_env(gymnasium.make("Taxi-v4"))


def lake(**options):
    return ssg_env.from_env(gymnasium.make("FrozenLake-v1", **options))


def test_brtdp_has_finite_bounds_from_the_start_and_learns_taxi(taxi):
    seen, agent = [], agents.BRTDPAgent(taxi, seed=0)
    agent.learn(200_000, callback=seen.append)
    gaps = [progress.upper - progress.lower for progress in seen]
    assert gaps[0] < math.inf and gaps == sorted(gaps, reverse=True) and len(set(gaps)) > 10
    assert all(progress.lower <= Fraction(793, 100) <= progress.upper for progress in seen)
    assert solvers.certify(taxi, agent.strategy()).regret.upper < 0.1


def test_an_early_brtdp_strategy_achieves_its_bound_and_has_a_certificate(tmp_path):
    game = ssg_env.from_env(gymnasium.make("CliffWalkingSlippery-v1"), horizon=12)
    solution = agents.BRTDPAgent(game, seed=0).learn(30)
    assert not solution.converged and solution.lower > -math.inf
    assert solvers.certify(game, solution.strategy()).guarantee.upper >= solution.lower
    solution.save_certificate(tmp_path / "proof.json")
    verdict = solvers.check(game, tmp_path / "proof.json")
    assert verdict.accepted and solution.lower <= verdict.lower <= verdict.upper <= solution.upper


class Dice(ssg_env.Rules):
    """Ten rolls, each with a reward, and neither a horizon nor a discount to bound their sum."""

    actions = ("safe", "risky")

    def initial(self, rng):
        return 0

    def player(self, state):
        return "max" if state < 10 else None

    def step(self, state, action, rng):
        return state + 1, 1 if action == "safe" else int(rng.choice([-2, 5]))


def test_brtdp_bounds_a_sum_that_only_the_graph_limits():
    seen = []
    solution = solvers.brtdp(ssg_env.from_rules(Dice()), seed=0, callback=seen.append)
    assert seen[0].lower == 0 and 15 <= seen[0].upper < 16
    assert solution.converged and solution.lower <= 15 <= solution.upper


def test_brtdp_asks_for_bounds_before_its_first_trial_if_the_game_is_large(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_STATES_TO_SURVEY", 5)
    with pytest.warns(ssg_env.ModelWarning, match=r"bounds=\(low, high\)") as warned:
        solution = solvers.brtdp(lake(), seed=0, callback=lambda _: warned[0])
    assert solution.converged and solution.lower == pytest.approx(0.744190287829, abs=1e-6)


def test_minimax_q_learns_by_state(taxi):
    agent = agents.make("minimax-q", taxi, seed=0)
    agent.learn(150_000)
    assert len(agent.state()["states"]) <= 400
    assert solvers.certify(taxi, agent.strategy()).regret.upper < 0.5


def test_minimax_q_can_use_the_clock():
    agent = agents.make("minimax-q", lake(max_episode_steps=10), seed=0, use_clock=True)
    agent.learn(2000)
    assert len(agent.state()["states"]) > 16 and agent.settings.discount == 1


def test_minimax_q_goes_on_in_a_new_game_as_in_the_old():
    first, second = (agents.make("minimax-q", lake(), seed=0) for _ in range(2))
    first.learn(3000)
    second.restore(first.state())
    second.steps = first.steps
    for agent in (first, second):
        agent.learn(3000)
    assert all(np.array_equal(array, second.state()[name]) for name, array in first.state().items())


def test_minimax_q_behind_a_shield_that_changes_with_the_time():
    game = lake(max_episode_steps=20)
    run = agents.train(game, "minimax-q", steps=2000, checkpoints=2, shield=solvers.shield(game, max_regret=0.05))
    assert run.report.regret.upper <= 0.05
