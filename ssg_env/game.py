"""The one game type."""

import pickle
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import walking_trees
from ssg_env.model.problem import Problem, Side, other
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.sources.commands.driver import Driver
from ssg_env.states.graph import Array, Graph, Kind, spans, trimmed

Value = int | bool | str


class Game:
    """A two-player stochastic game with an objective. Get one from `load`, `from_gymnasium` or `GameBuilder`.

    States are numbered as they are discovered, from 0 for the initial state, and get their choices when they are
    *expanded*. That happens on demand, so a game can be far larger than memory. The numbers mean something only to
    this object and its copies; files identify states by their variables. A state that settles the property
    is never expanded. A game must not be used by two threads at once.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._model, self._objective = problem.model, problem.objective
        self._driver = Driver(problem)
        self._action_names = self._model.action_names()
        self._cache: dict[Any, Any] = {}  # What others have worked out about this game. It is not pickled.

    @property
    def name(self) -> str:
        """The file or the built-in game that this is."""
        return self._model.name

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(item.name for item in self._model.variables)

    @property
    def coalition(self) -> Side:
        """The side of the property's coalition, which is the default wherever a player can be named."""
        return self._objective.coalition

    @property
    def num_states(self) -> int:
        """How many states have been discovered."""
        return self._graph.total("states")

    @property
    def explored(self) -> int:
        """How many states have been expanded."""
        return self._graph.total("expanded")

    def build(self, *, timeout: float | None = None, max_states: int | None = None) -> bool:
        """Expand every reachable state. Return False if a limit, or the machine's memory, stopped that."""
        try:
            self._driver.build(Budget(timeout, max_states))
        except LimitReached:
            return False
        return True

    def state(self, number: int) -> Mapping[str, Value]:
        """The variables of a state, by name."""
        return State(self, self._valuation(self._checked(number).item()))

    def values(self, states: ArrayLike) -> Array:
        """The variables of many states, as integers: a row per state and a column per variable."""
        return self._driver.packing.unpack(self._keys[self._checked(states)])

    def player(self, state: int) -> Side | None:
        """Who moves in a state. None if it settles the property."""
        kind = self._graph_with(self._checked(state)).kind[state]
        if kind in (Kind.TARGET, Kind.SINK):
            return None
        return self._reacher if kind == Kind.MAXIMIZER else other(self._reacher)

    def choices(self, state: int) -> list[str]:
        """The action names of a state's choices, in order. A name can occur more than once."""
        graph = self._graph_with(self._checked(state))
        return [self._action_names[name] for name in self._names[graph.first_choice[state] : graph.end_choice[state]]]

    def successors(self, state: int, choice: int) -> dict[int, float]:
        """Where a state's choice, counted from 0, leads, and with what probability."""
        if choice not in range(len(self.choices(state))):
            raise InputError(f"state {self.state(state)} has no choice {choice}")
        graph = self._graph
        branches = slice(*graph.first_branch[graph.first_choice[state] + choice :][:2])
        return dict(zip(graph.successor[branches].tolist(), graph.probability[branches].tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Game({self.name!r}, property={self.property!r}, explored={self.explored})"

    def __getstate__(self) -> tuple[Any, ...]:
        graph = trimmed(self._graph)
        keys, names = self._keys[: self.num_states], self._names[: graph.total("choices")]
        with walking_trees():
            return pickle.dumps(self._problem), graph, keys, names

    def __setstate__(self, stored: tuple[Any, ...]) -> None:
        problem, graph, keys, names = stored
        with walking_trees():
            Game.__init__(self, pickle.loads(problem))
        self._driver.adopt(Graph(*(array.copy() for array in graph)), keys.copy(), names.copy())

    # The rest is for this project's own packages.

    @property
    def _graph(self) -> Graph:
        return self._driver.explorer.graph

    @property
    def _keys(self) -> Array:
        return self._driver.explorer.store.keys

    @property
    def _names(self) -> Array:
        return self._driver.explorer.store.names

    @cached_property
    def _reacher(self) -> Side:
        """The side that is the paper's Maximizer."""
        return "max" if self._objective.reaches("max") else "min"

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.variables)}

    def _kind(self, side: Side) -> int:
        return (Kind.MAXIMIZER if side == self._reacher else Kind.MINIMIZER).value

    def _valuation(self, state: int) -> tuple[int, ...]:
        return self._driver.packing.values(self._keys[state])

    def _checked(self, states: ArrayLike) -> Array:
        """State numbers as a kernel may take them."""
        numbers = np.asarray(states).reshape(-1)
        if numbers.size and (numbers.dtype.kind not in "iu" or numbers.min() < 0 or numbers.max() >= self.num_states):
            raise InputError(f"states are whole numbers from 0 to {self.num_states - 1}, so {states!r} is none")
        return numbers.astype(np.int32)

    def _graph_with(self, states: Array, budget: Budget | None = None) -> Graph:
        """The graph, once the given states are expanded."""
        self._driver.expand(states[self._graph.kind[states] == Kind.FRONTIER.value], budget)
        return self._graph

    def _choices_of(self, states: Array) -> tuple[Array, Array]:
        """The numbers of the states' choices, one state after the other, and how many each state has."""
        graph = self._graph_with(states)
        first, end = graph.first_choice[states], graph.end_choice[states]
        return spans(first, end), end - first

    def _occurrences(self, choices: Array, counts: Array) -> Array:
        """For the result of `_choices_of`: how many earlier choices of the same state have the same name."""
        names, positions = self._names[choices], np.arange(len(choices))
        is_first = np.diff(names, prepend=-1) != 0
        is_first[(np.cumsum(counts) - counts)[counts > 0]] = True
        return positions - np.maximum.accumulate(np.where(is_first, positions, 0))

    def _rediscover(self, values: Array) -> Array:
        """Expand the states with these variables that can be reached through each other. Number them, or give -1."""
        fields = self._driver.packing.fields
        if values.shape[1:] != (len(fields),) or ((values < fields["low"]) | (values > fields["high"])).any():
            raise InputError(f"the stored states are not those of {self.name}")
        keys = self._driver.packing.pack(values.astype(np.int64))
        wanted, checked = {key.tobytes() for key in keys}, 0
        while checked < self.num_states:
            new = np.arange(checked, self.num_states, dtype=np.int32)
            new, checked = new[self._graph.kind[new] == Kind.FRONTIER.value], self.num_states
            self._graph_with(new[np.array([key.tobytes() in wanted for key in self._keys[new]], np.bool_)])
        return self._driver.find(keys)

    # Last, because from here on it hides the decorator.
    @property
    def property(self) -> str:
        return self._objective.text


class State(Mapping[str, Value]):
    """The variables of one state. It is hashable, so it can be the key of a table."""

    __slots__ = ("_game", "_values")

    def __init__(self, game: Game, values: tuple[int, ...]) -> None:
        self._game, self._values = game, values

    def __getitem__(self, name: str) -> Value:
        column = self._game._columns.get(name)
        if column is None:
            raise KeyError(unknown("variable", name, self._game.variables))
        return self._game._model.variables[column].show(self._values[column])

    def __iter__(self) -> Iterator[str]:
        return iter(self._game._columns)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(self._values)

    def __repr__(self) -> str:
        return self._game._model.describe(self._values)
