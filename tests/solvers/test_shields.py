"""Shields against brute force in fractions, with no tolerance."""

import dataclasses
import itertools
import math
import types
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.solvers import tuning
from tests.support.paying_games import paying_games
from tests.support.small_games import contains, small_games

SIDES = st.sampled_from(["max", "min"])
STIFF = (1, 2, 10**4, 10**13)


def allowed_by(small, shield):
    """The positions of each state's allowed choices. A state that play never comes to may be missing."""
    game = shield.game
    game.build()
    own = (state for state in range(game.num_states) if game.player(state) == shield.player)
    allowed = {small.name_of(game, state): shield.choices(state) for state in own}
    return {state: [int(name[1]) for name in names] for state, names in allowed.items() if state in small.choices}


def worst_obedient(small, side, allowed):
    """In an MDP no memory and no chance can do worse than the worst deterministic strategy."""
    choices = small.choices | {state: [small.choices[state][n] for n in own] for state, own in allowed.items()}
    narrow = dataclasses.replace(small, choices=choices)
    return (min if side == "max" else max)(narrow.guarantees(side, each)["s0"] for each in narrow.strategies(side))


def regret_of(guarantee, value):
    return 0 if guarantee == value else abs(value - guarantee)


def assert_proves(small, shield):
    value, allowed = small.value(), allowed_by(small, shield)
    guarantee = worst_obedient(small, shield.player, allowed)
    assert contains(shield.guarantee, guarantee) and contains(shield.value, value)
    assert contains(shield.regret, regret_of(guarantee, value)) and shield.regret.upper <= shield.max_regret
    return value, allowed


@given(
    small=st.one_of(small_games(), paying_games()),
    side=SIDES,
    max_regret=st.sampled_from([0, 0, 0.01, 0.125, 0.25, 1.5]),
    is_table=st.booleans(),
)
def test_no_obedient_policy_does_worse_and_no_action_could_be_added(small, side, max_regret, is_table):
    shield = solvers.shield(small.build() if is_table else small.as_commands(), side, max_regret=max_regret)
    value, allowed = assert_proves(small, shield)
    for state, own in allowed.items():
        for extra in set(range(len(small.choices[state]))) - set(own):
            assert regret_of(worst_obedient(small, side, allowed | {state: [*own, extra]}), value) > max_regret


@settings(max_examples=settings().max_examples // 5)
@given(
    small=st.one_of(small_games(STIFF), paying_games(STIFF)), side=SIDES, max_regret=st.sampled_from([0, 1e-13, 0.1])
)
def test_near_ties_and_slow_leaks(small, side, max_regret):
    assert_proves(small, solvers.shield(small.build(), side, max_regret=max_regret))


@given(small=st.one_of(small_games(), paying_games()), side=SIDES, max_states=st.integers(1, 4))
def test_a_game_that_is_explored_in_part(small, side, max_states):
    try:
        shield = solvers.shield(small.as_commands(), side, max_regret=0.3, max_states=max_states)
    except ssg_env.LimitReached as limit:
        assert "no shield is proved" in str(limit)
    else:
        assert_proves(small, shield)


def test_a_word_on_values_says_nothing_about_bad_play():
    builder = ssg_env.GameBuilder()
    builder.add("start", "max", {"go": [(0.999, "end", 1), (0.001, "rare", 0)]})
    builder.add("rare", "max", {"on": [(1, "rarer", 0)]})
    builder.add("rarer", "max", {"good": [(1, "end", 1)], "ruin": [(1, "end", -(10**6))]})
    builder.add("end")
    with pytest.raises(ssg_env.LimitReached, match="bad actions in unexplored states"):
        solvers.shield(builder.build("start", bounds=(0, 1)), max_regret=0.1, max_states=1)


def test_where_safety_is_certain_every_action_that_keeps_it_so_is_allowed(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EXACT_STATES", 0)  # The graph alone proves it, at any size.
    game = ssg_env.load("pursuit", "<<robot>> Pmax=? [ G !fallen ]", {"size": 3})
    shield = solvers.shield(game, max_regret=0)
    assert (shield.guarantee.lower, shield.regret.upper) == (1, 0)
    game = ssg_env.load("pursuit", "<<guard>> Pmax=? [ G guard_x+guard_y>1 ]", {"size": 4})
    shield, safe = solvers.shield(game, max_regret=0), solvers.bvi(game, all_states=True)
    waiting, seen = [0], {0}
    while waiting:
        names = game.choices(state := waiting.pop())
        kept = [n for n in range(len(names)) if (safe.bounds(list(game.successors(state, n)))[0] == 1).all()]
        assert shield.choices(state) == [names[n] for n in kept]
        waiting += (new := {to for n in kept for to in game.successors(state, n)} - seen)
        seen |= new
    assert 0.5 < shield.share < 1


def test_small_losses_add_up_and_waiting_loses_nothing():
    builder = ssg_env.GameBuilder()
    for step, after in itertools.pairwise("abcdefghijk"):
        ways = {"careful": {after: 1}, "hasty": {after: Fraction(99, 100), "lost": Fraction(1, 100)}}
        builder.add(step, "max", ways | {"wait": {step: 1}})
    builder.add("k")
    builder.add("lost")
    game = builder.build("a", ["k"])
    shield = solvers.shield(game, max_regret=0.035)
    assert contains(shield.guarantee, Fraction(99, 100) ** 3) and shield.share == 13 / 30
    assert solvers.shield(game, max_regret=math.inf).share == 1


def test_a_regret_that_doubles_cannot_prove_is_refused_in_a_large_game(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EXACT_STATES", 10)
    game = ssg_env.load("pig", constants={"goal": 6})
    with pytest.raises(ssg_env.InputError, match=r"doubles cannot prove a regret of 0.*ask for more"):
        solvers.shield(game, max_regret=0)
    assert solvers.shield(game, max_regret=1e-8).regret.upper <= 1e-8


@pytest.mark.parametrize("max_regret", [-0.1, math.nan, "0.1", None, True])
def test_a_bad_regret_is_refused(max_regret):
    with pytest.raises(ssg_env.InputError, match="max_regret must be"):
        solvers.shield(ssg_env.load("figure1"), max_regret=max_regret)


def test_a_shield_is_refused_for_a_changed_game_wherever_the_change_is_kept(tmp_path, recwarn):
    class Prizes(ssg_env.Rules):
        actions = ("a", "b")

        def __init__(self, prizes):
            self.prizes = prizes

        def initial(self, rng):
            return 0

        def player(self, state):
            return None if state else "max"

        def step(self, state, action, rng):
            return 1, self.prizes[action]

    def reloaded(kind, prize):
        made, asked = (ssg_env.from_rules(Prizes(kind({"a": own, "b": 2}))) for own in (3, prize))
        solvers.shield(made, max_regret=0).save(tmp_path / "shield.json")
        return ssg_env.Shield.load(tmp_path / "shield.json", asked)

    game = reloaded(dict, 3).game
    assert not recwarn
    for kind in (dict, types.MappingProxyType):
        with pytest.raises(ssg_env.InputError, match="another game"):
            reloaded(kind, 1)
    with pytest.raises(ssg_env.InputError, match='not a strategy file: it has "format": "ssg-shield"'):
        ssg_env.Strategy.load(tmp_path / "shield.json", game)
