"""Reward structures and queries, up to what each choice pays."""

import math
import re
from fractions import Fraction

import pytest

import ssg_env
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint
from tests.support.explorer import assert_same
from tests.support.rewards import bounded_value

INF = math.inf
WALK = """smg player p m, [hop] endplayer
module m x:[0..3]; [] x=0 -> (x'=1); [hop] x=1 -> 0.5:(x'=2) + 0.5:(x'=3); [] x=2 -> (x'=3); endmodule
module n [hop] true -> true; endmodule
rewards "all" x<3 : 1; x=0 : 0.5; [] true : 10; [hop] true : 100; [hop] x=2 : 1000; endrewards
rewards true : x; endrewards
rewards "loss" x=1 : -1/3; endrewards
rewards "typo" [hip] true : 1; endrewards
rewards "broken" x=1 1; endrewards
rewards "unknown" true : z; endrewards
rewards "infinite" true : 1/(x-1); endrewards
rewards "twice" endrewards rewards "twice" endrewards
"""
CHAIN = """dtmc module m x:[0..2]; [a] x<2 -> (x'=x+1); [] x=0 -> (x'=2); endmodule init x<2 endinit
rewards [a] true : 4; x=2 : 1; endrewards"""
VALUES = [
    ("Rmax=? [ F x=3 ]", "118"),
    ("R{1}min=? [ Fc x>1 ]", "225/2"),
    ('<<p>> R{"all"}max=? [ C ]', "118"),
    ("Rmax=? [ C<=0 ]", "0"),
    ("Rmax=? [ C<2 ]", "23/2"),
    ("Rmax=? [ Cdiscount=1/2 ]", "507/8"),
    ("Rmax=? [ C<=2 discount=0.1 ]", "108/5"),
    ("Rmax=? [ I=0 ]", "3/2"),
    ("R{2}max=? [ I=2 ]", "5/2"),
    ("R{2}max=? [ I=9 ]", "3"),
    ("R{1+1}max=? [ C<=5 ]", "19/2"),
    ('R{"loss"}>=-0.5 [ C ]', "-1/3"),
    ('R{"infinite"}max=? [ F x=1 ]', "-1"),
]


@pytest.mark.parametrize(("property", "expected"), VALUES)
def test_what_each_form_pays(write, property, expected):
    game = ssg_env.load(write(WALK), property)
    low, high = space_of(game).objective.total.derived
    assert low <= bounded_value(game) == Fraction(expected) <= high
    if game.coalition == "max":
        assert_same(game)


@pytest.mark.filterwarnings("ignore:the reward structure")
@pytest.mark.parametrize("ending", ["json", "tra"])
def test_exports_keep_every_structure_and_the_property(write, tmp_path, ending):
    for property, expected in VALUES[:-1]:
        game = ssg_env.load(write(WALK), property)
        ssg_env.export(game, tmp_path / f"walk.{ending}")
        copy = ssg_env.load(tmp_path / f"walk.{ending}", None if ending == "json" else property.replace("<<p>>", ""))
        before, after = space_of(game).objective, space_of(copy).objective
        assert (after.threshold, after.total.endless) == (before.threshold, before.total.endless)
        assert abs(bounded_value(copy) - Fraction(expected)) <= (0 if ending == "json" else 1e-16)


def test_a_structure_with_a_fault_is_exported_only_with_a_warning_or_not_at_all(write, tmp_path):
    with pytest.warns(ssg_env.ModelWarning) as caught:
        ssg_env.export(ssg_env.load(write(WALK), "Pmax=? [ F x=3 ]"), tmp_path / "walk.json")
    assert [str(each.message).split("'")[1] for each in caught] == ["typo", "broken", "unknown", "infinite"]
    with pytest.warns(ssg_env.ModelWarning), pytest.raises(ssg_env.InputError, match=r"infinite .* state \(x=1\)"):
        ssg_env.export(ssg_env.load(write(WALK), VALUES[-1][0]), tmp_path / "walk.json")


@pytest.mark.parametrize(("initial", "expected"), [("min", "13/4"), ("max", "9/2"), ("uniform", "31/8")])
def test_picking_the_initial_state_is_free(write, tmp_path, initial, expected):
    """The chain pays 2, then 4 or 1, from x=0; and 4, then 1, from x=1."""
    game = ssg_env.load(write(CHAIN), "R=? [ C<=2 discount=0.5 ]", initial=initial)
    ssg_env.export(game, tmp_path / "chain.json")
    ssg_env.export(game, tmp_path / "chain.tra")
    copies = [ssg_env.load(tmp_path / name, game.property, initial=initial) for name in ("chain.json", "chain.tra")]
    assert [bounded_value(each) for each in (game, *copies)] == [Fraction(expected)] * 3


@pytest.mark.parametrize(
    ("property", "derived"),
    [
        ("R{2}max=? [ C ]", (0, INF)),
        ("R{2}max=? [ C<=5 ]", (0, 15)),
        ("R{2}max=? [ I=5 ]", (0, 3)),
        ("R{2}max=? [ C<=5 discount=0.5 ]", (0, 6)),
        ('R{"loss"}max=? [ Fc x=3 ]', (-INF, 0)),
        ('R{"loss"}max=? [ F x=3 ]', (-INF, INF)),
        ('R{"loss"}max=? [ C<=1 ]', (math.nextafter(-1 / 3, -1), 0)),
    ],
)
def test_what_a_state_can_be_worth(write, property, derived):
    assert space_of(ssg_env.load(write(WALK), property)).objective.total.derived == derived


@pytest.mark.parametrize(
    ("property", "message"),
    [
        ('R{"al"}max=? [ C ]', "unknown reward structure 'al'; did you mean 'all'"),
        ("R{all}max=? [ C ]", "double quotes"),
        ("R{0}max=? [ C ]", "from 1 to 9"),
        ('R{"twice"}max=? [ C ]', "ask by number"),
        ('R{"typo"}max=? [ C ]', ":7:16: unknown action 'hip'; did you mean 'hop'"),
        ('R{"broken"}max=? [ C ]', ":8:22: expected ':'"),
        ('R{"unknown"}max=? [ C ]', "unknown name 'z'"),
        ('R{"infinite"}max=? [ C ]', "infinite or not a number, in state (x=1)"),
        ("Rmax=? [ F0 x=3 ]", "F0 is not supported"),
        ("Rmax=? [ S ]", "(S) are not supported"),
        ('R{"all"}/{"loss"}max=? [ C ]', "ratios"),
        ("Rmax=? [ G x<3 ]", "not co-safe"),
        ("Rmax=? [ Cdiscount=0 ]", "above 0 and at most 1"),
        ("Rmax=? [ C<=3 discount=1.5 ]", "above 0 and at most 1"),
        ("Rmax=? [ I=-1 ]", "negative"),
        ("R=? [ C ]", "needs Rmax=? or Rmin=?"),
        ("R>=1/0 [ C ]", "must be finite"),
        ("Pmax=? [ F R>1 [ C ] ]", "nested"),
    ],
)
def test_refusals(write, property, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(WALK), property).build()


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((5, 1), "crossed"),
        ((INF, INF), "hold no number"),
        ((0, math.nan), "not a bound"),
        (3, "a pair"),
        ((-3, -1), "from 0"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(ssg_env.InputError, match=message):
        ssg_env.load("courier", bounds=bounds)


def test_bounds_narrow_what_is_derived_and_are_only_for_rewards():
    assert space_of(ssg_env.load("courier", bounds=(-INF, 50))).objective.total.unexplored == (0, 50)
    with pytest.raises(ssg_env.InputError, match="for a reward objective"):
        ssg_env.load("pig", bounds=(0, 1))


def test_fingerprints_tell_reward_objectives_apart_and_ignore_rewards_otherwise(write):
    def of(text, property, **options):
        return fingerprint(space_of(ssg_env.load(write(text), property, **options)).problem)

    forms = ["F x=3", "Fc x=3", "C", "C<=3", "I=2", "Cdiscount=0.5", "Cdiscount=0.6"]
    prints = [of(WALK, f"R{{{number}}}max=? [ {form} ]") for number in (1, 2) for form in forms]
    prints += [of(WALK, "Rmax=? [ C ]", bounds=(0, 500)), of(WALK.replace("100", "99"), "Rmax=? [ C ]")]
    prints += [of(WALK, "Rmin=? [ C ]"), of(WALK, "Pmax=? [ F x=3 ]")]
    assert len(set(prints)) == len(prints)
    assert prints[-1] == of(WALK[: WALK.index("rewards")], "Pmax=? [ F x=3 ]")


def test_the_couriers_short_cuts_pay_only_against_a_careless_warden():
    game = ssg_env.load("courier")
    game.build()

    def minutes(courier, warden):
        """By iteration. Each player is a function of {action: minutes}."""
        space, values = space_of(game), [0.0] * game.num_states
        moves = [
            {
                name: (
                    space.graph.rewards.mean["lower"][space.graph.first_choice[state] + n],
                    game.successors(state, n),
                )
                for n, name in enumerate(game.choices(state))
            }
            for state in range(game.num_states)
        ]
        for _ in range(60):
            for state in filter(moves.__getitem__, reversed(range(game.num_states))):
                worths = {a: r + sum(p * values[to] for to, p in ends.items()) for a, (r, ends) in moves[state].items()}
                values[state] = (courier if game.player(state) == "min" else warden)(worths)
        return values[0]

    def best(worths):
        return min(worths.values())

    def clever(worths):
        return max(worths.values())

    def careless(worths):
        return sum(worths.values()) / len(worths)

    def lanes(worths):
        return worths["left"]

    assert minutes(best, clever) == pytest.approx(20) and 29.5 < minutes(lanes, clever) < 30.5
    assert minutes(lanes, careless) < minutes(best, careless) + 0.01 < 15
