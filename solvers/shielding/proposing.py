"""Proposing sets of allowed choices. All of them contain one optimal strategy, and none is trusted until it is proved.

Small losses add up, and waiting for ever loses nothing at any one step. So proposals come from a *worth* W: if every
allowed choice is worth at least its state's W on average, and no play can circle for ever where that pays less than W,
then every obedient policy achieves W.
"""

import math

import numpy as np

from ssg_env.runtime.arrays import Array, numbers
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.q_values import choice_values
from ssg_env.solvers.induced.kernels import spread
from ssg_env.solvers.kernels.bellman import ENDS, UNKNOWN, Bounds
from ssg_env.solvers.kernels.components import workspace
from ssg_env.solvers.kernels.views import bare, kind_for, narrowed
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.shielding.kernels import Allowances, break_loops, spend_allowances
from ssg_env.solvers.shielding.proving import Prover
from ssg_env.solvers.structure.components import components, find_end_components, runner
from ssg_env.states.graph import is_decision


class Proposer:
    """Worths are those of the shielded side, which wants them high. A set has a flag for each choice of the graph."""

    def __init__(self, prover: Prover) -> None:
        self.graph, self.sign, self.source = graph, sign, source = prover.graph, prover.sign, prover.source
        self._optimum, self._budget, self._is_open = prover.outcome, prover.budget, prover.is_open
        self._choices = numbers(source >= 0)
        self.is_own = prover.is_open[source] & (source >= 0)  # per choice: whether it could be forbidden
        offsets = self._optimum.choices(kind_for(sign))
        self._best = np.where(offsets == UNKNOWN, UNKNOWN, graph.first_choice + offsets).astype(np.int32)
        self.least = (source >= 0) & ~self.is_own  # The optimal strategy alone.
        self.least[self._best[prover.is_open]] = True
        self._order = components(graph, prover.states, self._budget)
        terms = None if graph.rewards is None else graph.rewards.terms[0]
        self._discount = 1.0 if terms is None else float(terms["discount"])
        # What circling for ever is worth. With a discount it needs no preventing, as if nothing were better.
        self._endless = 0.0 if terms is None else math.inf if terms["leak"] > 0 else sign * float(terms["endless"])
        self._floor = -math.inf if terms is not None else min(sign, 0.0)
        rewards = np.zeros(len(source)) if graph.rewards is None else graph.rewards.mean[ENDS[sign]]
        self._gains = sign * rewards > 0
        # Where the opponent can keep an optimal play going for ever, allowances would add up without end.
        circling = prover.states if self._discount == 1 else prover.states[:0]
        self._has_allowance = prover.is_open.copy()
        self._has_allowance[find_end_components(narrowed(bare(graph), sign, offsets), circling, self._budget)[0]] = (
            False
        )

    def estimates(self, outcome: Outcome, is_hopeful: bool = False) -> tuple[Array, Array]:
        """What each state is worth at least; and each choice at least, or if `is_hopeful` at most."""
        own, end = np.full(len(self.source), -math.inf), ENDS[-self.sign if is_hopeful else self.sign]
        own[self._choices] = self.sign * choice_values(outcome, self.graph, self._choices)[end]
        return self.sign * outcome.bounds.of[ENDS[self.sign]], own

    def keeping(self, outcome: Outcome, is_hopeful: bool = False) -> Array:
        """The choices that keep up the worth of their states. An infinite worth is no such thing, as all keep it."""
        states, choices = self.estimates(outcome, is_hopeful)
        keeps = (choices >= states[self.source]) & (states < math.inf)[self.source]
        return self.without_loops(self.least | (keeps & self.is_own), states)

    def without_loops(self, allowed: Array, estimates: Array) -> Array:
        graph, allowed = self.graph, allowed.copy()
        states, work = (
            numbers(is_decision(graph.kind) & (estimates > self._endless)),
            workspace(graph, self._budget.halt),
        )
        break_loops(bare(graph), states, work, self._best, self._gains, allowed)
        return allowed

    def after_tolls(self, most: Array, precision: float) -> Outcome:
        """The worth that is left if the side may lose so much at each visit of a state."""
        graph, (intervals, choices) = self.graph, self._optimum.bounds
        worth = Bounds(intervals.copy(), choices)
        worth.of["lower"] = worth.of["upper"] = intervals[ENDS[self.sign]]
        terms = tuning.TOLL_MARGIN, self._floor, precision, tuning.TOLL_SWEEPS
        allowances = Allowances(self.sign, self._best, most * self._has_allowance, *terms)
        runner(graph, self._budget)(spend_allowances, graph, worth, *self._order, allowances, self._budget.halt)
        return Outcome(graph, worth)

    def visits(self, allowed: Array, outcome: Outcome, is_worst: bool = False) -> Array:
        """An estimate of how often play comes to each state, if the opponent does the most harm by the outcome.

        So does the shielded side if it `is_worst`. Otherwise it is as likely to play its best as any allowed choice.
        """
        graph, source = self.graph, self.source
        estimates, lowest = np.where(allowed, self.estimates(outcome)[1], math.inf), np.full(len(graph.kind), math.inf)
        np.minimum.at(lowest, source, estimates)
        weights = 1.0 * (allowed & (estimates <= lowest[source]))
        if not is_worst:
            weights[self.is_own] = (allowed * (1 + self.least * self._per_state(allowed)))[self.is_own]
        weights /= np.maximum(self._per_state(weights), 1e-300)
        chain = bare(graph)._replace(probability=graph.probability * np.repeat(weights, np.diff(graph.first_branch)))
        mass, visits = np.zeros((2, len(graph.kind)))
        mass[0], order = 1, self._order[0][::-1].copy()
        for _ in range(np.clip(tuning.VISIT_WORK // len(graph.successor), *tuning.VISIT_SWEEPS)):
            if spread(chain, order, self._discount, mass, visits) < 1e-3:
                break
        return visits + tuning.LEAST_VISITS * max(visits[self._is_open].mean(), 1e-9)

    def _per_state(self, weights: Array) -> Array:
        """For each choice, the sum over its state."""
        return np.bincount(self.source + 1, weights, len(self.graph.kind) + 1)[self.source + 1]
