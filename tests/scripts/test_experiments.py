"""`ssg solve` over ranges of constants, and with --all."""

import csv
import json
import signal
from fractions import Fraction
from pathlib import Path

import pytest
from PIL import Image

from ssg_env import solvers
from ssg_scripts.experiments import runs
from ssg_scripts.main import run
from ssg_scripts.ranges import values_in

# N steps, each of which succeeds with probability p.
WALK = """const int N; const double p; module m x : [0..N]; lost : bool;
[] x<N & !lost -> p : (x'=x+1) + 1-p : (lost'=true); endmodule rewards true : 1; endrewards"""
QUESTIONS = """const int k;
"2": Pmax=? [ F x=N ];
Pmax=? ? [ F
  x=N ];
"=$\\bad$": Rmin=? [ F x=N ];
"2": P>0.1 [ F<=k x=N ];"""
TOP = ("-p", "Pmax=? [ F x=N ]")
COIN = """import ssg_env
class Coin(ssg_env.Rules):
    actions = ("toss",)
    def __init__(self, prize, ratio="1:1"): self.prize = prize * int(ratio.partition(":")[0])
    def initial(self, rng): return 0
    def player(self, state): return None if state else "max"
    def step(self, state, action, rng): return 1, self.prize
"""


def outcome(capsys, *arguments):
    status = run(["solve", *arguments, "--json"])
    out, err = capsys.readouterr()
    return status, json.loads(out), err


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-1:2", "-1 0 1 2"),
        ("3:3", "3"),
        ("1 : 4 : 10", "1 5 9"),
        ("0:0.1:0.3", "0.0 0.1 0.2 0.3"),
        (".5:2", "0.5 1.5"),
        ("1e-20:1e20:2e20", "0.00000000000000000001 100000000000000000000.00000000000000000001"),
    ],
)
def test_steps_are_exact(text, values):
    assert values_in("N", text) == values.split()


def test_ranges_give_their_product(ssg, write):
    found = ssg("solve", write(WALK), *TOP, "-c", "N=1:3", "-c", "p=0:0.1:1", "--method", "exact", "--json")
    assert found["stopped"] is None
    assert [(each["constants"], Fraction(each["exact"])) for each in found["runs"]] == [
        ({"N": steps, "p": tenths / 10}, Fraction(tenths, 10) ** steps) for steps in (1, 2, 3) for tenths in range(11)
    ]


def test_the_table(ssg, write):
    lines = ssg("solve", write(WALK), *TOP, "-c", "N=1:2,p=true?0.5:0", "--method", "exact").splitlines()
    assert lines[:2] == [TOP[1], ""] and lines[2].split() == ["N", "value", "exact", "states", "seconds"]
    assert lines[4].split()[:4] == ["2", "[0.25,", "0.25]", "1/4"]


def test_a_refused_property_costs_no_other(write, tmp_path, capsys, monkeypatch):
    readings, read = [], runs.read_model
    monkeypatch.setattr(runs, "read_model", lambda *arguments: readings.append(1) or read(*arguments))
    given = write(WALK), "--props", write(QUESTIONS, "w.props"), "--all", "-c", "k=1:2,N=2,p=0.5:0.5:1"
    status, found, err = outcome(capsys, *given, "--method", "exact", "--out", str(tmp_path / "out"))
    assert status == 2 and len(readings) == 2 and err.count("refused: property 2, k=1, p=0.5 and 3 more: ") == 1
    assert [each["number"] for each in found["runs"][::4]] == [1, 2, None, None]
    answers = [each.get("holds", each.get("exact", each["status"])) for each in found["runs"]]
    assert answers == [*["1/4", "1"] * 2, *[2] * 4, *["inf", "2"] * 2, False, False, True, True]
    rows = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    assert len(rows) == 16 and [rows[8][key] for key in ("name", "k", "p", "lower")] == ["'=$\\bad$", "1", "0.5", "inf"]
    with Image.open(tmp_path / "out/bounds.png") as picture:
        assert picture.format == "PNG"


def test_properties_side_by_side_and_no_overwriting(ssg, write):
    given = "solve", write(WALK), "--props", write("Pmax=? [ F x=N ] Rmax=? [ F x=N ]", "w.props"), "--all"
    assert "[inf, inf]" in ssg(*given, "-c", "N=2,p=0.5", "--out", "out")
    before = Path("out/results.csv").read_bytes()
    assert "already has" in ssg(*given, "-c", "N=3,p=0.5", "--out", "out", status=2)
    assert Path("out/results.csv").read_bytes() == before and Path("out/bounds.png").exists()


def test_limits_and_faults_are_each_run_s_own(write, capsys):
    status, found, _ = outcome(capsys, write(WALK), *TOP, "-c", "N=-99:100:101,p=0.5:0.5:1", "--max-states", "50")
    assert status == 3 and [each["status"] for each in found["runs"]] == [2, 2, 0, 0, 0, 3]
    assert found["runs"][-1]["upper"] == 1 and "50 states" in found["runs"][-1]["reason"]


def test_the_search_for_a_filter_s_states_has_the_time_limit_too(write, capsys):
    questions = write("filter(max, Pmax=? [ F x=1 ], x<0); Pmax=? [ F x=0 ];", "w.props")
    given = write(WALK), "--props", questions, "--all", "-c", "N=2000000000,p=1", "--timeout", "0.05"
    stopped, answered = outcome(capsys, *given)[1]["runs"]
    assert stopped["status"] == 3 and "time limit" in stopped["reason"] and answered["lower"] == 1


@pytest.mark.parametrize(
    ("trouble", "statuses", "status"),
    [
        (lambda: signal.raise_signal(signal.SIGINT), [0, 3], 3),
        (lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)], [0], 3),
        (lambda: bytearray(2**62), [0, 3, 0], 3),
        (lambda: 1 / 0, [0, 4, 0], 4),
    ],
    ids=["Ctrl-C", "twice", "memory", "bug"],
)
def test_trouble_in_one_run_keeps_what_is_done(capsys, monkeypatch, trouble, statuses, status):
    calls, solve = [], solvers.bvi

    def troubled(game, **options):
        calls.append(1)
        return (len(calls) == 2 and trouble(), solve(game, **options))[1]

    monkeypatch.setattr(solvers, "bvi", troubled)
    ended, found, _ = outcome(capsys, "pig", "-c", "goal=5:7")
    assert (ended, [each["status"] for each in found["runs"]]) == (status, statuses)
    assert found["stopped"] == ("interrupted" if len(statuses) < 3 else None)


def test_a_game_in_python(ssg, write):
    coin = write(COIN, "coin.py") + ":Coin"
    found = ssg("solve", coin, "-c", 'prize=1:0.5:2,ratio="2:9"', "--method", "exact", "--json")
    assert [each["exact"] for each in found["runs"]] == ["2", "3", "4"]
    assert ssg("info", coin, "-c", "prize=1,ratio=16:9", "--json")["states"] == 2
    assert "only `ssg solve` takes ranges" in ssg("info", coin, "-c", "prize=1:3", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve pig -c goal=5:1", "empty"),
        ("solve pig -c goal=1:0:5", "above 0"),
        ("solve pig -c goal=1:N", "low:step:high"),
        ("solve pig -c goal=1:1e-9:5", "4,000,000,001 runs"),
        ("solve pursuit -c size=1:200,slip=0:0.01:1", "20,200 runs"),
        ("solve pig -c gaol=1:3 --out out", "did you mean 'goal'"),
        ("solve pig -c goal=1:3 --strategy s", "--strategy is for a single run"),
        ("solve pig -c goal=1:3 --certificate s", "--certificate is for a single run"),
        ("solve pig -c goal=1:3 --out /dev/null/out", "cannot write there"),
        ("solve pig --out out", "--out is for"),
        ("solve pig --all", "--props"),
        ("solve pig --all --props f -p 1", "-p is for one property"),
        ("certify pig random -c goal=1:3", "only `ssg solve` takes ranges"),
        ("export pig g.json -c goal=1:3", "only `ssg solve` takes ranges"),
    ],
)
def test_refusals(ssg, tmp_path, arguments, message):
    assert message in ssg(*arguments.split(), status=2) and not any(tmp_path.iterdir())
