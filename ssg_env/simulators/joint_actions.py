"""The pairs of actions in a game with simultaneous moves."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ssg_env.errors import InputError
from ssg_env.model.objective import Side

MOST_PAIRS = 1_000_000


class OwnActions(NamedTuple):
    """One player's. The last two are as `first_action` and `action_values` of a `Simulator`."""

    names: tuple[str, ...]
    first: int = 0
    values: Sequence[Any] | None = None


class JointActions:
    """Pairs are numbered row by row: "max" picks the row and "min" the column.

    The legal pairs of a state must be all those of a legal row with a legal column.
    """

    def __init__(self, game: str, rows: OwnActions, columns: OwnActions) -> None:
        self.of: dict[Side, OwnActions] = {"max": rows, "min": columns}
        self.width = len(columns.names)
        if len(rows.names) * self.width > MOST_PAIRS:
            raise InputError(f"{game}: its players have over {MOST_PAIRS:,} pairs of actions, which is the limit")
        self.names = tuple(f"{row}/{column}" for row in rows.names for column in columns.names)
        if len(set(self.names)) != len(self.names):
            raise InputError(f"{game}: two pairs of actions have the same name; rename the actions that hold a '/'")

    def pair(self, row: Any, column: Any) -> Any:
        """For indices, or arrays of them."""
        return row * self.width + column

    def part(self, pair: Any, side: Side) -> Any:
        """A side's action in a pair, or in an array of them."""
        return pair // self.width if side == "max" else pair % self.width

    def pairs(self, rows: Iterable[int], columns: Sequence[int]) -> list[int]:
        return [row * self.width + column for row in rows for column in columns]

    def own_mask(self, mask: Sequence[bool], side: Side) -> tuple[bool, ...]:
        """A side's part of a mask over the pairs."""
        if side == "max":
            return tuple(any(mask[first : first + self.width]) for first in range(0, len(mask), self.width))
        return tuple(any(mask[column :: self.width]) for column in range(self.width))
