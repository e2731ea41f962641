"""The code in the README, the tutorial and the examples runs, and prints what the text says."""

import re
import runpy
import shlex
import sys

import pytest

import ssg_env
from ssg_env import solvers
from ssg_scripts.main import run
from tests.support.shared import ROOT, slow

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def run_page(name, capsys):
    """Yield what each block of Python prints, with the text that the page shows for it."""
    names = {}
    for language, text in BLOCK.findall((ROOT / name).read_text()):
        if language == "python":
            capsys.readouterr()
            exec(text, names)
        elif language == "text":
            yield capsys.readouterr().out, text
        elif language == "console":
            assert {run(shlex.split(line)[2:]) for line in text.splitlines() if line.startswith("$ ssg")} == {0}


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial(capsys):
    pairs = list(run_page("docs/tutorial.md", capsys))
    assert len(pairs) == 5 and all(printed == shown for printed, shown in pairs)


def test_the_readme(capsys):
    """A network's digits differ between processors, so the lines must agree in all but their numbers."""
    ((printed, shown),) = run_page("README.md", capsys)
    assert re.sub(r"[\d.]+", "#", printed) == re.sub(r"[\d.]+", "#", shown)
    assert printed.splitlines()[-2] == shown.splitlines()[-2]  # The game's value.


def test_the_json_example(write):
    (text,) = [text for language, text in BLOCK.findall((ROOT / "docs/formats.md").read_text()) if language == "json"]
    assert solvers.exact(ssg_env.load(write(text))).exact * 3 == 1


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("stock_sb3", "regret [0."),
        ("handwritten_rule", "worst opponent: [0.47761"),
        ("own_agent", "MonteCarloAgent  0."),
        ("frozen_lake", "the best is 14/17"),
        ("gymnasium_env", "the best one [0.7441, 0.7442]"),
        ("openspiel_policy", "exploitability 0.959830"),
        ("blackjack_q_learning", "optimal return [-0.04311"),
        ("torch_dqn", "optimal return [0.74419"),
        ("own_rules", "walk is better"),
        pytest.param("pettingzoo_env", "min: guarantee [1, 1]", marks=slow),
    ],
)
def test_examples(capsys, monkeypatch, name, expected):
    monkeypatch.setattr(sys, "argv", [name, "2048"])
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_links_and_paths_in_the_manual_exist():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        text = page.read_text()
        assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []
        for names, path in re.findall(r"\| ((?:`\w+`,? )+)in `([\w/]+\.py)`", text):
            assert all(
                re.search(rf"(def|class) {name}\b", (ROOT / path).read_text()) for name in re.findall(r"\w+", names)
            )
