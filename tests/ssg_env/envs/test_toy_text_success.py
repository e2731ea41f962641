"""What counts as success in a game made from a transition table."""

from fractions import Fraction
from types import SimpleNamespace

import gymnasium
import pytest

import ssg_env
from ssg_env import solvers


def value(env, **options):
    return solvers.exact(ssg_env.from_gymnasium(env, **options)).exact


def gamble(going_on, *endings):
    """One state to play in. A step stays there or takes one of the endings, all equally likely."""
    share, size = 1 / (len(endings) + 1), len(endings) + 1
    table = {0: {0: [(share, 0, going_on, False), *((share, n + 1, pay, True) for n, pay in enumerate(endings))]}}
    table |= {state: {0: [(1.0, state, 0, True)]} for state in range(1, size)}
    spaces = {"observation_space": gymnasium.spaces.Discrete(size), "action_space": gymnasium.spaces.Discrete(1)}
    return SimpleNamespace(P=table, initial_state_distrib=[1.0] + [0.0] * len(endings), **spaces)


@pytest.mark.parametrize("schedule", [(1, 0, 0), (-1, -100, -1), (0, -1, 0), (10, 1, 0)])
def test_a_lakes_success_is_its_goal(schedule):
    assert value(gymnasium.make("FrozenLake-v1", reward_schedule=schedule)) == Fraction(14, 17)
    for desc in (["SFF", "FFH", "FHG"], ["SF", "FH"], ["SHF", "HFG"]):
        assert value(gymnasium.make("FrozenLake-v1", desc=desc, reward_schedule=schedule)) == 0


@pytest.mark.parametrize(
    ("rewards", "expected"),
    [((0, 1, 0, -1), Fraction(1, 3)), ((-1, -1, -100), Fraction(1, 2)), ((-1, -1), 1), ((-1, 20), 1), ((0, 1), 1)],
)
def test_elsewhere_it_is_the_ending_that_pays_most(rewards, expected):
    assert value(gamble(*rewards)) == expected


def test_where_it_is_unclear_it_is_asked_for():
    lakes = [gymnasium.make("FrozenLake-v1", reward_schedule=schedule) for schedule in ((0, 0, 0), (-1, 1, 0))]
    for env in (*lakes, gamble(0, 0), gamble(1, 1), gamble(-1, -100), gamble(0, 1, 10), gamble(0)):
        with pytest.raises(ssg_env.InputError, match="success="):
            ssg_env.from_gymnasium(env)
    assert value(lakes[0], success=lambda state, _: state == 15) == Fraction(14, 17)
    assert value(gamble(0, 1, 10, 0), success=lambda _, reward: reward > 0) == Fraction(2, 3)
