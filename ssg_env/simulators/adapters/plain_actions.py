"""Finding the actions of a class that has no space for them, only a count or a list in some attribute.

Such a list may hold what `step` takes, or only the labels of the numbers that it takes. So there are several readings,
and the first is chosen under which the actions run and make a difference.
"""

import contextlib
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import spaces
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.values import brief

_LISTS = ("actions", "ACTIONS", "action_list", "action_set", "possible_actions")
_COUNTS = ("n_actions", "num_actions", "nA", "n_action", "action_size", "N_ACTIONS", "NUM_ACTIONS")


class Reading(NamedTuple):
    actions: list[Any] | None  # None for those that `action_space` holds.
    note: str | None


def readings(env: Any) -> list[Reading]:
    """The likeliest first. There are none if the environment has a real space, or nothing to go by."""
    declared = interfaces.declared(env, "action_space")
    if declared is not None:
        is_listed = isinstance(declared, list | tuple | Mapping) or hasattr(declared, "tolist")
        found = list(_of_attribute("action_space", declared)) if is_listed else []
        return [Reading(None, None), *found[1:]] if found and not isinstance(declared, Mapping) else found
    held = {name: value for name in (*_LISTS, *_COUNTS) if (value := interfaces.declared(env, name)) is not None}
    if not held:
        return []
    reach = ReachableCode(interfaces.layers_of(env), ("step", "reset"))
    constant = (name for name in held if name not in reach.stores | reach.tallies)
    return [reading for name in constant for reading in _of_attribute(name, held[name])]


def _of_attribute(name: str, value: Any) -> Iterator[Reading]:
    with contextlib.suppress(spaces.NoActions):
        own = spaces.members(list(value) if isinstance(value, Mapping) else value, name)
        yield _reading(name, own)
        if isinstance(value, Mapping) and all(isinstance(item, numbers.Integral) for item in value.values()):
            yield _reading(name, spaces.members(list(value.values()), name))
        elif [*map(spaces.name_of, own)] != [*map(str, range(len(own)))]:
            yield _reading(name, list(range(len(own))))


def _reading(name: str, actions: list[Any]) -> Reading:
    return Reading(actions, f"The actions are taken to be {brief(actions)}, from `{name}`. If not, pass actions=.")
