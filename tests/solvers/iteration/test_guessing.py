"""Each way of guessing by itself: against brute force, and on games that sweeps alone do not finish."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Tolerance
from ssg_env.solvers.iteration.collapse import FIRST_STATE
from ssg_env.solvers.iteration.guessing import Guesser
from ssg_env.solvers.iteration.reduction import Reduction
from ssg_env.solvers.job import Job
from ssg_env.solvers.kernels.bellman import LOWER, UPPER
from ssg_env.solvers.outcome import Outcome
from ssg_env.states.graph import snapshot
from tests.support.paying_games import paying_games
from tests.support.proofs import assert_proves
from tests.support.shared import load_row, needs_shared, rows
from tests.support.small_games import small_games

STIFF = (1, 2, 10**4, 10**6)
GAMES = st.one_of(small_games(), paying_games(), small_games(STIFF), paying_games(STIFF))


def guessed(small, work):
    game = small.build()
    job = Job("bvi", game, 1e-6, Budget())
    job.build()
    reduction = Reduction(snapshot(job.space.graph), job.budget)
    bounds = reduction.fresh_bounds()
    if len(states := np.arange(FIRST_STATE, len(bounds.of), dtype=np.int32)):
        work(Guesser(reduction, bounds, job.budget), states)
    return game, job.solution(Outcome(reduction.graph, reduction.carried_back(bounds)))


@given(small=GAMES, way=st.sampled_from(["iterate", "extrapolate", "solve"]), in_halves=st.booleans())
def test_each_way_alone_proves_its_bounds(small, way, in_halves):
    def work(guesser, states):
        guesser.iterate(states, 200 if way == "iterate" else 2, Tolerance(1e-6))
        if way != "iterate":
            guesser.solve(states, 60) if way == "solve" else guesser.extrapolate(states, 200, Tolerance(1e-6))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tuning, "STATES_FOR_TWO_CORES", 2 if in_halves else 1000)
        assert_proves(small, *guessed(small, work))


@given(small=GAMES, random=st.randoms(use_true_random=True))
def test_no_wild_guess_gets_past_the_check(small, random):
    def work(guesser, states):
        for _ in range(6):
            guess, level = guesser._side(random.choice([LOWER, UPPER])), random.uniform(-3, 3)
            guess.values[states] = [random.choice([level, level, random.random(), np.nan, 1e308]) for _ in states]
            guesser._propose(guess, states, 0, margin=random.choice([0.0, 0.0, 0.5]))

    assert_proves(small, *guessed(small, work))


def test_a_grid_without_risk_in_waiting(tmp_path):
    game = ssg_env.load("pursuit", constants={"size": 7, "fall": 0})
    solution = solvers.bvi(game, all_states=True)
    solution.save_certificate(tmp_path / "proof.json")
    verdict = solvers.check(game, tmp_path / "proof.json")
    assert solution.converged and verdict.accepted and verdict.upper - verdict.lower <= 1e-6
    report = solvers.certify(game, solution.strategy())
    assert report.converged and report.regret.upper <= 2e-6


@needs_shared
@pytest.mark.parametrize("name", ["pursuit-12-safe", "soccer-15"])
def test_published_grids(name):
    (row,) = [row for row in rows("models/grids.json") if row["name"] == name]
    solution = solvers.bvi(load_row(row))
    assert solution.converged
    assert solution.lower - row["tolerance"] <= float(row["value"]) <= solution.upper + row["tolerance"]
