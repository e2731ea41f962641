"""Finding the states that a filter lets play start in. As in PRISM, they are among the model's reachable states."""

import dataclasses
import itertools
from collections.abc import Iterator

from ssg_env.errors import InputError
from ssg_env.model.expression import Expression
from ssg_env.model.model import Model
from ssg_env.model.objective import NO_OBJECTIVE, Objective
from ssg_env.model.problem import pose
from ssg_env.prism.initial import MOST_INITIAL_STATES
from ssg_env.reference.base import Valuation, in_state
from ssg_env.reference.registry import plain_form
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.space import StateSpace

_BATCH = 4096


def with_starts(model: Model, objective: Objective, timeout: float | None = None) -> Objective:
    """With the states of its filter, if it has one."""
    if objective.filter is None:
        return objective
    kind, condition, known = objective.filter
    most = 1 if kind == "state" else MOST_INITIAL_STATES
    states = known or _matching(model, condition, most + 1, Budget(timeout))
    if not states:
        raise InputError(f"{model.name}: no reachable state satisfies the filter's condition")
    if len(states) > most and kind == "state":
        raise InputError(
            f"{model.name}: the filter must pick one state, but {' and '.join(map(model.describe, states[:2]))} both "
            "satisfy its condition; narrow it, or ask for the min or the max"
        )
    if len(states) > most:
        raise InputError(f"{model.name}: the filter picks more than {most:,} states, which is the limit")
    return dataclasses.replace(objective, filter=objective.filter._replace(states=sorted(states)))


def _matching(model: Model, condition: Expression, most: int, budget: Budget) -> list[Valuation]:
    pinned = {pin[0] for part in condition.conjuncts() if (pin := part.pin()) and pin[0] >= 0}
    return list(itertools.islice(_search(model, condition, budget), 1 if len(pinned) == len(model.variables) else most))


def _search(model: Model, condition: Expression, budget: Budget) -> Iterator[Valuation]:
    """The reachable states with a condition. Little more is explored than the caller waits for."""
    problem = pose(model, NO_OBJECTIVE, "uniform")
    space, holds = StateSpace(problem), plain_form(problem).evaluator(condition)
    own, first = len(model.variables), int(len(model.initial) > 1)  # State 0 may be the one that picks among those.
    while first < space.graph.total("states") or not space.is_built:
        end = min(_explore(space, first + _BATCH, budget), first + _BATCH)
        for values in space.packing.unpack(space.keys[first:end]).tolist():
            try:
                if holds(values):
                    yield tuple(values[:own])
            except InputError as error:
                raise in_state(error, model.describe(values[:own])) from None
        first = end


def _explore(space: StateSpace, most: int, budget: Budget) -> int:
    """Expand states until `most` are. Return how many are known then."""
    try:
        space.build(Budget(budget.seconds_left(), most))
    except LimitReached as error:
        if space.graph.total("expanded") < most:
            raise LimitReached(f"a filter needs the model's reachable states, and {error}") from None
    return space.graph.total("states")
