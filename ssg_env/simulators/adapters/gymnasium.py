"""Gymnasium's environments."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TimeLimit

from ssg_env.errors import InputError
from ssg_env.model.objective import Side
from ssg_env.simulators.analysis.bytecode import passes_on_truncation, uses
from ssg_env.simulators.analysis.reachable_code import ReachableCode, is_framework
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.exact import exact_reward
from ssg_env.simulators.snapshot.attribute_guards import UNNAMED, Missing
from ssg_env.simulators.snapshot.env_copy import Layer, numbered
from ssg_env.simulators.snapshot.object_types import fields, original
from ssg_env.simulators.snapshot.serialization import serialize

# These change nothing that an agent sees or earns within an episode.
_BOOKKEEPING = {
    "gymnasium": (
        *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
        *("RecordVideo", "RenderCollection", "HumanRendering"),
    ),
    "stable_baselines3": ("Monitor",),
}
_STATISTICS = ("RecordEpisodeStatistics", "Monitor")


def discrete_actions(space: Any, name: str) -> list[Any]:
    if not isinstance(space, gymnasium.spaces.Discrete):
        raise InputError(
            f"{name}: its actions are {space}, and only Discrete ones can be enumerated. Put a wrapper around it that "
            "offers a few actions by number"
        )
    return [np.int64(space.start + index) for index in range(space.n)]


def as_mask(mask: Any, count: int) -> tuple[bool, ...] | None:
    if mask is None:
        return None
    values = np.asarray(mask, bool).ravel().tolist()
    if len(values) != count:
        raise InputError(f"the action mask has {len(values)} entries, for {count} actions")
    return tuple(values)


def offered_mask(observation: Any, info: Any) -> Any:
    """The mask in an observation or else in its info, where both libraries put one."""
    is_observed = isinstance(observation, dict) and "action_mask" in observation
    return observation["action_mask"] if is_observed else info.get("action_mask") if isinstance(info, dict) else None


def is_plain(layer: Any, table: Mapping[str, tuple[str, ...]]) -> bool:
    """Whether a layer is of one of these classes of these libraries, and has not been given methods of its own."""
    cls = type(layer)
    has_methods = any(callable(getattr(cls, name, None)) for name in fields(layer))
    return cls.__name__ in table.get(cls.__module__.partition(".")[0], ()) and not has_methods


class GymnasiumDriver(Driver):
    """A mask is only advice here. Taxi's "illegal" actions have effects, and an agent without masks takes them."""

    entries = ("step", "reset", "action_masks", "action_space", "observation_space", "env", "unwrapped", "np_random")
    masks_bind = False
    idle_wrapper = gymnasium.Wrapper
    sides = ("max",)

    def __init__(self, env: gymnasium.Env) -> None:
        self.name = getattr(env.unwrapped.spec, "id", None) or type(env.unwrapped).__name__
        self.actions = discrete_actions(getattr(env, "action_space", None), self.name)
        layers = self.layers(env)
        self._has_masks = any(callable(getattr(layer, "action_masks", None)) for layer in layers)
        # Behind a wrapper that has other actions, what is left in `info` is about those within.
        self._offers_masks = env.action_space == getattr(layers[-1], "action_space", None)

    def layers(self, env: Any) -> list[Any]:
        return [env, *self.layers(env.env)] if isinstance(env, gymnasium.Wrapper) else [env]

    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        parts: list[Layer] = []
        for at, layer in enumerate(layers):
            if not is_plain(layer, _BOOKKEEPING):
                parts.append((type(layer), fields(layer)))
                continue
            if type(layer).__name__ in _STATISTICS:
                self._refuse_readers(layers[:at], layer)
            kept = {name: value for name, value in vars(layer).items() if name.endswith(("_space", "action_masks"))}
            parts.append((gymnasium.Wrapper, vars(gymnasium.Wrapper(layer.env)) | kept))
        return parts

    def _refuse_readers(self, outer: Sequence[Any], layer: Any) -> None:
        key = getattr(layer, "_stats_key", "episode")
        for wrapper in outer:
            if not is_plain(wrapper, _BOOKKEEPING) and any(key in uses(code).reads for code in _code(wrapper).values()):
                raise InputError(
                    f"{self.name}: {type(wrapper).__name__} reads the statistics of {type(layer).__name__}, which are "
                    "no part of the state. Leave it out, or put it inside"
                )

    def space(self, env: Any, side: Side) -> Any:
        return env.observation_space

    def reset(self, env: Any, seed: int | None) -> TimeStep:
        observation, info = env.reset() if seed is None else env.reset(seed=seed)
        return TimeStep("max", serialize(observation), self._mask(env, observation, info))

    def step(self, env: Any, action: Any) -> TimeStep:
        observation, reward, terminated, truncated, info = env.step(action)
        if terminated or truncated:
            return TimeStep(None, serialize(observation), None, exact_reward(reward), 0, not terminated)
        return TimeStep("max", serialize(observation), self._mask(env, observation, info), exact_reward(reward))

    def _mask(self, env: Any, observation: Any, info: Any) -> tuple[bool, ...] | None:
        mask = env.get_wrapper_attr("action_masks")() if self._has_masks else offered_mask(observation, info)
        if not self._offers_masks and np.size(mask) != len(self.actions):
            return None
        return as_mask(mask, len(self.actions))

    def lift_limits(self, layers: Sequence[Any], reach: ReachableCode) -> tuple[int | None, dict[int, dict[str, Any]]]:
        """A limit is a horizon if nothing reads its clock, and the wrappers around it only pass its truncation on.

        Any other stays in the environment, where its clock is state like the rest.
        """
        is_read = any(function is not TimeLimit.step for function in reach.readers("_elapsed_steps"))
        if is_read or "_max_episode_steps" in reach.stores:
            return None, {}
        limits, members = [], {}
        for number, layer in reversed(numbered(layers)):
            if type(layer) is TimeLimit and is_plain(layer, {"gymnasium": ("TimeLimit",)}):
                limits.append(layer._max_episode_steps)
                clock = Missing(UNNAMED.format("_elapsed_steps"))
                members[number] = {"step": _step, "reset": gymnasium.Wrapper.reset, "_elapsed_steps": clock}
            elif not _is_transparent(layer):
                break
        return min(limits, default=None), members


def _step(wrapper: Any, action: Any) -> Any:
    return wrapper.env.step(action)


def _code(layer: Any) -> dict[tuple[type, str], Any]:
    """The methods of a layer that are not Gymnasium's own plumbing."""
    classes = [cls for cls in original(type(layer)).__mro__ if not is_framework(cls)]
    members = {(cls, name): member for cls in classes for name, member in vars(cls).items()}
    members |= {(type(None), name): member for name, member in fields(layer).items()}
    return {key: member.__code__ for key, member in members.items() if hasattr(member, "__code__")}


def _is_transparent(layer: Any) -> bool:
    """Whether each step of a wrapper is one step of what it wraps, and does not depend on that being truncated."""
    methods = _code(layer)
    if not isinstance(layer, gymnasium.Wrapper) or "step" in fields(layer) or not hasattr(layer.step, "__code__"):
        return False
    return all(
        passes_on_truncation(code)
        if name == "step"
        else name in ("reset", "__init__") or "reset" not in uses(code).reads
        for (_, name), code in methods.items()
    ) and not any("step" in uses(code).reads for (_, name), code in methods.items() if name != "step")
