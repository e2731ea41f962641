"""Published values."""

import math
from fractions import Fraction

import pytest

import ssg_env
from ssg_env import solvers
from tests.support.shared import INSTANCES, SHARED, load_row, needs_shared, rows
from tests.support.small_games import contains

METHODS = [solvers.bvi, solvers.bvi_paper, solvers.bvi_collapse, solvers.exact, solvers.brtdp]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "constants", "value"),
    [
        ("figure1", {}, "1/2"),
        ("figure2", {}, "1/2"),
        ("figure3", {"alpha": 0.3, "beta": 0.6}, "3/10"),
        ("figure3", {"alpha": 0.7, "beta": 0.2}, "1/5"),
        ("figure3", {"alpha": 0.4, "beta": 0.4}, "2/5"),
        ("converging", {}, "43/70"),
    ],
)
def test_the_papers_games(method, name, constants, value):
    solution = method(ssg_env.load(name, constants=constants))
    assert solution.converged and contains(solution, Fraction(value)) and solution.upper - solution.lower <= 1e-6


@pytest.mark.parametrize(("method", "state"), [(solvers.bvi_paper, 1), (solvers.bvi_collapse, 0)])
def test_the_table_of_figure_2(method, state):
    game = ssg_env.load("figure2")
    table = [[end[0] for end in method(game, max_iterations=count).bounds([state])] for count in (1, 2, 3)]
    assert [end for row in table for end in row] == pytest.approx(
        [1 / 3, 2 / 3, 4 / 9, 5 / 9, 13 / 27, 14 / 27], abs=1e-14
    )


def test_naive_bvi_stalls_exactly_where_a_component_is_bloated():
    stalled = solvers.bvi_naive(ssg_env.load("figure2"))
    assert stalled.upper == 1 and "{(state=s), (state=t)} is bloated" in stalled.reason
    game = ssg_env.load("converging")
    assert solvers.bvi_naive(game).converged
    assert not solvers.is_bloated(game, max(solvers.maximal_end_components(game), key=len))


def test_the_notions_on_figure_3():
    game = ssg_env.load("figure3")
    whole = max(solvers.maximal_end_components(game), key=len)
    assert [game.state(state)["state"] for state in solvers.find_msecs(game)[0]] == ["p", "q"]
    assert (solvers.best_exit(game, whole), solvers.best_exit(game, whole, "min")) == (pytest.approx(0.6), 1)
    assert solvers.is_bloated(game, whole)
    with pytest.raises(ssg_env.InputError, match="not an end component"):
        solvers.is_bloated(game, whole[1:])


def test_pig_as_neller_and_presser_solved_it():
    game = ssg_env.load("pig")
    cautious = ssg_env.RulePolicy(game, lambda state: "hold" if state["turn_total"] >= 20 else "roll")
    first, second = (solvers.certify(game, cautious, side, epsilon=1e-10) for side in ("max", "min"))
    last_digit = 1e-11
    for interval, published in (
        (first.value, 0.53059272527),
        (first.guarantee, 0.47761802761),
        (second.guarantee, 1 - 0.41263237876),
    ):
        assert interval.lower - last_digit <= published <= interval.upper + last_digit
    assert first.converged and second.converged


def test_pursuit_is_a_game_worth_playing():
    game = ssg_env.load("pursuit")
    assert 0.2 < solvers.bvi(game).lower < 0.8
    assert any(
        {game.player(state) for state in part} == {"max", "min"} for part in solvers.maximal_end_components(game)
    )
    naive = solvers.certify(game, ssg_env.UniformPolicy(game), "min").best_response
    assert solvers.certify(game, naive).regret.lower > 0.1  # Being perfect against a random guard is not enough.


@needs_shared
@pytest.mark.parametrize("name", [name for name, row in INSTANCES.items() if row["states"] < 130_000])
def test_published_instances(name):
    row = INSTANCES[name]
    value, tolerance = Fraction(row["value"]), Fraction(row["tolerance"])
    for solution in (solvers.bvi(load_row(row)), solvers.brtdp(load_row(row), seed=0)):
        assert solution.converged and solution.upper - solution.lower <= 1e-6
        assert solution.lower - tolerance <= value <= solution.upper + tolerance
    whole = load_row(row | {"property": "Pmax=? [ F false ]"})
    assert whole.build() and whole.num_states == row["states"]


@needs_shared
@pytest.mark.parametrize("method", [solvers.bvi, solvers.brtdp])
@pytest.mark.parametrize("row", rows("cases/cases.json"), ids=lambda row: row["model"])
@pytest.mark.filterwarnings("ignore::ssg_env.ModelWarning")
def test_cases(row, method):
    options = {"seed": 0} if method is solvers.brtdp else {}
    if "error" in row:
        with pytest.raises(ssg_env.InputError) as caught:
            method(load_row(row, "cases"), **options)
        assert all(text in str(caught.value) for text in row["error"])
        return
    solution = method(load_row(row, "cases"), **options)
    assert solution.converged
    assert solution.holds is row["holds"] if "holds" in row else contains(solution, Fraction(row["value"]))


@needs_shared
def test_waiting_for_ever_is_certified_at_zero_and_explained():
    game = ssg_env.load(SHARED / "cases/tied_loop.prism", '<<hero>> Pmax=? [ F "goal" ]')
    report = solvers.certify(game, ssg_env.RulePolicy(game, lambda _: "wait"))
    assert (report.guarantee.lower, report.guarantee.upper) == (0, 0)
    (mistake,) = report.mistakes()
    assert (dict(mistake.state), mistake.action, mistake.better) == ({"s": 0}, "wait", "leave")
    assert mistake.loss == pytest.approx(0.25)


@needs_shared
def test_haddad_monmege_beyond_doubles():
    game = load_row(INSTANCES["haddad-monmege-20"] | {"constants": "N=300,p=0.7"})
    assert solvers.exact(game).exact == Fraction(7, 10)
    solution = solvers.bvi(game)
    assert contains(solution, Fraction(7, 10)) and "double precision" in solution.reason


@needs_shared
def test_a_certificate_from_partial_exploration_holds_for_129_million_states(tmp_path):
    row = INSTANCES["firewire-220"] | {"constants": "deadline=800,delay=36"}
    solvers.brtdp(load_row(row), seed=0).save_certificate(tmp_path / "proof.json")
    verdict = solvers.check(load_row(row), tmp_path / "proof.json")
    assert verdict.accepted and verdict.lower == 1


@needs_shared
@pytest.mark.parametrize("method", [solvers.bvi, solvers.brtdp, solvers.exact])
@pytest.mark.parametrize("row", rows("cases/rewards.json"), ids=lambda row: row["property"])
def test_reward_cases(tmp_path, row, method):
    if "error" in row:
        with pytest.raises(ssg_env.InputError) as caught:
            method(load_row(row, "cases"))
        assert all(text in str(caught.value) for text in row["error"])
        return
    solution = method(load_row(row, "cases"), **({"seed": 0} if method is solvers.brtdp else {}))
    value = math.inf if row["value"] == "inf" else Fraction(row["value"])
    solution.save_certificate(tmp_path / "proof.json")
    verdict = solvers.check(load_row(row, "cases"), tmp_path / "proof.json")
    assert solution.converged and verdict.accepted and solution.lower <= verdict.lower <= value
    assert value <= verdict.upper <= solution.upper


@needs_shared
@pytest.mark.parametrize(
    "row", [row for row in rows("models/rewards.json") if row["states"] < 200_000], ids=lambda row: row["name"]
)
def test_published_rewards(tmp_path, row):
    solution, value = solvers.bvi(load_row(row)), math.inf if row["value"] == "inf" else Fraction(row["value"])
    assert solution.converged and solution.lower - row["tolerance"] <= value <= solution.upper + row["tolerance"]
    if row["states"] < 20_000:
        solution.save_certificate(tmp_path / "proof.json")
        assert solvers.check(load_row(row), tmp_path / "proof.json").accepted
