"""What all methods have in common: when to stop, how to report progress, and how to put the result."""

import dataclasses
from typing import Any

from ssg_env.game import Game, require_turns, space_of, whole_game
from ssg_env.model.objective import SIDES
from ssg_env.policies.cross_check import cross_check, notes_on_value
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.horizon.layers import layers_of
from ssg_env.solvers.horizon.outcome import AnyOutcome, TimedOutcome
from ssg_env.solvers.horizon.solving import solve_layers
from ssg_env.solvers.intervals import as_property
from ssg_env.solvers.kernels.bellman import initial_bounds
from ssg_env.solvers.outcome import crossed
from ssg_env.solvers.results import Callback, Progress, Solution


class Job:
    """One run of a method on a game."""

    def __init__(
        self,
        method: str,
        game: Game,
        epsilon: float,
        budget: Budget,
        callback: Callback | None = None,
        relative: bool = False,
        all_states: bool = False,
    ) -> None:
        if method not in ("bvi", "vi"):
            require_turns(game, method)
        game = whole_game(game)
        self.space = space_of(game)
        self.method, self.game, self.budget, self.callback = method, game, budget, callback
        self.goal = Goal.of(self.space.objective, epsilon, relative, all_states)
        self.steps = self.deflations = 0
        self.explored: int | None = None  # None is all that the game has expanded.
        self._started = budget
        self._unbuilt: str | None = None

    def build(self) -> None:
        """Expand the whole game. If a limit stops that, what there is still gives bounds, for a moment longer."""
        self.report(*self._widest())
        try:
            self.space.build(self.budget, lambda: self.report(*self._widest()))
        except LimitReached as limit:
            self._unbuilt, self.budget = str(limit), self.budget.grace(tuning.GRACE_SECONDS)

    def solve_horizon(self) -> TimedOutcome:
        """Find the states of a game with a horizon as `build` does, but without the clock, and solve it."""
        layers, widest = layers_of(self.game), self._widest()

        def report(sweeps: int = 0) -> None:
            self.steps, self.explored = sweeps, len(layers.states) if sweeps else layers.graph.total("expanded")
            self.report(*widest)

        report()
        try:
            layers.explore(self.budget, report)
        except LimitReached as limit:
            self._unbuilt, self.budget = str(limit), self.budget.grace(tuning.GRACE_SECONDS)
        outcome = solve_layers(self.game, layers, self.goal, self.budget, report)
        self.explored = len(outcome.layout.keys)
        return outcome

    def report_sweeps(self, sweeps: int, lower: float, upper: float) -> None:
        self.steps = sweeps
        self.report(lower, upper)

    def report(self, lower: float, upper: float) -> None:
        if self.callback is not None:
            low, high = as_property(lower, upper, self.goal.negated)
            self.callback(
                Progress(float(low), float(high), self.steps, self._explored(), self.deflations, self._started.seconds)
            )

    def _widest(self) -> tuple[float, float]:
        return initial_bounds(self.space.graph._replace(kind=self.space.graph.kind[:1])).of[0].item()

    def _explored(self) -> int:
        return self.game.explored if self.explored is None else self.explored

    def solution(self, outcome: AnyOutcome, **fields: Any) -> Solution:
        lower, upper = outcome.start
        self.space.verify()
        if outcome.is_crossed:
            raise crossed(self.game)
        self.report(lower, upper)
        holds, reason = self.goal.holds(lower, upper), outcome.reason and (self._unbuilt or outcome.reason)
        if self.goal.is_qualitative and outcome.is_strictly_inside:
            holds = self.goal.holds(0.5, 0.5)
        if self.goal.threshold and fields.get("holds", holds) is None:
            reason = reason or "the bounds do not decide the threshold"
        low, high = as_property(lower, upper, self.goal.negated)
        known: dict[str, Any] = {
            "lower": float(low),
            "upper": float(high),
            "converged": reason is None,
            "method": self.method,
            "explored": self._explored(),
            "steps": self.steps,
            "deflations": self.deflations,
            "seconds": self._started.seconds,
            "reason": reason,
            "holds": holds,
            "_game": self.game,
            "_outcome": outcome,
        }
        found = Solution(**(known | fields))
        evidence = cross_check(self.game, lambda: [{side: found.strategy(side) for side in SIDES}], self.budget)
        notes = *evidence.notes, *notes_on_value(self.game)
        return dataclasses.replace(found, notes=notes, checked=evidence.checked)
