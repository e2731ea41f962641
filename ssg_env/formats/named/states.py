"""Games of named states and actions: the common ground of `GameBuilder` and the JSON format."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.formats.named.numbers import NumberLists
from ssg_env.formats.named.rewards import NamedRewards
from ssg_env.formats.named.variables import NamedValues
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.model import RESCALING_TOLERANCE, Model
from ssg_env.model.property_text import whole_sum
from ssg_env.model.rationals import as_probability
from ssg_env.model.table import Choices, pooled
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

_NO_ROW = -1


class NamedStates:
    """Collects states into flat lists as they come. They are checked when the model is made.

    In the source, position n is the place of the nth state.
    """

    def __init__(
        self,
        source: Source,
        players: Sequence[str] = ("max", "min"),
        type: str = "smg",
        reward_names: Sequence[str] = (),
    ) -> None:
        self._source, self._players, self._type = source, players, type
        self.rows: dict[str, int] = {}
        self._owners: list[Any] = []  # per state
        self._counts: list[int] = []
        self._values = NamedValues(source)
        self._actions: list[str] = []  # per choice
        self._weights = NumberLists(_distribution)
        self._ends: list[int] = []
        self._misshapen: dict[int, str] = {}
        self._successors: list[Any] = []  # per branch
        self.rewards = NamedRewards(reward_names)
        self._strangers: dict[int, str] = {}  # by row: a reward for an action that the state lacks

    def add(self, name: str, player: Any, actions: Collection[tuple[str, Any]], values: Mapping[str, Any]) -> None:
        """An action is a name with a successor, {successor: probability} or [(probability, successor, reward)]."""
        self.rows[name] = len(self.rows)
        self._owners.append(player)
        self._counts.append(len(actions))
        self._values.add(values)
        successors, weights = self._successors, self._weights.waiting
        for action, outcome in actions:
            if type(outcome) is dict or (type(outcome) is not str and isinstance(outcome, Mapping)):
                successors += outcome
                weights.append(tuple(outcome.values()))
            elif isinstance(outcome, str):
                successors.append(outcome)
                weights.append((1,))
            else:
                self._add_outcomes(outcome)
            self._actions.append(action)
            self._ends.append(len(successors))
        if len(weights) > NumberLists.BATCH:
            self._weights.read_waiting()

    def pay(self, rewards: Mapping[str, Any], payoff: Any = None, state_reward: Any = None) -> None:
        """Give the state that was added last the rewards of its actions, by name, and its own."""
        row, first = len(self.rows) - 1, len(self._actions) - self._counts[-1]
        actions = self._actions[first:]
        for choice, action in enumerate(actions, first):
            if action in rewards:
                self.rewards.of_actions.add(choice, rewards[action])
        if not self._strangers and (strangers := rewards.keys() - actions):
            self._strangers[row] = f"a reward is for an {unknown('action', min(strangers, key=str), actions)}"
        if payoff is not None:
            self.rewards.of_endings.add(row, payoff)
        if state_reward is not None:
            self.rewards.of_states.add(row, state_reward)

    def _add_outcomes(self, outcomes: Any) -> None:
        if not isinstance(outcomes, list | tuple) or not all(map(_is_outcome, outcomes)):
            forms = "a state's name, states with their probabilities, or a list of (probability, state, reward)"
            self._misshapen[len(self._actions)], outcomes = f"expected {forms}, not {outcomes!r}", ()
        for _, successor, reward in outcomes:
            self.rewards.of_outcomes.add(len(self._successors), reward)
            self._successors.append(successor)
        self._weights.waiting.append(tuple([outcome[0] for outcome in outcomes]))

    def model(self, initial: Sequence[str], labels: Mapping[str, Iterable[str]], property: str | None) -> Model:
        row, ends = np.repeat(np.arange(len(self.rows), dtype=np.int32), self._counts), np.array([0, *self._ends])
        choices = Choices(row, pooled(self._actions), self._weights.column(), ends[:-1], ends[1:], row + 1)
        successor = np.fromiter(map(self.rows.get, self._successors, itertools.repeat(_NO_ROW)), np.int32)
        if fault := min(self._faults(choices, successor), default=None, key=lambda fault: fault[:2]):
            raise self._source.error(fault[0] + 1, fault[2])
        starts = [self._row_of(state, "the initial state") for state in initial]
        if not starts:
            raise InputError(f"{self._source.name}: there is no initial state")
        for start in set(starts).intersection(self.rewards.of_endings.positions):
            message = (
                f"the initial state {list(self.rows)[start]!r} has a payoff, but only a move into a state earns that"
            )
            raise self._source.error(start + 1, message)
        members = {label: [self._row_of(state, f"label {label!r}") for state in on] for label, on in labels.items()}
        variables, values = self._values.columns(list(self.rows))
        numbers = {None: 0} | {player: number for number, player in enumerate(self._players)}
        player = np.fromiter(map(numbers.__getitem__, self._owners), np.int32)[row]
        columns = Columns(self._type, variables, values, self._players, choices, player, successor, starts, members)
        rewards = self.rewards.structures(len(self.rows), choices, successor)
        default = property or self.default_property(members)
        return table_model(self._source, columns, default_property=default, rewards=rewards)

    def default_property(self, labels: Mapping[str, Any], horizon: int | None = None, discount: Any = 1) -> str | None:
        """To reach the targets; or, where there are rewards and no targets, to earn the most."""
        if "max" not in self._players:
            return None
        if self.rewards and not labels.get("target"):
            return f"<<max>> Rmax=? [ {whole_sum(horizon, discount)} ]"
        if discount != 1:
            raise InputError(f"{self._source.name}: a discount is for a game with rewards and without targets")
        bound = "" if horizon is None else f"<={horizon}"
        return f'<<max>> Pmax=? [ F{bound} "target" ]' if "target" in labels else None

    def _faults(self, choices: Choices, successor: Array) -> Iterator[tuple[int, int, str]]:
        """The first fault of each kind, with its state and its choice."""
        names, needs_player = list(self.rows), len(self._players) > 1 or self._type == "dtmc"
        for row, player in enumerate(self._owners):
            if player is None and needs_player and self._counts[row] > 1:
                yield row, -1, f"state {names[row]!r} has several actions, so it needs a player"
                break
            if player is not None and player not in self._players:
                yield row, -1, f"state {names[row]!r}: {unknown('player', player, self._players)}"
                break
        for row, fault in (*self._strangers.items(), *self.rewards.faults_of_states(self._counts)):
            yield row, -1, f"state {names[row]!r}: {fault}"
        faults = [*itertools.islice(self._misshapen.items(), 1), *self._weights.first_fault()]
        faults += self.rewards.faults_of_choices(choices)
        for branch in np.flatnonzero(successor == _NO_ROW)[:1]:
            choice = int(np.searchsorted(choices.end_branch, branch, "right"))
            faults.append((choice, unknown("state", self._successors[branch], names)))
        for choice, fault in faults:
            row = int(choices.row[choice])
            yield row, choice, f"state {names[row]!r}, action {self._actions[choice]!r}: {fault}"

    def _row_of(self, name: Any, context: str) -> int:
        if not isinstance(name, str) or name not in self.rows:
            raise self._source.error(0, f"{context}: {unknown('state', name, self.rows)}")
        return self.rows[name]


def _is_outcome(entry: Any) -> bool:
    return isinstance(entry, list | tuple) and len(entry) == 3 and isinstance(entry[1], str)


def _distribution(weights: tuple[Any, ...]) -> tuple[Any, ...]:
    exact = tuple(map(as_probability, weights))
    if abs(sum(exact) - 1) > RESCALING_TOLERANCE:
        raise InputError(f"the probabilities sum to {float(sum(exact)):.10g}, not 1")
    return exact
