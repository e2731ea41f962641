"""What the plain form of every kind of game offers: to the certificate checker, the exact solver and exports."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import Evaluator, evaluator
from ssg_env.model.evidence import Evidence
from ssg_env.model.expression import Expression
from ssg_env.model.problem import Problem

Valuation = tuple[int, ...]


class Choice(NamedTuple):
    name: str
    successors: dict[Valuation, Any]  # with rational probabilities
    reward: Any = 0  # the rational mean


class PlainGame(abc.ABC):
    """Callers run it under `walking_trees`."""

    needs_reaching = False  # Only the initial state and the successors of expanded ones can be asked about.
    pairs: dict[str, tuple[str, str]] | None = None  # With simultaneous moves: the two actions of each choice's name.

    def __init__(self, problem: Problem) -> None:
        self.model, self.objective = problem.model, problem.objective
        self.initial = self.model.initial[0]
        self.is_target = self.evaluator(self.objective.target)
        self.is_allowed = self.evaluator(self.objective.allowed)

    def evaluator(self, node: Expression) -> Evaluator:
        """A function from a state to the value of an expression, which may read the model's labels."""
        return evaluator(node)

    @abc.abstractmethod
    def expand(self, state: Valuation) -> tuple[int, list[Choice]]:
        """The player who owns a state, and its choices."""

    def verify(self) -> None:  # noqa: B027
        """As `StateSource.verify`."""

    def cross_check(self, tick: Callable[[], None]) -> Evidence:
        """Test all that has been expanded against the code that it was derived from, if it was."""
        return Evidence()


def in_state(error: InputError, state: str) -> InputError:
    """The same error, saying in which state it arose."""
    message, newline, excerpt = str(error).partition("\n")
    return InputError(f"{message}, in state {state}{newline}{excerpt}")
