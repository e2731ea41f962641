"""DQN in plain torch on FrozenLake. Beside the import, only the two marked lines are new."""

import copy
import random
import sys
from collections import deque

import gymnasium
import torch
from torch import nn

from ssg_env import agents

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000

env = gymnasium.make("FrozenLake-v1")
oracle = agents.Oracle(env, logdir="runs/dqn")  # New.

random.seed(0)
torch.manual_seed(0)
one_hot = torch.eye(16)
network = nn.Sequential(nn.Linear(16, 64), nn.ReLU(), nn.Linear(64, 4))
target, optimizer = copy.deepcopy(network), torch.optim.Adam(network.parameters(), 1e-3)
memory = deque(maxlen=20_000)
observation = env.reset(seed=0)[0]

for step in range(1, steps + 1):
    explores = random.random() < max(0.1, 1 - 2 * step / steps)
    action = random.randrange(4) if explores else int(network(one_hot[observation]).argmax())
    following, reward, terminated, truncated, _ = env.step(action)
    memory.append((observation, action, float(reward), following, terminated))
    observation = env.reset()[0] if terminated or truncated else following
    if step >= 500 and step % 4 == 0:
        before, actions, rewards, after, ended = map(torch.tensor, zip(*random.sample(memory, 128), strict=True))
        with torch.no_grad():
            wanted = rewards + 0.99 * ~ended * target(one_hot[after]).amax(dim=1)
        loss = nn.functional.mse_loss(network(one_hot[before])[range(128), actions], wanted)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    if step % 250 == 0:
        target.load_state_dict(network.state_dict())
    if step % (steps // 4) == 0:
        print(step, oracle.certify(network, step=step))  # New.
