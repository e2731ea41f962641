"""Posing a reward objective: what each choice pays, and what a state can then be worth."""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.expression import TRUE, Expression, all_of, condition, literal, variable
from ssg_env.model.model import Model, RewardStructure, self_loop
from ssg_env.model.objective import MOST_REWARD, Objective, Total
from ssg_env.model.ranges import Range, hull, range_of
from ssg_env.model.rationals import rational, rounded_down, rounded_up
from ssg_env.model.table import STUCK, Pooled, label, zeros_for


def pay(model: Model, objective: Objective) -> tuple[Model, Objective]:
    """Give the choices the rewards that are asked about. The step counter, if any, is yet to be added."""
    total = objective.total
    assert total and objective.structure is not None
    paying = TRUE
    if objective.is_instant:
        paying = condition("=", variable(len(model.variables)), literal((objective.steps or 0) - 1))
    attach = _pay_rows if model.table else _pay_commands
    model, objective, each, last = attach(dataclasses.replace(model, deadlock=self_loop(model)), objective, paying)
    derived = return_range(total, 1 if objective.is_instant else objective.steps, each, last)
    return model, dataclasses.replace(objective, total=dataclasses.replace(total, derived=derived))


def return_range(total: Total, steps: int | None, each: Range, last: Range) -> tuple[float, float]:
    """From the range of the reward of any move, and of what a last one can add to that. Both hold 0."""
    moves = _counted_moves(total.discount, steps)
    low, high = (_worth(moves, every, once) for every, once in zip(each, last, strict=True))
    return rounded_down(low), max(rounded_up(high), total.endless)


def with_bounds(objective: Objective, bounds: Any) -> Objective:
    """With the user's word on what any state is worth."""
    if objective.total is None:
        raise InputError("bounds are for a reward objective; a probability lies between 0 and 1 as it is")
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray) or len(bounds) != 2:
        raise InputError(f"bounds must be a pair (low, high), not {bounds!r}")
    low, high = rounded_down(_bound(bounds[0])), rounded_up(_bound(bounds[1]))
    if low > high or low == math.inf or high == -math.inf:
        raise InputError(f"the bounds ({low:g}, {high:g}) are crossed, or hold no number; give the lower one first")
    least, most = objective.total.derived
    if low > most or high < least:
        raise InputError(f"the bounds ({low:g}, {high:g}) cannot be right: values range from {least:g} to {most:g}")
    return dataclasses.replace(objective, total=dataclasses.replace(objective.total, given=(low, high)))


def _bound(value: Any) -> Any:
    if isinstance(value, str | numbers.Real) and str(value).strip().lower() in ("inf", "+inf", "-inf"):
        return float(value)
    if abs(number := rational(value, "bound")) > MOST_REWARD:
        raise InputError(f"a bound is larger in size than the limit of {MOST_REWARD:g}; leave that side open with inf")
    return number


def reward_of(structure: RewardStructure, *labels: str | None) -> Expression | None:
    """The sum of the items with these action labels, where None stands for the state items."""
    return _sum([amount for label, amount in structure.items if label in labels])


def _sum(amounts: Sequence[Expression]) -> Expression | None:
    """As a balanced tree, since a structure may have thousands of items."""
    while len(amounts) > 1:
        pairs = zip(amounts[::2], amounts[1::2], strict=False)
        sums = [Expression("+", pair, float, None, pair[0].source, pair[0].at) for pair in pairs]
        amounts = [*sums, *amounts[2 * len(sums) :]]
    return amounts[0] if amounts else None


def only_if(guard: Expression, amount: Expression) -> Expression:
    if guard.op == "literal" and guard.value:
        return amount
    return Expression("?", (guard, amount, literal(0)), amount.type, None, amount.source, amount.at)


def _pay_commands(model: Model, objective: Objective, paying: Expression) -> tuple[Model, Objective, Range, Range]:
    """Also return the range of what any move pays, and of what only a last one can pay on top. Both hold 0."""
    assert model.deadlock and objective.structure is not None
    structure, labels = model.rewards[objective.structure], {None, *(action.label for action in model.actions)}
    rewards = {name: reward_of(structure, None, None if objective.is_instant else name) for name in labels}
    each = hull([0, *(end for node in rewards.values() if node for end in range_of(node, model.variables))])
    rewards = {name: node and only_if(paying, node) for name, node in rewards.items()}
    actions = [action._replace(reward=rewards[action.label]) for action in model.actions]
    model = dataclasses.replace(model, actions=actions, deadlock=model.deadlock._replace(reward=rewards[None]))
    return model, objective, each, (0.0, 0.0)


def _pay_rows(model: Model, objective: Objective, paying: Expression) -> tuple[Model, Objective, Range, Range]:
    """The same for a table. Where endless play is worth 0, play ends in the deadlocks that pay nothing."""
    assert model.table and objective.total and objective.structure is not None
    table, paid = model.table, model.rewards[objective.structure].payments
    assert paid
    if objective.is_instant:
        paid = paid._replace(of_branches=zeros_for(len(table.successor)))
    is_idle = table.holds(STUCK) & np.array([reward == 0 for reward in paid.of_rows.entries])[paid.of_rows.numbers]
    is_last = is_idle[table.successor]
    parts = _extremes(paid.of_rows), _extremes(paid.of_branches.taken(~is_last))
    each = hull(map(sum, zip(*parts, strict=True)))
    if not objective.total.endless:
        goes_on = condition("!", label(len(table.labels)))
        objective = dataclasses.replace(objective, allowed=all_of([objective.allowed, goes_on]))
    table = dataclasses.replace(table, paid=paid, labels=[*table.labels, np.flatnonzero(is_idle)])
    model = dataclasses.replace(model, table=table, paying=paying)
    return model, objective, each, hull(_extremes(paid.of_branches.taken(is_last)))


def _extremes(rewards: Pooled) -> tuple[Any, Any]:
    used = [0, *map(rewards.entries.__getitem__, np.flatnonzero(np.bincount(rewards.numbers)).tolist())]
    return min(used), max(used)


def _counted_moves(discount: Any, steps: int | None) -> Any:
    """A bound on the number of moves that pay, each counted with its discount."""
    limits = ([] if steps is None else [mpq(steps)]) + ([] if discount == 1 else [1 / (1 - mpq(discount))])
    return min(limits, default=math.inf)


def _worth(moves: Any, each: float, last: float) -> Any:
    """Exactly `moves * each + last`, where the last two have one sign."""
    if not each or not moves:
        return last
    if moves == math.inf or math.isinf(each):
        return math.copysign(math.inf, each)
    return moves * mpq(each) + mpq(last)
