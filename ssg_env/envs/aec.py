"""The PettingZoo environment."""

from typing import Any

from pettingzoo import AECEnv

from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS
from ssg_env.envs.single import GameEnv
from ssg_env.game import Game
from ssg_env.policies.shield import Shield, ShieldLike


class AECGameEnv(AECEnv):
    """A game for PettingZoo's agent-environment cycle, with the agents "max" and "min".

    ## Action Space
    As in `GameEnv`. The mask is in `infos[agent]["action_mask"]`.

    ## Observation Space
    As in `GameEnv`, and the same for both agents.

    ## Rewards
    That of `GameEnv` for "max", and its negative for "min". `rewards` and `infos[agent]["discount"]` are those of
    the last move, whoever made it.

    ## Episode End
    As in `GameEnv`, for both agents at once.
    """

    def __init__(
        self,
        game: Game,
        *,
        observation: str = "vector",
        max_steps: int | None = DEFAULT_MAX_STEPS,
        strict: bool = False,
        render_mode: str | None = None,
        shield: ShieldLike = None,
    ) -> None:
        super().__init__()
        self._env = GameEnv(
            game, observation=observation, max_steps=max_steps, strict=strict, render_mode=render_mode, shield=shield
        )
        self.game, self.render_mode, self.action_names = game, render_mode, self._env.action_names
        self.metadata = {**self._env.metadata, "name": "ssg_game_v0", "is_parallelizable": False}
        self.possible_agents = ["max", "min"]
        self.observation_spaces = {agent: self._env._dynamics.observation_space() for agent in self.possible_agents}
        self.action_spaces = {agent: self._env._dynamics.action_space() for agent in self.possible_agents}

    @property
    def shield(self) -> Shield | None:
        return self._env.shield

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def observe(self, agent: str) -> Any:
        return self._env.observe()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        self.agents = list(self.possible_agents)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._record(0.0, False, False, self._env.reset(seed=seed)[1])

    def step(self, action: Any) -> None:
        if self.terminations[self.agent_selection] or self.truncations[self.agent_selection]:
            self._was_dead_step(action)
            return
        self._cumulative_rewards[self.agent_selection] = 0.0
        self._record(*self._env.step(action)[1:])
        self._accumulate_rewards()

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _record(self, reward: float, terminated: bool, truncated: bool, info: dict[str, Any]) -> None:
        self.agent_selection: str = info["player"]
        self.rewards = {"max": reward, "min": 0.0 - reward}
        self.terminations = dict.fromkeys(self.agents, terminated)
        self.truncations = dict.fromkeys(self.agents, truncated)
        self.infos = {
            agent: {**info, "action_mask": info["action_mask"] * (agent == info["player"])} for agent in self.agents
        }
