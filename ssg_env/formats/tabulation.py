"""Listing the reachable states of a model, with their exact probabilities and all of their rewards."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ssg_env.errors import InputError, ModelWarning
from ssg_env.model.arithmetic import Evaluator
from ssg_env.model.explicit import MOST_STATES, ExplicitGame, ListedChoice
from ssg_env.model.expression import literal
from ssg_env.model.model import DEADLOCK, Model
from ssg_env.model.objective import NO_OBJECTIVE, Total
from ssg_env.model.problem import Problem
from ssg_env.model.property_text import reward_names
from ssg_env.model.rewards import reward_of
from ssg_env.reference.base import Valuation, in_state
from ssg_env.reference.commands import PlainCommands, reward_evaluator
from ssg_env.reference.table import PlainTable, choices_of_row
from ssg_env.runtime.limits import Budget, LimitReached

# A choice as its name and {(successor, a key to its rewards): probability}.
TabulatedChoice = tuple[str, dict[tuple[Valuation, Any], Any]]


class ListedRewards(NamedTuple):
    """A reward structure of a `ExplicitGame`."""

    name: str
    of_states: Sequence[Any]
    of_rows: Sequence[Sequence[Any]]  # for each branch


def tabulate(model: Model, budget: Budget, asked: int | None = None) -> tuple[ExplicitGame, list[ListedRewards]]:
    """A deadlock has no rows. A reward structure with a fault is left out, unless it is the one `asked` about."""
    reader = _Rows(model) if model.table else _Commands(model)
    valuations = list(model.initial)
    numbers = {values: number for number, values in enumerate(valuations)}
    rows, keys = [], []
    for state, values in enumerate(valuations):
        budget.check()
        if len(valuations) > (most := min(budget.max_states, MOST_STATES)):
            raise LimitReached(f"the game has over {most:,} states, the limit for writing it state by state")
        player, choices = reader.expand(values)
        for name, outcomes in choices:
            for successor, _ in outcomes:
                if numbers.setdefault(successor, len(numbers)) == len(valuations):
                    valuations.append(successor)
            if len(choices) > 1 or (name, [*outcomes]) != (DEADLOCK, [(values, reader.free)]):
                rows.append(ListedChoice(state, player, name, [(numbers[to], p) for (to, _), p in outcomes.items()]))
                keys += [[key for _, key in outcomes]] if model.rewards else []
    tests = {name: reader.plain.evaluator(label) for name, label in model.labels.items()}
    labels = {name: [state for state, at in enumerate(valuations) if holds(at)] for name, holds in tests.items()}
    listing = ExplicitGame(
        model.type, model.variables, valuations, model.players, rows, range(len(model.initial)), labels
    )
    structures = []
    for number, name in enumerate(reward_names(model.rewards)):
        try:
            structures.append(ListedRewards(name, *_rewards(reader, number, listing, keys, budget)))
        except InputError as error:
            if number == asked:
                raise
            warnings.warn(f"the reward structure {name!r} is left out, since {error}", ModelWarning, 2)
    return listing, structures


def _rewards(
    reader: "_Rows | _Commands", number: int, listing: ExplicitGame, keys: list[list[Any]], budget: Budget
) -> tuple[list[Any], list[list[Any]]]:
    if fault := reader.model.rewards[number].fault:
        raise InputError(fault)
    of_state, of_outcome = reader.rewards(number)
    of_states, of_rows = [], []
    try:
        for values in listing.valuations:
            budget.check()
            of_states.append(of_state(values))
        for row, listed in zip(listing.rows, keys, strict=True):
            budget.check()
            values = listing.valuations[row.state]
            amounts = {key: of_outcome(values, key) for key in set(listed)}
            of_rows.append([amounts[key] for key in listed])
    except InputError as error:
        raise in_state(error, reader.model.describe(values)) from None
    return of_states, of_rows


def _unasked(model: Model, total: Total | None = None) -> Problem:
    objective = dataclasses.replace(NO_OBJECTIVE, total=total)
    return Problem(model, objective, model, objective)


class _Rows:
    """The key of an outcome is its reward in each structure."""

    def __init__(self, model: Model) -> None:
        self.model, self.plain = model, PlainTable(_unasked(model))
        self.free = (0,) * len(model.rewards)

    def expand(self, values: Valuation) -> tuple[int, list[TabulatedChoice]]:
        table, row = self.plain.table, self.plain.row_of(values)
        assert row is not None
        try:
            choices = choices_of_row(table, row, self._key)
        except InputError as error:
            raise in_state(error, self.model.describe(values)) from None
        states = self.plain.valuations
        listed = [(name, {(states[to], key): p for (to, key), p in ends.items()}) for name, ends in choices]
        return int(table.player[row]), listed

    def rewards(self, number: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        paid = self.model.rewards[number].payments
        assert paid
        return lambda values: paid.of_rows.at(self.plain.row_of(values) or 0), lambda _, key: key[number]

    def _key(self, branch: int) -> tuple[Any, ...]:
        return tuple([each.payments.of_branches.at(branch) if each.payments else 0 for each in self.model.rewards])


class _Commands:
    """The key of an outcome is the label of its action. It rides on the name, so that only equal ones merge."""

    free = None

    def __init__(self, model: Model) -> None:
        self.model = model
        actions = [action._replace(name=f"{action.name} {action.label}") for action in model.actions]
        self.plain = PlainCommands(_unasked(dataclasses.replace(model, actions=actions) if model.rewards else model))

    def expand(self, values: Valuation) -> tuple[int, list[TabulatedChoice]]:
        player, choices = self.plain.expand(values)
        listed: list[TabulatedChoice] = []
        for choice in choices:
            name, space, label = choice.name.partition(" ")
            listed.append((name, {(to, label if space else None): p for to, p in choice.successors.items()}))
        return player, listed

    def rewards(self, number: int) -> tuple[Callable[..., Any], Callable[..., Any]]:
        structure = self.model.rewards[number]

        @functools.cache
        def amount(label: str | None) -> Evaluator:
            return reward_evaluator(reward_of(structure, label) or literal(0))

        if self.model.type != "dtmc" or all(label is None for label, _ in structure.items):
            return amount(None), lambda values, label: 0 if label is None else amount(label)(values)
        # The one choice of a state is a mix of its actions.
        actions = [action._replace(reward=reward_of(structure, action.label)) for action in self.model.actions]
        mixing = PlainCommands(_unasked(dataclasses.replace(self.model, actions=actions), Total()))
        return amount(None), lambda values, _: mixing.expand(values)[1][0].reward
