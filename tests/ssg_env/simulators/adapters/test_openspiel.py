"""OpenSpiel's games, against published values and OpenSpiel's own algorithms."""

import cloudpickle
import pytest

from ssg_env.errors import InputError
from ssg_env.simulators.adapters.openspiel import OpenSpielSimulator
from tests.support.dynamic_programs import explore, value

pyspiel = pytest.importorskip("pyspiel")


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
    game = cloudpickle.loads(cloudpickle.dumps(OpenSpielSimulator(pyspiel.load_game(name))))
    assert value(game) == pytest.approx(minimax(pyspiel.load_game(name).new_initial_state()))
    assert game.fingerprint() == OpenSpielSimulator(name).fingerprint() != OpenSpielSimulator("nim").fingerprint()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kuhn_poker", "imperfect information"),
        ("mfg_crowd_modelling", "mean-field"),
        ("pig(players=3)", "3 players"),
        ("stones_and_gems", "do not list their outcomes"),
        ("tictactoe", "did you mean 'tic_tac_toe'"),
        ("pig(score=1)", "cannot load"),
    ],
)
def test_other_games_are_refused_by_their_property(name, message):
    with pytest.raises(InputError, match=message):
        OpenSpielSimulator(name)


def test_a_name_that_leaves_out_state_is_refused():
    with pytest.raises(InputError, match="leaves out some state"):
        explore(OpenSpielSimulator("tic_tac_toe", state=lambda history: str(history)[:8]))
