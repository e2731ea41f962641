"""Numbers to observe in a game that has no observations of its own.

A number among the variables is shown as it is, a tuple by its parts, and a text by a flag for each text that its
place can hold. The places are those that come up in some random plays, which are the same in every process.
"""

import collections
import random
from collections.abc import Iterator

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.simulators.base import SimulatorState
from ssg_env.simulators.simulation import SimulatedRow, Simulation
from ssg_env.simulators.values import Plain

FeaturePath = tuple[int, ...]  # A variable, and positions within it.

LARGEST = 2.0**31
_LENGTH = -1  # As the last position of a place.
_MOST_TEXTS = 32  # A place with more, such as a board, is shown letter by letter.
_SURVEYED_OUTCOMES = 10_000
_LONGEST_PLAY = 200


class Features:
    def __init__(self, simulation: Simulation) -> None:
        self._describe = simulation.simulator.describe
        sample = [*map(self._describe, _survey(simulation))]
        self._spelled: set[FeaturePath] = set()
        self._spelled = {place for place, found in self._found(sample).items() if len(_texts(found)) > _MOST_TEXTS}
        columns: list[tuple[FeaturePath, Plain]] = []
        for place, found in sorted(self._found(sample).items()):
            if len(_texts(found)) < len(found) and (place[-1] != _LENGTH or len(found) > 1):
                columns.append((place, 0))
            columns += [(place, text) for text in sorted(_texts(found), key=repr)]
        self._columns = {column: number for number, column in enumerate(columns)}
        self.size = max(len(columns), 1)

    def __call__(self, state: SimulatorState) -> Array:
        numbers = [0.0] * self.size
        for place, value in self._leaves((), self._describe(state)):
            is_number = isinstance(value, int | float)
            if (column := self._columns.get((place, 0 if is_number else value))) is not None:
                numbers[column] = min(max(value, -LARGEST), LARGEST) if is_number else 1.0
        return np.array(numbers, np.float32)

    def _found(self, sample: list[Plain]) -> dict[FeaturePath, set[Plain]]:
        found = collections.defaultdict(set)
        for description in sample:
            for place, value in self._leaves((), description):
                found[place].add(value)
        return found

    def _leaves(self, place: FeaturePath, value: Plain) -> Iterator[tuple[FeaturePath, Plain]]:
        if isinstance(value, tuple) or (isinstance(value, str) and place in self._spelled):
            yield (*place, _LENGTH), len(value)
            for position, part in enumerate(value):
                yield from self._leaves((*place, position), part)
        else:
            yield place, value


def _texts(values: set[Plain]) -> list[Plain]:
    return [value for value in values if not isinstance(value, int | float)]


def _survey(simulation: Simulation) -> set[SimulatorState]:
    rng, seen, work = random.Random(0), {simulation.example}, 0
    successors: dict[SimulatorState, list[SimulatorState]] = {}
    moves = simulation.opens + (_LONGEST_PLAY if simulation.horizon is None else min(simulation.horizon, _LONGEST_PLAY))
    while work < _SURVEYED_OUTCOMES:
        state, work = simulation.first, work + 1
        for _ in range(moves):
            if state not in successors:
                found = {to for _, outcomes in simulation.expand(state)[1] for _, to, _ in outcomes}
                successors[state] = sorted(found, key=simulation.values)
                seen |= found
                work += len(found)
            if not successors[state]:
                break
            state, work = rng.choice(successors[state]), work + 1
    return seen - {SimulatedRow.START}
