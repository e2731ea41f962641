"""Writing a whole model state by state, with its exact probabilities."""

import re
from typing import Any

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.formats.json_game import VERSION
from ssg_env.formats.prism_explicit import MOST_STATES, UNNAMED, sibling
from ssg_env.model.explicit import Listing, Row
from ssg_env.model.model import DEADLOCK, Model
from ssg_env.model.objective import NO_OBJECTIVE
from ssg_env.model.problem import Problem
from ssg_env.plain.registry import plain_form
from ssg_env.runtime.files import write_document, write_text
from ssg_env.runtime.limits import Budget, LimitReached


def tabulate(model: Model, budget: Budget) -> Listing:
    """The reachable states of a model. A deadlock has no rows."""
    plain = plain_form(Problem(model, NO_OBJECTIVE, model, NO_OBJECTIVE))
    valuations = list(model.initial)
    numbers = {values: number for number, values in enumerate(valuations)}
    rows = []
    for state, values in enumerate(valuations):
        budget.check()
        if len(valuations) > (most := min(budget.max_states, MOST_STATES)):
            raise LimitReached(f"the game has over {most:,} states, the limit for writing it state by state")
        player, choices = plain.expand(values)
        for name, successors, _ in choices:
            for successor in successors:
                if numbers.setdefault(successor, len(numbers)) == len(valuations):
                    valuations.append(successor)
            if len(choices) > 1 or (name, [*successors]) != (DEADLOCK, [values]):
                rows.append(Row(state, player, name, [(numbers[to], p) for to, p in successors.items()]))
    tests = {name: plain.evaluator(label) for name, label in model.labels.items()}
    labels = {name: [state for state, at in enumerate(valuations) if holds(at)] for name, holds in tests.items()}
    return Listing(model.type, model.variables, valuations, model.players, rows, range(len(model.initial)), labels)


def probability_text(probability: Any) -> str:
    """A decimal where one is exact, and otherwise a fraction."""
    decimal = repr(float(probability)).removesuffix(".0")
    return decimal if mpq(decimal) == probability else str(probability)


def write_json(path: str, table: Listing, property: str | None) -> None:
    variables = table.variables
    is_named = len(variables) == 1 and variables[0].name == "state" and bool(variables[0].names)
    names = [variables[0].names[at[0]] if is_named else f"s{state}" for state, at in enumerate(table.valuations)]
    states: dict[str, dict[str, Any]] = {
        name: {} if is_named else {"values": {item.name: item.show(v) for item, v in zip(variables, at, strict=True)}}
        for name, at in zip(names, table.valuations, strict=True)
    }
    for row in table.rows:
        state = states[names[row.state]]
        if table.type == "smg":
            state["player"] = table.players[row.player]
        weights = {names[to]: probability_text(probability) for to, probability in row.branches}
        outcome = weights if len(weights) > 1 else next(iter(weights))
        earlier = state.setdefault("actions", {}).get(row.name)
        state["actions"][row.name] = (
            outcome if earlier is None else [*earlier, outcome] if isinstance(earlier, list) else [earlier, outcome]
        )
    fields = {
        "type": table.type,
        "players": list(table.players),
        "initial": [names[state] for state in table.initial],
        "labels": {label: [names[state] for state in members] for label, members in table.labels.items()},
        **({"property": property} if property else {}),
        "states": states,
    }
    write_document(path, "game", VERSION, fields)


def write_explicit(path: str, table: Listing) -> None:
    """Write the three files. Probabilities are the nearest doubles, since PRISM reads no fractions there."""
    for what, names, forbidden in (
        ("action", {row.name for row in table.rows}, r"\s"),
        ("label", table.labels, r'["\n\r]'),
        ("variable", [item.name for item in table.variables], r"[\s,]"),
    ):
        if bad := [name for name in names if not name or re.search(forbidden, name)]:
            raise InputError(f"{path}: PRISM's explicit files cannot hold the {what} name {bad[0]!r}; export to .json")
    deadlocks = sorted(set(range(len(table.valuations))) - {row.state for row in table.rows})
    rows = sorted([*table.rows, *(Row(s, 0, UNNAMED, [(s, 1)]) for s in deadlocks)], key=lambda row: row.state)
    labels = {"init": [], DEADLOCK: deadlocks, **table.labels} | {"init": table.initial}
    write_text(sibling(path, "sta"), _states_text(table))
    write_text(sibling(path, "lab"), _labels_text(labels))
    write_text(sibling(path, "tra"), _transitions_text(table, rows))


def _transitions_text(table: Listing, rows: list[Row]) -> str:
    lines, choice = [], 0
    for number, row in enumerate(rows):
        choice = choice + 1 if number and rows[number - 1].state == row.state else 0
        start = {"smg": f"{row.state}:{row.player} {choice}", "mdp": f"{row.state} {choice}", "dtmc": f"{row.state}"}
        action = "" if table.type == "dtmc" or row.name == UNNAMED else f" {row.name}"
        for target, probability in sorted(row.branches):
            text = repr(float(probability)).removesuffix(".0") if probability > 1e-300 else str(probability)
            lines.append(f"{start[table.type]} {target} {text}{action}\n")
    sizes = {"smg": f":{len(table.players)} {len(rows)}", "mdp": f" {len(rows)}", "dtmc": ""}[table.type]
    return f"# Transitions ({table.type.upper()})\n{len(table.valuations)}{sizes} {len(lines)}\n" + "".join(lines)


def _labels_text(labels: dict[str, Any]) -> str:
    by_state: dict[int, list[str]] = {}
    for number, members in enumerate(labels.values()):
        for state in members:
            by_state.setdefault(state, []).append(str(number))
    header = " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
    return f"# Labels\n{header}\n" + "".join(f"{state}: {' '.join(by_state[state])}\n" for state in sorted(by_state))


def _states_text(table: Listing) -> str:
    lines = ["# States", f"({','.join(item.name for item in table.variables)})"]
    for state, values in enumerate(table.valuations):
        pairs = zip(table.variables, values, strict=True)
        lines.append(f"{state}:({','.join(str(bool(v)).lower() if item.boolean else str(v) for item, v in pairs)})")
    return "\n".join(lines) + "\n"
