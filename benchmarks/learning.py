"""What the learners achieve. Results do not depend on the load, so these use both cores."""

import os
from typing import Any

import agents
import ssg_env
from benchmarks.harness import Bench, spread, table

_JOBS = min(os.cpu_count() or 1, 8)


def _by_agent(comparison: Any) -> dict[str, list[dict[str, Any]]]:
    assert not comparison.failures, comparison.failures
    return {
        name: [run for run in comparison.runs if run["agent"] == name]
        for name in dict.fromkeys(run["agent"] for run in comparison.runs)
    }


def _ends(runs: list[dict[str, Any]], interval: str, end: str) -> str:
    return spread([run[interval][end] for run in runs])


def pig(_: Bench) -> str:
    runs = agents.compare(["pig"], ["maskable-ppo"], seeds=4, jobs=_JOBS).runs
    rows = [
        [
            run["seed"],
            run["steps"],
            f"{run['regret']['upper']:.4f}",
            f"{run['curve'][-1]['regret']['upper']:.4f}",
            round(run["seconds"]),
        ]
        for run in runs
    ]
    return table(["seed", "steps", "regret of the kept policy", "regret at the last step", "seconds of learning"], rows)


def opponents(_: Bench) -> str:
    rows = []
    for opponent in ("random", "best-response"):
        runs = agents.compare(["pursuit"], ["maskable-ppo"], seeds=5, steps=500_000, opponent=opponent, jobs=_JOBS).runs
        rows.append([f"`{opponent}`", _ends(runs, "against_random", "lower"), _ends(runs, "guarantee", "lower")])
    heading = ["trained against", "win rate against a random guard", "certified guarantee"]
    return f"{table(heading, rows)}\n\nThe value is {runs[0]['value']['lower']:.3f}."


def discounts(_: Bench) -> str:
    game, levels = ssg_env.load("pursuit", constants={"size": 4}), (0.9, 0.95, 0.99, 1.0)
    rows = []
    for learner in ("minimax-q", "maskable-ppo", "ppo", "a2c", "dqn"):
        settings = {str(level): {"discount" if learner == "minimax-q" else "gamma": level} for level in levels}
        comparison = agents.compare(
            [game], dict.fromkeys(settings, learner), steps=100_000, settings=settings, jobs=_JOBS
        )
        rows.append([f"`{learner}`", *(_ends(runs, "regret", "upper") for runs in _by_agent(comparison).values())])
    value = comparison.games[0]["value"]["lower"]
    return f"{table(['regret at discount', *map(str, levels)], rows)}\n\nThe value is {value:.3f}."
