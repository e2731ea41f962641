"""Explicit files: transitions in `.tra`, labels in `.lab`, and perhaps variables and rewards in others beside them."""

import dataclasses
import itertools
import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ssg_env.errors import InputError
from ssg_env.formats.explicit.columns import MOST_BYTES
from ssg_env.formats.explicit.identifiers import OriginalNames
from ssg_env.formats.explicit.rewards import Places, RewardFiles, read_structure
from ssg_env.formats.explicit.states import numbered_states, read_labels, read_variables
from ssg_env.formats.explicit.transitions import Header, Transitions, read_choices, read_header
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.model import DEADLOCK, Model, RewardStructure
from ssg_env.runtime.compression import SUFFIX, WRITERS
from ssg_env.runtime.files import read_source
from ssg_env.runtime.text import Source

REWARD_ENDINGS = ("srew", "trew")

_NAME = re.compile(rf"(?i)\.(tra|lab|sta|srew|trew){SUFFIX}$")


def is_explicit(path: str) -> bool:
    return _NAME.search(path) is not None


def sibling(path: str, ending: str, number: str = "") -> str:
    """The file of the same game with another ending. An existing one may differ in case and compression."""
    match = _NAME.search(path)
    assert match
    stem, own = path[: match.start()] + number, match[2] or ""
    names = [f"{stem}.{spelling}{packed}" for packed in (own, "", *WRITERS) for spelling in (ending, ending.upper())]
    if match[1].lower() == ending and not number:
        return path
    return next(filter(lambda name: Path(name).exists(), names), names[0])


def reward_files(path: str) -> list[list[str | None]]:
    """Each structure's `.srew` and `.trew`, or None. Where there are several, PRISM numbers them: `game1.srew`."""

    def present(number: str) -> list[str | None]:
        if number and Path(sibling(path, "tra", number)).exists():  # Then they are another game's.
            return []
        names = [sibling(path, ending, number) for ending in REWARD_ENDINGS]
        return [name if Path(name).exists() else None for name in names]

    numbered = itertools.takewhile(any, map(present, map(str, itertools.count(1))))
    return [files for files in (present(""), *numbered) if any(files)]


def _storm_rewards(path: str) -> list[RewardFiles]:
    """Storm leaves their names open. Its own examples have `game.state.rew` and `game.NAME.trans.rew`."""
    folder, stem = Path(path).parent, Path(_NAME.sub("", path)).name
    pattern = re.compile(rf"{re.escape(stem)}(?:\.(.+?))??\.(?i:(state|sta)|trans|tra)\.(?i:rew{SUFFIX})")
    try:
        matches = [*filter(None, map(pattern.fullmatch, sorted(os.listdir(folder))))]
    except OSError as error:
        raise InputError(f"{folder}: cannot look for reward files: {error.strerror}") from None
    pairs: dict[str, list[str | None]] = {}
    for match in matches:
        if not (match[1] and Path(sibling(path, "tra", f".{match[1]}")).exists()):  # Then they are another game's.
            pair, half = pairs.setdefault(match[1] or "", [None, None]), 0 if match[2] else 1
            if pair[half]:
                raise InputError(f"{pair[half]}: {match[0]} is for the same rewards; remove one of them")
            pair[half] = str(folder / match[0])
    return [RewardFiles(pair[0], pair[1], name) for name, pair in sorted(pairs.items())]


def read_explicit(path: str) -> Model:
    def rewards(is_storm: bool) -> list[RewardFiles]:
        files = [RewardFiles(states, branches) for states, branches in reward_files(path)]
        return files + (_storm_rewards(path) if is_storm else [])

    transitions, labels, states = (
        read_source(sibling(path, "tra"), MOST_BYTES),
        sibling(path, "lab"),
        sibling(path, "sta"),
    )
    if not Path(labels).exists():
        read_header(transitions)  # If this is no such file at all, that is the fault.
        raise InputError(f"{labels}: this file is missing; it names the initial state and the labels")
    variables = read_source(states, MOST_BYTES) if Path(states).exists() else None
    return explicit_model(transitions, read_source(labels, MOST_BYTES), variables, rewards)


def explicit_model(
    source: Source, labelling: Source, valuations: Source | None, rewards: Callable[[bool], Sequence[RewardFiles]]
) -> Model:
    """`rewards` is told whether the transitions are in Storm's form."""
    sizes = read_header(source)
    states, choices, player, rows = read_choices(source, sizes)
    labels = read_labels(labelling, states)
    if DEADLOCK in labels:
        stuck = np.flatnonzero(np.bincount(choices.row, minlength=states) == 0)
        labels[DEADLOCK] = np.append(labels[DEADLOCK], stuck)
    variables, values = read_variables(valuations, states) if valuations else numbered_states(states)
    players, initial = [str(number + 1) for number in range(sizes.players)], labels["init"].tolist()
    columns = Columns(sizes.type, variables, values, players, choices, player, rows.target, initial, labels)
    structures = _rewards(rewards(sizes.is_storm), sizes._replace(states=states), rows, len(player))
    if not sizes.is_storm:
        columns, structures = _restored(columns, structures, OriginalNames(labelling))
    return table_model(source, columns, rewards=structures)


def _restored(
    columns: Columns, rewards: list[RewardStructure], names: OriginalNames
) -> tuple[Columns, list[RewardStructure]]:
    """With the names that an export had to change."""
    actions = columns.choices.name
    variables = zip(columns.variables, names.of("variable", (item.name for item in columns.variables)), strict=True)
    structures = zip(rewards, names.of("reward", (item.name for item in rewards)), strict=True)
    return columns._replace(
        choices=columns.choices._replace(name=actions._replace(entries=names.of("action", actions.entries))),
        labels=dict(zip(names.of("label", columns.labels), columns.labels.values(), strict=True)),
        variables=[dataclasses.replace(item, name=name) for item, name in variables],
    ), [item._replace(name=name) for item, name in structures]


def _rewards(files: Sequence[RewardFiles], sizes: Header, rows: Transitions, choices: int) -> list[RewardStructure]:
    if not files:
        return []
    numbers, needs_header = np.arange(sizes.states, dtype=np.int32).reshape(-1, 1), not sizes.is_storm
    columns, counts = ["state", "choice", "target"], [sizes.states, choices]
    if sizes.type == "dtmc":
        columns, counts = ["state", "target"], [sizes.states]
    states = Places(["state"], numbers, [sizes.states], needs_header)
    keys = np.stack([getattr(rows, column) for column in columns], axis=1)
    branches = Places(columns, keys, counts, needs_header, rows if sizes.type == "dtmc" else None)
    return [read_structure(pair, states, branches) for pair in files]
