"""Status 1 means "no", so no failure may end with it. And an answer names its question."""

import errno
import json
import os
import subprocess
import sys

import pytest

from ssg_env import solvers
from ssg_env.agents.comparison import jobs
from ssg_scripts.main import run

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit and /dev/full")


def shell(line, folder, **options):
    command = ["bash", "-c", f'ssg() {{ exec "$0" -m ssg_scripts "$@"; }}; {line}', sys.executable]
    done = subprocess.run(command, cwd=folder, text=True, stderr=subprocess.PIPE, **options)
    assert "Traceback" not in done.stderr and "Exception ignored" not in done.stderr
    return done


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@linux_only
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ssg games > /dev/full", "standard output"),
        ("ssg games >&-", "standard output"),
        ("ssg train missing --agent random --out run 2> /dev/full", ""),
    ],
)
def test_output_that_cannot_be_written(tmp_path, line, message):
    done = shell(line, tmp_path, stdout=subprocess.PIPE)
    assert done.returncode == 2 and message in done.stderr


@linux_only
@pytest.mark.parametrize(
    "line",
    [
        "solve pursuit --method brtdp --logdir",
        "solve pursuit --certificate",
        "train pursuit --agent brtdp --out",
        "compare pursuit --agents brtdp --seeds 1 --out",
    ],
)
def test_files_that_cannot_be_written(tmp_path, capsys, line):
    import resource

    arguments = [*line.split(), str(tmp_path / "out"), "-c", "size=3"]
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, before[1]))
    try:
        status = run(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert status == 2 and "File too large" in capsys.readouterr().err


@linux_only
def test_a_broken_pipe(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing) as pipe:
        assert shell("ssg games --help", tmp_path, stdout=pipe).returncode == 2


@linux_only
@pytest.mark.parametrize("kilobytes", [100_000, 250_000])
def test_too_little_memory_to_start(tmp_path, kilobytes):
    done = shell(f"ulimit -v {kilobytes}; ssg solve figure1 --json", tmp_path, stdout=subprocess.PIPE)
    assert done.returncode == 3 and json.loads(done.stdout) == {"converged": False, "reason": "out of memory"}


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (MemoryError(), 3, "stopped: out of memory"),
        (ImportError("libm.so: failed to map segment from shared object"), 3, "stopped: out of memory"),
        (OSError(errno.ENOSPC, "No space left on device", "somewhere"), 2, "somewhere: No space left"),
        (ZeroDivisionError(), 4, "internal error"),
        (EOFError(), 4, "internal error"),
        (SystemExit(1), 4, "internal error"),
    ],
)
def test_an_unexpected_error(monkeypatch, capsys, error, status, message):
    monkeypatch.setattr(solvers, "bvi", raising(error))
    assert run(["solve", "figure1", "--json"]) == status
    out, err = capsys.readouterr()
    assert message in err and ("Traceback" in err) == (status == 4)
    assert json.loads(out)["reason"] == "out of memory" if status == 3 else not out


@pytest.mark.parametrize(("error", "status"), [(MemoryError(), 3), (OSError(errno.EFBIG, "large"), 2), (KeyError(), 1)])
def test_a_comparison_tells_the_machines_faults_from_the_agents(monkeypatch, tmp_path, error, status):
    monkeypatch.setattr(jobs, "train", raising(error))
    assert run(["compare", "figure1", "--agents", "random", "--seeds", "1", "--out", str(tmp_path)]) == status


def test_every_answer_names_its_property(write, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = '<<1>> Pmax=? [ F "target" ]'
    game = ["figure3", "--props", write(f'1+1\n<<2>> Pmax=? [ F "target" ]\n{text}', "all.props"), "-p", "3", "--json"]
    for command, *rest in (
        ["info"],
        ["solve", "--certificate", "proof.json"],
        ["check", "proof.json"],
        ["certify", "random"],
        ["train", "--agent", "random", "--out", "run"],
        ["compare", "--agents", "random", "--seeds", "1", "--out", "study"],
        ["export", "game.json"],
        ["export", "game.dot"],
    ):
        assert run([command, *game, *rest]) == 0
        answer = json.loads(capsys.readouterr().out)
        assert answer.get("games", [answer])[0]["property"] == text
