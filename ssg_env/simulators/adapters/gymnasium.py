"""Environments of Gymnasium's kind: its own, old gym's, and plain classes with `reset` and `step`."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
from gymnasium.wrappers import TimeLimit

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import spaces
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.analysis.bytecode import passes_on_ending, passes_on_truncation, uses
from ssg_env.simulators.analysis.reachable_code import ReachableCode, is_framework
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.cross_check.real_games import RealEnv, RealGame
from ssg_env.simulators.rng.continuous import reward_and_spread
from ssg_env.simulators.snapshot.attribute_guards import UNNAMED, Missing
from ssg_env.simulators.snapshot.env_copy import Layer, numbered
from ssg_env.simulators.snapshot.object_types import fields, original
from ssg_env.simulators.snapshot.serialization import deserialize, serialize
from ssg_env.simulators.time_values import TimeValue, as_reward

# These change nothing that an agent sees or earns within an episode.
BOOKKEEPING = {
    "gymnasium": (
        *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Autoreset"),
        *("RecordVideo", "RenderCollection", "HumanRendering"),
    ),
    "gym": ("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"),
    "stable_baselines3": ("Monitor",),
}
ENTRIES = ("step", "reset", "action_masks", "action_space", "observation_space", "env", "unwrapped", "np_random")
_STATISTICS = ("RecordEpisodeStatistics", "Monitor")
_LIMITS = {"gymnasium": ("TimeLimit",), "gym": ("TimeLimit",)}


class MoreActions(InputError):
    """An `action_space` has come to hold actions that it had not held before."""

    def __init__(self, actions: list[Any]) -> None:
        super().__init__("its action_space grows during an episode. Pass actions=, with all that it ever holds")
        self.actions = actions


def is_plain(layer: Any, table: Mapping[str, tuple[str, ...]]) -> bool:
    """Whether a layer is of one of these classes of these libraries, and has not been given methods of its own."""
    cls = type(layer)
    has_methods = any(callable(getattr(cls, name, None)) for name in fields(layer))
    return cls.__name__ in table.get(cls.__module__.partition(".")[0], ()) and not has_methods


class GymnasiumDriver(Driver):
    """A mask is only advice here. Taxi's "illegal" actions have effects, and an agent without masks takes them."""

    masks_bind = False
    idle_wrapper = gymnasium.Wrapper

    def __init__(self, env: Any, options: EnvOptions) -> None:
        actions, seats = options.actions, interfaces.Seats(options.player, options.reward_for)
        layers = self.layers(env)
        self.name = getattr(getattr(layers[-1], "spec", None), "id", None) or type(layers[-1]).__name__
        self.sides, self._seats, self.functions = SIDES[: 1 + bool(seats.player)], seats, [seats.player]
        declared = interfaces.declared(env, "action_space")
        self.actions = options.found_actions or spaces.members(declared if actions is None else actions, self.name)
        self._are_given, self._masks = actions is not None, interfaces.Masks(env, len(self.actions))
        self._available: dict[str, tuple[bool, ...]] = {}
        self.entries = (
            (*ENTRIES, "seed")
            if options.seed is not None and hasattr(layers[-1], "seed") and not interfaces.takes_seed(env)
            else ENTRIES
        )

    def layers(self, env: Any) -> list[Any]:
        return interfaces.layers_of(env)

    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        parts: list[Layer] = []
        for at, layer in enumerate(layers):
            is_played_on = type(layer).__name__ == "Autoreset" and not all(map(_ends_with_inner, layers[:at]))
            if not is_plain(layer, BOOKKEEPING) or is_played_on:
                parts.append((type(layer), fields(layer)))
                continue
            if type(layer).__name__ in _STATISTICS:
                self._refuse_readers(layers[:at], layer)
            wrapper = next(base for base in type(layer).__mro__ if base.__name__ == "Wrapper")
            kept = {name: value for name, value in vars(layer).items() if name.endswith(("_space", "action_masks"))}
            parts.append((wrapper, vars(wrapper(layer.env)) | kept))
        return parts

    def _refuse_readers(self, outer: Sequence[Any], layer: Any) -> None:
        key = getattr(layer, "_stats_key", "episode")
        for wrapper in outer:
            if not is_plain(wrapper, BOOKKEEPING) and any(key in uses(code).reads for code in _code(wrapper).values()):
                raise InputError(
                    f"{self.name}: {type(wrapper).__name__} reads the statistics of {type(layer).__name__}, which are "
                    "no part of the state. Leave it out, or put it inside"
                )

    def study(self, reach: ReachableCode) -> None:
        own = [code for code, function in reach.functions.items() if not is_framework(function)]
        is_assigned = any(not {"action_space", "_action_space", "n"}.isdisjoint(uses(code).stores) for code in own)
        self.has_changing_actions = is_assigned or any(code.co_name == "action_space" for code in own)

    def space(self, env: Any, side: Side, first: TimeStep) -> Any:
        declared = spaces.as_gymnasium(interfaces.declared(env, "observation_space"))
        return spaces.inferred(deserialize(first.observation)) if declared is None else declared

    def real_game(self, env: Any, seed: int | None) -> RealGame:
        return RealEnv(env, self.actions, seed, self._seats)

    def reset(self, env: Any, seed: int | None) -> TimeStep:
        return self._turn(env, *interfaces.reset(env, seed), 0, 0.0)

    def step(self, env: Any, action: Any) -> TimeStep:
        sign = self._seats.sign(self._seats.to_move(env)) if self._seats.reward_for == "mover" else 1
        result = env.step(interfaces.fresh(action))
        observation, reward, terminated, truncated, info = interfaces.five_values(result)
        reward, spread = (as_reward(reward), 0.0) if type(reward) is TimeValue else reward_and_spread(reward)
        reward = reward if sign == 1 else -reward
        if terminated or truncated:
            return TimeStep(None, serialize(observation), None, reward, 0, not terminated, spread)
        return self._turn(env, observation, info, reward, spread)

    def _turn(self, env: Any, observation: Any, info: Any, reward: Any, spread: float) -> TimeStep:
        player = self._seats.to_move(env) if self._seats.player else "max"
        legal = self._legal(interfaces.declared(env, "action_space")) if self.has_changing_actions else None
        return TimeStep(
            player, serialize(observation), self._masks.of(env, observation, info), reward, 0, False, spread, legal
        )

    def _legal(self, space: Any) -> tuple[bool, ...] | None:
        """Which actions the `action_space` holds now."""
        if (key := repr(space)) not in self._available:
            if self._are_given and spaces.size(spaces.as_gymnasium(space)) > spaces.MOST_ACTIONS:
                return None
            now = {spaces.name_of(action): action for action in spaces.members(space, self.name)}
            known = {spaces.name_of(action): action for action in self.actions}
            if not self._are_given and not now.keys() <= known.keys():
                union = list((known | now).values())
                raise MoreActions(sorted(union) if hasattr(space, "n") and not space.shape else union)
            self._available[key] = tuple(name in now for name in known)
        return self._available[key]

    def lift_limits(self, layers: Sequence[Any], reach: ReachableCode) -> tuple[int | None, dict[int, dict[str, Any]]]:
        """A limit is a horizon if nothing reads its clock, and the wrappers around it only pass its truncation on.

        Any other stays in the environment, where its clock is state like the rest.
        """
        own = {TimeLimit.step, *(type(layer).step for layer in layers if is_plain(layer, _LIMITS))}
        if not own.issuperset(reach.readers("_elapsed_steps")) or "_max_episode_steps" in reach.stores:
            return None, {}
        limits, members = [], {}
        for number, layer in reversed(numbered(layers)):
            if is_plain(layer, _LIMITS) and not layer._elapsed_steps:  # A wrapper's reset may have taken steps.
                limits.append(layer._max_episode_steps)
                members[number] = {"step": _step, "reset": _reset, "_elapsed_steps": Missing("_elapsed_steps", UNNAMED)}
            elif not _is_transparent(layer):
                break
        return min(limits, default=None), members


def _step(wrapper: Any, action: Any) -> Any:
    return wrapper.env.step(action)


def _reset(wrapper: Any, **options: Any) -> Any:
    return wrapper.env.reset(**options)


def _code(layer: Any) -> dict[tuple[type, str], Any]:
    """The methods of a layer that are not Gymnasium's own plumbing."""
    classes = [cls for cls in original(type(layer)).__mro__ if not is_framework(cls)]
    members = {(cls, name): member for cls in classes for name, member in vars(cls).items()}
    members |= {(type(None), name): member for name, member in fields(layer).items()}
    return {key: member.__code__ for key, member in members.items() if hasattr(member, "__code__")}


def _ends_with_inner(layer: Any) -> bool:
    steps = (code for (_, name), code in _code(layer).items() if name == "step")
    return is_plain(layer, BOOKKEEPING) or is_plain(layer, _LIMITS) or all(map(passes_on_ending, steps))


def _is_transparent(layer: Any) -> bool:
    """Whether each step of a wrapper is one step of what it wraps, and does not depend on that being truncated."""
    methods = _code(layer)
    if not interfaces.is_wrapper(layer) or "step" in fields(layer) or not hasattr(layer.step, "__code__"):
        return False
    if "reset" in fields(layer) or any(name == "reset" and _calls_step(layer) for _, name in methods):
        return False
    return all(
        passes_on_truncation(code)
        if name == "step"
        else name in ("reset", "__init__") or "reset" not in uses(code).reads
        for (_, name), code in methods.items()
    ) and not any("step" in uses(code).reads for (_, name), code in methods.items() if name != "step")


def _calls_step(layer: Any) -> bool:
    """Whether a wrapper's `reset` may take steps through some function."""
    return "step" in ReachableCode([], (), [type(layer).reset]).reads
