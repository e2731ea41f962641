"""What environments pay in a game with rewards."""

import math
from functools import cached_property

import numpy as np

from ssg_env.runtime.arrays import spans
from ssg_env.space import StateSpace

FORFEIT = 1000  # A dead end that is worth infinity pays as much as this many of the largest rewards.

_MOST_SURVEYED_STATES, _MOST_SURVEYED_MOVES = 50_000, 2_000


class RewardConfig:
    """The terms on which a game with rewards pays."""

    def __init__(self, space: StateSpace) -> None:
        total = space.objective.total
        assert total is not None
        self._space = space
        self.discount = float(total.discount)
        self.first_discount = 1.0 if total.free_start else self.discount  # That of the initial state's moves.
        self.must_arrive = total.endless == math.inf

    @cached_property
    def forfeit(self) -> float:
        """What stands for infinity where the target has to be reached, and no longer can be."""
        return FORFEIT * largest_reward(self._space)


def rounded(reward: float) -> float:
    """To the digits of a float32, which is all that some environments keep."""
    mantissa, exponent = math.frexp(reward)
    return math.ldexp(float(np.float32(mantissa)), exponent)


def largest_reward(space: StateSpace) -> float:
    """The size of the largest reward near the start, or 1 if there is none. It does not depend on what is explored."""
    largest, layer, seen = 0.0, np.zeros(1, np.int32), {0}
    for _ in range(_MOST_SURVEYED_MOVES):
        choices, graph, payouts = space.choices_of(layer)[0], space.graph, space.payouts
        assert payouts is not None
        branches = spans(graph.first_branch[choices], graph.first_branch[choices + 1])
        largest = max(largest, float(np.abs(payouts[branches]).max(initial=0.0)))
        new = set(graph.successor[branches].tolist()) - seen
        seen |= new
        if not new or len(seen) > _MOST_SURVEYED_STATES:
            break
        layer = np.array(sorted(new), np.int32)
    return largest or 1.0
