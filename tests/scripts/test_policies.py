"""Policies as they come on the command line, and verdicts in the user's words."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import A2C, DQN, PPO

import ssg_env
from ssg_env import agents, solvers

LAKE = "gym:FrozenLake-v1"
GOOD = [0, 3, 3, 3, 0, 0, 2, 0, 3, 1, 0, 0, 0, 2, 1, 0]


def test_tables_and_python_files(ssg):
    np.save("q.npy", 0.1 + 0.6 * np.eye(4)[GOOD])
    Path("mine.py").write_text(f"print('loading')\nQ = {GOOD}\ndef act(cell):\n    print(cell)\n    return Q[cell]\n")
    assert "--read-as" in ssg("certify", LAKE, "q.npy", status=2)
    forms = (["q.npy", "--read-as", "values"], ["mine.py:act"], ["mine.py:Q"])
    for form in forms:
        assert ssg("certify", LAKE, *form, "--json")["guarantee"]["lower"] == pytest.approx(0.7401648978)
    assert ssg("play", LAKE, "mine.py:act", "--json")["episodes"][0]["moves"][0]["action"] == "0"


@pytest.mark.parametrize("kind", [PPO, A2C, DQN])
def test_a_model_is_loaded_only_by_its_prefix(ssg, kind):
    (model := kind("MlpPolicy", "FrozenLake-v1", seed=1)).save("model")
    expected = agents.Oracle("FrozenLake-v1").certify(model).as_dict()["guarantee"]
    assert ssg("certify", LAKE, "sb3:model.zip", "--json")["guarantee"] == expected
    assert "sb3:model.zip" in ssg("certify", LAKE, "model.zip", status=2)


def test_files_that_are_no_policy(ssg):
    np.save("dict.npy", {0: 1})
    Path("empty.npy").touch()
    Path("mine.py").write_text("act = 1 / 0")
    Path("other.py").write_text("act = None")
    for name, cause in {
        "dict.npy": "no array of numbers",
        "empty.npy": "no array of numbers",
        "none.npy": "cannot read",
        "mine.py": "mine.py:act",
        "mine.py:act": "ZeroDivisionError",
        "other.py:acts": "did you mean 'act'",
        "sb3:mine.py": "cannot read the model",
        "net.pt": "Python file",
    }.items():
        assert cause in ssg("certify", LAKE, name, status=2)


def test_one_player_hears_of_returns_observations_and_named_actions(ssg):
    text = ssg("certify", LAKE, "random", "--mistakes", 20, "--plot", "lake.png")
    assert re.search(r"return +\[0.0139", text) and re.search(r"optimal return +\[0.7441", text)
    places = re.findall(r"at observation (\d+) it plays \d \((?:left|down|right|up)\)", text)
    assert len(places) == len(set(places)) == 11
    assert Path("lake.png").read_bytes().startswith(b"\x89PNG")
    table = ssg("compare", LAKE, "--agents", "random", "--seeds", 1, "--out", "study")
    for shown in (
        text,
        ssg("play", LAKE, "random"),
        table,
        re.sub(r'src="[^"]*"', "", Path("study/report.html").read_text()),
    ):
        assert not re.search(r"opponent|Rmax|[0-9a-f]{32}|\bmax\b(?!-)|vs random", shown)


def test_the_values_of_every_state(ssg):
    ssg("solve", "pig", "-c", "goal=6", "--values", "pig.csv")
    game, rows = ssg_env.load("pig", constants={"goal": 6}), [*csv.DictReader(Path("pig.csv").read_text().splitlines())]
    lower, upper = solvers.bvi(game, 1e-12, all_states=True).bounds(np.arange(game.num_states))
    assert len(rows) == game.num_states
    for state, row in enumerate(rows):
        assert float(row["lower"]) <= upper[state] <= float(row["upper"]) + 1e-9 <= lower[state] + 2e-6
        assert (row["player"] or None) == game.player(state)
        if row["player"]:
            following = game.successors(state, game.choices(state).index(row["action"]))
            assert sum(p * lower[to] for to, p in following.items()) == pytest.approx(lower[state], abs=1e-5)
    ssg("solve", LAKE, "--values", "lake.csv")
    first = next(csv.DictReader(Path("lake.csv").read_text().splitlines()))
    assert [*first] == ["observation", "steps", "player", "lower", "upper", "action"] and first["action"] == "0"
    assert float(first["lower"]) == pytest.approx(0.744190287829)
