"""Counters and logs that are compared or converted, and those that only look like them."""

import importlib.util
import textwrap

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.errors import InputError

RING = """
import random
import gymnasium
import numpy as np

CALLS = 0

class Ring(gymnasium.Env):
    action_space, observation_space = gymnasium.spaces.Discrete(2), gymnasium.spaces.Discrete(3)

    def __init__(self):
        self.total, self.best, self.log, self.prizes = 0, 0, [], [0, 0, 1]

    def reset(self, seed=None, options=None):
        self.cell, self.path = 0, []
        return 0, {{}}

    def is_late(self):
        return self.total > 10**9

    @property
    def lateness(self):
        return self.total // 10**9

    def spoil(self, prizes=None):
        (prizes or self.prizes)[2] = 0

    def step(self, action):
        global CALLS
        self.cell = (self.cell + int(action)) % 3
        reward, info = self.prizes[self.cell], {{}}
{}
        return self.cell, reward, False, False, info

class Tiring(gymnasium.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward * (info["steps"] < 10**9), terminated, truncated, info
"""


@pytest.fixture
def ring(tmp_path, monkeypatch):
    monkeypatch.setattr("ssg_env.simulators.adapters.derivation._PROBE", 100)
    monkeypatch.setattr("ssg_env.simulators.checks.state_names._SPOT_RUNS", 100)

    def load(lines):
        (path := tmp_path / "ring.py").write_text(RING.format(textwrap.indent(lines, " " * 8)))
        spec = importlib.util.spec_from_file_location("ring", path)
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module

    return load


@pytest.mark.parametrize(
    "lines",
    [
        "self.total += 1\nif self.total % 100 == 0: print(self.total)",
        "self.total += 1\ninfo['late'] = self.is_late()",
        "self.best = max(self.best, self.cell)",
        "self.path.append(self.cell)\ninfo = {'path': list(self.path), 'mean': float(np.mean(self.path))}",
        "self.log.append(reward)\nif len(self.log) > 50:\n    self.log.pop(0)\n    self.best = sum(self.log)",
        "CALLS += 1\nif not CALLS % 1000: print(CALLS)",
    ],
)
def test_what_is_only_logged_is_no_state(ring, lines):
    game = ssg_env.from_env(ring(lines).Ring(), discount=0.5)
    solution = solvers.exact(game)
    assert solution.exact == 1 and game.num_states == 3 and "only logs" in " ".join(solution.notes)


@pytest.mark.parametrize(
    "lines",
    [
        "if self.total > 10**9: reward = 0",
        "if self.is_late(): self.cell = 0",
        "reward -= self.lateness",
        "if self.is_late(): self.spoil()",
        "self.is_late() and self.spoil()",
        "self.spoil(self.prizes if self.is_late() else [0, 0, 0])",
        "if self.is_late(): return 0, 0, True, False, {}",
        "if self.is_late(): raise ValueError('invalid move')",
        "if self.is_late(): random.seed(0)",
        "if self.is_late(): self.np_random = np.random.default_rng(0)",
        "alias = self.prizes\nalias[2] = 1 - self.lateness",
        "self.log = self.prizes\nif self.is_late(): self.log.reverse()",
        "for _ in range(self.lateness): self.cell = 0",
        "try: [0][self.lateness]\nexcept IndexError: reward = 0",
        "reward -= getattr(self, 'total') > 10**9",
        "reward -= (lambda: self.lateness)()",
        "def late(): return self.lateness\nreward -= late()",
        "if self.is_late(): np.copyto(np.asarray(self.prizes), 0)",
        "info['action_mask'] = [True, not self.is_late()]",
        "return self.cell, reward, False, self.is_late()",
    ],
)
def test_what_decides_after_a_billion_steps_is_refused(ring, lines):
    with pytest.raises(InputError, match="`total` is left over"):
        solvers.bvi(ssg_env.from_env(ring("self.total += 1\n" + lines).Ring(), discount=0.5))


def test_a_wrapper_can_make_a_log_decide(ring):
    module = ring("self.total += 1\ninfo['steps'] = int(self.total)")
    assert solvers.exact(ssg_env.from_env(module.Ring(), discount=0.5)).exact == 1
    with pytest.raises(InputError, match="`total` is left over"):
        ssg_env.from_env(module.Tiring(module.Ring()))
