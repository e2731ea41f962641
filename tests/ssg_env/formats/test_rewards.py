"""Rewards in `GameBuilder`, JSON and explicit files."""

import functools
import json
import math
import pickle
import random
import re
from fractions import Fraction
from pathlib import Path

import jsonschema
import pytest

import ssg_env
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint
from tests.support.explorer import assert_same
from tests.support.rewards import bounded_value, bounded_values

SCHEMA = json.loads((Path(ssg_env.__file__).parent / "formats/game.schema.json").read_text())
STORED = (Path(__file__).parents[2] / "stored/v2/game.json").read_text()
CHANCES = [["1"], ["1/2", "1/2"], ["1/10", "1/5", "7/10"], ["0", "1"]]
AMOUNTS = ["0", "0", "1", "-2", "1/3", "0.1"]


def random_states(seed):
    """The arguments of `add`. The last two states are endings."""
    draw = random.Random(seed)
    states = {"e": {"payoff": draw.choice(AMOUNTS)}, "f": {}}
    for name in "abcd":
        actions = {
            action: [(p, draw.choice("abcdef"), draw.choice(AMOUNTS)) for p in draw.choice(CHANCES)]
            for action in draw.sample("xyz", draw.randint(1, 3))
        }
        rewards = {action: draw.choice(AMOUNTS) for action in actions if draw.random() < 0.5}
        states[name] = {"player": draw.choice(["max", "min"]), "actions": actions, "rewards": rewards}
    return states


def built(states, **options):
    builder = ssg_env.GameBuilder()
    for name, arguments in states.items():
        builder.add(name, **arguments)
    return builder.build("a", **options)


def by_recursion(states, horizon, discount):
    @functools.cache
    def value(name, left):
        state = states[name]
        if not left or "actions" not in state:
            return 0
        return (max if state["player"] == "max" else min)(
            Fraction(state["rewards"].get(action, 0))
            + sum(
                Fraction(p) * (Fraction(paid) + Fraction(states[to].get("payoff", 0)) + discount * value(to, left - 1))
                for p, to, paid in outcomes
            )
            for action, outcomes in state["actions"].items()
        )

    return value("a", horizon)


@pytest.mark.parametrize("seed", range(30))
def test_built_games_and_their_exports_pay_what_was_written(tmp_path, seed):
    states, discount = random_states(seed), [1, Fraction(2, 3), Fraction(9, 10)][seed % 3]
    game = built(states, horizon=4, discount=discount)
    expected, (low, high) = by_recursion(states, 4, discount), space_of(game).objective.total.derived
    assert bounded_value(game) == expected
    assert_same(game)
    values = bounded_values(game)
    assert all(low <= values(space_of(game).valuation(state)) <= high for state in range(game.num_states))
    ssg_env.export(game, tmp_path / "game.json")
    jsonschema.validate(json.loads((tmp_path / "game.json").read_text()), SCHEMA)
    assert bounded_value(ssg_env.load(tmp_path / "game.json")) == expected
    assert_same(ssg_env.load(tmp_path / "game.json", "<<max>> Rmax=? [ C ]"))
    ssg_env.export(game, tmp_path / "game.tra.gz")
    copy = ssg_env.load(tmp_path / "game.tra.gz", game.property.replace("<<max>>", "<<1>>"))
    assert abs(bounded_value(copy) - expected) < 1e-14


@pytest.mark.parametrize("form", ["I=0", "I=1", "I=3", "C<=4", "F x=2", "Cdiscount=0.5"])
def test_state_rewards_of_a_table(write, form):
    states = {
        f"s{x}": {"values": {"x": x}, "state_reward": x + 1, "actions": {"go": [[1, f"s{x + 1}", 10]]} if x < 2 else {}}
        for x in range(3)
    }
    path = write(json.dumps({"format": "ssg-game", "version": 2, "initial": "s0", "states": states}))
    game = ssg_env.load(path, f"Rmax=? [ {form} ]")
    assert_same(game)
    expected = {"I=0": 1, "I=1": 2, "I=3": 3, "C<=4": 29, "F x=2": 23, "Cdiscount=0.5": pytest.approx(18.5)}
    assert bounded_value(game) == expected[form]


def test_outcomes_and_choices_that_differ_only_in_rewards_stay_apart_only_for_rewards(write):
    bets = [[[0.5, "end", 1], [0.5, "end", 3]], [[0.5, "end", 3], [0.5, "end", 1]], [[1, "end", 2]]]
    states = {"start": {"player": "max", "actions": {"bet": bets}}, "end": {}}
    path = write(json.dumps({"format": "ssg-game", "version": 2, "initial": "start", "states": states}))
    game = ssg_env.load(path)
    assert game.property == "<<max>> Rmax=? [ C ]" and game.choices(0) == ["bet", "bet"]
    assert space_of(game).payouts[:3].tolist() == [1, 3, 2] and game.player(1) is None
    assert ssg_env.load(path, "Pmax=? [ F false ]").choices(0) == ["bet"]


def test_the_builders_objective():
    states = {"a": {"player": "max", "actions": {"x": {"a": 0.5, "e": 0.25, "f": 0.25}}}}
    paid = states | {"e": {"payoff": 1}, "f": {"payoff": -2}}
    assert space_of(built(paid)).objective.total.derived == (-2, 1)  # A payoff is paid once.
    assert space_of(built(paid, bounds=(-1, math.inf))).objective.total.unexplored == (-1, 1)
    assert built(paid, discount=0.9).property == "<<max>> Rmax=? [ Cdiscount=0.9 ]"
    assert built(paid, targets="e", horizon=3).property == '<<max>> Pmax=? [ F<=3 "target" ]'
    assert built(paid, targets="e", property='Rmin=? [ F "target" ]').player(0) == "min"
    others = [built(paid), built(paid | {"e": {"payoff": 2}}), built(paid, discount=0.5), built(paid, horizon=9)]
    assert len({fingerprint(space_of(game).problem) for game in others}) == 4


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"rewards": {"x": math.inf}}, {}, "state 'a', action 'x': 'inf' is not a finite reward"),
        ({"rewards": {"x": True}}, {}, "must be a number"),
        ({"rewards": {"x": -1e101}}, {}, "limit of 1e+100"),
        ({"rewards": {"y": 1}}, {}, "unknown action 'y'"),
        ({"rewards": 1}, {}, "by the names of actions"),
        ({"payoff": 1}, {}, "this one has actions"),
        ({"payoff": 1, "actions": {}}, {}, "only a move into a state"),
        ({"actions": {"x": [(1, "e", math.nan)]}}, {}, "'nan' is not a finite reward"),
        ({"actions": {"x": [("e", 1, 0)]}}, {}, "(probability, state, reward)"),
        ({"actions": {"x": [(0.5, "e", 0)]}}, {}, "sum to 0.5"),
        ({}, {"discount": 0}, "above 0 and at most 1"),
        ({}, {"discount": 1.01}, "above 0 and at most 1"),
        ({}, {"discount": 0.5, "targets": "e"}, "without targets"),
        ({}, {"horizon": 2.5}, "whole number"),
        ({}, {"horizon": 2, "property": "Rmax=? [ C ]"}, "beside a property"),
        ({}, {"bounds": (1, 0)}, "crossed"),
    ],
)
def test_faults_in_a_builder(change, options, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        built({"a": {"player": "max", "actions": {"x": "e"}} | change, "e": {"payoff": 1}}, **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 1', 'needs "version": 2'),
        ('{"time": 2}', '{"tim": 2}', ":13:3: state 'reply': unknown reward structure 'tim'; did you mean 'time'"),
        ('"payoff": 2', '"payoff": NaN', ":14:3: state 'won': 'nan' is not a finite reward"),
        ('"payoff": 2', '"payoff": null', "must be a number"),
        ('"payoff": 2', '"payoff": [2]', "must be a number"),
        ('"payoff": 2', '"reward": 2', "did you mean 'rewards'"),
        ('"money", "time"', '"time", "time"', "different names"),
        ('"reply", 6]', '"reply"]', "(probability, state, reward)"),
    ],
)
def test_faults_in_json(write, old, new, message):
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        ssg_env.load(write(STORED.replace(old, new)))


def test_json_has_version_2_only_with_rewards(tmp_path):
    jsonschema.validate(json.loads(STORED), SCHEMA)
    for name, version in (("figure1", 1), ("courier", 2)):
        ssg_env.export(ssg_env.load(name), tmp_path / "game.json")
        assert json.loads((tmp_path / "game.json").read_text())["version"] == version


EXPLICIT = {
    "x.tra": "3:2 3 4\n0:0 0 1 0.5 a\n0:0 0 2 0.5 a\n0:0 1 2 1 b\n1:1 0 2 1\n",
    "x.lab": '0="init" 1="end"\n0: 0\n2: 1\n',
    "x.srew": '# Reward structure "cost"\n# State rewards\n3 1\n1 2.5E1\n',
    "x.trew": '# Reward structure "cost"\n# Transition rewards\n3 3 2\n0 0 2 -4\n0 1 2 1.0E-1\n',
}


def explicit(write, changes, property='<<1>> R{"cost"}max=? [ F "end" ]'):
    paths = [write(text, name) for name, text in (EXPLICIT | changes).items() if text]
    return ssg_env.load(paths[0], property)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "21/2"),
        ({"x.srew": None}, "1/10"),
        ({"x.trew": None}, "25/2"),
        ({"x.trew": "3:2 3 1\n0:0  1 2 +100/3 b"}, "100/3"),
        ({"x.srew": None, "x.trew": None, "x1.trew": "3 3 0", "x2.srew": EXPLICIT["x.srew"]}, "25/2"),
    ],
)
def test_explicit_rewards(write, changes, expected):
    assert bounded_value(explicit(write, changes)) == Fraction(expected)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("x.srew", "4 1\n1 2\n", "the game has 3 states"),
        ("x.srew", "3 2\n1 2\n", "truncated"),
        ("x.srew", "3 1\n3 2\n", "x.srew:2:1: the state is 3"),
        ("x.srew", "3 2\n1 2\n1 2\n", "x.srew:3:1: an earlier row"),
        ("x.srew", "3 1\n1 Infinity\n", "not a finite reward"),
        ("x.srew", "3 1\n1 1e101\n", "limit"),
        ("x.srew", "3 1\n1 2 5\n", "expected a row: state reward"),
        ("x.srew", '# Reward structure "time"\n3 0\n', "different reward structures"),
        ("x.trew", "3 1\n0 1 2\n", "states choices rewards"),
        ("x.trew", "3 3 1\n0 1 1 2\n", "x.trew:2:1: the game has no such transition"),
    ],
)
def test_faults_in_reward_files_matter_only_to_rewards(write, name, text, message):
    assert explicit(write, {name: text}, 'Pmax=? [ F "end" ]').build()
    with pytest.raises(ssg_env.InputError, match=re.escape(message)):
        explicit(write, {name: text}, 'Rmax=? [ F "end" ]')


def test_an_unreadable_file_is_named_in_place_of_an_unknown_structure(write):
    with pytest.raises(ssg_env.InputError, match=r"x\.srew: the file is empty"):
        explicit(write, {"x.srew": "\n"})


def test_a_pickled_game_exports_its_property(tmp_path):
    game = built(random_states(0), horizon=4, discount=0.5)
    ssg_env.export(pickle.loads(pickle.dumps(game)), tmp_path / "game.json")
    assert ssg_env.load(tmp_path / "game.json").property.endswith("[ C<=4 discount=0.5 ]")


def test_another_games_reward_files_are_never_taken_for_this_ones(tmp_path):
    courier, figure = ssg_env.load("courier"), ssg_env.load("figure1")
    ssg_env.export(courier, tmp_path / "game1.tra")
    ssg_env.export(figure, tmp_path / "game.tra")
    with pytest.raises(ssg_env.InputError, match="has no rewards"):
        ssg_env.load(tmp_path / "game.tra", "Rmax=? [ C ]")
    with pytest.raises(ssg_env.InputError, match=r"game1\.srew: this would be read"):
        ssg_env.export(figure, tmp_path / "game1.tra")
