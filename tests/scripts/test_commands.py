"""The command line: output, exit statuses, limits and signals."""

import json
import os
import signal
import subprocess
import sys
import time
from fractions import Fraction

import pytest

from tests.support.shared import SHARED, needs_shared

HUGE = ("pig", "-c", "goal=2000")


def test_games_and_info(ssg):
    assert "pursuit" in ssg("games") and ssg("games", "--json")["games"][0]["constants"] == {"goal": 100}
    facts = ssg("info", "figure3", "--json")
    assert [facts[key] for key in ("states", "choices", "transitions", "end_components", "msecs")] == [5, 8, 10, 3, 2]
    assert "maximizer, minimizer" in ssg("info", "figure3")


def test_info_needs_no_property_and_counts_no_extra_state(ssg, write):
    model = write("module m x : [0..3]; [] x<3 -> (x'=x+1); endmodule init x<2 endinit")
    facts = ssg("info", model, "--json")
    assert [facts[key] for key in ("states", "choices", "transitions", "initial_states", "msecs")] == [4, 4, 4, 2, None]
    assert "labels:" in ssg("solve", model, status=2)


@pytest.mark.parametrize("method", ["bvi", "bvi-paper", "bvi-naive", "bvi-collapse", "exact", "brtdp"])
def test_solve_check_and_certify(ssg, method):
    result = ssg(
        "solve", "converging", "--method", method, "--strategy", "s.json", "--certificate", "c.json.gz", "--json"
    )
    assert Fraction(str(result["lower"])) <= Fraction(43, 70) <= Fraction(str(result["upper"])) and result["converged"]
    assert result.get("exact") == ("43/70" if method == "exact" else None)
    assert ssg("check", "converging", "c.json.gz", "--json")["accepted"]
    assert "is proved" in ssg("certify", "converging", "s.json", "--max-regret", "1e-5")


def test_what_falls_short_says_so(ssg):
    assert "NO GUARANTEE" in ssg("solve", "figure1", "--method", "vi")
    assert ssg("solve", "figure1", "--method", "vi", "--json")["guaranteed"] is False
    assert "bloated" in ssg("solve", "figure3", "--method", "bvi-naive", status=3)
    assert ssg("solve", "figure1", "-p", '<<1>> P>=0.5 [ F "target" ]', "--json", status=3)["holds"] is None
    assert "double precision" in ssg("solve", "figure1", "--epsilon", "1e-20", status=3)
    text = ssg("certify", "figure3", "random", "--player", "min", "--max-regret", "0.01", status=1)
    assert "NOT proved" in text and "in (state=p) it plays c; better is a" in text
    assert ssg("certify", "figure3", "random", "--exact", "--json")["guarantee"]["exact"] == "3/10"


def test_a_certificate_is_checked_against_the_model_as_given(ssg, tmp_path):
    ssg("solve", "figure3", "--certificate", "c.json")
    assert "in state (state=q), U(s) >= U(s, e) fails" in ssg(
        "check", "figure3", "c.json", "-c", "alpha=0.31", status=1
    )
    assert "L(s) <= L(s, e) fails" in ssg("check", "figure3", "c.json", "-c", "alpha=0.29", status=1)
    assert not ssg("check", "pig", "c.json", "--json", status=1)["accepted"]
    (tmp_path / "cut.json").write_text((tmp_path / "c.json").read_text()[:-20])
    assert "truncated" in ssg("check", "figure3", "cut.json", status=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "pursit"], "did you mean 'pursuit'"),
        (["solve", "pig", "--method", "brdtp"], "did you mean 'brtdp'"),
        (["solve", "pig", "-c", "goal"], "name=value"),
        (["solve", "pig", "--epsilon", "-1"], "epsilon"),
        (["solve", "pig", "--timeout", "nan"], "timeout"),
        (["solve", "pig", "--max-states", "0"], "at least 1"),
        (["solve", "pig", "--cut", "length"], "does not apply"),
        (["solve", "figure1", "--strategy", "."], "folder"),
        (["solve", "figure1", "--strategy", "a", "--certificate", "a"], "already uses"),
        (["solve", "figure1", "--frobnicate"], "--frobnicate"),
        (["certify", "figure1", "gredy"], "did you mean 'greedy'"),
        (["certify", "figure1", "."], "not a run folder"),
        (["train", "figure1", "--agent", "ppo2", "--out", "x"], "did you mean 'ppo'"),
        (["compare", "figure1", "--agents", "randon", "--out", "x"], "did you mean 'random'"),
        (["export", "figure1", "x.png"], ".json or .tra"),
        (["export", "pig", "x.dot"], "too many to draw"),
    ],
)
def test_bad_input(ssg, tmp_path, arguments, message):
    assert message in ssg(*arguments, status=2) and not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["bvi", "bvi-paper", "exact", "brtdp", "vi"])
@pytest.mark.parametrize("limit", [("--timeout", "0.2"), ("--max-states", "1000")])
def test_limits_leave_true_bounds(ssg, method, limit):
    result = ssg("solve", *HUGE, "--method", method, *limit, "--json", status=3)
    assert not result["converged"] and result["lower"] <= 0.5 <= result["upper"] and "limit" in result["reason"]


def test_limits_of_the_other_commands(ssg):
    assert not ssg("info", *HUGE, "--max-states", "100", "--json", status=3)["converged"]
    assert not ssg("certify", *HUGE, "random", "--max-states", "100", "--json", status=3)["converged"]
    assert not ssg("train", *HUGE, "--agent", "brtdp", "--out", "run", "--max-states", "100", "--json", status=3)[
        "converged"
    ]


def test_train_certify_and_compare(ssg):
    game = ("pursuit", "-c", "size=3")
    trained = ssg("train", *game, "--agent", "brtdp", "--set", "cut=length", "--out", "run", "--json")
    assert trained["player"] == "max" and trained["learned"]["converged"] and trained["regret"]["upper"] < 2e-6
    assert ssg("certify", *game, "run", "--json")["guarantee"] == pytest.approx(trained["guarantee"], abs=1e-6)
    assert "--resume" in ssg("train", *game, "--agent", "brtdp", "--out", "run", status=2)
    assert "--logdir run" in ssg("train", *game, "--agent", "brtdp", "--out", "run", "--resume")
    arguments = ("compare", "figure1", "figure3", "--agents", "random,optimal", "--seeds", "2", "--out", "study")
    assert "--logdir study" in ssg(*arguments) and len(ssg(*arguments, "--json")["runs"]) == 8


def test_solve_logs_the_bounds(ssg, tmp_path):
    ssg("solve", "pursuit", "--logdir", "log")
    assert len(list((tmp_path / "log").iterdir())) == 1
    assert "already has a log" in ssg("solve", "pursuit", "--logdir", "log", status=2)


@pytest.mark.parametrize("file", ["game.json", "game.tra", "game.tra.gz"])
def test_export(ssg, file):
    ssg("export", "figure3", file)
    assert ssg("solve", file, "-p", '<<1>> Pmax=? [ F "target" ]', "--method", "exact", "--json")["exact"] == "3/10"


def test_a_drawing_marks_components_and_strategies_and_keeps_names_as_text(ssg, tmp_path, write):
    name = '<b>"\\N&lt;\x1b[2J'
    states = {name: {"player": "max", "actions": {name: "end", "idle": name}}, "end": {}}
    model = write(
        json.dumps({"format": "ssg-game", "version": 1, "initial": name, "labels": {"target": "end"}, "states": states})
    )
    ssg("export", model, "game.dot")
    text = (tmp_path / "game.dot").read_text()
    assert r's0 -> s1 [label="<b>\"\\N&amp;lt; [2J" color=' in text and "cluster_0" in text and "[1, 1]" in text
    stuck = {"format": "ssg-strategy", "version": 1, "player": "max", "variables": ["state"], "actions": [["idle", 0]]}
    explanation = ssg("certify", model, write(json.dumps(stuck | {"rows": [[name, 0]]}), "stuck.json"))
    assert "<b>" in explanation and "\x1b" not in explanation


@needs_shared
def test_the_spine(ssg):
    arguments = (SHARED / "models/games/cloud_6.prism", "--props", SHARED / "models/games/cloud.props")
    result = ssg("train", *arguments, "--agent", "brtdp", "--out", "cloud", "--json")
    assert (
        result["guarantee"]["lower"] == pytest.approx(0.999899000101, abs=1e-6) and result["learned"]["explored"] < 570
    )


def start(*arguments, **options):
    command = [sys.executable, "-m", "ssg_scripts", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_for(process, folder, pattern):
    while not list(folder.glob(pattern)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


@pytest.mark.parametrize("method", ["bvi", "brtdp"])
def test_ctrl_c_prints_the_bounds_so_far(tmp_path, method):
    process = start("solve", *HUGE, "--method", method, "--logdir", tmp_path, "--timeout", "60", "--json")
    wait_for(process, tmp_path, "events.*")
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    result = json.loads(process.communicate()[0])
    assert process.returncode == 3 and result["reason"] == "interrupted" and result["lower"] <= 0.5 <= result["upper"]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_training_resumes_after_ctrl_c_or_a_kill(ssg, tmp_path, how):
    arguments = ("train", "pursuit", "-c", "size=3", "--agent", "minimax-q", "--out", tmp_path / "run", "--json")
    process = start(*arguments, "--steps", 10**8, "--checkpoints", 10**4)
    wait_for(process, tmp_path, "run/checkpoint.npz")
    assert "another process" in ssg(*arguments, "--resume", status=2)
    process.send_signal(how)
    process.communicate()
    assert process.returncode == (3 if how == signal.SIGINT else -how)
    assert ssg("certify", "pursuit", tmp_path / "run", "-c", "size=3", "--json")["converged"]
    done = ssg(*arguments, "--resume", "--steps", 1)["steps"]
    assert done >= 10**4 and ssg(*arguments, "--resume", "--steps", done + 500)["steps"] == done + 500


def test_solve_imports_nothing_heavy():
    errors = start("solve", "figure1", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).communicate()[1]
    assert "| numba" in errors.replace("  ", "") and "torch" not in errors and "matplotlib" not in errors


def test_commands_on_rewards(ssg, write):
    courier = ("courier", "-c", "length=2")
    assert [ssg("info", *courier, "--json")[key] for key in ("msecs", "bloated")] == [None, None]
    trained = ssg("train", *courier, "--agent", "minimax-q", "--steps", 5000, "--out", "run", "--max-regret", 1e-3)
    compared = ssg("compare", *courier, "--agents", "greedy", "--seeds", 1, "--out", "study")
    for text in (trained, compared, ssg("certify", *courier, "run")):
        assert "expected reward" in text and "probabilit" not in text
    model = write("module m x : [0..2]; [a] x=0 -> (x'=2); [b] x=0 -> (x'=1); endmodule rewards x=0 : 3; endrewards")
    verdict = ssg("certify", model, "-p", "Rmin=? [ F x=1 ]", "random", "--max-regret", 9, "--json", status=1)
    assert verdict["regret"] == {"lower": "inf", "upper": "inf"} and verdict["mistakes"][0]["loss"] == "inf"


def test_a_game_with_simultaneous_moves(ssg, tmp_path):
    small = "soccer", "-c", "width=2"
    files = "--values", "values.csv", "--strategy", "strategy.json", "--certificate", "proof.json"
    assert ssg("solve", *small, *files, "--json")["converged"]
    assert (
        ",both," in (tmp_path / "values.csv").read_text() and ssg("check", *small, "proof.json", "--json")["accepted"]
    )
    assert ssg("certify", *small, "strategy.json", "--json")["regret"]["upper"] < 1e-5
    assert ssg("info", *small, "--json")["type"] == "simultaneous"
    assert ssg("solve", "soccer", "-c", "width=2:3").count("e-") >= 2
    ssg("compare", *small, "--agents", "random,minimax-q", "--seeds", 1, "--steps", 2000, "--out", "study")
    assert "both" in (tmp_path / "study" / "report.html").read_text()
    assert "did you mean 'width'" in ssg("solve", "soccer", "-c", "widht=3", status=2)
    assert "no property" in ssg("solve", "soccer", "-p", "Pmax=? [ F true ]", status=2)
    for arguments in (("solve", *small, "--method", "brtdp"), ("export", *small, "a.dot"), ("export", *small, "a.tra")):
        assert "has simultaneous moves" in ssg(*arguments, status=2)
