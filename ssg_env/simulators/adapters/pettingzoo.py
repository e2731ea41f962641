"""PettingZoo's AEC environments for two agents. The first is "max"."""

import math
from collections.abc import Sequence
from typing import Any

from pettingzoo.utils.conversions import aec_to_parallel_wrapper, parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import BaseParallelWrapper, BaseWrapper

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import spaces
from ssg_env.simulators.adapters.gymnasium import is_plain
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.cross_check.real_games import RealAECEnv, RealGame
from ssg_env.simulators.exact import exact_reward
from ssg_env.simulators.snapshot.env_copy import Layer
from ssg_env.simulators.snapshot.object_types import fields
from ssg_env.simulators.snapshot.serialization import deserialize, serialize

# These do nothing in a play of legal moves.
CHECKS = {
    "pettingzoo": (
        *("OrderEnforcingWrapper", "AssertOutOfBoundsWrapper", "TerminateIllegalWrapper", "CaptureStdoutWrapper"),
    )
}


class PettingZooDriver(Driver):
    """The mask says what is legal. What any other move costs is a penalty for the agent, and no rule of the game."""

    entries = (
        *("step", "reset", "observe", "action_space", "observation_space", "env", "np_random", "possible_agents"),
        *("agents", "agent_selection", "rewards", "_cumulative_rewards", "terminations", "truncations", "infos"),
    )
    masks_bind = True
    idle_wrapper = BaseWrapper
    sides = SIDES

    def __init__(self, env: Any, actions: Any) -> None:
        self._read(env)
        own = [
            spaces.members(env.action_space(agent) if actions is None else actions, self.name) for agent in self._agents
        ]
        if any(spaces.name_of(one) != spaces.name_of(other) for one, other in zip(*own, strict=False)):
            raise InputError(
                f"{self.name}: the actions of its two agents must be the same, or start at the same number"
            )
        self.actions = max(own, key=len)
        self._counts = dict(zip(self._agents, map(len, own), strict=True))

    def _read(self, env: Any) -> None:
        self.name, self._agents = name_and_agents(env, inner := self.layers(env)[-1])
        self._is_converted = isinstance(inner, parallel_to_aec_wrapper)

    def layers(self, env: Any) -> list[Any]:
        return [env, *self.layers(env.env)] if isinstance(env, BaseWrapper) else [env]

    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        # Where a wrapper takes the mask out of the observations, illegal moves are played, and this one decides them.
        shown = [_shows_mask(layer, self._agents[0]) for layer in layers]
        is_needed = [
            type(layer).__name__ == "TerminateIllegalWrapper" and own > shown[0]
            for layer, own in zip(layers, shown, strict=True)
        ]
        return [
            (BaseWrapper, {"env": layer.env})
            if is_plain(layer, CHECKS) and not needed
            else (type(layer), fields(layer))
            for layer, needed in zip(layers, is_needed, strict=True)
        ]

    def space(self, env: Any, side: Side, first: TimeStep) -> Any:
        declared = declared_space(env, self._agents[SIDES.index(side)])
        return spaces.inferred(deserialize(first.observation)) if declared is None else declared

    def real_game(self, env: Any, seed: int | None) -> RealGame:
        return RealAECEnv(env, self.actions, seed)

    def reset(self, env: Any, seed: int | None) -> TimeStep:
        env.reset() if seed is None else env.reset(seed=seed)
        if any(env._cumulative_rewards.values()):
            raise InputError("the environment gives a reward before anybody has moved")
        return self._turn(env)

    def trial_step(self, env: Any, action: Any) -> TimeStep:
        return self.step(env, action, leaves=False)

    def step(self, env: Any, action: Any, leaves: bool = True) -> TimeStep:
        mover, before = env.agent_selection, dict(env._cumulative_rewards)
        env.step(interfaces.fresh(action))
        if self._is_converted:
            forget_leaving(self.layers(env)[-1].env)
        rewards, after = env.rewards, env._cumulative_rewards
        for agent, reward in rewards.items():
            if _is_close(after[agent], before.get(agent, 0) + reward):
                continue
            # An agent has seen its sum when it moves. `parallel_to_aec` clears both only at the end of a round.
            if not (agent == mover or self._is_converted) or not _is_close(after[agent], reward):
                raise InputError(
                    f"`rewards` and `last()` disagree about the reward of {agent!r}. Let each step set `rewards` "
                    "afresh and then call _accumulate_rewards()"
                )
        first, second = (exact_reward(rewards.get(agent, 0)) for agent in self._agents)
        turn = self._turn(env, leaves)
        return turn._replace(reward=turn.reward + first, reward_sum=turn.reward_sum + first + second)

    def _turn(self, env: Any, leaves: bool = True) -> TimeStep:
        """Let agents leave until one is to move or none is left. That can pay, and can begin another round."""
        ending, paid = None, dict.fromkeys(self._agents, 0)
        for _ in range(interfaces.MOST_DEAD_STEPS):
            agents, terminations, truncations, agent = (
                env.agents,
                env.terminations,
                env.truncations,
                env.agent_selection,
            )
            playing = [each for each in agents if not terminations[each] and not truncations[each]]
            if agent in playing:
                return self._with_rewards(self._to_move(env, agent), paid)
            if not playing and ending is None:
                ending = TimeStep(
                    None, serialize(self._last_observation(env)), None, is_truncated=not all(terminations.values())
                )
            before = dict(env._cumulative_rewards)
            if not playing and not (leaves and agent in agents):
                break
            has_left = interfaces.dead_step(env, may_fail=not playing)
            forget_leaving(env)
            if not has_left:
                break
            for other in env._cumulative_rewards.keys() & before.keys() - {agent}:
                paid[other] += exact_reward(env._cumulative_rewards[other] - before[other])
        if ending is None:
            raise InputError("an agent whose episode is over keeps being selected")
        return self._with_rewards(ending, paid)

    def _last_observation(self, env: Any) -> Any:
        return env.observe(env.agents[0]) if env.agents else None

    def _to_move(self, env: Any, agent: Any) -> TimeStep:
        observation, count = env.observe(agent), self._counts[agent]
        mask = interfaces.as_mask(interfaces.offered_mask(observation, env.infos.get(agent)), count) or (True,) * count
        mask += (False,) * (len(self.actions) - count)
        return TimeStep(SIDES[self._agents.index(agent)], serialize(observation), mask)

    def _with_rewards(self, turn: TimeStep, paid: dict[Any, Any]) -> TimeStep:
        return (
            turn._replace(reward=paid[self._agents[0]], reward_sum=sum(paid.values())) if any(paid.values()) else turn
        )


def _is_close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-6, abs_tol=1e-9)


def forget_leaving(env: Any) -> None:
    """Take away PettingZoo's own note that an agent has left an AEC environment, since no reset does."""
    if vars(env).get("_skip_agent_selection", ...) is None:
        del env._skip_agent_selection
    if isinstance(env, BaseWrapper | BaseParallelWrapper | parallel_to_aec_wrapper):
        forget_leaving(env.env)
    elif isinstance(env, aec_to_parallel_wrapper):
        forget_leaving(env.aec_env)


def name_and_agents(env: Any, inner: Any) -> tuple[str, list[Any]]:
    name, agents = (getattr(inner, "metadata", None) or {}).get("name", type(inner).__name__), list(env.possible_agents)
    if len(agents) != 2:
        raise InputError(f"{name} has {len(agents)} agents, and a game has two sides")
    return name, agents


def declared_space(env: Any, agent: Any) -> Any:
    try:
        return spaces.as_gymnasium(env.observation_space(agent))
    except (AttributeError, NotImplementedError):
        return None


def _shows_mask(env: Any, agent: Any) -> bool:
    return "action_mask" in getattr(declared_space(env, agent), "spaces", ())
