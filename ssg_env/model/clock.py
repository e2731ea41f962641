"""A problem with a horizon, without its clock.

The clock stays among the variables, but every move sets it to 0. So a state stands for itself at all times, and has
the same key as with the clock, but for those bits. A state that is given another time has the choices of that time.
"""

import dataclasses

from ssg_env.model.expression import literal
from ssg_env.model.model import Action, Branch, Command
from ssg_env.model.problem import Problem


def stop_clock(problem: Problem) -> Problem:
    assert problem.clock is not None
    model, column, zero = problem.model, problem.clock.column, literal(0)

    def stopped(command: Command) -> Command:
        branches = [Branch(p, [(n, zero if n == column else new) for n, new in sets]) for p, sets in command.branches]
        return command._replace(branches=branches)

    def timeless(action: Action) -> Action:
        return action._replace(parts=[[*map(stopped, action.parts[0])], *action.parts[1:]])

    first_added = len(model.variables) - len(model.updates)
    model = dataclasses.replace(
        model,
        actions=[*map(timeless, model.actions)],
        deadlock=model.deadlock and timeless(model.deadlock),
        updates=[zero if n == column else new for n, new in enumerate(model.updates, first_added)],
    )
    return dataclasses.replace(problem, model=model, clock=None)
