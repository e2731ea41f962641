"""Loose ranges. The reference is the same model with unbounded variables, which has no range to leave."""

import json
import pickle
import random
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint
from ssg_env.model.objective import NO_OBJECTIVE
from ssg_env.model.problem import pose
from ssg_env.prism.modules import build_model
from ssg_env.prism.syntax import parse_model
from ssg_env.reference.commands import PlainCommands
from ssg_env.runtime.text import Source
from ssg_scripts.main import run
from tests.support.shared import SHARED, needs_shared

# x goes far above its range, and y, which is packed beside it, follows it below its own.
LADDER = """mdp module m x : [0..1]; y : [0..1]; out : bool;
[climb] x<9 & !out -> 1/2 : (x'=x+3) & (y'=-x) + 1/2 : (out'=true);
[rest] x<9 & !out -> (out'=true);
endmodule
rewards [climb] true : x; endrewards"""
TOP = "Pmax=? [ F x=9 & y=-6 ]"


def random_model(chance):
    def number(depth):
        if depth == 0 or chance.random() < 0.3:
            return chance.choice(["x", "y", "z", str(chance.randint(-3, 6))])
        one, two = number(depth - 1), number(depth - 1)
        forms = [f"({one}{op}{two})" for op in "++--*"] + [f"min({one},{two})", f"max({one},{two})", f"mod({one},4)"]
        return chance.choice([*forms, f"floor({one}/2)", f"pow({one},2)", f"({test(depth - 1)} ? {one} : {two})"])

    def test(depth):
        if depth == 0 or chance.random() < 0.5:
            return f"({number(0)} {chance.choice(['<', '<=', '>', '>=', '=', '!='])} {number(depth)})"
        one, two = test(depth - 1), test(depth - 1)
        return chance.choice([f"({one} & {two})", f"({one} | {two})", f"(!{one})", f"({one} => {two})"])

    def module(names):
        declarations = "".join(f"{name} : [0..2] init {chance.choice([0, 1, 2, 2, -1, 4])}; " for name in names)
        update = lambda: f"({chance.choice(names)}'={number(2)})"  # noqa: E731
        commands = [f"[{label}] {test(2)} -> 0.5 : {update()} + 0.5 : {update()};" for label in ("", "a", "a")]
        return f"module {names}_ {declarations}{' '.join(commands)} endmodule "

    return module("xy") + module("z")


@given(st.integers())
def test_the_widened_ranges_hold_every_reachable_value(seed):
    text = random_model(random.Random(seed))
    loose = build_model(parse_model(Source("loose", text)), {}, loose_ranges=True)
    free = build_model(parse_model(Source("free", text.replace("[0..2]", "int"))), {})
    plain, states = PlainCommands(pose(free, NO_OBJECTIVE)), list(free.initial)
    for state in states:
        assert all(item.low <= value <= item.high for item, value in zip(loose.variables, state, strict=True))
        if len(states) < 40 and max(map(abs, state)) < 100:
            states += {to for choice in plain.expand(state)[1] for to in choice.successors}.difference(states)


@pytest.mark.parametrize(
    ("commands", "expected"),
    [
        ("[] x<2 -> (x'=x+1); [] x>0 -> (x'=x-1);", (0, 2)),
        ("[] true -> (x'=x=2 ? 0 : x+1);", (0, 2)),
        ("[] x!=3 -> (x'=x+1);", (0, 3)),
        ("[] !(x>=1000 | x<0) -> (x'=x+7);", (0, 1006)),
        ("[a] true -> (x'=x-1); endmodule module n [a] x>-50 -> true;", (-50, 2)),
        ("[] mod(x, 9)!=8 -> (x'=x+1);", (0, 2**31 - 1)),
    ],
)
def test_ranges_grow_no_more_than_the_guards_allow(commands, expected):
    (item,) = build_model(parse_model(Source("m", f"module m x : [0..2]; {commands} endmodule")), {}, True).variables
    assert ((item.low, item.high), item.nominal) == (expected, (0, 2))


@pytest.mark.parametrize("text", [LADDER, LADDER.replace("x : [0..1]", "x : [0..1] init 3")])
def test_an_overrun_is_refused_with_a_pointer_to_the_flag(write, text):
    with pytest.raises(ssg_env.InputError, match=r"(?s)outside its range \[0..1\].*--loose-ranges.*loose_ranges=True"):
        ssg_env.load(write(text), TOP).build()
    assert ssg_env.load(write(text), TOP, loose_ranges=True).build()


@needs_shared
def test_the_answer_of_prism_games():
    game = ssg_env.load(SHARED / "cases/overrun.prism", "Pmax=? [ F y=3 ]", loose_ranges=True)
    assert solvers.exact(game).exact == Fraction(1, 8)


@pytest.mark.parametrize("guard", ["x<9", "x*x<81"])  # Intervals tell nothing of the second.
@pytest.mark.parametrize(("property", "value"), [(TOP, 1 / 8), ("Pmax=? [ F<=2 x>5 ]", 1 / 4), ("Rmax=? [ C ]", 3)])
def test_solvers_strategies_and_certificates(write, tmp_path, guard, property, value):
    def game():
        return ssg_env.load(write(LADDER.replace("x<9", guard)), property, loose_ranges=True)

    assert solvers.exact(pickle.loads(pickle.dumps(game()))).exact == value
    for solve in (solvers.bvi, solvers.brtdp):
        solution = solve(game())
        assert solution.converged and solution.lower <= value <= solution.upper
        solution.save_certificate(tmp_path / "proof")
        solution.strategy().save(tmp_path / "strategy")
        assert solvers.check(fresh := game(), tmp_path / "proof").accepted
        assert solvers.certify(fresh, ssg_env.Strategy.load(tmp_path / "strategy", fresh)).regret.upper < 1e-5


def test_an_int_still_has_32_bits(write):
    path = write("module m x : [0..1] init 1; [] true -> (x'=x*1000); endmodule")
    with pytest.raises(ssg_env.InputError, match="overflow"):
        ssg_env.load(path, "Pmax=? [ F x<0 ]", loose_ranges=True).build()


def test_observations_keep_the_declared_scale_inside_a_wider_space(write):
    env = gymnasium.make_vec("ssg/Game-v0", 200, model=write(LADDER), property=TOP, loose_ranges=True)
    seen = np.concatenate([env.reset(seed=0)[0], *(env.step(np.zeros(200, int))[0] for _ in range(4))])
    assert all(map(env.single_observation_space.contains, np.unique(seen, axis=0)))
    assert {(x, y) for x, y, *_ in seen.tolist()} == {(0, 0), (3, 0), (6, -3), (9, -6)}


def test_the_flag_alone_makes_no_other_game(write):
    path = write("module m x : [0..3]; [] x*x<9 -> (x'=x+1); endmodule")
    strict, loose = (ssg_env.load(path, "Pmax=? [ F x=3 ]", loose_ranges=flag) for flag in (False, True))
    assert fingerprint(space_of(strict).problem) == fingerprint(space_of(loose).problem)


def test_every_command_takes_the_flag(write, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    path = write(LADDER)

    def ssg(command, *arguments):
        assert run([command, path, *arguments, "-p", TOP, "--loose-ranges", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    assert ssg("info")["states"] == 7
    assert ssg("solve", "--method", "exact", "--certificate", "proof")["exact"] == "1/8"
    assert ssg("check", "proof")["accepted"]
    for steps in ("1", "300"):
        ssg("train", "--agent", "brtdp", "--out", "run", "--steps", steps, "--resume")
    assert ssg("certify", "run")["regret"]["upper"] < 1e-5
    assert ssg("compare", "--agents", "random", "--seeds", "1", "--out", "study")["failures"] == []
    for name in ("copy.json", "copy.tra"):
        ssg("export", name)
        assert solvers.exact(ssg_env.load(name, TOP)).exact == Fraction(1, 8)
