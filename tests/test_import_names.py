"""`ssg_env.agents` and `ssg_env.solvers` work beside a user's own modules of those names, and so do the short names.

Each test runs a new interpreter in a user's project. `.ci/check_wheel.py` does the like with a real wheel.
"""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.shared import ROOT

OWN = "MINE = True\n"
PROJECTS = {
    "files": {"agents.py": OWN, "solvers.py": OWN},
    "packages": {"agents/__init__.py": OWN, "agents/base.py": OWN, "solvers/__init__.py": OWN},
    "folders": {"agents/base.py": OWN, "agents/train.py": OWN, "solvers/search/tree.py": OWN},
    "distribution": {"site/agents/__init__.py": OWN, "site/agents/base.py": OWN},
}
MIXED = {"agents.py": OWN, "solvers/mine.py": OWN}
SAVED_MODEL = f"""
import torch
from stable_baselines3 import PPO
policy = PPO.load({str(ROOT / "tests/stored/sb3-v1/model.zip")!r}).policy
from ssg_env.agents.sb3.features import GameFeatures
assert type(policy.features_extractor) is GameFeatures
print(policy.predict_values(torch.tensor([[0, 0], [0.5, 1], [1, 0.25]])).flatten().tolist())
"""


@pytest.fixture
def python(tmp_path):
    """Runs Python in a folder with some files. As from a wheel, the aliases are plain modules on the path."""
    shutil.copytree(ROOT / "aliases", tmp_path / "site")

    def run(*arguments, files=(), folder=tmp_path):
        for name in files:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(files[name])
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize(
    ("project", "own"),
    [
        ("files", "import agents as one, solvers as two"),
        ("packages", "import agents.base as one, solvers as two"),
        ("folders", "from agents import base as one; import solvers.search.tree as two"),
        ("distribution", "import agents as one, agents.base as two"),
    ],
    ids=list(PROJECTS),
)
@pytest.mark.parametrize("order", [1, -1], ids=["theirs first", "ours first"])
def test_a_user_keeps_their_modules_and_gets_ours(python, project, own, order):
    imports = [own, "from ssg_env import agents, solvers; import ssg_env.agents.base as base"][::order]
    use = "print(one.MINE, two.MINE, agents.Agent is base.Agent, agents.train.__module__, solvers.bvi.__name__)"
    printed = python("-c", "\n".join([*imports, use]), files=PROJECTS[project])
    assert printed.split() == ["True", "True", "True", "ssg_env.agents.training", "bvi"]


@pytest.mark.parametrize("place", ["project", "checkout"])
@pytest.mark.parametrize("order", [1, -1], ids=["short first", "long first"])
def test_both_names_give_the_same_modules(python, tmp_path, place, order):
    program = f"""
import importlib, pickle, sys
for name in ("solvers.kernels.bellman", "solvers", "agents.comparison.table", "agents.comparison", "agents"):
    one, two = map(importlib.import_module, [name, "ssg_env." + name][::{order}])
    assert one is two and one.__spec__.name == "ssg_env." + name
import agents, solvers, ssg_env
from solvers.results import Solution
assert (agents, solvers, Solution) == (ssg_env.agents, ssg_env.solvers, solvers.Solution)
assert pickle.loads(b"cagents.base\\nAgent\\n.") is agents.Agent
try:
    import agents.absent
except ModuleNotFoundError as error:
    print(error.name)
"""
    saved = {"agents/ppo.zip": ""}  # A folder without code is no package of the user's.
    assert python("-c", program, files=saved, folder=ROOT if place == "checkout" else tmp_path) == "agents.absent\n"


def test_the_short_names_still_serve_beside_folders_of_scripts(python):
    program = """
import agents, solvers, solvers.kernels.bellman as kernels, ssg_env.solvers.kernels.bellman as same, ssg_env
from solvers import *
assert agents.train is ssg_env.agents.train and bvi is solvers.bvi is ssg_env.solvers.bvi and kernels is same
from agents.train import MINE
print(MINE, ssg_env.agents.train.__name__, hasattr(agents, "absent"))
"""
    assert python("-c", program, files=PROJECTS["folders"]).split() == ["True", "train", "False"]


@pytest.mark.parametrize("files", [{}, PROJECTS["folders"]], ids=["alone", "folders"])
def test_a_model_that_names_the_short_path_loads(python, files):
    """The values are those that it gave when it was saved."""
    assert json.loads(python("-c", SAVED_MODEL, files=files)) == pytest.approx([-0.242501, -0.039506, 1.201337], 1e-4)


def test_the_readme_s_example_beside_a_user_s_modules(python):
    example = re.search(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(), re.DOTALL | re.MULTILINE)[1]
    brief = example.replace("100_000", "2_000")
    assert "0.744" in python("train.py", files=MIXED | {"train.py": brief})


def test_the_command_and_its_workers_beside_a_user_s_modules(python):
    arguments = ["compare", "figure1", "--agents", "random,greedy", "--seeds", "1", "--jobs", "2", "--out", "runs"]
    result = json.loads(python("-m", "ssg_scripts", *arguments, "--json", files=MIXED))
    assert [run["agent"] for run in result["runs"]] == ["random", "greedy"] and not result["failures"]


@pytest.mark.parametrize("shape", ["site", "checkout"])
def test_editing_a_kernel_changes_its_key_in_the_cache(python, tmp_path, shape):
    """The sweeps only import `bellman.py`, so numba itself would not notice an edit of it."""
    home = tmp_path / shape
    inner = home / "ssg_env" if shape == "site" else home
    for package, parent in (("ssg_env", home), ("agents", inner), ("solvers", inner)):
        shutil.copytree(ROOT / package, parent / package, ignore=shutil.ignore_patterns("__pycache__"))
    program = """
import importlib.util
from ssg_env.runtime.kernel_cache import fingerprint
for name in ("solvers.iteration.sweeps", "agents.kernels.distances"):
    print(fingerprint("ssg_env." + name, importlib.util.find_spec("ssg_env." + name).origin))
"""
    keys = [python("-c", program, folder=home).split()]
    for edited in ("solvers/kernels/bellman.py", "agents/kernels/distances.py"):
        with open(inner / edited, "a") as file:
            file.write("EDITED = True\n")
        keys.append(python("-c", program, folder=home).split())
    assert keys[1][0] != keys[0][0] and keys[1][1] == keys[0][1]
    assert keys[2][0] == keys[1][0] and keys[2][1] != keys[1][1]
