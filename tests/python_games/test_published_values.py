"""Values from plain dynamic programming and from the libraries' own algorithms. SSG_SLOW=1 includes the slow ones."""

from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text.blackjack import BlackjackEnv

import ssg_env
from ssg_env import solvers
from tests.support.shared import slow


def holds(interval, number):
    return interval.lower - 1e-10 <= number <= interval.upper + 1e-10 and interval.upper - interval.lower < 1e-4


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("FrozenLake-v1", {}, 0.744190287829),
        ("FrozenLake8x8-v1", {}, 0.913220150202),
        ("CliffWalking-v1", {}, -13),
        ("CliffWalkingSlippery-v1", {}, -64.7091759100),
        ("Taxi-v4", {}, 7.93),
        pytest.param("Taxi-v4", {"is_rainy": True}, 3.95457451655, marks=slow),
        pytest.param("minigrid:MiniGrid-Empty-5x5-v0", {}, 0.955, marks=slow),
    ],
)
def test_gymnasium(name, options, expected):
    assert holds(solvers.bvi(ssg_env.from_env(gymnasium.make(name, **options)), 1e-10), expected)


def test_an_unwrapped_environment_has_no_horizon():
    lake = gymnasium.make("FrozenLake-v1").unwrapped
    assert solvers.exact(ssg_env.from_env(lake)).exact == Fraction(14, 17)
    assert holds(solvers.bvi(ssg_env.from_env(lake, discount=0.99), 1e-10), 0.542025932)


def hands(env):
    return tuple((sum(hand), 1 in hand, len(hand) == 2) for hand in (env.player, env.dealer))


@slow
def test_a_blackjack_of_ones_own_needs_its_state_named():
    class Own(BlackjackEnv):
        pass

    with pytest.raises(ssg_env.InputError, match=r"would take too long.*state="):
        solvers.bvi(ssg_env.from_env(Own(sab=True)))
    game = ssg_env.from_env(Own(sab=True), state=hands)
    report = solvers.certify(game, ssg_env.ObservationPolicy(game, lambda seen, _: (seen[0] < 17).astype(int)))
    assert holds(report.value, 0.0373099642722) and holds(report.guarantee, -0.0758516600348)
    assert "hide part of the state" in " ".join(report.notes)


def pettingzoos():
    return ssg_env.from_env(pytest.importorskip("pettingzoo.classic.tictactoe.tictactoe").env())


@pytest.mark.parametrize("make", [pettingzoos, lambda: ssg_env.from_openspiel("tic_tac_toe")])
def test_tic_tac_toe(make):
    game = make()
    uniform = ssg_env.ObservationPolicy(game, lambda _, masks: masks / masks.sum(axis=1, keepdims=True))
    first, second = (solvers.certify(game, uniform, side) for side in ("max", "min"))
    assert game.num_states == 5478 and holds(first.value, 0) and first.notes == second.notes == ()
    assert holds(first.guarantee, -874 / 945) and holds(second.guarantee, 191 / 192)


@slow
def test_connect_four():
    game = ssg_env.from_openspiel("connect_four(rows=4,columns=4)")
    report = solvers.certify(game, ssg_env.UniformPolicy(game))
    assert game.explored == 134_289 and holds(report.value, 0) and holds(report.guarantee, -0.966392988040)


def test_pig_has_cycles_and_no_limit_on_moves():
    game = ssg_env.from_openspiel("pig(winscore=20)")
    report = solvers.certify(game, ssg_env.UniformPolicy(game), epsilon=1e-10)
    assert holds(report.value, 0.231117099610) and "1000 moves" in report.notes[0]
    assert report.as_dict()["notes"] == list(report.notes) and report.notes[0] in repr(report)


def exploitability(game, policy):
    ours = ssg_env.OpenSpielPolicy(game, policy)
    return sum(solvers.certify(game, ours, side, epsilon=1e-10).regret.upper for side in ("max", "min")) / 2


class Leaning:
    """Likes high cells, and depends on the board alone."""

    def action_probabilities(self, state, player_id=None):
        return {action: (action + 1) / sum(a + 1 for a in state.legal_actions()) for action in state.legal_actions()}


@pytest.mark.parametrize("name", ["mnk(m=3,n=2,k=2)", pytest.param("tic_tac_toe", marks=slow)])
def test_exploitability_is_openspiels_own(name):
    import pyspiel
    from open_spiel.python.algorithms import exploitability as theirs

    expected = theirs.exploitability(pyspiel.load_game(name), Leaning())
    assert exploitability(ssg_env.from_openspiel(name), Leaning()) == pytest.approx(expected, abs=1e-9)


def test_a_policy_that_reads_the_history_needs_the_game_of_histories():
    import pyspiel
    from open_spiel.python.algorithms import exploitability as theirs
    from open_spiel.python.policy import TabularPolicy

    spiel = pyspiel.load_game("mnk(m=3,n=2,k=3)")
    table = TabularPolicy(spiel).copy_with_noise(alpha=1.0, beta=2.0, random_state=np.random.RandomState(0))
    with pytest.raises(ssg_env.InputError, match=r"answers differently.*state\.history\(\)"):
        exploitability(ssg_env.from_openspiel(spiel), table)
    whole = ssg_env.from_openspiel(spiel, state=lambda state: state.history())
    assert exploitability(whole, table) == pytest.approx(theirs.exploitability(spiel, table), abs=1e-9)
