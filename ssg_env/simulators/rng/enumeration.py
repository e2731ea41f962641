"""The replay loop: run a function once for every combination of its draws.

A script lists the outcome of each draw. A draw past its end takes its first outcome and extends it, and after each run
the script moves on like an odometer. So the runs are the leaves of the tree of draws, and their chances add up to 1.
A tree that is too large, or infinite because of a loop, is handed to `merging`.
"""

import sys
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

from ssg_env.errors import InputError
from ssg_env.simulators.errors import Line, is_library, pending, refuse, users_line
from ssg_env.simulators.exact import ONE, Rational
from ssg_env.simulators.rng.continuous import Continuous, Draw
from ssg_env.simulators.rng.distributions import Distribution
from ssg_env.simulators.rng.draws import DIFFERENT, MOST_SCRIPTS, TOO_MANY, Chances, Draws, Trace
from ssg_env.simulators.rng.merging import Guide, Merger

Result = TypeVar("Result")

MOST_DRAWS = 1_000

_FORECAST_EVERY = 250
_FEW, _FEWER = (32, 20_000), (6, 500)  # Draws and runs beyond which merging is tried: at first, and once it has paid.
_LOOP = (
    f"one step draws more than {MOST_DRAWS:,} times, in a loop that does not come back to where it was. Draw once from "
    "the results that are allowed, or say with state= what matters of a list that grows, such as its sum. If "
    "this is an environment's reset, fix one start with seed="
)


class _TooLarge(BaseException):
    """Unwinds a run in a tree that is better merged."""


class Enumerator(Draws):
    """Decides the draws of the function that is being replayed.

    Args:
        describe: Gives a value that is equal where some local variables and the game's state are equal. Without it,
            nothing is merged.
        key: The same for the results of runs.
        coarse: Like `describe`, but with the state as `state=` gives it.

    Attributes:
        runs: How often a function has been run.
        made: For each result of the last `replay`, its draws. `trace` makes them plain.
        skipped: Lines at which a continuous draw is just one number, to look past it for further obstacles.
    """

    def __init__(
        self,
        describe: Callable[[list[Any]], Hashable] | None = None,
        key: Callable[[Any], Any] = lambda result: result,
        coarse: Callable[[list[Any]], Hashable] | None = None,
    ) -> None:
        super().__init__()
        self._merger = describe and Merger(self._guided, describe, key, self.notes, coarse)
        self._draws: list[list[Any]] = []  # Each is [outcome, chances, the chance of the outcomes before it].
        self._at, self._done, self._chance, self._most_draws = 0, 1, ONE, MOST_DRAWS
        self._is_hopeless = self._has_given_up = False
        self._is_wide = False  # Random runs, too, have suggested that the tree is too large.
        self._few_draws, self._few_runs = _FEW
        self._guide: Guide | None = None
        self._made: list[Any] = []
        self.made: list[Sequence[Any]] = []
        self.skipped: set[Line | None] = set()
        self.after_each: Callable[[], None] | None = None
        self.runs = 0

    def pick(self, chances: Chances) -> int:
        if (at := self._at) < len(self._draws) and (draw := self._draws[at])[1] is chances:  # The usual case.
            self._at, outcome = at + 1, draw[0]
        else:
            outcome = self.split(chances, None)
        self._made.append(outcome)
        return outcome

    def continuous(self, distribution: Distribution, array: object = None) -> Any:
        caller = sys._getframe(2)
        while caller.f_back and is_library(caller.f_code.co_filename):
            caller = caller.f_back
        draw = Draw(self, distribution, (caller.f_code.co_filename, caller.f_lineno), array)
        if self.skipped and draw.line in self.skipped:
            return draw.example()
        self._made.append(draw)
        return Continuous(draw, is_numpy=array is not None)

    def unsupported(self, name: str, sample: Callable[[], Any]) -> Any:
        return sample() if users_line() in self.skipped else super().unsupported(name, sample)

    def split(self, chances: Chances, array: object) -> int:
        at = self._at
        self._at = at + 1
        draws = self._draws
        if at < len(draws):
            draw = draws[at]
            if draw[1] is not chances and draw[1] != chances:
                refuse(DIFFERENT)
            return draw[0]
        if self._guide:
            return self._guide(chances, array)
        if at >= self._most_draws or self._is_hopeless:
            if self._most_draws < MOST_DRAWS:
                self._has_given_up = True  # A bare `except` can swallow what follows.
                raise _TooLarge
            refuse(TOO_MANY if self._is_hopeless else _LOOP)
        draws.append([0, chances, self._chance])
        self._chance *= chances[0]
        return 0

    def has_drawn(self) -> bool:
        """Whether the last run has."""
        return bool(self._made)

    def replay(self, function: Callable[..., Result], *arguments: Any) -> list[tuple[Rational, Result]]:
        """The chance and the result of every run."""
        if not self._merger:
            return self._every_leaf(function, arguments, MOST_DRAWS, MOST_SCRIPTS)
        try:
            return self._every_leaf(function, arguments, self._few_draws, self._few_runs)
        except _TooLarge:
            pass
        merged = self._merger.merge(
            function, arguments, self._forecast() <= MOST_SCRIPTS / 5 and not self._has_given_up
        )
        if merged is None:
            self._is_wide = self._merger.least_size > MOST_SCRIPTS
            return self._every_leaf(function, arguments, MOST_DRAWS, MOST_SCRIPTS)
        self._few_draws, self._few_runs = min(self._merger.depth, _FEWER[0]), _FEWER[1]
        self.made = [made for _, _, made in merged]
        return [(chance, result) for chance, result, _ in merged]

    def _every_leaf(
        self, function: Callable[..., Result], arguments: tuple[Any, ...], most_draws: int, most_runs: int
    ) -> list[tuple[Rational, Result]]:
        draws = self._draws = []
        self._chance, self._most_draws, self._is_hopeless, self._has_given_up = ONE, most_draws, False, False
        results = []
        self.made = all_made = []
        while True:
            self._at, self._made = 0, []
            result = function(*arguments)
            if self._has_given_up:
                raise _TooLarge
            results.append((self._chance, result))
            all_made.append(self._made)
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
            if not len(results) % _FORECAST_EVERY:
                self._judge_size(len(results), most_runs)

    def _judge_size(self, done: int, most_runs: int) -> None:
        if pending.refusal:
            raise pending.refusal
        self._done = done
        if most_runs < MOST_SCRIPTS:
            if self._forecast() > most_runs and len(self._draws) > 1:
                raise _TooLarge
        elif done >= MOST_SCRIPTS or self._forecast() > (1 if self._is_wide else 1000) * MOST_SCRIPTS:
            self._is_hopeless = True  # The next run is refused at its last draw, where the line is known.
            self._draws.pop()

    def _forecast(self) -> float:
        """How many leaves the tree would have if the rest of it were like this."""
        share, width = 0.0, 1.0
        for outcome, chances, _ in self._draws:
            width /= len(chances)
            share += outcome * width
        return self._done / max(share, 1e-300)

    def _guided(self, guide: Guide, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, list[Any]]:
        """One run whose draws the guide decides. Gives its result and its draws."""
        self._draws, self._guide, self._made = [], guide, []
        self.runs += 1
        try:
            result = function(*arguments)
        finally:
            self._guide = None
        if pending.refusal:
            raise pending.refusal
        return result, self._made


def trace(made: Sequence[Any]) -> Trace | None:
    """Real draws that repeat a run, if there are such."""
    values = tuple([draw if type(draw) is int else draw.example() for draw in made])
    return None if None in values else values
