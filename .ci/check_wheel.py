"""Build the source distribution and a wheel from it, install that elsewhere without extras, and use it.

The installed files are read-only, and two first runs start at once. They run in a project that has its own `agents.py`
and `solvers/`. Pass a requirement, such as `git+file:///...`, to check that in place of the wheel.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = {"ssg_env": "ssg_env", "solvers": "ssg_env/solvers", "agents": "ssg_env/agents", "scripts": "ssg_scripts"}

SHORT_NAMES = """
import agents.base, solvers, ssg_env
assert agents is ssg_env.agents and agents.base is ssg_env.agents.base and solvers is ssg_env.solvers
"""
OWN_NAMES = """
from ssg_env import agents as ours, solvers as our_solvers
import agents, solvers.mine
assert agents.MINE and solvers.mine.MINE and ours.train and our_solvers.bvi
"""
TYPED = """
import ssg_env
from ssg_env import agents, solvers

reveal_type(solvers.bvi(ssg_env.load("pig")))
reveal_type(agents.make("random", ssg_env.load("pig")))
"""


def installed(home: Path, *requirements: str) -> Path:
    """The programs of a new virtual environment."""
    venv.create(home, with_pip=True)
    subprocess.run([home / "bin/pip", "install", "--quiet", "--disable-pip-version-check", *requirements], check=True)
    return home / "bin"


def build(folder: Path, tools: Path) -> Path:
    source = folder / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "dist", "site", "*.egg-info", "__pycache__")
    )
    subprocess.run([tools / "python", "-m", "build", "-o", folder, source], check=True, stdout=subprocess.DEVNULL)
    (wheel,) = folder.glob("*.whl")
    expected = {
        f"{name}/{path.relative_to(source / package).as_posix()}"
        for package, name in PACKAGES.items()
        for path in (source / package).rglob("*.*")
    }
    expected |= {path.name for path in (source / "aliases").glob("*.py")}
    names = set(zipfile.ZipFile(wheel).namelist())
    assert expected <= names, f"the wheel lacks {expected - names}"
    assert any(name.endswith("/LICENSE") for name in names)
    return wheel


def check_types(programs: Path, tools: Path, folder: Path) -> None:
    """A user's mypy must see the types behind `from ssg_env import agents, solvers`."""
    (folder / "typed.py").write_text(TYPED)
    command = [tools / "mypy", "--python-executable", programs / "python", "typed.py"]
    found = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
    assert "ssg_env.solvers.results.Solution" in found and "ssg_env.agents.base.Agent" in found, found
    assert "error" not in found, found


def try_out(programs: Path, folder: Path) -> None:
    subprocess.run(["chmod", "-R", "a-w", programs.parent], check=True)
    files = set(programs.parent.rglob("*"))
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    options = {"cwd": folder, "env": environment | {"SSG_CACHE_DIR": str(folder / "cache")}, "text": True}

    subprocess.run([programs / "python", "-c", SHORT_NAMES], check=True, **options)
    (folder / "solvers").mkdir()
    for name in ("agents.py", "solvers/mine.py"):
        (folder / name).write_text("MINE = True\n")
    subprocess.run([programs / "python", "-c", OWN_NAMES], check=True, **options)

    def start(agent: str, out: str) -> subprocess.Popen[str]:
        command = [programs / "ssg", "train", "pursuit", "--agent", agent, "--out", out, "--json"]
        return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options)

    def finish(process: subprocess.Popen[str]) -> bool:
        """Check a run, and return whether it had to compile."""
        out, errors = process.communicate()
        assert process.returncode == 0 and json.loads(out)["regret"]["upper"] < 1e-5, errors
        return "Compiling" in errors

    assert all([finish(process) for process in [start("brtdp", "one"), start("brtdp", "two")]])  # noqa: C419
    assert not finish(start("brtdp", "three"))
    assert '".[sb3]"' in start("ppo", "four").communicate()[1]
    # With -m, the project's folder is first on the path, also in the workers.
    compare = ["-m", "ssg_scripts", "compare", "figure1", "--agents", "brtdp", "--seeds", "2", "--jobs", "2", "--json"]
    result = json.loads(subprocess.check_output([programs / "python", *compare, "--out", "five"], **options))
    assert len(result["runs"]) == 2 and not result["failures"], result
    assert set(programs.parent.rglob("*")) == files  # Permissions do not bind root.


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    tools = installed(scratch / "tools", "build", "mypy", "--constraint", str(ROOT / "constraints.txt"))
    programs = installed(scratch / "venv", sys.argv[1] if sys.argv[1:] else str(build(scratch, tools)))
    try_out(programs, scratch)
    check_types(programs, tools, scratch)
print("The package installs, trains and is typed.")
