"""Reading the `.tra` files of PRISM and Storm, and grouping transitions into choices."""

import functools
import re
import warnings
from typing import NamedTuple

import numpy as np

from ssg_env.errors import InputError, ModelWarning
from ssg_env.formats.explicit.columns import INDEX, Block, Tidy, blocks, header, index
from ssg_env.model.explicit import MOST_STATES
from ssg_env.model.model import DEADLOCK
from ssg_env.model.rationals import as_probability
from ssg_env.model.table import Choices, Numbering, Pooled, grouped
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

UNNAMED = "choice"  # The name of a choice that the file gives none.
STEP = "step"  # That of a dtmc's only choice.
MOST_PLAYERS = 10_000

_FORMS = {
    "smg": "state:player choice target probability [action]",
    "mdp": "state choice target probability [action]",
    "dtmc": "state target probability",
}
# Decimals that are surely below 2, and so need not be read until their state is reached.
_PROBABILITY = (
    r"(?:[01](?:\.[0-9]{1,40}+)?(?![eE])|[0-9](?:\.[0-9]{1,40}+)?[eE]-0?[1-9][0-9]{0,2}+|1/[1-9][0-9]{0,20}+)"
)
_IS_PROBABILITY = re.compile(_PROBABILITY).fullmatch
_REGULAR = {
    "smg": f"{INDEX}:{INDEX} {INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
    "mdp": f"{INDEX} {INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
    "dtmc": f"{INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
}


class Header(NamedTuple):
    type: str
    states: int
    players: int
    words: list[str]
    at: int

    @property
    def is_storm(self) -> bool:
        """Storm's header is only the type, so the rows must tell how many states there are."""
        return len(self.words) == 1


class Transitions(NamedTuple):
    """The rows of a `.tra` file, a column each."""

    state: Array
    player: Array
    choice: Array
    target: Array
    probability: Array
    name: Array  # That of the choice.
    action: Array  # As the row has it. The rows of a dtmc's one choice may differ in it.
    at: Array


def read_header(source: Source) -> Header:
    start, line = header(source)
    words = line.replace(":", " ").split()
    if line.lower() in ("dtmc", "mdp"):
        return Header(line.lower(), MOST_STATES, 1, words, start)
    if line.isalpha():
        raise source.error(start, unsupported_type(line, "mdp and dtmc"))
    type = {(4, True): "smg", (3, False): "mdp", (2, False): "dtmc"}.get((len(words), ":" in line))
    declared = re.match(r"(?i)\s*#\s*Transitions\s*\((\w+)\)", source.text)
    if declared and declared[1].lower() not in _FORMS:
        raise source.error(0, unsupported_type(declared[1], "smg, mdp and dtmc"))
    if type is None or not "".join(words).isdigit():
        raise source.error(
            start, "expected a header: PRISM's states[:players] [choices] transitions, or Storm's dtmc or mdp"
        )
    states = index(source, start, words[0], "number of states", MOST_STATES + 1)
    players = index(source, start, words[1], "number of players", MOST_PLAYERS + 1) if type == "smg" else 1
    return Header(type, states, players, words, start)


def unsupported_type(type: str, supported: str) -> str:
    return f"models of type {type.lower()[:40]} are not supported; only {supported} are"


def checked_probability(word: str) -> str:
    return word if _IS_PROBABILITY(word) else str(as_probability(word))


def read_choices(source: Source, sizes: Header) -> tuple[int, Choices, Array, Transitions]:
    """The number of states, and what `into_choices` gives."""
    choices, player, rows = into_choices(source, *_transitions(source, sizes))
    if sizes.is_storm:
        return _count_states(source, rows), choices, player, rows
    _check_counts(source, sizes, len(player), len(rows.state))
    return sizes.states, choices, player, rows


def _count_states(source: Source, rows: Transitions) -> int:
    if not len(rows.state):
        raise InputError(f"{source.name}: there are no transitions: truncated?")
    last, highest = int(rows.state[-1]), int(rows.target.max())
    if highest > last:  # With no counts in the header, this is the only sign of a file that was cut off.
        doubt = f"the states after {last} have no transitions and get self-loops, unless the file is truncated"
        warnings.warn(f"{source.name}: {doubt}", ModelWarning, 2)
    return max(last, highest) + 1


def into_choices(
    source: Source, rows: Transitions, probabilities: list[str], names: Numbering
) -> tuple[Choices, Array, Transitions]:
    """The choices, the player of each, and the row of each branch."""
    order = np.argsort(rows.state.astype(np.int64) << 32 | rows.choice, kind="stable")
    rows = Transitions._make(column[order] for column in rows)
    opens_state = np.diff(rows.state, prepend=-1) != 0
    opens_choice = opens_state | (np.diff(rows.choice, prepend=-1) != 0)
    differs = (_changes(rows.player) & ~opens_state) | (_changes(rows.name) & ~opens_choice)
    if differs.any():
        row = np.flatnonzero(differs)[np.argmin(rows.at[differs])]
        message = f"this row gives state {rows.state[row]} another player, or its choice another action"
        raise source.error(int(rows.at[row]), message)
    first = np.flatnonzero(opens_choice)
    end = first + np.diff(first, append=len(order))
    # PRISM and Storm write the self-loop that they give a deadlock without an action.
    is_filler = (rows.name[first] == names[UNNAMED]) & (end - first == 1) & (rows.target[first] == rows.state[first])
    name = np.where(is_filler, names[DEADLOCK], rows.name[first])
    weights = grouped(Pooled(probabilities, rows.probability), first, end)
    choices = Choices(rows.state[first], Pooled(list(names), name), weights, first, end, rows.at[first])
    return choices, rows.player[first], rows


def _changes(column: Array) -> Array:
    return column != np.roll(column, 1)


def _check_counts(source: Source, sizes: Header, choices: int, transitions: int) -> None:
    counts = {"transitions": (sizes.words[-1], transitions)}
    counts |= {} if sizes.type == "dtmc" else {"choices": (sizes.words[-2], choices)}
    for what, (word, found) in counts.items():
        if index(source, sizes.at, word, f"number of {what}", 2**40) != found:
            message = f"the header promises {word} {what}, but there are {found}: truncated or edited?"
            raise source.error(sizes.at, message)


def _transitions(source: Source, sizes: Header) -> tuple[Transitions, list[str], Numbering]:
    """The rows, and the probabilities and action names that they hold the numbers of."""
    probabilities, actions, names = Numbering(), Numbering(), Numbering()
    column = {"smg": 3, "mdp": 2, "dtmc": 1}[sizes.type]  # That of the target.

    def read(block: Block) -> Transitions:
        state, action = block.indices(0, sizes.states), block.words(column + 2, actions)
        return Transitions(
            state=state,
            player=block.indices(1, sizes.players) if sizes.type == "smg" else np.zeros_like(state),
            choice=block.indices(column - 1, 2**31) if sizes.type != "dtmc" else np.zeros_like(state),
            target=block.indices(column, sizes.states),
            probability=block.words(column + 1, probabilities),
            name=action,
            action=action,
            at=block.offsets(),
        )

    parts = [*map(read, blocks(source, _REGULAR[sizes.type], _tidier(source, sizes)))]
    nothing = [np.zeros(0, np.int32)] * len(Transitions._fields)
    rows = Transitions._make(map(np.concatenate, zip(nothing, *parts, strict=True)))
    spelled = names.numbers(STEP if sizes.type == "dtmc" else word or UNNAMED for word in actions)
    return rows._replace(name=spelled[rows.name]), list(probabilities), names


def _tidier(source: Source, sizes: Header) -> Tidy:
    probability = functools.cache(checked_probability)

    def tidy(at: int, line: str) -> str:
        cells = _cells(source, at, line, sizes.type)
        state, target = (index(source, at, word, "state", sizes.states) for word in (cells[0], cells[3]))
        player = index(source, at, cells[1], "player", sizes.players)
        choice = index(source, at, cells[2], "choice", 2**31)
        try:
            cells[4] = probability(cells[4])
        except InputError as error:
            raise source.error(at, str(error)) from None
        start = {"smg": f"{state}:{player} {choice}", "mdp": f"{state} {choice}", "dtmc": state}[sizes.type]
        return f"{start} {target} {' '.join(cells[4:])}"

    return tidy


def _cells(source: Source, at: int, line: str, type: str) -> list[str]:
    """A row as state, player, choice, target, probability and perhaps action."""
    cells = line.split()
    if type == "smg":
        cells[:1] = cells[0].split(":")
    else:
        cells[1:1] = ["0"] if type == "mdp" else ["0", "0"]
    if len(cells) not in (5, 6) or (":" in line.split(None, 1)[0]) != (type == "smg"):
        raise source.error(at, f"expected a row: {_FORMS[type]}")
    return cells
