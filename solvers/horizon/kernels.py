"""Backward induction, for one bound.

With `m` moves made, and V(s, m) = 0 once all are, the value is

    V(s, m) = max or min over a of  r(s,a) + discount * sum over s' of P(s,a,s') V(s', m + 1).

A sweep turns the bounds for m + 1 into those for m, rounded as in `bellman`, so they keep its invariants in the game
with the clock. Bounds are held times their `sign`, which makes both of them lower bounds.

A *row* is a state without the clock. A sweep updates only the *stale* ones, of which a successor has changed, and skips
a block of rows of which none can be met after m moves. When nothing changes, the values have settled.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel, trailing_zeros
from ssg_env.solvers.kernels.bellman import UNDERFLOW, just_below, owner, reward_of, rounding, sum_below
from ssg_env.states.graph import Graph, Kind, all_branches_of

_SHIFT = 5
BLOCK = 1 << _SHIFT
UNSEEN = -1
ENDED, REACHED, UNEXPLORED = range(3)  # After the rows come three more states, which stand for all the others.

# A recorded choice is kept until another is better by this part. Less would record every flutter of rounding in a tie.
_TIE = 2.0**-48
# If more than this part of the rows has changed, updating all takes less time than finding out which to update.
_MOST_CHANGED = 0.25

# Before so many moves are made, a row has this range of choices.
PHASE = np.dtype([("move", np.int64), ("row", np.int32), ("first", np.int32), ("end", np.int32)], align=True)
# From so many moves on, the owner of a row takes this choice.
DECISION = np.dtype([("move", np.int64), ("row", np.int32), ("choice", np.int32)])
POSITION = np.dtype([(name, np.int64) for name in ("move", "phase", "decisions", "sweeps")])


class Blocks(NamedTuple):
    earliest: Array  # per block: the fewest moves after which one of its rows can be met,
    latest: Array  # and the most
    first_reader: Array  # per row, and one more
    readers: Array  # the rows that have it as a successor
    phases: Array  # by falling move


class Sweep(NamedTuple):
    """One bound with `position.move` moves made, and all that the next sweep depends on."""

    values: Array  # per state
    first: Array  # per row: the range of its choices at present
    end: Array
    chosen: Array  # per row
    stale: Array  # per block: a bit for each row
    position: Array


class SweepBuffers(NamedTuple):
    changed: Array  # the rows that a sweep has changed,
    fresh: Array  # and their new values
    decisions: Array  # A sweep adds two for each row at most.


@kernel
def follow_layers(graph: Graph, queue: Array, depth: Array, position: int, stop: int, end: int, moves: int) -> Any:
    """Go on with a breadth-first search of `queue[position:stop]`, up to a state that is too deep or not expanded.

    Return the position and the end of the queue.
    """
    while position < min(stop, end) and depth[queue[position]] < moves and graph.kind[queue[position]] != Kind.FRONTIER:
        for branch in all_branches_of(graph, queue[position]):
            successor = graph.successor[branch]
            if depth[successor] == UNSEEN and graph.kind[successor] < Kind.TARGET:
                depth[successor], queue[end] = depth[queue[position]] + 1, successor
                end += 1
        position += 1
    return position, end


@kernel
def longest_paths(graph: Graph, entries: Array, queue: Array, lengths: Array) -> None:
    """The most moves from row 0 to each row. `entries` counts the branches into it, and stays over 0 after a cycle."""
    position, end = 0, 1 if entries[0] == 0 else 0
    while position < end:
        row = queue[position]
        position += 1
        for branch in all_branches_of(graph, row):
            successor = graph.successor[branch]
            if successor < len(lengths):
                lengths[successor] = max(lengths[successor], lengths[row] + 1)
                entries[successor] -= 1
                if entries[successor] == 0:
                    queue[end] = successor
                    end += 1


@kernel
def list_readers(graph: Graph, places: Array, readers: Array) -> None:
    """Sort the rows by their successors. `places` says where the readers of each state start."""
    for row in range(len(graph.kind)):
        for branch in all_branches_of(graph, row):
            readers[places[graph.successor[branch]]] = row
            places[graph.successor[branch]] += 1


@kernel
def sweep_back(
    graph: Graph, blocks: Blocks, sweep: Sweep, buffers: SweepBuffers, sign: float, floor: float, until: int, work: int
) -> None:
    """Sweep until only `until` moves are made, so many rows were updated, or the decisions need collecting.

    `floor` is the bound of an unexplored state that has time left.
    """
    position, rows = sweep.position[0], len(sweep.first)
    while position.move > until and work > 0 and position.decisions + 2 * rows <= len(buffers.decisions):
        position.move -= 1
        position.sweeps += 1
        resume = max(until, _enter_phases(graph, blocks, sweep, buffers, sign))
        count = 0
        for block in range(len(sweep.stale)):
            stale = sweep.stale[block]
            if stale == 0 or position.move < blocks.earliest[block]:
                continue
            if position.move > blocks.latest[block]:
                resume = max(resume, blocks.latest[block] + 1)
                continue
            sweep.stale[block] = 0
            while stale:
                row, stale = block * BLOCK + trailing_zeros(stale), stale & (stale - 1)
                buffers.changed[count], buffers.fresh[count] = row, _update(graph, sweep, buffers, row, sign)
                count += buffers.fresh[count] != sweep.values[row]
                work -= 1
        work -= 1 + len(sweep.stale) // 8
        is_first = sweep.values[rows + UNEXPLORED] != floor
        sweep.values[rows + UNEXPLORED] = floor
        _publish(blocks, sweep, buffers, count, is_first or count > _MOST_CHANGED * rows)
        if count == 0 and not is_first:
            position.move = resume


@inline
def _enter_phases(graph: Graph, blocks: Blocks, sweep: Sweep, buffers: SweepBuffers, sign: float) -> int:
    """Give rows the choices that they have at this move. Return the move down to which all keep them."""
    position = sweep.position[0]
    while position.phase < len(blocks.phases):
        phase = blocks.phases[position.phase]
        if phase.move <= position.move:
            return phase.move
        if graph.kind[phase.row] == owner(sign):
            _decide(sweep, buffers, phase.row, phase.move, phase.first)
        sweep.first[phase.row], sweep.end[phase.row] = phase.first, phase.end
        _make_stale(sweep, phase.row)
        position.phase += 1
    return 0


@inline
def _publish(blocks: Blocks, sweep: Sweep, buffers: SweepBuffers, count: int, is_all_stale: bool) -> None:
    for number in range(count):
        sweep.values[buffers.changed[number]] = buffers.fresh[number]
    if is_all_stale:
        for block in range(len(sweep.stale)):
            sweep.stale[block] = (1 << min(BLOCK, len(sweep.first) - block * BLOCK)) - 1
        return
    for number in range(count):
        row = buffers.changed[number]
        for reader in range(blocks.first_reader[row], blocks.first_reader[row + 1]):
            _make_stale(sweep, blocks.readers[reader])


@inline
def _make_stale(sweep: Sweep, row: int) -> None:
    sweep.stale[row >> _SHIFT] |= 1 << (row & (BLOCK - 1))


@inline
def _update(graph: Graph, sweep: Sweep, buffers: SweepBuffers, row: int, sign: float) -> float:
    first, end = sweep.first[row], sweep.end[row]
    if end - first > 1 and graph.kind[row] == owner(sign):
        return _choose(graph, sweep, buffers, row, sign)
    value = math.inf
    for choice in range(first, end):
        q_value = _q_value(graph, graph.rewards, sweep.values, choice, sign)
        value = q_value if q_value < value else value
    return value


@inline
def _choose(graph: Graph, sweep: Sweep, buffers: SweepBuffers, row: int, sign: float) -> float:
    """The bound of the owner's choice. A probability of 1 is never passed over, since a threshold may ask for it."""
    best, kept, chosen = -math.inf, -math.inf, sweep.chosen[row]
    for choice in range(sweep.first[row], sweep.end[row]):
        q_value = _q_value(graph, graph.rewards, sweep.values, choice, sign)
        best, kept = q_value if q_value > best else best, q_value if choice == chosen else kept
    if not (best - kept > _TIE * abs(best) or (best == 1 and kept < 1)):
        return kept
    for choice in range(sweep.first[row], sweep.end[row]):
        if _q_value(graph, graph.rewards, sweep.values, choice, sign) == best:
            _decide(sweep, buffers, row, sweep.position[0].move + 1, choice)
            break
    return best


@inline
def _decide(sweep: Sweep, buffers: SweepBuffers, row: int, move: int, earlier: int) -> None:
    """Record that a row's choice holds from a move on, and take another for the time before."""
    decision = buffers.decisions[sweep.position[0].decisions]
    decision.move, decision.row, decision.choice = move, row, sweep.chosen[row]
    sweep.position[0].decisions += 1
    sweep.chosen[row] = earlier


@inline
def _q_value(graph: Graph, rewards: Any, values: Array, choice: int, sign: float) -> float:
    """Rounded down. The mean is at least its least term, which keeps a constant region exact."""
    first, end = graph.first_branch[choice], graph.first_branch[choice + 1]
    mean = least = values[graph.successor[first]]
    if end - first > 1:
        mean *= graph.probability[first]
        size = abs(mean)
        for branch in range(first + 1, end):
            value = values[graph.successor[branch]]
            mean += graph.probability[branch] * value
            least = value if value < least else least
            if rewards is not None:
                size += graph.probability[branch] * abs(value)
        if rewards is None:  # All terms have one sign.
            size = abs(mean)
        mean -= size * rounding(graph, end - first) + UNDERFLOW
        mean = mean if mean > least else least
    if rewards is None:
        return mean
    terms = rewards.terms[0]
    if terms.leak > 0 and mean != 0 and not (terms.free_start and choice < graph.end_choice[0]):
        mean = just_below(just_below(mean * terms.discount))
    return sum_below(reward_of(rewards, choice, sign), mean)
