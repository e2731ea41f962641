"""Choices merge just if they are exactly equal."""

from fractions import Fraction

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from tests.support.explorer import assert_same

LONG = "0.1234567890123456789012345"


def coins(write, *bodies):
    commands = "\n".join(f"[] s=0 -> {body};" for body in bodies)
    return ssg_env.load(write(f"mdp module m s:[0..2];\n{commands} endmodule"), "Pmax=? [ F s=1 ]")


def coin(p):
    return f"{p}:(s'=1) + 1-({p}):(s'=2)"


@pytest.mark.parametrize("gap", ["2147483647e-23", "2147483647e-26", "2147483647e-40", "1e-14", "1e-16", "1e-400"])
def test_nearly_equal_choices_stay_apart(write, gap):
    game = coins(write, coin("0.5"), coin(f"0.5+{gap}"), coin("0.5"), coin(f"{gap}+0.5"))
    assert len(game.choices(0)) == 2
    assert_same(game)
    assert Fraction(solvers.bvi(game).upper) >= Fraction(1, 2) + Fraction(gap)


@pytest.mark.parametrize(
    ("one", "two", "asks"),
    [
        (coin("0.3"), "0.7:(s'=2) + 0.1:(s'=1) + 0.2:(s'=1)", False),
        (coin("1/3"), "1/6:(s'=1) + 2/3:(s'=2) + 1/6:(s'=1) + 0:(s'=0)", False),
        (coin(LONG), coin(LONG), False),
        ("(s'=1)", f"{LONG}:(s'=1) + 1-{LONG}:(s'=1)", False),
        (coin(LONG), f"1-{LONG}:(s'=2) + {LONG}/3:(s'=1) + 2*{LONG}/3:(s'=1)", True),
    ],
)
def test_equal_choices_merge(write, questions, one, two, asks):
    game = coins(write, one, two)
    assert len(game.choices(0)) == 1 and bool(questions) == asks


def test_the_same_weights_on_other_successors_are_another_choice(write):
    game = coins(write, "0.5+1e-30:(s'=1) + 0.5-1e-30:(s'=2)", "0.5+1e-30:(s'=2) + 0.5-1e-30:(s'=1)")
    assert len(game.choices(0)) == 2


def test_building_asks_about_many_states_of_one_batch(write, calculating):
    move = "[] x<40 -> {0}:(x'=x+1) + 1-({0}):(y'=mod(y+1, 20));"
    commands = [move.format(p) for p in ("0.5", "0.5 + mod(x+y, 2)*1e-30", "0.5 + mod(x, 3)*1e-30")]
    text = f"mdp module m x:[0..40]; y:[0..19]; {' '.join(commands)} endmodule"
    game = ssg_env.load(write(text), "Pmax=? [ F x=40 ]")
    game.build()
    assert_same(game)
    assert {len(game.choices(state)) for state in range(100)} == {1, 2, 3}
    assert space_of(game).graph.total("choices") == sum(len(game.choices(state)) for state in range(game.num_states))


def test_a_search_that_expands_states_by_itself_asks_too(write):
    result = solvers.brtdp(coins(write, coin("0.5"), coin("0.5+1e-30"), coin("0.5")))
    assert result.converged and result.lower <= 0.5 < result.upper
