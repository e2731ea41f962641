"""The bounds and the best action of every state, as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import SIDES
from ssg_env.policies.actions import move_text
from ssg_env.runtime.arrays import numbers
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.results import Solution
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.solvers.wording import mix_text

_BATCH = 65_536
_COLUMNS = ("player", "lower", "upper", "action")


def value_rows(game: Game, solution: Solution) -> Iterator[list[Any]]:
    """The headings, and a row for each discovered state. One that is final or unexplored has no player."""
    space, count = space_of(game), game.num_states
    players, actions = np.full(count, "", object), np.full(count, "", object)
    if isinstance(outcome := solution._outcome, MixedOutcome):
        states = outcome.matrices.states
        players[states], actions[states] = "both", [_mixes_text(game, outcome, state) for state in states.tolist()]
    for side in () if space.joint else SIDES:
        players[space.graph.kind[:count] == space.kind_of(side)] = side
        offsets = outcome.choices(space.kind_of(side))
        states = numbers(offsets >= 0)
        choices, counts = space.choices_of(states)
        best = np.cumsum(counts) - counts + offsets[states]
        moves = zip(space.names[choices[best]].tolist(), space.occurrences(choices, counts)[best].tolist(), strict=True)
        actions[states] = [move_text((space.action_names[name], repeat)) for name, repeat in moves]
    columns, variables = _columns(game), space.model.variables
    first = int(bool(space.model.simulation and space.model.simulation.opens))  # The state before a reset is none.
    yield [*(variables[n].name + "_" * (variables[n].name in _COLUMNS) for n in columns), *_COLUMNS]
    for start in range(first, count, _BATCH):
        states = np.arange(start, min(start + _BATCH, count))
        bounds = map(Interval, *(end.tolist() for end in solution.bounds(states)))
        for state, values, interval in zip(states.tolist(), game.values(states).tolist(), bounds, strict=True):
            cells = (variables[column].show(values[column]) for column in columns)
            yield [*cells, players[state], *map(float, interval.as_dict().values()), actions[state]]


def _mixes_text(game: Game, outcome: MixedOutcome, state: int) -> str:
    seats = ((game.seat(side), outcome.mix(side, state)) for side in SIDES)
    return " / ".join(mix_text(seat.choices(state), mix) for seat, mix in seats if mix is not None)


def _columns(game: Game) -> list[int]:
    """Digests are left out unless they are needed to tell the states with decisions apart."""
    space = space_of(game)
    simulation, variables = space.model.simulation, space.model.variables
    columns = [n for n in range(len(variables)) if not (simulation and simulation.opens and n == simulation.width - 1)]
    readable = [column for column in columns if variables[column].is_readable]
    if readable == columns:
        return columns
    states = numbers(np.isin(space.graph.kind[: game.num_states], [*map(space.kind_of, SIDES)]))[
        int(simulation.opens) :
    ]
    return readable if len(np.unique(game.values(states)[:, readable], axis=0)) == len(states) else columns
