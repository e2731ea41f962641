"""An agent of one's own on the two-player environment, set beside the built-in ones."""

from collections import defaultdict

import numpy as np

import ssg_env
from ssg_env import agents


class MonteCarloAgent(agents.Agent):
    """Plays both sides, mostly by the action whose episodes have ended best for the mover."""

    def __init__(self, env, player=None, seed=None):
        super().__init__(env, player, seed)
        self.random = np.random.default_rng(self.seed)
        self.returns = defaultdict(lambda: np.zeros(self.env.action_space.n))
        self.env.reset(seed=self.seed)

    def best(self, observation, mask):
        return int(np.where(mask, self.returns[observation.tobytes()], -np.inf).argmax())

    def learn(self, steps):
        end = self.steps + steps
        while self.steps < end:
            observation, info = self.env.reset()
            moves, is_over = [], False
            while not is_over:
                mask = info["action_mask"]
                explores = self.random.random() < 0.2
                action = self.random.choice(np.flatnonzero(mask)) if explores else self.best(observation, mask)
                moves.append((self.returns[observation.tobytes()], action, 1 if info["player"] == "max" else -1))
                observation, reward, terminated, truncated, info = self.env.step(action)
                is_over = terminated or truncated
            for row, action, sign in moves:
                row[action] += 0.05 * (sign * reward - row[action])
            self.steps += len(moves)

    def strategy(self, player=None):
        table = {key: row.copy() for key, row in self.returns.items()}  # Learning on must not change this policy.

        def act(observations, masks):
            rows = [table.get(observation.tobytes(), np.zeros(masks.shape[1])) for observation in observations]
            return np.where(masks, rows, -np.inf).argmax(axis=1)

        return ssg_env.ObservationPolicy(self.game, act)


game = ssg_env.load("pig", constants={"goal": 15})
print(agents.compare([game], ["random", MonteCarloAgent, "optimal"], seeds=2, steps=30_000))
