"""Files that a release wrote open in every later one. `stored/` has a folder for each version, never to be edited."""

import json
import os
import shutil
from fractions import Fraction
from pathlib import Path

import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.runs import read_run
from tests.support.rewards import bounded_value
from tests.support.stored_games import GAMES, Dice

STORED = Path(__file__).parent / "stored"  # A folder after the first holds only the formats that changed.


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "v1", tmp_path / "stored")


def game():
    return ssg_env.load("pig", constants={"goal": 6})


def test_games(stored):
    assert solvers.exact(ssg_env.load(stored / "game.json")).exact == Fraction(43, 70)
    explicit = ssg_env.load(stored / "game.tra", '<<1>> Pmax=? [ F "target" ]')
    assert solvers.exact(explicit).exact == Fraction(43, 70)


def test_a_game_with_rewards():
    path = STORED / "v2" / "game.json"
    assert bounded_value(ssg_env.load(path)) == Fraction(3, 4)
    assert bounded_value(ssg_env.load(path, '<<max>> R{"time"}min=? [ C<=3 ]')) == Fraction(5, 2)


def test_strategies_and_certificates(stored):
    converging = ssg_env.load("converging")
    assert solvers.certify(converging, ssg_env.Strategy.load(stored / "strategy.json", converging)).regret.upper < 1e-6
    for name in ("certificate.json", "exact-certificate.json"):
        verdict = solvers.check(converging, stored / name)
        assert verdict.lower <= Fraction(43, 70) <= verdict.upper < verdict.lower + 1e-6


def test_a_certificate_of_a_reward():
    verdict = solvers.check(
        ssg_env.load("courier", constants={"length": 2, "barriers": 1}), STORED / "v2/certificate.json"
    )
    assert verdict.accepted and verdict.lower <= Fraction(20, 3) <= verdict.upper < verdict.lower + 1e-4


@pytest.mark.parametrize("agent", ["brtdp", "minimax-q", "mcts", "maskable-ppo", "dqn"])
def test_run_folders_give_the_policy_that_they_reported_and_resume(stored, agent):
    folder, pig = stored / agent, game()
    reported = read_run(folder)["result"]
    for _ in ("as stored", "from the checkpoint alone"):
        guarantee = solvers.certify(pig, agents.load_policy(folder, pig)).guarantee
        assert guarantee.lower == pytest.approx(reported["guarantee"]["lower"], abs=2e-6)
        (folder / "strategy.json").unlink(missing_ok=True)
    assert agents.train(pig, agent, folder, resume=True, steps=reported["steps"] + 64).steps >= reported["steps"]


def test_a_run_goes_on_without_what_learners_have_gained_since(tmp_path):
    folder = shutil.copytree(STORED / "v2" / "a2c", tmp_path / "run")
    before = read_run(folder)["settings"]
    agents.train(ssg_env.load("courier", constants={"length": 2, "barriers": 1}), "a2c", folder, resume=True)
    off = dict.fromkeys(("knots", "restarts", "response_every", "ent_half_life", "normalize_advantage"), 0)
    assert read_run(folder)["settings"] == before | off | {"use_rms_prop": True}


def test_a_comparison_needs_no_run_again(stored):
    progress = []
    comparison = agents.compare([game()], ["greedy"], stored / "study", seeds=1, callback=progress.append)
    assert len(comparison.runs) == 1 and not progress
    assert "No episode was kept with the runs of greedy" in (stored / "study/report.html").read_text()


def test_a_comparison_shows_a_stored_play_beside_new_ones(stored):
    shutil.copy(STORED / "play-v1/play.json", stored / "study/pig/greedy/seed-0")
    agents.compare([game()], ["greedy", "random"], stored / "study", seeds=1)
    old, new = (stored / "study/report.html").read_text().split('<section class="play">')[1:]
    assert "<h4>greedy" in old and "so max loses" in old and "<td>roll" in old and "MISTAKE" in new


def test_runs_and_comparisons_with_rewards(tmp_path):
    stored = shutil.copytree(STORED / "v2", tmp_path / "stored")
    courier, progress = ssg_env.load("courier", constants={"length": 2, "barriers": 1}), []
    for agent in ("minimax-q", "a2c"):
        reported = read_run(stored / agent)["result"]
        guarantee = solvers.certify(courier, agents.load_policy(stored / agent, courier)).guarantee
        assert guarantee.upper == pytest.approx(reported["guarantee"]["upper"], rel=1e-5)
        assert agents.train(courier, agent, stored / agent, resume=True, steps=3000).steps >= 3000
    comparison = agents.compare([courier], ["brtdp"], stored / "study", seeds=1, callback=progress.append)
    assert comparison.runs[0]["guarantee"]["upper"] == pytest.approx(20 / 3) and not progress


def test_a_shield_and_a_run_behind_it(tmp_path):
    folder, pig = shutil.copytree(STORED / "v2" / "shielded", tmp_path / "run"), game()
    shield = ssg_env.Shield.load(folder / "shield.json", pig)
    assert 0 < solvers.certify(pig, shield.apply(ssg_env.UniformPolicy(pig))).regret.upper <= shield.max_regret
    assert agents.train(pig, "minimax-q", folder, resume=True, steps=40).report.regret.upper <= shield.max_regret


@pytest.mark.parametrize("name", GAMES)
def test_files_for_games_in_python_name_the_same_states(name):
    folder, made = STORED / "python-v2" / name, GAMES[name]()
    verdict, solution = solvers.check(made, folder / "certificate.json"), solvers.bvi(made)
    assert verdict.accepted and float(verdict.lower) == pytest.approx(solution.lower) == float(verdict.upper)
    report = solvers.certify(made, ssg_env.Strategy.load(folder / "strategy.json", made))
    assert report.regret.upper < 1e-6 and not any("lists none" in note for note in report.notes)
    shield, stored = ssg_env.Shield.load(folder / "shield.json", made), json.loads((folder / "shield.json").read_text())
    assert [shield.guarantee.lower, shield.guarantee.upper] == stored["guarantee"]
    assert solvers.certify(made, shield.apply(ssg_env.UniformPolicy(made))).regret.upper <= 0.05


def test_a_run_on_an_environment_resumes(tmp_path):
    folder = shutil.copytree(STORED / "python-v2/gallery/run", tmp_path / "run")
    assert agents.train(GAMES["gallery"](), "brtdp", folder, resume=True).report.regret.upper < 1e-5


def test_a_shield_is_proved_again_whatever_the_code_hashes_to(tmp_path, monkeypatch):
    class Paid(Dice):
        def step(self, state, action, rng):
            after, reward = super().step(state, action, rng)
            return after, reward * int(os.environ["FACTOR"])

    monkeypatch.setenv("FACTOR", "1")
    solvers.shield(ssg_env.from_rules(Paid()), max_regret=0.01).save(tmp_path / "shield.json")
    assert ssg_env.Shield.load(tmp_path / "shield.json", ssg_env.from_rules(Dice())).regret.upper <= 0.01
    monkeypatch.setenv("FACTOR", "-1")
    with pytest.raises(ssg_env.InputError, match="for another game"):
        ssg_env.Shield.load(tmp_path / "shield.json", ssg_env.from_rules(Paid()))


def test_files_for_simultaneous_moves(tmp_path):
    folder = shutil.copytree(STORED / "simultaneous-v3", tmp_path / "stored")
    soccer = ssg_env.load("soccer", constants={"width": 3})
    verdict = solvers.check(soccer, folder / "certificate.json.gz")
    assert verdict.accepted and -1e-6 < verdict.lower <= 0 <= verdict.upper < 1e-6
    assert solvers.certify(soccer, ssg_env.Strategy.load(folder / "strategy.json.gz", soccer)).regret.upper < 1e-5
    reported = read_run(folder / "run")["result"]["guarantee"]["lower"]
    for policy in (agents.load_policy(folder / "run", soccer), agents.load_agent(folder / "run", soccer).strategy()):
        assert solvers.certify(soccer, policy).guarantee.lower == pytest.approx(reported, abs=1e-6)
    assert agents.train(soccer, "minimax-q", folder / "run", steps=3100, resume=True, checkpoints=1).steps == 3100
