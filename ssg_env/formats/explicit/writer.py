"""Writing a model as PRISM's explicit files."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ssg_env.errors import InputError
from ssg_env.formats.explicit.files import REWARD_ENDINGS, reward_files, sibling
from ssg_env.formats.explicit.identifiers import Renaming, comments, identifiers
from ssg_env.formats.explicit.transitions import UNNAMED
from ssg_env.formats.tabulation import ListedRewards
from ssg_env.model.explicit import ExplicitGame, ListedChoice
from ssg_env.model.model import DEADLOCK
from ssg_env.runtime.files import write_text


def write_explicit(path: str, table: ExplicitGame, rewards: Sequence[ListedRewards]) -> list[str]:
    """Write the files, and name them. Numbers are the nearest doubles, since PRISM reads no fractions there."""
    table, rewards, renaming = _with_identifiers(table, rewards)
    deadlocks = sorted(set(range(len(table.valuations))) - {row.state for row in table.rows})
    loops = [(None, ListedChoice(state, 0, UNNAMED, [(state, 1)])) for state in deadlocks]
    rows = _numbered(sorted([*enumerate(table.rows), *loops], key=lambda pair: pair[1].state))
    labels = {"init": [], DEADLOCK: deadlocks, **table.labels} | {"init": table.initial}
    texts = {
        sibling(path, "tra"): _transitions_text(table, rows),
        sibling(path, "lab"): _labels_text(labels, renaming),
        sibling(path, "sta"): _states_text(table),
    }
    for number, paid in enumerate(rewards, 1):
        files = [sibling(path, ending, str(number) if len(rewards) > 1 else "") for ending in REWARD_ENDINGS]
        texts |= zip(files, (_state_rewards_text(paid), _transition_rewards_text(table, rows, paid)), strict=True)
    _check_neighbours(path, texts, len(rewards))
    for name in reversed(texts):
        write_text(name, texts[name])
    return list(texts)


def _with_identifiers(
    table: ExplicitGame, rewards: Sequence[ListedRewards]
) -> tuple[ExplicitGame, list[ListedRewards], Renaming]:
    names = {
        "action": [row.name for row in table.rows if table.type != "dtmc"],
        "label": [name for name in table.labels if name != "init"],
        "variable": [item.name for item in table.variables],
        "reward": [item.name for item in rewards],
    }
    renaming = {kind: identifiers(kind, given) for kind, given in names.items()}
    actions, labels, variables, structures = renaming.values()
    table = table._replace(
        rows=[row._replace(name=actions[row.name]) if row.name in actions else row for row in table.rows],
        labels={labels.get(name, name): states for name, states in table.labels.items()},
        variables=[dataclasses.replace(item, name=variables.get(item.name, item.name)) for item in table.variables],
    )
    return table, [item._replace(name=structures.get(item.name, item.name)) for item in rewards], renaming


def _check_neighbours(path: str, texts: dict[str, str], structures: int) -> None:
    """Reward files belong to a game by their names alone."""
    for number in map(str, range(1, structures + 1) if structures > 1 else ()):
        if Path(other := sibling(path, "tra", number)).exists():
            raise InputError(f"{path}: its reward files would be taken for those of {other}; choose another name")
    later = [sibling(path, ending, str(structures + 1)) for ending in ("tra", *REWARD_ENDINGS) if structures > 1]
    present = [name for name in later if Path(name).exists()]
    read = [name for files in reward_files(path) for name in files] + (present if later[:1] != present[:1] else [])
    if strays := [name for name in read if name and name not in texts]:
        raise InputError(f"{strays[0]}: this would be read as a part of the game; remove it, or choose another name")


class _Choice(NamedTuple):
    row: ListedChoice
    position: int | None  # In the listing, which lacks the self-loops of deadlocks.
    number: int  # Among its state's.


def _numbered(rows: list[tuple[int | None, ListedChoice]]) -> list[_Choice]:
    by_state = (group for _, group in itertools.groupby(rows, lambda pair: pair[1].state))
    return [_Choice(row, position, number) for group in by_state for number, (position, row) in enumerate(group)]


def _by_target(row: ListedChoice, factors: Iterable[Any]) -> dict[int, Any]:
    """Each target's probability, weighted. Outcomes that differ only in their rewards are one here."""
    sums: dict[int, Any] = defaultdict(int)
    for (target, probability), factor in zip(row.branches, factors, strict=False):
        sums[target] += probability * factor
    return dict(sorted(sums.items()))


def _double(number: Any) -> str:
    return repr(float(number)).removesuffix(".0") if abs(number) > 1e-300 else str(number)


def _transitions_text(table: ExplicitGame, choices: list[_Choice]) -> str:
    lines = []
    for row, _, choice in choices:
        start = {"smg": f"{row.state}:{row.player} {choice}", "mdp": f"{row.state} {choice}", "dtmc": f"{row.state}"}
        action = "" if table.type == "dtmc" or row.name == UNNAMED else f" {row.name}"
        for target, probability in _by_target(row, itertools.repeat(1)).items():
            lines.append(f"{start[table.type]} {target} {_double(probability)}{action}\n")
    sizes = {"smg": f":{len(table.players)} {len(choices)}", "mdp": f" {len(choices)}", "dtmc": ""}[table.type]
    return f"# Transitions ({table.type.upper()})\n{len(table.valuations)}{sizes} {len(lines)}\n" + "".join(lines)


def _state_rewards_text(paid: ListedRewards) -> str:
    lines = [f"{state} {_double(amount)}\n" for state, amount in enumerate(paid.of_states) if amount]
    return f'# Reward structure "{paid.name}"\n# State rewards\n{len(paid.of_states)} {len(lines)}\n' + "".join(lines)


def _transition_rewards_text(table: ExplicitGame, choices: list[_Choice], paid: ListedRewards) -> str:
    """Except in a dtmc, PRISM has one reward for a choice, and wants it repeated for each target. That is the mean."""
    lines: list[str] = []
    for row, position, choice in choices:
        if position is not None and any(paid.of_rows[position]):
            weights, sums = _by_target(row, itertools.repeat(1)), _by_target(row, paid.of_rows[position])
            if table.type == "dtmc":
                lines += (f"{row.state} {to} {_double(total / weights[to])}\n" for to, total in sums.items() if total)
            elif mean := sum(sums.values()):
                lines += (f"{row.state} {choice} {to} {_double(mean)}\n" for to in sums)
    sizes = f"{len(table.valuations)}{'' if table.type == 'dtmc' else f' {len(choices)}'} {len(lines)}"
    return f'# Reward structure "{paid.name}"\n# Transition rewards\n{sizes}\n' + "".join(lines)


def _labels_text(labels: dict[str, Any], renaming: Renaming) -> str:
    by_state: dict[int, list[str]] = {}
    for number, members in enumerate(labels.values()):
        for state in members:
            by_state.setdefault(state, []).append(str(number))
    header = " ".join(f'{number}="{name}"' for number, name in enumerate(labels))
    rows = "".join(f"{state}: {' '.join(by_state[state])}\n" for state in sorted(by_state))
    return f"# Labels\n{comments(renaming)}{header}\n{rows}"


def _states_text(table: ExplicitGame) -> str:
    lines = ["# States", f"({','.join(item.name for item in table.variables)})"]
    for state, values in enumerate(table.valuations):
        pairs = zip(table.variables, values, strict=True)
        lines.append(f"{state}:({','.join(str(bool(v)).lower() if item.boolean else str(v) for item, v in pairs)})")
    return "\n".join(lines) + "\n"
