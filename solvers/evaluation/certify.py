"""What a policy is really worth: its result against its worst opponent, beside that of the best policy."""

import dataclasses
import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ssg_env.game import Game, require_turns, side_of, space_of, whole_game
from ssg_env.model.objective import SIDES, Side, other
from ssg_env.policies.base import Policy, check_policy, notes_on, seated
from ssg_env.policies.cross_check import cross_check
from ssg_env.policy_forms.conversion import as_policy, side_of_policy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.mistakes import RegretAnalysis
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution, require_finite
from ssg_env.solvers.evaluation.randomising import note_on_randomising
from ssg_env.solvers.evaluation.regret import ExactInterval, compare, initial_interval
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.evaluation.response import best_response
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.horizon.solving import solve_for_policies
from ssg_env.solvers.induced.game import InducedGame, moving_in
from ssg_env.solvers.intervals import as_fraction, enclose
from ssg_env.solvers.iteration.bvi import MASKED, solve_graph
from ssg_env.solvers.outcome import Outcome, crossed
from ssg_env.solvers.rational.exact import exact as solve_exactly
from ssg_env.solvers.rational.exact import exact_values, head_start
from ssg_env.solvers.results import Solution
from ssg_env.solvers.search.brtdp import Search
from ssg_env.solvers.search.explored import SearchSettings
from ssg_env.solvers.structure.infinity import explained

Policies = Mapping[Side, Policy]


class _Played(NamedTuple):
    """Bounds on what some policies leave of a game, and the policies as they were asked, perhaps without the clock."""

    outcome: AnyOutcome
    asked: Policies

    def reached(self, side: Side) -> Array:
        """The states in which a policy moves, by the numbers of its own game."""
        game = self.asked[side].game
        if isinstance(self.outcome, Outcome):
            return moving_in(self.outcome.graph, game, side)
        return self.outcome.layout.states_of(space_of(game).kind_of(side))


class _Findings(NamedTuple):
    """What is known of the MDP that the policy leaves, and of the game."""

    played: _Played
    optimum: Solution
    guarantee: ExactInterval
    value: ExactInterval
    reason: str | None


def certify(
    game: Game,
    policy: Any,
    player: str | None = None,
    *,
    epsilon: float = 1e-6,
    exact: bool = False,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Report:
    """Bound what a policy achieves against its worst opponent, and how far that is from optimal.

    Args:
        game: The game to play.
        policy: A `Policy`, or else a table, a function of one observation, a torch module or an SB3 model, as for
            `agents.Oracle.certify`.
        player: The side that the policy plays. The default is the policy's own, or else the property's coalition.
        epsilon: How wide the regret's interval may be; for a reward, as a part of the size of the value or the
            guarantee if that is over 1.
        exact: Compute fractions.
        timeout: Seconds after which to return wider intervals.
        max_states: A larger game is explored in part, with this many states at most for the value and as many for the
            guarantee. Above two million states a game is explored in part in any case.

    Returns:
        Intervals around the policy's guarantee, the game's value and the regret, with the best response.

    Raises:
        InputError: The policy does not fit the game or gives no distribution, or the total reward is not defined.

    Example:
        >>> import ssg_env
        >>> from ssg_env import solvers
        >>> game = ssg_env.load("figure1")
        >>> report = solvers.certify(game, ssg_env.RulePolicy(game, lambda state: "b"), exact=True)
        >>> report.exact["regret"]
        Fraction(1, 2)
    """
    budget, objective = Budget(timeout, max_states), space_of(game).objective
    goal = Goal.of(objective, epsilon)
    side = objective.side(player or side_of_policy(policy) or side_of(game))
    game = whole_game(game)
    played = seated(as_policy(game.seat(side), policy), game, side)
    with explained(game):
        found = _find_exactly(game, {side: played}, budget) if exact else _find(game, {side: played}, goal, budget)
    if found.played.outcome.is_crossed:
        space_of(game).verify()  # A fault of the code would be the better explanation.
        raise crossed(game)
    guarantee, value, regret = compare(side, found.guarantee, found.value)
    reason = found.reason if exact or not _is_close(guarantee, value, regret, epsilon) else None
    fractions = {"guarantee": guarantee.lower, "value": value.lower, "regret": regret.lower}
    response = best_response(game, other(side), found.played.outcome, found.optimum._outcome)
    evidence = cross_check(game, lambda: [{side: played, other(side): response}], budget)
    asked, reached = found.played.asked[side], found.played.reached(side)
    return Report(
        player=side,
        guarantee=enclose(*guarantee),
        value=enclose(*value),
        regret=enclose(*regret),
        best_response=response,
        converged=reason is None,
        reason=reason,
        exact=fractions if exact and reason is None else None,
        _explain=RegretAnalysis(played, side, response, found.optimum),
        notes=(
            *evidence.notes,
            *notes_on(asked, side, reached, budget),
            *(note_on_randomising(asked, side, reached, found.optimum, budget) if regret.lower > 0 else ()),
            *(note for note in found.optimum.notes if note.startswith(MASKED) and evidence.keeps_to_masks),
        ),
        checked=evidence.checked,
        _optimum=found.optimum,
    )


def _find(game: Game, policies: Policies, goal: Goal, budget: Budget) -> _Findings:
    half = dataclasses.replace(goal, epsilon=goal.epsilon / 2, threshold=None)
    is_small = is_buildable(game, budget)
    played = _bound(game, policies, half, budget.share(0.5), is_small)
    return _findings(played, optimal_solution(game, half.epsilon, budget), goal)


def _find_exactly(game: Game, policies: Policies, budget: Budget) -> _Findings:
    require_turns(game, "an exact verdict", "Leave out exact=True (--exact)")
    induced = InducedGame(game, policies, keeps_weights=True)
    goal = head_start(induced.space.objective)
    require_finite(game, budget)
    outcome = _solve_induced(induced, goal, budget.share(0.5))
    optimum = solve_exactly(game, timeout=budget.seconds_left(), max_states=budget.max_states)
    found = _findings(_Played(outcome, policies), optimum, goal)
    if optimum.exact is None:
        return found
    try:
        if outcome.reason is not None:  # Its bounds may be of a part only.
            induced.build(budget)
            outcome = solve_graph(induced.closed(), goal, budget)
        reaching = exact_values(induced.space, outcome, induced.weights or {}, budget)[0]
    except LimitReached as limit:
        return found._replace(reason=str(limit))
    guarantee = as_fraction(1 - reaching if goal.negated else reaching)
    exactly = ExactInterval(guarantee, guarantee), ExactInterval(optimum.exact, optimum.exact)
    return _Findings(_Played(outcome, policies), optimum, *exactly, None)


def _findings(played: _Played, optimum: Solution, goal: Goal) -> _Findings:
    guarantee = ExactInterval.at_start(played.outcome, goal.negated)
    return _Findings(played, optimum, guarantee, ExactInterval.of(optimum), optimum.reason or played.outcome.reason)


def _bound(game: Game, policies: Policies, goal: Goal, budget: Budget, is_small: bool) -> _Played:
    if is_small_without_clock := is_small and space_of(game).drops_clock:
        if found := solve_for_policies(game, policies, goal, budget):
            return _Played(*found)
        is_small = is_buildable(game, budget, with_clock=True)  # A policy that reads the clock needs it.
    induced = InducedGame(game, policies)
    if is_small or space_of(game).joint:
        return _Played(_solve_induced(induced, goal, budget), policies)
    search = Search(game, 0, SearchSettings(), induced=induced)
    if is_small_without_clock:
        search.survey(budget)
    return _Played(search.run(goal, budget), policies)


def _solve_induced(induced: InducedGame, goal: Goal, budget: Budget) -> Outcome:
    try:
        induced.build(budget)
    except LimitReached as limit:
        outcome = solve_graph(induced.graph, goal, budget.grace(tuning.GRACE_SECONDS))
        return dataclasses.replace(outcome, reason=str(limit))
    return solve_graph(induced.closed(), goal, budget)


def _is_close(guarantee: ExactInterval, value: ExactInterval, regret: ExactInterval, epsilon: float) -> bool:
    size = max([1, *(end for end in (value.lower, -value.upper, guarantee.lower, -guarantee.upper) if end < math.inf)])
    return regret.upper < math.inf and regret.upper - regret.lower <= Fraction(epsilon) * size


def evaluate(
    game: Game,
    max_policy: Any,
    min_policy: Any,
    *,
    epsilon: float = 1e-6,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Interval:
    """Bound the win rate or the expected return when two policies play each other, without sampling.

    Args:
        game: The game to play.
        max_policy: The policy of "max", in any form that `certify` takes.
        min_policy: The policy of "min".
        epsilon: How wide the interval may be; for a reward, as a part of its size if that is over 1.
        timeout: Seconds after which to return a wider interval.
        max_states: A larger game is explored in part, with this many states at most.

    Returns:
        An interval that contains the probability of the property, or the expected return.

    Raises:
        InputError: A policy does not fit the game or gives no distribution, or the total reward is not defined.

    Example:
        >>> import ssg_env
        >>> from ssg_env import solvers
        >>> game = ssg_env.load("figure1")
        >>> uniform = ssg_env.UniformPolicy(game)
        >>> round(solvers.evaluate(game, uniform, uniform).lower, 4)
        0.5
    """
    budget, game = Budget(timeout, max_states), whole_game(game)
    goal = dataclasses.replace(Goal.of(space_of(game).objective, epsilon), threshold=None)
    policies: Policies = {
        side: seated(as_policy(game.seat(side), policy), game, side)
        for side, policy in zip(SIDES, (max_policy, min_policy), strict=True)
    }
    with explained(game):
        outcome, asked = played = _bound(game, policies, goal, budget, is_buildable(game, budget))
    cross_check(game, lambda: [policies], budget)
    for side, policy in asked.items():
        check_policy(policy, side, played.reached(side), budget)
    if outcome.is_crossed:
        raise crossed(game)
    return initial_interval(outcome, goal.negated)
