"""Explaining a regret: which decisions lose the most against the best response.

A decision loses the difference in value between the best choice and the one taken, as often as the play comes by.
Going round in circles loses nothing at any one step, so a closed loop is charged for all that enters it.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssg_env.game import Value, space_of
from ssg_env.model.objective import Side, other
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.policies.base import Policy
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array, numbers, resized
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.evaluation.q_values import choice_values, closed_loops
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.induced.kernels import spread
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNKNOWN, UPPER
from ssg_env.solvers.kernels.views import bare
from ssg_env.solvers.results import Solution
from ssg_env.solvers.structure.components import components
from ssg_env.states.graph import Graph, Kind, is_decision, snapshot

_MOST_PUSHES = 50_000_000
_MOST_STATES_BEYOND = 100_000  # Of a game that is not built.
_LEAST_LOSS = 1e-9


@dataclass(frozen=True)
class Mistake:
    """A decision that loses return.

    Attributes:
        state: The state's variables.
        action: The name of the action that the policy takes there, perhaps among others.
        better: The name of an optimal action.
        loss: An estimate of the part of the regret that is due to this decision.
    """

    state: Mapping[str, Value]
    action: str
    better: str
    loss: float


def find_mistakes(policy: Policy, side: Side, response: Policy, optimum: Solution, count: int) -> list[Mistake]:
    game, space = policy.game, space_of(policy.game)
    induced = InducedGame(game, {side: policy, other(side): response})
    with contextlib.suppress(LimitReached):
        induced.build(Budget(max_states=_MOST_STATES_BEYOND))
    chain, kind = snapshot(induced.graph), space.kind_of(side)
    sign, flow = LOWER if kind == Kind.MAXIMIZER.value else UPPER, _Flow(chain)
    best = resized(optimum._outcome.choices(kind), len(chain.kind), UNKNOWN)
    states = numbers((chain.kind == kind) & (best != UNKNOWN) & ((flow.visits > 0) | (flow.loop_of >= 0)))
    states = states[space.choices_of(states)[1] > 1]
    if not len(states):
        return []
    choices, counts, weights, _ = ask(policy, states)
    starts, rows = np.cumsum(counts) - counts, np.repeat(np.arange(len(states)), counts)
    values = choice_values(optimum._outcome, space.graph, choices)
    better = starts + best[states]
    with np.errstate(invalid="ignore"):
        sure, hope = sign * values[ENDS[sign]], sign * values[ENDS[-sign]]
        shortfalls = _positive(weights * (sure[better][rows] - hope))  # Only what the bounds can tell apart.
        losses = _positive(flow.visits[states] * np.add.reduceat(shortfalls, starts))
        stuck = np.flatnonzero((flow.loop_of[states] >= 0) & (weights[better] < 1))
        stuck = stuck[np.lexsort((-np.add.reduceat(shortfalls, starts)[stuck], weights[better[stuck]] > 0))]
        loops, firsts = np.unique(flow.loop_of[states[stuck]], return_index=True)
        forgone = sure[better[stuck[firsts]]] - sign * flow.returns[loops]
        losses[stuck[firsts]] = _positive(flow.entries[loops] * forgone)
    mistakes = []
    for row in np.argsort(-losses, kind="stable")[: min(count, int((losses > _LEAST_LOSS).sum()))]:
        own = slice(starts[row], starts[row] + counts[row])
        others = np.where(np.arange(counts[row]) == best[states[row]], 0, weights[own])
        taken = np.argmax(shortfalls[own] if shortfalls[own].any() else others)
        names = [move_text(move) for move in moves_in(game, states[row])]
        mistakes.append(Mistake(game.state(states[row]), names[taken], names[best[states[row]]], float(losses[row])))
    return mistakes


def _positive(numbers: Array) -> Array:
    """Also turns NaN, which infinities leave, into 0."""
    return np.where(numbers > 0, numbers, 0.0)


class _Flow:
    """Where the play goes in a Markov chain. With a discount, visits are discounted and no loop counts as closed."""

    def __init__(self, chain: Graph) -> None:
        budget, terms = Budget(), None if chain.rewards is None else chain.rewards.terms[0]
        discount, states = 1.0 if terms is None else float(terms["discount"]), numbers(is_decision(chain.kind))
        members, loops, self.returns = closed_loops(chain, states if discount == 1 else states[:0])
        self.loop_of = np.full(len(chain.kind), -1)  # per state: its closed loop
        self.loop_of[members] = loops
        order = components(chain, states[self.loop_of[states] < 0], budget)[0][::-1].copy()
        mass, self.visits = np.zeros((2, len(chain.kind)))  # per state outside those loops
        mass[0] = 1 / discount if terms is not None and terms["free_start"] else 1
        for _ in range(min(_MOST_PUSHES // (len(order) + 1) + 1, 100_000)):
            if spread(bare(chain), order, discount, mass, self.visits) < 1e-6:
                break
        self.visits[0] *= discount if terms is not None and terms["free_start"] else 1
        self.entries = np.bincount(loops, mass[members])  # per loop: the chance of entering it
