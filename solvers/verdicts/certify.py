"""What a policy is really worth: its result against its worst opponent, beside that of the best policy."""

import dataclasses
import functools
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from solvers.iteration.bvi import solve_graph
from solvers.kernels.bellman import UNKNOWN
from solvers.rational.exact import HEAD_START, as_fraction, exact_values
from solvers.rational.exact import exact as solve_exactly
from solvers.results import Interval, Solution, enclose, fraction_text, initial_interval
from solvers.search.brtdp import Search, SearchSettings
from solvers.solving import GRACE_SECONDS, Goal, Job, Outcome
from solvers.verdicts.induced import InducedGame
from solvers.verdicts.mistakes import Mistake, find_mistakes
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side, other
from ssg_env.policies.base import Policy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import resized
from ssg_env.runtime.limits import Budget, LimitReached

MOST_STATES_TO_BUILD = 2_000_000  # Beyond this the oracle explores by BRTDP.


@dataclass(frozen=True, repr=False)
class Report:
    """The oracle's verdict on a policy. Every interval is true, also if a limit stopped the work.

    Attributes:
        guarantee: The probability of the property when the policy meets its worst opponent.
        value: The same for the best policy.
        regret: The distance between the two.
        best_response: That worst opponent.
        converged: Whether the regret is known to within epsilon. If not, `reason` says why.
        exact: The guarantee, the value and the regret as fractions, in exact mode.
    """

    player: Side
    guarantee: Interval
    value: Interval
    regret: Interval
    best_response: Strategy
    converged: bool
    reason: str | None = None
    exact: dict[str, Fraction] | None = None
    _explain: Any = field(default=None, compare=False)

    def mistakes(self, count: int = 5) -> list[Mistake]:
        """The decisions that lose the most against the best response, worst first. The losses are estimates."""
        return self._explain(count)

    def as_dict(self) -> dict[str, Any]:
        fields: dict[str, Any] = {name: getattr(self, name).as_dict() for name in ("guarantee", "value", "regret")}
        for name, number in (self.exact or {}).items():
            fields[name]["exact"] = fraction_text(number)
        return {"player": self.player, **fields, "converged": self.converged, "reason": self.reason}

    def __repr__(self) -> str:
        ending = "" if self.converged else f", not converged: {self.reason}"
        return f"Report({self.player}: guarantee {self.guarantee}, value {self.value}, regret {self.regret:3}{ending})"


def certify(
    game: Game,
    policy: Policy,
    player: str | None = None,
    *,
    epsilon: float = 1e-6,
    exact: bool = False,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Report:
    """Bound what a policy achieves against its worst opponent, and how far that is from optimal.

    Args:
        player: The side that the policy plays. The default is the policy's own, or else the property's coalition.
        epsilon: How wide the regret's interval may be.
        exact: Compute fractions.
        timeout: Seconds after which to return wider intervals.
        max_states: A larger game is explored in part, with this many states at most for the value and as many for
            the guarantee. Above two million states a game is explored in part in any case.
    """
    budget = Budget(timeout, max_states)
    goal = Job("certify", game, epsilon, budget).goal
    side = space_of(game).objective.side(player or getattr(policy, "player", None))
    induced = InducedGame(game, {side: policy}, keeps_weights=exact)
    goal = dataclasses.replace(HEAD_START if exact else Goal(epsilon / 2), negated=goal.negated)
    is_small = exact or is_buildable(game, budget)
    outcome = _bound(induced, goal, budget.share(0.5), is_small)
    optimum = _solve_exactly(game, budget) if exact else optimal_solution(game, goal.epsilon, budget)
    guarantee = initial_interval(outcome.bounds, goal.negated)
    lower, upper = Fraction(guarantee.lower), Fraction(guarantee.upper)
    least, greatest = Fraction(optimum.lower), Fraction(optimum.upper)
    reason, fractions = optimum.reason or outcome.reason, None
    if exact and optimum.exact is not None:
        try:
            induced.build(budget)
            if outcome.reason is not None:  # Its bounds may be of a part only.
                outcome = solve_graph(induced.closed(), goal, budget)
            reaching = exact_values(game, induced.closed(), outcome.bounds, induced.weights or {}, budget)[0]
        except LimitReached as limit:
            reason = str(limit)
        else:
            lower = upper = as_fraction(1 - reaching if goal.negated else reaching)
            least = greatest = optimum.exact
            reason, fractions = None, {"guarantee": lower, "value": least, "regret": abs(least - lower)}
    # No policy beats the value, so each of the two also bounds the other.
    if side == "max":
        upper, least = min(upper, greatest), max(least, lower)
        regret = enclose(max(least - upper, 0), greatest - lower)
    else:
        lower, greatest = max(lower, least), min(greatest, upper)
        regret = enclose(max(lower - greatest, 0), upper - least)
    response = _best_response(induced, outcome, optimum, other(side))
    is_close = not exact and regret.upper - regret.lower <= epsilon
    explain = functools.partial(find_mistakes, induced.policies[side], side, response, optimum)
    reason = None if is_close else reason
    return Report(
        side, enclose(lower, upper), enclose(least, greatest), regret, response, not reason, reason, fractions, explain
    )


def is_buildable(game: Game, budget: Budget) -> bool:
    """Build the game if it is small enough for that to pay."""
    probe = budget.share(0.5)
    probe.max_states = min(budget.max_states, MOST_STATES_TO_BUILD)
    try:
        space_of(game).build(probe)
    except LimitReached:
        return False
    return True


def optimal_solution(game: Game, epsilon: float, budget: Budget) -> Solution:
    """The game's value, whatever threshold it has. It is kept, since a policy in training is certified many times.

    A game that can be built is solved at every state, so that its strategies also punish mistakes.
    """
    known, known_epsilon, known_limit = space_of(game).kept(dict[str, Any]).get("solution", (None, 0.0, 0))
    if known is not None and known_epsilon <= epsilon and (known.converged or known_limit >= budget.max_states):
        return known
    is_small = is_buildable(game, budget)
    job = Job("bvi" if is_small else "brtdp", game, epsilon, budget, all_states=is_small)
    job.goal = dataclasses.replace(job.goal, threshold=None)
    if is_small:
        solution = job.solution(solve_graph(space_of(game).graph, job.goal, budget.grace(GRACE_SECONDS), job))
    else:
        solution = Search(game, 0, SearchSettings()).solve(job)
    if solution.converged or not budget.spent():
        space_of(game).kept(dict[str, Any])["solution"] = solution, epsilon, budget.max_states
    return solution


def _solve_exactly(game: Game, budget: Budget) -> Solution:
    return solve_exactly(game, timeout=budget.seconds_left(), max_states=budget.max_states)


def _bound(induced: InducedGame, goal: Goal, budget: Budget, is_small: bool) -> Outcome:
    if not is_small:
        return Search(induced.game, 0, SearchSettings(), induced=induced).run(goal, budget)
    try:
        induced.build(budget)
    except LimitReached as limit:
        return Outcome(solve_graph(induced.graph, goal, budget.grace(GRACE_SECONDS)).bounds, str(limit))
    return solve_graph(induced.closed(), goal, budget)


def _best_response(induced: InducedGame, outcome: Outcome, optimum: Solution, side: Side) -> Strategy:
    """Where the policy never leads, the response is the optimal strategy, so it is a fair opponent for others too."""
    game, graph, size = induced.game, induced.graph, len(outcome.bounds.of)
    choices = optimum._choices(space_of(game).kind_of(side))
    choices = resized(choices, size, UNKNOWN) if len(choices) < size else choices
    states = np.flatnonzero(graph.kind[:size] == space_of(game).kind_of(side)).astype(np.int32)
    is_backed = outcome.bounds.choice[states] != UNKNOWN
    choices[states[is_backed]] = outcome.bounds.choice[states[is_backed]]
    return Strategy(game, side, choices)


def evaluate(
    game: Game,
    max_policy: Policy,
    min_policy: Policy,
    *,
    epsilon: float = 1e-6,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Interval:
    """Bound the probability of the property when two given policies meet: a win rate without sampling."""
    budget = Budget(timeout, max_states)
    goal = Goal(epsilon, negated=Job("evaluate", game, epsilon, budget).goal.negated)
    chain = InducedGame(game, {"max": max_policy, "min": min_policy})
    outcome = _bound(chain, goal, budget, is_buildable(game, budget))
    return initial_interval(outcome.bounds, goal.negated)
