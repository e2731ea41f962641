"""Games that are written as Rules."""

import dataclasses
import functools
import itertools
import os
import secrets
import time
from fractions import Fraction
from typing import NamedTuple

import cloudpickle
import gymnasium
import numpy as np
import pytest
from scipy import sparse

import ssg_env
from ssg_env import solvers
from ssg_env.errors import InputError
from ssg_env.simulators.adapters.rules import Rules, RulesSimulator
from ssg_env.simulators.checks.state_growth import why_endless
from tests.support.dynamic_programs import explore, value


class Duel(NamedTuple):
    turn: str
    is_over: bool


class Shootout(Rules):
    actions = ("shoot", "wait")

    def __init__(self, aim=0.5):
        self.aim = aim

    def initial(self, rng):
        return Duel("max", False)

    def player(self, state):
        return None if state.is_over else state.turn

    def legal(self, state):
        return ["shoot"] if state.turn == "min" else ["wait", "shoot"]

    def step(self, state, action, rng):
        if action == "shoot" and rng.random() < (self.aim if state.turn == "max" else 1 / 3):
            return state._replace(is_over=True), 1 if state.turn == "max" else -1
        return Duel("min" if state.turn == "max" else "max", False), 0


def walk(move, start=0, end=3):
    """One player, who goes where `move(state, rng)` says."""

    class Walk(Rules):
        actions = ("go", "run")

        def initial(self, rng):
            return start

        def player(self, state):
            return None if state == end else "max"

        def step(self, state, action, rng):
            return move(state, rng), 0

    return RulesSimulator(Walk())


def test_a_game_has_its_exact_transitions_and_its_value():
    game = RulesSimulator(Shootout(0.1))
    assert game.start() == [(1, Duel("max", False))]
    shots = [(Fraction(1, 10), Duel("max", True), 1), (Fraction(9, 10), Duel("min", False), 0)]
    assert game.expand(Duel("max", False)) == ("max", [(0, shots), (1, [(1, Duel("min", False), 0)])])
    assert game.expand(Duel("max", True)) == (None, [])
    assert value(game) == pytest.approx((0.1 - 0.9 / 3) / (1 - 0.9 * 2 / 3))
    assert (game.variables, game.observation_space()) == (("turn", "is_over"), None)


def test_equal_states_are_described_alike():
    game = RulesSimulator(Shootout())
    assert repr(game.describe(Duel(np.str_("max"), 1))) == repr(game.describe(Duel("max", np.True_))) == "('max', True)"
    game = walk(lambda state, rng: state)
    assert repr(game.describe((1.0, True, np.int8(1), frozenset("cab"), 0.5))) == repr(
        ((1, 1, 1, ("a", "b", "c"), 0.5),)
    )


class Left(NamedTuple):
    steps: int


class Right(NamedTuple):
    steps: int


@dataclasses.dataclass(frozen=True)
class Forgetful:
    place: int
    secret: int = dataclasses.field(compare=False)


def test_states_that_are_only_equal_are_never_merged():
    game = walk(lambda state, rng: (Left, Right)[rng.integers(2)](1), start=Left(0))
    assert len({game.describe(state) for state in explore(game)}) == 3
    for move in (lambda _, rng: ((Left, Right)[rng.integers(2)](1),), lambda _, rng: Forgetful(1, rng.integers(2))):
        with pytest.raises(InputError, match="equal though they are not the same"):
            explore(walk(move))


HIDDEN = (np.random.default_rng(0),)
TICKS = itertools.count()
SEEN = []
CALLS = 0


def remembering(state, rng):
    SEEN.append(state)
    return min(len(SEEN) // 100, 3)


def toggling(state, rng, flag=[False]):  # noqa: B006
    flag[0] = not flag[0]
    return 3 if flag[0] else state


@pytest.mark.parametrize("after", [0, 100])
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: sparse.random(2, 2, 1.0).sum(), "cannot be replaced|entropy"),
        (lambda: HIDDEN[0].random(), "cannot be replaced"),
        (lambda: secrets.randbelow(5), "entropy"),
        (lambda: os.urandom(1)[0], "entropy"),
        (lambda: next(TICKS), "`TICKS` has changed"),
    ],
)
def test_draws_that_cannot_be_enumerated_are_refused_even_where_they_make_no_visible_difference(draw, message, after):
    game = walk(lambda state, rng: state + 1 + int(state == after and draw() < -1), end=200)
    with pytest.raises(InputError, match=rf"test_rules.py:{draw.__code__.co_firstlineno}: .*({message})"):
        explore(game)


@pytest.mark.parametrize(
    ("move", "message"),
    [
        (remembering, r"test_rules.py:\d+: `SEEN` has changed"),
        (toggling, "a default of toggling` has changed"),
        (lambda state, rng: time.perf_counter_ns(), "went differently"),
        (lambda state, rng: [state], "must be hashable"),
        (lambda state, rng: (rng.random(),), r"test_rules.py:\d+: this uniform draw ends up in a state"),
        (lambda state, rng: Shootout(), "equals only itself"),
    ],
)
def test_what_is_no_function_of_the_state_is_refused(move, message):
    with pytest.raises(InputError, match=message):
        explore(walk(move))
    assert not SEEN


def test_counting_calls_and_caching_are_no_state():
    cache, log = {}, []

    @functools.cache
    def following(state):
        return state + 1

    def move(state, rng):
        global CALLS
        CALLS += 1
        log.append(state)
        return cache.setdefault(state, following(state))

    assert len(explore(walk(move))) == 4


def test_rules_that_change_afterwards_are_refused_and_left_so():
    rules = Shootout()
    game = RulesSimulator(rules)
    rules.aim = 0.9
    with pytest.raises(InputError, match=r"`self.aim` has changed"):
        explore(game)
    assert rules.aim == 0.9


def test_an_exception_comes_with_its_state_and_action():
    with pytest.raises(InputError, match=r"test_rules.py:\d+: .*KeyError(.|\n)*in state 1, on action 'go'") as caught:
        explore(walk(lambda state, rng: {0: 1}[state]))
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"actions": "shoot"}, "tuple of names"),
        ({"actions": ("a", "a")}, "same name"),
        ({"player": lambda self, state: 0}, "must give"),
        ({"legal": lambda self, state: ["shot"]}, "did you mean 'shoot'"),
        ({"legal": lambda self, state: []}, "no action"),
        ({"step": lambda self, state, action, rng: state}, "must give"),
        ({"step": lambda self, state, action, rng: (state, None)}, "must be a number"),
        ({"step": lambda self, state, action, rng: (state, float("nan"))}, "must be finite"),
        ({"step": lambda self, state, action, rng: (state, rng.random() ** 2)}, "a power of it"),
        ({"observe": lambda self, state: 0}, "both observe and observation_space"),
    ],
)
def test_bad_rules_are_named(members, message):
    with pytest.raises(InputError, match=message):
        explore(RulesSimulator(type("Bad", (Shootout,), members)()))


def test_observations_may_hide_state():
    class Blind(Shootout):
        observation_space = gymnasium.spaces.Discrete(1)

        def initial(self, rng):
            return Duel(rng.choice(["max", "min"]), rng.choice([False, None]))

        def observe(self, state):
            return 0

    for rules, hides in ((Shootout(), False), (Blind(), True)):
        game = ssg_env.from_rules(rules)
        first = ssg_env.ObservationPolicy(game, lambda _, masks: masks.argmax(axis=1))
        assert bool(solvers.certify(game, first).notes) == hides


def test_the_fingerprint_follows_code_and_arguments():
    games = [RulesSimulator(Shootout()), RulesSimulator(Shootout(0.4))]
    games += [walk(lambda state, rng: 1), walk(lambda state, rng: 2), walk(lambda state, rng: 2, end=4)]
    assert len({game.fingerprint() for game in games}) == len(games)
    assert [cloudpickle.loads(cloudpickle.dumps(game)).fingerprint() for game in games] == [
        game.fingerprint() for game in games
    ]


def test_a_counter_that_only_grows_is_told_from_one_that_ends():
    assert "`state` keeps growing" in why_endless(walk(lambda state, rng: state + 1, end=-1), [0])
    assert why_endless(walk(lambda state, rng: state + 1, end=500), [0]) is None
