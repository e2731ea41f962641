"""What a stand-in for a generator asks of whoever decides its draws."""

import abc
import functools
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from ssg_env.simulators.errors import is_library, refuse, users_line
from ssg_env.simulators.exact import ONE, Rational
from ssg_env.simulators.rng.distributions import Distribution

Chances = tuple[Rational, ...]  # Positive, and 1 in all.
Trace = tuple[int | float, ...]  # The draws of a run: an outcome's index, or the value of a continuous draw.

MOST_SCRIPTS = 500_000

TOO_MANY = (
    f"the draws of one step have more than {MOST_SCRIPTS:,} combinations, which are too many to enumerate. Draw less "
    "at once, such as each card when it is dealt. If this is an environment's reset, fix one start with seed="
)
DIFFERENT = (
    "a replay with the same state, action and draws went differently. The game must not depend on anything else, such "
    "as a clock, a file, another source of randomness, or state that is kept in a global or an extension module"
)


@functools.lru_cache(maxsize=256)
def even(count: int) -> Chances:
    if count > MOST_SCRIPTS:
        refuse(TOO_MANY)
    return (ONE / count,) * count


class Draws(abc.ABC):
    """Decides draws.

    Attributes:
        notes: Sentences on what has been approximated, as keys.
        float_callers: The globals of functions that have made a float of a continuous draw, each with the name in them
            of `float` or of numpy.
    """

    def __init__(self) -> None:
        self.notes: dict[str, None] = {}
        self.float_callers: list[tuple[dict[str, Any], str]] = []

    @abc.abstractmethod
    def pick(self, chances: Chances) -> int:
        """The outcome of a discrete draw, as an index into its chances."""

    @abc.abstractmethod
    def continuous(self, distribution: Distribution, array: object = None) -> Any:
        """A continuous draw, or a stand-in for one. The draws of one array have one `array`."""

    def unsupported(self, name: str, sample: Callable[[], Any]) -> Any:
        """A draw that cannot be enumerated. `sample` gives a real one."""
        message = (
            f"the outcomes of {name}() cannot be enumerated. Draw from finitely many, such as with choice(values, "
            "p=probabilities). If this is an environment's reset, seed= fixes one start"
        )
        refuse(message, draw=users_line())

    def split(self, chances: Chances, array: object) -> int:
        """In which part of its interval a continuous draw lies."""
        raise NotImplementedError

    def note_float_call(self, caller: FrameType) -> None:
        names, held = caller.f_code.co_names, caller.f_globals
        if "float" in names and "float" not in held:
            self.float_callers.append((held, "float"))
        if ("float32" in names or "float64" in names) and not is_library(caller.f_code.co_filename):
            self.float_callers += [(held, name) for name in names if held.get(name) is np]
