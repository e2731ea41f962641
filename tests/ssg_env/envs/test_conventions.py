"""What Gymnasium and Stable-Baselines3 expect of ids, render modes, step limits and vector resets."""

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env

import ssg_env

IDS = [id for id in gymnasium.registry if id.startswith("ssg/") and id != "ssg/Game-v0"]
PIG = {"constants": {"goal": 8}}


@pytest.mark.parametrize("id", IDS)
def test_sb3_takes_every_id(id):
    assert A2C("MlpPolicy", id).learn(5).num_timesteps == 5
    env = make_vec_env(id, 2)
    env.reset()
    assert all(image.dtype == np.uint8 and image.std() > 0 for image in env.get_images())


@pytest.mark.parametrize("id", ["ssg/Pig-v0", "ssg/Pursuit-v0"])
def test_gymnasiums_render_modes(id, monkeypatch):
    env = gymnasium.make(id, render_mode="rgb_array_list")
    env.reset(seed=0)
    env.step(0)
    before, after = env.render()
    assert before.shape == after.shape and (before != after).any()
    vector = gymnasium.make_vec(id, 2, render_mode="ansi_list")
    vector.reset(seed=0)
    assert [len(frames) for frames in vector.render()] == [1, 1]
    with pytest.raises(ssg_env.InputError, match=r"gymnasium\.make"):
        ssg_env.SeatEnv(env.unwrapped.game, render_mode="human")
    pytest.importorskip("pygame")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    with pytest.warns(UserWarning, match="HumanRendering"):
        window = gymnasium.make(id, render_mode="human")
    window.reset()
    assert window.render_mode == "human" and window.window is not None
    window.close()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, 1000),
        ({"max_episode_steps": 1200}, 1200),
        ({"max_episode_steps": 7}, 7),
        ({"max_steps": 1200}, 1200),
        ({"max_steps": 5, "max_episode_steps": 7}, 5),
        ({"max_episode_steps": -1}, None),
        ({"max_steps": None}, None),
    ],
)
def test_step_limits_agree(options, expected):
    made = gymnasium.make("ssg/Figure2-v0", **options)
    vectors = [gymnasium.make_vec("ssg/Figure2-v0", 1, mode, **options) for mode in (None, "sync")]
    for env in (made, *vectors, *([gymnasium.make(made.spec)] if expected else [])):
        env.reset(seed=0)
        assert next((step for step in range(1, 1300) if env.step(np.array([1]))[3]), None) == expected


def test_truncated_episodes_count_in_the_success_rate():
    env = gymnasium.wrappers.TimeLimit(gymnasium.make("ssg/Pig-v0", **PIG), 3)
    model = A2C("MlpPolicy", env, seed=0, n_steps=100).learn(200)
    returns = [episode["r"] for episode in model.ep_info_buffer]
    assert list(model.ep_success_buffer) == returns and 0 < np.mean(returns) < 1


@pytest.fixture(params=["vector_entry_point", "sync"])
def make(request):
    """Each test with this holds for `SyncVectorEnv` too."""
    return lambda: gymnasium.make_vec("ssg/Pig-v0", 2, request.param, **PIG)


def plays(env, *resets):
    for arguments in resets:
        env.reset(**arguments)
    return np.array([env.step(np.zeros(2, int))[0] for _ in range(30)]).swapaxes(0, 1).tolist()


def test_each_copy_has_its_own_seed(make):
    seven, eight = plays(make(), {"seed": 7})
    assert seven != eight and plays(make(), {"seed": [8, 7]}) == [eight, seven]
    assert plays(make(), {"seed": [7, 7]}) == [seven, seven]
    assert plays(make(), {"seed": 7}, {"seed": [8, None]}) == [eight, plays(make(), {"seed": 7}, {})[1]]
    assert plays(make(), {"seed": 7}, {"seed": 8, "options": {"reset_mask": np.array([True, False])}}) == [eight] * 2


def test_infos_say_which_copies_they_are_about(make):
    env = make()
    env.reset(seed=0)
    assert env.reset(options={"reset_mask": np.array([False, True])})[1]["_action_mask"].tolist() == [False, True]
    for _ in range(50):
        _, rewards, *_, infos = env.step(np.zeros(2, int))
        assert (infos.get("is_success", False) == (rewards == 1)).all()


def test_bad_resets_are_refused(make):
    env = make()
    env.reset()
    with pytest.raises(ValueError, match="length"):
        env.reset(seed=[1, 2, 3])
    masks = [([True, True], TypeError), (np.ones(2), TypeError), (np.ones(3, bool), ValueError)]
    for mask, error in (*masks, (np.zeros(2, bool), ValueError)):
        with pytest.raises(error, match="reset_mask"):
            env.reset(options={"reset_mask": mask})
