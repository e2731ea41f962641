"""BRTDP beside a game that grows, a slow loop and a long line of play."""

import statistics

import ssg_env
from ssg_env import agents, solvers
from tests.support.shared import INSTANCES, load_row, needs_shared
from tests.support.small_games import contains


def test_a_guide_that_makes_the_game_grow():
    game = ssg_env.load("pursuit", constants={"size": 5})
    solution = solvers.brtdp(game, seed=0, guide=agents.make("mcts", game, seed=0, simulations=8).strategy())
    reference = solvers.bvi(ssg_env.load("pursuit", constants={"size": 5}), 1e-9)
    assert solution.converged and solution.lower <= reference.upper and reference.lower <= solution.upper


def test_a_slow_loop_is_solved_before_an_irrelevant_corridor_is_explored(write):
    model = """mdp module m where : [0..3]; place : [0..39]; far : [0..1000000000];
    [spin] where=0 & place=0 -> 0.9999996 : (place'=1) + 0.0000003 : (where'=1) + 0.0000001 : (where'=2);
    [leave] where=0 & place=0 -> 1/4 : (where'=3) + 3/4 : (where'=2);
    [spin] where=0 & place>0 -> (place'=mod(place+1, 40));
    [walk] where=3 & far<1000000000 -> (far'=far+1); endmodule"""
    for seed in range(5):
        solution = solvers.brtdp(ssg_env.load(write(model), "Pmax=? [ F where=1 ]"), seed=seed, max_states=100_000)
        assert solution.converged and contains(solution, 0.75) and solution.explored < 2000


@needs_shared
def test_no_seed_commits_to_a_long_line():
    counts = [solvers.brtdp(load_row(INSTANCES["firewire-220"]), seed=seed).explored for seed in range(20)]
    assert max(counts) <= 10 * statistics.median(counts)
