"""Telling whether two choices of a state are exactly the same, from their doubles.

Doubles that are further apart than their errors allow stand for different numbers. Those that are closer stand for
the same, if fractions with the choices' denominators cannot be so close. In between, only the plain form can tell.
"""

from enum import IntEnum

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline
from ssg_env.sources.commands.tables import LOWER, REWARD_WIDTH, UPPER, Scratch
from ssg_env.states.graph import Graph, branches_of
from ssg_env.states.store import NONE

_EXACT = 2.0**53  # Whole numbers below this are not rounded.


class Likeness(IntEnum):
    DIFFERENT = 0
    UNKNOWN = 1
    SAME = 2


@inline
def likeness_to_earlier(graph: Graph, scratch: Scratch, first: int, position: int) -> int:
    """Whether a pending choice, whose branches were the last to be stored, repeats one of those from `first` on."""
    found, earlier = Likeness.DIFFERENT.value, position - 1
    while (
        earlier >= first and scratch.pending[earlier].name == scratch.pending[position].name and found != Likeness.SAME
    ):
        if scratch.pending[earlier].choice != NONE:
            moves = _compare_moves(graph, scratch, earlier, position)
            found = max(found, min(moves, _compare_rewards(scratch.earned, scratch, earlier, position)))
        earlier -= 1
    return found


@inline
def _compare_moves(graph: Graph, scratch: Scratch, earlier: int, position: int) -> int:
    one, two, merging = scratch.pending[earlier], scratch.pending[position], scratch.merging
    count = len(branches_of(graph, one.choice))
    if count != len(branches_of(graph, two.choice)):
        return Likeness.DIFFERENT.value
    denominator = one.denominator
    if one.denominator != two.denominator or denominator >= _EXACT:
        denominator *= two.denominator
    is_proved, error = True, (graph.size[0].roundings + 2) * 2.0**-53
    for branch in branches_of(graph, one.choice):
        slot = graph.successor[branch] & (len(merging) - 1)
        while merging[slot].ticket == scratch.progress[0].ticket and merging[slot].successor != graph.successor[branch]:
            slot = (slot + 1) & (len(merging) - 1)
        if merging[slot].ticket != scratch.progress[0].ticket:
            return Likeness.DIFFERENT.value
        left, right = graph.probability[branch], graph.probability[merging[slot].branch]
        slack = (left + right) * error + 1e-280  # The last term is for underflow.
        if abs(left - right) > slack:
            return Likeness.DIFFERENT.value
        is_proved &= 4 * slack * denominator < 1
    if is_proved or count == 1:
        return Likeness.SAME.value
    # Whatever the weights are, the same ones on the same successors make the same choice.
    if one.recipe != two.recipe or one.recipe >= _EXACT:
        return Likeness.UNKNOWN.value
    for offset in range(one.end - one.first):
        for word in range(scratch.rows.shape[1]):
            if scratch.rows[one.first + offset, word] != scratch.rows[two.first + offset, word]:
                return Likeness.UNKNOWN.value
    return Likeness.SAME.value


@inline
def _compare_rewards(earned: Array | None, scratch: Scratch, earlier: int, position: int) -> int:
    if earned is None:
        return Likeness.SAME.value
    one, two = earlier * REWARD_WIDTH, position * REWARD_WIDTH
    lower, upper = min(earned[one + LOWER], earned[two + LOWER]), max(earned[one + UPPER], earned[two + UPPER])
    if lower == upper or scratch.pending[earlier].reward == scratch.pending[position].reward:
        return Likeness.SAME.value
    are_apart = earned[one + UPPER] < earned[two + LOWER] or earned[two + UPPER] < earned[one + LOWER]
    return Likeness.DIFFERENT.value if are_apart else Likeness.UNKNOWN.value
