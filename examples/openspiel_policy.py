"""The exploitability of one of OpenSpiel's policies. This needs the extra `openspiel`."""

import pyspiel
from open_spiel.python.policy import UniformRandomPolicy

import ssg_env
from ssg_env import solvers

spiel = pyspiel.load_game("tic_tac_toe")
game = ssg_env.from_openspiel(spiel)
policy = ssg_env.OpenSpielPolicy(game, UniformRandomPolicy(spiel))

regrets = [solvers.certify(game, policy, side).regret.upper for side in ("max", "min")]
print(f"exploitability {sum(regrets) / 2:.6f}")
