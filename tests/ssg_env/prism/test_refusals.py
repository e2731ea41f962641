"""Bad input gets an error that gives the place and names the cause."""

import gzip
import re

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.runtime import files
from ssg_env.states import storage

GOAL = "Pmax=? [ F x=2 ]"


def module(body, head="mdp", tail=""):
    return f"{head}\nmodule m\n  x : [0..2];\n  {body}\nendmodule\n{tail}"


PLAYERS = "smg player one [a] endplayer player two [b] endplayer"
BOMB = " ".join(["formula f0 = x;", *(f"formula f{n + 1} = f{n} + f{n};" for n in range(40))])

AT_READING = [
    (module("[] x=0 -> (x'=1)"), ":5:1: expected ';'"),
    (module("[] x=0 -> (x=1);"), ":4:18: expected ':'"),
    (module("[] y=0 -> true;", "mdp const yy = 1;"), ":4:6: unknown name 'y'; did you mean 'yy'"),
    (module("[] x -> true;"), ":4:6: a guard must be a bool"),
    (module("[] true -> (x'=x/1);"), "must be an int, but this is a double"),
    (module("[] x & true -> true;"), "'&' needs bools"),
    (module("[] x = true -> true;"), "cannot compare"),
    (module("[] mod(x, 1.5)=0 -> true;"), "'mod' needs ints"),
    (module("[] floor(x, 1)=0 -> true;"), "floor takes 1 argument"),
    (module("[] true -> true : (x'=1);"), "a probability must be a double"),
    (module("[] true -> (x'=1) & (x'=2);"), "x is written twice"),
    (module("[] true -> (x\u2019=1);"), "expected"),
    (module("[] true -> [0.1,0.2] : true;"), "intervals"),
    (module("[] x < 2147483648 -> true;"), "exceeds 32 bits"),
    (module("[] x < 1e999999999 -> true;"), "exponent"),
    (module('[] "l" -> true;', tail='label "l" = true;'), "unknown label"),
    (module("x : bool;"), "x is declared twice"),
    (module("y : [3..1];"), "range [3..1] of y is empty"),
    (module("y : [0..x];"), "must not depend on variables"),
    (module("y : [0..1] init 2;"), ":4:3: y starts at 2"),
    (module("y : bool init true;", tail="init x=0 endinit"), "beside an init block"),
    (module("", tail="init x>5 endinit"), "no state satisfies"),
    (module("", tail="init x<2 endinit"), "--initial min|max|uniform"),
    (module("y : [0..1000000];", tail="init true endinit"), "more than 100,000 initial states"),
    (module("", tail="module n y : bool; [] true -> (x'=1); endmodule"), "n cannot write x"),
    (module("", tail="module n = m [y=z] endmodule"), "must rename the variable x"),
    (module("", tail="module n = mm [x=y] endmodule"), "did you mean 'm'"),
    (module("", tail="system m endsystem"), "system ... endsystem"),
    (module("", tail='rewards "r" true : 1;'), "'endrewards'"),
    (module("", "pomdp"), "type pomdp"),
    (module("", "mdp const a; const double b;"), "constants a, b"),
    (module("", "mdp const a = b; const b = a;"), "a -> b -> a"),
    (module("", "mdp const a = 0.5;"), "the constant a must be an int"),
    (module("", "mdp const a = 2^31;"), "integer overflow"),
    (module("", "mdp const x = 1;"), "'x' is already in use"),
    (module("", 'mdp lable "a" = true;'), "did you mean 'label'"),
    (module("", "smg"), "needs at least one 'player"),
    (module("", "smg player p mm endplayer"), "did you mean 'm'"),
    (module("", "smg player p [a] endplayer player q [a] endplayer"), "belongs to both p and q"),
    (module("", "mdp " + BOMB), "limit of 2,000,000"),
    (module(f"[] {'(' * 5000}true{')' * 5000} -> true;"), "limit of 1000"),
    (module(f"[] {'+'.join('x' * 5000)}=0 -> true;"), "limit of 1000"),
    (module(f"[] {'!' * 5000}true -> true;"), "limit of 1000"),
    ("mdp", "no module"),
    ("", "the file is empty"),
]

IN_A_STATE = [
    (module("[] true -> (x'=x+3);"), ":4:3: the update sets x to 3, outside its range [0..2], in state (x=0)"),
    (module("[] x=0 -> (x'=1); [] x=1 -> (x'=-1);"), "sets x to -1"),
    (module("[] true -> 0.5:(x'=1) + 0.4:true;"), ":4:3: the probabilities sum to 0.9"),
    (module("[] true -> x-1:(x'=1) + 2-x:true;"), "-1 is negative, in state (x=0)"),
    (module("[] true -> 1/x:(x'=1);"), "infinite"),
    (module("[] mod(3, x)=1 -> true;"), "mod(3, 0)"),
    (module("[] true -> (x'=min(1, (x+65536)*65536));"), "overflow"),
    (module("[] true -> (x'=floor(1/x));"), "is no integer"),
    (module("[] true -> (x'=2^(x-1));"), "negative exponent"),
    (module("[a] true -> (x'=1); [b] true -> true;", PLAYERS), "players one and two can both move"),
    (module("[c] true -> (x'=1); [d] true -> true;", PLAYERS), "no player owns any of the choices (c, d)"),
    (
        module("[a] true -> (g'=true);", "global g : bool;", "module n [a] true -> (g'=true); endmodule"),
        "global variable g",
    ),
]


@pytest.mark.parametrize(("text", "message"), AT_READING, ids=[message for _, message in AT_READING])
def test_faults_in_the_text(write, text, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(text), GOAL)


@pytest.mark.parametrize("method", [solvers.bvi, solvers.brtdp])
@pytest.mark.parametrize(("text", "message"), IN_A_STATE, ids=[message for _, message in IN_A_STATE])
def test_faults_in_a_reachable_state(write, method, text, message):
    game = ssg_env.load(write(text), GOAL)
    for _ in range(2):
        with pytest.raises(ssg_env.InputError, match=re.escape(message)):
            method(game)


@pytest.mark.parametrize(
    ("property", "message"),
    [
        (None, 'players: one, two\n  labels: "done"'),
        ('<<on>> Pmax=? [ F "done" ]', "property:1:3: unknown player 'on'; did you mean 'one'"),
        ('<<3>> Pmax=? [ F "done" ]', "unknown player '3'"),
        ('Pmax=? [ F "don" ]', "did you mean 'done'"),
        ("Pmax=? [ F done ]", "double quotes"),
        ('P=? [ F "done" ]', "P=? is for a dtmc"),
        ('P>=2 [ F "done" ]', "between 0 and 1"),
        ("Pmax=? [ F x ]", "must be a bool"),
        ('Pmax=? [ F[2,1] "done" ]', "[2,1] is empty"),
        ("Pmax=? [ X (F x) ]", "must be a bool"),
        ('<one> Pmax=? [ F "done" ]', "expected a property such as"),
        pytest.param(f"Pmax=? [ {'X ' * 5000}x=1 ]", "limit of 1000", id="deep"),
        pytest.param(f"Pmax=? [ {'(X x=0) <=> ' * 30}x=1 ]", "limit of 2,000 parts", id="wide"),
        ('Pmax=? [ F<=-1 "done" ]', "negative"),
        ('Pmax=? [ F P>0 [ F "done" ] ]', "nested"),
        ('<<one>> Rmax=? [ F "done" ]', "reward"),
        ('<<one:two>> max=? (P[F "done"] + P[F x=1])', "not supported"),
        ('Pmax=? [ (F "done" ]', "never closed"),
        ("Pmax=? [ F mod(1, x)=5 ]", "mod(1, 0)"),
    ],
)
def test_faults_in_the_property(write, property, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(module("", PLAYERS, 'label "done" = x=2;')), property)


def test_an_error_shows_the_line(write):
    with pytest.raises(ssg_env.InputError) as caught:
        ssg_env.load(write(module("[] x=0 -> (y'=1);")), GOAL)
    assert str(caught.value).splitlines()[1:] == ["      [] x=0 -> (y'=1);", "                 ^"]


@pytest.mark.parametrize(
    ("name", "constants", "message"),
    [
        ("pog", {}, "did you mean 'pig'"),
        ("missing.prism", {}, "No such file"),
        ("pig", {"gaol": 5}, "did you mean 'goal'"),
        ("pig", {"goal": 2.5}, "must be an int"),
        ("pig", {"goal": [1]}, "a constant must be"),
        ("pursuit", {"ahead": 1}, "already has a value"),
    ],
)
def test_faults_in_names_and_constants(name, constants, message):
    with pytest.raises(ssg_env.InputError, match=message):
        ssg_env.load(name, constants=constants)


def test_damaged_and_oversized_files(write):
    packed = gzip.compress(module("").encode() * 100)
    for content, message in ((packed[:-20], "truncated"), (bytes(range(256)), "not a text file")):
        with pytest.raises(ssg_env.InputError, match=message):
            ssg_env.load(write(content), GOAL)
    with pytest.raises(ssg_env.InputError, match="over the limit"):
        files.read_source(write(packed), most_bytes=100)


def test_a_build_stops_before_memory_runs_out(monkeypatch):
    monkeypatch.setattr(storage, "_MEMORY_WATCH_BYTES", 10**5)
    monkeypatch.setattr(storage, "free_memory", lambda: 10**6)
    solution = solvers.bvi(ssg_env.load("pig"))
    assert not solution.converged and "BRTDP" in solution.reason and solution.lower <= 0.5306 <= solution.upper


@pytest.mark.parametrize("states", [[-1], [10**9], [0.5], ["a"]])
def test_state_numbers_from_callers_are_checked(states):
    game = ssg_env.load("figure1")
    for call in (game.values, ssg_env.UniformPolicy(game).probabilities, solvers.bvi(game).bounds):
        with pytest.raises(ssg_env.InputError, match="states are whole numbers"):
            call(states)
