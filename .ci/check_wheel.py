"""Build the source distribution and a wheel from it, install that elsewhere without extras, and train with it.

The installed files are read-only, and two first runs start at once. Pass a requirement, such as `git+file:///...`,
to check that in place of the wheel.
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


def installed(home: Path, *requirements: str) -> Path:
    """The programs of a new virtual environment."""
    venv.create(home, with_pip=True)
    subprocess.run([home / "bin/pip", "install", "--quiet", "--disable-pip-version-check", *requirements], check=True)
    return home / "bin"


def build(folder: Path) -> Path:
    source = folder / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "runs", "build", "dist", "*.egg-info", "__pycache__")
    )
    python = installed(folder / "tools", "build", "--constraint", str(ROOT / "constraints.txt")) / "python"
    subprocess.run([python, "-m", "build", "--outdir", folder, source], check=True, stdout=subprocess.DEVNULL)
    (wheel,) = folder.glob("*.whl")
    expected = {
        f"{name}/{path.relative_to(source / package).as_posix()}"
        for package, name in PACKAGES.items()
        for path in (source / package).rglob("*.*")
    }
    names = set(zipfile.ZipFile(wheel).namelist())
    assert expected <= names, f"the wheel lacks {expected - names}"
    assert any(name.endswith("/LICENSE") for name in names)
    return wheel


def try_out(requirement: str, folder: Path) -> None:
    programs = installed(folder / "venv", requirement)
    subprocess.run(["chmod", "-R", "a-w", folder / "venv"], check=True)
    files = set((folder / "venv").rglob("*"))
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    options = {"cwd": folder, "env": environment | {"SSG_CACHE_DIR": str(folder / "cache")}, "text": True}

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
    assert set((folder / "venv").rglob("*")) == files  # Permissions do not bind root.


with tempfile.TemporaryDirectory() as scratch:
    try_out(sys.argv[1] if sys.argv[1:] else str(build(Path(scratch))), Path(scratch))
print("The package installs and trains.")
