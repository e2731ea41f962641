"""What the learners achieve with their defaults. Regrets do not depend on the load, and CPU time does so little."""

import functools
import statistics
import time
from typing import NamedTuple

import gymnasium
import numpy as np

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
_TOY_TEXT = (("Taxi-v4", None), ("Taxi-v4", 0.99), ("FrozenLake-v1", None))  # With a discount there is no time limit.
_TOY_STEPS = 200_000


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


def tabular_learners(_: Bench) -> str:
    rows = []
    for name, discount in _TOY_TEXT:
        columns = [[_on_toy_text(agent, name, discount, seed) for seed in _SEEDS] for agent in ("brtdp", "minimax-q")]
        columns.append([_textbook_q_learning(name, discount, seed) for seed in _SEEDS])
        rows.append([name if discount is None else f"{name} without a limit, at {discount}", *map(spread, columns)])
    return table(["game", "`brtdp`", "`minimax-q`", "textbook Q-learning"], rows)


def networks(_: Bench) -> str:
    names = ("Taxi-v4", "FrozenLake-v1")
    rows = [
        [f"`{agent}`", *(spread([_on_toy_text(agent, name, None, seed) for seed in _SEEDS]) for name in names)]
        for agent in ("distilled", "maskable-ppo", "ppo", "a2c", "dqn")
    ]
    return table(["agent", *names], rows)


@functools.cache
def _toy_text(name: str, discount: float | None) -> ssg_env.Game:
    env = gymnasium.make(name)
    return ssg_env.from_env(env) if discount is None else ssg_env.from_env(env.unwrapped, discount)


def _on_toy_text(agent: str, name: str, discount: float | None, seed: int) -> float:
    """The regret at the last step."""
    run = agents.train(_toy_text(name, discount), agent, steps=_TOY_STEPS, seed=seed, checkpoints=1)
    return run.report.regret.upper


def _textbook_q_learning(name: str, discount: float | None, seed: int) -> float:
    """With a rate of 0.1, a discount of 0.99, and an exploration that falls from 1 to 0.05 in the first half."""
    env, random = gymnasium.make(name), np.random.default_rng(seed)
    values, state = np.zeros((env.observation_space.n, env.action_space.n)), env.reset(seed=seed)[0]  # type: ignore[attr-defined]
    for step in range(_TOY_STEPS):
        explores = random.random() < max(1 - 2 * step / _TOY_STEPS, 0.05)
        action = int(random.integers(values.shape[1]) if explores else values[state].argmax())
        after, reward, terminated, truncated, _ = env.step(action)
        values[state, action] += 0.1 * (
            float(reward) + 0.99 * values[after].max() * (not terminated) - values[state, action]
        )
        state = env.reset()[0] if terminated or truncated else after
    return solvers.certify(_toy_text(name, discount), values).regret.upper


def opponents(_: Bench) -> str:
    rows = []
    for opponent in ("random", "best-response"):
        found = _results("maskable-ppo", "`pursuit`", opponent)
        rows.append([f"`{opponent}`", spread(found["against_random"]), spread(found["guarantee"])])
    heading = ["trained against", "win rate against a random guard", "certified guarantee"]
    return f"{table(heading, rows)}\n\nThe value is {solvers.bvi(ssg_env.load('pursuit')).lower:.3f}."
