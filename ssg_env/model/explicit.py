"""From what the readers of states collect to a model with a table."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ssg_env.model.expression import FALSE
from ssg_env.model.model import Model, Variable
from ssg_env.model.table import STUCK, Choices, Pooled, Table, label, pooled
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

MOST_STATES = 5_000_000  # in a file


class ListedChoice(NamedTuple):
    """One choice. States are positions in the list of valuations."""

    state: int
    player: int
    name: str
    branches: Sequence[tuple[int, Any]]  # (successor, rational)


class ExplicitGame(NamedTuple):
    """A game choice by choice, in the order of the states."""

    type: str
    variables: Sequence[Variable]
    valuations: Sequence[tuple[int, ...]]
    players: Sequence[str]
    rows: Sequence[ListedChoice]
    initial: Sequence[int]
    labels: Mapping[str, Collection[int]]


class Columns(NamedTuple):
    """The same in arrays. The choices are in the order of the states."""

    type: str
    variables: Sequence[Variable]
    values: Array  # per state and variable
    players: Sequence[str]
    choices: Choices
    player: Array  # per choice
    successor: Array  # per branch
    initial: Sequence[int]
    labels: Mapping[str, ArrayLike]


def listed_model(source: Source, listing: ExplicitGame, **options: Any) -> Model:
    rows = listing.rows
    ends = np.cumsum([0, *(len(row.branches) for row in rows)])
    choices = Choices(
        row=np.array([row.state for row in rows], np.int32),
        name=pooled(row.name for row in rows),
        weights=pooled(tuple(weight for _, weight in row.branches) for row in rows),
        first_branch=ends[:-1],
        end_branch=ends[1:],
        at=np.zeros(len(rows), np.int64),
    )
    columns = Columns(
        listing.type,
        listing.variables,
        np.array(listing.valuations, np.int64),
        listing.players,
        choices,
        np.array([row.player for row in rows], np.int32),
        np.array([to for row in rows for to, _ in row.branches], np.int32),
        listing.initial,
        {name: list(states) for name, states in listing.labels.items()},
    )
    return table_model(source, columns, **options)


def table_model(source: Source, columns: Columns, keeps_names: bool = False, **options: Any) -> Model:
    """The names of actions are put in the order of their first use, unless the given list of them is to be kept."""
    states = len(columns.values)
    choices = columns.choices if keeps_names else columns.choices._replace(name=_by_first_use(columns.choices.name))
    order = np.argsort(choices.row.astype(np.int64) * len(choices.name.entries) + choices.name.numbers, kind="stable")
    counts, player = np.bincount(choices.row, minlength=states), np.zeros(states, np.int32)
    player[choices.row] = columns.player
    members: list[Array] = [np.flatnonzero(counts == 0)]
    members += (np.unique(np.asarray(on, np.int32)) for on in columns.labels.values())
    first_choice = np.append(0, np.cumsum(counts))
    return Model(
        name=source.name,
        type=columns.type,
        variables=columns.variables,
        players=columns.players,
        actions=[],
        initial=[tuple(values) for values in columns.values[list(dict.fromkeys(columns.initial))].tolist()],
        labels={name: label(n) if len(members[n]) else FALSE for n, name in enumerate(columns.labels, STUCK + 1)},
        table=Table(source, columns.values, player, first_choice, choices.taken(order), columns.successor, members),
        **options,
    )


def _by_first_use(column: Pooled) -> Pooled:
    used, firsts = np.unique(column.numbers, return_index=True)
    used, ranks = used[np.argsort(firsts)], np.zeros(len(column.entries), np.int32)
    ranks[used] = np.arange(len(used))
    return Pooled([column.entries[number] for number in used], ranks[column.numbers])
