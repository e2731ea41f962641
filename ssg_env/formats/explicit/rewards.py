"""Reading reward files: one for states and one for transitions. PRISM's have a header, and Storm's none."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError, listing
from ssg_env.formats.explicit.columns import INDEX, MOST_BYTES, after_header, blocks, header, index, lines
from ssg_env.formats.explicit.parallel_transitions import NO_ROW, Unclear, match_rows
from ssg_env.formats.explicit.transitions import Transitions
from ssg_env.model.model import RewardStructure
from ssg_env.model.rationals import as_reward
from ssg_env.model.table import Numbering, Pooled, TableRewards, first_equals, pooled, zeros_for
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import read_source
from ssg_env.runtime.text import Source

# Decimals that are surely within the limit.
_REWARD = r"-?[0-9]{1,40}+(?:\.[0-9]{1,40}+)?(?:[eE]-?[0-4]?[0-9])?"
_NAME = re.compile(r'(?i)#\s*Reward\s+structure:?\s*"([^"\n]*)"')
_REPEATED = "an earlier row is about the same state or transition"
_MERGED = "; if PRISM wrote this, export the transitions again with their actions"
_UNCLEAR = (
    "several actions lead from this state to this target, and the files do not say which of them has this reward; "
    "load the PRISM model itself, or give each of those transitions a row, in the order of the .tra file"
)


class Places(NamedTuple):
    """What the rows of a file may be about."""

    columns: Sequence[str]  # The names of the cells before the reward.
    keys: Array  # Their values, for each state or branch.
    sizes: Sequence[int]  # What the header must begin with.
    needs_header: bool
    chain: Transitions | None = None  # The branches of a dtmc, where several may have one key.


class RewardFiles(NamedTuple):
    """The halves of a structure, each as a file's name or as text."""

    of_states: str | Source | None
    of_branches: str | Source | None
    name: str = ""  # Unless they have one inside.


def name_in(source: Source | None) -> str:
    """The name of a structure, from a comment at the top."""
    found = source and _NAME.search(source.text, 0, next(lines(source), (len(source.text),))[0])
    return found[1] if found else ""


def read_structure(files: RewardFiles, states: Places, branches: Places) -> RewardStructure:
    """A fault is kept for whoever asks about it."""
    name = files.name
    try:
        sources = [read_source(file, MOST_BYTES) if isinstance(file, str) else file for file in files[:2]]
        names = [*filter(None, map(name_in, sources))]
        name = names[0] if names else name
        if len(set(names)) > 1:
            raise InputError(f"{listing(files[:2])}: these are different reward structures: {listing(names)}")
        return RewardStructure(name, payments=TableRewards(*map(_rewards, sources, (states, branches))))
    except InputError as error:
        return RewardStructure(name, fault=str(error))


def _rewards(source: Source | None, places: Places) -> Pooled:
    if source is None:
        return zeros_for(len(places.keys))
    (promised, start), amounts = _promised_rows(source, places), Numbering()
    keys, numbers, offsets = _rows(source, places, amounts, start)
    if promised not in (None, count := len(keys)):
        message = f"the header promises {promised} rewards, but there are {count}: truncated or edited?"
        raise source.error(header(source)[0], message)
    # With the file's rows in front, each state or branch finds its row among them.
    firsts = first_equals(np.concatenate([keys, places.keys]))
    own, found = firsts[:count], np.where(firsts[count:] < count, firsts[count:], NO_ROW)
    values = [*map(mpq, amounts)]
    if places.chain and count:
        try:
            found = match_rows(places.chain, found, own, pooled(values).numbers[numbers])
        except Unclear as error:
            raise source.error(int(offsets[error.args[0]]), _UNCLEAR) from None
    for row in np.flatnonzero(np.bincount(found[found != NO_ROW], minlength=count) == 0)[:1]:
        fault = "the game has no such transition" if own[row] == row else _REPEATED
        raise source.error(int(offsets[row]), fault + _MERGED * bool(places.chain and own[row] != row))
    return Pooled([mpq(0), *values], np.append(numbers + 1, np.int32(0))[found])


def _promised_rows(source: Source, places: Places) -> tuple[int | None, int]:
    """How many the header promises, if there is one, and where they begin."""
    start, line = header(source)
    words = re.sub(r":[0-9]+", "", line, count=1).split()
    if not places.needs_header and words[:1] != [str(places.sizes[0])]:  # No row begins with the number of states.
        return None, after_header(source) if line.lower() in ("dtmc", "mdp") else start
    if len(words) != len(places.sizes) + 1:
        raise source.error(start, f"expected a header: states{' choices' * (len(places.sizes) - 1)} rewards")
    for word, size, what in zip(words, places.sizes, ("states", "choices"), strict=False):
        if index(source, start, word, f"number of {what}", 2**40) != size:
            raise source.error(start, f"the game has {size} {what}, but this file is for one with {word}")
    return index(source, start, words[-1], "number of rewards", 2**40), after_header(source)


def _rows(source: Source, places: Places, amounts: Numbering, start: int) -> tuple[Array, Array, Array]:
    """Per row: the cells that say what it is about, the number of its reward, and its offset."""
    width, ends = len(places.columns), [2**31 if what == "choice" else places.sizes[0] for what in places.columns]
    amount = functools.cache(lambda word: str(as_reward(word)))

    def tidy(at: int, line: str) -> str:
        cells = re.sub(r"^([0-9]+):[0-9]+", r"\1", line).split()  # A game's rows may name the player and the action.
        if not width < len(cells) <= width + 1 + (width > 1):
            raise source.error(at, f"expected a row: {' '.join(places.columns)} reward")
        key = [index(source, at, *cell) for cell in zip(cells, places.columns, ends, strict=False)]
        try:
            return " ".join([*map(str, key), amount(cells[width])])
        except InputError as error:
            raise source.error(at, str(error)) from None

    parts = [(np.zeros((0, width), np.int32), np.zeros(0, np.int32), np.zeros(0, np.int64))]
    for block in blocks(source, f"{INDEX} " * width + _REWARD, tidy, start):
        keys = np.stack([block.indices(column, end) for column, end in enumerate(ends)], axis=1)
        parts.append((keys, block.words(width, amounts), block.offsets()))
    keys, numbers, offsets = map(np.concatenate, zip(*parts, strict=True))
    return keys, numbers, offsets
