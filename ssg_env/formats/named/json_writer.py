"""Writing a model as JSON, with its exact numbers."""

import itertools
from collections.abc import Sequence
from typing import Any

from ssg_env.formats.named.json_reader import VERSION
from ssg_env.formats.tabulation import ListedRewards
from ssg_env.model.explicit import ExplicitGame, ListedChoice
from ssg_env.model.rationals import as_text
from ssg_env.runtime.files import write_document


def write_json(path: str, table: ExplicitGame, rewards: Sequence[ListedRewards], property: str | None) -> None:
    variables = table.variables
    is_named = len(variables) == 1 and variables[0].name == "state" and bool(variables[0].names)
    names = [variables[0].names[at[0]] if is_named else f"s{state}" for state, at in enumerate(table.valuations)]
    states: dict[str, dict[str, Any]] = {
        name: {} if is_named else {"values": {item.name: item.show(v) for item, v in zip(variables, at, strict=True)}}
        for name, at in zip(names, table.valuations, strict=True)
    }
    for state, name in enumerate(names if rewards else ()):
        if amount := _amount(rewards, [paid.of_states[state] for paid in rewards]):
            states[name]["state_reward"] = amount
    for (state, action), numbers in itertools.groupby(range(len(table.rows)), lambda n: table.rows[n][:3:2]):
        rows = {number: table.rows[number] for number in numbers}
        if table.type == "smg":
            states[names[state]]["player"] = table.players[next(iter(rows.values())).player]
        _add_action(states[names[state]], action, rows, names, rewards)
    reward_names = [paid.name for paid in rewards]
    fields = {
        "type": table.type,
        "players": list(table.players),
        "initial": [names[state] for state in table.initial],
        "labels": {label: [names[state] for state in members] for label, members in table.labels.items()},
        **({"reward_names": reward_names} if rewards else {}),
        **({"property": property} if property else {}),
        "states": states,
    }
    write_document(path, "game", VERSION if rewards else 1, fields)


def _add_action(
    state: dict[str, Any],
    action: str,
    rows: dict[int, ListedChoice],
    names: Sequence[str],
    rewards: Sequence[ListedRewards],
) -> None:
    """Add a state's choices of one name. Their outcomes name rewards only if those are not all the same."""
    amounts = {number: [*zip(*(paid.of_rows[number] for paid in rewards), strict=True)] for number in rows}
    different = {amount for listed in amounts.values() for amount in listed}
    choices: list[Any] = []
    for number, row in rows.items():
        if len(different) > 1:
            outcomes = zip(row.branches, amounts[number], strict=True)
            choices.append([[as_text(p), names[to], _amount(rewards, amount)] for (to, p), amount in outcomes])
        else:
            weights = {names[to]: as_text(probability) for to, probability in row.branches}
            choices.append(weights if len(weights) > 1 else next(iter(weights)))
    state.setdefault("actions", {})[action] = choices if len(choices) > 1 else choices[0]
    if len(different) == 1 and (amount := _amount(rewards, different.pop())):
        state.setdefault("rewards", {})[action] = amount


def _amount(rewards: Sequence[ListedRewards], amounts: Sequence[Any]) -> Any:
    """A reward in each structure, as JSON has it."""
    numbers = {
        paid.name: int(amount) if amount.denominator == 1 and abs(amount) < 2**53 else as_text(amount)
        for paid, amount in zip(rewards, amounts, strict=True)
        if amount
    }
    return numbers if numbers and len(rewards) > 1 else numbers.get(rewards[0].name, 0)
