"""Users' own Stable-Baselines3 models: as policies, and with the callback."""

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ssg_env
from ssg_env import agents, solvers


@pytest.fixture
def game():
    return ssg_env.load("pig", constants={"goal": 8})


@pytest.mark.parametrize("deterministic", [True, False])
@pytest.mark.parametrize("algorithm", [MaskablePPO, A2C, DQN])
def test_a_model_is_certified_as_it_plays(game, algorithm, deterministic):
    """The models are untrained, so the unmasked ones make illegal moves. The normaliser is part of the policy."""
    env = VecNormalize(agents.SB3VecEnv(game, 4000), norm_reward=False)
    model = algorithm("MlpPolicy", env, seed=0)
    observations = env.reset()
    for _ in range(3):
        env.step(np.zeros(4000, int))
    env.training, model.exploration_rate = False, 1.0
    expected = solvers.evaluate(
        game, agents.SB3Policy(game, model, deterministic=deterministic), ssg_env.UniformPolicy(game)
    )
    observations, returns = env.reset(), np.full(4000, np.nan)
    while np.isnan(returns).any():
        masks = {"action_masks": env.action_masks()} if algorithm is MaskablePPO else {}
        observations, rewards, dones, _ = env.step(model.predict(observations, deterministic=deterministic, **masks)[0])
        returns = np.where(np.isnan(returns) & dones, rewards, returns)
    assert abs(returns.mean() - expected.lower) < 4 * 0.5 / 4000**0.5


def test_the_callback_logs_keeps_the_best_and_stops(game, tmp_path):
    env = make_vec_env(lambda: gymnasium.wrappers.TimeLimit(ssg_env.SeatEnv(game, "min", strict=True), 50), 4)
    model = MaskablePPO("MlpPolicy", env, n_steps=64, learning_rate=3e-3, seed=0, tensorboard_log=str(tmp_path))
    callback = agents.CertifyCallback(every=256, max_regret=0.02, best_model_path=tmp_path / "best")
    model.learn(100_000, callback=callback)
    assert model.num_timesteps < 100_000 and callback.report.player == "min" and callback.report.regret.upper <= 0.02
    events = EventAccumulator(model.logger.dir).Reload()
    assert {"certified/guarantee", "certified/regret", "certified/value"} <= set(events.Tags()["scalars"])
    restored = MaskablePPO("MlpPolicy", env)
    restored.set_parameters(str(tmp_path / "best.zip"))
    assert solvers.certify(game, agents.SB3Policy(game, restored), "min").regret == callback.best_report.regret
    with pytest.raises(ssg_env.InputError, match="exists"):
        agents.CertifyCallback(best_model_path=tmp_path / "best")


def test_a_wrapper_that_changes_observations_is_noticed(game):
    def flip(observations):
        return 1 - observations

    env = gymnasium.wrappers.TransformObservation(ssg_env.SeatEnv(game), flip, None)
    with pytest.raises(ssg_env.InputError, match="transform"):
        A2C("MlpPolicy", env).learn(10, callback=agents.CertifyCallback())
    callback = agents.CertifyCallback(transform=flip)
    A2C("MlpPolicy", env).learn(10, callback=callback)
    assert callback.report.converged


def test_a_model_of_another_game_is_refused(game):
    with pytest.raises(ssg_env.InputError, match="actions"):
        agents.SB3Policy(game, PPO("MlpPolicy", "ssg/Pursuit-v0"))


@pytest.mark.filterwarnings("error")
def test_sb3s_evaluation_reads_the_batched_environment(game):
    env = agents.SB3VecEnv(game, 4)
    rewards, lengths = evaluate_policy(A2C("MlpPolicy", env, seed=0), env, 8, return_episode_rewards=True)
    assert len(rewards) == 8 and set(rewards) <= {0, 1} and min(lengths) >= 1
