"""A policy's worst opponent, as a strategy for the whole game.

It takes its choices from whichever solution promises it more, that against the policy or that of the game, so that it
achieves both. Where the policy never leads that is the optimal strategy, which makes it a fair opponent for others too.
"""

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.base import one_hot
from ssg_env.policies.state_index import StateIndex, TimedIndex
from ssg_env.policies.strategies import Strategy, mixed_strategy, move_codes, timed_strategy
from ssg_env.runtime.arrays import Array, numbers, resized
from ssg_env.solvers.horizon.outcome import AnyOutcome, TimedOutcome
from ssg_env.solvers.kernels.bellman import UNKNOWN
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.states.graph import Kind


def best_response(game: Game, side: Side, against_policy: AnyOutcome, optimum: AnyOutcome) -> Strategy:
    space = space_of(game)
    kind = space.kind_of(side)
    if isinstance(against_policy, TimedOutcome):
        assert isinstance(optimum, TimedOutcome)
        return _over_time(game, side, against_policy, optimum)
    states = _where_better(game, kind, against_policy, optimum)
    offsets = against_policy.bounds.choice[states]
    if isinstance(optimum, MixedOutcome):
        return _mixed(game, side, optimum, states, offsets)
    if isinstance(optimum, Outcome):
        choices = resized(optimum.choices(kind), game.num_states, UNKNOWN)
        choices[states] = offsets
        return Strategy(game, side, choices)
    is_open = space.choices_of(states)[1] > 1
    keys, codes, column = (
        space.keys[states[is_open]],
        move_codes(space, states, offsets)[is_open],
        optimum.layout.clock.column,
    )
    afterwards = space.packing.with_column(keys, column, space.packing.column(keys, column) + 1)
    changes = _distinct(keys, afterwards, optimum.decisions(kind).listed.keys)
    return _overlaid(game, side, optimum, changes, np.append(codes, -1)[StateIndex(keys).rows(changes)])


def _mixed(game: Game, side: Side, optimum: MixedOutcome, states: Array, offsets: Array) -> Strategy:
    everywhere = np.union1d(optimum.matrices.states, states)
    weights = optimum.strategy(game, side).probabilities(everywhere)
    counts, is_own = space_of(game.seat(side)).choices_of(everywhere)[1], np.isin(everywhere, states)
    weights[np.repeat(is_own, counts)] = one_hot(offsets, counts[is_own])
    return mixed_strategy(game, side, everywhere, weights)


def _where_better(game: Game, kind: int, against_policy: Outcome, optimum: AnyOutcome) -> Array:
    states = numbers((against_policy.graph.kind == kind) & (against_policy.bounds.choice != UNKNOWN))
    own, optimal = against_policy.bounds.of[states], optimum.intervals(states, space_of(game).graph)
    return states[own["lower"] >= optimal["lower"] if kind == Kind.MAXIMIZER else own["upper"] <= optimal["upper"]]


def _over_time(game: Game, side: Side, against_policy: TimedOutcome, optimum: TimedOutcome) -> Strategy:
    """Comparing at each time would undo the saving. Unless a limit has cut it short, the first promises no less."""
    kind = space_of(game).kind_of(side)
    (lower, upper), (least, most) = against_policy.start, optimum.start
    if not against_policy.is_whole and (lower < least if kind == Kind.MAXIMIZER else upper > most):
        return optimum.strategy(game, side)
    own = against_policy.decisions(kind)
    changes = _distinct(own.listed.keys, against_policy.edges(kind), optimum.decisions(kind).listed.keys)
    codes = np.where(against_policy.covers(changes), np.append(own.codes, -1)[own.listed.rows(changes)], -1)
    return _overlaid(game, side, optimum, changes, codes)


def _distinct(*keys: Array) -> Array:
    return np.unique(np.concatenate(keys), axis=0)


def _overlaid(game: Game, side: Side, optimum: TimedOutcome, keys: Array, codes: Array) -> Strategy:
    """The strategy that changes to these moves, where -1 stands for the optimal one."""
    optimal = optimum.decisions(space_of(game).kind_of(side))
    codes = np.where(codes >= 0, codes, np.append(optimal.codes, -1)[optimal.listed.rows(keys)])
    index = TimedIndex(keys[codes >= 0], space_of(game).packing, optimum.layout.clock.column)
    return timed_strategy(game, side, index, codes[codes >= 0])
