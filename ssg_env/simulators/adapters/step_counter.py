"""An environment that counts its own steps, with that counter as the game's clock.

A state keeps the counter at its first value. Each step is replayed with a stand-in for it, once for each set of times
at which the code takes another path. That is usually twice: before the time limit, and at it.
"""

import bisect
import collections
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from ssg_env.errors import InputError
from ssg_env.simulators.adapters.env import EnvSimulator, EnvState, outcomes_of
from ssg_env.simulators.adapters.gymnasium import GymnasiumDriver
from ssg_env.simulators.analysis.bytecode import uses
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.base import ActionOutcomes, added_up
from ssg_env.simulators.cross_check.derived import START, Moves, Timetable, Transition
from ssg_env.simulators.errors import pending
from ssg_env.simulators.snapshot.env_copy import Slot
from ssg_env.simulators.snapshot.restore import Snapshot
from ssg_env.simulators.snapshot.serialization import unread_fields
from ssg_env.simulators.time_values import NeedsNumber, Times, members
from ssg_env.simulators.timed import CLOCKED, Phase, TimedSimulator
from ssg_env.simulators.values import Plain

_FEWEST_STEPS = 16  # A counter with a lower limit costs little as a part of the state.
_LIMITS_SOUGHT = (2**9, 2**13, 2**17)
_PROBE_RUNS = 4_000
_MOST_VARIANTS = 8  # Sets of next states that one action may have over time. With more, the states show the counter.


class StepCounter(NamedTuple):
    slot: Slot
    first: int
    change: int  # In each step.

    def at(self, time: Any) -> Any:
        return self.first + self.change * time


class _NoClock(InputError):
    pass


_Run = tuple[int, list[Transition]]  # Some times, and what an action does at them.


class CountingSimulator(TimedSimulator, EnvSimulator):
    """Shares the working copy of `plain`, whose states hold the counters."""

    plain: EnvSimulator

    def __init__(
        self, plain: EnvSimulator, counters: Sequence[StepCounter], horizon: int, left_out: frozenset[str] = frozenset()
    ) -> None:
        self._set_up(plain.setup, plain.original)
        self.plain, self.horizon, self._counters, self.left_out = plain, horizon, counters, left_out
        self._times = Times(horizon)
        self._time: int | None = None  # Of a run with real numbers.
        self._timetables: dict[EnvState, Timetable] = {}
        self._is_probing, self._runs, self._tries = False, 0, 0

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (*self.plain.__reduce__(), self._counters, self.horizon, self.left_out)

    def _begin(self) -> Moves:
        """A start has its counters at their first values, so the reset need not be replayed again."""
        self.plain.start()
        starts: dict[EnvState, Transition] = {}
        for start in self.plain.moves(START)[0]:
            first = starts.get(state := self._adopt(start.state))
            starts[state] = first._replace(chance=first.chance + start.chance) if first else start._replace(state=state)
        return {0: list(starts.values())}

    def phases(self, state: EnvState) -> list[Phase]:
        self.cross_check.moves(state)
        return [Phase(start, outcomes_of(moves)) for start, moves in self.timetable(state)]

    def moves(self, state: Any) -> Moves:
        return self._start if state is START else self.moves_at(state, 0)

    def moves_at(self, state: Any, time: int) -> Moves:
        timetable = self.timetable(state)
        return _at(timetable[bisect.bisect_right(timetable, time, key=lambda phase: phase[0]) - 1][1], time)

    def _as_rerun(self, moves: Timetable) -> ActionOutcomes:
        return [(index, added_up(t[:3] for t in own)) for index, own in _at(moves[0][1], 0).items()]

    def _rerun(self, state: EnvState, snapshot: Snapshot) -> ActionOutcomes:
        """Logs, which the source shows to decide nothing, are spot-checked at time 0."""
        self._time = 0
        return super()._rerun(state, snapshot)

    def timetable(self, state: Any) -> Timetable:
        if state not in self._timetables:
            self._timetables[state] = self.new_timetable(state)
        return self._timetables[state]

    def new_timetable(self, state: EnvState) -> Timetable:
        return self._checked(self._timetable, state)

    def _timetable(self, state: EnvState) -> Timetable:
        runs = [self._all_runs(state, index) for index in range(len(self.action_names))]
        changes: dict[int, Moves] = collections.defaultdict(dict)
        for index, own in enumerate(runs):
            for times, transitions in own:
                for start in members(times & ~(times << 1)):
                    changes[start][index] = transitions
        timetable, current = Timetable(), Moves()
        for start in sorted(changes):
            if (following := current | changes[start]) != current:
                timetable.append((start, {index: own for index, own in following.items() if own}))
            current = following
        if not all(moves for _, moves in timetable):
            raise self._no_clock("at some time no action is legal")
        if self.horizon != self.plain.horizon and any(map(_goes_on, timetable[-1][1].values())):
            raise self._no_clock(f"an episode can go on after {self.horizon} steps")
        return timetable

    def _all_runs(self, state: EnvState, index: int) -> list[_Run]:
        runs, variants = [], set()
        for run in self._runs_of(state, index):
            runs.append(run)
            if self._is_probing:
                variants.add(frozenset(t.state for t in run[1] if t.state.turn.player))
                if len(variants) > _MOST_VARIANTS:
                    raise self._no_clock("the states show it")
        self._runs, self._tries = self._runs + len(runs), self._tries + 1
        return runs

    def _runs_of(self, state: EnvState, index: int) -> Iterator[_Run]:
        """Every time is in one of them. What fails with a stand-in is done with real numbers, time by time."""
        times, left = self._times, self._times.all
        while left:
            times.begin(left)
            try:
                found = self._outcomes_at(state, index, None)
            except (NeedsNumber, InputError):
                found, pending.refusal = None, None
            held = times.left
            left &= ~held
            if found or (found == [] and not times.has_failed and not self._outcomes_at(state, index, times.now)):
                yield held, found
                continue
            for time in members(held):
                try:
                    yield 1 << time, self._outcomes_at(state, index, time)
                except InputError as error:
                    raise (
                        error
                        if isinstance(error, _NoClock)
                        else self._no_clock(f"at time {time}, which may not be possible there: {error}")
                    ) from error.__cause__

    def _outcomes_at(self, state: EnvState, index: int, time: int | None) -> list[Transition]:
        self._time = time
        return self._outcomes(state, state.snapshot, index)

    def _step(self, position: EnvState, snapshot: Snapshot, action: Any) -> tuple[EnvState, Any, float]:
        times, layers = self._times, self._world.layers
        time: Any = times.time if self._time is None else self._time
        self._world.restore(snapshot)
        for counter in self._counters:
            vars(layers[counter.slot[0]])[counter.slot[1]] = counter.at(time)
        turn = self._driver.step(self.setup.env, action)
        if self._time is None and times.has_failed:
            raise NeedsNumber
        for counter in self._counters:
            held, name = vars(layers[counter.slot[0]]), counter.slot[1]
            if turn.player and not (isinstance(held.get(name), int) and held[name] == counter.at(time + 1)):
                raise self._no_clock("a step does not count as one")
            held[name] = counter.first
        before, state = times.left, self._arrive(turn, position)
        if not turn.player:  # Of an ending, only the observation matters.
            times.left = before
        return state, turn.reward, turn.spread

    def _no_clock(self, reason: str) -> InputError:
        names = " and ".join(f"`{counter.slot[1]}`" for counter in self._counters)
        return _NoClock(
            f"{self.name}: {names} was taken for the time. To keep it in the state, pass state=, with a function that "
            f"gives it together with all else that matters. The obstacle is that {reason}"
        )

    def time_limit(self) -> int | None:
        """After how many steps the first state's actions all end the episode, if that is within the horizon."""
        state, limits = next(state for _, state in self.start() if state.turn.player), []

        def limit(index: int) -> int | None:
            for times, transitions in itertools.islice(self._runs_of(state, index), _PROBE_RUNS):
                if transitions and not _goes_on(transitions):
                    return next(members(times)) + 1
            return None

        for index in self.plain.cross_check.moves(state):
            limits.append(self._guard.once(limit, index))
        return None if None in limits else max(filter(None, limits))

    def probe(self) -> "CountingSimulator | None":
        """Explore the first states, and give the simulator to go on with if the clock pays.

        In a game that has more states, that leaves out what nothing reads. Raises an `InputError` for a wrong clock.
        """
        depths = {state: 0 for _, state in self.start() if state.turn.player}
        waiting, end, recurs = collections.deque(depths), self._script.runs + _PROBE_RUNS, False
        self._is_probing = True
        while waiting and self._script.runs < end:
            depth = depths[state := waiting.popleft()] + 1
            for _, moves in self.timetable(state):
                for to in (t.state for own in moves.values() for t in own if t.state.turn.player):
                    if to not in depths and depth < self._times.horizon:
                        depths[to] = depth
                        waiting.append(to)
                    recurs |= depths.get(to, depth) != depth
        self._is_probing = False
        is_cheap = 3 * self._runs < self._tries * self._times.horizon
        if not recurs or not is_cheap or (waiting and not self._is_set_in_one_place()):
            return None
        if waiting and not self.options.ignore:
            values = {id(value): value for state in depths for value in state.snapshot[1]}
            if unread := unread_fields(values.values(), self.setup.reach.is_used):
                return CountingSimulator(self.plain, self._counters, self._times.horizon, unread)
        return self

    def _is_set_in_one_place(self) -> bool:
        """Otherwise a step beyond the probe may well set a counter back, as when it is fuel."""
        codes = ReachableCode(self._world.layers, ("step", "env")).functions
        names = [counter.slot[1] for counter in self._counters]
        stepping = [uses(code) for code in codes if code.co_name not in ("reset", "__init__")]
        return all(
            sum(name in own.stores for own in stepping) <= names.count(name)
            and not any(name in own.assigns and name in own.tallies for own in stepping)
            for name in names
        )

    def at_time(self, state: EnvState, time: int) -> EnvState:
        values = {counter.slot: counter.at(time) for counter in self._counters}

        def later(snapshot: Snapshot) -> Snapshot:
            return self._pooled((snapshot[0], tuple(map(values.get, *snapshot))))

        name = state.name[0] and later(state.name[0]), *state.name[1:]
        return EnvState(name, state.turn, later(state.snapshot), state.paid, state.unread)

    def retraced(self, state: EnvState, action: int, successor: EnvState) -> EnvState:
        counter = self._counters[0]
        self._time = time = (_values(state)[counter.slot] - counter.first) // counter.change
        return self.at_time(super().retraced(state, action, successor), time + 1)

    def former_names(self, is_wanted: Callable[[Any], bool]) -> Iterator[dict[Any, tuple[Any, int]]]:
        """For one state after another, by those of its digests in `plain` that are wanted: its own, and the time.

        The states that follow wanted ones come first.
        """
        whole = CountingSimulator(self.plain, self._counters, self._times.horizon) if self.left_out else self
        waiting = collections.deque(state for _, state in whole.start(samples=False) if state.turn.player)
        seen = set(waiting)
        while waiting:
            state = waiting.popleft()
            name = self.describe(self._adopt(state))[-1]
            digests = (self.plain.describe(whole.at_time(state, time))[-1] for time in range(self._times.horizon))
            yield (found := {digest: (name, time) for time, digest in enumerate(digests) if is_wanted(digest)})
            onward = {t.state: None for _, moves in whole.timetable(state) for own in moves.values() for t in own}
            seen.update(new := [to for to in onward if to not in seen and to.turn.player])
            waiting.extendleft(new) if found else waiting.extend(new)

    def describe(self, state: EnvState) -> tuple[Plain, ...]:
        *shown, digest = super().describe(state)
        return *shown, f"{CLOCKED}{digest}"

    def fingerprint(self) -> str:
        return f"{CLOCKED}{super().fingerprint()}"


def with_clock(plain: EnvSimulator) -> EnvSimulator:
    """A simulator with the environment's step counters as its clock, if it has such and that pays."""
    if not (counters := _counters(plain)):
        return plain
    setup = plain.setup
    notes, surprises = dict(setup.script.notes), set(setup.world.surprises)
    try:
        horizon = _time_limit(plain, counters)
        if horizon and horizon >= _FEWEST_STEPS:
            simulator = CountingSimulator(plain, counters, horizon)
            simulator.start(samples=False)
            if fitting := simulator.probe():
                fitting.start(samples=False)
                fitting.sample_first_steps()
                return fitting
    except InputError:
        pending.refusal = None
    # The attempt has run steps at times at which they may not be possible, so what it has found does not count.
    setup.untested.clear()
    setup.script.notes.clear()
    setup.script.notes.update(notes)
    setup.world.surprises = surprises
    return plain


def _time_limit(plain: EnvSimulator, counters: Sequence[StepCounter]) -> int | None:
    for most in _LIMITS_SOUGHT:
        simulator = CountingSimulator(plain, counters, min(most, plain.horizon or most))
        simulator.start(samples=False)
        if (limit := simulator.time_limit()) or simulator.horizon == plain.horizon:
            return limit or plain.horizon
    return None


def _counters(plain: EnvSimulator) -> list[StepCounter]:
    """The integers that are the same in all starts, and that all the steps so far have changed by the same amount."""
    options = plain.options
    if not isinstance(plain.setup.driver, GymnasiumDriver) or plain.has_changing_actions:
        return []
    if options.state or options.player or not options.logs.issuperset(options.ignore):
        return []
    starts, layers = [_values(state) for _, state in plain.start()], plain.setup.world.layers
    firsts = {slot: value for slot, value in starts[0].items() if type(value) is int and slot[0] < 0}
    changes: dict[Slot, int | None] = {
        slot: None
        for slot, value in firsts.items()
        if all(start.get(slot) == value for start in starts) and slot[1] in getattr(layers[slot[0]], "__dict__", ())
    }
    for state, moves in plain.cross_check.expanded.items():
        if state is START or not moves or not changes:
            continue
        before = _values(state)
        for after in (_values(t.state) for own in moves.values() for t in own if t.state.turn.player):
            for slot, change in list(changes.items()):
                own = after[slot] - before[slot] if type(after.get(slot)) is type(before.get(slot)) is int else 0
                if own and change in (None, own):
                    changes[slot] = own
                else:
                    del changes[slot]
    return [StepCounter(slot, firsts[slot], change) for slot, change in changes.items() if change]


def _at(moves: Moves, time: int) -> Moves:
    if not any(callable(transition.reward) for own in moves.values() for transition in own):
        return moves
    return {
        index: [t._replace(reward=t.reward(time)) if callable(t.reward) else t for t in own]
        for index, own in moves.items()
    }


def _values(state: EnvState) -> dict[Any, Any]:
    return dict(zip(*state.snapshot, strict=True))


def _goes_on(transitions: list[Transition]) -> bool:
    return any(transition.state.turn.player for transition in transitions)


def _revive(make: Any, arguments: tuple[Any, ...], *others: Any) -> CountingSimulator:
    return CountingSimulator(make(*arguments), *others)
