"""The value as a fraction."""

import dataclasses
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gmpy2 import mpq

from solvers.iteration.bvi import solve_graph
from solvers.iteration.reduction import components
from solvers.outcome import Outcome
from solvers.rational.strategy_iteration import Node, mix, solve_component, worth
from solvers.results import Callback, Solution, enclose
from solvers.solving import Goal, Job
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.objective import Objective
from ssg_env.plain.registry import plain_form
from ssg_env.runtime.arrays import numbers
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.states.graph import Kind, is_decision
from ssg_env.states.space import StateSpace


def head_start(objective: Objective) -> Goal:
    """Close enough that the numerical strategies are optimal, or nearly. Missing it costs only time."""
    return dataclasses.replace(Goal.of(objective, 1e-11, all_states=True), threshold=None)


def exact(
    game: Game, *, timeout: float | None = None, max_states: int | None = None, callback: Callback | None = None
) -> Solution:
    """The value as a fraction, in `exact`, with optimal strategies. A limit leaves the bounds that BVI had reached."""
    goal = head_start(space_of(game).objective)
    job = Job("exact", game, goal.epsilon, Budget(timeout, max_states), callback)
    job.build()
    outcome = solve_graph(job.space.graph, goal, job.budget, job)
    try:
        if (outcome.graph.kind == Kind.FRONTIER.value).any():
            raise LimitReached("the game is not built")
        values = exact_values(job.space, outcome, {}, job.budget)
    except LimitReached as limit:
        return job.solution(dataclasses.replace(outcome, reason=str(limit)))
    value = as_fraction(1 - values[0] if job.goal.negated else values[0])
    ends = enclose(value, value)
    holds = job.goal.holds(values[0], values[0])
    return job.solution(
        Outcome(outcome.graph, outcome.bounds),
        lower=ends.lower,
        upper=ends.upper,
        exact=value,
        holds=holds,
        _fractions=values,
    )


def as_fraction(number: Any) -> Fraction:
    return Fraction(int(number.numerator), int(number.denominator))


def exact_values(
    space: StateSpace, outcome: Outcome, weights: Mapping[int, Sequence[Any]], budget: Budget
) -> dict[int, Any]:
    """The exact chance of reaching the target from each state of an outcome, whose bounds are updated to match.

    The graph is the game's own, or one in which the states in `weights` have their choices mixed into one.
    """
    graph, bounds = outcome.graph, outcome.bounds
    is_settled = bounds.of["lower"] == bounds.of["upper"]  # True bounds that have met are the value.
    values = dict(zip(np.flatnonzero(is_settled).tolist(), map(mpq, bounds.of["lower"][is_settled]), strict=True))
    members, closes = components(graph, numbers(is_decision(graph.kind) & ~is_settled), budget)
    picks = dict(zip(members.tolist(), np.maximum(bounds.choice[members], 0).tolist(), strict=True))
    nodes: dict[int, Node] = {}
    with walking_trees():
        plain = plain_form(space.problem)
        valuations = space.packing.unpack(space.keys[: len(graph.kind)]).tolist()
        number_of = {tuple(row): state for state, row in enumerate(valuations)}
        for state, is_last in zip(members.tolist(), closes.tolist(), strict=True):
            budget.check()
            listed = plain.expand(space.valuation(state))[1]
            choices = [{number_of[to]: p for to, p in choice.successors.items()} for choice in listed]
            if state in weights:
                choices = [mix(choices, weights[state])]
            nodes[state] = Node(graph.kind[state] == Kind.MAXIMIZER.value, choices)
            if not is_last:
                continue
            if len(nodes) == 1 and all(state not in choice for choice in choices):
                worths = [worth(choice, values) for choice in choices]
                values[state] = max(worths) if nodes[state].maximizes else min(worths)
                picks[state] = worths.index(values[state])
            else:
                solve_component(nodes, values, picks, budget)
            nodes = {}
    for state, pick in picks.items():
        ends = enclose(values[state], values[state])
        bounds.of[state], bounds.choice[state] = (ends.lower, ends.upper), pick
    return values
