"""Tabular Minimax-Q by self-play.

In a turn-based game the minimax of Littman's rule is just the mover's best choice:

    Q(s,a) <- Q(s,a) + rate * (r + V(s') - Q(s,a)),   V(s') = discount * (max or min, by who moves) of Q(s',.)

With simultaneous moves it is the value of the matrix game Q(s',.,.), and the policy is that game's mixed strategy.

Q estimates the probability of reaching the target, or the total in units of `reward_scale`. Without a discount a
loop would be as good as leaving it.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ssg_env.agents.base import Agent
from ssg_env.agents.q_rows import MatrixRow, Row
from ssg_env.agents.rewards import LAP, game_defaults, require_scale, without_scale
from ssg_env.envs.forced_outcomes import played_by
from ssg_env.envs.kernels import Turn
from ssg_env.errors import InputError, require_count
from ssg_env.game import space_of, without_clock
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy, move_code
from ssg_env.policies.state_index import StateIndex, TimedIndex
from ssg_env.policies.strategies import MixedStrategy, Strategy, timed_strategy
from ssg_env.runtime.arrays import Array, compact
from ssg_env.solvers.evaluation.optimal_value import is_buildable
from ssg_env.solvers.simultaneous.matrix_games import Workspace, workspace
from ssg_env.states.graph import Kind

_EXPLORATION_OF_PAIRS = 0.7  # A pair of actions that both players avoid is tried only if both explore.


@dataclass(frozen=True)
class MinimaxQSettings:
    """A choice's nth update has the rate n ** -`decay`. Moves are random with the probability `exploration`.

    A game with rewards brings its own defaults for `discount` and `reward_scale`. In a game with a horizon
    a state has one row of the table for all times, unless `use_clock` is set.
    """

    discount: float = 0.95
    decay: float = 0.6
    exploration: float = 0.3
    initial_value: float = 0.05
    reward_scale: float = 1.0
    use_clock: bool = False

    def __post_init__(self) -> None:
        require_scale(self.reward_scale)
        for name, value in vars(self).items():
            if name != "reward_scale" and not 0 <= value <= 1:
                raise InputError(f"the setting {name} must be between 0 and 1, not {value}")


_Place = tuple[Row, list[int]]  # A state's row, and its legal actions.


class MinimaxQAgent(Agent):
    """Learns both sides in the two-player environment."""

    Settings = MinimaxQSettings
    default_steps = 500_000
    _former: ClassVar[dict[str, Any]] = {"use_clock": True}

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        super().__init__(env, player, seed, **settings)
        self._space = space_of(self.game)
        self._clock = None if self.settings.use_clock else self._space.clock  # The one that it ignores.
        self._table: dict[tuple[int, ...], Row] = {}  # by the variables
        self._places: dict[int, _Place] = {}  # by state number

    def all_settings(self) -> dict[str, Any]:
        settings = without_scale(self._space, super().all_settings())
        return {name: value for name, value in settings.items() if self._space.clock or name != "use_clock"}

    def _read_settings(self, given: Mapping[str, Any]) -> Any:
        defaults = game_defaults(space_of(self.game), given, "discount", 0.99, sees_clock=bool(given.get("use_clock")))
        defaults |= {"exploration": _EXPLORATION_OF_PAIRS} if space_of(self.game).joint else {}
        return super()._read_settings(defaults | dict(given))

    def learn(self, steps: int) -> None:
        require_count("steps", steps)
        random, end = np.random.default_rng([self.seed, self.steps]), self.steps + steps
        self.env.reset(seed=int(random.integers(2**31)))
        while self.steps < end and not self._budget.spent():
            self._episode(random, end)

    def _episode(self, random: np.random.Generator, end: int) -> None:
        env, inner, settings = self.env, self.env.unwrapped, self.settings
        env.reset()
        trail, free, first_action = [], {inner.state}, played_by(inner).catalogue.start
        place: _Place | None = self._place(inner.state)
        terminated = truncated = False
        while place and not (terminated or truncated) and self.steps < end:
            row, actions = place
            action = row.action(actions, random, settings.exploration)
            _, reward, terminated, truncated, _ = env.step(first_action + action)
            self.steps += 1
            gain = self._gain(float(reward), terminated, inner.state, free)
            place = self._next_place(inner.state, terminated)
            row.updates[action] += 1
            trail.append((row, action, gain, place))
            self._update(*trail[-1])
        for move in reversed(trail[:-1]):  # Backwards, one episode carries its outcome all the way.
            self._update(*move)

    def _update(self, row: Row, action: int, gain: float, later: _Place | None) -> None:
        if later:
            gain += self.settings.discount * later[0].value(later[1])
        row.move(action, gain, self.settings.decay)

    def _gain(self, reward: float, terminated: bool, state: int, free: set[int]) -> float:
        """What a move to a state has earned Maximizer. `free` holds the states since the last reward."""
        total = self._space.objective.total
        if total is None:
            return abs(reward) if terminated else 0.0
        gain = reward / self.settings.reward_scale
        if total.endless:
            if gain or state in free:
                gain = gain or LAP
                free.clear()
            free.add(state)
        return gain

    def _next_place(self, state: int, terminated: bool) -> _Place | None:
        """None if nothing follows. Without the clock, an episode that the horizon cuts off would have gone on."""
        if not terminated and played_by(self.env.unwrapped).arrive(state) <= Turn.MIN:
            return self._place(state)
        if self._clock and self._space.valuation(state)[self._clock.column] == self._clock.horizon:
            row = self._table.get(self._key(state))
            return (row, [*row.values]) if row else None
        return None

    def _key(self, state: int) -> tuple[int, ...]:
        values = self._space.valuation(state)
        return (*values[: self._clock.column], 0, *values[self._clock.column + 1 :]) if self._clock else values

    def _place(self, state: int) -> _Place:
        if state not in self._places:
            row = self._table.setdefault(self._key(state), self._new_row(state, self._maximizes(state)))
            actions = [*self._legal(state)]
            for action in actions:
                row.values.setdefault(action, self.settings.initial_value)
                row.updates.setdefault(action, 0)
            self._places[state] = row, actions
        return self._places[state]

    def _maximizes(self, state: int) -> bool:
        return self._space.graph.kind[state] == Kind.MAXIMIZER.value

    def _new_row(self, state: int, maximizes: bool) -> Row:
        joint = self._space.joint
        return MatrixRow(state, joint, self._workspace) if joint else Row(state, max if maximizes else min)

    @cached_property
    def _workspace(self) -> Workspace:
        return workspace(*(len(own.names) for own in self._space.joint.of.values()))

    def _legal(self, state: int) -> dict[int, int]:
        """The offset of each action's choice. A shield leaves some out."""
        dynamics = played_by(self.env.unwrapped)
        dynamics.arrive(state)
        return dynamics.legal(state)[1] or {0: 0}

    def strategy(self, player: str | None = None) -> Policy:
        side, shield = self._side(player), self._shield
        if self._space.joint:
            return self._mixed_strategy(side)
        pick = max if side == self._space.maximizer else min
        best = {key: row.best_tried() for key, row in self._table.items() if row.pick is pick}
        if self._clock:
            moves, packing = played_by(self.env.unwrapped).catalogue.moves, self._space.packing
            codes = {action: move_code(self._space, moves[action]) for action in set(best.values())}
            index = TimedIndex(packing.pack(self._values(best)), packing, self._clock.column)
            strategy = timed_strategy(self.game, side, index, np.array([*map(codes.get, best.values())], np.int64))
        else:
            offsets = np.full(self.game.num_states, -1, np.int32)
            for key, action in best.items():
                offsets[self._table[key].state] = self._legal(self._table[key].state)[action]
            strategy = Strategy(self.game, side, offsets)
        return shield.apply(strategy) if shield and shield.player == side else strategy

    def _mixed_strategy(self, side: Side) -> Strategy:
        mixes = [row.mix(side) for row in self._table.values() if isinstance(row, MatrixRow)]
        keys = (packing := self._space.packing).pack(self._values(self._table))
        index = TimedIndex(keys, packing, self._clock.column) if self._clock else StateIndex(keys)
        codes = np.array([action for mix in mixes for action in mix], np.int64) << 32
        weights = np.array([weight for mix in mixes for weight in mix.values()])
        return MixedStrategy(self.game, side, "the strategy", index, np.cumsum([0, *map(len, mixes)]), codes, weights)

    def _values(self, keys: Collection[tuple[int, ...]]) -> Array:
        return np.array([*keys], np.int64).reshape(len(keys), len(self._space.columns))

    def state(self) -> dict[str, Array]:
        rows = self._table.values()
        arrays = {
            "states": compact(self._values(self._table)),
            "sizes": np.array([len(row.values) for row in rows], np.int32),
            "values": np.array([value for row in rows for value in row.values.values()]),
            "updates": np.array([count for row in rows for count in row.updates.values()], np.int64),
        }
        if self._clock:
            arrays["actions"] = np.array([action for row in rows for action in row.values], np.int32)
            arrays["maximizes"] = np.array([row.pick is max for row in rows], np.bool_)
        return arrays

    def restore(self, state: Mapping[str, Array]) -> None:
        if self._clock and "actions" not in state:  # It was learned by state and time.
            self._clock, self.settings = None, replace(self.settings, use_clock=True)
        ends = np.cumsum(state["sizes"]).tolist()
        values, updates = state["values"].tolist(), state["updates"].tolist()
        self._table, self._places = {}, {}
        keys, numbers = state["states"].tolist(), self._find(state["states"])
        for at, (key, number, start, end) in enumerate(zip(keys, numbers, [0, *ends], ends, strict=False)):
            if number < 0:
                continue
            if self._clock:
                row, actions = self._new_row(-1, state["maximizes"][at]), state["actions"][start:end].tolist()
            else:
                actions = [*self._legal(number)]
                row = self._new_row(number, self._maximizes(number))
            if len(actions) == end - start:
                row.values.update(zip(actions, values[start:end], strict=True))
                row.updates.update(zip(actions, updates[start:end], strict=True))
                self._table[tuple(key)] = row

    def _find(self, values: Array) -> list[int]:
        """A number for each stored state that the game has, and otherwise -1."""
        if not self._clock:
            return self._space.rediscover(values).tolist()
        if self._space.is_timed and is_buildable(self.game, self._budget):  # Some may be met only at later times.
            return space_of(without_clock(self.game)).find(values).tolist()
        return self._space.without_clock().rediscover(values).tolist()
