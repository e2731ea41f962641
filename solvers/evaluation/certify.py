"""What a policy is really worth: its result against its worst opponent, beside that of the best policy."""

import dataclasses
import functools
import math
from fractions import Fraction
from typing import NamedTuple

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side, other
from ssg_env.policies.base import Policy, check_policy, notes_on
from ssg_env.policies.cross_check import cross_check
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import numbers, resized
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.mistakes import find_mistakes
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution, require_finite
from ssg_env.solvers.evaluation.regret import ExactInterval, compare, initial_interval
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.intervals import as_fraction, enclose
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.kernels.bellman import UNKNOWN
from ssg_env.solvers.outcome import Outcome, refuse_crossed
from ssg_env.solvers.rational.exact import exact as solve_exactly
from ssg_env.solvers.rational.exact import exact_values, head_start
from ssg_env.solvers.results import Solution
from ssg_env.solvers.search.brtdp import Search
from ssg_env.solvers.search.explored import SearchSettings
from ssg_env.solvers.structure.infinity import explained
from ssg_env.states.graph import Kind


class _Findings(NamedTuple):
    """What is known of the MDP that the policy leaves, and of the game."""

    outcome: Outcome
    optimum: Solution
    guarantee: ExactInterval
    value: ExactInterval
    reason: str | None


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
        game: The game to play.
        policy: The policy to certify.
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
    side = objective.side(player or getattr(policy, "player", None))
    induced = InducedGame(game, {side: policy}, keeps_weights=exact)
    with explained(game):
        found = _find_exactly(induced, budget) if exact else _find(induced, goal, budget)
    induced.space.verify()
    refuse_crossed(found.outcome, game.name)
    guarantee, value, regret = compare(side, found.guarantee, found.value)
    reason = found.reason if exact or not _is_close(guarantee, value, regret, epsilon) else None
    fractions = {"guarantee": guarantee.lower, "value": value.lower, "regret": regret.lower}
    response = _best_response(induced, found, other(side))
    reached = numbers(found.outcome.graph.kind == induced.space.kind_of(side))
    played = induced.policies[side]
    evidence = cross_check(game, lambda: [{side: played, other(side): response}], budget)
    return Report(
        player=side,
        guarantee=enclose(*guarantee),
        value=enclose(*value),
        regret=enclose(*regret),
        best_response=response,
        converged=reason is None,
        reason=reason,
        exact=fractions if exact and reason is None else None,
        _explain=functools.partial(find_mistakes, played, side, response, found.optimum),
        notes=(*evidence.notes, *notes_on(played, side, reached, budget)),
        checked=evidence.checked,
        _optimum=found.optimum,
    )


def _find(induced: InducedGame, goal: Goal, budget: Budget) -> _Findings:
    half = dataclasses.replace(goal, epsilon=goal.epsilon / 2, threshold=None)
    is_small = is_buildable(induced.game, budget)
    outcome = _bound(induced, half, budget.share(0.5), is_small)
    return _findings(outcome, optimal_solution(induced.game, half.epsilon, budget), goal)


def _find_exactly(induced: InducedGame, budget: Budget) -> _Findings:
    goal = head_start(induced.space.objective)
    require_finite(induced.game, budget)
    outcome = _bound(induced, goal, budget.share(0.5), is_small=True)
    optimum = solve_exactly(induced.game, timeout=budget.seconds_left(), max_states=budget.max_states)
    found = _findings(outcome, optimum, goal)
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
    return _Findings(
        outcome, optimum, ExactInterval(guarantee, guarantee), ExactInterval(optimum.exact, optimum.exact), None
    )


def _findings(outcome: Outcome, optimum: Solution, goal: Goal) -> _Findings:
    guarantee = ExactInterval.at_start(outcome, goal.negated)
    return _Findings(outcome, optimum, guarantee, ExactInterval.of(optimum), optimum.reason or outcome.reason)


def _bound(induced: InducedGame, goal: Goal, budget: Budget, is_small: bool) -> Outcome:
    if not is_small:
        return Search(induced.game, 0, SearchSettings(), induced=induced).run(goal, budget)
    try:
        induced.build(budget)
    except LimitReached as limit:
        outcome = solve_graph(induced.graph, goal, budget.grace(tuning.GRACE_SECONDS))
        return dataclasses.replace(outcome, reason=str(limit))
    return solve_graph(induced.closed(), goal, budget)


def _is_close(guarantee: ExactInterval, value: ExactInterval, regret: ExactInterval, epsilon: float) -> bool:
    size = max([1, *(end for end in (value.lower, -value.upper, guarantee.lower, -guarantee.upper) if end < math.inf)])
    return regret.upper < math.inf and regret.upper - regret.lower <= Fraction(epsilon) * size


def _best_response(induced: InducedGame, found: _Findings, side: Side) -> Strategy:
    """The opponent's choices from whichever solution promises it more, state by state, so that it achieves both.

    Where the policy never leads, that is the optimal strategy, which makes it a fair opponent for others too.
    """
    kind, against_policy, against_all = induced.space.kind_of(side), found.outcome, found.optimum._outcome
    choices = resized(against_all.choices(kind), induced.game.num_states, UNKNOWN)
    states = numbers((against_policy.graph.kind == kind) & (against_policy.bounds.choice != UNKNOWN))
    own, optimal = against_policy.bounds.of[states], against_all.intervals(states, induced.space.graph)
    is_better = own["lower"] >= optimal["lower"] if kind == Kind.MAXIMIZER else own["upper"] <= optimal["upper"]
    choices[states[is_better]] = against_policy.bounds.choice[states[is_better]]
    return Strategy(induced.game, side, choices)


def evaluate(
    game: Game,
    max_policy: Policy,
    min_policy: Policy,
    *,
    epsilon: float = 1e-6,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Interval:
    """Bound the win rate or the expected return when two policies play each other, without sampling.

    Args:
        game: The game to play.
        max_policy: The policy of "max".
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
    budget = Budget(timeout, max_states)
    goal = dataclasses.replace(Goal.of(space_of(game).objective, epsilon), threshold=None)
    chain = InducedGame(game, {"max": max_policy, "min": min_policy})
    with explained(game):
        outcome = _bound(chain, goal, budget, is_buildable(game, budget))
    cross_check(game, lambda: [chain.policies], budget)
    for side, policy in chain.policies.items():
        check_policy(policy, side, budget)
    refuse_crossed(outcome, game.name)
    return initial_interval(outcome, goal.negated)
