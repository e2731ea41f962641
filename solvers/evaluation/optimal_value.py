"""The value of a game, kept for all who compare a policy with it."""

import dataclasses
from dataclasses import dataclass

from ssg_env.game import Game, space_of, whole_game
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.horizon.layers import layers_of
from ssg_env.solvers.iteration.bvi import solve_built, with_mask_note
from ssg_env.solvers.job import Job
from ssg_env.solvers.results import Solution
from ssg_env.solvers.search.brtdp import Search
from ssg_env.solvers.search.explored import SearchSettings
from ssg_env.solvers.structure.infinity import explained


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


class _Kept(dict[bool, _Optimum]):
    """By whether it has an entry for each time."""


def is_buildable(game: Game, budget: Budget, with_clock: bool = False) -> bool:
    """Build the game if it is small enough for that to pay. One with a horizon is built without its clock, or with."""
    space, probe = space_of(whole_game(game)), budget.share(0.5)
    probe.max_states = min(budget.max_states, tuning.MOST_STATES_TO_BUILD)
    layers = layers_of(game) if space.drops_clock and not with_clock else None
    if layers and layers.is_complete:
        return True
    try:
        space.check_size(budget)
        (layers.explore if layers else space.build)(probe, lambda: space.check_size(budget))
    except LimitReached:
        return False
    return True


def require_finite(game: Game, budget: Budget) -> None:
    """Refuse a game that seems to have infinitely many states now, and not after a long time of training."""
    if space_of(game).may_be_infinite:
        is_buildable(game, budget)


def optimal_solution(game: Game, epsilon: float, budget: Budget, with_clock: bool = False) -> Solution:
    """The game's value, whatever threshold it has. It is kept, since a policy in training is certified many times.

    `with_clock` asks for an `Outcome` with an entry for each state and time, if need be of a part of the game.
    """
    space = space_of(game := whole_game(game))
    kept, with_clock = space.kept(_Kept), with_clock and space.drops_clock
    is_whole = is_buildable(game, budget, with_clock)
    if with_clock in kept and kept[with_clock].serves(epsilon, is_whole, budget.max_states):
        return kept[with_clock].solution
    job = Job("bvi" if is_whole or space.joint else "brtdp", game, epsilon, budget, all_states=is_whole)
    job.goal = dataclasses.replace(job.goal, threshold=None)
    if job.method == "brtdp":
        solution = Search(game, 0, SearchSettings()).solve(job)
    elif space.drops_clock:
        job.budget = budget.grace(tuning.GRACE_SECONDS)
        outcome = job.solve_horizon()
        solution = job.solution(outcome.unrolled(Budget()) if with_clock else outcome)
    else:
        with explained(game):
            solution = job.solution(solve_built(job, budget.grace(tuning.GRACE_SECONDS)))
    solution = with_mask_note(solution, job) if is_whole else solution
    if solution.converged or not budget.spent():
        kept[with_clock] = _Optimum(solution, epsilon, is_whole, budget.max_states)
    return solution
