"""The callback certifies what really plays, or refuses."""

import csv

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from sb3_contrib import ARS, MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

import ssg_env
from ssg_env import agents, solvers

QUICK = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0, "policy_kwargs": {"net_arch": [8]}}
SWAP = [1, 0, *range(2, 16)]


def lake(**options):
    return gymnasium.make("FrozenLake-v1", **options)


@pytest.fixture(scope="module")
def game():
    return ssg_env.from_gymnasium(lake())


@pytest.fixture(scope="module")
def pig():
    return ssg_env.load("pig", constants={"goal": 8})


class Changed(gymnasium.Wrapper):
    """A wrapper that gives no hint of what it does, so only play can show it."""

    def __init__(self, env, step):
        super().__init__(env)
        self.changed_step, self.random, self.last = step, np.random.default_rng(0), 0

    def step(self, action):
        return self.changed_step(self, action)


class Opaque(gymnasium.Env):
    """Somebody's own simulator, with no table and no record of actions."""

    def __init__(self, env):
        self.hidden, self.observation_space, self.action_space = env, env.observation_space, env.action_space

    def reset(self, *, seed=None, options=None):
        return self.hidden.reset(seed=seed)

    def step(self, action):
        return self.hidden.step(action)


class VecChanged(VecEnvWrapper):
    def __init__(self, venv, observations=lambda same: same, actions=lambda same: same):
        super().__init__(venv)
        self.change_observations, self.change_actions = observations, actions

    def reset(self):
        return self.change_observations(self.venv.reset())

    def step_async(self, actions):
        self.venv.step_async(self.change_actions(actions))

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return self.change_observations(observations), *rest


def sticky(env, action):
    env.last = env.last if env.random.random() < 0.25 else action
    return env.env.step(env.last)


def twice(env, action):
    step = env.env.step(action)
    return step if step[2] or step[3] else env.env.step(action)


def swapped(env, action):
    observation, *rest = env.env.step(action)
    return SWAP[observation], *rest


def teleported(env, action):
    setattr(env.unwrapped, "state" if hasattr(env.unwrapped, "state") else "s", 0)
    return env.env.step(action)


def ended_early(env, action):
    observation, reward, terminated, *rest = env.env.step(action)
    return observation, reward, terminated or observation == 4, *rest


def overwritten(actions):
    actions[:] = 0
    return actions


def learn(env, *arguments, algorithm=PPO, steps=256, **options):
    callback = agents.CertifyCallback(*arguments, **options)
    return callback, algorithm("MlpPolicy", env, **QUICK).learn(steps, callback)


def assert_refused(match, env, *arguments, algorithm=PPO, **options):
    callback = agents.CertifyCallback(*arguments, every=8, **options)
    with pytest.raises(ssg_env.InputError, match=match):
        algorithm("MlpPolicy", env, **QUICK).learn(256, callback)
    assert callback.report is callback.best_report is callback.best_policy is None


WRAPPERS = {
    "observations": (lambda env: wrappers.TransformObservation(env, lambda cell: 15 - cell, None), "observation"),
    "one rare cell": (lambda env: wrappers.TransformObservation(env, lambda c: c - (c == 14), None), "state=14"),
    "actions": (lambda env: wrappers.TransformAction(env, lambda action: (action + 1) % 4, None), "actions"),
    "masks": (lambda env: ActionMasker(env, lambda _: np.array([1, 1, 0, 1], bool)), "mask"),
    "sticky": (lambda env: Changed(env, sticky), "actions"),
    "repeated": (lambda env: Changed(env, twice), "steps"),
    "hidden observations": (lambda env: Changed(env, swapped), "observations"),
    "teleported": (lambda env: Changed(env, teleported), "steps"),
    "ended early": (lambda env: Changed(env, ended_early), "steps"),
}


@pytest.mark.parametrize("is_ours", [False, True])
@pytest.mark.parametrize("name", WRAPPERS)
def test_a_wrapper_that_changes_the_play_is_refused(game, name, is_ours):
    wrap, match = WRAPPERS[name]
    env = ssg_env.SeatEnv(game, observation="index") if is_ours else lake()
    assert_refused(match, wrap(env), game, algorithm=MaskablePPO if name == "masks" else PPO)


def test_wrappers_of_vector_environments(pig):
    def batch():
        return agents.SB3VecEnv(pig, 4)

    assert_refused("outside VecNormalize", VecChanged(VecNormalize(batch()), np.negative))
    assert_refused("transform", VecNormalize(VecChanged(batch(), np.negative)))
    assert_refused("outside VecNormalize|transform", VecNormalize(VecNormalize(batch())))
    assert_refused("actions", VecChanged(batch(), actions=lambda actions: 1 - actions))
    assert_refused("actions", VecChanged(batch(), actions=overwritten))
    assert_refused("observations", VecFrameStack(batch(), 2))
    assert_refused("observations", VecFrameStack(batch(), 2), transform=lambda batch: np.tile(batch, 2))
    assert learn(VecNormalize(VecChanged(batch(), np.negative)), transform=np.negative)[0].report.converged


def test_a_game_or_seat_that_is_not_the_environments_is_refused(game, pig):
    assert_refused("not the environment's", lake(success_rate=0.34), game)
    assert_refused("not the environment's", lake(desc=["SFFF", "FHFH", "FFFH", "HFHG"]), game)
    assert_refused("start", lake(desc=["FSFF", "FHFH", "FFFH", "HFFG"]), game)
    assert_refused("probabilities", make_vec_env(lambda: Opaque(lake(success_rate=0.6)), 8), game)
    chases = [ssg_env.load("pursuit", constants={"size": 3, "fall": fall}) for fall in (0.01, 0.011)]
    assert_refused("not the environment's", agents.SB3VecEnv(chases[0], 2), chases[1])
    assert_refused("plays 'max'", ssg_env.SeatEnv(pig), player="min")


def test_the_same_game_in_other_words_is_accepted(write):
    text = "mdp module m x:[0..2]; [a] x=0 -> {}:(x'=1) + 0.5:(x'=2); [b] x=0 -> (x'=2); endmodule"
    games = [ssg_env.load(write(text.format(half)), "Pmax=? [ F x=1 ]") for half in ("0.5", "(x+1)/2")]
    assert learn(ssg_env.SeatEnv(games[0]), games[1])[0].report.value.lower == pytest.approx(0.5)


FAITHFUL = {
    "original": lambda game: make_vec_env("FrozenLake-v1", 4),
    "opaque": lambda game: make_vec_env(lambda: Opaque(lake(max_episode_steps=3)), 16),
    "rewards": lambda game: wrappers.TransformReward(lake(), lambda reward: reward - 0.01),
    "ours": lambda game: Changed(ssg_env.SeatEnv(game, observation="index"), lambda env, a: env.env.step(a)),
    "both seats": lambda game: ssg_env.GameEnv(game, observation="index"),
}


@pytest.mark.parametrize("name", FAITHFUL)
def test_faithful_environments_are_certified(game, name):
    callback, model = learn(FAITHFUL[name](game), game)
    moves = model.predict(np.arange(16), deterministic=True)[0]
    expected = solvers.certify(game, ssg_env.RulePolicy(game, lambda state: moves[state["state"]]))
    assert callback.report.guarantee == expected.guarantee


@pytest.mark.parametrize("is_ours", [False, True])
def test_a_transform_of_indices(game, is_ours):
    def make():
        return wrappers.FlattenObservation(ssg_env.SeatEnv(game, observation="index") if is_ours else lake())

    def one_hot(cells):
        return np.eye(16)[cells]

    assert_refused("transform", make(), game)
    assert_refused("transform", make(), game, transform=lambda cells: one_hot(15 - cells))
    env = VecNormalize(make_vec_env(make, 4))
    callback, model = learn(env, game, transform=one_hot, deterministic=True)
    moves = model.predict(env.normalize_obs(np.eye(16)), deterministic=True)[0]
    rule, states = ssg_env.RulePolicy(game, lambda state: moves[state["state"]]), np.arange(game.num_states)
    model.env = None
    for policy in (callback.best_policy, agents.SB3Policy(game, model, transform=one_hot)):
        assert (policy.probabilities(states) == rule.probabilities(states)).all()


def test_a_dict_of_observations(game):
    space = spaces.Dict({"row": spaces.Discrete(4), "column": spaces.Discrete(4)})

    def split(cell):
        return {"row": cell // 4, "column": cell % 4}

    callback = agents.CertifyCallback(game, transform=split)
    PPO("MultiInputPolicy", wrappers.TransformObservation(lake(), split, space), **QUICK).learn(64, callback)
    assert callback.report.converged


def test_an_environment_that_draws_its_start():
    taxi = next(id for id in gymnasium.registry if id.startswith("Taxi-"))
    game = ssg_env.from_gymnasium(gymnasium.make(taxi))
    for env in (gymnasium.make(taxi, max_episode_steps=5), ssg_env.SeatEnv(game, observation="index", max_steps=5)):
        callback = agents.CertifyCallback(game)
        DQN("MlpPolicy", env, buffer_size=100, learning_starts=1000).learn(200, callback)
        assert callback.report.value.lower == 1
    assert_refused("fickle", gymnasium.make(taxi, fickle_passenger=True), game)


def test_a_late_mismatch_withdraws_every_verdict(pig, tmp_path):
    callback = agents.CertifyCallback(every=128, best_model_path=tmp_path / "model" / "best")

    def late(actions):
        return 1 - actions if len(list((tmp_path / "model").glob("best*"))) == 2 else actions

    model = PPO("MlpPolicy", VecNormalize(VecChanged(agents.SB3VecEnv(pig, 16), actions=late)), **QUICK)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    with pytest.raises(ssg_env.InputError, match="actions"):
        model.learn(5000, callback)
    assert callback.report is callback.best_report is callback.best_policy is None
    assert model.num_timesteps > 500 and not list((tmp_path / "model").iterdir())
    last = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))[-1]
    assert (last["certified/guarantee"], last["certified/withdrawn"]) == ("nan", "1.0")


def test_environments_in_other_processes(game, pig):
    def in_process(make):
        return SubprocVecEnv([make], start_method="fork")

    for make, given in ((lake, game), (lambda: ssg_env.SeatEnv(pig), None)):
        faithful, changed = in_process(make), in_process(lambda make=make: Changed(make(), sticky))
        try:
            assert learn(faithful, given, steps=64)[0].report.converged
            assert_refused("actions", changed, given)
        finally:
            faithful.close()
            changed.close()


def test_training_without_masks_is_certified_without_them():
    game, callback = ssg_env.load("figure3"), agents.CertifyCallback(deterministic=False)
    model = MaskablePPO("MlpPolicy", agents.SB3VecEnv(game, 2), **QUICK).learn(64, callback, use_masking=False)
    states = np.arange(game.num_states)

    def sample(observations, _):
        return model.policy.get_distribution(model.policy.obs_to_tensor(observations)[0]).distribution.probs.detach()

    unmasked = ssg_env.ObservationPolicy(game, sample).probabilities(states)
    assert callback.best_policy.probabilities(states) == pytest.approx(unmasked)
    assert agents.SB3Policy(game, model, deterministic=False).probabilities(states) != pytest.approx(unmasked)


@pytest.mark.filterwarnings("ignore:Evaluation environment")
@pytest.mark.parametrize("order", [1, -1])
def test_an_evaluation_in_the_training_environment_and_training_on(game, order):
    for env in (lake(), ssg_env.SeatEnv(game, observation="index")):
        callback, model = agents.CertifyCallback(game), PPO("MlpPolicy", env, **QUICK)
        model.learn(96, [callback, EvalCallback(model.env, n_eval_episodes=1, eval_freq=10, verbose=0)][::order])
        first = callback.report
        model.learn(32, callback, reset_num_timesteps=False)
        assert callback.report is not first and callback.report.converged


def test_ars(pig, tmp_path):
    callback = agents.CertifyCallback(every=50, best_model_path=tmp_path / "best")
    model = ARS("MlpPolicy", ssg_env.SeatEnv(pig, max_steps=10), n_delta=2, seed=0).learn(150, callback)
    assert callback.report.guarantee == solvers.certify(pig, agents.SB3Policy(pig, model)).guarantee
    agents.CertifyCallback.restore(model, tmp_path / "best")
    assert callback.best_report.guarantee == solvers.certify(pig, agents.SB3Policy(pig, model)).guarantee
    with pytest.raises(ssg_env.InputError, match="actions"):
        ARS("MlpPolicy", Changed(ssg_env.SeatEnv(pig, max_steps=10), sticky)).learn(20, agents.CertifyCallback())


def test_a_policy_alone_looks_at_its_models_environment(game, pig):
    for name in ("observations", "actions"):
        with pytest.raises(ssg_env.InputError, match=WRAPPERS[name][1]):
            agents.SB3Policy(game, PPO("MlpPolicy", WRAPPERS[name][0](lake())))

    scaling = wrappers.NormalizeObservation(ssg_env.SeatEnv(pig))
    agents.SB3Policy(pig, PPO("MlpPolicy", scaling), transform=lambda batch: batch - scaling.obs_rms.mean)
    assert scaling.obs_rms.count < 1

    def coin(*names):
        builder = ssg_env.GameBuilder()
        builder.add("start", "max", dict(zip(names, ("won", "start"), strict=True)))
        builder.add("won")
        return builder.build("start", ["won"])

    with pytest.raises(ssg_env.InputError, match="actions"):
        agents.SB3Policy(coin("go", "stay"), PPO("MlpPolicy", ssg_env.SeatEnv(coin("left", "right"))))
