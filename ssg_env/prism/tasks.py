"""What a path formula asks for: reaching a target, or else a task that an automaton has to follow."""

import functools
import math
from collections.abc import Hashable

from ssg_env.model.expression import FALSE, TRUE, Expression, condition
from ssg_env.model.objective import Objective, Total
from ssg_env.model.table import Numbering
from ssg_env.model.tasks.temporal import ALWAYS, NEVER, Formula, compound
from ssg_env.prism.paths import INFIX, is_temporal
from ssg_env.prism.scope import Scope
from ssg_env.prism.step_bounds import Steps

MOST_PARTS = 2000
_DUALS = {"&": "|", "|": "&", "U": "R", "R": "U", "X": "X"}
_HINT = (
    'Say until when a condition must hold, as in !"seen" U ("key" & (!"seen" U "door")), '
    "or give G a step bound, as in G<=100"
)


def chance_of(path: Expression, scope: Scope) -> Objective:
    """For the path formula of `P`. One F, G or U keeps its conditions as written, since fingerprints go by that."""
    reader = _Reader(scope)
    if path.op in ("F", "G", "U") and path.value.low == 0 and not any(map(is_temporal, path.args)):
        allowed = reader.state(path.args[0]) if path.op == "U" else TRUE
        target, negated = reader.state(path.args[-1]), path.op == "G"
        if path.value.high < 0:  # F<0 never holds, and G<0 always does.
            return Objective("", FALSE, allowed, negated, 0)
        return Objective("", condition("!", target) if negated else target, allowed, negated, path.value.most)
    tasks = {negated: reader.formula(path, not negated) for negated in (False, True)}
    for negated, task in tasks.items():
        if _is_plain(task):
            allowed, target = map(_condition_of, task.args)
            return Objective("", target, allowed, negated, Steps(0, task.high).most)
    for negated, task in tasks.items():
        if task.is_cosafe():
            return Objective("", FALSE, negated=negated, task=task)
    raise path.error(
        "LTL formulas that are neither co-safe nor the negation of a co-safe one are not supported: "
        f"either success or failure must show after finitely many moves. {_HINT}"
    )


def cost_of(path: Expression, scope: Scope) -> Objective:
    """For the path formula of `R`."""
    reader, total = _Reader(scope), Total(endless=math.inf)
    if path.op == "F" and path.value == Steps() and not is_temporal(path.args[0]):
        return Objective("", reader.state(path.args[0]), total=total)
    if not (task := reader.formula(path, True)).is_cosafe():
        raise path.error(
            "rewards for LTL formulas that are not co-safe are not supported: "
            f"the sum ends when the task is done, which must show after finitely many moves. {_HINT}"
        )
    if _is_plain(task) and task.args[0] == ALWAYS and task.high == math.inf:
        return Objective("", _condition_of(task.args[1]), total=total)
    return Objective("", FALSE, total=total, task=task)


def _is_plain(task: Formula) -> bool:
    """Whether it only asks to reach some states through others, perhaps in time. That needs no automaton."""
    return task.op == "U" and task.low == 0 and all(part.op == "state" for part in task.args)


def _condition_of(test: Formula) -> Expression:
    return test.condition if test.holds else condition("!", test.condition)


class _Reader:
    """Conditions that are written alike become one object, which an automaton then tests once."""

    def __init__(self, scope: Scope) -> None:
        self._scope, self._shapes = scope, Numbering()
        self._conditions: dict[int, Expression] = {}
        self.formula = functools.cache(self._formula)
        self._shape = functools.cache(self._shape_of)

    def state(self, node: Expression) -> Expression:
        return self._scope.typed(node, bool, "a state formula")

    def _formula(self, node: Expression, holds: bool) -> Formula:
        """That of a node, or of its negation."""
        formula = self._operation(node, holds) if is_temporal(node) else self._test(self.state(node), holds)
        if formula.size > MOST_PARTS:
            raise node.error(f"with <=> and W written out, the formula is over the limit of {MOST_PARTS:,} parts")
        return formula

    def _operation(self, node: Expression, holds: bool) -> Formula:
        def made(op: str, *args: Formula) -> Formula:
            low, high = node.value if op in INFIX else Steps()
            op = op if holds else _DUALS[op]
            if op in ("&", "|") and all(part.op == "state" for part in args):
                return self._test(condition(op, *map(_condition_of, args)), True)
            return compound(op, *args, low=low, high=high)

        def part(position: int, is_negated: bool = False) -> Formula:
            return self.formula(node.args[position], holds != is_negated)

        match node.op:
            case "&" | "|" | "X" | "U" | "R":
                return made(node.op, *map(part, range(len(node.args))))
            case "!":
                return part(0, True)
            case "=>":
                return made("|", part(0, True), part(1))
            case "<=>":
                return made("|", made("&", part(0), part(1)), made("&", part(0, True), part(1, True)))
            case "F":
                return made("U", ALWAYS if holds else NEVER, part(0))
            case "G":
                return made("R", NEVER if holds else ALWAYS, part(0))
            case "W":  # PRISM's !((a & !b) U (!a & !b)). Its first a matters only before a lower bound.
                release = made("|", part(0, True), part(1)) if node.value.low else part(1)
                return made("R", release, made("|", part(0), part(1)))
        raise node.error(f"{node.op!r} is not supported on path formulas; combine them with !, &, |, => and <=>")

    def _test(self, node: Expression, holds: bool) -> Formula:
        if node.op == "literal":
            return ALWAYS if node.value == holds else NEVER
        if node.op == "!":
            return self._test(node.args[0], not holds)
        return Formula("state", condition=self._conditions.setdefault(self._shape(node), node), holds=holds)

    def _shape_of(self, node: Expression) -> int:
        shape: Hashable = node.op, node.type, repr(node.value), *map(self._shape, node.args)
        return self._shapes[shape]
