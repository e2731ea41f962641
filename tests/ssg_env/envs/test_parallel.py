"""The environments of games with simultaneous moves."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

import ssg_env
from ssg_env import solvers
from tests.support.python_games import agrees, returns
from tests.support.simultaneous import Duel

GAMES = {"soccer": lambda: ssg_env.load("soccer"), "duel": lambda: ssg_env.from_env(Duel())}


@pytest.fixture(scope="module")
def duel():
    return ssg_env.from_env(Duel())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", GAMES)
def test_the_libraries_own_checkers(name):
    game = GAMES[name]()
    parallel_api_test(ssg_env.ParallelGameEnv(game), 300)
    parallel_seed_test(lambda: ssg_env.ParallelGameEnv(game), 50)
    api_test(parallel_to_aec(ssg_env.ParallelGameEnv(game, observation="flat")), 50)
    for env in (ssg_env.GameEnv(game), ssg_env.SeatEnv(game, "max"), ssg_env.SeatEnv(game, "min")):
        check_env(env, skip_render_check=True)


def striker(seen):
    return 1 + int(np.random.random() < 0.1)


def keeper(seen):
    return int(np.random.random() < (0.9 if seen[0] == 1 else 0.7))


def test_sampled_returns_agree_with_evaluate(duel):
    np.random.seed(0)
    expected, env, totals = solvers.evaluate(duel, striker, keeper), ssg_env.ParallelGameEnv(duel), np.zeros(2000)
    for episode in range(len(totals)):
        seen = env.reset(seed=episode)[0]
        while env.agents:
            seen, rewards, *_ = env.step({"max": striker(seen["max"]), "min": keeper(seen["min"])})
            totals[episode] -= rewards["min"]
    assert agrees(totals, expected)
    for side, own, other, sign in (("max", striker, keeper, 1), ("min", keeper, striker, -1)):
        opponent = ssg_env.ObservationPolicy(duel, lambda seen, _, act=other: np.array([*map(act, seen)]))
        assert agrees(sign * returns(ssg_env.SeatEnv(ssg_env.from_env(Duel()), side, opponent), own, 2000), expected)
        many = ssg_env.VectorSeatEnv(ssg_env.from_env(Duel()), 2000, side, opponent)
        seen, first, *_ = many.step(np.array([*map(own, many.reset(seed=0)[0])]))
        assert agrees(sign * (first + many.step(np.array([*map(own, seen)]))[1]), expected)


def test_illegal_and_bad_actions(duel):
    env = ssg_env.ParallelGameEnv(duel)
    with pytest.raises(ssg_env.InputError, match="call reset"):
        env.step({"max": 1, "min": 0})
    seed = next(seed for seed in range(50) if not env.reset(seed=seed)[1]["max"]["action_mask"][2])
    for actions in ({"max": 1}, {"max": 0, "min": 0}, {"max": 1, "min": 0.5}, [1, 0]):
        with pytest.raises(ssg_env.InputError, match="action"):
            env.step(actions)
    infos = env.step({"max": 3, "min": 0})[4]
    assert (infos["max"]["illegal_action"], infos["min"]["illegal_action"]) == (True, False)
    strict = ssg_env.ParallelGameEnv(duel, strict=True)
    strict.reset(seed=seed)
    with pytest.raises(ssg_env.InputError, match="illegal for 'max'"):
        strict.step({"max": 3, "min": 0})
    with pytest.raises(ssg_env.InputError, match="AECGameEnv"):
        ssg_env.ParallelGameEnv(ssg_env.load("figure1"))


def test_copies_go_on_alike():
    env = ssg_env.SeatEnv(ssg_env.load("soccer"), "min", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(3)
    twins = [pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env]
    assert len({str([twin.step(action)[:2] for action in (3, 1, 2)]) for twin in twins}) == 1
    assert env.render().shape == (4 * 56, 6 * 56, 3)
