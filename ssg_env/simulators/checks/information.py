"""Telling whether one of an environment's two players lacks information that matters.

The solvers let each player see the state. That is the same game if a player can always tell, from all the
observations, actions and rewards that it has had, which of the states that go on differently it is in.
"""

import collections
from collections.abc import Hashable, Iterator
from typing import Any

from ssg_env.errors import InputError
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.base import Simulator, SimulatorState
from ssg_env.simulators.cross_check.derived import START, Moves
from ssg_env.simulators.cross_check.real_games import comparable
from ssg_env.simulators.snapshot.serialization import describe, deserialize
from ssg_env.simulators.values import brief

_MOST_WORK = 2_000_000  # Transitions that the search for what a player cannot tell apart goes through.

_FULL = (
    "With full_information=True, both players see the whole state. The numbers are those of that game, and not of the "
    "one in which something is hidden from them."
)
_UNDECIDED = (
    "A player observes the same in different states, and the search for whether that matters ran out of budget or of "
    "explored states. The numbers are those of the game in which both players see the whole state."
)


class _OutOfBudget(Exception):
    pass


class InformationCheck:
    def __init__(self, simulator: Simulator, is_waived: bool) -> None:
        self._simulator, self._is_waived = simulator, is_waived
        self._looks: dict[SimulatorState, dict[Side, Hashable]] = {}  # For each side that moves there.
        self._seen: set[Hashable] = set()
        self._tested_at, self._is_decided, self._work = 0, True, 0
        self.has_look_alikes = False

    def meet(self, state: SimulatorState, look: tuple[Any, ...]) -> None:
        """A new state, and who moves in it, what that player observes, and its mask."""
        if look[0] is None:
            return
        looks: dict[Side, Hashable] = {look[0]: look[1:]}
        if joint := self._simulator.joint:
            seen = zip(SIDES, deserialize(look[1]), strict=True)
            looks = {side: (comparable(own), joint.own_mask(look[2], side)) for side, own in seen}
        self.has_look_alikes |= not self._seen.isdisjoint(looks.items())
        self._seen.update(looks.items())
        if len(self._simulator.sides) > 1:
            self._looks[state] = looks

    def notes(self) -> list[str]:
        if len(self._simulator.sides) == 1 or not self.has_look_alikes:
            return []
        return [_FULL] if self._is_waived else [] if self._is_decided else [_UNDECIDED]

    def test(self, is_final: bool) -> None:
        """Among the expanded states. Until the end, this is done only whenever they have become many more."""
        check = self._simulator.cross_check
        if len(self._simulator.sides) == 1 or self._is_waived or not self.has_look_alikes:
            return
        if len(check.expanded) <= self._tested_at * (1 if is_final else 4):
            return
        moves = {state: own for state, own in check.expanded.items() if own} | {START: check.moves(START)}
        self._work, self._is_decided = 0, True
        doubts: dict[frozenset[SimulatorState], tuple[Side, tuple[int, ...]]] = {}
        try:
            for side in SIDES:
                for states, actions in self._knowledge(side, moves):
                    doubts.setdefault(states, (side, actions))
        except _OutOfBudget:
            self._is_decided = False
        if doubts:
            self._tell_apart(doubts, moves)
        self._tested_at = len(check.expanded)

    def _knowledge(self, side: Side, moves: dict[Any, Moves]) -> Iterator[tuple[frozenset[Any], tuple[int, ...]]]:
        """The sets of several states that a player may be in for all it knows, with its own actions that lead there."""
        first = frozenset([START])
        queue, known = collections.deque([(first, ())]), {first}
        while queue:
            states, actions = queue.popleft()
            for action in sorted({self._own(side, action) for state in states for action in moves.get(state, ())}):
                taken = actions if states is first else (*actions, action)
                for after in self._next_turns(side, states, action, moves):
                    if after not in known:
                        known.add(after)
                        queue.append((after, taken))  # type: ignore[arg-type]
                        if len(after) > 1:
                            yield after, taken

    def _own(self, side: Side, action: int) -> int:
        """What a side knows of an action that is taken where it moves."""
        return joint.part(action, side) if (joint := self._simulator.joint) else action

    def _next_turns(
        self, side: Side, states: frozenset[Any], action: int, moves: dict[Any, Moves]
    ) -> list[frozenset[Any]]:
        """Where the player moves next, grouped by what it then observes and has earned."""
        taken = (own for state in states for n, own in moves.get(state, {}).items() if self._own(side, n) == action)
        waiting = [(transition.state, transition.reward) for own in taken for transition in own]
        passed, groups = set(waiting), collections.defaultdict(set)
        while waiting:
            state, reward = waiting.pop()
            self._work += 1
            if self._work > _MOST_WORK:
                raise _OutOfBudget
            if side in self._looks.get(state, ()):
                groups[self._looks[state][side], reward].add(state)
                continue
            onward = {(t.state, reward + t.reward) for own in moves.get(state, {}).values() for t in own} - passed
            passed |= onward
            waiting += onward
        return list(map(frozenset, groups.values()))

    def _tell_apart(self, doubts: dict[frozenset[Any], tuple[Side, tuple[int, ...]]], moves: dict[Any, Moves]) -> None:
        """Refine classes of states that go on alike for 1, 2, ... moves. None is the class of what is not known."""
        classes: dict[Any, int | None] = dict.fromkeys(self._looks, 1)
        count = (0, 0)
        while True:
            numbers: dict[Hashable, int] = {}
            futures = {state: self._future(state, moves, classes) for state in classes}
            classes = {state: own and numbers.setdefault(own, len(numbers) + 1) for state, own in futures.items()}
            for states, (side, actions) in doubts.items():
                if len({classes[state] for state in states} - {None}) > 1:
                    raise self._refusal(side, actions, [state for state in states if classes[state]], classes)
            before, count = count, (len(numbers), sum(own is None for own in classes.values()))
            if count == before:
                break
        self._is_decided &= all(classes[state] for states in doubts for state in states)

    def _future(self, state: Any, moves: dict[Any, Moves], classes: dict[Any, int | None]) -> Any:
        if state not in moves or classes[state] is None:
            return None
        outcomes: dict[Hashable, Any] = collections.defaultdict(int)
        for action, own in moves[state].items():
            for transition in own:
                if (after := classes.get(transition.state, 0)) is None:
                    return None
                outcomes[action, after] += transition.chance
                outcomes[action, None] += transition.chance * transition.reward
        return tuple(self._looks[state]), frozenset(outcomes.items())

    def _refusal(self, side: Side, actions: tuple[int, ...], states: list[Any], classes: dict[Any, Any]) -> InputError:
        simulator = self._simulator
        pair = states[0], next(state for state in states if classes[state] != classes[states[0]])
        one, other = map(simulator.contents, pair)
        names = [name for name in one if describe([one[name]]) != describe([other.get(name)])]
        hidden = [f"`{name}` is {brief(one[name])} or {brief(other.get(name))}" for name in names]
        action_names, seen = simulator.action_names, simulator.observe(pair[0])
        if simulator.joint:
            action_names, seen = simulator.joint.of[side].names, seen[SIDES.index(side)]
        after = (
            f"After its actions [{', '.join(action_names[index] for index in actions)}]"
            if actions
            else "At its first move"
        )
        return InputError(
            f"{simulator.name} is a game of imperfect information, which cannot be solved here. "
            f'{after}, "{side}" observes {brief(seen)} and cannot tell whether '
            f"{'; '.join(hidden[:3]) or 'it is in one state or another'}, though the game goes on differently. "
            "full_information=True solves the other game in which both players see everything"
        )
