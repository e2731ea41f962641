"""What shields allow, and what they do for a learner."""

import statistics
import time

import ssg_env
from benchmarks.harness import Bench, table
from ssg_env import agents, solvers

_CASES = (("pursuit", (0, 0.001, 0.01, 0.05)), ("courier", (10,)), ("pig", (0.01,)))
_STEPS, _CHECKPOINTS, _SHOWN, _SEEDS = 300_000, 15, (0, 1, 4, 9, 14), 3


def shares(_: Bench) -> str:
    for name in ("figure1", "courier"):  # Compile the kernels.
        solvers.shield(ssg_env.load(name), max_regret=0.1)
    rows = []
    for name, regrets in _CASES:
        for regret in regrets:
            started = time.process_time()
            shield = solvers.shield(ssg_env.load(name), max_regret=regret)
            figures = f"{shield.guarantee:4}", f"{shield.share:.1%}", f"{time.process_time() - started:.1f}"
            rows.append([f"`{name}`", f"{regret:g}", *figures])
    return table(["game", "`max_regret`", "guarantee", "actions allowed", "CPU seconds (one run)"], rows)


def curves(_: Bench) -> str:
    game, rows = ssg_env.load("pursuit"), []
    for regret in (None, 0.05, 0.01):
        shield = None if regret is None else solvers.shield(game, max_regret=regret)
        runs = [
            agents.train(game, "maskable-ppo", steps=_STEPS, checkpoints=_CHECKPOINTS, seed=seed, shield=shield)
            for seed in range(_SEEDS)
        ]
        points = [[run.curve[min(shown, len(run.curve) - 1)] for run in runs] for shown in _SHOWN]
        medians = (statistics.median(point["regret"]["upper"] for point in each) for each in points)
        rows.append([f"a shield of {regret}" if shield else "no shield", *(f"{median:.4f}" for median in medians)])
    return table(["regret after so many steps", *(f"{each[0]['steps']:,}" for each in points)], rows)
