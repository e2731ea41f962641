"""The libraries' environments and wrappers, against known values and real episodes."""

import os
import pickle
import subprocess
import sys

import cloudpickle
import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

from ssg_env.errors import InputError
from ssg_env.simulators.adapters.env import EnvSimulator
from tests.support.dynamic_programs import explore, uniform, value


def lake(steps=100, **options):
    return gymnasium.make("FrozenLake-v1", max_episode_steps=steps, **options)


def assert_agrees_with_episodes(env, episodes=1500, **options):
    """Uniform play earns in the game what it earns in the environment."""
    game, rng, returns = EnvSimulator(env, **options), np.random.default_rng(0), np.zeros(episodes)
    expected = value(game, policy=uniform)
    env.reset(seed=0)
    for episode in range(episodes):
        env.reset(seed=options.get("seed"))
        is_over = False
        while not is_over:
            _, reward, terminated, truncated, _ = env.step(env.action_space.start + rng.integers(env.action_space.n))
            returns[episode] += reward
            is_over = terminated or truncated
    assert abs(returns.mean() - expected) <= 4 * returns.std() / episodes**0.5 + 1e-9
    return game


def test_taxi_has_every_action_and_shows_its_mask():
    env = gymnasium.make("Taxi-v4", fickle_passenger=True)
    game = EnvSimulator(env)
    state = game.start()[0][1]
    assert [action for action, _ in game.expand(state)[1]] == list(range(6))
    assert list(game.mask(state)) == list(env.unwrapped.action_mask(game.observe(state)))
    assert "+---------+" in game.render(state)


class Shaped(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        if terminated:
            reward -= 0.5
        return observation, reward + 0.1, terminated, truncated, info


class Impatient(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - (observation == 4 and truncated), terminated, truncated, info


class Twice(gymnasium.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[2] or result[3] else self.env.step(action)


def forfeited(result):
    return result[0], result[1] - result[3], *result[2:]


class Forfeiting(gymnasium.Wrapper):
    def step(self, action):
        return forfeited(self.env.step(action))


class Mirrored(gymnasium.Wrapper):
    def step(self, action):
        return super().step(abs(action - 3))


class Clocked(gymnasium.RewardWrapper):
    def reward(self, reward):
        return self.get_wrapper_attr("_elapsed_steps")


@pytest.mark.parametrize(
    ("wrap", "horizon"),
    [
        (lambda env: env, 4),
        (lambda env: wrappers.TimeLimit(env, 3), 3),
        (lambda env: wrappers.TimeLimit(env, 9), 4),
        (wrappers.TimeAwareObservation, 4),
        (wrappers.RecordEpisodeStatistics, 4),
        (lambda env: wrappers.StickyAction(env, 0.25), 4),
        (lambda env: wrappers.FrameStackObservation(wrappers.FlattenObservation(env), 2), 4),
        (Impatient, None),
        (Mirrored, 4),
        (Forfeiting, None),
        (Twice, None),
        (lambda env: wrappers.TimeLimit(Twice(env), 1), 1),
        (Clocked, None),
    ],
)
def test_a_time_limit_is_a_horizon_only_where_that_is_the_same_game(wrap, horizon):
    assert assert_agrees_with_episodes(wrap(Shaped(lake(4)))).horizon == horizon


def test_running_statistics_are_refused():
    with pytest.raises(InputError, match="`return_rms` is left over from earlier episodes"):
        EnvSimulator(wrappers.NormalizeReward(lake())).start()


def test_a_run_in_progress_is_left_alone_and_makes_no_difference(tmp_path):
    monitor = pytest.importorskip("stable_baselines3.common.monitor")
    env = monitor.Monitor(lake(render_mode="ansi"), str(tmp_path / "log"))
    env.reset(seed=3)
    env.step(0)

    def everything():
        return pickle.dumps((env.env, env.rewards, np.random.get_state())), (tmp_path / "log.monitor.csv").read_text()

    before = everything()
    used, new = EnvSimulator(env), EnvSimulator(lake())
    assert list(map(used.describe, explore(used))) == list(map(new.describe, explore(new)))
    assert used.fingerprint() == new.fingerprint()
    assert everything() == before


def test_the_fingerprint_follows_arguments_and_wrappers():
    envs = [lake(), lake(99), lake(is_slippery=False), lake(map_name="8x8"), Shaped(lake())]
    envs += [wrappers.TransformReward(lake(), lambda reward, by=by: by * reward) for by in (2, 3)]
    assert len({EnvSimulator(env).fingerprint() for env in envs}) == len(envs)


def test_another_process_has_the_same_game(tmp_path):
    class Bag(gymnasium.Env, gymnasium.utils.EzPickle):
        action_space, observation_space = gymnasium.spaces.Discrete(3), gymnasium.spaces.Discrete(4)

        def __init__(self):
            gymnasium.utils.EzPickle.__init__(self)
            self.words = ["one", "two", "three"]

        def reset(self, seed=None, options=None):
            self.held = set()
            return 0, {}

        def step(self, action):
            self.held ^= {self.words[action]}
            return len(self.held), len(self.words[action]), self.held >= {"one", "four", "three"}, False, {}

    env, factor = Bag(), 2
    env.words[1] = "four"
    game = EnvSimulator(wrappers.TransformReward(env, lambda reward: factor * reward))
    (tmp_path / "game").write_bytes(cloudpickle.dumps(game))
    code = (
        "import pickle, sys; from tests.support.dynamic_programs import explore\n"
        "game = pickle.load(open(sys.argv[1], 'rb')); print(game.fingerprint(), [*map(game.describe, explore(game))])"
    )
    settings = {**os.environ, "PYTHONHASHSEED": "7", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "game"], env=settings, text=True)
    assert printed == f"{game.fingerprint()} {[*map(game.describe, explore(game))]}\n"


def test_continuous_environments_stop():
    with pytest.raises(InputError, match="Pass actions="):
        EnvSimulator(gymnasium.make("Pendulum-v1"))
    with pytest.raises(InputError, match=r"cartpole.py:\d+: .*continuous"):
        EnvSimulator(gymnasium.make("CartPole-v1")).start()


def test_minigrid():
    minigrid = pytest.importorskip("minigrid.wrappers")
    game = EnvSimulator(minigrid.ImgObsWrapper(gymnasium.make("MiniGrid-Empty-5x5-v0", max_steps=8)))
    assert value(game) == pytest.approx(1 - 0.9 * 5 / 8)
    assert game.observe(game.start()[0][1]) in game.observation_space()
    keys = gymnasium.make("MiniGrid-DoorKey-5x5-v0", max_steps=4)
    starts = EnvSimulator(keys).start()  # The agent has 3 cells and 4 directions, the door 2 places, and the key 2.
    assert len(starts) == 48 and all(chance == pytest.approx(1 / 48) for chance, _ in starts)
    game = EnvSimulator(keys, seed=1)
    assert np.array_equal(game.observe(game.start()[0][1])["image"], keys.reset(seed=1)[0]["image"])
    assert game.variables == ("direction", "image", "mission", "digest")
