"""The PettingZoo environment for simultaneous moves."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS, Dynamics
from ssg_env.envs.single import GameEnv
from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.model.objective import SIDES

ByAgent = dict[str, Any]


class ParallelGameEnv(ParallelEnv):
    """A game with simultaneous moves for PettingZoo's parallel interface, with the agents "max" and "min".

    ## Action Space
    `Discrete`, with each agent's own actions; see `action_names`. The mask is in `infos[agent]["action_mask"]`. Any
    other action plays the lowest legal index and sets `infos[agent]["illegal_action"]`, or raises with `strict=True`.

    ## Observation Space
    As in `GameEnv`. Each agent has its own observations, if the game gives those.

    ## Rewards
    That of `GameEnv` for "max", and its negative for "min".

    ## Episode End
    As in `GameEnv`, for both agents at once.

    Args:
        game: A game with simultaneous moves.
        observation: "vector", "index" or "flat". `GameEnv` describes them.
        max_steps: Episodes are truncated after this many steps. None sets no limit.
        strict: Raise on an illegal action, instead of taking the first legal one.
        render_mode: None, "ansi" or "rgb_array".

    Attributes:
        action_names: For each agent, the name of each action by index.

    Raises:
        InputError: If an argument is invalid, or the game is played in turns.

    Example:
        >>> import ssg_env
        >>> env = ssg_env.ParallelGameEnv(ssg_env.load("soccer"))
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = env.step({"max": 0, "min": 3})
    """

    def __init__(
        self,
        game: Game,
        *,
        observation: str = "vector",
        max_steps: int | None = DEFAULT_MAX_STEPS,
        strict: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if not space_of(game).joint:
            raise InputError(f"{game.name} is played in turns, so its PettingZoo environment is AECGameEnv")
        self._env = GameEnv(game, observation=observation, max_steps=max_steps, render_mode=render_mode)
        self._seats: dict[str, Dynamics] = {side: Dynamics.of(game.seat(side), observation) for side in SIDES}
        self.game, self.render_mode, self.strict = self._env.game, render_mode, strict
        self.action_names = {agent: seat.action_names() for agent, seat in self._seats.items()}
        self.metadata = {**self._env.metadata, "name": "ssg_parallel_game_v0"}
        self.possible_agents, self.agents = list(self._seats), list[str]()
        self.observation_spaces = {agent: seat.observation_space() for agent, seat in self._seats.items()}
        self.action_spaces = {agent: seat.action_space() for agent, seat in self._seats.items()}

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

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        """Start an episode.

        Args:
            seed: Seeds the environment's random number generator.
            options: Ignored.

        Returns:
            The observations and the infos, by agent.
        """
        self.agents = list(self.possible_agents)
        return self._shown(self._env.reset(seed=seed)[1], dict.fromkeys(SIDES, False))

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        """Take both agents' actions.

        Args:
            actions: An action's index for "max", and one for "min".

        Returns:
            The observations, rewards, terminations, truncations and infos, by agent.

        Raises:
            InputError: If no episode is under way, or an action is missing, is outside the action space, or is illegal
                with `strict=True`.
        """
        if not self.agents:
            raise InputError("call reset before step, and again once the episode is over")
        if not isinstance(actions, Mapping) or actions.keys() != self._seats.keys():
            raise InputError(f'expected a dict with an action for "max" and one for "min", not {actions!r}')
        (row, is_row_illegal), (column, is_column_illegal) = (self._legal(agent, actions[agent]) for agent in SIDES)
        _, reward, terminated, truncated, info = self._env.step(space_of(self.game).joint.pair(row, column))
        observations, infos = self._shown(info, {"max": is_row_illegal, "min": is_column_illegal})
        ends = dict.fromkeys(self.agents, terminated), dict.fromkeys(self.agents, truncated)
        self.agents = [] if terminated or truncated else self.agents
        return observations, {"max": reward, "min": 0.0 - reward}, *ends, infos

    def render(self) -> Any:
        """Show the current state.

        Returns:
            A text for "ansi", an image for "rgb_array", and None without a render mode.
        """
        return self._env.render()

    def _legal(self, agent: str, action: Any) -> tuple[int, bool]:
        """The index that is played, and whether the action was illegal."""
        seat, state, names = self._seats[agent], self._env.state, self.action_names[agent]
        try:
            index = operator.index(np.asarray(action).item()) - seat.catalogue.start
        except (TypeError, ValueError):
            index = -1
        if not 0 <= index < len(names):
            raise InputError(f"an action of {agent!r} is a member of {self.action_spaces[agent]}, not {action!r}")
        seat.arrive(state)
        if index in (legal := seat.legal(state)[1]) or not legal:
            return index, False
        if self.strict:
            raise InputError(f"the action {names[index]} is illegal for {agent!r} in {self.game.state(state)}")
        return next(iter(legal)), True

    def _shown(self, info: dict[str, Any], is_illegal: Mapping[Any, bool]) -> tuple[ByAgent, ByAgent]:
        state, observations, infos = self._env.state, {}, {}
        for agent, seat in self._seats.items():
            seat.arrive(state)
            observations[agent] = seat.observe_one(state)
            mask = seat.legal(state)[0].copy()
            infos[agent] = {"action_mask": mask, "illegal_action": is_illegal[agent], "discount": info["discount"]}
        return observations, infos
