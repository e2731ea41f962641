"""The replay loop: run a function once for every way that its draws can fall.

A script lists the outcome of each draw. A draw past its end takes its first outcome and extends it, and after each run
the script moves on like an odometer. So the runs are the leaves of the tree of draws, and their chances add up to 1.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from ssg_env.errors import InputError
from ssg_env.simulators.errors import pending, refuse
from ssg_env.simulators.exact import ONE, Rational

Result = TypeVar("Result")
Chances = tuple[Rational, ...]  # Positive, and 1 in all.

MOST_SCRIPTS = 500_000
MOST_DRAWS = 1_000
_FORECAST_EVERY = 1_000

TOO_MANY = (
    f"the draws of one step can fall in more than {MOST_SCRIPTS:,} ways, which are too many to replay. Draw less at "
    "once, such as each card when it is dealt, and do not draw again until a result fits. If this is an environment's "
    "reset, fix one start with seed="
)
_ENDLESS = (
    f"one step draws more than {MOST_DRAWS:,} times, as a loop does that draws until it likes the result. Draw once "
    "from the results that are allowed. If this is an environment's reset, fix one start with seed="
)
DIFFERENT = (
    "a replay with the same state, action and draws went differently. The game must not depend on anything else, such "
    "as a clock, a file, another source of chance, or state that is kept in a global or an extension module"
)


@functools.lru_cache(maxsize=256)
def even(count: int) -> Chances:
    if count > MOST_SCRIPTS:
        refuse(TOO_MANY)
    return (ONE / count,) * count


class Enumerator:
    """Decides the draws of the function that is being replayed."""

    __slots__ = ("_at", "_chance", "_draws", "_is_hopeless", "after_each", "runs")

    def __init__(self) -> None:
        self._draws: list[list[Any]] = []  # Each is [outcome, chances, the chance of the outcomes before it].
        self._at = 0
        self._chance = ONE
        self._is_hopeless = False
        self.after_each: Callable[[], None] | None = None
        self.runs = 0

    def pick(self, chances: Chances) -> int:
        """The outcome of a draw, as an index into its chances."""
        at = self._at
        self._at = at + 1
        draws = self._draws
        if at < len(draws):
            draw = draws[at]
            if draw[1] is not chances and draw[1] != chances:
                refuse(DIFFERENT)
            return draw[0]
        if at >= MOST_DRAWS or self._is_hopeless:
            refuse(TOO_MANY if self._is_hopeless else _ENDLESS)
        draws.append([0, chances, self._chance])
        self._chance *= chances[0]
        return 0

    def replay(self, function: Callable[..., Result], *arguments: Any) -> list[tuple[Rational, Result]]:
        """The chance and the result of every run."""
        draws = self._draws = []
        self._chance, self._is_hopeless = ONE, False
        results = []
        while True:
            self._at = 0
            result = function(*arguments)
            results.append((self._chance, result))
            if self.after_each:
                self.after_each()
            if self._at != len(draws):
                raise InputError(DIFFERENT)
            while draws:
                draw = draws[-1]
                outcome = draw[0] = draw[0] + 1
                if outcome < len(draw[1]):
                    self._chance = draw[2] * draw[1][outcome]
                    break
                draws.pop()
            else:
                if pending.refusal:
                    raise pending.refusal
                self.runs += len(results)
                return results
            if not len(results) % _FORECAST_EVERY and self._has_too_many(len(results)):
                if pending.refusal:
                    raise pending.refusal
                self._is_hopeless = True  # The next run is refused at its last draw, where the line is known.
                draws.pop()

    def _has_too_many(self, done: int) -> bool:
        """Whether the limit is reached, or would be a thousand times over if the rest of the tree were like this."""
        share, width = 0.0, 1.0
        for outcome, chances, _ in self._draws:
            width /= len(chances)
            share += outcome * width
        return done >= MOST_SCRIPTS or done > share * 1000 * MOST_SCRIPTS
