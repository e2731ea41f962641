"""The internal interface of a game: all that solvers, agents and environments need of it."""

import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ssg_env.errors import InputError
from ssg_env.model.clock import stop_clock
from ssg_env.model.expression import walking_trees
from ssg_env.model.objective import Side
from ssg_env.model.problem import Problem
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.jit import clock
from ssg_env.runtime.limits import MOST_STATES, Budget, LimitReached
from ssg_env.sources.base import StateSource, Status, Unbuildable
from ssg_env.sources.compiled import for_kernels
from ssg_env.sources.registry import source_for
from ssg_env.sources.table.expansion import number_rows
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.storage import Storage
from ssg_env.states.store import find_states

Kept = TypeVar("Kept")

_SECONDS_PER_CALL = 0.03
_EVERY_STATE = np.zeros(0, np.int32)


class StateSpace:
    """The states that a game has discovered. `space_of(game)` gives it.

    - State 0 is the initial one. A state keeps its number, and an expanded state its choices and their branches.
    - `graph`, `keys` and `names` are replaced as the game grows, and any call of a policy, a callback or an
      environment can make it grow. Read them afresh, take a `snapshot` of the graph, or use `GrowingArrays`.
    - State numbers from users go through `checked`. Every other method takes them as they are.
    - `joint` is None unless both players move at once. Each choice is then a pair of actions, and though the states
      are marked as Maximizer's, no solver may take them for that: see `seat_space.py`.
    """

    def __init__(self, problem: Problem, source: StateSource | None = None) -> None:
        self.problem, self.model, self.objective = problem, problem.model, problem.objective
        self.clock = problem.clock
        self.joint: Any = self.model.simulation.simulator.joint if self.model.simulation else None
        self._source = source = source or source_for(problem)
        self.packing = source.packing
        self.action_names = self.model.action_names()
        self.columns = {item.name: column for column, item in enumerate(self.model.variables)}
        self.maximizer: Side = "max" if self.objective.reaches("max") else "min"  # The paper's Maximizer.
        key = self.packing.words([self.packing.bits(enumerate(self.model.initial[0]))])
        self._storage = Storage.starting_with(key, source.initial_kind, self.objective.total)
        self._unexpanded = 0  # No state before this one is on the frontier.
        self._states_per_call = 1024
        self._kept: dict[Any, Any] = {}

    def __getstate__(self) -> tuple[bytes, Storage]:
        with walking_trees():
            return pickle.dumps(self.problem), self._storage

    def __setstate__(self, stored: tuple[bytes, Storage]) -> None:
        with walking_trees():
            StateSpace.__init__(self, pickle.loads(stored[0]))
        self._storage = stored[1]
        self._source.catch_up(self.graph, self._storage.store)

    @property
    def graph(self) -> Graph:
        return self._storage.graph

    @property
    def keys(self) -> Array:
        """Per state: its packed variables."""
        return self._storage.store.keys

    @property
    def names(self) -> Array:
        """Per choice: the position of its name in `action_names`."""
        return self._storage.store.names

    @property
    def payouts(self) -> Array | None:
        """Per branch, if the objective has rewards: that of the outcome."""
        return self._storage.store.payouts

    @property
    def is_built(self) -> bool:
        return self._unexpanded == self.graph.total("states")

    @property
    def may_be_infinite(self) -> bool:
        """Whether only building can tell that the states are finitely many. Declared ranges tell that at once."""
        return self.model.simulation is not None

    @property
    def has_own_observations(self) -> bool:
        """Whether the game says what a player observes. Otherwise that is its variables, or a state's index."""
        return self.model.simulation is not None

    @property
    def is_timed(self) -> bool:
        """Whether a state's choices or rewards may depend on the clock."""
        return self._source.is_timed or self.objective.is_instant

    @property
    def drops_clock(self) -> bool:
        """Whether its horizon is solved without the clock. With simultaneous moves, each time has its own strategy."""
        return self.clock is not None and not self.joint

    def without_clock(self) -> "StateSpace":
        """A new space for the problem with its clock stopped."""
        with walking_trees():
            stopped = stop_clock(self.problem)
        return StateSpace(stopped, self._source.without_clock(stopped))

    def phases(self, states: Array) -> tuple[Array, Array]:
        """When the choices of expanded states change, if the game `is_timed`: positions among the states, and times."""
        if self.objective.is_instant and (last := (self.objective.steps or 0) - 1) > 0:
            return np.arange(len(states)), np.full(len(states), last)
        return self._source.phases(self.keys[states]) if self._source.is_timed else (states[:0], states[:0])

    def number(self, keys: Array) -> Array:
        """The states with these keys. New ones join the frontier, so none may be a target or a sink."""
        found = np.zeros(len(keys), np.int32)
        self._storage.make_room(len(keys))
        number_rows(self.graph, self._storage.searchable(), keys, found)
        return found

    def kind_of(self, side: Side) -> int:
        """The `Kind` of the states where a side moves."""
        return (Kind.MAXIMIZER if side == self.maximizer else Kind.MINIMIZER).value

    def kept(self, kind: Callable[[], Kept]) -> Kept:
        """This game's one instance of a class, in which others keep what they have worked out. It is not pickled."""
        if kind not in self._kept:
            self._kept[kind] = kind()
        return self._kept[kind]

    def checked(self, states: ArrayLike) -> Array:
        """State numbers as a kernel may take them."""
        numbers, count = np.asarray(states).reshape(-1), self.graph.total("states")
        if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= count):
            raise InputError(f"states are whole numbers from 0 to {count - 1}, so {states!r} is none")
        return numbers.astype(np.int32)

    def valuation(self, state: int) -> tuple[int, ...]:
        return self.packing.values(self.keys[state])

    def choices_of(self, states: Array) -> tuple[Array, Array]:
        """The numbers of the states' choices, one state after the other, and how many each state has."""
        graph = self.expand(states)
        first, end = graph.first_choice[states], graph.end_choice[states]
        return spans(first, end), end - first

    def occurrences(self, choices: Array, counts: Array) -> Array:
        """For the result of `choices_of`: how many earlier choices of the same state have the same name."""
        names, positions = self.names[choices], np.arange(len(choices))
        is_first = np.diff(names, prepend=-1) != 0
        is_first[(np.cumsum(counts) - counts)[counts > 0]] = True
        return positions - np.maximum.accumulate(np.where(is_first, positions, 0))

    def rediscover(self, values: Array) -> Array:
        """Expand the states with these variables that can be reached through each other. Number them, or give -1."""
        keys = self._stored_keys(values)
        wanted, checked = {key.tobytes() for key in (self.keys[0], *keys)}, 0  # Nobody acts before a random start.
        while checked < (count := self.graph.total("states")):
            new = np.arange(checked, count, dtype=np.int32)
            new, checked = new[self.graph.kind[new] == Kind.FRONTIER.value], count
            self.expand(new[np.array([key.tobytes() in wanted for key in self.keys[new]], np.bool_)])
        return self.find(values)

    def find(self, values: Array) -> Array:
        """The numbers of the discovered states with these variables, or -1."""
        found = np.zeros(len(values), np.int32)
        find_states(self._storage.searchable(), self._stored_keys(values), found)
        return found

    def _stored_keys(self, values: Array) -> Array:
        fields = self.packing.fields
        if values.shape[1:] != (len(fields),) or ((values < fields["low"]) | (values > fields["high"])).any():
            raise InputError(f"the stored states are not those of {self.model.name}")
        return self.packing.pack(values.astype(np.int64))

    def expand(self, states: Array, budget: Budget | None = None) -> Graph:
        """The graph, once the given states are expanded. Only the budget's time counts."""
        states, position = states[self.graph.kind[states] == Kind.FRONTIER.value], 0
        while position < len(states):
            status, position = self._expand_some(states, position, MOST_STATES)
            self.help(status)
            if budget and status != Status.DONE:
                budget.check()
        return self.graph

    def expanded_graph(self) -> Graph:
        """The graph, with every state that is expanded. A seat's may otherwise lag behind the game's."""
        return self.graph

    def build(self, budget: Budget, on_progress: Callable[[], None] = lambda: None) -> None:
        """Expand every state, or raise `LimitReached`. Without a limit on states, one that seems endless is refused."""
        try:
            self.expand_next(MOST_STATES, budget, on_progress)
        except LimitReached:
            self.verify()
            raise
        self._storage.drop_slots()
        self.verify()

    def expand_next(self, count: int, budget: Budget, on_progress: Callable[[], None]) -> None:
        """Expand up to so many more states, in the order of their numbers, or raise `LimitReached`."""
        enough = self.graph.total("expanded") + count
        while not self.is_built and self.graph.total("expanded") < enough:
            budget.check()
            if budget.max_states == MOST_STATES and (doubt := self._source.why_unbuildable()):
                raise Unbuildable(doubt)
            status, self._unexpanded = self._expand_some(_EVERY_STATE, self._unexpanded, min(budget.max_states, enough))
            self.help(status)
            if status == Status.PAUSED and (expanded := self.graph.total("expanded")) < enough:
                if expanded >= budget.max_states:
                    raise budget.too_many_states()
                on_progress()

    def verify(self) -> None:
        """Test what a game that is Python code has been assumed to obey. No verdict may be given without this."""
        self._source.verify()

    def check_size(self, budget: Budget) -> None:
        """Stop building a game whose states are costly: see `StateSource.check_size`."""
        if not self.is_built:
            self._source.check_size(budget)

    def return_range(self) -> tuple[float, float]:
        """Bounds on the return of any episode, however it is played. The objective must have rewards."""
        assert self.objective.total is not None
        derived = self.objective.total.derived
        low, high = self._source.return_range() or derived
        return max(low, derived[0]), min(high, derived[1])

    def explorer(self) -> Any:
        """For a kernel that calls `expand_one`, and hands any status to `help`. It is good for one call."""
        return for_kernels(self._source.explorer(self.graph, self._storage.searchable()))

    def help(self, status: int) -> None:
        """Do what the status of an expansion asks for."""
        if status == Status.NEEDS_ROOM:
            self._storage.make_room(self._source.room_wanted())
        elif status > Status.NEEDS_ROOM:
            self._source.help(status, self._storage.store)

    def _expand_some(self, states: Array, first: int, most: int) -> tuple[int, int]:
        """Expand so many states that the call is back in a moment, however costly this game's states are."""
        store, started = self._storage.searchable(), clock()
        pause_at = min(self.graph.total("expanded") + self._states_per_call, most)
        status, position = self._source.expand(self.graph, store, states, first, pause_at)
        if (seconds := clock() - started) > 4 * _SECONDS_PER_CALL:
            self._states_per_call = max(self._states_per_call // 4, 1)
        elif status == Status.PAUSED and pause_at < most and seconds < _SECONDS_PER_CALL:
            self._states_per_call *= 2
        return status, position
