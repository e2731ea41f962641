"""Reading Storm's DRN: a header, and then a line for each state, each of its actions and each of their successors."""

import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.formats.explicit.columns import INDEX, Block, Tidy, blocks, index
from ssg_env.formats.explicit.drn_header import COMMENT, DrnHeader, read_drn_header, reward_names
from ssg_env.formats.explicit.states import numbered_states
from ssg_env.formats.explicit.transitions import STEP, UNNAMED, Transitions, checked_probability, into_choices
from ssg_env.model.explicit import Columns, table_model
from ssg_env.model.model import Model, RewardStructure
from ssg_env.model.rationals import as_reward
from ssg_env.model.table import Numbering, Pooled, TableRewards
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

_START = re.compile(r"(?:\s|//.*)*+@\w")
_REGULAR = rf"(?:\t\t{INDEX} : [!-~]++|\taction(?: [!-~]++)++|state {INDEX}(?: [!-~]++)*+|//[\t -~]*+)"
_REWARDS = r"(?:\[([^\[\]]*)\])?"
# A label is anything without a space, such as `!(on)`, unless it looks like an exit rate or an observation.
_OF_STATE = re.compile(rf'(?![!{{][0-9]){_REWARDS}(?!\[)((?:\s*(?:"[^"]+"|[^\s"]++))*+)')
_OF_ACTION = re.compile(rf"([^\s\[]+)\s*{_REWARDS}")
_NO_LABEL = "__NOLABEL__"


class _Kind(IntEnum):
    STATE = 0
    ACTION = 1
    BRANCH = 2


class _Lines(NamedTuple):
    kind: Array
    number: Array  # of a state or a successor
    rest: Array  # the number of what else the line says, among such texts of its kind
    at: Array


class _Said(NamedTuple):
    """The lines of one kind. Millions of them say only a few different things, and each of those is parsed once."""

    source: Source
    texts: Pooled
    at: Array

    def error(self, text: int, message: str) -> InputError:
        return self.source.error(int(self.at[np.argmax(self.texts.numbers == text)]), message)

    def parsed(self, pattern: re.Pattern[str], form: str) -> list[re.Match[str]]:
        matches = [pattern.fullmatch(text) for text in self.texts.entries]
        if None in matches:
            raise self.error(matches.index(None), f"expected a line: {form}")
        return [*filter(None, matches)]


def is_drn(source: Source) -> bool:
    return _START.match(source.text) is not None


def read_drn(source: Source) -> Model:
    head = read_drn_header(source)
    lines, texts = _lines(source, head)
    _check_order(source, head, lines)
    states, actions, branches = (
        _Said(source, Pooled(list(texts[kind]), lines.rest[lines.kind == kind]), lines.at[lines.kind == kind])
        for kind in _Kind
    )
    of_states = states.parsed(_OF_STATE, "state NUMBER [rewards] labels")
    of_actions = actions.parsed(_OF_ACTION, "action NAME [rewards]")
    names = Numbering()
    spelled = names.numbers(
        STEP if head.type == "dtmc" else UNNAMED if said[1] == _NO_LABEL else said[1] for said in of_actions
    )
    state, choice = (
        np.cumsum(lines.kind == kind, dtype=np.int32)[lines.kind == _Kind.BRANCH] - 1
        for kind in (_Kind.STATE, _Kind.ACTION)
    )
    action, target = actions.texts.numbers[choice], lines.number[lines.kind == _Kind.BRANCH]
    rows = Transitions(
        state, np.zeros_like(state), choice, target, branches.texts.numbers, spelled[action], action, branches.at
    )
    choices, player, rows = into_choices(source, rows, _probabilities(branches), names)
    labels = _labels(states, [said[2] for said in of_states])
    columns = Columns(
        head.type, *numbered_states(head.states), ["1"], choices, player, rows.target, labels["init"].tolist(), labels
    )
    rewards = _rewards(head, states, [said[1] for said in of_states], actions, [said[2] for said in of_actions], action)
    return table_model(source, columns, rewards=rewards)


def _lines(source: Source, head: DrnHeader) -> tuple[_Lines, list[Numbering]]:
    texts = [Numbering() for _ in _Kind]

    def read(block: Block) -> _Lines:
        first, second = block.initials(), block.initials(1)
        kind = np.select([first == ord("s"), second == ord("a"), first == ord("\t")], list(_Kind), -1).astype(np.int8)
        number, rest = np.zeros((2, len(kind)), np.int32)
        # The columns of the number, and of what follows it.
        for each, column, after in ((_Kind.STATE, 1, 2), (_Kind.ACTION, None, 1), (_Kind.BRANCH, 0, 2)):
            if (rows := np.flatnonzero(kind == each)).size:
                number[rows] = 0 if column is None else block.only(rows).indices(column, head.states)
                rest[rows] = block.only(rows).words(after, texts[each], to_the_end=True)
        return _Lines._make(column[kind >= 0] for column in (kind, number, rest, block.offsets()))

    parts = map(read, blocks(source, _REGULAR, _tidier(source, head.states), head.end, COMMENT))
    nothing = [np.zeros(0, np.int8), *[np.zeros(0, np.int32)] * 3]
    return _Lines._make(map(np.concatenate, zip(nothing, *parts, strict=True))), texts


def _tidier(source: Source, states: int) -> Tidy:
    def tidy(at: int, line: str) -> str:
        word, *rest = line.split()
        if word == "state" and rest:
            return " ".join([word, str(index(source, at, rest[0], "state", states)), *rest[1:]])
        if word == "action" and rest:
            return "\t" + " ".join([word, *rest])
        target, colon, probability = (part.strip() for part in line.partition(":"))
        if not (colon and probability):
            raise source.error(at, "expected a line: state NUMBER, action NAME, or STATE : PROBABILITY")
        return f"\t\t{index(source, at, target, 'state', states)} : {' '.join(probability.split())}"

    return tidy


def _check_order(source: Source, head: DrnHeader, lines: _Lines) -> None:
    """States come in order, and each has an action, and each of those a successor."""
    before, numbers = np.append(_Kind.BRANCH, lines.kind[:-1]), np.cumsum(lines.kind == _Kind.STATE) - 1
    faults = {
        "expected 'state 0' first": numbers < 0,
        "expected the state's first action": (before == _Kind.STATE) & (lines.kind != _Kind.ACTION),
        "expected the action's first successor": (before == _Kind.ACTION) & (lines.kind != _Kind.BRANCH),
        "the states must be numbered 0, 1, 2 and so on": (lines.kind == _Kind.STATE) & (lines.number != numbers),
        "a state of a DTMC has one action": (head.type == "dtmc")
        & (lines.kind == _Kind.ACTION)
        & (before != _Kind.STATE),
    }
    if found := [(int(np.argmax(where)), message) for message, where in faults.items() if where.any()]:
        raise source.error(int(lines.at[min(found)[0]]), min(found)[1])
    counts = np.bincount(lines.kind, minlength=len(_Kind))
    for what, promised, count in zip(("states", "choices"), (head.states, head.choices), counts, strict=False):
        if promised not in (None, count):
            raise InputError(
                f"{source.name}: the header promises {promised} {what}, but there are {count}: truncated or edited?"
            )
    if not len(lines.kind) or lines.kind[-1] != _Kind.BRANCH:
        raise InputError(f"{source.name}: the file ends before the last state has a successor: truncated?")


def _probabilities(branches: _Said) -> list[str]:
    numbers = []
    for number, text in enumerate(branches.texts.entries):
        if text.startswith("["):
            raise branches.error(number, "intervals of probabilities are not supported")
        try:
            numbers.append(checked_probability(text))
        except InputError as error:
            raise branches.error(number, str(error)) from None
    return numbers


def _labels(states: _Said, lists: list[str]) -> dict[str, Array]:
    texts: dict[str, list[int]] = {}  # Per label: those that name it.
    for number, listed in enumerate(lists):
        for quoted, plain in re.findall(r'"([^"]+)"|([^\s"]+)', listed):
            texts.setdefault(quoted or plain, []).append(number)
    if "init" not in texts:
        raise InputError(f'{states.source.name}: no state has the label "init"')
    order = np.argsort(states.texts.numbers, kind="stable")
    ends = np.cumsum([0, *np.bincount(states.texts.numbers)]).tolist()
    return {
        name: np.sort(np.concatenate([order[ends[n] : ends[n + 1]] for n in numbers]))
        for name, numbers in texts.items()
    }


def _rewards(
    head: DrnHeader,
    states: _Said,
    of_states: list[str | None],
    actions: _Said,
    of_actions: list[str | None],
    action: Array,
) -> list[RewardStructure]:
    """`action` is per branch. A fault is kept for whoever asks about the structure that has it."""
    width = next((text.count(",") + 1 for text in (*of_states, *of_actions) if text), 0)
    names, fault = reward_names(states.source, head, width)
    structures = []
    for column, name in enumerate(names):
        try:
            rows = Pooled(_amounts(states, of_states, column, len(names)), states.texts.numbers)
            branches = Pooled(_amounts(actions, of_actions, column, len(names)), action)
            structures.append(RewardStructure(name, payments=TableRewards(rows, branches), fault=fault))
        except InputError as error:
            structures.append(RewardStructure(name, fault=fault or str(error)))
    return structures


def _amounts(said: _Said, vectors: list[str | None], column: int, width: int) -> list[object]:
    amounts, known = [], {"0": as_reward(0)}
    for number, vector in enumerate(vectors):
        words = vector.split(",") if vector else ["0"] * width
        try:
            if len(words) != width:
                raise InputError(f"expected {width} rewards, one for each reward model, but found {len(words)}")
            word = words[column].strip()
            amounts.append(known[word] if word in known else known.setdefault(word, as_reward(word)))
        except InputError as error:
            raise said.error(number, str(error)) from None
    return amounts
