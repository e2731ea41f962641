"""The code on the manual's pages and in the examples runs, and prints what the text says.

The blocks of a page run in order, in one session and one folder:

- `python` is run, and a `text` block is what the one before it prints.
- `console` has commands after `$`, each with its output, if that is shown.
- `prism` is a file, named in its first line.
- `sh` is for what installs or trains for long. Its `ssg` commands are only parsed.

In any output, `...` stands for text that is left out.
"""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import ssg_env
from ssg_env import solvers
from ssg_scripts.main import application, run
from tests.support.shared import ROOT, slow

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NETWORK_FIGURES = re.compile(r"^(return|regret) .*", re.MULTILINE)


def agrees(printed, shown):
    parts = (re.escape(part.strip()) for part in " ".join(shown.split()).split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def run_page(page, capsys):
    """Yield what the code prints, with the text that the page shows for it."""
    names = {"__name__": "__main__"}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            capsys.readouterr()
            exec(compile(text, f"<{page.name}>", "exec"), names)
        elif language == "text":
            yield capsys.readouterr().out, text
        elif language == "prism":
            Path(text.split()[1]).write_text(text)
        elif language == "console":
            for command, shown in re.findall(r"^\$ ssg (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE):
                capsys.readouterr()
                status, printed = run(shlex.split(command)), capsys.readouterr()
                assert status == (2 if page.stem == "refused" else 0), printed.err
                yield printed.err if status else printed.out, shown or "..."
        elif language == "sh":
            for command in re.findall(r"^ssg (.*)", text, re.MULTILINE):
                name, *arguments = shlex.split(command, comments=True)
                application().commands[name].make_context(name, arguments)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, capsys):
    for printed, shown in run_page(page, capsys):
        if page.name == "README.md":  # A trained network's digits differ between processors.
            shown = NETWORK_FIGURES.sub(r"\1 [0..., 0...]", shown)
        assert agrees(printed, shown), printed


def test_a_wrong_digit_is_noticed():
    assert agrees("value  [0.25, 0.26]\nwork 3 s\n", "value [0.25, 0.26]\n...")
    assert not agrees("value  [0.25, 0.26]\nwork 3 s\n", "value [0.25, 0.27]\n...")
    assert not agrees("10\n", "1\n")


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
    for page in PAGES:
        text = page.read_text()
        assert [link for link in re.findall(r"\]\(([^)#]+)", text) if not (page.parent / link).exists()] == []
        for names, path in re.findall(r"\| ((?:`\w+`,? )+)in `([\w/]+\.py)`", text):
            assert all(
                re.search(rf"(def|class) {name}\b", (ROOT / path).read_text()) for name in re.findall(r"\w+", names)
            )
