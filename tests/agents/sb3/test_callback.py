"""The callback follows its environment, whatever is done to that, and wherever the callback is put."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, EvalCallback, EveryNTimesteps
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack

import ssg_env
from ssg_env import agents


@pytest.fixture(autouse=True)
def few_steps_before_a_verdict(monkeypatch):
    monkeypatch.setattr("ssg_env.agents.sb3.env_check._STEPS_OTHERWISE", 20)


class Wage(gymnasium.Env):
    """Every step pays the same, so all policies have one return."""

    def __init__(self, wage=1.0, days=3, name=""):
        self.wage, self.days, self.name = wage, days, name
        self.action_space, self.observation_space = spaces.Discrete(2), spaces.Box(0, 50, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.day = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        self.day += 1
        return np.float32([self.day]), self.wage, self.day >= self.days, False, {}


class Curriculum(BaseCallback):
    def __init__(self, change):
        super().__init__()
        self.change = change

    def _on_step(self):
        if self.n_calls == 30:
            self.change(self.training_env)
        return True


def learn(env, callback, steps=60):
    return A2C("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [4]}).learn(steps, callback)


def test_a_reused_callback_derives_the_new_game_and_keeps_an_unchanged_one():
    model = learn(Wage(5.0), callback := agents.CertifyCallback())
    first = callback.best_report
    model.learn(10, callback)
    assert callback.best_report is first and callback.report is not first
    model.set_env(gymnasium.wrappers.TimeLimit(Wage(5.0), 2))
    model.learn(10, callback)
    assert callback.best_report.guarantee.lower == callback.report.guarantee.lower == pytest.approx(10)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda env: env.env_method("set_wrapper_attr", "wage", 0.5), 1.5),
        (lambda env: env.env_method("set_wrapper_attr", "_max_episode_steps", 2), 2),
    ],
)
def test_a_curriculum_is_followed(change, expected):
    callback = agents.CertifyCallback(every=20)
    learn(DummyVecEnv([lambda: gymnasium.wrappers.TimeLimit(Wage(), 9)] * 2), [Curriculum(change), callback], 100)
    assert callback.best_report.guarantee.lower == callback.report.guarantee.lower == pytest.approx(expected)


def test_a_change_of_one_copy_withdraws_the_verdicts():
    callback = agents.CertifyCallback(every=20)
    shorten = Curriculum(lambda env: env.env_method("set_wrapper_attr", "_max_episode_steps", 2, indices=1))
    with pytest.raises(ssg_env.InputError, match="time limits are 9 and 2"):
        learn(DummyVecEnv([lambda: gymnasium.wrappers.TimeLimit(Wage(), 9)] * 2), [shorten, callback], 100)
    assert callback.report is callback.best_policy is None


@pytest.mark.parametrize("kind", [DummyVecEnv, lambda makers: SubprocVecEnv(makers, "fork")])
def test_all_copies_are_compared(kind):
    unequal, named = kind([Wage, Wage, lambda: Wage(days=40)]), kind([lambda: Wage(name="a"), lambda: Wage(name="b")])
    try:
        with pytest.raises(ssg_env.InputError, match="copies 0 and 2"):
            learn(unequal, agents.CertifyCallback())
        learn(named, callback := agents.CertifyCallback(state=lambda env: env.unwrapped.day, discount=0.5))
        assert callback.report.guarantee.lower == pytest.approx(1.75)
    finally:
        unequal.close()
        named.close()


NESTS = {
    "every": lambda inner: EveryNTimesteps(20, inner),
    "list": lambda inner: EveryNTimesteps(20, CallbackList([inner])),
    "new best": lambda inner: EvalCallback(Monitor(Wage()), callback_on_new_best=inner, eval_freq=20, verbose=0),
    "after": lambda inner: EvalCallback(Monitor(Wage()), callback_after_eval=inner, eval_freq=20, verbose=0),
}


@pytest.mark.parametrize("name", NESTS)
def test_inside_an_event_callback_each_event_is_a_verdict(name):
    learn(Wage(), NESTS[name](callback := agents.CertifyCallback()))
    assert callback.report.guarantee.lower == pytest.approx(3)


def test_inside_an_event_callback_what_needs_the_steps_is_refused():
    with pytest.raises(ssg_env.InputError, match="inside EveryNTimesteps"):
        learn(Wage(2.0), EveryNTimesteps(20, agents.CertifyCallback(ssg_env.from_env(Wage()))))
    with pytest.raises(ssg_env.InputError, match="inside EveryNTimesteps"):
        learn(VecFrameStack(DummyVecEnv([Wage]), 1), EveryNTimesteps(20, agents.CertifyCallback()))


def test_arguments_that_cannot_apply_are_refused():
    with pytest.raises(ssg_env.InputError, match="did you mean 'discount'"):
        agents.CertifyCallback(discont=0.9)
    with pytest.raises(ssg_env.InputError, match="a game already"):
        learn(Wage(), agents.CertifyCallback(ssg_env.from_env(Wage()), discount=0.9))


class Toll(gymnasium.Env):
    """The first player names 0 or 1, and the second adds 0 or 1. The second pays the sum to the first."""

    def __init__(self):
        self.action_space, self.observation_space, self.episodes = spaces.Discrete(2), spaces.Discrete(3), []

    def reset(self, *, seed=None, options=None):
        self.stage = 0
        self.episodes.append(len(self.episodes))
        return 0, {}

    def step(self, action):
        if self.stage == 0:
            self.stage = 1 + int(action)
            return self.stage, 0, False, False, {}
        return 0, 1 - self.stage - int(action), True, False, {}


def test_one_model_for_both_players_of_one_environment():
    options = {
        "player": lambda env: "min" if env.unwrapped.stage else "max",
        "reward_for": "mover",
        "ignore": ["episodes"],
    }
    model = learn(Toll(), callback := agents.CertifyCallback(**options))
    assert callback.report.value.lower == pytest.approx(1)
    assert callback.report.guarantee.lower == pytest.approx(int(model.predict(0, deterministic=True)[0]))
    second = agents.Oracle(ssg_env.from_env(Toll(), **options), player="min").certify([0, 0, 1])
    assert (second.guarantee.lower, second.regret.lower) == pytest.approx((2, 1))


def test_actions_that_are_listed_in_another_order():
    env = gymnasium.make("FrozenLake-v1", desc=["SG"], is_slippery=False, max_episode_steps=2)
    model = A2C("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data[2] = 9
    model.learn(40, callback := agents.CertifyCallback(actions=[2, 3, 0, 1]))
    assert callback.report.guarantee.lower == 1
