"""The games in Python that `tests/stored/python-v2` has files for. Their code must never change."""

import collections

import gymnasium
import numpy as np
import pettingzoo
from gymnasium import spaces, wrappers

import ssg_env

Coin = collections.namedtuple("Coin", "cell worth")
COINS = (Coin(1, 0.5), Coin(3, 2.0))


class Walker:
    def __init__(self):
        self.cell, self.bag = 0, set()


class Gallery(gymnasium.Env):
    """Keeps its state in an object, an array and a set, beside a constant table, a log and a label."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(4)

    def __init__(self):
        self.moves, self.log = {0: [-1, 0], 1: [1, 0]}, []

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.walker, self.lights = Walker(), np.zeros(2, np.int8)
        self.walker.cell = int(self.np_random.integers(2))
        return self.walker.cell, {}

    def step(self, action):
        walker, reward = self.walker, -0.25
        self.label = f"went {action}"
        self.log.append(action)
        walker.cell = min(max(walker.cell + self.moves[action][self.np_random.random() < 0.25], 0), 3)
        for number, coin in enumerate(COINS):
            if coin.cell == walker.cell and coin not in walker.bag:
                walker.bag.add(coin)
                self.lights[number] = 1
                reward += coin.worth
        return walker.cell, reward, bool(self.lights.all()), False, {}


class Heap(pettingzoo.AECEnv):
    """Take one or two of five stones. Whoever takes the last wins."""

    metadata, render_mode, possible_agents = {"name": "heap"}, None, ["a", "b"]

    def observation_space(self, agent):
        return spaces.Discrete(6)

    def action_space(self, agent):
        return spaces.Discrete(2)

    def observe(self, agent):
        return self.left

    def reset(self, seed=None, options=None):
        self.agents, self.agent_selection, self.left = ["a", "b"], "a", 5
        self.rewards, self._cumulative_rewards = {"a": 0, "b": 0}, {"a": 0, "b": 0}
        self.terminations, self.truncations = {"a": False, "b": False}, {"a": False, "b": False}
        self.infos = {"a": {}, "b": {}}

    def step(self, action):
        mover = self.agent_selection
        if self.terminations[mover]:
            return self._was_dead_step(action)
        self.agent_selection = other = "b" if mover == "a" else "a"
        self.left = max(self.left - int(action) - 1, 0)
        if not self.left:
            self.rewards, self.terminations = {mover: 1, other: -1}, {"a": True, "b": True}
        return self._accumulate_rewards()


class Dice(ssg_env.Rules):
    actions = ("stop", "roll")

    def initial(self, rng):
        return 0

    def player(self, state):
        return None if state < 0 else "max"

    def step(self, state, action, rng):
        total = state + int(rng.integers(1, 4))
        return (-1, state) if action == "stop" else (total if total <= 5 else -1, 0)


GAMES = {
    "lake": lambda: ssg_env.from_env(gymnasium.make("FrozenLake-v1", desc=["SF", "HG"], max_episode_steps=4)),
    "gallery": lambda: ssg_env.from_env(wrappers.RecordEpisodeStatistics(wrappers.TimeLimit(Gallery(), 5))),
    "seeded": lambda: ssg_env.from_env(Gallery(), discount=0.5, seed=3),
    "named": lambda: ssg_env.from_env(Gallery(), state=lambda env: env.lights.tolist()),
    "heap": lambda: ssg_env.from_env(pettingzoo.utils.OrderEnforcingWrapper(Heap())),
    "dice": lambda: ssg_env.from_rules(Dice()),
    "mnk": lambda: ssg_env.from_openspiel("mnk(m=2,n=2,k=2)"),
}
