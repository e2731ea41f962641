"""A derived game as the cross-check sees it: its transitions, each with draws that give it."""

import contextlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from ssg_env.simulators.cross_check.real_games import Look, RealGame
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.rng.draws import Draws, Trace
from ssg_env.simulators.rng.enumeration import trace
from ssg_env.simulators.rng.stand_ins import Source

START = object()  # The state before `reset`. Its one action is 0.

_MOST_OTHER_TRACES = 3


class Transition(NamedTuple):
    chance: Rational
    state: Any
    reward: Rational
    trace: Trace | None = None  # Real draws that give it, if those are known.
    spread: float = 0.0  # If the reward is a mean: the length of an interval that holds it.
    other_traces: tuple[Trace | None, ...] = ()  # Some further draws that give it. They may differ in what was lost.


def transitions_of(runs: Iterable[tuple[Rational, tuple[Any, Rational, float], Any]]) -> list[Transition]:
    """From the chance of each run, its state, reward and spread, and its draws."""
    alike: dict[Any, list[tuple[Rational, Any]]] = {}
    for chance, result, draws in runs:
        alike.setdefault(result, []).append((chance, draws))
    found = []
    for (state, reward, spread), own in alike.items():
        if len(own) == 1:
            found.append(Transition(own[0][0], state, reward, trace(own[0][1]), spread))
            continue
        own.sort(key=lambda run: run[0])
        rarest = tuple(trace(draws) for _, draws in own[: min(len(own) - 1, _MOST_OTHER_TRACES)])
        found.append(Transition(sum(chance for chance, _ in own), state, reward, trace(own[-1][1]), spread, rarest))
    return found


Moves = dict[int, list[Transition]]
Timetable = list[tuple[int, Moves]]  # From which time on a state has which. A reward may be a function of the time.


class Checked:
    """What the cross-check needs of a game.

    Attributes:
        traces_are_exact: A transition's draws give it from every real state that its state stands for.
        is_timed: What a move does may depend on the time.
        has_seed: `reset` is given a seed, which fixes only the start.
        causes: What may be behind a contradiction.
    """

    name: str
    action_names: tuple[str, ...]
    horizon: int | None = None
    traces_are_exact = True
    is_timed = False
    has_seed = False
    causes = ""

    def moves(self, state: Any) -> Moves:
        """The transitions of a state that is not terminal, or of `START`. If it `is_timed`, those at time 0."""
        raise NotImplementedError

    def moves_at(self, state: Any, time: int) -> Moves:
        """For a game that `is_timed`, and a state other than `START`."""
        raise NotImplementedError

    def timetable(self, state: Any) -> Timetable:
        """The same for all times."""
        raise NotImplementedError

    def look(self, state: Any) -> Look:
        raise NotImplementedError

    def real_game(self, source: Source, draws: Draws | None) -> RealGame:
        """A new one. With `draws`, the source is theirs, and otherwise it is real."""
        raise NotImplementedError

    def may_reorder(self) -> bool:
        """Whether a real state may hold a set in another order, so that the same draws pick another member."""
        return False

    @property
    def has_code(self) -> bool:
        """Whether there is code of the user's to check it against."""
        return type(self).real_game is not Checked.real_game

    def running(self, source: Source | None) -> contextlib.AbstractContextManager[None]:
        """A context in which the real game draws from the source, or with None from its own generators."""
        return contextlib.nullcontext()
