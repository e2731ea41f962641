"""The ranges of rewards, against every value that they take."""

import itertools
import math
import random

import pytest
from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.loading import read_model
from ssg_env.model.arithmetic import exact_evaluator
from ssg_env.model.ranges import range_of
from ssg_env.model.rationals import rounded_down, rounded_up
from tests.support.explorer import real


def formulas(write, texts):
    lines = "\n".join(f"formula f{number} = {text};" for number, text in enumerate(texts))
    model, _ = read_model(write(f"mdp module m x:[-2..3]; y:[0..4]; [] true -> true; endmodule\n{lines}"), {})
    return [model.definitions[f"f{number}"] for number in range(len(texts))], model.variables


def test_a_range_holds_every_value(write):
    draw = random.Random(0)
    shapes = ["{}", "{}", "floor({})", "round({})*x", "mod(ceil({}), y)", "min({}/y, 3)", "max(1/(x-3), {})"]
    finite = 0
    for _ in range(600):
        (node,), variables = formulas(write, [draw.choice(shapes).format(real(draw, 3))])
        (low, high), evaluate = range_of(node, variables), exact_evaluator(node)
        finite += math.isfinite(high - low)
        for state in itertools.product(range(-2, 4), range(5)):
            try:
                value = evaluate(state)
            except InputError:
                continue
            assert value is None or low <= value <= high
    assert finite > 150


@pytest.mark.parametrize(
    ("text", "expected"),
    [("2*x-y", (-8, 6)), ("x>0 ? y/4 : -1", (-1, 1)), ("1/y", (0, math.inf)), ("1/x", (-math.inf, math.inf))],
)
def test_simple_ranges_are_tight(write, text, expected):
    (node,), variables = formulas(write, [text])
    assert range_of(node, variables) == expected


@pytest.mark.parametrize("number", [mpq(1, 3), mpq(-1, 10), mpq(1, 10**400), mpq(10**400), mpq(-(10**400))])
def test_rounding_goes_to_the_neighbouring_doubles(number):
    low, high = rounded_down(number), rounded_up(number)
    assert low < number < high == math.nextafter(low, math.inf)
