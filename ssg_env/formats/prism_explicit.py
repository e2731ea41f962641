"""Explicit files: transitions in `.tra`, labels in `.lab`, and perhaps variables and rewards in others beside them."""

import itertools
import re
from pathlib import Path

import numpy as np

from ssg_env.errors import InputError
from ssg_env.formats.explicit_rewards import Places, read_structure
from ssg_env.formats.explicit_states import read_labels, read_variables
from ssg_env.formats.explicit_transitions import Header, Transitions, read_choices, read_header
from ssg_env.formats.sheets import MOST_BYTES
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.model import DEADLOCK, Model, RewardStructure, Variable
from ssg_env.runtime.files import read_source

REWARD_ENDINGS = ("srew", "trew")

_NAME = re.compile(r"(?i)\.(tra|lab|sta|srew|trew)(\.gz)?$")


def is_explicit(path: str) -> bool:
    return _NAME.search(path) is not None


def sibling(path: str, ending: str, number: str = "") -> str:
    """The file of the same game with another ending. An existing one may differ in case and compression."""
    match = _NAME.search(path)
    assert match
    stem, own = path[: match.start()] + number, match[2] or ""
    names = [f"{stem}.{spelling}{packed}" for packed in (own, "", ".gz") for spelling in (ending, ending.upper())]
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


def read_explicit(path: str) -> Model:
    source = read_source(sibling(path, "tra"), MOST_BYTES)
    sizes = read_header(source)
    choices, player, rows = read_choices(source, sizes)
    if not Path(sibling(path, "lab")).exists():
        raise InputError(f"{sibling(path, 'lab')}: this file is missing; it names the initial state and the labels")
    labels = read_labels(read_source(sibling(path, "lab"), MOST_BYTES), sizes.states)
    if DEADLOCK in labels:
        stuck = np.flatnonzero(np.bincount(choices.row, minlength=sizes.states) == 0)
        labels[DEADLOCK] = np.append(labels[DEADLOCK], stuck)
    variables, values = [Variable("state", 0, sizes.states - 1)], np.arange(sizes.states).reshape(-1, 1)
    if Path(sibling(path, "sta")).exists():
        variables, values = read_variables(read_source(sibling(path, "sta"), MOST_BYTES), sizes.states)
    players, initial = [str(number + 1) for number in range(sizes.players)], labels["init"].tolist()
    columns = Columns(sizes.type, variables, values, players, choices, player, rows.target, initial, labels)
    return table_model(source, columns, rewards=_rewards(path, sizes, rows, len(player)))


def _rewards(path: str, sizes: Header, rows: Transitions, choices: int) -> list[RewardStructure]:
    if not (files := reward_files(path)):
        return []
    states = Places(["state"], np.arange(sizes.states, dtype=np.int32).reshape(-1, 1), [sizes.states])
    columns, counts = ["state", "choice", "target"], [sizes.states, choices]
    if sizes.type == "dtmc":
        columns, counts = ["state", "target"], [sizes.states]
    branches = Places(columns, np.stack([getattr(rows, column) for column in columns], axis=1), counts)
    return [read_structure(pair, states, branches) for pair in files]
