"""BRTDP beside a game that grows, a slow loop and a long line of play."""

import agents
import solvers
import ssg_env


def test_a_guide_that_makes_the_game_grow():
    game = ssg_env.load("pursuit", constants={"size": 5})
    solution = solvers.brtdp(game, seed=0, guide=agents.make("mcts", game, seed=0, simulations=8).strategy())
    reference = solvers.bvi(ssg_env.load("pursuit", constants={"size": 5}), 1e-9)
    assert solution.converged and solution.lower <= reference.upper and reference.lower <= solution.upper
