"""A model is certified as its `predict` acts."""

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import ssg_env
from ssg_env import agents, solvers
from tests.support.python_games import agrees


class Cards(gymnasium.Env):
    """One of three cards is shown. The reward is the action's number, and 10 more for naming the card."""

    def __init__(self, space=None, show=lambda card: np.float32([200 + 50 * card]), actions=None):
        self.observation_space, self.show = space or spaces.Box(-np.inf, np.inf, (1,)), show
        self.action_space = actions or spaces.Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.card = int(self.np_random.integers(3))
        return self.show(self.card), {}

    def step(self, action):
        return self.show(self.card), pay(self.card, action), True, False, {}


def pay(card, action):
    number = float(np.ravel(action) @ 3 ** np.arange(np.size(action)))
    return number + 10 * (number == card)


def predicted(model, env):
    return np.mean([pay(card, model.predict(env.show(card), deterministic=True)[0]) for card in range(3)])


def verdict(model, env, **options):
    game = ssg_env.from_env(env)
    return solvers.certify(game, agents.SB3Policy(game, model, **options))


class Shifted(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        return (super()._predict(observation, deterministic) + 1) % 3


class Contrary(DQN):
    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        return self.q_net(self.policy.obs_to_tensor(observation)[0]).argmin(dim=1).numpy(), state


def test_an_overridden_predict_is_what_is_certified():
    for model in (A2C(Shifted, Cards(), seed=0), Contrary("MlpPolicy", Cards(), seed=0)):
        expected, game = predicted(model, Cards()), ssg_env.from_env(Cards())
        policy = agents.SB3Policy(game, model)
        for weights in model.policy.parameters():
            weights.data.neg_()
        assert solvers.certify(game, policy).guarantee.lower == pytest.approx(expected)


class Noisy(FlattenExtractor):
    def forward(self, observations):
        return observations + 1e-3 * torch.randn_like(observations)


class Centred(FlattenExtractor):
    def forward(self, observations):
        return 1e-3 * observations + observations - observations.mean(dim=0)


@pytest.mark.parametrize(("extractor", "match"), [(Noisy, "draws random numbers"), (Centred, "than in a batch")])
def test_a_network_that_is_no_function_of_one_observation_is_refused(extractor, match):
    model = DQN("MlpPolicy", Cards(), seed=0, policy_kwargs={"features_extractor_class": extractor, "net_arch": []})
    model.q_net.q_net[0].weight.data = torch.tensor([[1.0], [0.0], [-1.0]])
    model.q_net.q_net[0].bias.data.zero_()
    with pytest.raises(ssg_env.InputError, match=match):
        verdict(model, Cards())


def test_sampling_is_held_against_predict(monkeypatch):
    model = A2C("MlpPolicy", Cards(), seed=0)
    model.policy.action_net.bias.data = torch.tensor([0.0, 0.0, 2.0])
    state = torch.get_rng_state()
    assert verdict(model, Cards(), deterministic=False).converged and torch.equal(state, torch.get_rng_state())
    wrong = "ssg_env.agents.sb3.model_copy.ModelCopy._probabilities"
    monkeypatch.setattr(wrong, lambda self, inputs, masking: np.full((len(inputs), 3), 1 / 3))
    with pytest.raises(ssg_env.InputError, match="does not act with the probabilities"):
        verdict(model, Cards(), deterministic=False)


def test_actions_that_do_not_start_at_zero_are_refused_for_that():
    env = Cards(actions=spaces.Discrete(3, start=1))
    with pytest.raises(ssg_env.InputError, match="ignores the start"):
        verdict(A2C("MlpPolicy", env), env)


@pytest.mark.parametrize(
    "space", [spaces.Box(0, 1, (3,), np.uint8), spaces.MultiBinary(3), spaces.MultiDiscrete([2] * 3)]
)
def test_observations_are_cast_as_in_training(space):
    env = Cards(space, lambda card: np.eye(3)[card])
    model = A2C("MlpPolicy", env, seed=0).learn(20)
    assert verdict(model, env).guarantee.lower == pytest.approx(predicted(model, env))
    with pytest.raises(ssg_env.InputError, match="changes its values"):
        verdict(model, Cards(space, lambda card: np.eye(3)[card] / 2))


def saved(kind, tmp_path, wrap):
    kind("MlpPolicy", wrap(DummyVecEnv([Cards] * 4)), seed=0).learn(200).save(tmp_path / "model")
    return lambda env=None: kind.load(tmp_path / "model", env)


@pytest.mark.parametrize("kind", [A2C, DQN])
def test_lost_statistics_are_refused(kind, tmp_path):
    load = saved(kind, tmp_path, VecNormalize)
    for env in (None, Cards(), VecNormalize(DummyVecEnv([Cards])), VecNormalize(DummyVecEnv([Cards]), training=False)):
        with pytest.raises(ssg_env.InputError, match="VecNormalize"):
            verdict(load(env), Cards())


@pytest.mark.parametrize("kind", [A2C, DQN])
@pytest.mark.parametrize("has_normalizer", [False, True])
def test_a_model_that_was_not_normalized_is_certified_and_any_doubt_is_noted(kind, has_normalizer, tmp_path):
    load = saved(kind, tmp_path, lambda env: VecNormalize(env, norm_obs=False) if has_normalizer else env)
    for env in (None, Cards()):
        report = verdict(model := load(env), Cards())
        assert report.guarantee.lower == pytest.approx(predicted(model, Cards()))
        is_unknown = env is not None and (has_normalizer or kind is DQN)
        assert any("VecNormalize" in note for note in report.notes) == is_unknown


@pytest.mark.parametrize("actions", [spaces.MultiDiscrete([3, 2]), spaces.MultiBinary(2)])
@pytest.mark.parametrize("kind", [A2C, MaskablePPO])
def test_actions_of_several_parts(actions, kind, monkeypatch):
    monkeypatch.setattr("ssg_env.agents.sb3.env_check._STEPS_OTHERWISE", 100)
    env = Cards(show=lambda card: np.float32([card]), actions=actions)
    if kind is MaskablePPO:
        env.action_masks = lambda: np.array([True, False, True, True, True][-np.sum(getattr(actions, "nvec", 4)) :])
    model = kind("MlpPolicy", env, seed=0, n_steps=64).learn(64, callback := agents.CertifyCallback())

    def earned(count, deterministic):
        cards = np.arange(count) % 3
        masking = {"action_masks": np.tile(env.action_masks(), (count, 1))} if kind is MaskablePPO else {}
        chosen = model.predict(np.float32(cards[:, None]), deterministic=deterministic, **masking)[0]
        return [*map(pay, cards, chosen)]

    assert callback.report.guarantee.lower == pytest.approx(np.mean(earned(3, True)))
    assert agrees(earned(6000, False), verdict(model, env, deterministic=False).guarantee)
