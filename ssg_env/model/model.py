"""The parts of a model."""

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import Values
from ssg_env.model.expression import TRUE, Expression, all_of, condition, literal, variable
from ssg_env.model.table import Table, TableRewards
from ssg_env.runtime.text import Source

SILENT_TOLERANCE = mpq(1, 10**12)
RESCALING_TOLERANCE = mpq(1, 10**5)
DEADLOCK = "deadlock"  # The label of a state without choices, and the name of the self-loop that it gets.


@dataclass(frozen=True)
class Variable:
    """A state variable. Values are stored as integers; `names`, if any, say what 0, 1, ... stand for.

    It never leaves the range from `low` to `high`. With loose ranges, that may be wider than the `declared` one.
    """

    name: str
    low: int
    high: int
    boolean: bool = False
    names: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    declared: tuple[int, int] | None = dataclasses.field(default=None, repr=False)

    @property
    def nominal(self) -> tuple[int, int]:
        """The range as the model's author gave it."""
        return self.declared or (self.low, self.high)

    @property
    def is_number(self) -> bool:
        """Whether users see its values as they are stored."""
        return not (self.boolean or self.names)

    @property
    def is_readable(self) -> bool:
        """Whether its values tell a reader anything. Those of a digest do not."""
        return True

    def show(self, value: int) -> Any:
        """A stored value as users see it."""
        return self.names[value] if self.names else bool(value) if self.boolean else value

    def text(self, value: int) -> str:
        shown = self.show(value)
        return str(shown).lower() if isinstance(shown, bool) else str(shown)

    def stored(self, column: Sequence[Any]) -> Iterable[int]:
        """The reverse of `show`, for values from a file."""
        wanted = str if self.names else bool if self.boolean else int
        numbers = {name: number for number, name in enumerate(self.names)}
        for value in column:
            if type(value) is not wanted or value not in (numbers or range(self.low, self.high + 1)):
                raise InputError(f"{value!r} is no value of the variable {self.name}")
        return map(numbers.__getitem__ if numbers else int, column)


class Branch(NamedTuple):
    probability: Expression
    assignments: Sequence[tuple[int, Expression]]  # (variable, new value)


class Command(NamedTuple):
    guard: Expression
    branches: Sequence[Branch]
    source: Source
    at: int

    def error(self, message: str) -> InputError:
        return self.source.error(self.at, message)


class Action(NamedTuple):
    """Commands that move together. Each way of taking one enabled command from every part is a choice."""

    name: str
    player: int | None
    parts: Sequence[Sequence[Command]]
    averaged: bool = False  # As in a dtmc: all such choices of a state make one, uniformly mixed.
    reward: Expression | None = None  # What each of its choices pays, by the state in which it is made.
    label: str = ""  # As reward items know it.


class RewardStructure(NamedTuple):
    """Guarded commands have `items`, and a table `payments`. The `fault` is raised only if a property asks for it."""

    name: str  # Empty if it has none.
    items: Sequence[tuple[str | None, Expression]] = ()  # (an action's label, or None for any move; the amount)
    payments: TableRewards | None = None
    fault: str | None = None


@dataclass(frozen=True)
class Model:
    """A game without an objective.

    Actions of one name are adjacent in `actions`, whose order is that of a state's choices. `definitions` holds the
    constants and formulas that a property may use.

    A model that is given state by state has a `table` in place of `actions`. Its last variables may be ones that
    posing has added, which are not in the table: `updates` says what each move sets them to. A deadlock's self-loop
    does so only if `deadlock` is set. A game that is Python code has a `simulation`, which is a table that grows.
    """

    name: str
    type: str
    variables: Sequence[Variable]
    players: Sequence[str]
    actions: Sequence[Action]
    initial: Sequence[tuple[int, ...]]
    labels: dict[str, Expression] = dataclasses.field(default_factory=dict)
    definitions: dict[str, Expression] = dataclasses.field(default_factory=dict)
    deadlock: Action | None = None  # The choice of a state that has no other, as one command. None is a free self-loop.
    default_property: str | None = None
    is_indexed: bool = False  # Whether the first variable is the state's number in an environment that users have.
    table: Table | None = None
    updates: Sequence[Expression] = ()
    paying: Expression = TRUE  # Where a move of the table pays its reward.
    rewards: Sequence[RewardStructure] = ()
    simulation: Any = None  # A `Simulation`. Importing that here would tie every kernel's cache to the simulators.

    def action_names(self) -> list[str]:
        """The names that choices can have, in order, with that of a deadlock's self-loop among them."""
        names = self.table.names if self.table else (action.name for action in self.actions)
        names = self.simulation.simulator.action_names if self.simulation else names
        return list(dict.fromkeys([*names, DEADLOCK]))

    def count_initial(self) -> int:
        return len(self.simulation.simulator.start() if self.simulation else self.initial)

    @property
    def has_fixed_objective(self) -> bool:
        """Whether the objective is part of the model, as an environment's rewards and time limit are."""
        return self.simulation is not None

    def describe(self, values: Values) -> str:
        """A state as text."""
        pairs = zip(self.variables, values, strict=True)
        return "(" + ", ".join(f"{item.name}={item.text(value)}" for item, value in pairs) + ")"

    def read(self, index: int) -> Expression:
        return variable(index, bool if self.variables[index].boolean else int)

    def is_state(self, values: Values) -> Expression:
        return all_of([condition("=", variable(index), literal(value)) for index, value in enumerate(values)])


def self_loop(model: Model) -> Action:
    """The choice of a deadlock, before posing has added anything to it."""
    return Action(DEADLOCK, None, [[Command(TRUE, [Branch(literal(1), [])], Source(model.name), 0)]])


def encode_states(variables: Sequence[Variable], states: Sequence[Values]) -> Sequence[Sequence[Any]]:
    """States as files hold them: with bools and names in place of their numbers."""
    if all(item.is_number for item in variables):
        return states
    return [[item.show(value) for item, value in zip(variables, state, strict=True)] for state in states]


def decode_states(
    variables: Sequence[Variable], names: Sequence[str], rows: Sequence[Sequence[Any]], extra: int
) -> list[tuple[int, ...]]:
    """The states that a file's rows start with. `names` are its columns, and `extra` more entries follow them."""
    if any(type(row) is not list or len(row) != len(names) + extra for row in rows):
        raise ValueError(f"each row must have {len(names) + extra} entries")
    positions = [names.index(item.name) for item in variables]
    columns = [item.stored([row[at] for row in rows]) for item, at in zip(variables, positions, strict=True)]
    return list(zip(*columns, strict=True)) if columns else [() for _ in rows]


def by_name(actions: Sequence[Action]) -> list[Action]:
    """The actions with those of one name together, and the names in order of first appearance."""
    order = {name: rank for rank, name in enumerate(dict.fromkeys(action.name for action in actions))}
    return sorted(actions, key=lambda action: order[action.name])


def distribution(command: Command, weights: Sequence[Any]) -> tuple[list[Any], bool]:
    """Rescale a command's exact weights to sum to 1, and say whether they were far enough off for a warning."""
    for weight in weights:
        if weight is None:
            raise command.error("a probability is infinite or not a number")
        if weight < -SILENT_TOLERANCE:
            raise command.error(f"the probability {_decimal(weight)} is negative")
    # What is 0 in doubles, like 1 - 0.6666666666666667 - 0.33333333333333337, can be a hair below it here.
    weights = [max(weight, 0) for weight in weights]
    total = sum(weights, mpq(0))
    if abs(total - 1) > RESCALING_TOLERANCE:
        raise command.error(f"the probabilities sum to {_decimal(total)}, not 1")
    return [weight / total for weight in weights], abs(total - 1) > SILENT_TOLERANCE


def _decimal(number: Any) -> str:
    return f"{float(number):.10g}" if abs(number) < 10**300 else "a huge number"
