"""Writing and checking certificates. `checker` says what they prove, and how."""

from typing import Any

import numpy as np

from solvers.certificates.checker import VERSION, Verdict, check_certificate
from solvers.kernels.bellman import Bounds
from solvers.kernels.components import attractor, workspace
from solvers.outcome import Outcome
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import encode_states
from ssg_env.policies.strategies import decode_moves, move_codes
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.files import PathLike, write_document
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import Graph, Kind, is_decision


def check(game: Game, certificate: PathLike, *, timeout: float | None = None) -> Verdict:
    """Verify a certificate against a game's model and property, in exact arithmetic and without the solvers."""
    return check_certificate(space_of(game).problem, certificate, Budget(timeout).check)


def write_certificate(path: PathLike, game: Game, outcome: Outcome, fractions: dict[int, Any] | None) -> None:
    """With `fractions`, those stand for both bounds."""
    graph, bounds = outcome.graph, Bounds(outcome.bounds.of, outcome.choices(Kind.MAXIMIZER.value))
    expanded = is_decision(graph.kind)
    lower, upper = bounds.of["lower"], bounds.of["upper"]
    states = np.flatnonzero(expanded & ((lower > 0) | (upper < 1))).astype(np.int32)
    is_positive = expanded & ((lower if fractions is None else upper) > 0)
    acting = np.flatnonzero(is_positive[states] & (graph.kind[states] == Kind.MAXIMIZER.value))
    codes, numbers = np.unique(
        move_codes(space_of(game), states[acting], bounds.choice[states[acting]]), return_inverse=True
    )
    actions = np.full(len(states), None)
    actions[acting] = numbers.tolist()
    lowers, uppers = lower[states].tolist(), upper[states].tolist()
    if fractions is not None:
        lowers = uppers = [str(fractions[state]) for state in states.tolist()]
    ranks = _ranks(graph, is_positive, bounds.choice)[states].tolist()
    with walking_trees():
        values = encode_states(space_of(game).model.variables, game.values(states).tolist())
        fields = {
            "game": game.name,
            "property": game.property,
            "variables": list(game.variables),
            "actions": [list(move) for move in decode_moves(space_of(game), codes)],
            "rows": [[*state, *rest] for state, *rest in zip(values, lowers, uppers, actions, ranks, strict=True)],
        }
        write_document(path, "certificate", VERSION, fields)


def _ranks(graph: Graph, is_positive: Array, choices: Array) -> Array:
    """Number the states with L > 0 so that every choice that matters can lead to a lower number."""
    work = workspace(graph, np.zeros(1, np.bool_))
    states = np.flatnonzero(is_positive).astype(np.int32)
    own = states[graph.kind[states] == Kind.MAXIMIZER.value]
    work.blocked[spans(graph.first_choice[own], graph.end_choice[own])] = True
    work.blocked[graph.first_choice[own] + choices[own]] = False
    has_rank = np.ones(len(graph.kind), np.bool_)
    has_rank[states] = False
    count = attractor(graph, states, work, has_rank, choices.copy())
    ranks = np.zeros(len(graph.kind), np.int64)
    ranks[work.queue[:count]] = np.arange(1, count + 1)
    return ranks
