"""Telling that a game's states are continuous or endless, long before they fill the memory."""

import collections
import itertools
import numbers
import random
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ssg_env.simulators.base import Simulator, SimulatorState
from ssg_env.simulators.values import named_parts

ENOUGH_STATES = 5_000  # Ask once so many are known and more are waiting.
_WALK = 5_000
_LONGEST = 300
_PATIENCE = 500  # Steps in which no number takes a new value.
_MOST_REPLAYS = 10_000_000  # Of an environment's step: some ten minutes.


def why_endless(simulator: Simulator, states: Sequence[SimulatorState], horizon: int | None = None) -> str | None:
    """What suggests that exploring will never finish, given the states that were found so far, in that order.

    This is a guess: a counter may have a limit that lies further off. It can expand some thousands of states.
    """
    sample = states[-ENOUGH_STATES:]
    if doubt := why_continuous(simulator, sample, ENOUGH_STATES // 4):
        return doubt
    last = next((state for state in reversed(sample) if simulator.player(state)), sample[-1])
    growing = _growing(simulator, last) if simulator.horizon is None and horizon is None else None
    return growing and (
        f"{simulator.name} may have infinitely many states: `{growing}` keeps growing, and no limit on it is in sight. "
        "Bound it, give a horizon, or leave it out of the state if it decides nothing, which for an environment is "
        f'done with ignore=["{_attribute(growing)}"]'
    )


def _attribute(label: str) -> str:
    return re.split(r"[^\w.]", label.removeprefix("len("))[0]


def why_continuous(simulator: Simulator, states: Sequence[SimulatorState], most: int = 200) -> str | None:
    """Name a number that has more than so many values that are not whole."""
    values: dict[str, set[float]] = collections.defaultdict(set)
    for state in states:
        for name, value in _numbers(simulator, state).items():
            values[name].add(value)
    for name, found in values.items():
        if (count := len({round(value, 9) for value in found if value % 1})) > most:
            return (
                f"{simulator.name} seems to have continuous states: `{name}` has {count:,} values in "
                f"{len(states):,} states. Only finitely many can be solved, so keep that value on a grid"
            )
    return None


def is_slow(simulator: Simulator, expanded: int, waiting: int) -> bool:
    """Whether the states that are waiting would alone take too many replays, at the rate of those so far."""
    return (each := simulator.replays() // expanded) >= 100 and each * waiting > _MOST_REPLAYS


def why_slow(simulator: Simulator, states: Sequence[SimulatorState], expanded: int, waiting: int) -> str | None:
    if not is_slow(simulator, expanded, waiting):
        return None
    each = simulator.replays() // expanded
    return (
        f"{simulator.name} would take too long: {waiting:,} states are waiting, and each takes about {each:,} replays "
        f"of its step. {size_advice(simulator, states)}"
    )


def size_advice(simulator: Simulator, states: Sequence[SimulatorState]) -> str:
    varied = f"What varies most in its states is {', '.join(f'`{name}`' for name in most_varied(simulator, states))}"
    if not simulator.replays():
        return varied
    return (
        f"{varied}. If less of that matters, use ssg_env.from_env(env, state=lambda env: ...), with a function that "
        "gives what matters beside the observation, such as a sum in place of a list; or ignore=[...]"
    )


def most_varied(simulator: Simulator, states: Sequence[SimulatorState], count: int = 3) -> list[str]:
    """The parts of the state that have the most values, as a hint for a game that is too large."""
    values: dict[str, set[str]] = collections.defaultdict(set)
    for state in states[-ENOUGH_STATES:]:
        for name, value in simulator.contents(state).items():
            values[name].add(repr(list(_leaves(name, value, 0))))
    return sorted(values, key=lambda name: -len(values[name]))[:count]


def _growing(simulator: Simulator, state: SimulatorState) -> str | None:
    """Walk on without ending, towards states that are new, and name a number that has gone far on the way."""
    rng, path, seen = random.Random(0), [state], {state}
    values: dict[str, set[float]] = collections.defaultdict(set)
    last_new = 0
    for step in range(4 * _WALK):
        if step > last_new + _PATIENCE:
            return None
        outcomes = [outcome for _, outcomes in simulator.expand(path[-1])[1] for outcome in outcomes]
        fresh = [state for _, state, _ in outcomes if state not in seen and simulator.player(state)]
        if not fresh:
            path.pop()
            if not path or len(seen) > 4 * len(path) + 100:
                return None
            continue
        path.append(rng.choice(fresh))
        seen.add(path[-1])
        for name, value in _numbers(simulator, path[-1]).items():
            last_new = last_new if value in values[name] else step
            values[name].add(value)
            if len(values[name]) > (_LONGEST if name.startswith("len(") else _WALK):
                return name if max(map(abs, values[name])) > simulator.largest_count() else None
    return None


def _numbers(simulator: Simulator, state: SimulatorState) -> dict[str, float]:
    found: dict[str, float] = {}
    for name, value in simulator.contents(state).items():
        if type(value) is int:
            found[name] = value
        else:
            found.update(_leaves(name, value, 0))
    return found


def _leaves(name: str, value: Any, depth: int) -> Iterator[tuple[str, float]]:
    """The numbers in a value, and the lengths of its containers."""
    if type(value) is str and name != "digest":
        yield f"len({name})", len(value)
    elif isinstance(value, numbers.Real):
        yield name, value  # type: ignore[misc]
    elif depth > 3 or name == "digest":
        return
    elif parts := named_parts(value):
        for key, part in parts.items():
            yield from _leaves(f"{name}.{key}", part, depth + 1)
    elif isinstance(value, np.ndarray | list | tuple | dict | set | frozenset | collections.deque | str):
        items = value.ravel() if isinstance(value, np.ndarray) else value
        yield f"len({name})", len(items)
        if not isinstance(items, str | set | frozenset):
            for index, part in itertools.islice(items.items() if isinstance(items, dict) else enumerate(items), 16):
                yield from _leaves(f"{name}[{index!r}]", part, depth + 1)
