"""Reading PRISM's explicit files: transitions in `.tra`, labels in `.lab`, and optionally variables in `.sta`."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ssg_env.errors import InputError
from ssg_env.model.explicit import Row, Table, explicit_model, rational
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import DEADLOCK, Model, Variable
from ssg_env.runtime.files import read_source
from ssg_env.runtime.text import Source

UNNAMED = "choice"  # The name of a choice that the file gives none.
MOST_STATES = 5_000_000
MOST_PLAYERS = 10_000

_NAME = re.compile(r"(?i)\.(tra|lab|sta)(\.gz)?$")
_FORMS = {
    "smg": "state:player choice target probability [action]",
    "mdp": "state choice target probability [action]",
    "dtmc": "state target probability",
}


def is_explicit(path: str) -> bool:
    return _NAME.search(path) is not None


def sibling(path: str, ending: str) -> str:
    """The file of the same game with another ending. An existing one may differ in case and compression."""
    match = _NAME.search(path)
    assert match
    stem, own = path[: match.start()], match[2] or ""
    names = [f"{stem}.{spelling}{packed}" for packed in (own, "", ".gz") for spelling in (ending, ending.upper())]
    return path if match[1].lower() == ending else next(filter(lambda name: Path(name).exists(), names), names[0])


def read_explicit(path: str) -> Model:
    source = read_source(sibling(path, "tra"))
    type, states, players, rows = _transitions(source)
    if not Path(sibling(path, "lab")).exists():
        raise InputError(f"{sibling(path, 'lab')}: this file is missing; it names the initial state and the labels")
    labels = _labels(read_source(sibling(path, "lab")), states)
    variables, valuations = [Variable("state", 0, states - 1)], [(state,) for state in range(states)]
    if Path(sibling(path, "sta")).exists():
        variables, valuations = _variables(read_source(sibling(path, "sta")), states)
    names = [str(number) for number in range(1, players + 1)]
    return explicit_model(source, Table(type, variables, valuations, names, rows, labels["init"], labels))


def _lines(source: Source) -> Iterator[tuple[int, str]]:
    """The lines that say something, each with its offset. There is at least one."""
    offset, is_empty = 0, True
    for line in source.text.split("\n"):
        if (text := line.strip()) and text[0] != "#":
            if "\ufffd" in text:
                raise source.error(offset + line.index("\ufffd"), "this character is not UTF-8; save the file as UTF-8")
            is_empty = False
            yield offset, text
        offset += len(line) + 1
    if is_empty:
        raise InputError(f"{source.name}: the file is empty")


def _index(source: Source, at: int, word: str, what: str, end: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 12):
        raise source.error(at, f"the {what} must be a whole number, not {word[:40]!r}")
    if int(word) >= end:
        raise source.error(at, f"the {what} is {word}, but must be below {end:,}")
    return int(word)


def _transitions(source: Source) -> tuple[str, int, int, list[Row]]:
    lines = _lines(source)
    start, header = next(lines)
    words = header.replace(":", " ").split()
    type = {(4, True): "smg", (3, False): "mdp", (2, False): "dtmc"}.get((len(words), ":" in header))
    declared = re.match(r"\s*# Transitions \((\w+)\)", source.text)
    if declared and declared[1].lower() not in _FORMS:
        raise source.error(0, f"models of type {declared[1].lower()} are not supported; only smg, mdp and dtmc are")
    if type is None:
        raise source.error(start, "expected a header: states[:players] [choices] transitions")
    states = _index(source, start, words[0], "number of states", MOST_STATES + 1)
    players = _index(source, start, words[1], "number of players", MOST_PLAYERS + 1) if type == "smg" else 1
    probability = functools.cache(rational)
    rows: dict[tuple[int, int], Row] = {}
    owners: dict[int, int] = {}
    for at, line in lines:
        cells = _cells(source, at, line, type)
        state, target = (_index(source, at, word, "state", states) for word in (cells[0], cells[3]))
        player, choice = _index(source, at, cells[1], "player", players), _index(source, at, cells[2], "choice", 2**31)
        name = "step" if type == "dtmc" else cells[5] if len(cells) > 5 else UNNAMED
        row = rows.get((state, choice)) or rows.setdefault((state, choice), Row(state, player, name, [], at))
        if owners.setdefault(state, player) != player or row.name != name:
            raise source.error(at, f"this row gives state {state} another player, or its choice another action")
        try:
            row.branches.append((target, probability(cells[4])))  # type: ignore[attr-defined]
        except InputError as error:
            raise source.error(at, str(error)) from None
    counts = {"transitions": (words[-1], sum(len(row.branches) for row in rows.values()))}
    counts |= {} if type == "dtmc" else {"choices": (words[-2], len(rows))}
    for what, (word, found) in counts.items():
        if _index(source, start, word, f"number of {what}", 2**40) != found:
            raise source.error(start, f"the header promises {word} {what}, but there are {found}: truncated or edited?")
    return type, states, players, [_without_filler(rows[key]) for key in sorted(rows)]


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


def _without_filler(row: Row) -> Row:
    """PRISM writes the self-loop that it gives a deadlock without an action."""
    is_filler = row.name == UNNAMED and [target for target, _ in row.branches] == [row.state]
    return row._replace(name=DEADLOCK) if is_filler else row


def _labels(source: Source, states: int) -> dict[str, list[int]]:
    lines = _lines(source)
    start, header = next(lines)
    if not re.fullmatch(r'(?:\s*[0-9]+\s*=\s*"[^"]*")+', header):
        raise source.error(start, 'expected a header such as 0="init" 1="deadlock"')
    pairs = re.findall(r'([0-9]+)\s*=\s*"([^"]*)"', header)
    names = dict(pairs)
    labels: dict[str, list[int]] = {name: [] for name in names.values()}
    if len(labels) < len(pairs):
        raise source.error(start, "a label's name or number occurs twice")
    for at, line in lines:
        word, colon, rest = line.partition(":")
        if not colon or not set(rest.split()) <= names.keys():
            raise source.error(at, "expected a row, state: label label ..., with numbers from the header")
        for number in rest.split():
            labels[names[number]].append(_index(source, at, word.strip(), "state", states))
    if not labels.get("init"):
        raise source.error(start, 'no state has the label "init"')
    return labels


def _variables(source: Source, states: int) -> tuple[list[Variable], list[Any]]:
    lines = _lines(source)
    start, header = next(lines)
    names = [name.strip() for name in header[1:-1].split(",")]
    if header[0] + header[-1] != "()" or not all(names) or len(set(names)) < len(names):
        raise source.error(start, "expected a header that lists different variables, such as (x,y)")
    rows: dict[int, tuple[int, ...]] = {}
    seen: set[tuple[int, ...]] = set()
    booleans: list[bool] = []
    for at, line in lines:
        match = re.fullmatch(r"([0-9]+)\s*:\s*\((.*)\)", line)
        words = [word.strip() for word in match[2].split(",")] if match else []
        if not match or len(words) != len(names):
            raise source.error(at, f"expected a row, state:(value,...), with {len(names)} values")
        booleans = booleans or [word in ("true", "false") for word in words]
        state = _index(source, at, match[1], "state", states)
        values = tuple(_value(source, at, word, is_bool) for word, is_bool in zip(words, booleans, strict=True))
        if state in rows or values in seen:
            raise source.error(at, "an earlier row has the same state, or the same values")
        rows[state] = values
        seen.add(values)
    if len(rows) != states:
        raise source.error(start, f"the game has {states} states, but this file has {len(rows)}: truncated or edited?")
    variables = [
        Variable(name, 0, 1, boolean=True) if is_bool else Variable(name, min(column), max(column))
        for name, is_bool, column in zip(names, booleans, zip(*rows.values(), strict=True), strict=True)
    ]
    return variables, [rows[state] for state in range(states)]


def _value(source: Source, at: int, word: str, is_bool: bool) -> int:
    if is_bool and word in ("true", "false"):
        return int(word == "true")
    if is_bool or not re.fullmatch(r"-?[0-9]{1,10}", word) or not INT_MIN <= int(word) <= INT_MAX:
        raise source.error(at, f"expected {'true or false' if is_bool else 'an integer'}, found {word[:40]!r}")
    return int(word)
