"""The actions and the observations of an environment, whether it declares them in spaces or not."""

import copy
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from ssg_env.errors import InputError
from ssg_env.simulators.values import plain

MOST_ACTIONS = 100_000


class NoActions(InputError):
    """The actions of an environment cannot be listed."""


def as_gymnasium(space: Any) -> spaces.Space[Any] | None:
    """A space of old gym's as Gymnasium's. None for what is no space."""
    if isinstance(space, spaces.Space) or not hasattr(space, "contains"):
        return space if isinstance(space, spaces.Space) else None
    match type(space).__name__:
        case "Discrete":
            return spaces.Discrete(space.n, start=getattr(space, "start", 0))
        case "Box":
            return spaces.Box(space.low, space.high, space.shape, space.dtype)
        case "MultiDiscrete":
            return spaces.MultiDiscrete(space.nvec, space.dtype)
        case "MultiBinary":
            return spaces.MultiBinary(space.n)
        case "Tuple" if None not in (parts := [*map(as_gymnasium, space.spaces)]):
            return spaces.Tuple(parts)  # type: ignore[arg-type]
        case "Dict" if None not in (named := {key: as_gymnasium(part) for key, part in space.spaces.items()}).values():
            return spaces.Dict(list(named.items()))  # type: ignore[arg-type]
    return None


def inferred(observation: Any) -> spaces.Space[Any]:
    """A space for observations like this one, with no bounds."""
    if isinstance(observation, Mapping) and observation:
        return spaces.Dict([(key, inferred(part)) for key, part in observation.items()])
    if isinstance(observation, tuple) and observation:
        return spaces.Tuple(map(inferred, observation))
    try:
        array = np.asarray(observation)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        return _Anything()
    return spaces.Box(-np.inf, np.inf, array.shape, np.float32 if array.dtype == np.float32 else np.float64)


class _Anything(spaces.Space[Any]):
    def contains(self, x: Any) -> bool:
        return True

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Anything)

    def __repr__(self) -> str:
        return "Space()"


def members(declared: Any, name: str) -> list[Any]:
    """The actions of a space, a count or a list, each of the type that an agent would give."""
    space = as_gymnasium(declared)
    if space is not None and (count := size(space)) <= MOST_ACTIONS:
        return _members(space)
    declared = getattr(declared, "n", declared) if space is None else declared  # A space of the user's own making.
    if isinstance(declared, numbers.Integral) and not isinstance(declared, bool) and 0 < int(declared) <= MOST_ACTIONS:
        return list(range(int(declared)))
    if isinstance(declared, Iterable) and not isinstance(declared, spaces.Space | str | set | frozenset | Mapping):
        found = list(itertools.islice(declared, MOST_ACTIONS))
        if found and len(set(map(name_of, found))) == len(found) < MOST_ACTIONS:
            return found
    if declared is None:
        problem = "it has no action_space"
    elif space is None:
        problem = f"its actions, {declared!r:.100}, are no space, count or list of different actions"
    else:
        problem = f"its actions, {space}, are {'infinitely many' if count == math.inf else f'over {MOST_ACTIONS:,}'}"
    raise NoActions(f"{name}: {problem}. Pass actions=, with their number or a list of those to choose from")


def size(space: Any) -> float:
    """How many members a space has."""
    if isinstance(space, spaces.Discrete):
        return int(space.n)
    if isinstance(space, spaces.Tuple | spaces.Dict):
        return math.prod(map(size, space.values() if isinstance(space, spaces.Dict) else space))
    if (bounds := _bounds(space)) is None:
        return math.inf
    return math.inf if bounds[0].size > 1000 else math.prod((bounds[1] - bounds[0] + 1).ravel().tolist())


def _bounds(space: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Of a space of arrays of whole numbers."""
    if isinstance(space, spaces.MultiDiscrete):
        return space.start.astype(object), (space.start + space.nvec - 1).astype(object)
    if isinstance(space, spaces.MultiBinary):
        return np.zeros(space.shape, object), np.ones(space.shape, object)
    if isinstance(space, spaces.Box) and space.dtype is not None and space.dtype.kind in "biu" and space.shape:
        return space.low.astype(object) + 0, space.high.astype(object) + 0
    return None


def _members(space: Any) -> list[Any]:
    if isinstance(space, spaces.Discrete):
        return list(np.arange(space.start, space.start + space.n, dtype=space.dtype))
    if isinstance(space, spaces.Tuple):
        return list(itertools.product(*map(_members, space)))
    if isinstance(space, spaces.Dict):
        return [dict(zip(space, parts, strict=True)) for parts in itertools.product(*map(_members, space.values()))]
    low, high = _bounds(space)  # type: ignore[misc]
    ranges = map(range, low.ravel(), high.ravel() + 1)
    return [np.array(parts, space.dtype).reshape(space.shape) for parts in itertools.product(*ranges)]


def examples(space: Any) -> list[Any]:
    """A few actions to try, where they cannot be listed."""
    if space is None:
        return [0, 1]
    (own := copy.deepcopy(space)).seed(0)
    return list({name_of(action): action for action in (own.sample() for _ in range(3))}.values())


def name_of(action: Any) -> str:
    return str(getattr(action, "name", None) or plain(action))


def first_number(actions: Sequence[Any]) -> int:
    """What users call the first action: its own number if they are numbers in a row, and else 0."""
    is_numbered = all(isinstance(action, numbers.Integral) for action in actions)
    return int(actions[0]) if is_numbered and list(actions) == [*range(actions[0], actions[0] + len(actions))] else 0
