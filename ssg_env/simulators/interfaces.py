"""The conventions of environments: what `reset` and `step` give in Gymnasium, in old gym and in plain classes."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side

MOST_DEAD_STEPS = 6  # In a row, in a PettingZoo environment for two agents.


def is_wrapper(env: Any) -> bool:
    return ("gymnasium", "Wrapper") in (bases := library_bases(env)) or ("gym", "Wrapper") in bases


def library_bases(env: Any) -> set[tuple[str, str]]:
    """The package and the name of each of its classes. So no library has to be imported to recognise its objects."""
    return {(base.__module__.partition(".")[0], base.__name__) for base in type(env).__mro__}


def layers_of(env: Any) -> list[Any]:
    """An environment's wrappers and itself, from the outermost."""
    return [env, *layers_of(env.env)] if is_wrapper(env) else [env]


def declared(env: Any, name: str) -> Any:
    """None if it has no such attribute, or only a property that was never filled in."""
    try:
        return getattr(env, name, None)
    except NotImplementedError:
        return None


def takes_seed(env: Any) -> bool:
    parameters = inspect.signature(layers_of(env)[-1].reset).parameters.values()
    return any(item.name == "seed" or item.kind is item.VAR_KEYWORD for item in parameters)


def reset(env: Any, seed: int | None) -> tuple[Any, Any]:
    """The first observation and its info."""
    if seed is None:
        result = env.reset()
    elif takes_seed(env):
        result = env.reset(seed=seed)
    elif callable(getattr(inner := layers_of(env)[-1], "seed", None)):
        inner.seed(seed)
        result = env.reset()
    else:
        raise InputError("its reset takes no seed and it has no method seed, so seed= cannot fix its start")
    has_info = (
        type(result) is tuple and len(result) == 2 and (isinstance(result[1], dict) or hasattr(result[1], "refuse"))
    )
    return result if has_info else (result, None)


def five_values(result: Any) -> tuple[Any, Any, Any, Any, Any]:
    """What `step` has given, in Gymnasium's form."""
    if not isinstance(result, (tuple, list)) or not 3 <= len(result) <= 5:
        raise InputError(
            f"step must give (observation, reward, terminated, truncated, info), or old gym's (observation, reward, "
            f"done, info), with or without info. It gave {result!r:.100}"
        )
    if len(result) == 5:
        return result  # type: ignore[return-value]
    observation, reward, done, last = (*result, None)[:4]
    if not isinstance(done, int | float | np.generic | np.ndarray | None) and type(done).__name__ != "Tensor":
        raise InputError(f"the third value of step must say whether the episode is over, and it is {done!r:.100}")
    if isinstance(reward, bool) and not isinstance(done, bool | np.bool_):
        raise InputError(
            f"step must give the observation, the reward, and then whether the episode is over, not {result!r:.100}"
        )
    if isinstance(last, bool | np.bool_):
        return observation, reward, done, last, None
    is_cut = isinstance(last, dict) and bool(last.get("TimeLimit.truncated"))
    return observation, reward, done and not is_cut, is_cut, last


def fresh(action: Any) -> Any:
    """An action that the environment may keep or change."""
    return copy.deepcopy(action) if isinstance(action, (np.ndarray, list, dict, tuple)) else action


class Seats(NamedTuple):
    """Who moves in an environment of Gymnasium's kind, and whose reward it gives."""

    player: Callable[[Any], Any] | None = None
    reward_for: str | None = None

    def to_move(self, env: Any) -> Side:
        if self.player is None:
            return "max"
        if not isinstance(side := self.player(env), str) or side not in SIDES:
            raise InputError(f'player= must give "max" or "min", not {side!r}')
        return "max" if side == "max" else "min"

    def sign(self, mover: str) -> int:
        return -1 if self.reward_for == "mover" and mover == "min" else 1


class Masks:
    """Where an environment of Gymnasium's kind has its action mask."""

    def __init__(self, env: Any, count: int) -> None:
        layers, self._count = layers_of(env), count
        self._has_method = any(callable(getattr(layer, "action_masks", None)) for layer in layers)
        space: Any = declared(env, "action_space")
        # Behind a wrapper that has other actions, what is left in `info` is about those within.
        is_whole = type(space).__name__ == "Discrete" and space.n == count
        self._must_fit = is_whole and space == declared(layers[-1], "action_space")
        self._sizes = np.ravel(space.nvec).tolist() if hasattr(space, "nvec") else []
        self._sizes = [2] * int(np.prod(space.shape)) if type(space).__name__ == "MultiBinary" else self._sizes

    def of(self, env: Any, observation: Any, info: Any) -> tuple[bool, ...] | None:
        if self._has_method:
            mask = (env.get_wrapper_attr("action_masks") if hasattr(env, "get_wrapper_attr") else env.action_masks)()
        elif (mask := offered_mask(observation, info)) is None:
            return None
        if self._sizes and np.prod(self._sizes) == self._count and np.size(flat := np.hstack(mask)) == sum(self._sizes):
            mask = True  # One entry for each value of each part, as MaskablePPO has it.
            for part in np.split(flat.astype(bool), np.cumsum(self._sizes)[:-1]):
                mask = np.logical_and.outer(mask, part)
        return as_mask(mask, self._count) if self._must_fit or np.size(mask) == self._count else None


def offered_mask(observation: Any, info: Any) -> Any:
    """The mask in an observation or else in its info, where both libraries put one."""
    is_observed = isinstance(observation, dict) and "action_mask" in observation
    return observation["action_mask"] if is_observed else info.get("action_mask") if isinstance(info, dict) else None


def as_mask(mask: Any, count: int) -> tuple[bool, ...] | None:
    if mask is None:
        return None
    values = np.asarray(mask, bool).ravel().tolist()
    if len(values) != count:
        raise InputError(f"the action mask has {len(values)} entries, for {count} actions")
    return tuple(values)


def count_actions(space: Any, most: int) -> int:
    """Of one of two agents, of which the other may have more."""
    return min(int(space.n), most) if type(space).__name__ == "Discrete" else most


def dead_step(env: Any, may_fail: bool) -> bool:
    """Let an agent of a PettingZoo environment leave. Tells whether that worked: many never expect this step."""
    before = len(env.agents)
    try:
        env.step(None)
    except Exception:
        if not may_fail:
            raise
        return False
    is_over = all(env.terminations[agent] or env.truncations[agent] for agent in env.agents)
    return not is_over or len(env.agents) < before
