"""Rewards of a dtmc's transitions that differ only in their actions.

PRISM writes those as rows of their own, in the `.tra` file and, in the same order, in the `.trew` file. The second
names no actions, and leaves out the rewards that are 0. Where it has fewer rows, they can still be matched if the
transitions are equally likely. Otherwise, an action has one reward in a state, so the state's other targets may tell.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ssg_env.formats.explicit.transitions import Transitions
from ssg_env.model.table import first_equals
from ssg_env.runtime.arrays import Array

NO_ROW = -1
_NO_REWARD = -1
_MOST_READINGS = 10_000


class Unclear(Exception):
    """The number of a row that fits several transitions."""


class _Target(NamedTuple):
    branches: dict[int, list[int]]  # By action, in the order of the file.
    rows: list[int]


def match_rows(branches: Transitions, found: Array, own: Array, rewards: Array) -> Array:
    """For each branch, its row among those of the rewards, or `NO_ROW`.

    `found` has for each branch, and `own` for each row, the first row with the same state and target. `rewards` has
    a number for each row, which is the same for equal rewards.
    """
    if not branches.action.any():  # The file has one action, or none.
        return found
    is_parallel = (found != NO_ROW) & (branches.action != branches.action[first_equals(found[:, None])])
    if not is_parallel.any():
        return found
    rows: dict[int, list[int]] = defaultdict(list)
    for row, first in enumerate(own.tolist()):
        rows[first].append(row)
    matched, concerned = found.copy(), np.flatnonzero(np.isin(branches.state, branches.state[is_parallel]))
    for part in np.split(concerned, np.flatnonzero(np.diff(branches.state[concerned])) + 1):
        targets: dict[int, _Target] = {}
        columns = (column[part].tolist() for column in (branches.target, branches.action, found))
        for branch, to, action, first in zip(part.tolist(), *columns, strict=True):
            targets.setdefault(to, _Target({}, rows[first])).branches.setdefault(action, []).append(branch)
        for target, by_action in _in_state([*targets.values()], branches.probability, rewards):
            for action, positions in target.branches.items():
                matched[positions] = by_action.get(action, NO_ROW)
    return matched


def _in_state(targets: list[_Target], probabilities: Array, rewards: Array) -> Iterator[tuple[_Target, dict[int, int]]]:
    """Each target with the row of each action that has one."""
    readings = None
    for target in targets:
        weights = {action: tuple(probabilities[positions]) for action, positions in target.branches.items()}
        rewarded = list(weights)
        if 0 < len(target.rows) < len(weights) and len(set(weights.values())) > 1:
            readings = readings or _readings(targets, rewards)
            if len({tuple(sorted((p, each[action]) for action, p in weights.items())) for each in readings}) != 1:
                raise Unclear(target.rows[0])
            rewarded = [action for action in weights if readings[0][action] != _NO_REWARD]
        yield target, dict(zip(rewarded, target.rows, strict=False))


def _readings(targets: list[_Target], rewards: Array) -> list[dict[int, int]]:
    """The ways to give each action of a state one reward that fit all rows. Empty if there are too many to try."""
    readings: list[dict[int, int]] = [{}]
    for target in sorted(targets, key=lambda target: math.comb(len(target.branches), len(target.rows))):
        listed = rewards[target.rows].tolist()
        tries = [*itertools.islice(_extended(readings, target), _MOST_READINGS + 1)]
        if len(tries) > _MOST_READINGS:
            return []
        readings = []
        for known, rewarded in tries:
            reading = dict.fromkeys(target.branches, _NO_REWARD) | dict(zip(rewarded, listed, strict=True))
            if all(known.get(action, reward) == reward for action, reward in reading.items()):
                readings.append(known | reading)
    return readings


def _extended(readings: list[dict[int, int]], target: _Target) -> Iterator[tuple[dict[int, int], list[int]]]:
    """Each reading, with each list of actions that the target's rows may then belong to."""
    for known in readings:
        certain = {action for action in target.branches if known.get(action, _NO_REWARD) != _NO_REWARD}
        undecided, missing = (
            [action for action in target.branches if action not in known],
            len(target.rows) - len(certain),
        )
        for more in itertools.combinations(undecided, missing) if missing >= 0 else ():
            yield known, [action for action in target.branches if action in certain or action in more]
