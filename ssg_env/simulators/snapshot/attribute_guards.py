"""Descriptors that test, as an environment runs, what was assumed about its attributes."""

import collections
import numbers
from typing import Any, NoReturn

import numpy as np

from ssg_env.simulators.errors import Line, refuse, users_line
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.object_types import ABSENT, kind_of

_PLAIN = (numbers.Number, str, type(None))

CARRIED = (
    "`{}` is left over from earlier episodes, so episodes are not all plays of one game. Let reset set it, or give a "
    "function state= that names what matters"
)
UNNAMED = (
    "`{}` is read here, though the code does not name it, so it was taken for no part of the state. Read it by its name"
)


class WriteOnly:
    """Stands for an attribute that is only added to, such as a count of calls or a log."""

    def __init__(self, name: str) -> None:
        self._name = name

    def _ignore(self, *_: Any) -> "WriteOnly":
        return self

    def _refuse(self, *_: Any) -> NoReturn:
        refuse(UNNAMED.format(self._name))

    append = add = __getitem__ = __setitem__ = __iadd__ = __isub__ = __imul__ = __itruediv__ = __ior__ = _ignore
    __iand__ = __ixor__ = __imod__ = __ifloordiv__ = _ignore
    __bool__ = __eq__ = __iter__ = __str__ = _refuse


def can_be_tally(value: Any) -> bool:
    """Whether adding to a value changes nothing but that value."""
    if type(value) in (list, set, collections.deque):
        return not any(isinstance(item, list | set) or kind_of(item) is object_types.Array for item in value)
    if isinstance(value, dict):
        return all(isinstance(item, _PLAIN) for item in value.values())
    return value is ABSENT or isinstance(value, _PLAIN)


class Missing:
    """Is consulted only while an object lacks the attribute, so it sees every read that comes before a write."""

    def __init__(self, complaint: str, tally: WriteOnly | None = None) -> None:
        self._complaint, self._tally = complaint, tally

    def __get__(self, owner: Any, cls: type | None = None) -> Any:
        return refuse(self._complaint) if self._tally is None else self._tally


class PinnedGenerator:
    """Keeps the stand-in as an environment's generator, though `reset` may give itself a new one every time."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator
        self.offered: list[tuple[Any, Line | None]] = []

    def __get__(self, owner: Any, cls: type | None = None) -> Any:
        return self._generator

    def __set__(self, owner: Any, generator: Any) -> None:
        if generator is not None and generator is not self._generator:
            self.offered.append((generator, users_line()))

    def settle(self) -> None:
        """The stand-in is as good as the generators that were offered if they were unseeded and are still unused."""
        offered, self.offered = self.offered, []
        uses = global_rng.entropy.uses or []
        for generator, line in offered:
            if not isinstance(generator, np.random.Generator):
                refuse(global_rng.OWN, line)
            if not uses:
                refuse("the generator gets a fixed seed, so its draws are no longer chance. Use seed= for that", line)
            bits: Any = generator.bit_generator
            if global_rng.position(type(bits)(bits.seed_seq)) != global_rng.position(bits):
                refuse(global_rng.OWN, line)
            uses.pop()
