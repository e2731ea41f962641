"""Matching real episodes against a game, by what they show.

An observation may hide state, so all that is known is a `Belief`: the states that an episode can be in. A step that
none of them allows contradicts the game. So do possible steps with the wrong frequencies.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

FALSE_ALARM = 1e-12  # The chance that one of these tests ever fails on faithful episodes is under four times this.

_PRIOR_STEPS = 4.0  # The alternative starts from the game's probabilities, and gives them the weight of so many steps.


class Belief(NamedTuple):
    states: tuple[Any, ...]
    weights: tuple[float, ...] | None  # Their probabilities, unless those depend on an opponent.
    is_owed: bool = False  # The next step may also pay for moves before it.

    @staticmethod
    def of(weights: dict[Any, float], is_exact: bool) -> "Belief":
        total = sum(weights.values())
        return Belief(tuple(weights), tuple(each / total for each in weights.values()) if is_exact and total else None)

    def narrowed(self, kept: Sequence[int]) -> "Belief":
        if len(kept) == len(self.states):
            return self
        weights = {self.states[n]: self.weights[n] if self.weights else 1.0 for n in kept}
        return Belief.of(weights, self.weights is not None)._replace(is_owed=self.is_owed)


class Forecast(NamedTuple):
    """What a step can show. Arrivals that look alike are one outcome."""

    firsts: list[int]  # Per outcome: the position of its first arrival.
    beliefs: list[Belief]
    probabilities: list[float]

    @staticmethod
    def of(arrivals: Iterable[tuple[Hashable, Any, float]], is_exact: bool) -> "Forecast":
        """An arrival is how it looks, its state, and its probability."""
        groups: dict[Hashable, tuple[int, dict[Any, float]]] = {}
        for position, (look, state, weight) in enumerate(arrivals):
            groups.setdefault(look, (position, defaultdict(float)))[1][state] += weight
        outcomes = [outcome for _, outcome in groups.values()]
        beliefs = [Belief.of(outcome, is_exact) for outcome in outcomes]
        return Forecast([first for first, _ in groups.values()], beliefs, [sum(own.values()) for own in outcomes])


class Counts:
    """A sequential test of one distribution, by the likelihood ratio of an alternative that learns the frequencies.

    If the distribution is right, the ratio is a martingale. So it never passes 1/a, but with a chance of at most a.
    """

    __slots__ = ("counts", "evidence", "pooled", "probabilities", "threshold", "total")

    def __init__(self, probabilities: tuple[float, ...], number: int, pooled: "Counts | None") -> None:
        self.probabilities, self.pooled = probabilities, pooled
        self.counts, self.total, self.evidence = [0] * len(probabilities), 0, 0.0
        self.threshold = math.log(number * (number + 1) / FALSE_ALARM)  # These chances add up to FALSE_ALARM.

    def add(self, outcome: int) -> float:
        """Count an outcome, and return the logarithm of its ratio."""
        probability = max(self.probabilities[outcome], 1e-300)
        learned = (self.counts[outcome] + _PRIOR_STEPS * probability) / (self.total + _PRIOR_STEPS)
        self.counts[outcome] += 1
        self.total += 1
        self.evidence += (gain := math.log(learned / probability))
        return gain


class FrequencyTest:
    """Tests each distribution alone, together with those that have the same probabilities, and all together.

    So it sees a fault in one place, one in a draw that many states make, and one that is spread.
    """

    def __init__(self) -> None:
        self._pooled: dict[tuple[float, ...], Counts] = {}
        self._number, self._evidence = 0, 0.0
        self._noise, self._noises = 0.0, 0

    def counts(self, probabilities: Sequence[float]) -> Counts:
        total = sum(probabilities)
        own = tuple(probability / total for probability in probabilities)
        self._number += 2
        if own not in self._pooled:
            self._pooled[own] = Counts(own, self._number - 1, None)
        return Counts(own, self._number, self._pooled[own])

    def is_plausible(self, counts: Counts, outcome: int) -> bool:
        self._evidence += counts.add(outcome)
        pooled: Any = counts.pooled
        pooled.add(outcome)
        is_within = counts.evidence < counts.threshold and pooled.evidence < pooled.threshold
        return is_within and self._evidence < -math.log(FALSE_ALARM)

    def is_plausible_noise(self, deviation: float) -> bool:
        """Of a reward from its mean, as a part of the length of its range. Hoeffding's bound holds at every count."""
        self._noise, self._noises = self._noise + deviation, self._noises + 1
        return 2 * self._noise**2 / self._noises < math.log(2 * self._noises * (self._noises + 1) / FALSE_ALARM)
