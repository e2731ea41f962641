"""A game given state by state, as a model: one command per choice."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.expression import FALSE, Expression, all_of, condition, fraction, literal, variable
from ssg_env.model.model import Action, Branch, Command, Model, Variable, by_name
from ssg_env.runtime.text import Source

_MOST_DIGITS = 200_000


class Row(NamedTuple):
    """One choice. States are positions in the list of valuations; `at` is the choice's place in the source."""

    state: int
    player: int
    name: str
    branches: Sequence[tuple[int, Any]]  # (successor, rational)
    at: int = 0


class Table(NamedTuple):
    type: str
    variables: Sequence[Variable]
    valuations: Sequence[tuple[int, ...]]
    players: Sequence[str]
    rows: Sequence[Row]
    initial: Sequence[int]
    labels: Mapping[str, Collection[int]]


def rational(value: object) -> Any:
    """A probability as people write it: 0.1 is one tenth, and "1/3" a third."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real | Decimal):
        raise InputError(f"a probability must be a number or a fraction such as '1/3', not {value!r}")
    if isinstance(value, numbers.Rational):
        number = mpq(int(value.numerator), int(value.denominator))
    else:
        try:
            top, slash, bottom = str(value).partition("/")
            number = _decimal(top) / _decimal(bottom) if slash else _decimal(top)
        except (ArithmeticError, ValueError):
            raise InputError(f"{str(value)[:40]!r} is not a probability") from None
    if not 0 <= number < 2:  # A sum that is a little too large is dealt with later.
        raise InputError(f"the probability {str(value)[:40]} is not between 0 and 1")
    return number


def _decimal(text: str) -> Any:
    number = Decimal(text)
    if not text.strip().isascii() or max(len(text), abs(number.adjusted())) > _MOST_DIGITS:
        raise ValueError(text)
    return mpq(*number.as_integer_ratio())


def explicit_model(source: Source, table: Table, **options: Any) -> Model:
    literals: dict[Any, Expression] = {}
    settings = [
        [(index, literals.get(value) or literals.setdefault(value, literal(value))) for index, value in enumerate(row)]
        for row in table.valuations
    ]
    reads = [variable(index) for index in range(len(table.variables))]
    guards = [all_of([condition("=", reads[index], value) for index, value in setting]) for setting in settings]
    weights: dict[Any, Expression] = {}
    commands: dict[tuple[str, int], list[Command]] = {}
    for row in table.rows:
        branches = [
            Branch(weights.get(weight) or weights.setdefault(weight, fraction(weight)), settings[successor])
            for successor, weight in row.branches
        ]
        commands.setdefault((row.name, row.player), []).append(Command(guards[row.state], branches, source, row.at))

    def members(states: Sequence[int]) -> Expression:
        """A binary search for the present state among sorted ones."""
        if len(states) < 2:
            return guards[states[0]] if states else FALSE
        lowest, highest = table.valuations[states[0]], table.valuations[states[-1]]
        index = next(index for index in range(len(reads)) if lowest[index] != highest[index])
        pivot = max(table.valuations[states[len(states) // 2]][index], lowest[index] + 1)
        split = sum(table.valuations[state][index] < pivot for state in states)
        is_low = condition("<", reads[index], literal(pivot))
        return condition("?", is_low, members(states[:split]), members(states[split:]))

    return Model(
        name=source.name,
        type=table.type,
        variables=table.variables,
        players=table.players,
        actions=by_name([Action(name, player, [part]) for (name, player), part in commands.items()]),
        initial=[table.valuations[state] for state in dict.fromkeys(table.initial)],
        labels={name: members(sorted({*on}, key=table.valuations.__getitem__)) for name, on in table.labels.items()},
        **options,
    )
