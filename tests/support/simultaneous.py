"""Games with simultaneous moves, and their values by scipy's linear programs."""

import itertools
from typing import ClassVar

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv
from scipy.optimize import linprog

import ssg_env

END = -1


def matrix_value(matrix):
    rows, columns = matrix.shape
    found = linprog(
        [0] * rows + [-1],
        A_ub=np.hstack([-matrix.T, np.ones((columns, 1))]),
        b_ub=np.zeros(columns),
        A_eq=[[1] * rows + [0]],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    )
    return -found.fun


class Listed(ssg_env.SimultaneousRules):
    """`table[state][a, b]` has equally likely outcomes, each a next state and a reward."""

    actions = ("a", "b", "c")

    def __init__(self, table, starts=(0,)):
        self.table, self.starts = table, starts

    def initial(self, rng):
        return self.starts[rng.integers(len(self.starts))]

    def is_over(self, state):
        return state == END

    def legal(self, state, player):
        return sorted({pair[player == "min"] for pair in self.table[state]})

    def step(self, state, max_action, min_action, rng):
        outcomes = self.table[state][max_action, min_action]
        return outcomes[rng.integers(len(outcomes))]

    def matrix(self, state, values, discount):
        rows, columns = (self.legal(state, player) for player in ("max", "min"))
        entries = (self.table[state][pair] for pair in itertools.product(rows, columns))
        means = [np.mean([reward + discount * values[to] for to, reward in outcomes]) for outcomes in entries]
        return np.reshape(means, (len(rows), len(columns)))

    def iterated(self, update, discount, sweeps):
        """The mean at the start, after so many sweeps of `update(state, matrix)`."""
        values = dict.fromkeys([END, *self.table], 0.0)
        for _ in range(sweeps):
            values |= {state: update(state, self.matrix(state, values, discount)) for state in self.table}
        return np.mean([values[start] for start in self.starts])


def random_listed(random, in_turns=False, reward=lambda random, to: random.randint(-2, 2)):
    """Small whole numbers as rewards make many matrices degenerate."""
    count, table = random.randint(1, 4), {}

    def outcome():
        to = random.randrange(END, count)
        return to, reward(random, to)

    for state in range(count):
        sizes = [1, random.randint(1, 3)] if in_turns else [random.randint(1, 3), random.randint(2, 3)]
        random.shuffle(sizes)
        pairs = itertools.product(*(random.sample(Listed.actions, size) for size in sizes))
        table[state] = {pair: [outcome() for _ in range(random.choice([1, 1, 2, 3]))] for pair in pairs}
    return Listed(table, tuple(random.randrange(count) for _ in range(random.choice([1, 2]))))


class Duel(ParallelEnv):
    """As a student would write it. A shot into the corner that the keeper has left scores two times in three."""

    metadata: ClassVar = {"name": "duel_v0"}
    render_mode = None

    def __init__(self, shots=2, hides_wind=False):
        self.possible_agents, self.shots, self.hides_wind = ["striker", "keeper"], shots, hides_wind
        self.rng = np.random.default_rng()
        self.spaces = {"striker": spaces.Discrete(3, start=1), "keeper": spaces.Discrete(2)}
        self.seen = spaces.MultiDiscrete([shots + 1, 2])

    def action_space(self, agent):
        return self.spaces[agent]

    def observation_space(self, agent):
        return self.seen

    def reset(self, seed=None, options=None):
        self.agents, self.left, self.wind = self.possible_agents[:], self.shots, int(self.rng.integers(2))
        return self.shown()

    def shown(self):
        keeper = np.array([self.left, 0 if self.hides_wind else self.wind])
        infos = {"striker": {"action_mask": np.array([1, 1, self.wind], np.int8)}, "keeper": {}}
        return {"striker": np.array([self.left, self.wind]), "keeper": keeper}, infos

    def step(self, actions):
        if actions["striker"] == 3:
            goal = self.rng.random() < 0.5
        else:
            goal = actions["striker"] - 1 != actions["keeper"] and self.rng.integers(3) > 0
        self.left, self.wind = self.left - 1, int(self.rng.integers(2))
        over, (observations, infos) = dict.fromkeys(self.agents, self.left == 0), self.shown()
        self.agents = self.agents if self.left else []
        return observations, {"striker": int(goal), "keeper": -int(goal)}, over, dict.fromkeys(over, False), infos


DUEL_VALUE = 2 * (1 / 3 + 1 / 2) / 2
