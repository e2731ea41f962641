"""Where a total reward is infinite, and whether it is defined at all."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.runtime.arrays import Array, numbers, spans, zeros
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.kernels.bellman import LOWER, UNKNOWN, UPPER
from ssg_env.solvers.kernels.components import NOTHING_FREE, attractor, workspace
from ssg_env.solvers.kernels.infinite import InfiniteStates, find_infinite
from ssg_env.solvers.kernels.views import seen_by
from ssg_env.solvers.structure.components import find_end_components, runner, select
from ssg_env.states.graph import Graph, Kind


class Infinity(NamedTuple):
    """`sign` is LOWER if Maximizer might gain without end, UPPER if Minimizer might, and 0 if neither."""

    sign: float
    worth: Array  # per state: 1 or -1 for an infinite value, and otherwise 0
    choice: Array  # per state: a choice that forces the infinite value, or for the other player one that avoids it


class UndefinedTotal(InputError):
    """`explained` turns this into a message."""

    def __init__(self, graph: Graph, *moves: tuple[int, int]) -> None:
        super().__init__("the total reward is not defined")
        self.graph, self.moves = graph, moves  # (state, choice)


def infinite_states(graph: Graph, members: Array, closes: Array, frontier: float, budget: Budget) -> Infinity:
    """Analyse a graph with rewards, given its components and what its frontier is to be worth.

    An infinite frontier stands for not knowing, so a choice that can get there has that worth whatever else it can.
    """
    assert graph.rewards is not None
    terms = graph.rewards.terms[0]
    must_end = terms["endless"] == math.inf
    sign = 0.0 if terms["leak"] > 0 else LOWER if must_end else _sign_in_loops(graph, members, budget)
    worth, choice = zeros(len(graph.kind), np.int8), np.full(len(graph.kind), UNKNOWN, np.int32)
    is_frontier = graph.kind == Kind.FRONTIER.value
    if math.isinf(frontier) and is_frontier.any():
        side = math.copysign(1, frontier)
        if side != sign:
            work = workspace(graph, budget.halt)
            runner(graph, budget)(attractor, seen_by(graph, side), members, work, is_frontier, NOTHING_FREE, choice)
            members, closes = select(members, closes, ~is_frontier[members])
        worth[is_frontier] = side
    if sign:
        found = witness(graph, sign, members, closes, worth, budget)
        worth[found.is_infinite], choice[members] = sign, found.choice[members]
    if must_end and (graph.rewards.mean["lower"] < 0).any():
        _, losses = _moves_in_loops(graph, members[worth[members] == 0], budget)
        if losses:
            raise UndefinedTotal(graph, losses)
    return Infinity(sign, worth, choice)


def require_defined(graph: Graph, states: Array, budget: Budget) -> None:
    """Raise `UndefinedTotal` if play can go on for ever with rewards of both signs, whoever would have to help."""
    assert graph.rewards is not None
    if graph.rewards.terms[0]["leak"] == 0:
        _sign_in_loops(graph, states, budget)


def witness(graph: Graph, sign: float, members: Array, closes: Array, worth: Array, budget: Budget) -> InfiniteStates:
    """Decide the members, where the other states have the given `worth`."""
    assert graph.rewards is not None
    mean, states, choices = graph.rewards.mean, len(graph.kind), len(graph.first_branch)
    is_barred = zeros(choices, np.bool_)
    if (worth == -sign).any():
        barring = np.flatnonzero(worth[graph.successor] == -sign)
        is_barred[np.searchsorted(graph.first_branch, barring, "right") - 1] = True
    pays = (mean["upper"] > 0 if sign == LOWER else mean["lower"] < 0) | (graph.rewards.terms[0]["endless"] > 0)
    found = InfiniteStates(
        is_infinite=worth == sign,
        is_finite=worth != sign,
        level=zeros(states, np.int32),
        rank=zeros(states, np.int32),
        choice=np.full(states, UNKNOWN, np.int32),
        pays=pays,
        is_barred=is_barred,
        reached=zeros(states, np.bool_),
        free=zeros(choices, np.bool_),
    )
    views = seen_by(graph, sign), seen_by(graph, -sign)
    runner(graph, budget)(find_infinite, *views, members, closes, workspace(graph, budget.halt), found)
    return found


def _sign_in_loops(graph: Graph, states: Array, budget: Budget) -> float:
    assert graph.rewards is not None
    gains: Any
    losses: Any
    gains, losses = (graph.rewards.mean["upper"] > 0).any(), (graph.rewards.mean["lower"] < 0).any()
    if gains and losses:
        gains, losses = _moves_in_loops(graph, states, budget)
    if gains and losses:
        raise UndefinedTotal(graph, gains, losses)
    return LOWER if gains else UPPER if losses else 0.0


def _moves_in_loops(graph: Graph, states: Array, budget: Budget) -> list[tuple[int, int] | None]:
    """A choice that gains, and one that loses, among those that can be made again and again for ever."""
    assert graph.rewards is not None
    members, _, is_exit = find_end_components(graph, np.sort(states), budget)
    first, end = graph.first_choice[members], graph.end_choice[members]
    choices, sources = spans(first, end), np.repeat(members, end - first)
    mean, stays = graph.rewards.mean[choices], ~is_exit[choices]
    places = (numbers(stays & has_sign) for has_sign in (mean["upper"] > 0, mean["lower"] < 0))
    return [(int(sources[found[0]]), int(choices[found[0]])) if len(found) else None for found in places]


@contextlib.contextmanager
def explained(game: Game) -> Iterator[None]:
    """Say in the game's own terms why its total is not defined."""
    try:
        yield
    except UndefinedTotal as fault:
        moves = [_describe(game, fault.graph, *move) for move in fault.moves]
        if len(moves) == 2:
            cause = f"{moves[0]} gains and {moves[1]} loses, and each can be repeated for ever"
        else:
            cause = f"{moves[0]} loses and can be repeated at will, while never reaching the target is worth infinity"
        raise InputError(
            f"{game.name}: the total reward is not defined: {cause}. Give a discount or a horizon "
            "(discount= or horizon=; in a property, Cdiscount=0.99 or C<=100)"
        ) from None


def _describe(game: Game, graph: Graph, state: int, choice: int) -> str:
    moves, first = moves_in(game, state), graph.first_choice[state]
    is_own = graph.end_choice[state] - first == len(moves)
    name = repr(move_text(moves[choice - first])) if is_own else "the policy's move"
    return f"{name} in state {game.state(state)}"
