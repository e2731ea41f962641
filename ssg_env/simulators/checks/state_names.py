"""Testing that the snapshots which `state=` or `ignore=` make one state go on alike."""

import collections
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

from ssg_env.errors import InputError
from ssg_env.simulators.base import ActionOutcomes, Simulator, SimulatorState

_FURTHER_RUNS = 30_000  # For following snapshots that met under one name beyond their first step.
_DEEPEST = 256
_COSTLY = (
    100  # Runs for one state. Once the tests have had `_TEST_RUNS`, only some snapshots of such states are tested.
)
_TEST_RUNS = 200_000
_COSTLY_EVERY = 31
_SPOT_RUNS = 2_000  # For all tests, if the source has shown that what is left out decides nothing.

_Other = tuple[SimulatorState, Hashable, int]  # A further snapshot, and how many others lead to it in a row.


@dataclass
class _Record:
    met: set[Hashable] = field(default_factory=set)  # The snapshots beside the first.
    waiting: list[_Other] = field(default_factory=list)  # Those that are tested once the state is expanded.
    choices: list[Any] | None = None
    runs: int = 0  # That its expansion took.


class NameCheck:
    """`rerun` expands a state from another of its snapshots, and `complaint` says how two differ.

    `logs` are left out because the source only logs them. If nothing else is, a spot check suffices.
    """

    def __init__(
        self,
        simulator: Simulator,
        rerun: Callable[[SimulatorState, Any], ActionOutcomes],
        complaint: Callable[[SimulatorState, Any], InputError],
        logs: Collection[str],
        is_spot_check: bool,
    ) -> None:
        self._logs, self._is_spot_check = sorted(logs), is_spot_check
        self._simulator, self._rerun, self._complaint = simulator, rerun, complaint
        self._records: dict[SimulatorState, _Record] = collections.defaultdict(_Record)
        self._queue: collections.deque[_Other] = collections.deque()
        self._depth = self._further_runs = self._runs = self._costly = 0
        self._tested = self._untested = 0

    def meet(self, state: SimulatorState, snapshot: Any, pooled: Callable[[Any], Hashable]) -> None:
        record = self._records[state]
        if (self._is_spot_check and self._runs > _SPOT_RUNS and record.met) or snapshot in record.met:
            return
        if self._depth and (self._further_runs > _FURTHER_RUNS or self._depth > _DEEPEST):
            self._untested += 1
            return
        record.met.add(snapshot := pooled(snapshot))
        (record.waiting if record.choices is None else self._queue).append((state, snapshot, self._depth))

    def expanded(self, state: SimulatorState, choices: ActionOutcomes, runs: int) -> None:
        record = self._records[state]
        record.choices, record.runs = _unordered(choices), runs
        self._queue.extend(record.waiting)
        record.waiting = []
        self.test()

    def test(self) -> None:
        while self._queue:
            state, snapshot, depth = self._queue[0]
            record = self._records[state]
            if depth and self._further_runs > _FURTHER_RUNS:
                record.met.discard(snapshot)
                self._untested += 1
            elif self._is_spared(record):
                self._untested += 1
            else:
                self._depth = depth + 1
                try:
                    choices = self._rerun(state, snapshot)
                finally:
                    self._depth = 0
                self._tested, self._runs = self._tested + 1, self._runs + record.runs
                self._further_runs += record.runs * (depth and 1 + depth // 32)  # A log may have grown on the way.
                if _unordered(choices) != record.choices:
                    raise self._complaint(state, snapshot)
            self._queue.popleft()

    def _is_spared(self, record: _Record) -> bool:
        if self._simulator.is_thorough or record.runs <= _COSTLY or self._runs <= _TEST_RUNS:
            return False
        self._costly += 1
        return bool(self._costly % _COSTLY_EVERY)

    def notes(self) -> list[str]:
        note = (
            f"That what state= or ignore= leaves out decides nothing was tested on {self._tested:,} of its values, and "
            "then the test ran out of budget. Only the cross-check has tried any others."
        )
        logs = f"The state leaves out {', '.join(f'`{name}`' for name in self._logs)}, which its code only logs."
        return [logs] * bool(self._logs) + [note] * bool(self._untested and not self._is_spot_check)


def _unordered(choices: ActionOutcomes) -> list[Any]:
    return [(index, set(outcomes)) for index, outcomes in choices]
