"""The compiled side of the environments: describing states, and stepping many copies at once."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline, kernel
from ssg_env.states.graph import Graph, Kind, all_branches_of, choices_of, draw_branch, uniform

MOST_OPPONENT_MOVES = 10_000  # In a row. An opponent who keeps the turn for longer truncates the episode.
FORBIDDEN = -1  # by a shield


class Turn(IntEnum):
    """What an environment makes of a state."""

    UNDESCRIBED = 0
    MAX = 1
    MIN = 2
    REACHED = 3  # the target
    OVER = 4  # The property has failed, or the state can never be left and has nothing more to pay.


class StateTables(NamedTuple):
    turn: Array  # per state
    features: Array  # per state: the vector observation
    action: Array  # per choice: its index in the catalogue, or FORBIDDEN


class Encoding(NamedTuple):
    fields: Array  # of the packed variables
    origin: Array  # per variable: its feature is (value - origin) * scale
    scale: Array
    first_action: Array  # per name
    action_count: Array
    max_kind: int  # The kind of the states where "max" moves.
    payouts: Array | None = None  # per branch, if a loop that pays keeps an episode going


class Phase(IntEnum):
    IDLE = 0
    RESET = 1
    ACT = 2
    FOLLOW = 3  # the opponent's moves


# `opponent_turn` is UNDESCRIBED if the caller plays both sides. `prize` is the reward for reaching the target,
# or the sign with which the seat gets the game's rewards.
_FIELDS = ("state", "phase", "steps", "waited", "opponent", "action", "opponent_turn", "prize")
COPY = np.dtype([(name, np.int32) for name in _FIELDS], align=True)


# What the moves since a copy's last step have paid, and the discount that they add up to.
PENDING_REWARD = np.dtype([("paid", np.float64), ("discount", np.float64)])


class RewardBuffers(NamedTuple):
    """For a game with rewards."""

    payouts: Array  # per branch
    pending: Array  # per copy
    discount: float
    first_discount: float
    opens: bool  # A reset makes the first move, which only draws where play starts.


class Replies(NamedTuple):
    """With simultaneous moves: the opponent's choices, which `weights` is then about.

    A seat's choice has the branches of all the opponent's actions in order, each with an equal share of probability.
    So the opponent's action decides from which part of [0, 1) the draw is.
    """

    first_choice: Array
    end_choice: Array


class StepResults(NamedTuple):
    rewards: Array
    terminated: Array
    truncated: Array
    illegal: Array
    masks: Array


@kernel
def describe(graph: Graph, keys: Array, names: Array, encoding: Encoding, states: Array, board: StateTables) -> int:
    """Enter states, none of them on the frontier, in the board. Return one with an uncatalogued action, or -1."""
    for state in states:
        occurrence = 0
        for choice in choices_of(graph, state):
            is_repeat = choice > graph.first_choice[state] and names[choice - 1] == names[choice]
            occurrence = occurrence + 1 if is_repeat else 0
            if occurrence >= encoding.action_count[names[choice]]:
                return state
            board.action[choice] = encoding.first_action[names[choice]] + occurrence
        turn = _turn(graph, state, encoding)
        for variable in range(len(encoding.fields)):
            field = encoding.fields[variable]
            value = field.low + ((keys[state, field.word] >> field.shift) & field.mask)
            board.features[state, variable] = (value - encoding.origin[variable]) * encoding.scale[variable]
        board.features[state, len(encoding.fields)] = turn == Turn.MAX
        board.turn[state] = turn
    return -1


@inline
def _turn(graph: Graph, state: int, encoding: Encoding) -> int:
    if graph.kind[state] == Kind.TARGET:
        return Turn.REACHED.value
    for branch in all_branches_of(graph, state):
        if graph.successor[branch] != state or _pays(encoding.payouts, branch):
            return Turn.MAX.value if graph.kind[state] == encoding.max_kind else Turn.MIN.value
    return Turn.OVER.value


@inline
def _pays(payouts: Array | None, branch: int) -> bool:
    if payouts is None:
        return False
    return payouts[branch] != 0


@kernel
def advance(
    graph: Graph,
    board: StateTables,
    weights: Array,
    buffers: RewardBuffers | None,
    replies: Replies | None,
    copies: Array,
    random: Array,
    max_steps: int,
    results: StepResults,
    wanted: Array,
) -> int:
    """Carry out each copy's phase. Return how many wait for a state in `wanted` to be described or asked about.

    `weights[choice, k]` is the kth opponent's probability, or NaN. Each copy has its own generator, so the
    outcome does not depend on where it had to wait.
    """
    waiting = 0
    for number in range(len(copies)):
        copy, generator = copies[number], random[number : number + 1]
        if copy.phase == Phase.IDLE:
            continue
        if copy.phase == Phase.RESET:
            copy.state, copy.steps, copy.waited = 0, 0, 0
            copy.opponent = int(uniform(generator) * weights.shape[1])
            if buffers is not None:
                buffers.pending[number].paid, buffers.pending[number].discount = 0.0, 1.0
                if buffers.opens:
                    copy.state = graph.successor[draw_branch(graph, graph.first_choice[0], uniform(generator))]
        elif copy.phase == Phase.ACT:
            copy.steps, copy.waited = copy.steps + 1, 0
            if board.turn[copy.state] <= Turn.MIN and board.turn[copy.state] != copy.opponent_turn:
                choice = _choice_for(graph, board, copy.state, copy.action)
                results.illegal[number] = board.action[choice] != copy.action
                draw = _draw(replies, weights, copy.state, copy.opponent, generator)
                copy.state = _move(graph, buffers, number, copy.state, draw_branch(graph, choice, draw))
        copy.phase = Phase.FOLLOW
        if _follow(graph, board, weights, buffers, copies, number, generator):
            _conclude(graph, board, copies, number, max_steps, results)
        else:
            wanted[waiting] = number
            waiting += 1
    return waiting


@inline
def _draw(replies: Replies | None, weights: Array, state: int, opponent: int, generator: Array) -> float:
    if replies is None:
        return uniform(generator)
    first, end = replies.first_choice[state], replies.end_choice[state]
    return (_opponent_choice(weights, first, end - 1, opponent, generator) - first + uniform(generator)) / (end - first)


@inline
def _opponent_choice(weights: Array, choice: int, last: int, opponent: int, generator: Array) -> int:
    if choice < last:
        draw = uniform(generator)
        while choice < last and draw >= weights[choice, opponent]:
            draw -= weights[choice, opponent]
            choice += 1
    return choice


@inline
def _choice_for(graph: Graph, board: StateTables, state: int, action: int) -> int:
    """The choice that an action stands for, or the first that is not forbidden."""
    first = graph.first_choice[state]
    for choice in choices_of(graph, state):
        if board.action[choice] == action:
            return choice
    while board.action[first] == FORBIDDEN:
        first += 1
    return first


@inline
def _move(graph: Graph, buffers: RewardBuffers | None, number: int, state: int, branch: int) -> int:
    """Collect a branch's reward in a copy's pending, and return where it leads."""
    if buffers is not None:
        pending = buffers.pending[number]
        pending.paid += pending.discount * buffers.payouts[branch]
        pending.discount *= buffers.discount if state else buffers.first_discount
    return graph.successor[branch]


@inline
def _follow(
    graph: Graph,
    board: StateTables,
    weights: Array,
    buffers: RewardBuffers | None,
    copies: Array,
    number: int,
    generator: Array,
) -> bool:
    """Play the opponent's moves. False if Python has to help first."""
    copy = copies[number]
    while board.turn[copy.state] != Turn.UNDESCRIBED:
        if board.turn[copy.state] != copy.opponent_turn or copy.waited == MOST_OPPONENT_MOVES:
            return True
        choice, last = graph.first_choice[copy.state], graph.end_choice[copy.state] - 1
        if choice < last and np.isnan(weights[choice, copy.opponent]):
            return False
        choice = _opponent_choice(weights, choice, last, copy.opponent, generator)
        copy.state = _move(graph, buffers, number, copy.state, draw_branch(graph, choice, uniform(generator)))
        copy.waited += 1
    return False


@inline
def _conclude(
    graph: Graph, board: StateTables, copies: Array, number: int, max_steps: int, results: StepResults
) -> None:
    """An episode never ends at its reset. If it is settled by then, its first step says so."""
    copy = copies[number]
    turn, copy.phase = board.turn[copy.state], Phase.IDLE
    if copy.steps > 0:
        results.rewards[number] = copy.prize if turn == Turn.REACHED else 0.0
        results.terminated[number] = turn > Turn.MIN
        results.truncated[number] = turn <= Turn.MIN and (turn == copy.opponent_turn or copy.steps >= max_steps)
    for action in range(results.masks.shape[1]):
        results.masks[number, action] = action == 0 and turn > Turn.MIN
    if turn <= Turn.MIN:
        for choice in choices_of(graph, copy.state):
            if board.action[choice] != FORBIDDEN:
                results.masks[number, board.action[choice]] = 1
