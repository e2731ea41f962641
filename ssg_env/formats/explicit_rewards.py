"""Reading PRISM's reward files: `.srew` for states and `.trew` for transitions."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError, listing
from ssg_env.formats.sheets import INDEX, MOST_BYTES, blocks, header, index
from ssg_env.model.model import RewardStructure
from ssg_env.model.rationals import as_reward
from ssg_env.model.table import Numbering, Payments, Pooled, first_equals, zeros_for
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import read_source
from ssg_env.runtime.text import Source

# Decimals that are surely within the limit.
_REWARD = r"-?[0-9]{1,40}+(?:\.[0-9]{1,40}+)?(?:[eE]-?[0-4]?[0-9])?"
_NAME = re.compile(r'# *Reward structure:? *"([^"\n]*)"')


class Places(NamedTuple):
    """What the rows of a file may be about."""

    columns: Sequence[str]  # The names of the cells before the reward.
    keys: Array  # Their values, for each state or branch.
    sizes: Sequence[int]  # What the header must begin with.


def read_structure(files: Sequence[str | None], states: Places, branches: Places) -> RewardStructure:
    """From a `.srew` and a `.trew` file, of which one may be None. A fault is kept for whoever asks about it."""
    name = ""
    try:
        sources = [read_source(file, MOST_BYTES) if file else None for file in files]
        names = [name for source in sources if source for name in _NAME.findall(source.text, 0, header(source)[0])]
        name = names[0] if names else ""
        if len(set(names)) > 1:
            raise InputError(f"{listing(filter(None, files))}: these are different reward structures: {listing(names)}")
        return RewardStructure(name, payments=Payments(*map(_rewards, sources, (states, branches))))
    except InputError as error:
        return RewardStructure(name, fault=str(error))


def _rewards(source: Source | None, places: Places) -> Pooled:
    if source is None:
        return zeros_for(len(places.keys))
    count, amounts = _promised_rows(source, places), Numbering()
    keys, numbers, offsets = _rows(source, places, amounts)
    if len(keys) != count:
        message = f"the header promises {count} rewards, but there are {len(keys)}: truncated or edited?"
        raise source.error(header(source)[0], message)
    # With the file's rows in front, each state or branch finds its row among them.
    firsts = first_equals(np.concatenate([keys, places.keys]))
    own, found = firsts[:count], firsts[count:]
    for row in np.flatnonzero(own != np.arange(count))[:1]:
        raise source.error(int(offsets[row]), "an earlier row is about the same state or transition")
    for row in np.flatnonzero(np.bincount(found, minlength=count)[:count] == 0)[:1]:
        raise source.error(int(offsets[row]), "the game has no such transition")
    return Pooled([mpq(0), *map(mpq, amounts)], np.append(numbers + 1, np.int32(0))[np.minimum(found, count)])


def _promised_rows(source: Source, places: Places) -> int:
    start, line = header(source)
    words = re.sub(r":[0-9]+", "", line, count=1).split()
    if len(words) != len(places.sizes) + 1:
        raise source.error(start, f"expected a header: states{' choices' * (len(places.sizes) - 1)} rewards")
    for word, size, what in zip(words, places.sizes, ("states", "choices"), strict=False):
        if index(source, start, word, f"number of {what}", 2**40) != size:
            raise source.error(start, f"the game has {size} {what}, but this file is for one with {word}")
    return index(source, start, words[-1], "number of rewards", 2**40)


def _rows(source: Source, places: Places, amounts: Numbering) -> tuple[Array, Array, Array]:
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
    for block in blocks(source, f"{INDEX} " * width + _REWARD, tidy):
        keys = np.stack([block.indices(column, end) for column, end in enumerate(ends)], axis=1)
        parts.append((keys, block.words(width, amounts), block.offsets()))
    keys, numbers, offsets = map(np.concatenate, zip(*parts, strict=True))
    return keys, numbers, offsets
