"""Train on Gymnasium's own FrozenLake, and certify the policy on the game made from it."""

import sys

import gymnasium
from stable_baselines3 import PPO

import ssg_env
from ssg_env import agents, solvers

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000

env = gymnasium.make("FrozenLake-v1")
model = PPO("MlpPolicy", env, learning_rate=2e-3, seed=0).learn(steps)

lake = ssg_env.from_gymnasium(env)
report = solvers.certify(lake, agents.SB3Policy(lake, model), exact=True)
print(f"the policy reaches the goal with probability {report.guarantee}; the best is {report.exact['value']}")
