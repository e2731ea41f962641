"""Learning behind a shield."""

import json

import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.runs import read_run
from ssg_scripts.main import run
from tests.support.python_games import Race

REGRET = 0.02


def pursuit():
    return ssg_env.load("pursuit", constants={"size": 3})


@pytest.fixture(scope="module")
def shield():
    return solvers.shield(pursuit(), max_regret=REGRET)


def assert_same(one, other):
    assert one.guarantee.lower == pytest.approx(other.guarantee.lower, abs=2e-6)


@pytest.mark.parametrize("agent", ["random", "brtdp", "minimax-q", "maskable-ppo", "dqn", "distilled"])
def test_a_run_is_good_from_its_first_step_and_keeps_its_shield(agent, shield, tmp_path):
    settings = {"num_envs": 4} if agent in ("maskable-ppo", "dqn", "distilled") else {}
    first = agents.train(pursuit(), agent, tmp_path, steps=40, checkpoints=1, settings=settings, shield=shield)
    assert read_run(tmp_path)["version"] == 2
    for _ in ("as stored", "from the checkpoint alone"):
        assert_same(solvers.certify(game := pursuit(), agents.load_policy(tmp_path, game)), first.report)
        (tmp_path / "strategy.json").unlink(missing_ok=True)
    later = agents.train(pursuit(), agent, tmp_path, resume=True, steps=first.steps + 40, checkpoints=1)
    assert all(point["regret"]["lower"] <= REGRET for point in later.curve)


def test_a_run_never_changes_its_shield(shield, tmp_path):
    game, other = shield.game, solvers.shield(shield.game, max_regret=0.5)
    agents.train(game, "random", tmp_path / "with", shield=shield)
    agents.train(game, "random", tmp_path / "without")
    with pytest.raises(ssg_env.InputError, match="has no shield"):
        agents.train(game, "random", tmp_path / "without", resume=True, shield=shield)
    for _ in ("as stored", "killed before the shield was written"):
        with pytest.raises(ssg_env.InputError, match="another shield"):
            agents.train(game, "random", tmp_path / "with", resume=True, shield=other)
        (tmp_path / "with" / "shield.json").unlink(missing_ok=True)
    with pytest.raises(ssg_env.InputError, match="lost its shield"):
        agents.load_policy(tmp_path / "with", game)
    assert agents.train(game, "random", tmp_path / "with", resume=True, shield=shield).report.regret.lower <= REGRET
    with pytest.raises(ssg_env.InputError, match="cannot learn behind a shield"):
        agents.BRTDPAgent(ssg_env.GameEnv(game, shield=shield))


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
def test_the_callback_certifies_what_is_executed(algorithm, shield):
    class Unknown(ssg_env.SeatEnv):
        """Its steps are followed through the game."""

    model = algorithm("MlpPolicy", Unknown(pursuit(), shield=shield), n_steps=64, n_epochs=1, seed=0)
    model.learn(64, oracle := agents.CertifyCallback(deterministic=False))
    bare = agents.SB3Policy(shield.game, model, deterministic=False, use_shield=False)
    assert oracle.report.regret.lower <= REGRET < solvers.certify(shield.game, bare).regret.lower
    assert_same(oracle.report, solvers.certify(shield.game, shield.apply(bare)))


def test_the_best_model_does_not_lose_its_shield_unnoticed(shield, tmp_path):
    game, env, path = shield.game, ssg_env.SeatEnv(shield.game, shield=shield), tmp_path / "best.zip"
    PPO("MlpPolicy", env, n_steps=64, n_epochs=1).learn(64, oracle := agents.CertifyCallback(best_model_path=path))
    with pytest.raises(ssg_env.InputError, match="behind a shield, which is missing"):
        agents.SB3Policy(game, alone := PPO.load(path))
    bare = agents.SB3Policy(game, alone, use_shield=False)
    for policy in (shield.apply(bare), agents.SB3Policy(game, PPO.load(path, env))):
        assert_same(solvers.certify(game, policy), oracle.best_report)


def test_copies_with_different_shields_are_refused(shield):
    env = DummyVecEnv([lambda own=own: ssg_env.SeatEnv(shield.game, shield=own) for own in (shield, None)])
    with pytest.raises(ssg_env.InputError, match="different shields"):
        PPO("MlpPolicy", env).learn(1, agents.CertifyCallback())


def test_a_game_in_python_and_the_other_side():
    shield = solvers.shield(ssg_env.from_rules(Race()), "min", max_regret=0.05)
    trained = agents.train(ssg_env.from_rules(Race()), "ppo", steps=64, settings={"num_envs": 8}, shield=shield)
    assert trained.report.player == "min" and trained.report.regret.lower <= 0.05


def test_on_the_command_line(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def ssg(command, *arguments, status=0):
        assert run([command, "pig", "-c", "goal=6", *arguments, "--json"]) == status
        return json.loads(capsys.readouterr().out or "null")

    made = ssg("shield", "--max-regret", "0.05", "--player", "min", "--out", "shield.json")
    ssg("certify", "random", "--player", "min", "--max-regret", "0.05", status=1)
    verdict = ssg("certify", "random", "--shield", "shield.json", "--max-regret", "0.05")
    assert verdict["player"] == "min" and verdict["guarantee"]["lower"] <= made["guarantee"]["upper"]
    trained = ssg("train", "--agent", "random", "--shield", "shield.json", "--out", "run")
    assert trained["guarantee"] == verdict["guarantee"] == ssg("play", "run")["guarantee"]
    assert ssg("play", "random", "--shield", "shield.json")["guarantee"] == verdict["guarantee"]
    ssg("certify", "random", "--shield", "shield.json", "--player", "max", status=2)
    assert "no shield is proved" in ssg("shield", "--max-regret", "0.05", "--max-states", "1", status=3)["reason"]
