"""Probabilities that depend on the state: true to exact arithmetic, and worked out without Python."""

import random
import warnings

import pytest

import ssg_env
from ssg_env.game import space_of
from tests.support.explorer import assert_same, real

pytestmark = pytest.mark.usefixtures("calculating")


def grid(weights, size=12, more=""):
    """A model that takes these weights in each of its states."""
    updates = [f"(x'=mod(x+1, {size}))", f"(y'=mod(y+1, {size}))", "true", "(x'=0)"]
    body = " + ".join(f"{weight}:{update}" for weight, update in zip(weights, updates, strict=False))
    return f"mdp module m x:[0..{size}]; y:[0..{size}];\n[a] true -> {body};\n{more} endmodule"


def load(write, text):
    return ssg_env.load(write(text), "Pmax=? [ F false ]")


@pytest.mark.filterwarnings("ignore::ssg_env.errors.ModelWarning")
@pytest.mark.parametrize("seed", range(8))
def test_generated_weights(write, seed):
    draw = random.Random(seed)
    for _ in range(40):
        one, two = real(draw, 3), real(draw, 2)
        p = f"max(0, min(1, {one}))"
        weights = draw.choice(
            [
                [p, f"1-{p}"],
                [f"{p}/3", f"0.1*{p}", f"1-{p}/3-0.1*{p}"],
                [f"{part}*{part}/(1+{one}*{one}+{two}*{two})" for part in ("1", one, two)],
                [f"{p}*0.999999", f"1-{p}"],
            ]
        )
        assert_same(load(write, grid(weights, 5, "[b] true -> .5:(x'=mod(x+1, 5)) + .5:(y'=mod(y+1, 5));")))


@pytest.mark.parametrize(
    "p",
    [
        "(x+1)/(x+y+2)",
        "max(x-y, y-x) <= 1 ? 0.25 : 0",
        "min(1, 0.1*x + 0.7*y/12)",
        "max(0, 0.3 - 0.1*x - 0.2*y, x/11 - 0.5)",
        "min(1, (y+1)/x)",
        "pow(0.9, x+12*y)",
        "pow(0.999999, 2000*x+y)",
        "pow((x+12*y)/144, 0.5)",
        "pow(x/8, 2/3) * pow(y/11, 1.5) / 2",
        "1/(1+pow(2.718281828459045, (x-y)/3))",
        "log(x+12*y+1, 144)",
        "log(x+1, y+2)/4",
        "pow(log(x+y+2, 3)/5, 0.7)",
        "pow(x/12, log(y+3, 2))",
        "0.5 + pow(0.1, 100*x+y)/2",
    ],
)
def test_the_kernel_settles_what_models_write(write, questions, p):
    game = load(write, grid([f"({p})", f"1-({p})"], more="[b] true -> .5:(x'=mod(x+1, 12)) + .5:(y'=mod(y+1, 12));"))
    assert_same(game)
    assert game.num_states == 144 and not questions


@pytest.mark.parametrize(
    "p", ["pow(0.1, 40*x+y)", "(x+y)*1e-320", "(x + 1e-40) - x + y*1e-45", "min(1/x, 0.1, 0.3*y)", "pow(0.99, 1300*x)"]
)
def test_what_is_beyond_the_kernel_is_still_right(write, p):
    assert_same(load(write, grid([f"({p})", f"1-({p})"], more="[b] true -> (x'=mod(x+1, 12));")))


@pytest.mark.parametrize("factor", ["0.99999", "1.000001"])
def test_sums_that_are_slightly_off_cost_one_warning(write, questions, factor):
    game = load(write, grid([f"{factor}*(x+1)/(x+y+2)", f"{factor}*(y+1)/(x+y+2)"]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_same(game)
    assert len(caught) == len(questions) == 1 and "model.prism:2:" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::ssg_env.errors.ModelWarning")
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (["0.5", "0.5 + x*0.000005"], r"sum to 1.000015, not 1, in state \(x=3, y=0\)"),
        (["1", "-x*1e-12"], r"-2e-12 is negative, in state \(x=2, y=0\)"),
        (["(2-x)/(2-x)"], r"infinite or not a number, in state \(x=2, y=0\)"),
        (["mod(0, 2-x) + 1.0"], r"divisor above 0, in state \(x=2, y=0\)"),
    ],
)
def test_errors_come_at_the_first_state_beyond_the_limit(write, weights, message):
    with pytest.raises(ssg_env.InputError, match=message):
        load(write, grid(weights)).build()


def test_the_calculator_is_left_out_where_there_is_little_to_work_out(write, monkeypatch):
    monkeypatch.undo()
    few, many = (load(write, grid(["x/(x+y+1)", "1-x/(x+y+1)"], size)) for size in (5, 500))
    assert space_of(few).explorer().commands.tables.calculator is None
    assert space_of(many).explorer().commands.tables.calculator is not None
