"""Files whose states hold an environment's step counter fit the game that has it as its clock."""

import json
import shutil
from pathlib import Path

import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.game import space_of
from tests.support.stored_counters import COUNTING_GAMES

STORED = Path(__file__).parent / "stored" / "counter-v2"


@pytest.mark.parametrize("name", COUNTING_GAMES)
def test_certificates_strategies_and_shields(name):
    folder, game = STORED / name, COUNTING_GAMES[name]()
    assert space_of(game).is_timed
    strategy = ssg_env.Strategy.load(folder / "strategy.json", game)
    assert solvers.certify(game, strategy).regret.upper < 1e-6 < solvers.certify(game, lambda _: 0).regret.lower
    verdict = solvers.check(game, folder / "certificate.json")
    assert verdict.accepted and float(verdict.lower) == pytest.approx(solvers.bvi(game).lower) == float(verdict.upper)
    shield, stored = ssg_env.Shield.load(folder / "shield.json", game), json.loads((folder / "shield.json").read_text())
    assert [shield.guarantee.lower, shield.guarantee.upper] == stored["guarantee"]
    assert solvers.certify(game, shield.apply(ssg_env.UniformPolicy(game))).regret.upper <= 0.05


@pytest.mark.parametrize(
    ("name", "run", "agent"),
    [("errand", "run", "minimax-q"), ("limited", "run", "minimax-q"), ("errand", "network", "dqn")],
)
def test_runs_open_and_resume(name, run, agent, tmp_path):
    folder, game = shutil.copytree(STORED / name / run, tmp_path / "run"), COUNTING_GAMES[name]()
    stored = json.loads((folder / "run.json").read_text())["result"]["guarantee"]["lower"]
    for policy in (agents.load_policy(folder, game), agents.load_agent(folder, game).strategy()):
        assert solvers.certify(game, policy).guarantee.lower == pytest.approx(stored, abs=1e-5)
    resumed = agents.train(game, agent, folder, steps=4000, resume=True, checkpoints=1)
    assert solvers.certify(game, resumed.policy).guarantee.lower >= stored - 1e-5
