"""Plays that never end. Going round in circles may lose nothing at any one move, and yet lose everything."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ssg_env.game import space_of
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.base import Policy, UniformPolicy
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.episodes.analysis import MoveAnalysis, Position, is_worse
from ssg_env.solvers.evaluation.q_values import closed_loops
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.states.graph import is_decision, snapshot

_MOST_STATES = 5_000  # Of a loop.


class Loop(NamedTuple):
    """States that the two policies never leave.

    Attributes:
        worth: What staying pays from here on. None where that depends on the order of the rewards.
        loser: The side for which that is proved to be worse than best play.
        way_out: A position in which the loser should act otherwise, and how.
    """

    size: int
    worth: Interval | None
    loser: Side | None = None
    way_out: tuple[Position, str] | None = None


class LoopFinder:
    """A side without a policy may do anything, so no loop has a decision of that side."""

    def __init__(self, judge: MoveAnalysis, policies: Mapping[Side, Policy]) -> None:
        self._judge, self._policies = judge, policies
        self._chain = InducedGame(judge.game, {side: policies.get(side) or UniformPolicy(judge.game) for side in SIDES})

    def around(self, position: Position, budget: Budget) -> Loop | None:
        """The loop that a position is proved to lie in."""
        if (states := self._closure(position.state, budget)) is None:
            return None
        chain = snapshot(self._chain.graph)
        loops = closed_loops(chain, states)
        if len(loops.members) < len(states) or len(loops.returns) > 1:
            return None
        if any(len(self._decisions(states, side)) for side in SIDES if side not in self._policies):
            return None
        if chain.rewards is not None and not chain.rewards.terms[0]["endless"]:
            means = chain.rewards.mean[chain.first_choice[states]]
            gains, costs = (means["upper"] > 0).any(), (means["lower"] < 0).any()
            if (gains and costs) or ((gains or costs) and chain.rewards.terms[0]["leak"] > 0):
                return Loop(len(states), None)
        worth = self._judge.in_property(float(loops.returns[0]))
        loser = next((side for side in self._policies if is_worse(worth, position.value, side)), None)
        return Loop(len(states), worth, loser, self._way_out(states, loser) if loser else None)

    def _closure(self, state: int, budget: Budget) -> Array | None:
        """All that can follow a state, nearest first, unless that is too much or has an ending."""
        found, layer = {state: None}, np.array([state], np.int32)
        while len(layer):
            self._chain.add(layer, budget)
            chain = self._chain.graph
            if len(found) > _MOST_STATES or not is_decision(chain.kind[layer]).all():
                return None
            branches = spans(chain.first_branch[chain.first_choice[layer]], chain.first_branch[chain.end_choice[layer]])
            new = dict.fromkeys(each for each in chain.successor[branches].tolist() if each not in found)
            found |= new
            layer = np.array([*new], np.int32)
        return np.array([*found], np.int32)

    def _decisions(self, states: Array, side: Side) -> Array:
        space = space_of(self._judge.game.seat(side))
        return states[(space.choices_of(states)[1] > 1) & (space.graph.kind[states] == space.kind_of(side))]

    def _way_out(self, states: Array, side: Side) -> tuple[Position, str] | None:
        """Where the optimal strategy differs; if it can be, where it leaves the loop."""
        judge, members, found = self._judge, set(states.tolist()), []
        answer = ask(self._policies[side], own := self._decisions(states, side))
        for state, start in zip(own.tolist(), np.cumsum(answer.counts) - answer.counts, strict=True):
            if (best := judge.best(state)) >= 0 and (weight := answer.probabilities[start + best]) < 1:
                found.append((judge.game.successors(state, best).keys() <= members, weight, state, best))
        if not found:
            return None
        *_, state, best = min(found, key=lambda each: each[:2])
        return judge.position(state), judge.position(state).actions[best]
