"""Two players of whom one does not see everything."""

import gymnasium
import pytest
from gymnasium.spaces import Discrete

from ssg_env.errors import InputError
from tests.support.small_envs import Once, is_worth, solved

SEATS = {"player": lambda env: env.mover, "reward_for": "max"}


class Kuhn(gymnasium.Env):
    """Kuhn poker. Action 0 checks or folds, and 1 bets or calls."""

    action_space, observation_space = Discrete(2), Discrete(200)

    def __init__(self, is_open=False):
        self.is_open = is_open

    def reset(self, seed=None, options=None):
        self.cards, self.bets, self.mover = self.np_random.permutation(3)[:2].tolist(), "", "max"
        return self.observe(), {}

    def observe(self):
        own, other = self.cards[:: 1 if self.mover == "max" else -1]
        return 9 * int(f"1{self.bets}", 2) + 3 * own + other * self.is_open

    def step(self, action):
        self.bets += str(action)
        self.mover = ("max", "min")[len(self.bets) % 2]
        higher = 1 if self.cards[0] > self.cards[1] else -1
        rewards = {"00": higher, "11": 2 * higher, "011": 2 * higher, "10": 1, "010": -1}
        return self.observe(), rewards.get(self.bets, 0), self.bets in rewards, False, {}


def test_kuhn_poker_is_refused_unless_all_is_seen():
    with pytest.raises(InputError, match=r"imperfect information.*`cards` is \[\d, \d\] or"):
        solved(Kuhn(), **SEATS)
    waived, seen = solved(Kuhn(), full_information=True, **SEATS), solved(Kuhn(is_open=True), **SEATS)
    assert waived.lower == pytest.approx(seen.lower) == 0 and not seen.notes
    assert "both players see the whole state" in waived.notes[0]


class Recall(gymnasium.Env):
    """Max is shown a coin, min passes, and max names the coin. Min may be paid by it too, without having seen it."""

    action_space, observation_space = Discrete(2), Discrete(3)

    def __init__(self, concerns_min):
        self.concerns_min = concerns_min

    def reset(self, seed=None, options=None):
        self.coin, self.moves, self.mover = int(self.np_random.integers(2)), 0, "max"
        return self.coin, {}

    def step(self, action):
        self.moves += 1
        self.mover = "min" if self.moves == 1 else "max"
        is_judged = self.moves == 3 or (self.moves == 2 and self.concerns_min)
        return 2, int(is_judged and action == self.coin), self.moves == 3, False, {}


def test_a_player_knows_all_that_it_has_seen():
    class Forgetful(Recall):
        def step(self, action):
            self.mover = "max"
            observation, reward, is_over, *rest = super().step(action)
            self.mover = "max"
            return observation, reward, is_over, *rest

    assert is_worth(Forgetful(False), 1, **SEATS)
    with pytest.raises(InputError, match=r'At its first move, "min" observes 2'):
        solved(Recall(True), **SEATS)


def test_hidden_state_that_decides_nothing_is_no_obstacle():
    class Unused(Recall):
        def step(self, action):
            observation, _, is_over, *rest = super().step(action)
            return observation, action * (self.coin < 2), is_over, *rest

    assert is_worth(Unused(False), 2, **SEATS)


def test_one_player_is_told_on_the_solution():
    hidden = Once(lambda env: env.coin, None, lambda env: setattr(env, "coin", env.np_random.integers(2)))
    assert "hide part of the state" in solved(hidden).notes[0]
    assert not solved("FrozenLake-v1").notes
