"""The values and Q-values of all states of a game with a horizon, for one number of steps left."""

from typing import NamedTuple

import numpy as np

from ssg_env.errors import InputError, require_count
from ssg_env.game import Game, space_of, without_clock
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.horizon.induction import Induction
from ssg_env.solvers.horizon.layers import layers_of
from ssg_env.solvers.horizon.layout import Layout
from ssg_env.solvers.kernels.bellman import initial_bounds
from ssg_env.solvers.outcome import Outcome
from ssg_env.states.graph import Kind, snapshot


class Lookahead(NamedTuple):
    """`choice_values(after, space_of(game).graph, choices)` gives the Q-values of the choices of the `states`."""

    game: Game  # without the clock
    states: Array  # One for each that an episode can move in, which has the choices of that time.
    values: Array  # for each of those: an INTERVAL, in the solvers' terms
    after: Outcome  # the values with one step less


class _KeptInduction:
    induction: Induction | None = None


def with_steps_left(game: Game, steps: int | None, budget: Budget) -> Lookahead:
    """Also for states that no episode meets so early. If those can lead beyond the explored ones, bounds are wide.

    The default is the whole horizon. A limit raises `LimitReached`.
    """
    kept, layers = space_of(game).kept(_KeptInduction), layers_of(game)
    clock, steps = layers.clock, layers.clock.horizon if steps is None else steps
    require_count("the number of steps left", steps)
    if steps > clock.horizon:
        raise InputError(f"an episode has {clock.horizon:,} steps at most, so it cannot have {steps:,} left")
    if kept.induction is None:
        layers.explore(budget)
        kept.induction = Induction(Layout(layers, at_any_time=True), clock.moves)
    layout, move = kept.induction.layout, clock.moves - steps
    rows, graph = np.arange(len(layout.keys)), snapshot(layers.graph)
    later = initial_bounds(graph)
    if steps == 1:
        later.of[graph.kind < Kind.TARGET.value] = 0.0, 0.0
    later.of[layout.states_at(0)] = kept.induction.intervals(rows, np.full(len(rows), move + 1), budget)
    rows = rows[int(clock.opens) :]
    values = kept.induction.intervals(rows, np.full(len(rows), move), budget)
    return Lookahead(without_clock(game), layout.states_at(clock.horizon - steps)[rows], values, Outcome(graph, later))
