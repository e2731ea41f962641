"""The games that `tests/stored/counter-v2` has files for, whose states hold the counter. The code must never change."""

import gymnasium
from gymnasium import spaces, wrappers

import ssg_env


class Errand(gymnasium.Env):
    """Walking is slow and safe, and running may end the episode. The goal is worth less with every step."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(4)

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.cell, self.count = int(self.np_random.integers(2)), 0
        return self.cell, {}

    def step(self, action):
        self.count += 1
        if action == 1 and self.np_random.random() < 0.25:
            return self.cell, 0, True, False, {}
        self.cell += int(action == 1 or self.np_random.random() < 0.5)
        reward = 1 - self.count / 32 if self.cell == 3 else 0
        return self.cell, reward, self.cell == 3, self.count >= 18, {}


COUNTING_GAMES = {
    "errand": lambda: ssg_env.from_env(Errand()),
    "limited": lambda: ssg_env.from_env(wrappers.TimeLimit(Errand(), 16)),
}
