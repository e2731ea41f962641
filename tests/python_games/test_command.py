"""gym:ID, spiel:NAME and file.py:Name, and games that travel to other processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import LocalCluster

from ssg_scripts.main import run
from tests.support import python_games

MORE = """

def finished():
    return ssg_env.from_env(Corridor(), horizon=3)


race, number = Race(), 3
"""


@pytest.fixture
def ssg(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(Path(python_games.__file__).read_text() + MORE)

    def call(*arguments, status=0):
        found = run([*map(str, arguments), "--json"])
        out, err = capsys.readouterr()
        assert found == status, err
        return err if status == 2 else json.loads(out)

    return call


@pytest.mark.parametrize(
    "game",
    [
        ("gym:FrozenLake-v1", "-c", "is_slippery=false", "--horizon", 7, "--discount", 0.5),
        ("spiel:nim(pile_sizes=1;2)", "--discount", "9/10"),
        ("mine.py:Race", "-c", "length=2", "--horizon", 3),
        ("mine.py:race", "--horizon", 2),
        ("mine.py:corridor", "-c", "view=tuple"),
        ("mine.py:finished",),
    ],
)
def test_every_command(ssg, game):
    solved = ssg("solve", *game, "--strategy", "s.json", "--certificate", "c.json")
    assert ssg("check", *game, "c.json")["lower"] == pytest.approx(solved["lower"])
    assert ssg("certify", *game, "s.json")["regret"]["upper"] < 1e-6
    assert ssg("info", *game)["property"] == solved["property"]
    for name in ("game.dot", "game.json"):
        ssg("export", *game, name)
    assert ssg("solve", "game.json")["lower"] == pytest.approx(solved["lower"], abs=1e-6)
    assert "FrozenLake" not in game[0] or solved["lower"] == pytest.approx(0.5**5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gym:Nothing-v0"], "If a package registers it"),
        (["gym:FrozenLake-v1", "-c", "size=3"], "cannot make it"),
        (["gym:FrozenLake-v1", "-p", "Pmax=? [ F true ]"], "takes no property"),
        (["pig", "--discount", "0.5"], "go in the property"),
        (["mine.py"], "mine.py:MyGame"),
        (["mine.py:Rac"], "did you mean"),
        (["mine.py:number"], "expected rules"),
        (["mine.py:Race", "-c", "width=2"], "width"),
        (["mine.py:finished", "--horizon", "2"], "finished game"),
        (["mine.py:Race", "--strategy", "mine.py"], "already uses that file"),
        (["missing.py:Race"], "cannot read"),
    ],
)
def test_bad_games_are_named(ssg, arguments, message):
    assert message in ssg("solve", *arguments, status=2)


def test_a_strategy_for_another_game_is_noted(ssg):
    ssg("solve", "mine.py:corridor", "--strategy", "s.json")
    assert "another game" in ssg("certify", "mine.py:corridor", "-c", "view=box", "s.json")["notes"][0]


def test_a_run_resumes_in_another_process(ssg):
    command = ["train", "mine.py:Race", "--horizon", "6", "--agent", "minimax-q", "--out", "run"]
    first = ssg(*command, "--steps", 3000, "--seed", 0)
    settings = os.environ | {"PYTHONHASHSEED": "7"}
    again = [sys.executable, "-m", "ssg_scripts", *command, "--steps", "3001", "--resume", "--json"]
    second = json.loads(subprocess.check_output(again, env=settings))
    last = json.loads(Path("run/run.json").read_text())["curve"][-1]
    assert last["steps"] == 3001 and last["regret"]["upper"] < 0.1  # One step from scratch would not do that.
    assert second["regret"]["upper"] <= first["regret"]["upper"]
    assert "another game" in ssg(*command, "-c", "length=4", "--resume", status=2)


def test_a_game_from_a_file_travels_by_value(ssg):
    command = ["compare", "mine.py:Race", "--horizon", 4, "--agents", "mcts,minimax-q", "--seeds", 1, "--steps", 300]
    here, there = ssg(*command, "--out", "here"), ssg(*command, "--out", "there", "--jobs", 2)
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        remote = ssg(*command, "--out", "remote", "--scheduler", cluster.scheduler_address)
    regrets = [[each["regret"] for each in comparison["runs"]] for comparison in (here, there, remote)]
    assert len(regrets[0]) == 2 and regrets[0] == regrets[1] == regrets[2]
