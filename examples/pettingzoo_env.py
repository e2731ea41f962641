"""Certify a function of PettingZoo's own observations, in both seats of its tic-tac-toe."""

import numpy as np
import pettingzoo

import ssg_env
from ssg_env import solvers

LIKING = np.array([2, 1, 2, 1, 3, 1, 2, 1, 2])  # The centre, then a corner, then an edge.


def act(observations, masks):
    return (LIKING * observations["action_mask"]).argmax(axis=1)


game = ssg_env.from_env(pettingzoo.make("aec", "classic/tictactoe-v3"))
for side in ("max", "min"):
    print(solvers.certify(game, ssg_env.ObservationPolicy(game, act), side))
