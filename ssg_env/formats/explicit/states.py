"""Reading what is said of each state: its labels in a `.lab` file, and its variables in a `.sta` file."""

import itertools
import re

import numpy as np

from ssg_env.errors import unknown
from ssg_env.formats.explicit.columns import INDEX, after_header, blocks, header, index, lines
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import Variable
from ssg_env.model.table import Numbering, first_equals
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

_PUNCTUATION = str.maketrans(":(),", "    ")


def read_labels(source: Source, states: int) -> dict[str, Array]:
    """PRISM's rows give the numbers of a state's labels, and Storm's their names."""
    is_storm = re.match(r"(?:\s|#(?!DECLARATION).*)*+#DECLARATION\b", source.text) is not None
    names, start = _storm_labels(source) if is_storm else _prism_labels(source)
    parts: dict[str, list[Array]] = {name: [np.zeros(0, np.int32)] for name in names.values()}

    def tidy(at: int, line: str) -> str:
        word, colon, rest = " ".join(line.split()).partition(" " if is_storm else ":")
        if strangers := [label for label in rest.split() if is_storm and label not in names]:
            raise source.error(at, unknown("label", strangers[0], names))
        if not (is_storm or (colon and set(rest.split()) <= names.keys())):
            raise source.error(at, "expected a row, state: label label ..., with numbers from the header")
        state = index(source, at, word.strip(), "state", states) if rest or is_storm else 0
        return " ".join([str(state), *rest.split()])

    for block in blocks(source, f"{INDEX}(?: [!-~]++)+" if is_storm else f"{INDEX}:(?: {INDEX})+", tidy, start):
        lists = Numbering()
        members, kinds = block.indices(0, states), block.words(1, lists, to_the_end=True)
        words = [text.split() for text in lists]
        used = {word for listed in words for word in listed}
        block.require(used <= names.keys())
        for word in used:
            parts[names[word]].append(members[np.array([word in listed for listed in words])[kinds]])
    labels = {name: np.concatenate(members) for name, members in parts.items()}
    if not len(labels.get("init", ())):
        raise source.error(0 if is_storm else header(source)[0], 'no state has the label "init"')
    return labels


def _prism_labels(source: Source) -> tuple[dict[str, str], int]:
    """The labels by the words that rows have for them, and where the rows begin."""
    start, line = header(source)
    if not re.fullmatch(r'(?:\s*[0-9]+\s*=\s*"[^"]*")+', line):
        raise source.error(
            start, """expected a header such as PRISM's 0="init" 1="deadlock", or Storm's #DECLARATION"""
        )
    pairs = re.findall(r'([0-9]+)\s*=\s*"([^"]*)"', line)
    if len(set(dict(pairs).values())) < len(pairs):
        raise source.error(start, "a label's name or number occurs twice")
    return dict(pairs), after_header(source)


def _storm_labels(source: Source) -> tuple[dict[str, str], int]:
    if (end := re.search(r"#END\b[^\S\n]*\n?", source.text)) is None:
        raise source.error(0, "there is no #END after #DECLARATION")
    declared = lines(source, source.text.index("#DECLARATION") + len("#DECLARATION"), end.start())
    return {name: name for _, line in declared for name in line.split()}, end.end()


def numbered_states(states: int) -> tuple[list[Variable], Array]:
    """Where a game has no variables, it gets one."""
    return [Variable("state", 0, states - 1)], np.arange(states).reshape(-1, 1)


def read_variables(source: Source, states: int) -> tuple[list[Variable], Array]:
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
