"""The last step before any result: the user's own code gets to contradict the game.

`simulators.cross_check` does that. Here it is given its budget, and the policies that the result is about.
"""

import bisect
import itertools
import random
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.game import Game, space_of, without_clock
from ssg_env.model.evidence import Evidence
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.base import Policy, ReadsClock, clock_free
from ssg_env.policies.query import ask
from ssg_env.policies.state_index import TimedIndex
from ssg_env.policies.strategies import ListedStrategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import is_decision
from ssg_env.states.store import find_states

Matches = Sequence[Mapping[Side, Policy]]  # Policies that meet. A side without one plays at random.
_Answer = tuple[list[int], list[Any]]  # Rising times, and from each on the actions with their cumulative probabilities.

# Real steps. Retracing gets more where deriving has cost more, so that it stays the smaller part.
_LEAST_RETRACED, _MOST_DERIVED = 20_000, 4_000
_FIRST_SAMPLE, _FURTHER_SAMPLE, _WITHOUT_CHANCE = 3_000, 1_000, 300
_LEAST_SECONDS = 0.4  # Of processor time, for code whose wrappers make a real step slow.
_GRACE_SECONDS = 0.25
_BATCH = 256

_HIDDEN = (
    "The observations hide part of the state. The value is that of a player who sees all of it, so it may be more than "
    "a policy can achieve."
)


class _Progress:
    has_played = False
    has_left_mask = False  # An optimal strategy has taken an action that the environment's mask advises against.


def cross_check(game: Game, matches: Callable[[], Matches], budget: Budget) -> Evidence:
    """Test a derived game against the code that it comes from, where the result rests on it.

    `matches` gives the policies that the result is about. It is called only if the game was derived.
    """
    space = space_of(game)
    space.verify()
    if not (simulation := space.model.simulation) or not simulation.simulator.has_code:
        return Evidence()
    simulator, progress = simulation.simulator, space.kept(_Progress)
    simulator.verify_fully()
    check, stop = simulator.cross_check, budget.grace(_GRACE_SECONDS).spent
    replays = simulator.replays() // (2 if simulator.is_timed else 1)  # With a step counter, each move takes two.
    steps, seconds = max(_LEAST_RETRACED, replays // 2), max(_LEAST_SECONDS, simulator.seconds * 0.6)
    check.retrace(steps, _MOST_DERIVED, simulation.horizon, stop, seconds)
    steps = (_FURTHER_SAMPLE if progress.has_played else _FIRST_SAMPLE) if check.is_random else _WITHOUT_CHANCE
    has_left_mask = False
    for policies in matches():
        players = _Pair(game, policies) if space.joint else _Players(game, policies)
        check.sample(players.action, steps, simulation.horizon, stop)
        has_left_mask |= players.has_left_mask
    if not progress.has_played:
        check.sample(None, steps // 4, simulation.horizon, stop)
    progress.has_played, progress.has_left_mask = True, progress.has_left_mask or has_left_mask
    space.verify()
    return Evidence(
        simulator.notes, simulator.checked() + (" A limit stopped it early." if stop() else ""), not has_left_mask
    )


def notes_on_value(game: Game) -> tuple[str, ...]:
    """What a solution should say about who can achieve its value."""
    simulation = space_of(game).model.simulation
    return (_HIDDEN,) if simulation and simulation.simulator.hides_state() else ()


def within_masks(game: Game) -> Game | None:
    """The game in which an environment's masks bind, if a policy of some result has been seen to disregard them."""
    if not space_of(game).kept(_Progress).has_left_mask:
        return None
    from ssg_env.simulators.masked import MaskedSimulator
    from ssg_env.simulators.simulation import pose_simulator

    simulation = space_of(game).model.simulation
    return Game(pose_simulator(MaskedSimulator(simulation.simulator), simulation.discount, simulation.horizon))


class _Players:
    """Policies as the cross-check needs them: one action for one state of the simulator.

    Asking costs far more for each call than for each state. So a call takes along the states that the answers so far
    lead to. No policy is asked about one that it cannot reach, or that its game has not expanded.
    """

    def __init__(self, game: Game, policies: Mapping[Side, Policy]) -> None:
        self._game, self._simulation = game, space_of(game).model.simulation
        self._simulator, self._clock = self._simulation.simulator, space_of(game).clock
        self._policies = dict(policies)
        self._free = {side: self._without_clock(policy) for side, policy in policies.items()}
        self._answers: dict[tuple[Any, int], _Answer | None] = {}
        self._ahead: dict[tuple[Any, int], None] = {}
        self._random, self._is_lost = random.Random(0), False
        self.has_left_mask = False

    def _without_clock(self, policy: Policy) -> Policy | None:
        if not self._clock:
            return policy
        return clock_free(policy, without_clock(self._game)) if space_of(self._game).drops_clock else None

    def action(self, state: Any, time: int) -> int | None:
        self._is_lost &= time > 0
        if self._is_lost or (side := self._simulator.player(state)) not in self._policies:
            return None
        if (key := (state, 0 if self._free[side] else time)) not in self._answers:
            try:
                self._ask(side, key)
            except ReadsClock:
                self._free[side], self._answers, self._ahead = None, {}, {}
                return self.action(state, time)
        if (answer := self._answers[key]) is None:
            self._is_lost = True
            return None
        actions, weights = answer[1][bisect.bisect_right(answer[0], time) - 1]
        action = actions[0] if len(actions) == 1 else self._random.choices(actions, cum_weights=weights)[0]
        if not self._simulator.masks_bind and (mask := self._simulator.mask(state)):
            self.has_left_mask |= not mask[action]
        return action

    def _ask(self, side: Side, first: tuple[Any, int]) -> None:
        player, check, free = self._simulator.player, self._simulator.cross_check, self._free[side]
        self._ahead.pop(first, None)
        joint = self._simulator.joint
        own = (key for key in reversed(self._ahead) if player(key[0]) == side)
        keys = [first, *itertools.islice(own, _BATCH if free else 8)]
        policy = free or self._policies[side]
        clock = [(time,) * bool(self._clock) for _, time in keys]
        values = [self._simulation.values(state) + time for (state, _), time in zip(keys, clock, strict=True)]
        packed = space_of(policy.game).packing.pack(np.array(values, np.int64))
        is_timed = isinstance(policy, ListedStrategy) and isinstance(policy._listed, TimedIndex) and free
        for key, answer in zip(keys, (_timed_answers if is_timed else _answers)(policy, packed), strict=True):
            self._answers[key] = answer
            self._ahead.pop(key, None)
            moves, later = check.expanded.get(key[0]) or {}, 0 if free else key[1] + 1
            for actions, _ in answer[1] if answer else ():
                taken = [pair for pair in moves if joint.part(pair, side) in actions] if joint else actions
                onward = ((step.state, later) for action in taken for step in moves.get(action, ()))
                self._ahead.update(
                    {key: None for key in onward if key not in self._answers and key[0] in check.expanded}
                )


class _Pair:
    """The same where both sides move at once. An action is then a pair."""

    has_left_mask = False

    def __init__(self, game: Game, policies: Mapping[Side, Policy]) -> None:
        self._joint, self._seats = space_of(game).joint, [_Players(game.seat(s), {s: policies[s]}) for s in SIDES]

    def action(self, state: Any, time: int) -> int | None:
        row, column = (seat.action(state, time) for seat in self._seats)
        return None if row is None or column is None else self._joint.pair(row, column)


def _answers(policy: Policy, keys: Array) -> list[_Answer | None]:
    space, states = space_of(policy.game), np.zeros(len(keys), np.int32)
    find_states(space._storage.searchable(), keys, states)
    known = np.flatnonzero((states >= 0) & is_decision(space.graph.kind[np.maximum(states, 0)]))
    found: list[_Answer | None] = [None] * len(keys)
    choices, counts = space.choices_of(states[known])
    probabilities = np.ones(len(choices))  # As in a verdict, it is not asked about forced moves.
    probabilities[np.repeat(counts > 1, counts)] = ask(policy, states[known[counts > 1]]).probabilities
    pairs = zip(space.names[choices].tolist(), probabilities.tolist(), strict=True)
    for row, count in zip(known.tolist(), counts.tolist(), strict=True):
        actions, weights = zip(*(pair for pair in itertools.islice(pairs, count) if pair[1]), strict=True)
        found[row] = [0], [(actions, list(itertools.accumulate(weights)))]
    return found


def _timed_answers(strategy: Any, keys: Array) -> list[_Answer | None]:
    """A strategy for a game with a horizon lists when its choices change. Before the first, any action will do."""
    index = strategy._listed
    rows, times = index.times(keys)
    actions = (
        strategy._codes[index.rows(space_of(strategy.game).packing.with_column(keys[rows], index.clock, times))] >> 32
    )
    found: list[Any] = [None] * len(keys)
    for row, time, action in zip(rows.tolist(), times.tolist(), actions.tolist(), strict=True):
        found[row] = found[row] or ([], [])
        found[row][0].append(time if found[row][0] else 0)
        found[row][1].append(((action,), None))
    return [own or _first_choice(strategy.game, key) for own, key in zip(found, keys, strict=True)]


def _first_choice(game: Game, key: Array) -> _Answer | None:
    simulation = space_of(game).model.simulation
    moves = simulation.simulator.cross_check.moves(simulation.state(space_of(game).packing.values(key)))
    return [0], [((min(moves),), None)]
