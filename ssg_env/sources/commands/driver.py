"""Running the explorer's kernels: giving them room and weights when they ask, and explaining their faults."""

from collections.abc import Callable

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import evaluator
from ssg_env.model.expression import walking_trees
from ssg_env.model.plain import PlainGame, in_state
from ssg_env.model.problem import Problem
from ssg_env.runtime.jit import clock
from ssg_env.runtime.limits import MOST_STATES, Budget, LimitReached, free_memory
from ssg_env.sources.commands.expansion import Explorer, expand_range
from ssg_env.sources.commands.lowering import Lowering
from ssg_env.sources.commands.tables import (
    PENDING,
    PREPARED,
    PROGRESS,
    SLOT,
    WEIGHT,
    Scratch,
    Status,
    Store,
    fill_slots,
    find_states,
)
from ssg_env.states.graph import Array, Graph, Kind, empty_graph, resized, zeros

MOST_SUCCESSORS = 2**22  # Of one state, before equal ones are added up.
_MOST_BRANCHES = 2**31 - 2
_SECONDS_PER_CALL = 0.03
_BATCH = 16
_MEMORY_WATCH_BYTES = 2**27
_EVERY_STATE = _NO_SLOTS = np.zeros(0, np.int32)
_TOO_LARGE = "the game is too large for this machine's memory; BRTDP (--method brtdp) explores only what it needs"


class Driver:
    """Owns a game's arrays. They are replaced as they grow, so `explorer` is good only until the next expansion."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        with walking_trees():
            self.lowering = Lowering(problem)
            kind = self._kind_of(problem.model.initial[0])
        self.packing = self.lowering.packing
        graph = empty_graph(1, 0, 0)
        graph.kind[0], graph.size["states"] = kind, 1
        keys = self.packing.words([self.packing.bits(enumerate(problem.model.initial[0]))])
        self.unexpanded = 0  # No state before this one is on the frontier.
        self._states_per_call = 1024
        self.adopt(graph, keys, np.zeros(0, np.int32))

    def adopt(self, graph: Graph, keys: Array, names: Array) -> None:
        """Take arrays as the game's own. The slots are filled when they are first needed."""
        self.explorer = Explorer(graph, Store(keys, _NO_SLOTS, names), self.lowering.tables, self._scratch(256))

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
        return Scratch(
            registers=self.lowering.registers,
            survivor_rows=np.zeros(len(tables.fields), np.uint32),
            enabled=np.zeros(len(tables.commands), np.int32),
            picks=np.zeros((tables.actions["parts"].max(initial=0), 3), np.int32),
            words=np.zeros((3, width), np.int64),
            rows=np.zeros((rows, width), np.int64),
            row_weights=np.zeros(rows, WEIGHT),
            pending=np.zeros(rows, PENDING),
            prepared=np.zeros(_BATCH, PREPARED),
            signatures=np.zeros(rows, np.int64),
            merging=np.zeros(2 * rows, SLOT),
            progress=np.zeros(1, PROGRESS),
        )

    @property
    def is_built(self) -> bool:
        return self.unexpanded == self.explorer.graph.total("states")

    def ready(self) -> Explorer:
        """The arrays, fit for a kernel that looks up or adds states."""
        if not len(self.explorer.store.slots):
            graph, store = self.explorer.graph, self.explorer.store
            store = store._replace(slots=zeros(1 << (len(graph.kind) * 4 // 3).bit_length(), np.int32))
            fill_slots(store, graph.total("states"))
            self.explorer = self.explorer._replace(store=store)
        return self.explorer

    def _drop_slots(self) -> None:
        self.explorer = self.explorer._replace(store=self.explorer.store._replace(slots=_NO_SLOTS))

    def find(self, keys: Array) -> Array:
        found = np.zeros(len(keys), np.int32)
        find_states(self.ready().store, np.ascontiguousarray(keys), found)
        return found

    def expand(self, states: Array, budget: Budget | None = None) -> None:
        """Expand those of the given states that are on the frontier. Only the budget's time counts."""
        position = 0
        while position < len(states):
            status, position = self._expand_some(states, position, MOST_STATES)
            self.help(status)
            if budget and status == Status.PAUSED:
                budget.check()

    def build(self, budget: Budget, on_progress: Callable[[], None] = lambda: None) -> None:
        """Expand every state, or raise `LimitReached`."""
        while not self.is_built:
            budget.check()
            status, self.unexpanded = self._expand_some(_EVERY_STATE, self.unexpanded, budget.max_states)
            if status == Status.PAUSED and self.explorer.graph.total("expanded") >= budget.max_states:
                raise LimitReached(f"the limit of {budget.max_states:,} states was reached")
            if status == Status.DONE:
                self._drop_slots()
            if status == Status.PAUSED:
                on_progress()
            self.help(status)

    def _expand_some(self, states: Array, first: int, most: int) -> tuple[int, int]:
        """Call the kernel for so many states that it is back in a moment, however costly this model's states are."""
        explorer, started = self.ready(), clock()
        pause_at = min(explorer.graph.total("expanded") + self._states_per_call, most)
        status, position = expand_range(explorer, states, first, pause_at)
        if (seconds := clock() - started) > 4 * _SECONDS_PER_CALL:
            self._states_per_call = max(self._states_per_call // 4, 1)
        elif status == Status.PAUSED and pause_at < most and seconds < _SECONDS_PER_CALL:
            self._states_per_call *= 2
        return status, position

    def help(self, status: int) -> None:
        """Do what a kernel's status asks for."""
        if status <= Status.PAUSED:
            return
        progress = self.explorer.scratch.progress[0]
        if status == Status.NEEDS_ROOM:
            self._make_room(int(progress["rows"]))
            return
        key = self.explorer.store.keys[progress["state"]]
        if status == Status.NEEDS_SCRATCH:
            rows = 4 * len(self.explorer.scratch.rows)
            if rows > MOST_SUCCESSORS:
                state = self.problem.model.describe(self.packing.values(key))
                raise InputError(f"{self.problem.model.name}: state {state} has over {MOST_SUCCESSORS:,} successors")
            self.explorer = self.explorer._replace(scratch=self._scratch(rows))
            return
        with walking_trees():
            if status == Status.FAULT:
                raise self._fault(self.packing.values(key))
            try:
                self.lowering.add_weights(int(progress["command"]), key)
            except InputError as error:
                raise in_state(error, self.problem.model.describe(self.packing.values(key))) from None
        self.explorer = self.explorer._replace(tables=self.lowering.tables)

    def _fault(self, values: tuple[int, ...]) -> Exception:
        """A kernel only says that something is wrong. Plain evaluation of the same state says what."""
        try:
            for choice in PlainGame(self.problem).expand(values)[1]:
                for successor in choice.successors:
                    self._kind_of(successor)
        except InputError as error:
            return error
        return AssertionError(f"the compiled explorer alone finds a fault in {self.problem.model.describe(values)}")

    def _make_room(self, rows: int) -> None:
        """Double whichever arrays cannot take `rows` more entries, one at a time to keep the peak low."""
        graph = self.explorer.graph
        states, choices, branches = (graph.total(what) + rows for what in ("states", "choices", "branches"))
        used = states * (13 + 8 * self.packing.width) + 8 * choices + 12 * branches
        if states > MOST_STATES or branches > _MOST_BRANCHES:
            raise LimitReached(_TOO_LARGE)
        # Until the next check the game may double, and solving it takes about twice its size again.
        if used > _MEMORY_WATCH_BYTES and free_memory() < 5 * used:
            raise LimitReached(_TOO_LARGE)
        wanted: dict[str, int] = {}
        if states > len(graph.kind):
            self._drop_slots()
            room = (3 << (2 * states // 3 + 64).bit_length()) // 2 - 1  # Three quarters of a power of two.
            wanted |= dict.fromkeys(("kind", "first_choice", "end_choice", "keys"), room)
        if choices > len(self.explorer.store.names):
            wanted |= {"first_branch": 2 * choices + 257, "names": 2 * choices + 256}
        if branches > len(graph.successor):
            wanted |= dict.fromkeys(("probability", "successor"), min(2 * branches + 512, _MOST_BRANCHES))
        del graph
        # The kernel measures its room by `kind`, `names` and `successor`, so those grow last.
        for name in sorted(wanted, key=lambda name: name in ("kind", "names", "successor")):
            home = "graph" if name in Graph._fields else "store"
            arrays = getattr(self.explorer, home)
            arrays = arrays._replace(**{name: resized(getattr(arrays, name), wanted[name])})
            self.explorer = self.explorer._replace(**{home: arrays})
