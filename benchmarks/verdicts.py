"""What a verdict costs a training loop: the first, which derives and solves the game, and each later one."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from benchmarks.harness import Bench, table
from ssg_env import agents

_ENVIRONMENTS = ("FrozenLake-v1", "CliffWalking-v1", "Blackjack-v1", "Taxi-v4")
_VERDICTS = 5


def verdicts(bench: Bench) -> str:
    agents.Oracle("FrozenLake8x8-v1").certify(np.zeros((64, 4)))  # Load the kernels.
    agents.Oracle("CliffWalkingSlippery-v1").certify(np.zeros((48, 4)))
    rows = []
    for name in _ENVIRONMENTS:
        env, rng, firsts = gymnasium.make(name), np.random.default_rng(0), []
        for _ in range(bench.repeats):
            started = time.perf_counter()
            oracle = agents.Oracle(env, progress=False)
            oracle.certify(_table(env, rng))
            firsts.append(time.perf_counter() - started)
        later = ([_seconds(oracle, form(env, rng)) for _ in range(_VERDICTS)] for form in _FORMS.values())
        rows.append([f"`{name}`", f"{statistics.median(firsts):.2f}", *(f"{statistics.median(s):.3f}" for s in later)])
    return table(["seconds for a verdict", "the first", *_FORMS], rows)


def _seconds(oracle: agents.Oracle, policy: Any) -> float:
    started = time.perf_counter()
    oracle.certify(policy)
    return time.perf_counter() - started


def _table(env: Any, rng: np.random.Generator) -> Any:
    parts = getattr(env.observation_space, "spaces", [env.observation_space])
    return rng.normal(size=[*(part.n for part in parts), env.action_space.n])


def _epsilon_greedy(env: Any, rng: np.random.Generator) -> Callable[[Any], Any]:
    values = _table(env, rng)
    return lambda observation: rng.integers(values.shape[-1]) if rng.random() < 0.1 else values[observation].argmax()


def _network(env: Any, rng: np.random.Generator) -> Any:
    import torch
    from torch import nn

    torch.manual_seed(int(rng.integers(2**31)))
    inputs = gymnasium.spaces.flatdim(env.observation_space)
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, env.action_space.n))


_FORMS = {"a table": _table, "an ε-greedy function": _epsilon_greedy, "a torch network": _network}
