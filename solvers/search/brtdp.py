"""BRTDP: bounds at the initial state from exploring only what they depend on.

Trials do the exploring. When they have cost more than solving the explored part would, BVI solves it. When that no
longer closes the gap and trials find little that is new, the promising part of the frontier is expanded at once. So the
search converges under any rules, and however badly it is guided.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable

from ssg_env.errors import ModelWarning
from ssg_env.game import Game, require_turns
from ssg_env.policies.base import Policy
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import OUT_OF_PRECISION, Goal
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.iteration.bvi import bvi, solve_graph
from ssg_env.solvers.job import Job
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.rational.exact import exact
from ssg_env.solvers.results import Callback, Solution
from ssg_env.solvers.search.explored import Explored, SearchSettings
from ssg_env.solvers.search.first_bounds import NEEDS_BOUNDS, lacks_bounds, surveyed_range
from ssg_env.solvers.search.pace import Pace
from ssg_env.solvers.search.trials import TrialSettings
from ssg_env.solvers.structure.infinity import explained


def brtdp(
    game: Game,
    epsilon: float = 1e-6,
    *,
    seed: int | None = None,
    successors: str = "weighted",
    cut: str = "repeat",
    deflate_every: int = 1,
    guide: Policy | None = None,
    relative: bool = False,
    timeout: float | None = None,
    max_states: int | None = None,
    callback: Callback | None = None,
) -> Solution:
    """Bound the value of a game by BRTDP, which also works where the game is too large to build.

    Rewards need a range for the values of unexplored states. If the game has none, that is worked out where it has
    few states without its clock. Otherwise a `ModelWarning` asks for `bounds=` before the first trial.

    Args:
        game: The game to solve.
        epsilon: The gap between the bounds to reach; for a reward, as a part of the value's size if that is over 1. A
            threshold property is instead solved until it has an answer.
        seed: Seeds the random number generator. The default is a new seed each time.
        successors: Draw a successor by "probability", by probability times gap ("weighted"), or take the largest "gap".
        cut: End a trial at a "repeat" of a state, or at a "length" of twice the explored states.
        deflate_every: Deflate after every so many trials that looped.
        guide: A policy that breaks ties between the most promising choices of the side that it plays.
        relative: Measure the gap as a part of the value's size, however small that is.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        Bounds that contain the value, however the solver ended, with strategies that achieve them.

    Raises:
        InputError: An argument is out of range, the model has a fault in a reachable state, or the total reward is not
            defined.

    Example:
        >>> import ssg_env
        >>> from ssg_env import solvers
        >>> game = ssg_env.load("figure1")
        >>> solvers.brtdp(game, seed=0).converged
        True
    """
    job = Job("brtdp", game, epsilon, Budget(timeout, max_states), callback, relative)
    search = Search(game, seed, SearchSettings(successors, cut, deflate_every), guide)
    search.survey(job.budget)
    return search.solve(job)


Player = Callable[[TrialSettings, int, int, Budget], None]  # Plays trials up to an amount of work and of moves.


class Search:
    """BRTDP on a game, or on the MDP that a policy leaves of it. A later call goes on from the last."""

    def __init__(
        self,
        game: Game,
        seed: int | None,
        settings: SearchSettings,
        guide: Policy | None = None,
        induced: InducedGame | None = None,
    ) -> None:
        require_turns(game, "brtdp")
        self.explored = Explored(game, seed, guide, induced)
        self._game, self._settings, self._pace = game, settings, Pace()
        self._is_surveyed = self._has_warned = False

    def survey(self, budget: Budget) -> None:
        """Work out first bounds if the game has none, or else say that they are needed."""
        if self._is_surveyed or not lacks_bounds(self.explored.space):
            return
        if found := surveyed_range(self._game, budget):
            self.explored.assume(*found)
            self._is_surveyed, self._pace.solves_often = True, self.explored.space.clock is not None
        elif not self._has_warned:
            self._has_warned = True
            warnings.warn(f"{self._game.name}: {NEEDS_BOUNDS}", ModelWarning, stacklevel=3)

    def solve(self, job: Job, most_moves: int | None = None, player: Player | None = None) -> Solution:
        return self.solution(job, self.run(job.goal, job.budget, job, most_moves, player))

    def solution(self, job: Job, outcome: Outcome) -> Solution:
        """The certificate checker takes no range on trust."""
        stand_in = functools.partial(_proved_within, self._game, *outcome.start) if self._is_surveyed else None
        return job.solution(outcome, _stand_in=stand_in)

    def run(
        self,
        goal: Goal,
        budget: Budget,
        job: Job | None = None,
        most_moves: int | None = None,
        player: Player | None = None,
    ) -> Outcome:
        """Search until the goal is met or a limit is reached."""
        explored, play, reason, is_inside = self.explored, player or self.explored.play, None, False
        try:
            while not is_inside and self._report(goal, job) > 1:
                budget.check()
                if most_moves is not None and explored.count("moves") >= most_moves:
                    raise LimitReached(f"the limit of {most_moves:,} steps was reached")
                if (work := explored.count("work")) < self._pace.next_solve:
                    play(self._rules(goal, budget), self._pace.next_pause(work), most_moves or 2**62, budget)
                else:
                    is_inside = self._solve_and_widen(goal, budget)
        except LimitReached as limit:
            if explored.count("visited"):
                self.solve_explored(goal, budget.grace(tuning.GRACE_SECONDS / 2))
            reason = str(limit) if self._report(goal, job) > 1 else None
        return explored.outcome(reason, is_inside)

    def solve_explored(self, goal: Goal, budget: Budget) -> Outcome:
        with explained(self._game):
            outcome = solve_graph(self.explored.snapshot(), dataclasses.replace(goal, epsilon=goal.epsilon / 2), budget)
        self.explored.learn_from(outcome)
        return outcome

    def _solve_and_widen(self, goal: Goal, budget: Budget) -> bool:
        """Solve the explored part, and widen it if trials no longer pay. Return whether the graph decides the goal."""
        explored, outcome = self.explored, self.solve_explored(goal, budget)
        if outcome.is_strictly_inside or self._report(goal, None) <= 1:
            return outcome.is_strictly_inside
        budget.check()
        beyond = self._pace.widening(explored.gap, explored.count("visited"), outcome.updates)
        if beyond is not None and not explored.widen(beyond, self._rules(goal, budget), budget):
            raise LimitReached(OUT_OF_PRECISION)
        self._pace.resume(explored.count("visited"), explored.count("work"))
        return False

    def _report(self, goal: Goal, job: Job | None) -> float:
        """Tell the job where things stand, and return the goal's excess."""
        if job is not None:
            job.steps, job.explored, job.deflations = map(self.explored.count, ("trials", "visited", "deflations"))
            job.report(*self.explored.memory.bounds.of[0].item())
        return goal.excess(self.explored.memory.bounds.of, 0)

    def _rules(self, goal: Goal, budget: Budget) -> TrialSettings:
        """A trial ends at a gap of half of what the initial state may have."""
        gap = self.explored.gap
        allowed = goal.epsilon if gap == math.inf else gap / self._report(goal, None)
        return self._settings.rules(allowed / 2, budget.max_states)


def _proved_within(game: Game, lower: float, upper: float) -> Solution:
    """A solution that rests on no range for unexplored states, and is as close as these bounds if that is feasible."""
    found = bvi(game, 1e-10)
    if (lower <= found.lower and found.upper <= upper) or found.explored > tuning.MOST_EXACT_STATES:
        return found
    exactly = exact(game, max_states=tuning.MOST_EXACT_STATES)
    return found if exactly.exact is None else exactly
