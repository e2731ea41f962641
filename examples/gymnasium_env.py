"""A stock Stable-Baselines3 script on a stock environment. Only the callback is new."""

import sys

import gymnasium
from stable_baselines3 import PPO

from ssg_env import agents

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000

callback = agents.CertifyCallback(every=10_000)
PPO("MlpPolicy", gymnasium.make("FrozenLake-v1"), learning_rate=2e-3, seed=0).learn(steps, callback)

print(f"the policy earns {callback.report.guarantee:4}, and the best one {callback.report.value:4}")
print(*callback.report.notes)
