"""Explaining a regret: which decisions lose the most probability against the best response.

A decision loses the difference in value between the best choice and the one taken, as often as the play comes by.
Going round in circles loses nothing at any one step, so a closed loop is charged with the value of all that enters it.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solvers.iteration.reduction import components
from solvers.kernels.components import end_components, workspace
from solvers.results import Solution
from solvers.verdicts.induced import InducedGame
from solvers.verdicts.mixing import spread
from ssg_env.game import Value, space_of
from ssg_env.model.objective import Side, other
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.policies.asking import ask
from ssg_env.policies.base import Policy
from ssg_env.runtime.arrays import Array, numbers, resized, spans
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.states.graph import Graph, Kind, is_decision, snapshot

_MOST_PUSHES = 50_000_000
_MOST_STATES_BEYOND = 100_000  # Of a game that is not built.
_LEAST_LOSS = 1e-9


@dataclass(frozen=True)
class Mistake:
    """In `state` the policy plays `action`, perhaps among others, where `better` would be better."""

    state: Mapping[str, Value]
    action: str
    better: str
    loss: float


def find_mistakes(policy: Policy, side: Side, response: Policy, optimum: Solution, count: int) -> list[Mistake]:
    game = policy.game
    induced = InducedGame(game, {side: policy, other(side): response})
    with contextlib.suppress(LimitReached):
        induced.build(Budget(max_states=_MOST_STATES_BEYOND))
    chain, kind = snapshot(induced.graph), space_of(game).kind_of(side)
    visits, entries, loop_of = _visits(chain)
    best = resized(optimum._outcome.choices(kind), len(chain.kind), -1)
    states = numbers((chain.kind == kind) & (best >= 0) & ((visits > 0) | (loop_of >= 0)))
    states = states[space_of(game).choices_of(states)[1] > 1]
    if not len(states):
        return []
    choices, counts, weights, _ = ask(policy, states)
    starts, rows = np.cumsum(counts) - counts, np.repeat(np.arange(len(states)), counts)
    lower, upper = (
        _worth(space_of(game).graph, choices, side, ends) for ends in optimum.bounds(np.arange(len(chain.kind)))
    )
    lower, upper = (lower, upper) if side == "max" else (upper, lower)
    better = starts + best[states]
    shortfalls = weights * np.maximum(lower[better][rows] - upper, 0)  # Only what the bounds can tell apart.
    losses = visits[states] * np.add.reduceat(shortfalls, starts)
    if kind == Kind.MAXIMIZER.value:
        is_stuck = (loop_of[states] >= 0) & (weights[better] == 0)
        _, firsts = np.unique(np.where(is_stuck, loop_of[states], -1), return_index=True)
        firsts = firsts[is_stuck[firsts]]
        losses[firsts] = entries[loop_of[states[firsts]]] * (lower[better[firsts]] + (side == "min"))
    mistakes = []
    for row in np.argsort(-losses, kind="stable")[: min(count, int((losses > _LEAST_LOSS).sum()))]:
        own = slice(starts[row], starts[row] + counts[row])
        taken = np.argmax(shortfalls[own] if shortfalls[own].any() else weights[own])
        names = [move_text(move) for move in moves_in(game, states[row])]
        mistakes.append(Mistake(game.state(states[row]), names[taken], names[best[states[row]]], float(losses[row])))
    return mistakes


def _worth(graph: Graph, choices: Array, side: Side, values: Array) -> Array:
    """The expected value of each choice, negated for "min" so that higher is better."""
    first, end = graph.first_branch[choices], graph.first_branch[choices + 1]
    branches = spans(first, end)
    terms = graph.probability[branches] * values[graph.successor[branches]]
    return np.add.reduceat(terms, np.cumsum(end - first) - (end - first)) * (1 if side == "max" else -1)


def _visits(chain: Graph) -> tuple[Array, Array, Array]:
    """Expected visits outside closed loops, the chance of entering each such loop, and the loop of each state."""
    budget = Budget()
    work, states = workspace(chain, budget.halt), numbers(is_decision(chain.kind))
    looping = end_components(chain, states, work)
    loop_of = np.full(len(chain.kind), -1)
    loop_of[work.members[:looping]] = np.cumsum(work.closes[:looping]) - work.closes[:looping]
    order = components(chain, states[loop_of[states] < 0], budget)[0][::-1].copy()
    mass, visits = np.zeros(len(chain.kind)), np.zeros(len(chain.kind))
    mass[0] = 1
    for _ in range(min(_MOST_PUSHES // (len(order) + 1) + 1, 100_000)):
        if spread(chain, order, mass, visits) < 1e-6:
            break
    return visits, np.bincount(loop_of[loop_of >= 0], mass[loop_of >= 0]), loop_of
