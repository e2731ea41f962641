"""Which source expands the states of which kind of model."""

from ssg_env.model.problem import Problem
from ssg_env.sources.base import StateSource
from ssg_env.sources.commands.source import CommandSource
from ssg_env.sources.table.source import TableSource


def source_for(problem: Problem) -> StateSource:
    if problem.model.simulation:
        from ssg_env.sources.table.simulated import SimulatedSource

        return SimulatedSource(problem)
    return TableSource(problem) if problem.model.table else CommandSource(problem)
