"""OpenSpiel's games, against published values and OpenSpiel's own algorithms."""

import cloudpickle
import numpy as np
import pytest

from ssg_env.errors import InputError
from ssg_env.simulators.spiel import SpielSimulator
from tests.support.dynamic_programs import explore, uniform, value

pyspiel = pytest.importorskip("pyspiel")


def test_tic_tac_toe():
    game = SpielSimulator("tic_tac_toe")
    found = explore(game)
    assert (len(found), value(game, found=found), game.bounds) == (5478, 0, (-1, 1))
    assert value(game, policy=uniform, found=found) == pytest.approx(-874 / 945)
    assert value(game, policy=uniform, side="min", found=found) == pytest.approx(191 / 192)
    state = list(found)[100]
    history = game.spiel_state(state)
    assert game.describe(state) == (str(history), ("max", "min")[history.current_player()])
    assert np.array_equal(game.observe(state), history.observation_tensor())
    assert game.observe(state) in game.observation_space()


def test_pig_has_cycles_and_no_limit_on_moves():
    game = SpielSimulator("pig(winscore=20)")
    assert value(game) == pytest.approx(0.231117099610, abs=1e-11)
    assert "1000 moves" in game.notes[0]


def minimax(history):
    if history.is_terminal():
        return history.returns()[0]
    if history.is_chance_node():
        return sum(chance * minimax(history.child(action)) for action, chance in history.chance_outcomes())
    return (max, min)[history.current_player()](minimax(history.child(action)) for action in history.legal_actions())


@pytest.mark.parametrize(
    "name",
    [
        "pig(winscore=6,horizon=5,diceoutcomes=4)",
        "cliff_walking(height=3,width=3,horizon=6)",
        "catch(rows=4,columns=5)",
        "dots_and_boxes(num_rows=1)",  # Its observation tells more than its text.
        "nim(pile_sizes=1;2;3)",
    ],
)
def test_the_value_is_that_of_the_tree_of_histories(name):
    game = cloudpickle.loads(cloudpickle.dumps(SpielSimulator(pyspiel.load_game(name))))
    assert value(game) == pytest.approx(minimax(pyspiel.load_game(name).new_initial_state()))
    assert game.fingerprint() == SpielSimulator(name).fingerprint() != SpielSimulator("nim").fingerprint()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kuhn_poker", "imperfect information"),
        ("matrix_rps", "do not take turns"),
        ("pig(players=3)", "3 players"),
        ("stones_and_gems", "samples its chance"),
        ("tictactoe", "did you mean 'tic_tac_toe'"),
        ("pig(score=1)", "cannot load"),
    ],
)
def test_other_games_are_refused_by_their_property(name, message):
    with pytest.raises(InputError, match=message):
        SpielSimulator(name)


def test_a_name_that_leaves_out_state_is_refused():
    with pytest.raises(InputError, match="leaves out some state"):
        explore(SpielSimulator("tic_tac_toe", state=lambda history: str(history)[:8]))
