"""What every source of states does."""

import abc
from enum import IntEnum
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.problem import Problem
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.packing import Packing
from ssg_env.states.store import Store


class Status(IntEnum):
    """Why expanding has returned. A source may have further statuses, which ask for its `help`."""

    DONE = 0
    PAUSED = 1
    NEEDS_ROOM = 2


FIRST_OWN_STATUS = 3


class Unbuildable(InputError):
    """A game that is Python code seems to have too many states to expand them all."""

    def __str__(self) -> str:
        return f"{self.args[0]}. To explore it all the same, set a limit with max_states= (--max-states)"


class StateSource(abc.ABC):
    """Gives states their choices, by appending to arrays that a `StateSpace` owns.

    A source only ever appends. It sets a state's kind last, so a state whose expansion fails stays on the frontier.
    It lists a state's choices as its problem's plain form does, with those of one name together.
    """

    packing: Packing
    initial_kind: Kind
    is_timed = False  # Whether a state's choices may depend on the clock.

    @abc.abstractmethod
    def expand(self, graph: Graph, store: Store, states: Array, first: int, most: int) -> tuple[int, int]:
        """Expand the frontier states among `states[first:]`, pausing once `most` states of the game are expanded.

        Without `states`, go through the game's own states, new ones included. Return a status and the position reached.
        """

    @abc.abstractmethod
    def room_wanted(self) -> int:
        """After NEEDS_ROOM: how many more states, choices and branches must fit."""

    @abc.abstractmethod
    def help(self, status: int, store: Store) -> None:
        """Do what one of the source's own statuses asks for, or raise the fault that it stands for."""

    def explorer(self, graph: Graph, store: Store) -> Any:
        """What a kernel needs to expand states by itself with `expand_one`, or None if it must return and ask."""
        return None

    @abc.abstractmethod
    def without_clock(self, stopped: Problem) -> "StateSource":
        """The source of the same problem with its clock stopped. What is costly to find out, the two may share."""

    def phases(self, keys: Array) -> tuple[Array, Array]:
        """When the choices of expanded states change, if it `is_timed`: positions among their keys, and times."""
        return np.zeros(0, np.int64), np.zeros(0, np.int64)

    # The rest is for a source that runs the user's code.

    def catch_up(self, graph: Graph, store: Store) -> None:  # noqa: B027
        """Take over states that another source of the same problem has expanded."""

    def verify(self) -> None:  # noqa: B027
        """Test the assumptions that are too costly to test at every state, and raise if one fails."""

    def check_size(self, budget: Budget) -> None:  # noqa: B027
        """Raise `LimitReached` if a part of the game will have to do, and `Unbuildable` if a part tells nothing."""

    def return_range(self) -> tuple[float, float] | None:
        """Bounds on the return of any episode from any state, if the game's code states them."""
        return None

    def why_unbuildable(self) -> str | None:
        """What suggests that building will never finish. It is a guess."""
        return None
