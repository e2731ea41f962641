"""Running whole processes, and laying out what they took."""

import compileall
import importlib.util
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import ssg_env

ROOT = Path(__file__).parents[1]
SSG = [str(Path(sys.executable).with_name("ssg"))]
MOST_SECONDS_TO_REPEAT = 30

Instance = dict[str, Any]


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: dict[str, Any]


@dataclass(frozen=True)
class Bench:
    models: Path
    repeats: int

    @property
    def instances(self) -> dict[str, Instance]:
        return self.listed("instances.json")

    def listed(self, file: str) -> dict[str, Instance]:
        return {row["name"]: row for row in json.loads((self.models / file).read_text())}

    def arguments(self, row: Instance) -> list[str]:
        is_built_in = "." not in row["model"]
        model = row["model"] if is_built_in else str(self.models / row["model"])
        return [model, "-p", row["property"], "-c", row["constants"]]

    def load(self, row: Instance) -> ssg_env.Game:
        constants = dict(pair.split("=") for pair in row["constants"].split(",") if pair)
        return ssg_env.load(self.models / row["model"], row["property"], constants)

    def solve_command(self, row: Instance, *options: str) -> list[str]:
        return [*SSG, "solve", *self.arguments(row), *options, "--json"]

    def solve(self, row: Instance, *options: str) -> Measured:
        (measured,) = self.race(self.solve_command(row, *options))
        check(row, measured.output)
        return measured

    def storm_command(self, row: Instance, *property: str) -> list[str]:
        if importlib.util.find_spec("stormpy") is None:
            raise FileNotFoundError(2, "", 'stormpy (the extra "bench")')
        script = Path(__file__).with_name("storm.py")
        return [sys.executable, str(script), str(self.models / row["model"]), row["constants"], *property]

    def check_certificate(self, row: Instance) -> tuple[Measured, float]:
        """One run of `ssg check` on the instance's certificate, and the size of that in megabytes."""
        with tempfile.TemporaryDirectory() as folder:
            proof = Path(folder) / "proof.json"
            measure(self.solve_command(row, "--certificate", str(proof)))
            checked = measure([*SSG, "check", *self.arguments(row), str(proof), "--json"])
            check(row, checked.output | {"converged": checked.output["accepted"]})
            return checked, proof.stat().st_size / 2**20

    def race(self, *commands: Sequence[str]) -> list[Measured]:
        """The median run of each command. They take turns, so that a noisy spell falls on all."""
        rounds = [[measure(command) for command in commands]]
        if sum(run.seconds for run in rounds[0]) <= MOST_SECONDS_TO_REPEAT:
            rounds += [[measure(command) for command in commands] for _ in range(self.repeats - 1)]
        return [sorted(runs, key=lambda run: run.seconds)[len(runs) // 2] for runs in zip(*rounds, strict=True)]


def measure(command: Sequence[str], statuses: Sequence[int] = (0,), **environment: str) -> Measured:
    """Wall time and peak memory of a process whose last line of output is JSON."""
    done = subprocess.run(
        [sys.executable, "-S", str(Path(__file__).with_name("stopwatch.py")), *command],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    *lines, figures = done.stdout.splitlines()
    seconds, megabytes, status = map(float, figures.split())
    if status not in statuses:
        raise RuntimeError(f"{' '.join(command)} ended with status {status:.0f}:\n{lines[-1:]}\n{done.stderr}")
    return Measured(seconds, megabytes, json.loads(lines[-1]))


def check(row: Instance, output: dict[str, Any]) -> None:
    value = math.inf if row["value"] == "inf" else Fraction(row["value"])
    lower, upper = float(output["lower"]), float(output["upper"])
    if not (output["converged"] and lower - row["tolerance"] <= value <= upper + row["tolerance"]):
        raise RuntimeError(f"{row['name']}: {output} does not match the listed value {row['value']}")


def warm_up() -> None:
    """Compile bytecode, as installing does, and the kernels, as a first run does."""
    for package in ("ssg_env", "solvers", "agents", "scripts"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        for method in ("bvi", "vi", "brtdp", "exact"):
            measure([*SSG, "solve", "pursuit", "-c", "size=3", "--method", method, "--json"])
        measure([*SSG, "solve", "courier", "--json"])
        measure([*SSG, "solve", "figure1", "--certificate", f"{folder}/proof.json", "--json"])


def timed(work: Any) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def spread(numbers: Sequence[float], digits: int = 3) -> str:
    return f"{statistics.median(numbers):.{digits}f} ({min(numbers):.{digits}f} to {max(numbers):.{digits}f})"


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> str:
        return (
            ""
            if value is None
            else f"{value:.2f}"
            if isinstance(value, float)
            else f"{value:,}"
            if isinstance(value, int)
            else value
        )

    lines = [headings, ["---", *["---:"] * (len(headings) - 1)], *([cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
