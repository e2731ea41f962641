"""Known values that take too long for every run. SSG_SLOW=1 includes them."""

import os

import gymnasium
import pytest

from ssg_env.simulators.environment import EnvSimulator
from ssg_env.simulators.spiel import SpielSimulator
from tests.support.dynamic_programs import explore, uniform, value

pytestmark = pytest.mark.skipif(not os.environ.get("SSG_SLOW"), reason="takes minutes; set SSG_SLOW=1")


def test_blackjack():
    """The observation is part of every state, so the name need only add the hole card and whether 21 is natural."""
    game = EnvSimulator(
        gymnasium.make("Blackjack-v1"),
        state=lambda env: (env.unwrapped.dealer[1], sorted(env.unwrapped.player) == [1, 10]),
    )
    found = explore(game)

    def stick_at_17(state, actions):
        return [1, 0] if game.observe(state)[0] >= 17 else [0, 1]

    assert value(game, found=found) == pytest.approx(0.0373099642722, abs=1e-12)
    assert value(game, policy=stick_at_17, found=found) == pytest.approx(-0.0758516600348, abs=1e-12)
    assert game.hides_state(found)


def test_minigrid():
    pytest.importorskip("minigrid")
    assert value(EnvSimulator(gymnasium.make("MiniGrid-Empty-5x5-v0"))) == pytest.approx(0.955)


def test_connect_four():
    pytest.importorskip("pyspiel")
    game = SpielSimulator("connect_four(rows=4,columns=4)")
    found = explore(game)
    assert (sum(player is not None for player, _ in found.values()), value(game, found=found)) == (134_289, 0)
    assert value(game, policy=uniform, found=found) == pytest.approx(-0.966392988040, abs=1e-11)
