"""Games that are one huge component.

As a program, `python -m benchmarks.grids SHARE` solves a slippery lake with that share of holes.
"""

import json
import sys

import gymnasium
import numpy as np

import ssg_env
from benchmarks.harness import SSG, Bench, measure, table
from ssg_env import solvers

_SIDE = 316  # For 100,000 cells.
_HOLES = (0.01, 0.04, 0.15)
_HARD = "size=16,fall=0,slip=0.25,speed=0.7"
_SECONDS_FOR_HARD = 30


def grids(bench: Bench) -> str:
    rows = []
    for name, row in bench.listed("grids.json").items():
        solved = bench.solve(row)
        rows.append([name, solved.output["explored"], solved.seconds, round(solved.megabytes)])
    return table(["instance", "states", "seconds", "MB"], rows)


def slow_mixing(_: Bench) -> str:
    command = [*SSG, "solve", "pursuit", "-c", _HARD, "--timeout", str(_SECONDS_FOR_HARD), "--json"]
    hard = measure(command, statuses=(0, 3)).output
    lakes = []
    for share in _HOLES:
        run = measure([sys.executable, "-m", "benchmarks.grids", str(share)])
        lakes.append(f"{run.output['seconds']:.1f} s with {share:.0%}")
    return (
        f"- A slippery FrozenLake of {_SIDE} by {_SIDE} cells takes, in `bvi` alone, {', '.join(lakes)} of holes "
        "(one run each).\n"
        f"- `pursuit` with `{_HARD}` is at {solvers.Interval(hard['lower'], hard['upper']):4} after "
        f"{hard['seconds']:.0f} s (one run)."
    )


def lake(share_of_holes: float) -> ssg_env.Game:
    cells = np.where(np.random.default_rng(1).random((_SIDE, _SIDE)) > 1 - share_of_holes, "H", "F")
    cells[:2, :2] = cells[-2:, -2:] = "F"
    cells[0, 0], cells[-1, -1] = "S", "G"
    return ssg_env.from_gymnasium(gymnasium.make("FrozenLake-v1", desc=["".join(row) for row in cells]))


if __name__ == "__main__":
    solution = solvers.bvi(lake(float(sys.argv[1])))
    assert solution.converged
    print(json.dumps({"seconds": solution.seconds}))
