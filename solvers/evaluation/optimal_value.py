"""The value of a game, kept for all who compare a policy with it."""

import dataclasses
from dataclasses import dataclass

from ssg_env.game import Game, space_of
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.job import Job
from ssg_env.solvers.results import Solution
from ssg_env.solvers.search.brtdp import Search
from ssg_env.solvers.search.explored import SearchSettings


@dataclass(frozen=True)
class _Optimum:
    """A solution that was given all the time that it wanted, and what it covers.

    If it `is_whole`, it is of the built game and aimed at every state, so its strategies also punish mistakes.
    Otherwise it is about the initial state alone, from at most `max_states` states.
    """

    solution: Solution
    epsilon: float
    is_whole: bool
    max_states: int

    def serves(self, epsilon: float, is_whole: bool, max_states: int) -> bool:
        is_enough = self.is_whole or (not is_whole and (self.solution.converged or self.max_states >= max_states))
        return is_enough and self.epsilon <= epsilon


class _Kept:
    optimum: _Optimum | None = None


def is_buildable(game: Game, budget: Budget) -> bool:
    """Build the game if it is small enough for that to pay."""
    space, probe = space_of(game), budget.share(0.5)
    probe.max_states = min(budget.max_states, tuning.MOST_STATES_TO_BUILD)
    try:
        space.check_size(budget)
        space.build(probe, lambda: space.check_size(budget))
    except LimitReached:
        return False
    return True


def require_finite(game: Game, budget: Budget) -> None:
    """Refuse a game that seems to have infinitely many states now, and not after a long time of training."""
    if space_of(game).may_be_infinite:
        is_buildable(game, budget)


def optimal_solution(game: Game, epsilon: float, budget: Budget) -> Solution:
    """The game's value, whatever threshold it has. It is kept, since a policy in training is certified many times."""
    kept, is_whole = space_of(game).kept(_Kept), is_buildable(game, budget)
    if kept.optimum is not None and kept.optimum.serves(epsilon, is_whole, budget.max_states):
        return kept.optimum.solution
    job = Job("bvi" if is_whole else "brtdp", game, epsilon, budget, all_states=is_whole)
    job.goal = dataclasses.replace(job.goal, threshold=None)
    if is_whole:
        solution = job.solution(solve_graph(job.space.graph, job.goal, budget.grace(tuning.GRACE_SECONDS), job))
    else:
        solution = Search(game, 0, SearchSettings()).solve(job)
    if solution.converged or not budget.spent():
        kept.optimum = _Optimum(solution, epsilon, is_whole, budget.max_states)
    return solution
