"""Leading real code along a transition, with real numbers for its draws."""

import random
from typing import Any

from ssg_env.simulators.rng.distributions import Distribution
from ssg_env.simulators.rng.draws import Chances, Draws, Trace


class Playback(Draws):
    """Gives the draws of a trace, and random ones where it has none that fit."""

    def __init__(self, generator: random.Random) -> None:
        super().__init__()
        self._random, self._left, self._has_strayed = generator, list[Any](), False

    def load(self, trace: Trace | None) -> None:
        self._left, self._has_strayed = list(reversed(trace or ())), False

    def was_faithful(self) -> bool:
        return not self._left and not self._has_strayed

    def pick(self, chances: Chances) -> int:
        if self._left and type(outcome := self._left.pop()) is int and outcome < len(chances):
            return outcome
        self._has_strayed |= len(chances) > 1
        return self._random.choices(range(len(chances)), list(map(float, chances)))[0]

    def continuous(self, distribution: Distribution, array: object = None) -> float:
        if self._left and type(value := self._left.pop()) is float:
            return value
        self._has_strayed = True
        return self._random.uniform(float(distribution.low), float(distribution.high))
