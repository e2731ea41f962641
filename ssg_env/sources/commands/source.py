"""Guarded commands as a source: running the explorer's kernels, helping when they ask, and explaining faults."""

import contextlib
from functools import cached_property

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import evaluator
from ssg_env.model.expression import walking_trees
from ssg_env.model.problem import Problem
from ssg_env.reference.base import in_state
from ssg_env.reference.commands import PlainCommands, repeats
from ssg_env.runtime.arrays import Array
from ssg_env.sources.base import StateSource
from ssg_env.sources.commands.expansion import Explorer, expand_range
from ssg_env.sources.commands.formulas import reward_result
from ssg_env.sources.commands.lowering import Lowering
from ssg_env.sources.commands.tables import (
    LOWER,
    PENDING,
    PREPARED,
    PROGRESS,
    REWARD_WIDTH,
    SLOT,
    UPPER,
    CommandStatus,
    Scratch,
)
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.store import NONE, Store

MOST_SUCCESSORS = 2**22  # Of one state, before equal ones are added up.
_BATCH = 16


class CommandSource(StateSource):
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        with walking_trees():
            self.lowering = Lowering(problem)
            self.initial_kind = self._kind_of(problem.model.initial[0])
        self.packing = self.lowering.packing
        self._progress = np.zeros(1, PROGRESS)
        self._progress["weight_roundings"] = 1
        self.scratch = self._scratch(256)

    @cached_property
    def _plain(self) -> PlainCommands:
        return PlainCommands(self.problem)

    def explorer(self, graph: Graph, store: Store) -> Explorer:
        return Explorer(graph, store, self.lowering.tables, self.scratch)

    def expand(self, graph: Graph, store: Store, states: Array, first: int, most: int) -> tuple[int, int]:
        return expand_range(self.explorer(graph, store), states, first, most)

    def without_clock(self, stopped: Problem) -> StateSource:
        return CommandSource(stopped)

    def room_wanted(self) -> int:
        return int(self.scratch.progress[0]["rows"])

    def help(self, status: int, store: Store) -> None:
        progress, model = self.scratch.progress[0], self.problem.model
        key = store.keys[progress["state"]]
        values = self.packing.values(key)
        if status == CommandStatus.SCRATCH:
            rows = 4 * len(self.scratch.rows)
            if rows > MOST_SUCCESSORS:
                state = model.describe(values)
                raise InputError(f"{model.name}: state {state} has over {MOST_SUCCESSORS:,} successors")
            self.scratch = self._scratch(rows)
            return
        with walking_trees():
            if status == CommandStatus.JUDGEMENT:
                self._judge(int(progress["state"]), values)
                return
            if status == CommandStatus.RESULT:
                with contextlib.suppress(InputError):
                    self.lowering.add_result(int(progress["formula"]), int(progress["command"]), key)
                    return
            raise self._fault(values)

    def _judge(self, state: int, values: tuple[int, ...]) -> None:
        """Say what the kernel's doubles cannot: which of a state's choices are repeats, and their mean reward."""
        choices = self._plain.unmerged(values)[1]
        self.scratch.repeats[: len(choices)] = repeats(choices)
        mean = reward_result(choices[0].reward)
        self._progress[["judged", "mean_lower", "mean_upper"]] = state, mean[LOWER], mean[UPPER]

    def _kind_of(self, values: tuple[int, ...]) -> Kind:
        objective = self.problem.objective
        try:
            if evaluator(objective.target)(values):
                return Kind.TARGET
            return Kind.FRONTIER if evaluator(objective.allowed)(values) else Kind.SINK
        except InputError as error:
            raise in_state(error, self.problem.model.describe(values)) from None

    def _scratch(self, rows: int) -> Scratch:
        tables, width = self.lowering.tables, self.packing.width
        self._progress["judged"] = NONE
        return Scratch(
            registers=self.lowering.registers,
            survivor_rows=np.zeros(len(tables.fields), np.uint32),
            enabled=np.zeros(len(tables.commands), np.int32),
            picks=np.zeros((tables.actions["parts"].max(initial=0), 3), np.int32),
            words=np.zeros((3, width), np.int64),
            rows=np.zeros((rows, width), np.int64),
            probabilities=np.zeros(rows),
            pending=np.zeros(rows, PENDING),
            earned=None if self.problem.objective.total is None else np.zeros(rows * REWARD_WIDTH),
            prepared=np.zeros(_BATCH, PREPARED),
            repeats=np.zeros(rows, np.bool_),
            merging=np.zeros(2 * rows, SLOT),
            progress=self._progress,
        )

    def _fault(self, values: tuple[int, ...]) -> Exception:
        """A kernel only says that something is wrong. Plain evaluation of the same state says what."""
        try:
            for choice in self._plain.expand(values)[1]:
                for successor in choice.successors:
                    self._kind_of(successor)
        except InputError as error:
            return error
        return AssertionError(f"the compiled explorer alone finds a fault in {self.problem.model.describe(values)}")
