"""Tasks in temporal logic, held against what their formulas mean on each path."""

import functools
import json
import math
import pickle
import re
from fractions import Fraction
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import agents, solvers
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint
from ssg_env.model.tasks import automaton
from tests.support.shared import load_row, needs_shared, rows
from tests.support.small_games import contains
from tests.support.temporal import LABELS, AcyclicGame, random_formula, text_of

SEEDS = st.integers(0, 2**32).map(Random)
SIDES = {"max": {"max": max, "min": min}, "min": {"max": min, "min": max}}

# The key lies west and the door east. The short way east can be watched.
VAULT = """smg player thief [west], [east], [detour] endplayer player guard [watch], [rest] endplayer
module m x : [0..4] init 1; turn : bool; seen : bool;
  [west] !turn & x=1 -> 0.9 : (x'=0) + 0.1 : (x'=4);
  [east] !turn & x<2 -> (x'=x+1) & (turn'=x=1);
  [detour] !turn & x=1 -> 0.6 : (x'=3) + 0.4 : (seen'=true);
  [watch] turn -> 0.5 : (seen'=true) & (turn'=false) & (x'=3) + 0.5 : (turn'=false) & (x'=3);
  [rest] turn -> (turn'=false) & (x'=3);
endmodule
label "key" = x=0; label "door" = x=3; label "seen" = seen;
rewards "moves" true : 1; endrewards"""
HEIST = '<<thief>> Pmax=? [ !"seen" U ("key" & (!"seen" U ("door" & !"seen"))) ]'
COIN = "dtmc module m x : [0..1]; [] true -> 0.999 : (x'=0) + 0.001 : (x'=1); endmodule"
LINE = "dtmc module m x : [0..3]; [] x<3 -> (x'=x+1); endmodule rewards true : pow(10, x); endrewards"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    """Like `write`, for all the examples of a test."""
    folder = tmp_path_factory.mktemp("tasks")

    def write_file(content, name="model.prism"):
        (folder / name).write_text(content)
        return folder / name

    return write_file


def loaded(source, property, **options):
    """Examples that are neither co-safe nor safe are dropped, and the rare ones beyond the limits."""
    try:
        return ssg_env.load(source, property, **options)
    except ssg_env.InputError as error:
        assume("co-safe" not in str(error) and "too large" not in str(error))
        raise


def assert_worth(game, value, scratch, random):
    assert solvers.exact(game).exact == value
    solution = random.choice([solvers.bvi, functools.partial(solvers.brtdp, seed=0)])(pickle.loads(pickle.dumps(game)))
    assert solution.converged and solution.lower <= value <= solution.upper
    solution.save_certificate(proof := scratch("", "proof.json"))
    verdict = solvers.check(game, proof)
    assert verdict.accepted and solution.lower <= verdict.lower <= value <= verdict.upper <= solution.upper


@settings(max_examples=settings().max_examples // 2)
@given(SEEDS)
def test_against_the_meaning_on_each_path(scratch, random):
    small = AcyclicGame.random(random, starts=random.choice([1, 1, 2]))
    ending, side, letter = random.choice([None, "json", "tra"]), random.choice(["max", "min"]), random.choice("PPR")
    # An explicit file has a self-loop in place of a deadlock, which is still marked as one.
    formula = random_formula(random, random.choice([2, 3]), [*LABELS, *LABELS, "init", "deadlock"])
    source = small.as_table(scratch, ending) if ending else scratch(small.as_prism())
    payoff = small.chance(formula) if letter == "P" else small.cost(formula)
    query, initial = f"<<1>> {letter}{side}=? [ {text_of(formula)} ]", random.choice(["min", "max", "uniform"])
    starts, pick = (
        small.initial,
        {"min": min, "max": max, "uniform": lambda values: sum(values) / Fraction(len(values))},
    )
    if random.random() < 0.3:
        starts, initial = [state for state in small.reachable() if state != 1], random.choice(["min", "max"])
        query = f"filter({initial}, {query}, s!=1)"
    game = loaded(source, query, initial=initial)
    value = pick[initial]([small.value(payoff, [start], SIDES[side]) for start in starts])
    assert_worth(game, value, scratch, random)
    ssg_env.export(game, copy := scratch("", "copy.json"))
    again = ssg_env.load(copy, initial=initial)
    assert solvers.exact(again).exact == value
    if all(json.loads(copy.read_text())["labels"].values()):  # An empty label is read as `false`.
        assert again.variables == game.variables
        assert solvers.certify(again, solvers.exact(game).strategy().for_game(again)).regret.lower == 0


@settings(max_examples=settings().max_examples // 4)
@given(SEEDS)
def test_bounded_formulas_are_never_refused(scratch, random):
    text = re.sub(r"([FGUWR])(>=2|>0|) ", r"\1[1,3] ", text_of(random_formula(random, 2)))
    source = scratch(AcyclicGame.random(random).as_prism())
    one, other = (ssg_env.load(source, query) for query in (f"Pmax=? [ {text} ]", f"Pmin=? [ !({text}) ]"))
    assert solvers.exact(one).exact + solvers.exact(other).exact == 1


@needs_shared
@pytest.mark.parametrize(
    "row",
    [row for row in rows("cases/properties.json") if row["model"].endswith(".prism")],
    ids=lambda row: row["property"],
)
def test_shared_cases(row):
    if "error" in row:
        with pytest.raises(ssg_env.InputError) as caught:
            load_row(row, "cases")
        assert all(text in str(caught.value) for text in row["error"])
        return
    solution = solvers.bvi(load_row(row, "cases"))
    assert solution.converged
    assert solution.holds is row["holds"] if "holds" in row else contains(solution, Fraction(row["value"]))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("F[1000,1200] x=1", 1 - 0.999**201),
        ("G>=0 (x=0 | x=1)", 1),
        ("F=3000 x=1", 0.001),
        ("(F<=0 x=0) & (G<=0 x<1)", 1),
        ("X (x=1 & (F<=500 X x=1))", 0.001 * (1 - 0.999**501)),
        ("x=0 U<=500 (x=1 & (X G<500 x=0))", (1 - 0.999**500) * 0.999**500),
    ],
)
def test_bounds_of_any_size(write, path, value):
    assert float(solvers.exact(ssg_env.load(write(COIN), f"P=? [ {path} ]")).exact) == pytest.approx(value)


def test_a_clock_that_no_longer_matters_tells_no_states_apart(write):
    game = ssg_env.load(write(COIN), "P=? [ x=0 U<=500 (x=1 & (X G<500 x=0)) ]")
    assert game.build() and game.num_states < 2500


def test_only_inner_bounds_cost_states_of_the_automaton(write):
    game = ssg_env.load(write(COIN), "P=? [ F<=1000000000 (x=1 & (F<=500 x=0)) ]")
    assert [(item.name, item.high) for item in space_of(game).model.variables[1:]] == [("steps", 10**9), ("task", 1000)]


@pytest.mark.parametrize(("limit", "unit"), [("MOST_STATES", "states"), ("MOST_WORK", "operations")])
def test_the_limits_on_the_automaton(write, monkeypatch, limit, unit):
    monkeypatch.setattr(automaton, limit, 1000)
    with pytest.raises(ssg_env.InputError, match=f"automaton is too large.*limit of 1,000 {unit}"):
        ssg_env.load(write(COIN), "P=? [ F (x=0 & (F<=2000 x=1)) ]")


def test_a_long_sequence_takes_a_state_for_each_goal(write):
    path = functools.reduce(lambda later, goal: f"F (x={goal} & ({later}))", range(15), "F x=15")
    assert space_of(ssg_env.load(write(COIN), f"P=? [ {path} ]")).model.variables[1].high == 15


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("x=0", 0),
        ("X true", 1),
        ("X X x>=0", 11),
        ("(X X true) U x=2", 111),
        ("F X x=2", 11),
        ("G<=4 x>=0", 1111),
        ("F<=2 x=3", math.inf),
        ("x=0 U x=2", math.inf),
    ],
)
def test_rewards_count_until_the_moves_so_far_show_that_the_task_is_done(write, path, value):
    assert solvers.exact(ssg_env.load(write(LINE), f"R=? [ {path} ]")).exact == value


@pytest.mark.parametrize(
    ("bare", "meant"),
    [
        ("F x=1 & x=2", "F (x=1 & x=2)"),
        ("X x=1 U x=3", "(X x=1) U x=3"),
        ("x=0 | x=1 U X x=3", "(x=0 | x=1) U (X x=3)"),
        ("!x=2 U x=2 & x>0", "(!(x=2)) U (x=2 & x>0)"),
        ("F (x=1 & F x=2)", "F (x=1 & (F x=2))"),
        ("G (x=1 => F<=2 x=3)", "G (x=1 => (F<=2 x=3))"),
        ("!F X x=2", "!(F (X x=2))"),
        ("F[0,2] (x=1)", "F<=2 x=1"),
    ],
)
def test_precedence(write, bare, meant):
    one, two = (space_of(ssg_env.load(write(LINE), f"P=? [ {path} ]")).problem for path in (bare, meant))
    assert fingerprint(one) == fingerprint(two)


def test_each_task_and_filter_has_a_fingerprint_of_its_own(write):
    paths = ["F x=1", "X x=1", "X x=2", "X !x=1", "X X x=1", "F>1 x=1", "F>2 x=1", "F=2 x=1", "!(F=2 x=1)", "G>1 x=1"]
    paths += ["F x=1 {x=1}", "F x=1 {x=2}", "F x=1 {x<2}{min}", "F x=1 {x<2}{max}"]
    prints = {fingerprint(space_of(ssg_env.load(write(LINE), f"P=? [ {path} ]")).problem) for path in paths}
    assert len(prints) == len(paths)


def test_the_numbers_of_the_automatons_states_stay_as_stored_files_have_them(write):
    game = ssg_env.load(write(LINE), "P=? [ (F (x=1 & (F<=2 x=3))) & (F x=2) & (F[1,2] x>0) ]")
    assert game.build() and game.values(range(game.num_states)).tolist() == [
        [0, 0, 0],
        [1, 1, 0],
        [2, 2, 13],
        [3, 2, 7],
    ]
    assert fingerprint(space_of(game).problem) == "ae40951c168e45a06615b2ea160631d6"


def test_the_added_variables_give_way_to_the_models(write):
    model = "dtmc module m task : [0..2]; steps : bool; [] task<2 -> (task'=task+1); endmodule"
    game = ssg_env.load(write(model), "P=? [ F<=3 (task=1 & (X task=2)) ]")
    assert game.variables == ("task", "steps", "steps_", "task_") and solvers.exact(game).exact == 1


def test_a_game_from_the_builder():
    builder = ssg_env.GameBuilder()
    builder.add("hall", "max", {"west": "key", "east": {"door": "1/2", "pit": "1/2"}})
    builder.add("key", "min", {"slip": {"hall": "1/2", "pit": "1/2"}, "pass": "hall"})
    builder.add("door")
    builder.add("pit")
    labels = {"key": ["key"], "door": ["door"]}
    game = builder.build("hall", labels=labels, property='<<max>> Pmax=? [ F ("key" & (F ("door" & (X "deadlock")))) ]')
    assert solvers.exact(game).exact == Fraction(1, 4)


def test_a_strategy_remembers_by_the_tasks_variable(write, tmp_path):
    game = ssg_env.load(write(VAULT), HEIST)
    solvers.bvi(game).strategy().save(tmp_path / "strategy.json")
    fresh = ssg_env.load(write(VAULT), HEIST)
    assert contains(
        solvers.certify(fresh, ssg_env.Strategy.load(tmp_path / "strategy.json", fresh)).guarantee, Fraction(27, 50)
    )

    def rule(state):
        return "east" if state["x"] == 0 else "detour" if state["task"] else "west"

    assert contains(solvers.certify(fresh, ssg_env.RulePolicy(fresh, rule)).guarantee, Fraction(27, 50))


def test_a_learner_learns_a_task(write):
    result = agents.train(ssg_env.load(write(VAULT), HEIST), "minimax-q", steps=20_000, seed=0)
    assert result.report.regret.upper < 1e-5


def test_an_episode_shows_the_progress_and_ends_with_the_task(write):
    env = ssg_env.SeatEnv(ssg_env.load(write(LINE), "P=? [ F (x=1 & (X x=2)) ]"))
    first = env.reset(seed=0)[0]
    steps = [env.step(0) for _ in range(2)]
    assert [step[1:3] for step in steps] == [(0, False), (1, True)]
    assert [first[1], steps[0][0][1], steps[1][0][1]] == [0, 0, 1]
