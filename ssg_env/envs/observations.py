"""What a game that is Python code shows of its states: its own observations, masks and truncations."""

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array

from ssg_env.errors import InputError
from ssg_env.model.objective import Side
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.adapters.env import EnvSimulator
from ssg_env.simulators.adapters.features import LARGEST, Features
from ssg_env.simulators.adapters.rules import RulesSimulator
from ssg_env.simulators.base import SimulatorState
from ssg_env.simulators.simulation import SimulatedRow, Simulation
from ssg_env.simulators.snapshot.serialization import serialize
from ssg_env.simulators.values import plain
from ssg_env.space import StateSpace

_NUMERIC = spaces.Box | spaces.Discrete | spaces.MultiBinary | spaces.MultiDiscrete


class OwnObservations:
    """With `is_flat`, an observation's numeric parts are given as one vector, as Gymnasium flattens them."""

    def __init__(self, space: StateSpace, is_flat: bool) -> None:
        self._space, self._is_flat = space, is_flat
        self._simulation: Simulation = space.model.simulation
        self._simulator = self._simulation.simulator
        self._rows: dict[int, SimulatorState] = {}
        self._keys: dict[SimulatorState, Hashable] = {}
        self._looks: dict[Side, dict[int, SimulatorState] | None] = {}  # None once two rows have looked alike.
        self._compared: dict[Side, set[SimulatorState]] = {}

    def observation_space(self) -> spaces.Space[Any]:
        first, *others = self._spaces.values()
        if any(other != first for other in others):
            raise InputError(
                f"{self._simulator.name}: its two sides have different observation spaces, and an environment has one. "
                "Pad them to one space, or certify a function of the observations with ssg_env.ObservationPolicy"
            )
        return copy.deepcopy(first)

    def one(self, state: int) -> Any:
        row = self._row(state)
        return _conformed(self._space_at(row), self._observe(row))

    def as_given(self, state: int) -> Any:
        """As the user's own environment returns it, whatever its space says. Rules are seen through ours."""
        is_ours = self._is_flat or isinstance(getattr(self._simulator, "whole", self._simulator), RulesSimulator)
        return self.one(state) if is_ours else self._simulator.observe(self._row(state))

    def key(self, state: int) -> Hashable:
        """Equal for states with equal observations."""
        if (row := self._row(state)) not in self._keys:
            self._keys[row] = plain(self.as_given(state))
        return self._keys[row]

    def batch(self, states: Array) -> Any:
        """As a vector environment of Gymnasium's stacks them. The states must be of sides with one space."""
        rows = [*map(self._row, states.tolist())]
        shown = {row: self._observe(row) for row in set(rows)}
        return stacked(self._space_at(rows[0]) if rows else self._spaces["max"], [shown[row] for row in rows])

    def mask(self, state: int) -> tuple[bool, ...] | None:
        """The environment's own, where that is only advice."""
        return self._simulator.mask(self._row(state)) if len(self._simulator.sides) == 1 else None

    def ending(self, state: int) -> tuple[bool, bool]:
        """Terminated and truncated, in a state that cannot be left."""
        row, horizon = self._row(state), self._simulation.horizon
        is_late = horizon is not None and self._space.valuation(state)[-1] == horizon
        if self._simulator.player(row) is not None:
            return not is_late, is_late
        is_truncated = self._simulator.is_truncated(row)
        return not is_truncated, is_truncated or (is_late and self._simulation.is_cut_at_horizon)

    def hides_state(self, side: Side, budget: Budget) -> bool:
        """Whether two of the expanded states of a side look the same, their clocks apart."""
        if len(self._simulator.sides) == 1 and isinstance(self._simulator, EnvSimulator):
            return self._simulator.hides_state()
        space, compared, looks = self._space, self._compared.setdefault(side, set()), self._looks.setdefault(side, {})
        if looks is None:
            return True
        kinds = space.graph.kind[: space.graph.total("states")]
        keys = space.keys[np.flatnonzero(kinds == space.kind_of(side))]
        for row in map(self._simulation.state, space.packing.unpack(keys).tolist()):
            if row is SimulatedRow.START or row in compared:
                continue
            if looks.setdefault(hash((serialize(self._observe(row)), self._simulator.mask(row))), row) != row:
                self._looks[side] = None
                return True
            compared.add(row)
            if budget.spent():
                break
        return False

    @cached_property
    def _features(self) -> Features | None:
        return Features(self._simulation) if self._simulator.observation_space() is None else None

    @cached_property
    def _own_spaces(self) -> dict[Side, Any]:
        box = self._features and spaces.Box(-LARGEST, LARGEST, (self._features.size,), np.float32)
        return {side: box or self._simulator.observation_space(side) for side in self._simulator.sides}

    @cached_property
    def _spaces(self) -> dict[Side, Any]:
        if not self._is_flat:
            return self._own_spaces
        sizes = {side: sum(map(spaces.flatdim, _numeric_parts(own))) for side, own in self._own_spaces.items()}
        if not all(sizes.values()):
            raise InputError(f"{self._simulator.name}: its observations, {self._own_spaces['max']}, hold no numbers")
        return {side: spaces.Box(-np.inf, np.inf, (size,), np.float32) for side, size in sizes.items()}

    def _side_at(self, row: SimulatorState) -> Side:
        return "max" if len(self._simulator.sides) == 1 or self._features else self._simulator.player(row) or "max"

    def _space_at(self, row: SimulatorState) -> Any:
        return self._spaces[self._side_at(row)]

    def _row(self, state: int) -> SimulatorState:
        """Nobody is shown the state before a random start, so any start can stand in for it."""
        if state not in self._rows:
            row = self._simulation.state(self._space.valuation(state))
            self._rows[state] = self._simulation.example if row is SimulatedRow.START else row
        return self._rows[state]

    def _observe(self, row: SimulatorState) -> Any:
        observation = self._features(row) if self._features else self._simulator.observe(row)
        if observation is None:  # No agent is left to see this ending.
            observation = self._simulator.observe(self._simulation.example)
        if self._is_flat:
            return np.concatenate(_flattened(self._own_spaces[self._side_at(row)], observation), dtype=np.float32)
        return observation


def stacked(space: Any, observations: Sequence[Any]) -> Any:
    batch: Any = create_empty_array(space, len(observations))
    try:
        return (
            concatenate(space, [_conformed(space, each, _cast) for each in observations], batch)
            if observations
            else batch
        )
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise InputError(f"an observation such as {observations[0]!r:.200} does not fit {space}: {error}") from None


def part_of(observations: Any, rows: slice) -> Any:
    """Some rows of stacked observations."""
    if isinstance(observations, dict):
        return {key: part_of(part, rows) for key, part in observations.items()}
    is_tuple_space = isinstance(observations, tuple) and not isinstance(observations[0], str)
    return tuple(part_of(part, rows) for part in observations) if is_tuple_space else observations[rows]


def _as_array(space: Any, observation: Any) -> Any:
    return observation if isinstance(space, spaces.Discrete) else np.asarray(observation, space.dtype)


def _cast(space: Any, observation: Any) -> Array:
    """To the space's dtype and shape, as vector environments do. They differ on what a cast would cut off."""
    given = np.asarray(observation)
    cast = given.astype(space.dtype, copy=False)
    if cast is not given and cast.dtype.kind != "f" and not np.array_equal(cast, given):
        raise ValueError(f"casting it to {cast.dtype} changes its values; give the space a dtype that holds them")
    return cast.reshape(space.shape) if cast.ndim != len(space.shape) else cast


def _conformed(space: Any, observation: Any, convert: Callable[[Any, Any], Any] = _as_array) -> Any:
    """With arrays where the space has them, since rules may give a list."""
    if isinstance(space, spaces.Dict) and isinstance(observation, Mapping):
        return {key: _conformed(space.spaces.get(key), part, convert) for key, part in observation.items()}
    if isinstance(space, spaces.Tuple):
        return tuple(_conformed(own, part, convert) for own, part in zip(space.spaces, observation, strict=False))
    return convert(space, observation) if isinstance(space, _NUMERIC) else observation


def _numeric_parts(space: Any) -> list[Any]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        parts = space.values() if isinstance(space, spaces.Dict) else space
        return [leaf for part in parts for leaf in _numeric_parts(part)]
    return [space] if isinstance(space, _NUMERIC) else []


def _flattened(space: Any, observation: Any) -> list[Any]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        keys = space.keys() if isinstance(space, spaces.Dict) else range(len(space))
        return [leaf for key in keys for leaf in _flattened(space[key], observation[key])]  # type: ignore[index]
    return [spaces.flatten(space, observation)] if isinstance(space, _NUMERIC) else []
