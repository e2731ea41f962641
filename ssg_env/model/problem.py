"""A model together with what is asked of it, reduced to plain reachability from one state.

`G φ` becomes reaching `!φ` with the sides swapped. A step bound becomes a counter among the variables, and several
initial states become a first move that picks one. So no kernel knows of any of these.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

from gmpy2 import mpq

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import TRUE, Expression, all_of, condition, fraction, literal, variable
from ssg_env.model.model import Action, Branch, Command, Model, Variable
from ssg_env.model.objective import Objective
from ssg_env.runtime.text import Source

PICKERS = ("min", "max", "uniform")


@dataclass(frozen=True)
class Problem:
    model: Model  # With one initial state.
    objective: Objective
    original: Model  # As it was read,
    asked: Objective  # and what was asked of that.


def pose(model: Model, objective: Objective, initial: str | None = None) -> Problem:
    if initial is not None and initial not in PICKERS:
        raise InputError(unknown("way to pick the initial state", initial, PICKERS))
    original, asked = model, objective
    if objective.steps is not None:
        model, objective = _count_steps(model, objective, objective.steps)
    if len(model.initial) > 1:
        if initial is None:
            raise InputError(
                f"{model.name}: the model has {len(model.initial)} initial states; say who picks one "
                "with --initial min|max|uniform (in Python, initial=...)"
            )
        model, objective = _pick_initial(model, objective, initial)
    return Problem(model, objective, original, asked)


def restate(problem: Problem) -> Model:
    """The original model, with the property as its default, in terms of labels alone: formulas do not export."""
    model, asked = problem.original, problem.asked
    labels = dict(model.labels)

    def label(name: str, node: Expression) -> str:
        while labels.setdefault(name, node) is not node:
            name += "_"
        return f'"{name}"'

    bound = "" if asked.steps is None else f"<={asked.steps}"
    target = label("target", asked.target)
    path = f"G{bound} !{target}" if asked.negated else f"F{bound} {target}"
    if asked.allowed is not TRUE:
        path = f"{label('allowed', asked.allowed)} U{bound} {target}"
    wants_target = asked.reaches(asked.coalition)
    members = [str(number + 1) for number in range(len(model.players)) if (number in asked.maximizers) == wants_target]
    query = f"P{asked.coalition}=?"
    if asked.threshold is not None:
        relation, threshold = asked.threshold
        query = f"P{relation}{threshold.numerator}.0/{threshold.denominator}.0"
    has_coalition = asked.threshold is None or (">" in asked.threshold.relation) == (asked.coalition == "max")
    coalition = f"<<{','.join(members)}>> " if has_coalition else ""
    return dataclasses.replace(model, labels=labels, default_property=f"{coalition}{query} [ {path} ]")


def _fresh(model: Model, name: str) -> str:
    return _fresh(model, name + "_") if any(item.name == name for item in model.variables) else name


def _rewritten(model: Model, rewrite: Callable[[Command], Command]) -> list[Action]:
    """The model's actions, with one command of every choice rewritten."""
    return [
        action._replace(parts=[[rewrite(command) for command in action.parts[0]], *action.parts[1:]])
        for action in model.actions
    ]


def _count_steps(model: Model, objective: Objective, steps: int) -> tuple[Model, Objective]:
    index = len(model.variables)
    tick = (index, Expression("+", (variable(index), literal(1)), int))

    def ticking(command: Command) -> Command:
        return command._replace(branches=[Branch(p, [*assignments, tick]) for p, assignments in command.branches])

    model = dataclasses.replace(
        model,
        variables=[*model.variables, Variable(_fresh(model, "steps"), 0, steps)],
        actions=_rewritten(model, ticking),
        initial=[(*values, 0) for values in model.initial],
    )
    in_time = condition("<", variable(index), literal(steps))
    return model, dataclasses.replace(objective, allowed=all_of([in_time, objective.allowed]))


def _pick_initial(model: Model, objective: Objective, picker: str) -> tuple[Model, Objective]:
    started = variable(len(model.variables), bool)
    waiting = condition("!", started)
    source = Source(model.name)
    starts = [[(index, literal(value)) for index, value in enumerate((*values, 1))] for values in model.initial]
    if picker == "uniform":
        share = fraction(mpq(1, len(starts)))
        commands = [Command(waiting, [Branch(share, start) for start in starts], source, 0)]
    else:
        commands = [Command(waiting, [Branch(literal(1), start)], source, 0) for start in starts]
    player = len(model.players)
    name = "initial"
    while name in model.action_names():
        name += "_"
    actions = _rewritten(model, lambda command: command._replace(guard=all_of([started, command.guard])))
    model = dataclasses.replace(
        model,
        variables=[*model.variables, Variable(_fresh(model, "started"), 0, 1, boolean=True)],
        players=[*model.players, name],
        actions=[*actions, Action(name, player, [commands])],
        initial=[(*min(model.initial), 0)],
    )
    wants_target = objective.reaches("min" if picker == "min" else "max")
    return model, dataclasses.replace(
        objective,
        target=all_of([started, objective.target]),
        allowed=condition("|", waiting, objective.allowed),
        maximizers=objective.maximizers | {player} if wants_target else objective.maximizers,
    )
