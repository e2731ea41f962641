"""PettingZoo's AEC environments for two agents. The first is "max"."""

import math
from collections.abc import Sequence
from typing import Any

from pettingzoo.utils.wrappers import BaseWrapper

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.adapters.gymnasium import as_mask, discrete_actions, is_plain, offered_mask
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.exact import exact_reward
from ssg_env.simulators.snapshot.env_copy import Layer
from ssg_env.simulators.snapshot.object_types import fields
from ssg_env.simulators.snapshot.serialization import serialize

# These do nothing in a play of legal moves.
_CHECKS = {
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

    def __init__(self, env: Any) -> None:
        inner = self.layers(env)[-1]
        self.name = (getattr(inner, "metadata", None) or {}).get("name", type(inner).__name__)
        self._agents = list(env.possible_agents)
        if len(self._agents) != 2:
            raise InputError(f"{self.name} has {len(self._agents)} agents, and a game has two sides")
        own = [discrete_actions(env.action_space(agent), self.name) for agent in self._agents]
        if own[0][0] != own[1][0]:
            raise InputError(f"{self.name}: the actions of its two agents must start at the same number")
        self.actions = max(own, key=len)
        self._counts = dict(zip(self._agents, map(len, own), strict=True))

    def layers(self, env: Any) -> list[Any]:
        return [env, *self.layers(env.env)] if isinstance(env, BaseWrapper) else [env]

    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        return [
            (BaseWrapper, {"env": layer.env}) if is_plain(layer, _CHECKS) else (type(layer), fields(layer))
            for layer in layers
        ]

    def space(self, env: Any, side: Side) -> Any:
        return env.observation_space(self._agents[SIDES.index(side)])

    def reset(self, env: Any, seed: int | None) -> TimeStep:
        env.reset() if seed is None else env.reset(seed=seed)
        if any(env._cumulative_rewards.values()):
            raise InputError("the environment pays before anybody has moved")
        return self._turn(env)

    def step(self, env: Any, action: Any) -> TimeStep:
        mover, before = env.agent_selection, dict(env._cumulative_rewards)
        env.step(action)
        rewards, after = env.rewards, env._cumulative_rewards
        for agent, reward in rewards.items():
            starts = (before.get(agent, 0), 0) if agent == mover else (before.get(agent, 0),)
            if not any(math.isclose(after[agent], start + reward, rel_tol=1e-6, abs_tol=1e-9) for start in starts):
                raise InputError(
                    f"`rewards` and `last()` disagree about what {agent!r} is paid. Let each step set `rewards` afresh "
                    "and then call _accumulate_rewards()"
                )
        first, second = (exact_reward(rewards.get(agent, 0)) for agent in self._agents)
        return self._turn(env)._replace(reward=first, reward_sum=first + second)

    def _turn(self, env: Any) -> TimeStep:
        for _ in range(3):
            agents, terminations, truncations = env.agents, env.terminations, env.truncations
            playing = [agent for agent in agents if not terminations[agent] and not truncations[agent]]
            if not playing:
                observation = env.observe(agents[0]) if agents else None
                return TimeStep(None, serialize(observation), None, is_truncated=not all(terminations.values()))
            agent = env.agent_selection
            if agent in playing:
                observation, count = env.observe(agent), self._counts[agent]
                mask = as_mask(offered_mask(observation, env.infos.get(agent)), count) or (True,) * count
                mask += (False,) * (len(self.actions) - count)
                return TimeStep(SIDES[self._agents.index(agent)], serialize(observation), mask)
            env.step(None)
        raise InputError("an agent whose episode is over keeps being selected")
