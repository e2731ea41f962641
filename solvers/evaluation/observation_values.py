"""The optimal action values, Q*, by observation."""

import warnings
from collections import defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np

from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.equivalence import picks_start
from ssg_env.errors import InputError, ModelWarning
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.actions import ActionIndex, move_text
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.interval import gaps
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.optimal_value import is_buildable
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.horizon.by_state import with_steps_left
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.intervals import as_property
from ssg_env.solvers.results import Solution
from ssg_env.states.graph import Kind

_PRECISION = 1e-4  # As a part of a value's size, if that is over 1.


class ObservationValues:
    """For the states in which one side moves, with a number of steps left if the observations hide the time."""

    def __init__(self, optimum: Solution, side: Side, observation: str, steps_left: int | None, budget: Budget) -> None:
        game, space = optimum._game, space_of(optimum._game)
        hides_time = space.clock is not None and (
            space.model.is_indexed or (space.has_own_observations and observation != "index")
        )
        if steps_left is not None and not hides_time:
            cause = "its observations show the time" if space.clock else "it has no time limit"
            raise InputError(f"steps_left does not apply to {game.name}, since {cause}")
        if not is_buildable(game, budget, with_clock=not hides_time):
            raise InputError(f"{game.name} is too large to solve in every state, within the limits")
        self._outcome: AnyOutcome
        if hides_time and space.drops_clock:
            game, states, _, self._outcome = with_steps_left(game, steps_left, budget)
        else:
            states, self._outcome = np.arange(game.num_states, dtype=np.int32), optimum._outcome
            states = _with_steps_left(game, states, steps_left) if hides_time else states
        self._dynamics, self._space, self._side = Dynamics.of(game.seat(side), observation), space_of(game), side
        self._catalogue = ActionIndex(game) if space.joint else self._dynamics.catalogue
        kinds = self._dynamics.space.expanded_graph().kind[: game.num_states]
        moving = states[
            (kinds[states] == space.kind_of(side)) & ((states > 0) | (not (self._dynamics.opens or picks_start(game))))
        ]
        self._moving = self._by_observation(moving)
        self._ended = self._by_observation(numbers(np.isin(kinds, [Kind.TARGET.value, Kind.SINK.value])))

    def _by_observation(self, states: Array) -> dict[Hashable, list[int]]:
        self._dynamics.describe(states)
        found = defaultdict(list)
        for state in states.tolist():
            found[self._dynamics.observation_key(state)].append(state)
        return dict(found)

    def of(self, observation: Any) -> Array:
        values = self._of_choices(observation)
        if not self._space.joint:
            return values
        matrix = values.reshape(-1, self._space.joint.width)
        matrix, worst = (matrix, -np.inf) if self._side == "max" else (matrix.T, np.inf)
        return np.where((matrix == worst).all(axis=0), -worst, matrix)  # The opponent's illegal actions.

    def _of_choices(self, observation: Any) -> Array:
        key, count = self._dynamics.key_of(observation), len(self._catalogue)
        if key in self._moving:
            return self._middle(observation, *self._bounds(np.array(self._moving[key], np.int32)))
        if key in self._ended:
            own = self._outcome.intervals(np.array(self._ended[key], np.int32), self._space.graph)
            return np.repeat(self._middle(observation, *(end[:, None] for end in self._in_property(own))), count)
        if not self._dynamics.observation_space().contains(observation):
            raise InputError(
                f"{observation!r:.200} is not in the observation space, {self._dynamics.observation_space()}"
            )
        return np.full(count, np.nan)

    def _in_property(self, intervals: Array) -> tuple[Array, Array]:
        return as_property(intervals["lower"], intervals["upper"], self._space.objective.negated)

    def _bounds(self, states: Array) -> tuple[Array, Array]:
        """A row for each state and a column for each action. An illegal one is as bad as can be."""
        indices, counts = self._catalogue.indices(states)
        values = choice_values(self._outcome, self._space.graph, self._space.choices_of(states)[0])
        tables = np.full((2, len(states), len(self._catalogue)), -np.inf if self._side == "max" else np.inf)
        tables[:, np.repeat(np.arange(len(states)), counts), indices] = self._in_property(values)
        return tables[0], tables[1]

    def _middle(self, observation: Any, lower: Array, upper: Array) -> Array:
        least, most = lower.min(axis=0), upper.max(axis=0)
        slack = _PRECISION * np.maximum(np.minimum(np.abs(least), np.abs(most)), 1).clip(max=1e300)
        if (is_wide := gaps(least, most) > slack).any():
            action = int(is_wide.argmax())
            name = move_text(self._catalogue.moves[action])
            span = f"from {least[action]:.6g} to {most[action]:.6g} for the action {name}"
            if not lower[:, action].max() > upper[:, action].min():
                raise InputError(f"the Q-values of the observation {observation!r:.200} are only known to lie {span}")
            warnings.warn(
                f"the observation {observation!r:.200} stands for {len(lower):,} states of different values, {span}; "
                "the middle of each action's range is given",
                ModelWarning,
                stacklevel=4,
            )
        return np.where(is_wide & (np.isinf(least) | np.isinf(most)), np.nan, least) / 2 + most / 2


def _with_steps_left(game: Game, states: Array, steps_left: int | None) -> Array:
    """In a game that is built with its clock."""
    clock = space_of(game).clock
    assert clock is not None
    if steps_left is not None and steps_left not in range(1, clock.horizon + 1):
        raise InputError(f"steps_left must be from 1 to {clock.horizon}, not {steps_left!r}")
    return states[game.values(states)[:, clock.column] == clock.horizon - (steps_left or clock.horizon)]
