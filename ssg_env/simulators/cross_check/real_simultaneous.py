"""Running a game with simultaneous moves through its own interface. An action is the index of a pair."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES
from ssg_env.simulators import interfaces
from ssg_env.simulators.cross_check.real_games import Look, RealAECEnv, RealGame, comparable


class RealSimultaneousRules(RealGame):
    def __init__(self, rules: Any, generator: np.random.Generator) -> None:
        self._rules, self._generator, self._actions = rules, generator, tuple(rules.actions)

    def reset(self) -> Look:
        self.shown = self._rules.initial(self._generator)
        return look_of_both(self._rules, self.shown)

    def step(self, index: int) -> tuple[Look, float]:
        row, column = divmod(index, len(self._actions))
        self.shown, reward = self._rules.step(self.shown, self._actions[row], self._actions[column], self._generator)
        return look_of_both(self._rules, self.shown), float(np.asarray(reward).item() if np.ndim(reward) else reward)


def look_of_both(rules: Any, state: Any) -> Look:
    if rules.is_over(state):
        return Look(None, state)
    legal = (rules.legal(state, side) for side in SIDES)
    return Look("max", state, tuple(frozenset([names] if isinstance(names, str) else names) for names in legal))


class RealRounds(RealAECEnv):
    """An AEC environment in which a step is a move of each agent. The second must not see anything of the first."""

    def __init__(self, env: Any, actions: Sequence[Sequence[Any]], seed: int | None) -> None:
        super().__init__(env, max(actions, key=len), seed)
        self._counts = [*map(len, actions)]

    def reset(self) -> Look:
        return self._of_both(super().reset())

    def step(self, index: int) -> tuple[Look, float]:
        pair, first = divmod(index, self._counts[1]), self._agents.index(self._env.agent_selection)
        look, reward = super().step(pair[first])
        if look.player is None:
            return look, reward
        if (look.player, look.observation, reward) != (SIDES[1 - first], self._seen[1 - first], 0):
            return Look(look.player, "something of the first agent's move"), reward
        look, reward = super().step(pair[1 - first])
        return self._of_both(look), reward

    def _of_both(self, look: Look) -> Look:
        if look.player is None:
            return look
        self.shown = self._last_observation()
        self._seen: Any = comparable(self.shown)
        infos = (self._env.infos.get(agent) for agent in self._agents)
        return Look("max", self._seen, _mask_of_pairs(self.shown, infos, self._counts))

    def _last_observation(self) -> Any:
        return tuple(self._env.observe(agent) if agent in self._env.agents else None for agent in self._agents)


class RealParallelEnv(RealGame):
    """PettingZoo's own loop: an action for each of `agents`, until none is left."""

    def __init__(self, env: Any, actions: Sequence[Sequence[Any]], seed: int | None) -> None:
        self._env, self._actions, self._seed, self._agents = env, actions, seed, list(env.possible_agents)

    def reset(self) -> Look:
        return self._look(*parallel_reset(self._env, self._seed))

    def step(self, index: int) -> tuple[Look, float]:
        pair = zip(self._agents, self._actions, divmod(index, len(self._actions[1])), strict=True)
        actions = {agent: interfaces.fresh(own[n]) for agent, own, n in pair if agent in self._env.agents}
        observations, rewards, terminations, truncations, infos = parallel_step(self._env, actions)
        look = self._look(observations, infos)
        if all(terminations.get(agent) or truncations.get(agent) for agent in self._env.agents):
            look = Look(None, look.observation, None, not all(terminations.values()))
        return look, float(rewards.get(self._agents[0], 0))

    def _look(self, observations: Any, infos: Any) -> Look:
        self.shown = tuple(observations.get(agent) for agent in self._agents)
        seen = [own if agent in self._env.agents else None for agent, own in zip(self._agents, self.shown, strict=True)]
        counts = [*map(len, self._actions)]
        waits = [{"action_mask": np.arange(count) == 0} for count in counts]
        own = (infos.get(agent) if agent in self._env.agents else waits[n] for n, agent in enumerate(self._agents))
        return Look("max", comparable(self.shown), _mask_of_pairs(seen, own, counts))


def _mask_of_pairs(observations: Iterable[Any], infos: Iterable[Any], counts: Sequence[int]) -> tuple[bool, ...]:
    rows, columns = (
        interfaces.as_mask(interfaces.offered_mask(observation, info), count) or (True,) * count
        for observation, info, count in zip(observations, infos, counts, strict=True)
    )
    return tuple(np.outer(rows, columns).ravel().tolist())


def parallel_reset(env: Any, seed: int | None) -> tuple[Any, Any]:
    """The observations and infos of a `ParallelEnv`. Older ones give no infos."""
    result = env.reset() if seed is None else env.reset(seed=seed)
    observations, infos = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if not isinstance(observations, Mapping):
        raise InputError(f"reset must give a dict of observations by agent, and one of infos, not {result!r:.100}")
    return observations, infos or {}


def parallel_step(env: Any, actions: dict[Any, Any]) -> tuple[Any, Any, Any, Any, Any]:
    """Its five dicts. Older ones give no truncations."""
    result = env.step(actions)
    parts = [*result[:3], {}, result[3]] if isinstance(result, tuple | list) and len(result) == 4 else result
    if not isinstance(parts, tuple | list) or len(parts) != 5 or not all(isinstance(own, Mapping) for own in parts):
        raise InputError(
            "step must give five dicts by agent: observations, rewards, terminations, truncations and infos. "
            f"It gave {result!r:.100}"
        )
    return tuple(parts)
