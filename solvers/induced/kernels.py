"""Fixing one side's policy, which leaves a graph in which that side has no choice."""

import math
from typing import Any

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.solvers.kernels.bellman import LOWER, UNDERFLOW, UNIT_ROUNDOFF, UPPER, reward_of
from ssg_env.states.graph import Graph, Kind, all_branches_of, branches_of, choices_of


@kernel
def add_states(game: Graph, induced: Graph, states: Array, is_fixed: Array, weights: Array, roundings: int) -> None:
    """Copy expanded states. Where a fixed side decides, the choices become one, mixed by the next of the `weights`."""
    size, position = induced.size[0], 0
    for state in states:
        if not _needs_policy(game, state, is_fixed):
            _copy_state(game, induced, state)
            continue
        induced.first_choice[state] = size.choices
        _add_mixture(game, induced, state, weights[position:], roundings)
        position += len(choices_of(game, state))
        induced.end_choice[state], induced.kind[state] = size.choices, game.kind[state]
        size.expanded += 1


@kernel
def add_matrices(
    game: Graph,
    induced: Graph,
    states: Array,
    widths: Array,
    row_weights: Array,
    column_weights: Array,
    scratch: Array,
    kind: int,
    roundings: int,
) -> None:
    """The same where both sides move at once. A side without weights keeps its choices, each against the mixture."""
    size, first_row, first_column = induced.size[0], 0, 0
    for number, state in enumerate(states):
        columns = widths[number]
        rows = len(choices_of(game, state)) // columns
        induced.first_choice[state] = size.choices
        for free in range(rows if not len(row_weights) else columns if not len(column_weights) else 1):
            for row in range(rows):
                weight = row_weights[first_row + row] if len(row_weights) else 1.0 * (row == free)
                for column in range(columns):
                    other = column_weights[first_column + column] if len(column_weights) else 1.0 * (column == free)
                    scratch[row * columns + column] = weight * other
            _add_mixture(game, induced, state, scratch, roundings)
        first_row, first_column = first_row + rows, first_column + columns
        induced.end_choice[state], induced.kind[state] = size.choices, kind
        size.expanded += 1


@inline
def _add_mixture(game: Graph, induced: Graph, state: int, weights: Array, roundings: int) -> None:
    size = induced.size[0]
    _mix_rewards(game, game.rewards, state, weights, roundings, induced.rewards, size.choices)
    for position, choice in enumerate(choices_of(game, state)):
        if weights[position] > 0:
            _copy_branches(game, induced, choice, weights[position])
    _close_choice(induced)
    size.roundings = max(size.roundings, game.size[0].roundings + roundings + 1)


@kernel
def follow(game: Graph, induced: Graph, is_fixed: Array, queue: Array, is_queued: Array, end: int) -> int:
    """Go on from the states in `queue[:end]`, as far as that needs neither the policy nor the explorer.

    The states that do need them are moved to the front of the queue. Return how many there are.
    """
    wanted = position = 0
    while position < end:
        state = queue[position]
        position += 1
        if induced.kind[state] == Kind.FRONTIER:
            if game.kind[state] == Kind.FRONTIER or _needs_policy(game, state, is_fixed):
                queue[wanted] = state
                wanted += 1
                continue
            _copy_state(game, induced, state)
        for branch in all_branches_of(induced, state):
            if not is_queued[induced.successor[branch]]:
                is_queued[induced.successor[branch]], queue[end] = True, induced.successor[branch]
                end += 1
    return wanted


@inline
def _needs_policy(game: Graph, state: int, is_fixed: Array) -> bool:
    return is_fixed[game.kind[state]] and len(choices_of(game, state)) > 1


@inline
def _copy_state(game: Graph, induced: Graph, state: int) -> None:
    size = induced.size[0]
    induced.first_choice[state] = size.choices
    for choice in choices_of(game, state):
        _copy_branches(game, induced, choice, 1.0)
        _copy_reward(game.rewards, choice, induced.rewards, size.choices)
        _close_choice(induced)
    induced.end_choice[state], induced.kind[state] = size.choices, game.kind[state]
    size.expanded += 1
    size.roundings = max(size.roundings, game.size[0].roundings)


@inline
def _copy_branches(game: Graph, induced: Graph, choice: int, weight: float) -> None:
    size = induced.size[0]
    for branch in branches_of(game, choice):
        induced.successor[size.branches] = game.successor[branch]
        induced.probability[size.branches] = game.probability[branch] * weight
        size.branches += 1


@inline
def _copy_reward(rewards: Any, choice: int, copies: Any, copy: int) -> None:
    if rewards is not None:
        copies.mean[copy].lower, copies.mean[copy].upper = rewards.mean[choice].lower, rewards.mean[choice].upper


@inline
def _mix_rewards(game: Graph, rewards: Any, state: int, weights: Array, roundings: int, mixes: Any, mix: int) -> None:
    if rewards is not None:
        mixes.mean[mix].lower = _mixed_reward(game, state, weights, roundings, LOWER)
        mixes.mean[mix].upper = 0.0 - _mixed_reward(game, state, weights, roundings, UPPER)


@inline
def _mixed_reward(game: Graph, state: int, weights: Array, roundings: int, sign: float) -> float:
    """Rounded down, but not below the least of those that are mixed. That keeps a sign, and a reward that all share."""
    choices, mean, size, least = choices_of(game, state), 0.0, 0.0, math.inf
    for choice in choices:
        weight, reward = weights[choice - game.first_choice[state]], reward_of(game.rewards, choice, sign)
        if weight > 0:
            mean, size, least = mean + weight * reward, size + weight * abs(reward), min(least, reward)
    return max(mean - (size * (len(choices) + roundings + 2) * UNIT_ROUNDOFF + UNDERFLOW), least)


@inline
def _close_choice(induced: Graph) -> None:
    induced.size[0].choices += 1
    induced.first_branch[induced.size[0].choices] = induced.size[0].branches


@kernel
def spread(chain: Graph, states: Array, discount: float, mass: Array, visits: Array) -> float:
    """Push each state's mass on to its successors once, counting it as visits. Return how much was pushed."""
    moved = 0.0
    for state in states:
        amount, mass[state] = mass[state], 0.0
        visits[state] += amount
        moved += amount
        for branch in all_branches_of(chain, state):
            mass[chain.successor[branch]] += amount * discount * chain.probability[branch]
    return moved
