"""What the built-in learners add to Stable-Baselines3."""

import numpy as np
import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.sb3.exploring_starts import ExploringStarts
from ssg_env.agents.training import _Trainer


def chain():
    """Four steps from the start to the end, and on each a tenth of the plays is lost."""
    builder = ssg_env.GameBuilder()
    for place in range(4):
        builder.add(f"p{place}", "max", {"on": {f"p{place + 1}": 0.9, "lost": 0.1}})
    builder.add("p4")
    builder.add("lost")
    return builder.build("p0", ["p4"])


def test_restarts_are_spread_over_the_states_and_stay_out_of_the_statistics():
    game = chain()
    env = ExploringStarts(game, 200, "max", seed=0, restarts=0.8)
    env.seed(0), env.reset()
    starts, successes = [], []
    for step in range(100):
        _, _, dones, infos = env.step(np.zeros(200, np.int64))
        starts += env._batch.copies["state"][dones].tolist() if step > 4 else []
        successes += [info["is_success"] for info in infos if "is_success" in info]
        assert all(info["episode"]["l"] == 4 for info in infos if info.get("episode", {}).get("r"))
    shares = np.unique(starts, return_counts=True)[1] / len(starts)
    assert shares == pytest.approx([0.4, 0.2, 0.2, 0.2], abs=0.025)
    assert np.mean(successes) == pytest.approx(solvers.bvi(game).lower, abs=0.04)


def test_a_small_game_gets_best_responses_between_checkpoints(monkeypatch):
    met, meet = [], _Trainer._next_opponent
    monkeypatch.setattr(_Trainer, "_next_opponent", lambda self, new: (met.append(self.agent.steps), meet(self, new)))
    settings = {"num_envs": 8, "response_every": 64, "net_arch": [4]}
    run = agents.train(chain(), "a2c", steps=384, checkpoints=2, settings=settings)
    assert met == [64, 128, 192, 256, 320, 384] and [point["steps"] for point in run.curve] == [192, 384]


def test_the_entropy_bonus_fades():
    agent = agents.make("a2c", chain(), num_envs=8, ent_coef=0.3, ent_half_life=16)
    agent.learn(64)  # The second rollout begins after 32 steps.
    assert agent.model.ent_coef == pytest.approx(0.1) and agent.all_settings()["ent_coef"] == 0.3


def test_the_discount_of_dqn_grows_in_an_environment():
    agent = agents.make("dqn", ssg_env.from_env("FrozenLake-v1"), num_envs=8, gamma_half_life=32)
    agent.learn(40)  # The last rollout begins after 32 steps.
    assert agent.model.gamma == pytest.approx(0.95)
    agent.learn(160)
    assert agent.model.gamma == agent.all_settings()["gamma"] == 0.99
    assert agents.make("dqn", chain()).all_settings()["gamma_half_life"] == 0


@pytest.mark.parametrize("setting", [{"restarts": 1}, {"knots": -1}, {"response_every": -1}, {"ent_half_life": -1}])
def test_bad_settings_are_named(setting):
    with pytest.raises(ssg_env.InputError, match=next(iter(setting))):
        agents.make("ppo", chain(), **setting)
