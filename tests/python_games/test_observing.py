"""Policies and environments show a simulator's own observations, masks, actions and truncations."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pettingzoo.test import api_test

import ssg_env
from ssg_env import solvers
from tests.support.python_games import VIEWS, Corridor, Race, agrees, corridor, returns


@pytest.mark.parametrize("view", VIEWS)
def test_our_environments_play_as_the_original_does(view):
    original = corridor(view, first=-1, slip=0)
    game = ssg_env.from_env(original)
    ours, many = ssg_env.SeatEnv(game), ssg_env.VectorSeatEnv(game, 3)
    assert (ours.observation_space, ours.action_space) == (original.observation_space, original.action_space)
    check_env(ours, skip_render_check=True)
    starts = {2: None}
    for seed in range(8):
        for env in (original, ours):
            if data_equivalence(env.reset(seed=seed)[0], VIEWS[view][1](2)):
                starts[env] = seed
    for actions in ([0, 0], [-1, -1], [0, -1, 0, -1, 0], [-1, 0, 0, -1, 0]):
        original.reset(seed=starts[original]), ours.reset(seed=starts[ours])
        for action in actions:
            assert np.array_equal(ours.action_masks(), original.unwrapped.action_masks())
            assert data_equivalence(ours.step(action)[:4], original.step(action)[:4])
    assert many.reset(seed=0)[0] in many.observation_space
    steps = [many.step(np.full(3, action)) for action in (0, -1, 0, -1, 0)]
    assert not steps[-1][2].any() and steps[-1][3].all() and steps[0][1].tolist() == [-0.1] * 3


def test_a_policy_earns_in_the_original_what_is_certified():
    env = corridor("tuple", first=3)
    game = ssg_env.from_env(env)
    report = solvers.certify(game, ssg_env.ObservationPolicy(game, lambda seen, masks: 3 + (seen[0] + seen[1] < 2)))
    assert agrees(returns(env, lambda seen: 3 + (sum(seen) < 2), 2000), report.guarantee)
    assert agrees(returns(ssg_env.SeatEnv(game), lambda seen: 3 + (sum(seen) < 2), 2000), report.guarantee)
    hidden, masked = report.notes
    assert hidden == (
        "The observations hide the time that is left. The value is that of a player who sees all, so the regret may "
        "be more than training can gain."
    )
    assert masked.startswith("The environment's action masks leave out every optimal action somewhere.")


def test_a_mask_is_advice_that_the_policy_is_shown():
    env = Corridor()
    game = ssg_env.from_env(env)
    obedient = solvers.certify(game, ssg_env.ObservationPolicy(game, lambda _, masks: masks.argmax(axis=1)))
    heedless = solvers.certify(game, ssg_env.ObservationPolicy(game, lambda seen, _: 0 * seen))
    assert agrees(returns(env, lambda _: env.action_masks().argmax(), 1500), obedient.guarantee)
    assert agrees(returns(env, lambda _: 0, 1500), heedless.guarantee) and heedless.notes == ()
    many = ssg_env.VectorSeatEnv(game, 16, strict=True)
    seen, infos = many.reset(seed=0)
    assert np.array_equal(infos["action_mask"][:, 0], seen > 1) and set(seen) == {1, 2}
    assert not many.step(np.zeros(16, int))[4]["illegal_action"].any()


def test_the_verdict_says_what_is_hidden_and_what_is_illegal():
    space = gymnasium.spaces.Discrete(3)
    game = ssg_env.from_env(gymnasium.wrappers.TransformObservation(Corridor(), lambda place: place // 2, space))
    blind = ssg_env.ObservationPolicy(game, lambda seen, _: 0 * seen)
    assert "hide part of the state." in solvers.certify(game, blind).notes[0]
    assert solvers.certify(game, ssg_env.UniformPolicy(game)).notes == ()
    race = ssg_env.from_rules(Race())
    eager = ssg_env.ObservationPolicy(race, lambda seen, _: np.ones(len(seen), int))
    assert solvers.certify(race, eager).notes == (
        "The policy picks illegal actions, which count here as the first legal one.",
    )


def test_rules_show_their_variables_by_default():
    game = ssg_env.from_rules(Race())
    env = ssg_env.GameEnv(game, render_mode="ansi")
    assert env.reset(seed=0)[0].tolist() == [0, 0, 1, 0, 0]  # The mover is a flag for "max" and one for "min".
    assert env.step(0)[0].tolist() == [1, 0, 0, 1, 0] and "mover=min" in env.render()
    with pytest.warns(UserWarning):
        api_test(ssg_env.AECGameEnv(game), 50)
    second = ssg_env.SeatEnv(game, "min")
    assert second.reset(seed=0)[0][3] == 1


def test_rendering_is_the_simulators_own():
    env = ssg_env.GameEnv(ssg_env.from_env("Taxi-v4"), render_mode="ansi")
    env.reset(seed=0)
    assert "+---------+" in env.render()
