"""Stored files of a game with a horizon. Those in `horizon-v1` list a state once for each time."""

import shutil
from fractions import Fraction
from pathlib import Path

import gymnasium
import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.runs import read_run

STORED, VALUE = Path(__file__).parents[2] / "stored", Fraction(124, 6561)


@pytest.fixture
def game():
    return ssg_env.from_env(gymnasium.make("FrozenLake-v1", max_episode_steps=8))


@pytest.mark.parametrize("folder", ["horizon-v1", "horizon-v2"])
def test_strategies(game, folder):
    strategy = ssg_env.Strategy.load(STORED / folder / "strategy.json", game)
    assert solvers.certify(game, strategy).regret.upper < 1e-12
    assert solvers.certify(game, strategy, exact=True).exact["guarantee"] == VALUE


def test_a_certificate_and_a_shield(game):
    verdict = solvers.check(game, STORED / "horizon-v1/certificate.json")
    assert verdict.accepted and verdict.lower <= VALUE <= verdict.upper < verdict.lower + 1e-12
    shield = ssg_env.Shield.load(STORED / "horizon-v1/shield.json", game)
    assert solvers.certify(game, shield.apply(ssg_env.UniformPolicy(game))).regret.upper <= 0.005


@pytest.mark.parametrize("run", ["horizon-v1/brtdp", "horizon-v1/minimax-q", "horizon-v2/minimax-q"])
def test_run_folders_give_the_policy_that_they_reported_and_resume(game, run, tmp_path):
    folder = shutil.copytree(STORED / run, tmp_path / "run")
    stored = read_run(folder)
    (folder / "strategy.json").unlink()
    agents.load_policy(folder, game).save(folder / "strategy.json")
    guarantee = solvers.certify(game, agents.load_policy(folder, game)).guarantee
    assert guarantee.lower == pytest.approx(stored["result"]["guarantee"]["lower"], abs=1e-12)
    resumed = agents.train(game, stored["agent"], folder, resume=True, steps=stored["result"]["steps"] + 64)
    assert resumed.report.guarantee.upper >= guarantee.lower
