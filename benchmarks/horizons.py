"""Horizons, step bounds and time limits.

As a program, `python -m benchmarks.horizons GAME STEPS` solves an environment that it gets through `from_env`. The game
is the side of a slippery lake, or the id of one of MiniGrid's.
"""

import collections
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

import ssg_env
from benchmarks.harness import Bench, Instance, check, table, timed
from ssg_env import solvers
from ssg_env.game import space_of, without_clock
from ssg_env.simulators.cross_check.derived import START

_WLAN = {
    "name": "wlan4",
    "model": "mdps/wlan4.nm",
    "constants": "COL=2",
    "property": "Pmin=? [ F<=1500 s1=12 & s2=12 ]",
}
_GROWTH = ((50, 1000), (158, 1000), (50, 10_000))  # Ten times the cells, and ten times the steps.
_POLICIES = 7
_REPLAYED = (  # The side of a lake or a task of MiniGrid's, its time limit, and its value where that is known.
    ("32", 1000, None),
    ("100", 1000, None),
    ("Empty-8x8", 256, 0.961328125),
    ("Empty-8x8", 2560, 1 - 0.9 * 11 / 2560),
    ("DoorKey-6x6", 360, None),
)
_OWN_STEPS = 2000


def lake(side: int, steps: int) -> Any:
    cells = np.where(np.random.default_rng(1).random((side, side)) > 0.96, "H", "F")
    cells[:2, :2] = cells[-2:, -2:] = "F"
    cells[0, 0], cells[-1, -1] = "S", "G"
    return gymnasium.make("FrozenLake-v1", desc=["".join(row) for row in cells], max_episode_steps=steps)


def step_bounds(bench: Bench) -> str:
    """Whole processes. Both tools read the same file, and their values must agree."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for row in (_WLAN, _lake_row(folder, 200, 5000)):
            ours, storm = bench.race(bench.solve_command(row), bench.storm_command(row, row["property"]))
            check(row | {"value": storm.output["value"].split()[0], "tolerance": 1e-9}, ours.output)
            figures = [ours.seconds, storm.seconds, round(ours.megabytes), round(storm.megabytes)]
            rows.append([row["name"], f"`{row['property']}`", ours.output["explored"], *figures])
    return table(["model", "property", "states", "seconds", "Storm, s", "MB", "Storm, MB"], rows)


def _lake_row(folder: str, side: int, steps: int) -> Instance:
    (path := Path(folder) / f"lake-{side}.drn").write_text(_as_drn(lake(side, steps).unwrapped.P))
    query = f'Pmax=? [ F<={steps} "target" ]'
    return {"name": f"lake of {side} by {side}", "model": str(path), "constants": "", "property": query}


def _as_drn(listed: Any) -> str:
    """Storm's explicit format. A terminal state has one action, and the goal is the last state."""
    lines, choices = [], 0
    for state, actions in listed.items():
        lines.append(f"state {state}" + " init" * (state == 0) + " target" * (state == len(listed) - 1))
        for action in range(1 if len(actions[0]) == 1 else 4):
            successors = collections.Counter(to for _, to, _, _ in actions[action])
            lines += [
                f"\taction {action}",
                *(f"\t\t{to} : {n / successors.total()}" for to, n in sorted(successors.items())),
            ]
            choices += 1
    head = f"@type: MDP\n@parameters\n\n@reward_models\n\n@nr_states\n{len(listed)}\n@nr_choices\n{choices}\n@model"
    return "\n".join([head, *lines, ""])


def growth(bench: Bench) -> str:
    with tempfile.TemporaryDirectory() as folder:
        runs = bench.race(*(bench.solve_command(_lake_row(folder, *size)) for size in _GROWTH))
    rows = [
        [f"{side} by {side}", steps, run.output["seconds"], round(run.megabytes)]
        for (side, steps), run in zip(_GROWTH, runs, strict=True)
    ]
    return table(["lake", "steps", "`bvi`, s", "peak MB of the process"], rows)


def replays(bench: Bench) -> str:
    rows = []
    for name, steps, value in _REPLAYED:
        game = name if name.isdigit() else f"minigrid:MiniGrid-{name}-v0"
        (run,) = bench.race([sys.executable, "-m", "benchmarks.horizons", game, str(steps)])
        found = run.output
        if value is not None and abs(found["lower"] - value) > 1e-9:
            raise RuntimeError(f"the value of {name} is {value}, not {found['lower']}")
        seconds = (found[stage] for stage in ("deriving", "expanding", "whole"))
        micros = (round(1e6 * found[kind]) for kind in ("replay", "step"))
        rows.append([f"lake of {name}" if name.isdigit() else name, steps, *seconds, found["replays"], *micros])
    return table(["game", "steps", "`from_env`, s", "expanded, s", "solved, s", "replays", "µs each", "step, µs"], rows)


def _derive(env: Any) -> dict[str, Any]:
    """Processor times, with the kernels loaded."""
    solvers.bvi(ssg_env.from_env(lake(2, 2)))
    started = time.process_time()
    simulator = space_of(game := ssg_env.from_env(env)).model.simulation.simulator
    deriving = time.process_time() - started
    without_clock(game).build()
    expanding = time.process_time() - started
    solution = solvers.bvi(game)
    assert solution.converged
    figures = {"deriving": deriving, "expanding": expanding, "whole": time.process_time() - started}
    figures |= {"lower": solution.lower, "replays": simulator.replays()}
    return figures | {"replay": _replay(simulator), "step": _own_step(env.unwrapped)}


def _replay(simulator: Any) -> float:
    """Seconds for each, with its checks, when some of the states are expanded anew."""
    states = [state for state in simulator.cross_check.expanded if state is not START][-300:]
    expand = simulator.new_timetable if simulator.is_timed else simulator.moves
    replays, seconds = simulator.replays(), timed(lambda: [*map(expand, states)])
    return seconds / (simulator.replays() - replays)


def _own_step(env: Any) -> float:
    """Seconds, for random actions."""
    env.reset(seed=0)
    seconds = 0.0
    for action in np.random.default_rng(0).integers(env.action_space.n, size=_OWN_STEPS):
        started = time.perf_counter()
        is_over = any(env.step(action)[2:4])
        seconds += time.perf_counter() - started
        if is_over:
            env.reset()
    return seconds / _OWN_STEPS


def further_verdicts(_: Bench) -> str:
    """Each policy is new, and is certified once the game's value is known."""
    rows = []
    for side, steps in ((40, 1000), (40, 10_000)):
        env, random = lake(side, steps), np.random.default_rng(0)
        game, arrays = ssg_env.from_env(env), _arrays(env)
        policies = random.choice(4, (_POLICIES + 1, side * side), p=[0.1, 0.4, 0.4, 0.1])
        ours, theirs = zip(*(_race(game, arrays, actions, steps) for actions in policies), strict=True)
        seconds = [statistics.median(times[1:]) for times in (ours, theirs)]
        rows.append([f"{side} by {side}", steps, *(round(1000 * each) for each in seconds), seconds[0] / seconds[1]])
    return table(["lake", "steps", "`certify`, ms", "numpy, ms", "ratio"], rows)


def _arrays(env: Any) -> Any:
    """Probabilities, successors and rewards, by state, action and outcome. A terminal state loops without reward."""
    listed = env.unwrapped.P
    padded = [[(listed[state][action] + [(0, 0, 0, 0)] * 2)[:3] for action in range(4)] for state in range(len(listed))]
    columns = np.array(padded, np.float64)
    return columns[..., 0], columns[..., 1].astype(np.int64), columns[..., 2]


def _race(game: ssg_env.Game, arrays: Any, actions: Any, steps: int) -> tuple[float, float]:
    found = {}

    def by_numpy() -> None:
        probability, successor, reward = (array[np.arange(len(actions)), actions] for array in arrays)
        values, mean = np.zeros(len(actions)), (probability * reward).sum(axis=1)
        for _ in range(steps):
            values = mean + (probability * values[successor]).sum(axis=1)
        found["numpy"] = values[0]

    policy = ssg_env.ObservationPolicy(game, lambda observations, _: actions[observations])
    seconds = timed(lambda: found.update(ours=solvers.certify(game, policy).guarantee.lower)), timed(by_numpy)
    if abs(found["ours"] - found["numpy"]) > 1e-9:
        raise RuntimeError(f"the guarantees differ: {found}")
    return seconds


if __name__ == "__main__":
    name, limit = sys.argv[1], int(sys.argv[2])
    print(json.dumps(_derive(lake(int(name), limit) if name.isdigit() else gymnasium.make(name, max_steps=limit))))
