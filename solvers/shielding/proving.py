"""Proving a set of allowed choices, by solving the game in which the shielded side plays its worst."""

import dataclasses
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.runtime.interval import gaps
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution
from ssg_env.solvers.evaluation.regret import ExactInterval, compare
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.intervals import as_fraction
from ssg_env.solvers.iteration.bvi import solve_graph
from ssg_env.solvers.kernels.views import kind_for
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.rational.exact import exact, exact_values
from ssg_env.solvers.results import Solution
from ssg_env.solvers.structure.infinity import UndefinedTotal
from ssg_env.states.graph import Graph, is_decision

_FINEST = 1e-11  # The least epsilon that doubles reach on most games.


class Proof(NamedTuple):
    """What the worst obedient play achieves. `outcome` is of the graph that has only the `allowed` choices."""

    allowed: Array  # per choice of the game
    outcome: Outcome
    guarantee: ExactInterval
    value: ExactInterval
    regret: ExactInterval


class Prover:
    """Judges sets of choices of one side. The opponent's choices must all be in each set.

    Attributes:
        graph: The game, or the part of it that its value needed. Beyond that part everything is allowed.
        outcome: The bounds of `optimum` on that graph.
        sign: LOWER if the side is Maximizer, and otherwise UPPER.
        source: Per choice, its state.
        is_open: Per state, whether the side has something to decide there.
        effort: The proofs so far, where one in fractions counts for many.
    """

    def __init__(self, game: Game, side: Side, max_regret: float, budget: Budget) -> None:
        self.game, self.space, self.side, self.max_regret, self.budget = game, space_of(game), side, max_regret, budget
        self._is_whole = is_buildable(game, budget, with_clock=True)
        self._can_be_exact = self._is_whole and game.num_states <= tuning.MOST_EXACT_STATES
        self.optimum = self._solve_game()
        self.outcome = self.optimum._outcome.unrolled(budget)
        self.graph = graph = self.outcome.graph
        self.effort = 0
        self.sign = 1.0 if side == self.space.maximizer else -1.0
        self.states = states = numbers(is_decision(graph.kind))
        counts = graph.end_choice - graph.first_choice
        self.source = np.full(len(graph.first_branch) - 1, -1, np.int32)  # A part of a game may leave some out.
        self.source[spans(graph.first_choice[states], graph.end_choice[states])] = np.repeat(states, counts[states])
        self.is_open = (graph.kind == kind_for(self.sign)) & (counts > 1)

    def _solve_game(self) -> Solution:
        """So closely that the value's gap takes little of the regret, or half of it where states are costly."""
        widest, coarsest = (self.max_regret / 500, 1e-6) if self._is_whole else (self.max_regret / 2, 0.1)
        self._epsilon = max(min(widest / 2, coarsest), _FINEST)
        while True:  # For a reward, epsilon is a part of a value that is not yet known.
            found = optimal_solution(self.game, self._epsilon, self.budget.share(0.8), with_clock=True)
            is_wide = gaps(found.lower, found.upper) > widest
            if not is_wide or not found.converged or self._epsilon == _FINEST:
                return self._solve_exactly() if is_wide and self._can_be_exact else found
            self._epsilon = max(self._epsilon / 30, _FINEST)

    def _solve_exactly(self) -> Solution:
        found = exact(self.game, timeout=self.budget.seconds_left())
        if found.exact is None:
            raise LimitReached(found.reason)
        return found

    def prove(self, allowed: Array, is_patient: bool = False) -> Proof:
        graph, negated = self._worst_case(allowed), self.space.objective.negated
        goal = Goal(self._epsilon, all_states=True, is_probability=graph.rewards is None)
        sweeps = math.inf if is_patient else max(tuning.PROPOSAL_SWEEPS, 8 * self.optimum.steps)
        can_be_exact, self.effort = self._can_be_exact, self.effort + 1
        try:
            outcome = solve_graph(graph, goal, self.budget, most_sweeps=sweeps)
        except UndefinedTotal:
            outcome, can_be_exact = Outcome.nothing(graph, "an obedient policy has no total reward"), False
        guarantee = ExactInterval.at_start(outcome, negated)
        proof = Proof(allowed, outcome, *compare(self.side, guarantee, self._value()))
        is_open = proof.regret.lower <= self.max_regret < proof.regret.upper
        return self._exactly(proof) if is_open and can_be_exact else proof

    def holds(self, proof: Proof) -> bool:
        return bool(proof.regret.upper <= self.max_regret)  # Python compares a float with a fraction exactly.

    def _value(self) -> ExactInterval:
        return (
            ExactInterval.of(self.optimum)
            if self.optimum.exact is None
            else ExactInterval(self.optimum.exact, self.optimum.exact)
        )

    def _exactly(self, proof: Proof) -> Proof:
        self.effort += len(self.states) // tuning.EXACT_STATES_PER_PROOF
        if self.optimum.exact is None:
            self.optimum = dataclasses.replace(self.optimum, exact=self._solve_exactly().exact)
        reaching = as_fraction(exact_values(self.space, proof.outcome, {}, self.budget, proof.allowed)[0])
        guarantee = Fraction(1) - reaching if self.space.objective.negated else reaching
        return Proof(
            proof.allowed, proof.outcome, *compare(self.side, ExactInterval(guarantee, guarantee), self._value())
        )

    def _worst_case(self, allowed: Array) -> Graph:
        """The MDP in which the opponent also picks among the allowed choices."""
        graph, choices, size = self.graph, np.flatnonzero(allowed), self.graph.size.copy()
        first, end = graph.first_branch[choices], graph.first_branch[choices + 1]
        branches, positions = spans(first, end), _starts(allowed)
        size["choices"], size["branches"] = len(choices), len(branches)
        rewards = graph.rewards
        if rewards is not None:  # A word on the values of unexplored states says nothing about bad play there.
            terms = rewards.terms.copy()
            terms[["floor", "ceiling"]] = self.space.return_range()
            rewards = rewards._replace(mean=rewards.mean[np.append(choices, len(allowed))], terms=terms)
        kind = np.where(is_decision(graph.kind), np.int8(kind_for(-self.sign)), graph.kind)
        arrays = positions[graph.first_choice], positions[graph.end_choice], _starts(end - first)
        return Graph(kind, *arrays, graph.successor[branches], graph.probability[branches], size, rewards)

    def reached(self, proof: Proof) -> Array:
        """Per state: whether obedient play can come there."""
        from scipy.sparse import csgraph, csr_array

        graph, size = proof.outcome.graph, len(self.graph.kind)
        is_expanded = is_decision(graph.kind)
        first, end = (graph.first_branch[choices] * is_expanded for choices in (graph.first_choice, graph.end_choice))
        successors = graph.successor[spans(first, end)]
        edges = csr_array((np.ones(len(successors)), successors, _starts(end - first)), shape=(size, size))
        is_reached = np.zeros(size, np.bool_)
        is_reached[csgraph.breadth_first_order(edges, 0, return_predecessors=False)] = True
        return is_reached


def _starts(counts: Array) -> Array:
    """Where each of some stretches starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
