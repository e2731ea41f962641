"""A model together with what is asked of it, reduced to reachability or a sum of rewards, from one state.

`G φ` becomes reaching `!φ` with the sides swapped. A step bound becomes a counter among the variables, and so does
the progress of a task. Several initial states, or those of a filter, become a first move that picks one. So no kernel
knows of any of these.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import TRUE, Expression, all_of, condition, fraction, literal, variable
from ssg_env.model.model import Action, Branch, Command, Model, Variable, self_loop
from ssg_env.model.objective import Objective
from ssg_env.model.rewards import pay, with_bounds
from ssg_env.model.tasks.automaton import automaton_of
from ssg_env.model.tasks.progress import TaskProgress
from ssg_env.model.tasks.temporal import Formula, on_the_clock
from ssg_env.runtime.text import Source

PICKERS = ("min", "max", "uniform")


class Clock(NamedTuple):
    """The variable that counts the steps of an episode, which ends when it reaches the `horizon`."""

    column: int
    horizon: int
    opens: bool  # Whether a move that takes no time comes first, to pick the initial state.

    @property
    def moves(self) -> int:
        """The most that an episode can have."""
        return self.horizon + self.opens


@dataclass(frozen=True)
class Problem:
    model: Model  # With one initial state.
    objective: Objective
    original: Model  # As it was read,
    asked: Objective  # and what was asked of that.
    clock: Clock | None = None


def pose(model: Model, objective: Objective, initial: str | None = None, bounds: Any = None) -> Problem:
    if initial is not None and initial not in PICKERS:
        raise InputError(unknown("way to pick the initial state", initial, PICKERS))
    original, asked = model, objective
    if objective.filter is not None:
        assert objective.filter.states
        model, initial = dataclasses.replace(model, initial=objective.filter.states), objective.filter.kind
    if objective.structure is not None:
        model, objective = pay(model, objective)
    if bounds is not None:
        objective = with_bounds(objective, bounds)
    clock = None
    if objective.steps is not None:
        clock = Clock(len(model.variables), objective.steps, opens=len(model.initial) > 1)
        model, objective = _count_steps(model, objective, objective.steps)
    if objective.task is not None:
        model, objective = _follow_task(model, objective, objective.task)
    if len(model.initial) > 1:
        if initial is None:
            raise InputError(
                f"{model.name}: the model has {len(model.initial)} initial states; say who picks one "
                "with --initial min|max|uniform (in Python, initial=...)"
            )
        model, objective = _pick_initial(model, objective, initial)
    return Problem(model, objective, original, asked, clock)


def _fresh(model: Model, name: str) -> str:
    return _fresh(model, name + "_") if any(item.name == name for item in model.variables) else name


def _rewritten(action: Action, rewrite: Callable[[Command], Command]) -> Action:
    """With one command of every choice rewritten."""
    return action._replace(parts=[[rewrite(command) for command in action.parts[0]], *action.parts[1:]])


def _with_variable(model: Model, name: str, high: int, new: Expression) -> Model:
    """With one more variable, which starts at 0, and which every move sets to `new`."""
    update = (len(model.variables), new)

    def updating(command: Command) -> Command:
        return command._replace(branches=[Branch(p, [*assignments, update]) for p, assignments in command.branches])

    return dataclasses.replace(
        model,
        variables=[*model.variables, Variable(_fresh(model, name), 0, high)],
        actions=[_rewritten(action, updating) for action in model.actions],
        deadlock=model.deadlock and _rewritten(model.deadlock, updating),
        updates=[*model.updates, new] if model.table else (),
        initial=[(*values, 0) for values in model.initial],
    )


def _count_steps(model: Model, objective: Objective, steps: int) -> tuple[Model, Objective]:
    clock = variable(len(model.variables))
    allowed = all_of([condition("<", clock, literal(steps)), objective.allowed])
    later = Expression("+", (clock, literal(1)), int)
    return _with_variable(model, "steps", steps, later), dataclasses.replace(objective, allowed=allowed)


def _follow_task(model: Model, objective: Objective, task: Formula) -> tuple[Model, Objective]:
    """Time passes in a deadlock too. With rewards, a failed play goes on for ever, and so is worth infinity."""
    progress = TaskProgress(automaton_of(on_the_clock(task)), len(model.variables), ends_play=objective.total is None)
    model = dataclasses.replace(model, deadlock=model.deadlock or self_loop(model))
    if progress.last_time:
        model = _with_variable(model, "steps", progress.last_time, progress.next_time())
    if progress.states > 1:
        model = _with_variable(model, "task", progress.states - 1, progress.next_state())
    return model, dataclasses.replace(objective, target=progress.is_done(), allowed=progress.has_not_failed())


def _pick_initial(model: Model, objective: Objective, picker: str) -> tuple[Model, Objective]:
    started, player = variable(len(model.variables), bool), len(model.players)
    name = "initial"
    while name in model.action_names():
        name += "_"
    weights = (mpq(1, len(model.initial)),) * len(model.initial) if picker == "uniform" else (mpq(1),)
    opening = _opening_row if model.table else _opening_commands
    model = dataclasses.replace(
        opening(model, name, started, weights),
        variables=[*model.variables, Variable(_fresh(model, "started"), 0, 1, boolean=True)],
        players=[*model.players, name],
        initial=[(*min(model.initial), 0)],
    )
    wants_target = objective.reaches("min" if picker == "min" else "max")
    return model, dataclasses.replace(
        objective,
        target=all_of([started, objective.target]),
        allowed=condition("|", condition("!", started), objective.allowed),
        maximizers=objective.maximizers | {player} if wants_target else objective.maximizers,
        total=objective.total and dataclasses.replace(objective.total, free_start=True),
    )


def _opening_commands(model: Model, name: str, started: Expression, weights: tuple[Any, ...]) -> Model:
    """With a first move for one more player. Its choices have the `weights`, and lead to the initial states in turn."""
    waiting, source, share = condition("!", started), Source(model.name), fraction(weights[0])
    branches = [Branch(share, [*enumerate(map(literal, (*values, 1)))]) for values in model.initial]
    firsts = range(0, len(branches), len(weights))
    commands = [Command(waiting, branches[first : first + len(weights)], source, 0) for first in firsts]

    def guarded(command: Command) -> Command:
        return command._replace(guard=all_of([started, command.guard]))

    actions = [_rewritten(action, guarded) for action in model.actions]
    return dataclasses.replace(model, actions=[*actions, Action(name, len(model.players), [commands])])


def _opening_row(model: Model, name: str, started: Expression, weights: tuple[Any, ...]) -> Model:
    """The same for a table. The variables that were added before keep their initial values in that move."""
    assert model.table
    own = len(model.variables) - len(model.updates)
    table = model.table.opened(name, len(model.players), [values[:own] for values in model.initial], weights)
    updates = [Expression("?", (started, new, model.read(n)), new.type) for n, new in enumerate(model.updates, own)]
    return dataclasses.replace(model, table=table, updates=[*updates, TRUE])
