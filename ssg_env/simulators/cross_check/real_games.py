"""Running a game through its own interface, as its user does."""

import abc
import dataclasses
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.model.objective import SIDES
from ssg_env.simulators import interfaces

_PLAIN = frozenset({int, str, bool, bytes, type(None)})


class Look(NamedTuple):
    """What a game shows of a state."""

    player: str | None
    observation: Hashable
    mask: Hashable = None
    is_truncated: bool = False


def comparable(value: Any) -> Hashable:
    """Equal for observations that hold the same numbers in the same places."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        return (value.shape, value.dtype.str, value.tobytes()) if value.dtype != object else comparable(value.tolist())
    if isinstance(value, float | np.generic):
        return ("nan" if value != value else value) if np.isreal(value) or isinstance(value, str) else repr(value)
    if isinstance(value, tuple | list):
        return tuple(map(comparable, value))
    if isinstance(value, Mapping):
        return frozenset((comparable(key), comparable(part)) for key, part in value.items())
    if isinstance(value, set | frozenset):
        return frozenset(map(comparable, value))
    if hasattr(value, "tolist"):
        return comparable(value.tolist())
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return comparable([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, Hashable) and type(value).__eq__ is not object.__eq__:
        return value
    return comparable(list(value)) if hasattr(value, "__len__") and hasattr(value, "__iter__") else type(value).__name__


class RealGame(abc.ABC):
    shown: Any = None  # The last observation or state, for a message.

    @abc.abstractmethod
    def reset(self) -> Look: ...

    @abc.abstractmethod
    def step(self, index: int) -> tuple[Look, float]:
        """Also gives the reward of "max"."""


class RealEnv(RealGame):
    """An environment of Gymnasium's kind."""

    def __init__(self, env: Any, actions: Sequence[Any], seed: int | None, seats: interfaces.Seats) -> None:
        self._env, self._actions, self._seed, self._seats = env, actions, seed, seats
        self._masks, self._player = interfaces.Masks(env, len(actions)), "max"

    def reset(self) -> Look:
        return self._look(*interfaces.reset(self._env, self._seed))

    def step(self, index: int) -> tuple[Look, float]:
        result = self._env.step(interfaces.fresh(self._actions[index]))
        observation, reward, terminated, truncated, info = interfaces.five_values(result)
        is_array = type(reward) not in (int, float) and np.ndim(reward)
        reward = self._seats.sign(self._player) * float(np.asarray(reward).item() if is_array else reward)
        if terminated or truncated:
            self.shown = observation
            return Look(None, comparable(observation), None, not terminated), reward
        return self._look(observation, info), reward

    def _look(self, observation: Any, info: Any) -> Look:
        self.shown, self._player = observation, self._seats.to_move(self._env)
        return Look(self._player, comparable(observation), self._masks.of(self._env, observation, info))


class RealAECEnv(RealGame):
    """PettingZoo's own loop: `last` and `step`, until no agent is left."""

    def __init__(self, env: Any, actions: Sequence[Any], seed: int | None) -> None:
        self._env, self._actions, self._seed, self._agents = env, actions, seed, list(env.possible_agents)

    def reset(self) -> Look:
        self._env.reset() if self._seed is None else self._env.reset(seed=self._seed)
        return self._next()[0]

    def step(self, index: int) -> tuple[Look, float]:
        self._env.step(interfaces.fresh(self._actions[index]))
        reward = float(self._env.rewards.get(self._agents[0], 0))
        look, on_leaving = self._next()
        return look, reward + on_leaving

    def _next(self) -> tuple[Look, float]:
        env, first, ending = self._env, self._agents[0], None
        owed, paid = env._cumulative_rewards.get(first, 0), 0.0
        for _ in range(interfaces.MOST_DEAD_STEPS):
            if ending is None and all(env.terminations[agent] or env.truncations[agent] for agent in env.agents):
                self.shown = self._last_observation()
                ending = Look(None, comparable(self.shown), None, not all(env.terminations.values()))
            if (agent := env.agent_selection) not in env.agents:
                break
            observation, reward, terminated, truncated, info = env.last()
            if agent == first:
                owed, paid = reward, paid + float(reward - owed)
            if not terminated and not truncated:
                self.shown, paid = observation, paid + float(env._cumulative_rewards.get(first, owed) - owed)
                count = interfaces.count_actions(env.action_space(agent), len(self._actions))
                mask = interfaces.as_mask(interfaces.offered_mask(observation, info), count) or (True,) * count
                mask += (False,) * (len(self._actions) - count)
                return Look(SIDES[self._agents.index(agent)], comparable(observation), mask), paid
            if not interfaces.dead_step(env, may_fail=ending is not None):
                break
            owed = env._cumulative_rewards.get(first, 0) if agent == first else owed
        return ending or Look(None, None), paid

    def _last_observation(self) -> Any:
        return self._env.observe(self._env.agents[0]) if self._env.agents else None


class RealRules(RealGame):
    def __init__(self, rules: Any, generator: np.random.Generator) -> None:
        self._rules, self._generator, self._actions = rules, generator, tuple(rules.actions)

    def reset(self) -> Look:
        self.shown = self._rules.initial(self._generator)
        return look_of_rules(self._rules, self.shown)

    def step(self, index: int) -> tuple[Look, float]:
        self.shown, reward = self._rules.step(self.shown, self._actions[index], self._generator)
        return look_of_rules(self._rules, self.shown), float(np.asarray(reward).item() if np.ndim(reward) else reward)


def look_of_rules(rules: Any, state: Any) -> Look:
    if (player := rules.player(state)) is None:
        return Look(None, state)
    names = rules.legal(state)
    return Look(player, state, frozenset([names] if isinstance(names, str) else names))


class RealOpenSpiel(RealGame):
    """One history, which is never cloned. `draw` picks an index, given the probabilities."""

    def __init__(self, game: Any, look: Callable[[Any], Look], draw: Callable[[list[float]], int]) -> None:
        self._game, self._look, self._draw = game, look, draw

    def reset(self) -> Look:
        self.shown = self._game.new_initial_state()
        return self._settle()

    def step(self, index: int) -> tuple[Look, float]:
        before = self.shown.returns()[0]
        if self._game.get_type().dynamics.name == "SEQUENTIAL":
            self.shown.apply_action(index)
        else:
            self._apply_pair(divmod(index, self._game.num_distinct_actions()))
        return self._settle(), self.shown.returns()[0] - before

    def _apply_pair(self, pair: tuple[int, int]) -> None:
        if self.shown.is_simultaneous_node():
            self.shown.apply_actions([own if self.shown.legal_actions(n) else -1 for n, own in enumerate(pair)])
        else:
            self.shown.apply_action(pair[self.shown.current_player()])

    def _settle(self) -> Look:
        while self.shown.is_chance_node():
            actions, probabilities = zip(*(pair for pair in self.shown.chance_outcomes() if pair[1] > 0), strict=True)
            self.shown.apply_action(actions[self._draw(list(probabilities))])
        return self._look(self.shown)
