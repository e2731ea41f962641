"""The compiled explorer against plain evaluation, on generated models."""

import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env.sources.commands import formulas, guards
from tests.support.explorer import assert_same

INTS, BOOLS = ["g", "x0", "x1", "wide"], ["b0", "b1"]


def number(random, depth):
    if depth <= 0 or random.random() < 0.3:
        return random.choice([*INTS, *INTS, "0", "1", "2", "3"])
    one, two = number(random, depth - 1), number(random, depth - 1)
    return random.choice(
        [
            f"({one} {random.choice('+-*')} {two})",
            f"{random.choice(['min', 'max'])}({one}, {two}, {number(random, 0)})",
            f"mod({one}, {random.randint(1, 3)})",
            f"{random.choice(['floor', 'ceil', 'round'])}({one} / {random.choice(['2', '-3', '0.7'])})",
            f"({truth(random, depth - 1)} ? {one} : {two})",
            f"pow(mod({one}, 3), mod({two}, 3))",
            f"(-{one})",
        ]
    )


def truth(random, depth):
    if depth <= 0 or random.random() < 0.4:
        return random.choice(
            [*BOOLS, "true", f"{random.choice(INTS)} {random.choice(['=', '=', '!=', '<'])} {random.randint(-1, 2)}"]
        )
    one, two = truth(random, depth - 1), truth(random, depth - 1)
    relation = random.choice(["=", "!=", "<", "<=", ">", ">="])
    return random.choice(
        [
            f"(({one}) {random.choice(['&', '&', '|', '=>', '<=>', '!='])} ({two}))",
            f"!({one})",
            f"({number(random, depth - 1)} {relation} {number(random, depth - 1)})",
            f"({number(random, depth - 1)} / {number(random, 0)} {relation} log({number(random, 0)}, 2))",
            f"({one} ? {two} : {truth(random, 0)})",
        ]
    )


def clamped(random):
    shift = f"{random.choice(INTS)} {random.choice('+-')} {random.randint(0, 2)}"
    return random.choice([f"min(max({shift}, -1), 2)", f"max(0, min(1, {shift}))", f"min(1, max(2, {shift}))"])


def command(random, index):
    def update():
        options = [
            f"(x{index}'={random.choice([f'mod({number(random, 2)}, 4) - 1', '0', '2'])})",
            f"(x{index}'={clamped(random)})",
            f"(b{index}'={truth(random, 1)})",
            *(
                [f"(g'=mod({number(random, 1)}, 3))", f"(wide'=mod({number(random, 1)}, 3) * 1000)"]
                if index == 0
                else []
            ),
            *([f"(x{index}'=x{index}+1)", "(g'=1)"] if random.random() < 0.03 else []),
        ]
        return " & ".join({text[:4]: text for text in random.sample(options, random.randint(0, 2))}.values()) or "true"

    p = random.choice(["0.5", "1/3", f"mod({number(random, 1)}, 3)/2", f"({truth(random, 1)} ? 0.1 : 0.7)"])
    body = random.choice([update(), f"{p}:{update()} + 1-{p}:{update()}", f"1/4:{update()} + 1/4:{update()} + .5:true"])
    guard = " & ".join(f"({truth(random, random.randint(0, 2))})" for _ in range(random.randint(1, 2)))
    return f"[{random.choice(['', '', 'a', 'b'])}] {guard} -> {body};"


def model(random):
    kind = random.choice(["mdp", "mdp", "dtmc", "smg player p m0 endplayer player q [b] endplayer"])
    lines = [kind, "global g : [0..2]; global pad : int; global wide : int;"]
    for index in range(2):
        commands = (command(random, index) for _ in range(random.randint(1, 6)))
        lines += [f"module m{index} x{index} : [-1..2]; b{index} : bool;", *commands, "endmodule"]
    return "\n".join(lines), f"<<1>> Pmax=? [ {truth(random, 1)} | g=0 U g=2 & {truth(random, 2)} ]"


@settings(max_examples=3 * settings().max_examples)
@given(random=st.randoms(use_true_random=True), crowd=st.sampled_from([1, 256]), questions=st.sampled_from([0, 2**200]))
def test_generated_models(random, crowd, questions):
    text, property = model(random)
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr(guards, "LEAST_COMMANDS_FOR_INDEX", crowd)
        patch.setattr(formulas, "MOST_QUESTIONS", questions)
        (Path(folder) / "model").write_text(text)
        assert_same(ssg_env.load(Path(folder) / "model", property))


def test_an_overflow_is_an_error_even_if_it_is_clamped(write):
    text = "mdp module m x : int init 2147483647; [] true -> (x'=min(x+1, 5)); endmodule"
    with pytest.raises(ssg_env.InputError, match="overflow"):
        ssg_env.load(write(text), "Pmax=? [ F x=5 ]").build()


def test_a_state_with_thousands_of_successors(write):
    modules = (f"module m{n} c{n} : bool; [t] !c0 -> .5:(c{n}'=true) + .5:(c{n}'=false); endmodule" for n in range(12))
    game = ssg_env.load(write("dtmc " + " ".join(modules)), "P=? [ F c0 | c1 & c2 ]")
    assert len(game.successors(0, 0)) == 4096 and set(game.successors(0, 0).values()) == {2.0**-12}


def test_building_in_batches_gives_the_same_game_as_one_state_at_a_time():
    game = ssg_env.load("pursuit", constants={"size": 4})
    game.build()
    assert len(np.unique(game.values(np.arange(game.num_states)), axis=0)) == game.num_states
    assert_same(game)


def test_a_partly_built_game_pickles_and_goes_on():
    game = ssg_env.load("pig", constants={"goal": 20})
    assert not game.build(max_states=100) and game.explored == 100
    copy = pickle.loads(pickle.dumps(game))
    assert game.build() and copy.build()
    assert (copy.values(np.arange(copy.num_states)) == game.values(np.arange(game.num_states))).all()
