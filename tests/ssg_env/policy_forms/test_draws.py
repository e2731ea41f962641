"""A policy that draws is certified as the distribution of its actions."""

import functools
import os
import random
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.policies import ActorCriticPolicy

import ssg_env
from ssg_env import agents, solvers
from ssg_env.policies.frequencies import check_frequencies
from ssg_env.runtime.limits import Budget
from tests.support.python_games import agrees, returns

ACTIONS = [0, 3, 3, 3, 0, 0, 2, 0, 3, 1, 0, 0, 0, 2, 1, 0]
MIXED = 0.05 + 0.8 * np.eye(4)[ACTIONS]
rng, space = np.random.default_rng(0), spaces.Discrete(4, seed=0)


def lake():
    return gymnasium.make("FrozenLake-v1", max_episode_steps=30)


@pytest.fixture(scope="module")
def oracle():
    return agents.Oracle(lake())


class Agent:
    def __init__(self):
        self.env, self.rng, self.epsilon = lake(), random.Random(0), 0.2

    def act(self, cell):
        return self.env.action_space.sample() if self.rng.random() < self.epsilon else ACTIONS[cell]


FUNCTIONS = {
    "random": lambda cell: random.randrange(4) if random.random() < 0.2 else ACTIONS[cell],
    "numpy": lambda cell: np.random.randint(4) if np.random.rand() < 0.2 else ACTIONS[cell],
    "generator": lambda cell: rng.choice(4, p=MIXED[cell]),
    "space": lambda cell: space.sample() if rng.uniform() < 0.2 else ACTIONS[cell],
    "method": Agent().act,
    "partial": functools.partial(Agent.act, Agent()),
    "categorical": lambda cell: torch.distributions.Categorical(torch.tensor(MIXED[cell])).sample().item(),
    "torch": lambda cell: torch.randint(4, (1,)) if torch.rand(1) < 0.2 else ACTIONS[cell],
    "torch item": lambda cell: torch.randint(0, 4, ()).item() if torch.rand(1).item() < 0.2 else ACTIONS[cell],
}


def positions():
    states = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2], rng.bit_generator.state
    return *states, space.np_random.bit_generator.state, torch.get_rng_state().tolist()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_epsilon_greedy_is_enumerated_and_no_generator_moves(oracle, name):
    expected, before = oracle.certify(MIXED, read_as="probabilities").guarantee.lower, positions()
    assert oracle.certify(FUNCTIONS[name]).guarantee.lower == pytest.approx(expected, rel=1e-9)
    assert positions() == before


def test_the_verdict_agrees_with_sampling(oracle):
    assert agrees(returns(lake(), Agent().act, 3000), oracle.certify(Agent().act).guarantee)


def test_rules_and_functions_of_batches_may_draw_too(oracle):
    def batches(cells, masks):
        return np.where(
            np.random.random(len(cells)) < 0.2, np.random.randint(4, size=len(cells)), np.take(ACTIONS, cells)
        )

    rule = ssg_env.RulePolicy(oracle.game, lambda state: FUNCTIONS["random"](state["observation"]))
    expected = oracle.certify(MIXED, read_as="probabilities").guarantee.lower
    for policy in (rule, ssg_env.ObservationPolicy(oracle.game, batches)):
        assert oracle.certify(policy).guarantee.lower == pytest.approx(expected, rel=1e-9)


def test_fractions_stay_exact():
    game = ssg_env.from_arrays(np.ones((1, 3, 1)), np.array([[0.0, 0.0, 1.0]]), horizon=1)
    assert solvers.certify(game, lambda _: random.randrange(3), exact=True).exact["guarantee"] == Fraction(1, 3)


class Shifted(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        return super()._predict(observation, deterministic).clamp(max=1)


def test_a_model_that_samples_in_its_own_way(oracle):
    model = A2C(Shifted, lake(), seed=0)
    own = model.policy.get_distribution(torch.arange(16)).distribution.probs.detach().double().numpy()
    table = np.column_stack([own[:, 0], 1 - own[:, 0], np.zeros((16, 2))])
    expected = oracle.certify(table, read_as="probabilities").guarantee.lower
    assert oracle.certify(model, read_as="logits").guarantee.lower == pytest.approx(expected, rel=1e-5)


def test_predict_as_a_function_explores_as_the_model_does(oracle):
    model = DQN("MlpPolicy", lake(), seed=0)
    model.exploration_rate = 0.25
    expected = oracle.certify(model, read_as="logits").guarantee.lower
    assert oracle.certify(lambda cell: model.predict(cell)).guarantee.lower == pytest.approx(expected, rel=1e-6)


class Sampling(ssg_env.Policy):
    def probabilities(self, states):
        return np.concatenate(
            [np.eye(count)[np.random.randint(count)] for count in map(len, map(self.game.choices, states))]
        )


def test_draws_that_cannot_be_followed_are_refused(oracle):
    pig, calls = ssg_env.load("pig", constants={"goal": 6}), iter(range(10**9))
    for game, policy, match in (
        (oracle.game, lambda cell: torch.randn(4).argmax(), "torch's"),
        (oracle.game, lambda cell: os.urandom(1)[0] % 4, "repeat|entropy"),
        (pig, Sampling(pig), "asked again"),
        (pig, ssg_env.RulePolicy(pig, lambda _: "roll" if next(calls) % 7 else "hold"), "asked again"),
        (pig, ssg_env.ObservationPolicy(pig, lambda _, masks: np.full(len(masks), next(calls) % 2)), "asked again"),
    ):
        with pytest.raises(ssg_env.InputError, match=match):
            solvers.certify(game, policy)
    with pytest.raises(ssg_env.InputError, match="asked again"):
        solvers.evaluate(pig, ssg_env.UniformPolicy(pig), Sampling(pig))


@pytest.mark.parametrize("observations", [1, 16, 600])
def test_the_frequency_test_tells_a_faithful_sampler_from_a_biased_one(observations):
    rng = np.random.default_rng(observations)
    expected = np.array([rng.permutation([0.85, 0.05, 0.05, 0.05]) for _ in range(observations)])
    for _ in range(5):
        assert check_frequencies(expected, lambda row: rng.choice(4, p=expected[row]), str, Budget()) == []
    with pytest.raises(ssg_env.InputError, match="does not act with the probabilities"):
        check_frequencies(expected, lambda row: rng.choice(4, p=0.6 * expected[row] + 0.1), str, Budget())
    assert "limit stopped" in check_frequencies(expected, lambda row: 0, str, Budget(0))[0]
