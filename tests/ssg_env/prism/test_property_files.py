"""Properties files are numbered as PRISM numbers them, and a doubtful number is refused."""

import itertools
from fractions import Fraction

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.prism.property_files import PropertyFile
from ssg_env.runtime.text import Source
from tests.support.shared import SHARED, needs_shared

MODEL = "mdp const k = 1; module m x : [0..2]; [] x<2 -> (x'=x+1); endmodule"
FIRST, SECOND = "Pmax=? [ F x=1 ]", "Pmin=? [ F x=2 ]"
ENTRIES = [
    FIRST,
    "P max=? [ F<=k (x=1) ]",
    "P>=0.5 [ F[1,2] x=1 {x=0}{min} ]",
    "P>=1-k [ G x<2 ]",
    '<<a,2>> R{"time"}min=? [ Fc "done" ]',
    '<<1>> R{"gain"}/{"time"}>=2 [ S ]',
    '[[foe]] Pmax=? [ F "through" ]',
    "<<a:b>>max=? (P[ F x=1 ] + P[ F x=2 ])",
    "!<<*>> (P>0 [ X x=1 ] & P<1 [ X x=2 ])",
    '"named": Rmin=? [ C<=5 ]',
    "filter(max, Pmax=? [ F x=1 ], true)",
    "1 - Pmin=? [ F x=1 ] / 2",
    "Pmax=? [ F x=1 ] ^ 2 != 1",
    '"init" => E [ F "done" ]',
    'x>0 ? "a" : "b"',
    "min(x, k) + -2",
    "x+k",
    '"done"',
    "true",
    ".5",
]


def split(text):
    file = PropertyFile(Source("all.props", text))
    assert not any(entry.fault for entry in file.entries)
    return [file.tokens.words[entry.start : entry.end] for entry in file.entries]


@pytest.mark.parametrize("between", [";", "\n", " // a; comment\n\n", ";;\n", "\nconst c = 2\n", '\nlabel "l" = x=1;'])
def test_any_two_entries_stay_two(between):
    for first, second in itertools.product(ENTRIES, repeat=2):
        (one,), (other,) = split(first), split(second)
        assert split(first + between + second) == [one, other]


def test_line_breaks_inside_an_entry_mean_nothing():
    whole = [split(entry)[0] for entry in ENTRIES]
    assert split("\n".join(ENTRIES).replace(" ", "\n")) == whole
    assert len(split(f'{FIRST} {SECOND} [[a]] {FIRST} "n": 1\n(x=1)')) == 5


@pytest.fixture
def pick(write):
    return lambda text, choice: ssg_env.load(write(MODEL), choice, props=write(text, "all.props")).property


@pytest.mark.parametrize(
    "broken",
    ["Pmax=? [ F x=1", "Pmax=? [ F (x=1 ]", "Pmax=?", "Pmax=? F x=1", "<<a Pmax=? [ F x=1 ]", "k\n(x=1)", "x ? 1"],
)
def test_numbers_after_a_malformed_entry_are_refused(pick, broken):
    text = f'{FIRST}\n{broken}\n{FIRST};\n"last": {SECOND};'
    assert pick(text, "1") == FIRST and pick(text, "last") == SECOND
    for choice in ("3", "4", None):
        with pytest.raises(ssg_env.InputError, match=r"(?s)all\.props:\d.*not clear where"):
            pick(text, choice)
    with pytest.raises(ssg_env.InputError):
        pick(text, "2")


@pytest.mark.parametrize("rest", ["% 2", "and P>0 [ F x=2 ]", "!= 1", "^ 2", "\n- 1", "\n[ F x=2 ]"])
def test_a_part_of_an_entry_is_never_answered(pick, rest):
    with pytest.raises(ssg_env.InputError):
        pick(f"{FIRST} {rest};\n{SECOND};", "1")


def test_a_malformed_line_with_its_semicolon_spoils_nothing(pick):
    assert pick(f"Pmax=? [ F x=1;\n{SECOND};", "2") == SECOND


def test_a_choice_must_fit_one_property(pick):
    text = f'"2": {FIRST}; "twin": {SECOND}; "twin": {FIRST}; "x[1]": {SECOND}'
    for choice in ("twin", "2"):
        with pytest.raises(ssg_env.InputError, match="more than one property"):
            pick(text, choice)
    assert pick(text, '"2"') == FIRST and pick(text, "x[1]") == SECOND


@needs_shared
@pytest.mark.parametrize(
    ("model", "props", "choice", "value"), [("kiln", "mixed", "2", "2/3"), ("duel", "duel", "3", "1/4")]
)
def test_shared_cases(model, props, choice, value):
    game = ssg_env.load(SHARED / f"cases/{model}.prism", choice, props=SHARED / f"cases/{props}.props")
    assert solvers.exact(game).exact == Fraction(value)
