"""Tabular Q-learning on Blackjack. Beside the import, only the two marked lines are new."""

import sys
from collections import defaultdict

import gymnasium
import numpy as np

from ssg_env import agents

episodes = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000

env = gymnasium.make("Blackjack-v1")
oracle = agents.Oracle(env, logdir="runs/blackjack")  # New.

Q = defaultdict(lambda: np.zeros(env.action_space.n))
visits = defaultdict(lambda: np.zeros(env.action_space.n))
rng = np.random.default_rng(0)
env.reset(seed=0)

for episode in range(1, episodes + 1):
    observation, done = env.reset()[0], False
    while not done:
        action = int(rng.integers(2) if rng.random() < 0.3 else Q[observation].argmax())
        following, reward, done, _, _ = env.step(action)
        target = reward + (0 if done else Q[following].max())
        visits[observation][action] += 1
        Q[observation][action] += (target - Q[observation][action]) / visits[observation][action]
        observation = following
    if episode % (episodes // 4) == 0:
        print(episode, oracle.certify(Q, step=episode))  # New.
