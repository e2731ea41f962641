"""What is asked of a game: what a play pays, and who wants it high."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import FALSE, TRUE, Expression
from ssg_env.model.tasks.temporal import Formula

MOST_REWARD = 1e100  # In size. Sums of such rewards stay far from the end of the doubles.

Side = Literal["max", "min"]
SIDES: tuple[Side, Side] = ("max", "min")


def other(side: Side) -> Side:
    return "min" if side == "max" else "max"


class Threshold(NamedTuple):
    relation: str  # <, <=, > or >=
    bound: Any  # rational


class Filter(NamedTuple):
    """Play starts in a reachable state with the `condition`: the only one, or that of the least or greatest value."""

    kind: str  # state, min or max
    condition: Expression
    states: Sequence[tuple[int, ...]] = ()  # once they are found


@dataclass(frozen=True)
class Total:
    """A play pays the sum of its choices' rewards, up to where the objective ends it. An ending pays nothing more.

    Attributes:
        endless: What circling for ever without reward is worth: 0, or infinity if the target has to be reached.
        discount: A rational in (0, 1]. The reward of the nth move, from 0, counts with its nth power.
        free_start: The first move only picks where play starts, so it is not discounted.
        derived: From any state that is no ending, and however both sides play, the expected sum lies in this range.
        given: The same on the word of the user or a library. It is used only where states are left unexplored.
    """

    endless: float = 0.0
    discount: Any = 1
    free_start: bool = False
    derived: tuple[float, float] = (-math.inf, math.inf)
    given: tuple[float, float] = (-math.inf, math.inf)

    @property
    def unexplored(self) -> tuple[float, float]:
        """What an unexplored state can be worth."""
        return max(self.derived[0], self.given[0]), min(self.derived[1], self.given[1])


@dataclass(frozen=True)
class Objective:
    """Play ends where `target` holds, or else `allowed` does not.

    Without a `total`, it pays 1 for ending in the target. If `negated`, the property is that this does *not* happen.
    """

    text: str
    target: Expression
    allowed: Expression = TRUE
    negated: bool = False
    steps: int | None = None
    maximizers: frozenset[int] = frozenset()  # The players who want the target reached, or the total high.
    coalition: Side = "max"
    threshold: Threshold | None = None
    total: Total | None = None
    structure: int | None = None  # The position of the reward structure that the total is of.
    is_instant: bool = False  # Only the last of the `steps` pays, and only the reward of its state.
    task: Formula | None = None  # A co-safe one. Posing turns it into `target` and `allowed`.
    filter: Filter | None = None

    def side(self, name: str | None) -> Side:
        """Check the name of a side. None is the coalition."""
        if name is None:
            return self.coalition
        if name not in SIDES:
            raise InputError(unknown("player", name, SIDES))
        return "max" if name == "max" else "min"

    def reaches(self, side: Side) -> bool:
        """Whether `side` is the paper's Maximizer, who wants the target reached or the total high."""
        return (side == "max") != self.negated


NO_OBJECTIVE = Objective("", FALSE)
