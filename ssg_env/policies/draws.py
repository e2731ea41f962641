"""A user's policy function, which may draw random numbers."""

import contextlib
import copy
import sys
from collections.abc import Callable, Iterator
from typing import Any

from ssg_env.errors import InputError
from ssg_env.simulators.rng import global_rng

Outcomes = list[tuple[Any, Any]]  # Pairs of an exact probability and a result.


class PolicyFunction:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def draws(self, *arguments: Any) -> tuple[bool, Any]:
        position = global_rng.global_positions("torch" in sys.modules)
        before, result = position(), self.function(*arguments)
        return position() != before, result

    def outcomes(self, *arguments: Any) -> Outcomes:
        has_drawn, result = self.draws(*copy.deepcopy(arguments))
        if has_drawn:
            raise InputError("the policy draws random numbers; return the actions' probabilities instead")
        return [(1, result)]

    def real_generators(self) -> contextlib.AbstractContextManager[None]:
        return keeping_global_generators()


@contextlib.contextmanager
def keeping_global_generators() -> Iterator[None]:
    """A check must not change the course of a seeded training run."""
    torch = sys.modules.get("torch")
    with global_rng.keeping_globals(), torch.random.fork_rng([]) if torch else contextlib.nullcontext():
        yield
