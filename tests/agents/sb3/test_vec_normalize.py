"""A saved best model is the certified one, with the statistics that it had then."""

import pickle

import numpy as np
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import VecNormalize

import ssg_env
from ssg_env import agents


@pytest.fixture(scope="module")
def game():
    return ssg_env.load("pig", constants={"goal": 8})


@pytest.fixture(scope="module")
def trained(game, tmp_path_factory):
    path = tmp_path_factory.mktemp("best") / "best.zip"
    callback = agents.CertifyCallback(every=20, best_model_path=path, deterministic=False)
    model = A2C("MlpPolicy", VecNormalize(agents.SB3VecEnv(game, 4), clip_obs=2.0), seed=0).learn(200, callback)
    assert model.env.training and not hasattr(model, "ssg_normalization")
    return path, callback.best_policy.probabilities(np.arange(game.num_states)).tolist()


def play(game, model):
    return agents.SB3Policy(game, model, deterministic=False).probabilities(np.arange(game.num_states)).tolist()


def test_every_way_to_restore_gives_the_certified_policy(game, trained, monkeypatch):
    path, certified = trained
    assert play(game, A2C.load(path)) == certified
    env = VecNormalize.load(path.with_name("best_vecnormalize.pkl"), agents.SB3VecEnv(game, 4))
    env.reset()
    assert play(game, A2C.load(path, env)) == certified
    model = A2C("MlpPolicy", VecNormalize(agents.SB3VecEnv(game, 2)))
    model.set_parameters(str(path))
    assert play(game, model) != certified
    monkeypatch.setattr("cloudpickle.loads", None)
    monkeypatch.setattr(pickle, "loads", None)
    agents.CertifyCallback.restore(model, path)
    model.env.reset()
    assert play(game, model) == certified


def test_a_model_without_its_statistics_is_refused(game, trained, tmp_path):
    path, bare = trained[0], agents.SB3VecEnv(game, 4)
    with pytest.raises(ssg_env.InputError, match="VecNormalize"):
        agents.CertifyCallback.restore(A2C("MlpPolicy", bare), path)
    with pytest.raises(ssg_env.InputError, match="VecNormalize"):
        agents.SB3Policy(game, A2C.load(path, bare))
    for algorithm in (A2C, DQN):
        algorithm("MlpPolicy", VecNormalize(agents.SB3VecEnv(game, 4)), seed=0).learn(40).save(tmp_path / "own")
        with pytest.raises(ssg_env.InputError, match="VecNormalize"):
            agents.SB3Policy(game, algorithm.load(tmp_path / "own"))
        plain = algorithm("MlpPolicy", bare, seed=0).learn(40)
        plain.save(tmp_path / "own")
        assert play(game, algorithm.load(tmp_path / "own")) == play(game, plain)


def test_statistics_do_not_outlive_their_weights(game, trained, tmp_path):
    A2C.load(trained[0], VecNormalize(agents.SB3VecEnv(game, 4))).learn(40).save(tmp_path / "further")
    with pytest.raises(ssg_env.InputError, match="VecNormalize"):
        agents.SB3Policy(game, A2C.load(tmp_path / "further"))


def test_bad_paths(game, tmp_path):
    (tmp_path / "best_vecnormalize.pkl").write_text("mine")
    with pytest.raises(ssg_env.InputError, match="exists"):
        agents.CertifyCallback(best_model_path=tmp_path / "best")
    for name in ("best.zip", "best_vecnormalize.pkl"):
        with pytest.raises(ssg_env.InputError, match="cannot read"):
            agents.CertifyCallback.restore(A2C("MlpPolicy", agents.SB3VecEnv(game, 1)), tmp_path / name)
