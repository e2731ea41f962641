"""Which plain form goes with which kind of model."""

from ssg_env.model.problem import Problem
from ssg_env.plain.base import PlainGame
from ssg_env.plain.commands import PlainCommands
from ssg_env.plain.table import PlainTable


def plain_form(problem: Problem) -> PlainGame:
    return PlainTable(problem) if problem.model.table else PlainCommands(problem)
