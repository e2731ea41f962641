"""A property in terms of labels and reward names alone, for exports: formulas do not go into those."""

import dataclasses
from collections.abc import Sequence

from ssg_env.model.expression import TRUE, Expression
from ssg_env.model.model import Model, RewardStructure
from ssg_env.model.objective import Objective
from ssg_env.model.problem import Problem
from ssg_env.model.rationals import as_literal
from ssg_env.model.table import Numbering
from ssg_env.model.tasks.temporal import written


def restate(problem: Problem) -> Model:
    """The original model, with the property as its default."""
    model, asked = problem.original, problem.asked
    labels, query = dict(model.labels), "P"
    if asked.structure is not None:
        query = f'R{{"{reward_names(model.rewards)[asked.structure]}"}}'
    if asked.task is not None:
        numbers = Numbering()
        path = written(asked.task, lambda node: _label(labels, f"condition{numbers[node] + 1}", node))
        path = f"!({path})" if asked.negated else path
    else:
        path = _sum(asked, labels) if asked.total else _path(asked, labels)
    text = _filtered(asked, f"{_operator(asked, query, len(model.players))} [ {path}", labels)
    return dataclasses.replace(model, labels=labels, default_property=text)


def _operator(asked: Objective, letter: str, players: int) -> str:
    """All that stands before the brackets."""
    wants_target = asked.reaches(asked.coalition)
    members = [str(number + 1) for number in range(players) if (number in asked.maximizers) == wants_target]
    coalition = f"<<{','.join(members)}>> "
    if asked.threshold is None:
        return f"{coalition}{letter}{asked.coalition}=?"
    relation, threshold = asked.threshold
    bound = f"{relation}{threshold.numerator}.0/{threshold.denominator}.0"
    if (">" in relation) == (asked.coalition == "max"):
        return f"{coalition}{letter}{bound}"
    return f"{letter}{bound}" if len(members) == players else f"{coalition}{letter}{asked.coalition}{bound}"


def _filtered(asked: Objective, unclosed: str, labels: dict[str, Expression]) -> str:
    """Close the brackets of a query, and add its filter."""
    if asked.filter is None:
        return f"{unclosed} ]"
    kind, start = asked.filter.kind, _label(labels, "start", asked.filter.condition)
    return (
        f"{unclosed} {{{start}}} ]" if asked.threshold and kind != "state" else f"filter({kind}, {unclosed} ], {start})"
    )


def reward_names(structures: Sequence[RewardStructure]) -> list[str]:
    """A name for each structure, also for one that has none or shares it."""
    own, names = [structure.name for structure in structures], []
    for number, name in enumerate(own, 1):
        if not name or own.count(name) > 1:
            name = f"{name or 'rewards'}{number}"
            while name in own or name in names:
                name += "_"
        names.append(name)
    return names


def whole_sum(steps: int | None, discount: object) -> str:
    """`C`, with a step bound and a discount if there are any."""
    if steps is None:
        return "C" if discount == 1 else f"Cdiscount={as_literal(discount)}"
    return f"C<={steps}" if discount == 1 else f"C<={steps} discount={as_literal(discount)}"


def _sum(asked: Objective, labels: dict[str, Expression]) -> str:
    assert asked.total
    if asked.is_instant:
        return f"I={(asked.steps or 0) - 1}"
    if asked.target.op == "literal" and not asked.target.value and not asked.total.endless:
        return whole_sum(asked.steps, asked.total.discount)
    target = _label(labels, "target", asked.target)
    if asked.total.discount != 1:
        return f"F{{discount={as_literal(asked.total.discount)}}} {target}"
    return f"{'F' if asked.total.endless else 'Fc'} {target}"


def _path(asked: Objective, labels: dict[str, Expression]) -> str:
    bound = "" if asked.steps is None else f"<={asked.steps}"
    target = _label(labels, "target", asked.target)
    if asked.allowed is not TRUE:
        until = f"{_label(labels, 'allowed', asked.allowed)} U{bound} {target}"
        return f"!({until})" if asked.negated else until
    return f"G{bound} !{target}" if asked.negated else f"F{bound} {target}"


def _label(labels: dict[str, Expression], name: str, node: Expression) -> str:
    while labels.setdefault(name, node) is not node:
        name += "_"
    return f'"{name}"'
