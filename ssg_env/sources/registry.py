"""Which source expands the states of which kind of model."""

from ssg_env.model.problem import Problem
from ssg_env.sources.base import StateSource
from ssg_env.sources.commands.source import CommandSource


def source_for(problem: Problem) -> StateSource:
    return CommandSource(problem)
