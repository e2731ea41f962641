"""The PettingZoo environment."""

from typing import Any

from pettingzoo import AECEnv

from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS
from ssg_env.envs.single import GameEnv
from ssg_env.game import Game, require_turns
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

    Args:
        game: The game to step through.
        observation: "vector", "index" or "flat". `GameEnv` describes them.
        max_steps: Episodes are truncated after this many steps. None sets no limit.
        strict: Raise on an illegal action, instead of taking the first legal one.
        render_mode: None, "ansi" or "rgb_array".
        shield: A `Shield`, or the path of one. The actions that it forbids count as illegal.

    Raises:
        InputError: If an argument is invalid, or the shield or a policy is for another game.

    Example:
        >>> import ssg_env
        >>> env = ssg_env.AECGameEnv(ssg_env.load("pig"))
        >>> env.reset(seed=0)
        >>> env.agent_selection
        'max'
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
        require_turns(game, "AECGameEnv", "Use ParallelGameEnv")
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
        """The shield that restricts the actions, or None."""
        return self._env.shield

    def observation_space(self, agent: str) -> Any:
        """An agent's observation space.

        Args:
            agent: "max" or "min".

        Returns:
            The same object at every call.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """An agent's action space.

        Args:
            agent: "max" or "min".

        Returns:
            A `Discrete` space, the same object at every call.
        """
        return self.action_spaces[agent]

    def observe(self, agent: str) -> Any:
        """Observe the current state.

        Args:
            agent: "max" or "min".

        Returns:
            The observation, which is the same for both agents.
        """
        return self._env.observe()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start an episode.

        Args:
            seed: Seeds the environment's random number generator.
            options: Ignored.
        """
        self.agents = list(self.possible_agents)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._record(0.0, False, False, self._env.reset(seed=seed)[1])

    def step(self, action: Any) -> None:
        """Take an action for `agent_selection`.

        Args:
            action: The action's index, or None once the episode is over.

        Raises:
            InputError: If the action is outside the action space, or is illegal with `strict=True`.
        """
        if self.terminations[self.agent_selection] or self.truncations[self.agent_selection]:
            self._was_dead_step(action)
            return
        self._cumulative_rewards[self.agent_selection] = 0.0
        self._record(*self._env.step(action)[1:])
        self._accumulate_rewards()

    def render(self) -> Any:
        """Show the current state.

        Returns:
            A text for "ansi", an image for "rgb_array", and None without a render mode.
        """
        return self._env.render()

    def close(self) -> None:
        """Release the environment's resources."""
        self._env.close()

    def _record(self, reward: float, terminated: bool, truncated: bool, info: dict[str, Any]) -> None:
        self.agent_selection: str = info["player"]
        self.rewards = {"max": reward, "min": 0.0 - reward}
        self.terminations = dict.fromkeys(self.agents, terminated)
        self.truncations = dict.fromkeys(self.agents, truncated)
        self.infos = {
            agent: {**info, "action_mask": info["action_mask"] * (agent == info["player"])} for agent in self.agents
        }
