"""Filters pick where play starts, and thresholds may say who optimises."""

import re
from fractions import Fraction

import pytest

import ssg_env
from ssg_env import initial_states, solvers

# From x the bold bet wins with chance x/4, and the timid one with x/8. No play reaches x=0.
BETS = """smg player gambler [bold], [timid] endplayer player bank [pay] endplayer
module m x : [0..3] init 3; won : bool; over : bool;
  [bold] !over -> x/4 : (won'=true) & (over'=true) + 1-x/4 : (over'=true);
  [timid] !over -> x/8 : (won'=true) & (over'=true) + 1-x/8 : (over'=true);
  [pay] over & !won & x=3 & false -> true;
  [timid] !over & x>1 -> (x'=x-1);
endmodule rewards !over : x; endrewards"""
COUNTER = "dtmc module m x : [0..1000000000]; y : [0..1]; [] true -> 0.5 : (x'=x+1) + 0.5 : (y'=1); endmodule"


@pytest.mark.parametrize(
    ("property", "answer"),
    [
        ("Pmax=? [ F won {x=2 & !over} ]", "1/2"),
        ("Pmax=? [ F won {!over}{min} ]", "1/4"),
        ("Pmin=? [ G !won {!over}{max} ]", "3/4"),
        ("Pmax=? [ F<=1 won {!over & x<3}{max}{max} ]", "1/2"),
        ("filter(state, Pmax=? [ X won ], x=1 & !over)", "1/4"),
        ('filter(state, Pmax=? [ F won ], "init")', "3/4"),
        ('filter(min, Pmax=? [ F "init" ], x<3)', "0"),
        ('filter(max, Pmax=? [ X !won ], "deadlock")', "1"),
        ("filter(max, <<gambler>> Pmin=? [ F won ])", "1"),
        ("(filter(min, (<<1>> (Rmax=? [ C ])), !over))", "1"),
        ("Rmax=? [ C {x=2 & !over} ]", "3"),
        ("Rmax=? [ C<=1 {!over}{max} ]", "3"),
        ("Rmax=? [ I=1 {!over}{max} ]", "2"),
        ("Rmax=? [ F{discount=1/2} x=1 {!over}{max} ]", "4"),
        ("Rmax=? [ C{discount=1/2}<=3 ]", "17/4"),
        ("<<gambler>> P>=0.25 [ F won {!over} ]", True),
        ("<<gambler>> P>0.25 [ F won {!over}{min} ]", False),
        ("P<=0.75 [ F won {!over} ]", True),
        ("P<0.75 [ F won {!over} ]", False),
        ("filter(state, <<gambler>> P>0.4 [ F won ], x=2 & !over)", True),
        ("Pmax>=0.75 [ F won ]", True),
        ("Pmax<0.75 [ F won ]", False),
        ("Pmin<=0.125 [ F won ]", True),
        ("Pmin>0.125 [ F won ]", False),
        ("<<bank>> Pmin>=0.75 [ F won ]", True),
        ("<<bank>> Pmax<=0.125 [ F won ]", True),
        ("Pmax>0.25 [ F won {!over} ]", False),
        ("R{1}max>=6 [ C ]", True),
        ("Rmin>3 [ C ]", False),
    ],
)
def test_answers_which_exports_keep(write, tmp_path, property, answer):
    game = ssg_env.load(write(BETS), property)
    ssg_env.export(game, tmp_path / "copy.json")
    for solution in map(solvers.exact, (game, ssg_env.load(tmp_path / "copy.json"))):
        assert solution.holds is answer if isinstance(answer, bool) else solution.exact == Fraction(answer)


@pytest.mark.parametrize(
    ("property", "message"),
    [
        ("Pmax=? [ F won {x=0} ]", "no reachable state"),
        ("Pmax=? [ F won {!over} ]", "must pick one state, but (x=3, won=false, over=false) and (x=2,"),
        ("filter(state, Pmax=? [ F won ])", "must pick one state"),
        ("filter(min, Pmax=? [ F won ], x)", "a filter's condition must be a bool"),
        ("filter(min, Pmax=? [ F won ], mod(1, x-1)=1)", "in state (x=1"),
        ("filter(min Pmax=? [ F won ])", "expected ','"),
        ("Pmax=? [ F won {x=1}{mean} ]", "expected min or max"),
    ],
)
def test_faults(write, property, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(BETS), property)


def test_a_filter_takes_the_place_of_the_picker_of_initial_states(write):
    model = write("dtmc module m x : [0..3]; [] x<3 -> x/4 : (x'=3) + 1-x/4 : true; endmodule init x<3 endinit")
    for initial in (None, "min"):
        assert solvers.exact(ssg_env.load(model, 'P=? [ X x=3 {"init"}{max} ]', initial=initial)).exact == 0.5


def test_a_huge_model_is_explored_no_further_than_needed(write, monkeypatch):
    monkeypatch.setattr(initial_states, "MOST_INITIAL_STATES", 100)
    for where in ("x=9000 & y=0", '"init"'):
        assert solvers.exact(ssg_env.load(write(COUNTER), f"P=? [ X y=1 {{{where}}} ]")).exact == 0.5
    with pytest.raises(ssg_env.InputError, match="more than 100 states, which is the limit"):
        ssg_env.load(write(COUNTER), "filter(max, P=? [ X y=1 ])")
