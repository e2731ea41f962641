"""Reading, building, starting and stepping."""

import importlib.metadata
import os
import platform
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import ssg_env
from benchmarks.harness import MOST_SECONDS_TO_REPEAT, SSG, Bench, measure, table, timed

_BUILD = """
import json, os, sys, time, ssg_env
ssg_env.load("figure1").build()
constants = dict(pair.split("=") for pair in sys.argv[2].split(",") if pair)
started = time.perf_counter()
game = ssg_env.load(sys.argv[1], "Pmax=? [ F false ]", constants, initial="min")
read = time.perf_counter()
game.build()
print(json.dumps({"read": read - started, "build": time.perf_counter() - read, "states": game.num_states}), flush=True)
os._exit(0)  # As the command does.
"""


def machine(bench: Bench) -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    processor = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    installed = {item.name.replace("_", "-"): item.version for item in importlib.metadata.distributions()}
    names = ("numba", "gymnasium", "stable-baselines3", "stormpy")
    versions = ", ".join(f"{name} {installed[name]}" for name in names if name in installed)
    return (
        f"{os.cpu_count()} cores of an {processor}, {platform.system()}, Python {platform.python_version()}, "
        f"{versions}. Times are medians of {bench.repeats} runs, unless a table says otherwise or a row takes over "
        f"{MOST_SECONDS_TO_REPEAT} s."
    )


def building(bench: Bench) -> str:
    models = {name: bench.instances[name] for name in ("csma-3-4", "investors3-10", "random-10k")}
    models["soccer-21"] = bench.listed("grids.json")["soccer-21"]
    models["random-100k"] = {"model": "games/random_100k.prism.gz", "constants": ""}
    models["safe_nav8x8_D"] = {"model": "games/safe_nav8x8_D.prism", "constants": ""}
    rows = []
    for name, row in models.items():
        (run,) = bench.race([sys.executable, "-c", _BUILD, str(bench.models / row["model"]), row["constants"]])
        states, read, build = (run.output[key] for key in ("states", "read", "build"))
        rows.append([name, states, read, build, run.seconds, round(run.megabytes)])
    return table(["model", "states", "reading, s", "building, s", "process, s", "MB"], rows)


def start_up(bench: Bench) -> str:
    solve = [*SSG, "solve", "pursuit", "--json"]
    with tempfile.TemporaryDirectory() as folder:
        train = [*SSG, "train", "pursuit", "--agent", "brtdp", "--out", f"{folder}/run", "--json"]
        cold = [measure(command, SSG_CACHE_DIR=f"{folder}/{command[1]}").seconds for command in (solve, train)]
    rows = [
        ["`ssg solve pursuit`", bench.race(solve)[0].seconds],
        ["the same with nothing compiled (one run)", cold[0]],
        ["`ssg train pursuit --agent brtdp` with nothing compiled (one run)", cold[1]],
    ]
    return table(["command", "seconds"], rows)


def _stepper(env: Any, steps: int) -> Any:
    copies = getattr(env, "num_envs", None)
    actions = np.random.default_rng(0).integers(
        (env.single_action_space if copies else env.action_space).n, size=(steps, copies or 1)
    )
    env.reset(seed=0)

    def play() -> None:
        for action in actions if copies else actions[:, 0].tolist():
            _, _, terminated, truncated, _ = env.step(action)
            if not copies and (terminated or truncated):
                env.reset()

    play()
    return lambda: actions.size / timed(play)


def environments(bench: Bench) -> str:
    original = gymnasium.make("FrozenLake8x8-v1").unwrapped
    games = {
        "FrozenLake8x8": ssg_env.from_gymnasium(original),
        "pursuit": ssg_env.load("pursuit"),
        "pig": ssg_env.load("pig"),
    }
    steppers = [_stepper(original, 100_000)]
    for game in games.values():
        steppers += [_stepper(kind(game), 100_000) for kind in (ssg_env.GameEnv, ssg_env.SeatEnv)]
        steppers.append(_stepper(ssg_env.VectorSeatEnv(game, 1024), 3000))
    rounds = [[stepper() for stepper in steppers] for _ in range(bench.repeats)]
    rates = [statistics.median(column) for column in zip(*rounds, strict=True)]
    own, *ours = (int(round(rate, -3)) for rate in rates)
    rows = [[name, *ours[3 * number :][:3]] for number, name in enumerate(games)]
    headings = ["steps/s", "`GameEnv`", "`SeatEnv`", "`VectorSeatEnv`, 1,024 copies"]
    return f"{table(headings, rows)}\n\nGymnasium's own FrozenLake8x8 makes {own:,}, unwrapped."
