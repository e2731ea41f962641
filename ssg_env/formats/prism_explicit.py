"""Reading PRISM's explicit files: transitions in `.tra`, labels in `.lab`, and perhaps variables in `.sta`."""

import functools
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.formats.explicit_rewards import Places, read_structure
from ssg_env.formats.sheets import INDEX, MOST_BYTES, Block, Tidy, blocks, header, index, lines
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import DEADLOCK, Model, RewardStructure, Variable
from ssg_env.model.rationals import as_probability
from ssg_env.model.table import Choices, Numbering, Pooled, first_equals, grouped
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import read_source
from ssg_env.runtime.text import Source

UNNAMED = "choice"  # The name of a choice that the file gives none.
REWARD_ENDINGS = ("srew", "trew")
MOST_STATES = 5_000_000
MOST_PLAYERS = 10_000

_NAME = re.compile(r"(?i)\.(tra|lab|sta|srew|trew)(\.gz)?$")
_FORMS = {
    "smg": "state:player choice target probability [action]",
    "mdp": "state choice target probability [action]",
    "dtmc": "state target probability",
}
# Decimals that are surely below 2, and so need not be read until their state is reached.
_PROBABILITY = (
    r"(?:[01](?:\.[0-9]{1,40}+)?(?![eE])|[0-9](?:\.[0-9]{1,40}+)?[eE]-0?[1-9][0-9]{0,2}+|1/[1-9][0-9]{0,20}+)"
)
_REGULAR = {
    "smg": f"{INDEX}:{INDEX} {INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
    "mdp": f"{INDEX} {INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
    "dtmc": f"{INDEX} {INDEX} {_PROBABILITY}(?: [!-~]++)?",
}
_PUNCTUATION = str.maketrans(":(),", "    ")


class _Header(NamedTuple):
    type: str
    states: int
    players: int
    words: list[str]
    at: int


class _Transitions(NamedTuple):
    """The rows of a `.tra` file, a column each."""

    state: Array
    player: Array
    choice: Array
    target: Array
    probability: Array
    name: Array
    at: Array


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
    sizes = _header(source)
    choices, player, rows = _choices(source, sizes)
    if not Path(sibling(path, "lab")).exists():
        raise InputError(f"{sibling(path, 'lab')}: this file is missing; it names the initial state and the labels")
    labels = _labels(read_source(sibling(path, "lab"), MOST_BYTES), sizes.states)
    if DEADLOCK in labels:
        stuck = np.flatnonzero(np.bincount(choices.row, minlength=sizes.states) == 0)
        labels[DEADLOCK] = np.append(labels[DEADLOCK], stuck)
    variables, values = [Variable("state", 0, sizes.states - 1)], np.arange(sizes.states).reshape(-1, 1)
    if Path(sibling(path, "sta")).exists():
        variables, values = _variables(read_source(sibling(path, "sta"), MOST_BYTES), sizes.states)
    players, initial = [str(number + 1) for number in range(sizes.players)], labels["init"].tolist()
    columns = Columns(sizes.type, variables, values, players, choices, player, rows.target, initial, labels)
    return table_model(source, columns, rewards=_rewards(path, sizes, rows, len(player)))


def _rewards(path: str, sizes: _Header, rows: _Transitions, choices: int) -> list[RewardStructure]:
    if not (files := reward_files(path)):
        return []
    states = Places(["state"], np.arange(sizes.states, dtype=np.int32).reshape(-1, 1), [sizes.states])
    columns, counts = ["state", "choice", "target"], [sizes.states, choices]
    if sizes.type == "dtmc":
        columns, counts = ["state", "target"], [sizes.states]
    branches = Places(columns, np.stack([getattr(rows, column) for column in columns], axis=1), counts)
    return [read_structure(pair, states, branches) for pair in files]


def _header(source: Source) -> _Header:
    start, line = header(source)
    words = line.replace(":", " ").split()
    type = {(4, True): "smg", (3, False): "mdp", (2, False): "dtmc"}.get((len(words), ":" in line))
    declared = re.match(r"\s*# Transitions \((\w+)\)", source.text)
    if declared and declared[1].lower() not in _FORMS:
        raise source.error(0, f"models of type {declared[1].lower()} are not supported; only smg, mdp and dtmc are")
    if type is None:
        raise source.error(start, "expected a header: states[:players] [choices] transitions")
    states = index(source, start, words[0], "number of states", MOST_STATES + 1)
    players = index(source, start, words[1], "number of players", MOST_PLAYERS + 1) if type == "smg" else 1
    return _Header(type, states, players, words, start)


def _choices(source: Source, sizes: _Header) -> tuple[Choices, Array, _Transitions]:
    """The choices, the player of each, and the row of each branch."""
    rows, probabilities, names = _transitions(source, sizes)
    order = np.argsort(rows.state.astype(np.int64) << 32 | rows.choice, kind="stable")
    rows = _Transitions._make(column[order] for column in rows)
    opens_state = np.diff(rows.state, prepend=-1) != 0
    opens_choice = opens_state | (np.diff(rows.choice, prepend=-1) != 0)
    differs = (_changes(rows.player) & ~opens_state) | (_changes(rows.name) & ~opens_choice)
    if differs.any():
        row = np.flatnonzero(differs)[np.argmin(rows.at[differs])]
        message = f"this row gives state {rows.state[row]} another player, or its choice another action"
        raise source.error(int(rows.at[row]), message)
    first = np.flatnonzero(opens_choice)
    end = first + np.diff(first, append=len(order))
    _check_counts(source, sizes, len(first), len(order))
    # PRISM writes the self-loop that it gives a deadlock without an action.
    is_filler = (rows.name[first] == names[UNNAMED]) & (end - first == 1) & (rows.target[first] == rows.state[first])
    name = np.where(is_filler, names[DEADLOCK], rows.name[first])
    weights = grouped(Pooled(probabilities, rows.probability), first, end)
    choices = Choices(rows.state[first], Pooled(list(names), name), weights, first, end, rows.at[first])
    return choices, rows.player[first], rows


def _changes(column: Array) -> Array:
    return column != np.roll(column, 1)


def _check_counts(source: Source, sizes: _Header, choices: int, transitions: int) -> None:
    counts = {"transitions": (sizes.words[-1], transitions)}
    counts |= {} if sizes.type == "dtmc" else {"choices": (sizes.words[-2], choices)}
    for what, (word, found) in counts.items():
        if index(source, sizes.at, word, f"number of {what}", 2**40) != found:
            message = f"the header promises {word} {what}, but there are {found}: truncated or edited?"
            raise source.error(sizes.at, message)


def _transitions(source: Source, sizes: _Header) -> tuple[_Transitions, list[str], Numbering]:
    """The rows, and the probabilities and action names that they hold the numbers of."""
    probabilities, actions, names = Numbering(), Numbering(), Numbering()
    column = {"smg": 3, "mdp": 2, "dtmc": 1}[sizes.type]  # That of the target.

    def read(block: Block) -> _Transitions:
        state = block.indices(0, sizes.states)
        return _Transitions(
            state=state,
            player=block.indices(1, sizes.players) if sizes.type == "smg" else np.zeros_like(state),
            choice=block.indices(column - 1, 2**31) if sizes.type != "dtmc" else np.zeros_like(state),
            target=block.indices(column, sizes.states),
            probability=block.words(column + 1, probabilities),
            name=block.words(column + 2, actions),
            at=block.offsets(),
        )

    parts = [*map(read, blocks(source, _REGULAR[sizes.type], _tidier(source, sizes)))]
    nothing = [np.zeros(0, np.int32)] * len(_Transitions._fields)
    rows = _Transitions._make(map(np.concatenate, zip(nothing, *parts, strict=True)))
    spelled = names.numbers("step" if sizes.type == "dtmc" else word or UNNAMED for word in actions)
    return rows._replace(name=spelled[rows.name]), list(probabilities), names


def _tidier(source: Source, sizes: _Header) -> Tidy:
    probability = functools.cache(lambda word: word if re.fullmatch(_PROBABILITY, word) else str(as_probability(word)))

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


def _labels(source: Source, states: int) -> dict[str, Array]:
    start, line = header(source)
    if not re.fullmatch(r'(?:\s*[0-9]+\s*=\s*"[^"]*")+', line):
        raise source.error(start, 'expected a header such as 0="init" 1="deadlock"')
    pairs = re.findall(r'([0-9]+)\s*=\s*"([^"]*)"', line)
    names = dict(pairs)
    parts: dict[str, list[Array]] = {name: [np.zeros(0, np.int32)] for name in names.values()}
    if len(parts) < len(pairs):
        raise source.error(start, "a label's name or number occurs twice")

    def tidy(at: int, line: str) -> str:
        word, colon, rest = line.partition(":")
        if not colon or not set(rest.split()) <= names.keys():
            raise source.error(at, "expected a row, state: label label ..., with numbers from the header")
        return f"{index(source, at, word.strip(), 'state', states) if rest else 0}: {' '.join(rest.split())}"

    for block in blocks(source, f"{INDEX}:(?: {INDEX})+", tidy):
        lists = Numbering()
        members, kinds = block.indices(0, states), block.words(1, lists, to_the_end=True)
        numbers = [text.split() for text in lists]
        used = {number for listed in numbers for number in listed}
        block.require(used <= names.keys())
        for number in used:
            parts[names[number]].append(members[np.array([number in listed for listed in numbers])[kinds]])
    labels = {name: np.concatenate(members) for name, members in parts.items()}
    if not len(labels.get("init", ())):
        raise source.error(start, 'no state has the label "init"')
    return labels


def _variables(source: Source, states: int) -> tuple[list[Variable], Array]:
    start, line = header(source)
    names = [name.strip() for name in line[1:-1].split(",")]
    if line[0] + line[-1] != "()" or not all(names) or len(set(names)) < len(names):
        raise source.error(start, "expected a header that lists different variables, such as (x,y)")
    example = next(itertools.islice(lines(source), 1, None), None)
    booleans = [word in ("true", "false") for word in _valuation(source, *example, len(names))[1]] if example else []
    rows, offsets = _valuations(source, states, booleans)
    positions = np.arange(len(rows))
    repeats = (first_equals(rows[:, :1]) != positions) | (first_equals(rows[:, 1:]) != positions) if example else []
    if np.any(repeats):
        raise source.error(int(offsets[np.argmax(repeats)]), "an earlier row has the same state, or the same values")
    if len(rows) != states:
        raise source.error(start, f"the game has {states} states, but this file has {len(rows)}: truncated or edited?")
    values = rows[np.argsort(rows[:, 0]), 1:]
    return [
        Variable(name, 0, 1, boolean=True) if is_bool else Variable(name, int(column.min()), int(column.max()))
        for name, is_bool, column in zip(names, booleans, values.T, strict=True)
    ], values


def _valuations(source: Source, states: int, booleans: list[bool]) -> tuple[Array, Array]:
    """Per row of a `.sta` file: its state followed by the values, and its offset."""

    def tidy(at: int, line: str) -> str:
        state, words = _valuation(source, at, line, len(booleans))
        number = index(source, at, state, "state", states)
        values = (_value(source, at, word, is_bool) for word, is_bool in zip(words, booleans, strict=True))
        return f"{number}:({','.join(map(str, values))})"

    regular = ",".join("(?:true|false)" if is_bool else "-?[0-9]{1,9}+" for is_bool in booleans)
    rows, offsets = [np.zeros((0, len(booleans) + 1), np.int32)], [np.zeros(0, np.int64)]
    for block in blocks(source, rf"{INDEX}:\({regular}\)", tidy):
        block.indices(0, states)
        text = block.text.replace("true", "1").replace("false", "0").translate(_PUNCTUATION)
        rows.append(np.fromstring(text, np.int32, sep=" ").reshape(-1, len(booleans) + 1))
        offsets.append(block.offsets())
    return np.concatenate(rows), np.concatenate(offsets)


def _valuation(source: Source, at: int, line: str, count: int) -> tuple[str, list[str]]:
    match = re.fullmatch(r"([0-9]+)\s*:\s*\((.*)\)", line)
    words = [word.strip() for word in match[2].split(",")] if match else []
    if not match or len(words) != count:
        raise source.error(at, f"expected a row, state:(value,...), with {count} values")
    return match[1], words


def _value(source: Source, at: int, word: str, is_bool: bool) -> int:
    if is_bool and word in ("true", "false"):
        return int(word == "true")
    if is_bool or not re.fullmatch(r"-?[0-9]{1,10}", word) or not INT_MIN <= int(word) <= INT_MAX:
        raise source.error(at, f"expected {'true or false' if is_bool else 'an integer'}, found {word[:40]!r}")
    return int(word)
