"""The value as a fraction."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.objective import Objective, Total
from ssg_env.reference.registry import plain_form
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.intervals import as_fraction, enclose
from ssg_env.solvers.iteration.bvi import solve_graph, with_mask_note
from ssg_env.solvers.job import Job
from ssg_env.solvers.kernels.bellman import ENDS, LOWER
from ssg_env.solvers.kernels.views import kind_for
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.rational.chains import Distribution, mix, worth
from ssg_env.solvers.rational.strategy_iteration import PAID, Component, Node
from ssg_env.solvers.results import Callback, Solution
from ssg_env.solvers.structure.components import components
from ssg_env.solvers.structure.infinity import explained, infinite_states
from ssg_env.space import StateSpace
from ssg_env.states.graph import Kind, is_decision


def head_start(objective: Objective) -> Goal:
    """Close enough that the numerical strategies are optimal, or nearly. Missing it costs only time."""
    return dataclasses.replace(Goal.of(objective, 1e-11, all_states=True), threshold=None)


def exact(
    game: Game, *, timeout: float | None = None, max_states: int | None = None, callback: Callback | None = None
) -> Solution:
    """Compute the value as a fraction, with optimal strategies.

    Args:
        game: The game to solve.
        timeout: Seconds after which to return the bounds so far.
        max_states: Expand at most this many states. The others count as having any value that a state can have.
        callback: Is called with a `Progress` from time to time.

    Returns:
        A solution with the value in `exact`. If a limit stops the work, that is None and the bounds are BVI's.

    Raises:
        InputError: An argument is out of range, the model has a fault in a reachable state, or the total reward is not
            defined.

    Example:
        >>> import ssg_env
        >>> from ssg_env import solvers
        >>> game = ssg_env.load("figure1")
        >>> solvers.exact(game).exact
        Fraction(1, 2)
    """
    goal = head_start(space_of(game).objective)
    job = Job("exact", game, goal.epsilon, Budget(timeout, max_states), callback)
    job.build()
    if job.space.clock and job.space.is_built:  # Fractions are kept for each time, so that takes the clock.
        outcome = job.solve_horizon().unrolled(Budget())
        job.explored = None
    else:
        with explained(game):
            outcome = solve_graph(job.space.graph, goal, job.budget, job)
    try:
        if (outcome.graph.kind == Kind.FRONTIER.value).any():
            raise LimitReached("the game is not built")
        values = exact_values(job.space, outcome, {}, job.budget)
    except LimitReached as limit:
        return job.solution(dataclasses.replace(outcome, reason=str(limit)))
    value = as_fraction(1 - values[0] if job.goal.negated else values[0])
    ends, holds = enclose(value, value), job.goal.holds(values[0], values[0])
    solved = Outcome(outcome.graph, outcome.bounds)
    solution = job.solution(solved, lower=ends.lower, upper=ends.upper, exact=value, holds=holds, _fractions=values)
    return with_mask_note(solution, job)


def exact_values(
    space: StateSpace, outcome: Outcome, weights: Mapping[int, Sequence[Any]], budget: Budget, kept: Array | None = None
) -> dict[int, Any]:
    """The exact value of each state of an outcome without a frontier. Its bounds and choices are updated to match.

    The graph is the game's own, or one in which the states in `weights` have their choices mixed into one, or one
    that has only the game's choices that are flagged in `kept`.
    """
    budget.check()
    graph, total = outcome.graph, space.objective.total
    values, starts, outer = _start(outcome, budget)
    is_open = np.ones(len(graph.kind), np.bool_)
    is_open[list(values)], values[PAID] = False, mpq(1)
    members, closes = components(graph, numbers(is_open), budget)
    nodes: dict[int, Node] = {}
    offsets: dict[int, list[int]] = {}  # of each node's choices, since those of infinite worth are left out
    picks: dict[int, int] = {}
    with walking_trees():
        choices_of = _Choices(space, len(graph.kind), weights, kept)
        for state, is_last in zip(members.tolist(), closes.tolist(), strict=True):
            budget.check()
            finite = {n: c for n, c in enumerate(choices_of(state)) if not (total and _meets_infinity(c, values))}
            nodes[state] = Node(1 if graph.kind[state] == Kind.MAXIMIZER.value else -1, list(finite.values()))
            offsets[state] = list(finite)
            picks[state] = offsets[state].index(starts[state]) if starts[state] in finite else 0
            if is_last:
                _solve(nodes, values, picks, outer, total, budget)
                nodes = {}
    del values[PAID]
    for state, pick in picks.items():
        outcome.bounds.choice[state] = offsets[state][pick]
    for state in values if total else picks:
        ends = enclose(values[state], values[state])
        outcome.bounds.of[state] = ends.lower, ends.upper
    return values


def _start(outcome: Outcome, budget: Budget) -> tuple[dict[int, Any], list[int], int]:
    """The values that are known, a first choice for each state, and the player whose choices keep the rest finite."""
    graph, (intervals, choices) = outcome.graph, outcome.bounds
    if graph.rewards is None:
        known = numbers(intervals["lower"] == intervals["upper"])  # True bounds that have met are the value.
        return dict(zip(known.tolist(), map(mpq, intervals["lower"][known]), strict=True)), choices.tolist(), 1
    members, closes = components(graph, numbers(is_decision(graph.kind)), budget)
    infinity = infinite_states(graph, members, closes, 0.0, budget)
    values: dict[int, Any] = dict.fromkeys(numbers(~is_decision(graph.kind)).tolist(), mpq(0))
    values |= {state: int(infinity.worth[state]) * math.inf for state in numbers(infinity.worth != 0).tolist()}
    outer = -infinity.sign or LOWER
    is_unsafe = (graph.kind == kind_for(outer)) & np.isinf(intervals[ENDS[outer]])
    return values, np.where(is_unsafe, infinity.choice, choices).tolist(), int(outer)


def _meets_infinity(choice: Distribution, values: Mapping[int, Any]) -> bool:
    return any(isinstance(values.get(successor), float) for successor in choice)


def _solve(
    nodes: dict[int, Node],
    values: dict[int, Any],
    picks: dict[int, int],
    outer: int,
    total: Total | None,
    budget: Budget,
) -> None:
    state, node = next(iter(nodes.items()))
    if len(nodes) == 1 and all(state not in choice for choice in node.choices):
        q_values = [worth(choice, values) for choice in node.choices]
        values[state] = max(q_values) if node.sign > 0 else min(q_values)
        picks[state] = q_values.index(values[state])
        return
    component = Component(nodes, values, picks, outer, may_circle=total is None or total.endless == 0)
    component.solve(budget)
    if total is not None and total.endless == 0:
        component.make_progress(-outer)


class _Choices:
    """A state's choices from the game's plain form, as strategy iteration takes them."""

    def __init__(
        self, space: StateSpace, states: int, weights: Mapping[int, Sequence[Any]], kept: Array | None
    ) -> None:
        self.space, self.plain, self.weights, self.kept = space, plain_form(space.problem), weights, kept
        valuations = space.packing.unpack(space.keys[:states]).tolist()
        self.numbers = {tuple(row): state for state, row in enumerate(valuations)}

    def __call__(self, state: int) -> list[Distribution]:
        total, listed = self.space.objective.total, self.plain.expand(self.space.valuation(state))[1]
        if self.kept is not None:
            listed = list(itertools.compress(listed, self.kept[self.space.graph.first_choice[state] :]))
        choices = [{self.numbers[to]: p for to, p in choice.successors.items()} for choice in listed]
        discount = 1 if total is None or (total.free_start and state == 0) else total.discount
        if total is not None:
            pairs = zip(choices, listed, strict=True)
            choices = [{to: p * discount for to, p in own.items()} | {PAID: mpq(each.reward)} for own, each in pairs]
        choices = [mix(choices, self.weights[state])] if state in self.weights else choices
        for choice in choices:
            if discount == 1 and choice.get(PAID) == 0:
                del choice[PAID]
        return choices
