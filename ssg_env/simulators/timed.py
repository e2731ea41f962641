"""Simulators whose steps read the time, which is the number of moves since the episode began.

Such a simulator leaves its step counter out of its states, and says for each state what happens at which times. The
game is then solved on the states alone. Who moves, what is observed and whether a state is terminal must not depend on
the time. An episode that the counter truncates needs no terminal state for that: the `horizon` does it.
"""

import abc
import bisect
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ssg_env.model.objective import Side
from ssg_env.simulators.base import ActionOutcomes, Expansion, Simulator, SimulatorState, added_up
from ssg_env.simulators.exact import Rational

TimedReward = Rational | Callable[[int], Rational]  # A function is given the time at which the move is made.

CLOCKED = "t"  # Starts the digest of a state that has had its step counter taken out.


class Phase(NamedTuple):
    """What a state's actions do from the time `start` on, until its next phase starts or the horizon is reached."""

    start: int
    choices: Sequence[tuple[int, Sequence[tuple[Rational, SimulatorState, TimedReward]]]]  # as in `ActionOutcomes`


class TimedSimulator(Simulator):
    """A simulator that `is_timed` must have a `horizon`. One that turns out not to be may clear the flag.

    Attributes:
        plain: The same game with the counter in its states, if earlier versions derived it so.
    """

    is_timed = True
    plain: Simulator | None = None

    @abc.abstractmethod
    def phases(self, state: SimulatorState) -> Sequence[Phase]:
        """For a state that is not terminal: by rising start, the first from 0 and the last before the horizon.

        They cover every time, also those at which no episode can be in the state.
        """

    def expand(self, state: SimulatorState) -> Expansion:
        """The moves at time 0, for those who only survey the states."""
        return expand_at(self, state, 0)


def expand_at(simulator: TimedSimulator, state: SimulatorState, time: int) -> Expansion:
    """Who moves in a state, and how, at one time."""
    if (player := simulator.player(state)) is None:
        return None, []
    phases = simulator.phases(state)
    return player, _at(phases[bisect.bisect_right(phases, time, key=lambda phase: phase.start) - 1], time)


Timeline = tuple[Side | None, list[tuple[int, ActionOutcomes]]]  # Who moves, and from which time on how.


def timeline(simulator: TimedSimulator, state: SimulatorState, horizon: int) -> Timeline:
    """A state's phases up to a horizon, cut wherever a reward changes."""
    if (player := simulator.player(state)) is None:
        return None, []
    phases, parts = simulator.phases(state), list[tuple[int, ActionOutcomes]]()
    starts = [phase.start for phase in phases]
    assert starts[0] == 0 and starts == sorted(set(starts)), f"the phases of {state!r} start at {starts}"
    for phase, end in zip(phases, [*starts[1:], horizon], strict=True):
        times = range(phase.start, min(end, horizon))
        varies = any(callable(reward) for _, outcomes in phase.choices for _, _, reward in outcomes)
        for time in times if varies else times[:1]:
            if (choices := _at(phase, time)) != (parts[-1][1] if parts else None):
                parts.append((time, choices))
    return player, parts


def _at(phase: Phase, time: int) -> ActionOutcomes:
    return [
        (index, added_up((p, to, reward(time) if callable(reward) else reward) for p, to, reward in outcomes))
        for index, outcomes in phase.choices
    ]
