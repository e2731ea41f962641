"""A stock Stable-Baselines3 script. Two lines are new: the environment, and the callback."""

import sys

import gymnasium
from sb3_contrib import MaskablePPO

from ssg_env import agents  # Importing ssg_env registers the ids.

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000

env = gymnasium.make("ssg/Pig-v0", constants={"goal": 50})  # One seat, against a random opponent.
callback = agents.CertifyCallback(every=20_000, max_regret=0.05)

model = MaskablePPO("MlpPolicy", env, gamma=0.995, seed=0)
model.learn(steps, callback)

print(f"after {model.num_timesteps} steps: {callback.best_report}")
