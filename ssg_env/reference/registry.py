"""Which plain form goes with which kind of model."""

from ssg_env.model.problem import Problem
from ssg_env.reference.base import PlainGame
from ssg_env.reference.commands import PlainCommands
from ssg_env.reference.table import PlainTable


def plain_form(problem: Problem, afresh: bool = False) -> PlainGame:
    """With `afresh` it shares nothing that has been explored."""
    if simulation := problem.model.simulation:
        from ssg_env.reference.simulated import PlainSimulation

        return PlainSimulation(problem, simulation.afresh() if afresh else simulation)
    return PlainTable(problem) if problem.model.table else PlainCommands(problem)
