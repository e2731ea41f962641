"""PettingZoo's environments in which two agents move at once, and choosing the driver for any of its environments."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from gymnasium.spaces import Tuple
from pettingzoo.utils.wrappers import BaseParallelWrapper

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import spaces
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.pettingzoo import PettingZooDriver, declared_space, forget_leaving, name_and_agents
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.cross_check.real_games import RealGame, comparable
from ssg_env.simulators.cross_check.real_simultaneous import RealParallelEnv, RealRounds, parallel_reset, parallel_step
from ssg_env.simulators.exact import exact_reward
from ssg_env.simulators.joint_actions import JointActions, OwnActions
from ssg_env.simulators.snapshot.env_copy import Layer
from ssg_env.simulators.snapshot.object_types import fields
from ssg_env.simulators.snapshot.serialization import deserialize, serialize


class ShownMove(InputError):
    """The second agent of a round sees something of the first one's move."""


class _Pair(NamedTuple):
    name: str
    actions: tuple[Any, Any]  # As the environment takes them.


def driver_for(env: Any, options: EnvOptions) -> Driver:
    if options.player:
        raise InputError("a PettingZoo environment says itself who moves, so leave player= out")
    if ("pettingzoo", "AECEnv") not in interfaces.library_bases(env):
        return ParallelDriver(env, options.actions)
    return (RoundsDriver if options.is_in_rounds else PettingZooDriver)(env, options.actions)


class _PairDriver(Driver):
    """Actions and observations are pairs, of the first agent's and the second's."""

    _agents: list[Any]

    def _list_pairs(self, env: Any, actions: Any) -> None:
        declared = [_action_space(env, agent) if actions is None else actions for agent in self._agents]
        self._own = [spaces.members(each, self.name) for each in declared]
        rows, columns = (
            OwnActions(tuple(map(spaces.name_of, own)), spaces.first_number(own), own) for own in self._own
        )
        self.joint = JointActions(self.name, rows, columns)
        self.actions = [*map(_Pair, self.joint.names, itertools.product(*self._own))]

    def space(self, env: Any, side: Side, first: TimeStep) -> Any:
        declared = zip(
            (declared_space(env, agent) for agent in self._agents), deserialize(first.observation), strict=True
        )
        return Tuple([spaces.inferred(seen) if own is None else own for own, seen in declared])

    def _both_to_move(self, observations: tuple[Any, ...], masks: Sequence[Any]) -> TimeStep:
        rows, columns = (
            interfaces.as_mask(mask, len(own)) or (True,) * len(own) for mask, own in zip(masks, self._own, strict=True)
        )
        return TimeStep("max", serialize(observations), tuple([row and column for row in rows for column in columns]))


class ParallelDriver(_PairDriver):
    """An agent that has left while the other plays on has only its first action, which is not passed on."""

    entries = ("step", "reset", "action_space", "observation_space", "env", "np_random", "possible_agents", "agents")
    masks_bind = True
    idle_wrapper = BaseParallelWrapper
    sides = SIDES

    def __init__(self, env: Any, actions: Any) -> None:
        self.name, self._agents = name_and_agents(env, self.layers(env)[-1])
        self._list_pairs(env, actions)

    def layers(self, env: Any) -> list[Any]:
        return [env, *self.layers(env.env)] if isinstance(env, BaseParallelWrapper) else [env]

    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        return [(type(layer), fields(layer)) for layer in layers]

    def real_game(self, env: Any, seed: int | None) -> RealGame:
        return RealParallelEnv(env, self._own, seed)

    def reset(self, env: Any, seed: int | None) -> TimeStep:
        return self._shown(env, *parallel_reset(env, seed))

    def step(self, env: Any, action: Any) -> TimeStep:
        playing = env.agents
        actions = {
            own: interfaces.fresh(each)
            for own, each in zip(self._agents, action.actions, strict=True)
            if own in playing
        }
        observations, rewards, terminations, truncations, infos = parallel_step(env, actions)
        forget_leaving(env)
        if any(not terminations.get(agent) and not truncations.get(agent) for agent in env.agents):
            turn = self._shown(env, observations, infos)
        else:
            seen = serialize(tuple(map(observations.get, self._agents)))
            turn = TimeStep(None, seen, None, is_truncated=not all(terminations.values()))
        first, second = (exact_reward(rewards.get(agent, 0)) for agent in self._agents)
        return turn._replace(reward=first, reward_sum=first + second)

    def _shown(self, env: Any, observations: Any, infos: Any) -> TimeStep:
        masks = [
            interfaces.offered_mask(observations.get(agent), infos.get(agent))
            if agent in env.agents
            else [True] + [False] * (len(own) - 1)
            for agent, own in zip(self._agents, self._own, strict=True)
        ]
        return self._both_to_move(tuple(map(observations.get, self._agents)), masks)


class RoundsDriver(_PairDriver, PettingZooDriver):
    """An AEC environment whose agents move in turns, though the second sees nothing of the first one's move."""

    def __init__(self, env: Any, actions: Any) -> None:
        self._read(env)
        self._list_pairs(env, actions)

    def real_game(self, env: Any, seed: int | None) -> RealGame:
        return RealRounds(env, self._own, seed)

    def step(self, env: Any, action: Any, leaves: bool = True) -> TimeStep:
        first = self._agents.index(env.agent_selection)
        second = self._agents[1 - first]
        before = self._view(env, second)
        half = super().step(env, action.actions[first], leaves)
        if half.player is None:
            return half
        if env.agent_selection != second or half.reward or half.reward_sum or self._view(env, second) != before:
            raise ShownMove(
                f"{self.name}: {second!r} is sometimes shown the other agent's move before its own, and sometimes "
                "not. That is a game of imperfect information, which cannot be solved here"
            )
        return super().step(env, action.actions[1 - first], leaves)

    def _view(self, env: Any, agent: Any) -> Any:
        observation = env.observe(agent)
        return comparable((observation, interfaces.offered_mask(observation, env.infos.get(agent))))

    def _to_move(self, env: Any, agent: Any) -> TimeStep:
        observations = self._last_observation(env)
        masks = map(interfaces.offered_mask, observations, map(env.infos.get, self._agents))
        return self._both_to_move(observations, [*masks])

    def _last_observation(self, env: Any) -> Any:
        return tuple(env.observe(agent) if agent in env.agents else None for agent in self._agents)


def _action_space(env: Any, agent: Any) -> Any:
    try:
        return env.action_space(agent)
    except (AttributeError, NotImplementedError):
        return None
