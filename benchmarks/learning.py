"""What the learners achieve with their defaults. Regrets do not depend on the load, and CPU time does so little."""

import functools
import statistics
import time
from typing import NamedTuple

import ssg_env
from benchmarks.harness import Bench, spread, table
from ssg_env import agents, solvers

_SEEDS = range(5)
_GAMES = {"`pig`": ("pig", {}), "`pursuit`": ("pursuit", {}), "`pursuit`, `size=4`": ("pursuit", {"size": 4})}
_LEARNERS = (
    ("distilled", "`pig`"),
    ("maskable-ppo", "`pig`"),
    ("maskable-ppo", "`pursuit`"),
    ("a2c", "`pursuit`, `size=4`"),
    ("dqn", "`pursuit`, `size=4`"),
)


class _Result(NamedTuple):
    regret: float
    last_regret: float
    guarantee: float
    seconds: float  # Of CPU time, with building, solving and certifying.
    against_random: float | None


@functools.cache
def _train(agent: str, title: str, opponent: str, seed: int) -> _Result:
    (name, constants), started = _GAMES[title], time.process_time()
    game = ssg_env.load(name, constants=constants)
    run = agents.train(game, agent, opponent=opponent, seed=seed)
    seconds = time.process_time() - started
    rate = solvers.evaluate(game, run.policy, ssg_env.UniformPolicy(game)).lower if name == "pursuit" else None
    return _Result(run.report.regret.upper, run.curve[-1]["regret"]["upper"], run.report.guarantee.lower, seconds, rate)


def _results(agent: str, title: str, opponent: str = "best-response") -> dict[str, tuple[float, ...]]:
    columns = zip(*(_train(agent, title, opponent, seed) for seed in _SEEDS), strict=True)
    return dict(zip(_Result._fields, columns, strict=True))


def learners(_: Bench) -> str:
    rows = []
    for agent, title in _LEARNERS:
        found = _results(agent, title)
        regrets = spread(found["regret"], 4), spread(found["last_regret"], 4)
        rows.append([f"`{agent}`", title, *regrets, round(statistics.median(found["seconds"]))])
    return table(["agent", "game", "regret of the kept policy", "regret at the last step", "CPU seconds"], rows)


def opponents(_: Bench) -> str:
    rows = []
    for opponent in ("random", "best-response"):
        found = _results("maskable-ppo", "`pursuit`", opponent)
        rows.append([f"`{opponent}`", spread(found["against_random"]), spread(found["guarantee"])])
    heading = ["trained against", "win rate against a random guard", "certified guarantee"]
    return f"{table(heading, rows)}\n\nThe value is {solvers.bvi(ssg_env.load('pursuit')).lower:.3f}."
