"""The search for a shield that allows much. It only ever holds one that is proved, so it can stop at any time."""

import math

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.solvers import tuning
from ssg_env.solvers.shielding.proposing import Proposer
from ssg_env.solvers.shielding.proving import Proof, Prover


class ShieldSearch:
    """`proof` is the best so far. `is_met` flags the choices that the side decides among in the states it reaches."""

    def __init__(self, prover: Prover, proposer: Proposer, first: Proof) -> None:
        self._prover, self._proposer = prover, proposer
        self.proof, self.is_met = first, self._met_by(first)
        rounds = tuning.SHIELD_WORK // max(len(prover.graph.successor), 1)
        self._rounds = min(max(rounds, tuning.LEAST_PROPOSALS), tuning.MOST_PROPOSALS)

    def run(self) -> None:
        prover, proposer = self._prover, self._proposer
        if self.proof.allowed[self.is_met].all() or prover.holds(self._try(prover.source >= 0)):
            return
        for is_hopeful in (False, True):  # The choices that are proved to lose nothing, and those that may not.
            self._try(proposer.keeping(prover.outcome, is_hopeful))
        if prover.max_regret > 0:
            self._by_tolls(min(self._rounds // 2, tuning.TOLL_PROPOSALS))
        self._by_adding()

    def _met_by(self, proof: Proof) -> Array:
        return self._proposer.is_own & self._prover.reached(proof)[self._prover.source]

    def _try(self, allowed: Array) -> Proof:
        """Prove a proposal, and keep it if it holds and allows at least as many choices where play can come."""
        self._prover.budget.check()
        proof = self.proof if np.array_equal(allowed, self.proof.allowed) else self._prover.prove(allowed)
        if proof is not self.proof and self._prover.holds(proof):
            is_met, is_extra = self._met_by(proof), ~self._proposer.least
            if (allowed & is_met & is_extra).sum() >= (self.proof.allowed & self.is_met & is_extra).sum():
                self.proof, self.is_met = proof, is_met
        return proof

    def _by_tolls(self, rounds: int) -> None:
        """Share the regret out among the states, so that each costs about as much: more where play seldom comes.

        The opponent heads for where much may be lost, so visits are averaged over its replies, as in fictitious play.
        """
        prover, proposer = self._prover, self._proposer
        visits = proposer.visits(proposer.least, prover.outcome)
        allowances, step, last = (
            2.0,
            2.0,
            None,
        )  # All allowances together, in regrets. Most are never paid, so over 1 can hold.
        for number in range(2, rounds + 2):
            most = prover.max_regret * allowances / prover.is_open.sum() / visits
            worth = proposer.after_tolls(most, prover.max_regret * 1e-6)
            holds = prover.holds(proof := self._try(proposer.keeping(worth, is_hopeful=True)))
            # Raise the allowances while that holds and lower them if not, by a step that shrinks at each turn.
            step = step if last in (None, holds) else max(step**0.8, 1.15)
            allowances, last = allowances * step if holds else allowances / step, holds
            visits += (proposer.visits(proof.allowed, worth) - visits) / number
            if allowances > 1e4:  # Nothing more is within reach.
                return

    def _by_adding(self) -> None:
        """Add the choices that seem to cost the least: ever more at once while that holds, and fewer where it fails.

        One that fails alone fails with any more allowed. So if the rounds last, no choice is left that could be added.
        """
        prover, proposer = self._prover, self._proposer
        base = self._try(np.where(self.is_met, self.proof.allowed, proposer.least))  # A new choice leads to best play.
        harm = np.zeros(len(self.is_met))  # per choice: the most that it has cost in a proposal that failed
        is_refused = np.zeros(len(self.is_met), np.bool_)
        size, costs = math.inf, None
        for _ in range(2 * self._rounds):
            waiting = np.flatnonzero(self.is_met & ~self.proof.allowed & ~is_refused)
            if prover.effort >= self._rounds or not len(waiting):
                return
            if costs is None:
                estimates, losses = self._losses(base)
                costs = losses * proposer.visits(base.allowed, base.outcome, is_worst=True)[prover.source]
            expected = np.maximum(costs, harm)[waiting]
            order = np.argsort(expected, kind="stable")
            affordable = (np.cumsum(expected[order]) <= prover.max_regret - float(base.regret.lower)).sum()
            added = waiting[order[: int(max(min(size, affordable), 1))]]
            allowed = self.proof.allowed.copy()
            allowed[added] = True
            if len(added) > 1:
                allowed = proposer.without_loops(allowed, estimates) | self.proof.allowed
                harm[added[~allowed[added]]] = math.inf
            if prover.holds(proof := self._try(allowed)):
                base, size, costs = proof, 2 * len(added), None
            elif len(added) == 1:
                is_refused[added] = True
            else:
                played = losses * proposer.visits(allowed, proof.outcome, is_worst=True)[prover.source]
                harm[added], size = np.maximum(harm[added], played[added]), math.ceil(len(added) / 2)

    def _losses(self, proof: Proof) -> tuple[Array, Array]:
        """The estimates of the states, and how much less each choice is worth."""
        states, choices = self._proposer.estimates(proof.outcome)
        with np.errstate(invalid="ignore"):
            return states, np.fmax(states[self._prover.source] - choices, 0)
