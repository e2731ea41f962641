"""Tabular Minimax-Q by self-play.

In a turn-based game the minimax of Littman's rule is just the mover's best choice:

    Q(s,a) <- Q(s,a) + rate * (r + V(s') - Q(s,a)),   V(s') = discount * (max or min, by who moves) of Q(s',.)

Q estimates the chance of reaching the target, or the total in units of `reward_scale`. Without a discount a loop would
be as good as leaving it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssg_env.agents.base import Agent
from ssg_env.agents.rewards import LAP, game_defaults, require_scale, without_scale
from ssg_env.envs.forced_outcomes import played_by
from ssg_env.envs.kernels import Turn
from ssg_env.errors import InputError, require_count
from ssg_env.game import space_of
from ssg_env.policies.base import Policy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array, compact
from ssg_env.states.graph import Kind


@dataclass(frozen=True)
class MinimaxQSettings:
    """A choice's nth update has the rate n ** -`decay`. Moves are random with the probability `exploration`.

    A game with rewards brings its own defaults for `discount` and `reward_scale`.
    """

    discount: float = 0.95
    decay: float = 0.6
    exploration: float = 0.3
    initial_value: float = 0.05
    reward_scale: float = 1.0

    def __post_init__(self) -> None:
        require_scale(self.reward_scale)
        for name, value in vars(self).items():
            if name != "reward_scale" and not 0 <= value <= 1:
                raise InputError(f"the setting {name} must be between 0 and 1, not {value}")


@dataclass(slots=True)
class _Row:
    values: list[float]  # per choice
    updates: list[int]


class MinimaxQAgent(Agent):
    """Learns both sides in the two-player environment."""

    Settings = MinimaxQSettings
    default_steps = 500_000

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        super().__init__(env, player, seed, **settings)
        self._table: dict[int, _Row] = {}

    def all_settings(self) -> dict[str, Any]:
        return without_scale(space_of(self.game), super().all_settings())

    def _read_settings(self, given: Mapping[str, Any]) -> Any:
        return super()._read_settings(game_defaults(space_of(self.game), given, "discount", 0.99) | dict(given))

    def learn(self, steps: int) -> None:
        require_count("steps", steps)
        random, end = np.random.default_rng([self.seed, self.steps]), self.steps + steps
        self.env.reset(seed=int(random.integers(2**31)))
        while self.steps < end and not self._budget.spent():
            self._episode(random, end)

    def _episode(self, random: np.random.Generator, end: int) -> None:
        env, inner, settings = self.env, self.env.unwrapped, self.settings
        info, trail, maximizer = env.reset()[1], [], space_of(self.game).maximizer
        states, rewards, terminated, truncated = [inner.state], [], False, False
        dynamics = played_by(inner)
        while not (terminated or truncated) and self.steps < end:
            actions = [*dynamics.legal(inner.state)[1]] or [0]  # An environment's own mask may leave some out.
            row, pick = self._row(inner.state, len(actions)), max if info["player"] == maximizer else min
            explores = random.random() < settings.exploration
            offset = int(random.random() * len(actions)) if explores else row.values.index(pick(row.values))
            _, reward, terminated, truncated, info = env.step(dynamics.catalogue.start + actions[offset])
            trail.append((row, pick, offset))
            states.append(inner.state)
            rewards.append(reward)
            self.steps += 1
        gains, value = self._gains(rewards, states, terminated), 0.0
        if not terminated and dynamics.arrive(inner.state) <= Turn.MIN:  # Nothing is paid beyond a horizon.
            values = self._row(inner.state, len(dynamics.legal(inner.state)[1]) or 1).values
            value = settings.discount * (max(values) if info["player"] == maximizer else min(values))
        # Backwards, one episode carries its outcome all the way.
        for (row, pick, offset), gain in zip(reversed(trail), reversed(gains), strict=True):
            row.updates[offset] += 1
            row.values[offset] += (gain + value - row.values[offset]) * row.updates[offset] ** -settings.decay
            value = settings.discount * pick(row.values)

    def _gains(self, rewards: list[float], states: list[int], terminated: bool) -> list[float]:
        """What each move of an episode has earned Maximizer."""
        total = space_of(self.game).objective.total
        if total is None:
            return [0.0] * (len(rewards) - 1) + [abs(float(rewards[-1])) if terminated else 0.0]
        gains, free = [float(reward) / self.settings.reward_scale for reward in rewards], {states[0]}
        for move, state in enumerate(states[1:] if total.endless else ()):
            if gains[move] or state in free:
                gains[move], free = gains[move] or LAP, set()
            free.add(state)
        return gains

    def _row(self, state: int, size: int) -> _Row:
        if state not in self._table:
            self._table[state] = _Row([self.settings.initial_value] * size, [0] * size)
        return self._table[state]

    def strategy(self, player: str | None = None) -> Policy:
        graph, offsets = space_of(self.game).graph, np.full(self.game.num_states, -1, np.int32)
        for state, row in self._table.items():
            tried = [offset for offset, count in enumerate(row.updates) if count] or [0]
            pick = max if graph.kind[state] == Kind.MAXIMIZER else min
            offsets[state] = self._offsets(state)[pick(tried, key=row.values.__getitem__)]
        strategy, shield = Strategy(self.game, self._side(player), offsets), self._shield
        return shield.apply(strategy) if shield and shield.player == strategy.player else strategy

    def _offsets(self, state: int) -> list[int]:
        """Those of the choices that a state's row is about. A shield leaves some out."""
        dynamics = played_by(self.env.unwrapped)
        dynamics.arrive(state)
        return [*dynamics.legal(state)[1].values()] or [0]

    def state(self) -> dict[str, Array]:
        rows = self._table.values()
        return {
            "states": compact(self.game.values(np.array(list(self._table), np.int32))),
            "sizes": np.array([len(row.values) for row in rows], np.int32),
            "values": np.array([value for row in rows for value in row.values]),
            "updates": np.array([count for row in rows for count in row.updates], np.int64),
        }

    def restore(self, state: Mapping[str, Array]) -> None:
        ends = np.cumsum(state["sizes"]).tolist()
        values, updates = state["values"].tolist(), state["updates"].tolist()
        states = space_of(self.game).rediscover(state["states"])
        self._table = {
            number: _Row(values[start:end], updates[start:end])
            for number, start, end in zip(states.tolist(), [0, *ends], ends, strict=False)
            if number >= 0 and len(self._offsets(number)) == end - start
        }
