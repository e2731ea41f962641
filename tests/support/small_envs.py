"""Environments of one step or a few, around a function."""

import gymnasium
from gymnasium.spaces import Discrete

import ssg_env
from ssg_env import solvers


class Once(gymnasium.Env):
    """One step, which pays `pay(env)`."""

    action_space, observation_space = Discrete(1), Discrete(1)

    def __init__(self, pay, prepare=None, clear=None):
        self.pay, self.clear = pay, clear
        if prepare:
            prepare(self)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        if self.clear:
            self.clear(self)
        return 0, {}

    def step(self, action):
        return 0, self.pay(self), True, False, {}


class Hall(gymnasium.Env):
    """Action 1 walks on and action 0 gives up, so random episodes stay near the start. The end pays `pay(env)`."""

    action_space, observation_space = Discrete(2), Discrete(31)

    def __init__(self, pay, clear=None, length=30):
        self.pay, self.clear, self.length = pay, clear, length

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.place = 0
        if self.clear:
            self.clear(self)
        return 0, {}

    def step(self, action):
        self.place += int(action)
        is_there = self.place == self.length
        return self.place, self.pay(self) if is_there else 0, is_there or not action, False, {}


def solved(env, **options):
    return solvers.bvi(ssg_env.from_env(env, **options), 1e-10)


def is_worth(env, expected, **options):
    solution = solved(env, **options)
    return solution.lower - 1e-9 <= expected <= solution.upper + 1e-9 and solution.upper - solution.lower < 1e-8
