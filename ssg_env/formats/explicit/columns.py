"""Reading millions of rows of cells, a block of lines at a time.

A block whose lines are all as a program writes them is cut up with numpy. In any other, each line goes through the
reader's own `tidy`, which raises the fault or rewrites the line in that regular form.
"""

import copy
import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ssg_env.model.table import Numbering, first_equals
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.text import Source

MOST_BYTES = 2**30
INDEX = "[0-9]{1,11}+"

Tidy = Callable[[int, str], str]  # From an offset and a line.

_BLOCK = 2**19  # Characters.
_LONG_WORD = 64
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], np.uint64)
_NEWLINE, _SPACE, _COLON = b"\n :"
_LINE = re.compile(r"[^\n]+")


def lines(source: Source, start: int = 0, end: int | None = None, comment: str = "#") -> Iterator[tuple[int, str]]:
    """The lines that say something, each with its offset."""
    for line in _LINE.finditer(source.text, start, len(source.text) if end is None else end):
        if (text := line[0].strip()) and not text.startswith(comment):
            if "\ufffd" in text:
                at = line.start() + line[0].index("\ufffd")
                raise source.error(at, "this character is not UTF-8; save the file as UTF-8")
            yield line.start(), text


def header(source: Source) -> tuple[int, str]:
    if (first := next(lines(source), None)) is None:
        raise source.error(0, "there are only comments: empty, or truncated?")
    return first


def after_header(source: Source) -> int:
    return source.text.find("\n", header(source)[0]) + 1 or len(source.text)


def index(source: Source, at: int, word: str, what: str, end: int) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 12):
        raise source.error(at, f"the {what} must be a whole number, not {word[:40]!r}")
    if int(word) >= end:
        raise source.error(at, f"the {what} is {word}, but must be below {end:,}")
    return int(word)


def blocks(source: Source, regular: str, tidy: Tidy, start: int | None = None, comment: str = "#") -> Iterator["Block"]:
    """The rows from `start`, or else after the header. `regular` is the pattern of a line that needs no tidying."""
    # Not a possessive repeat of the line: before Python 3.11.5, that accepts a last line which matches only in part.
    text, irregular = source.text, re.compile(rf"\n(?!{regular}\n|\Z)")
    start = after_header(source) if start is None else start
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        is_regular = irregular.search("\n" + text[start:end]) is None
        block = Block(source, start, end, tidy, is_regular, comment)
        if block.text:
            yield block
        start = end


class Block:
    """Rows whose cells are set apart by single spaces, or the first two by a colon."""

    def __init__(self, source: Source, start: int, end: int, tidy: Tidy, is_regular: bool, comment: str) -> None:
        self._lines = lambda: lines(source, start, end, comment)
        self._tidy, self._start, self._is_regular = tidy, start, is_regular
        self.text = source.text[start:end] if is_regular else self._tidied()
        self._data = self.text.encode()
        self._bytes = np.frombuffer(self._data, np.uint8)
        self._rows: Array | slice = slice(None)

    def only(self, rows: Array) -> "Block":
        """For the cells of some rows, where they are of several kinds."""
        part = copy.copy(self)
        part._rows = rows
        return part

    def initials(self, place: int = 0) -> Array:
        """Per row: one of its first bytes."""
        return self._bytes[self._cell(0)[0] + place]

    def offsets(self) -> Array:
        """Per row: where its line starts in the source."""
        if self._is_regular:
            return self._start + self._cell(0)[0]
        return np.array([at for at, _ in self._lines()])

    def indices(self, column: int, end: int) -> Array:
        """A column of whole numbers, which must lie below `end`. Tabs before one count as zeros."""
        first, stop = self._cell(column)
        numbers = np.zeros(len(first), np.int64)
        for place in range(int((stop - first).max())):
            digits = self._bytes[stop - 1 - place].astype(np.int64) - ord("0")
            numbers += np.where((stop - place > first) & (digits > 0), digits, 0) * 10**place
        self.require(bool(numbers.max() < end))
        return numbers.astype(np.int32)

    def words(self, column: int, numbering: Numbering, to_the_end: bool = False) -> Array:
        """Number a column, or the rest of each row from there. A row that is too short gives an empty word."""
        first, stop = self._cell(column)
        stop = self._gaps[self._last_cells[self._rows]] if to_the_end else stop
        examples, kinds = np.unique(self._first_equals(first, stop), return_inverse=True)
        places = map(slice, first[examples].tolist(), stop[examples].tolist())
        return numbering.numbers(map(bytes.decode, map(self._data.__getitem__, places)))[kinds]

    def require(self, is_right: bool) -> None:
        """Unless all is right, have `tidy` find the fault."""
        if not is_right:
            self._tidied()
            raise AssertionError("a block of rows has a fault that none of its rows has")

    def _tidied(self) -> str:
        return "".join(f"{self._tidy(at, line)}\n" for at, line in self._lines())

    def _first_equals(self, first: Array, stop: Array) -> Array:
        """For each word, the first that is equal. They are compared eight bytes at a time, unless some are long."""
        widest = int((stop - first).max())
        if widest > _LONG_WORD:
            return np.arange(len(first))
        padded = self._data + bytes(_LONG_WORD + 16)
        octets: Array = np.ndarray(len(padded) - 7, "<u8", padded, strides=1)
        parts = [octets[first + at] & _MASKS[np.clip(stop - first - at, 0, 8)] for at in range(0, max(widest, 1), 8)]
        return first_equals(np.array(parts).T)

    @cached_property
    def _gaps(self) -> Array:
        """Where each cell ends."""
        marks = np.flatnonzero((self._bytes == _SPACE) | (self._bytes == _NEWLINE) | (self._bytes == _COLON))
        kinds = self._bytes[marks]
        return marks[(kinds != _COLON) | (np.roll(kinds, 1) == _NEWLINE)]

    @cached_property
    def _last_cells(self) -> Array:
        return np.flatnonzero(self._bytes[self._gaps] == _NEWLINE)

    def _cell(self, column: int) -> tuple[Array, Array]:
        cells, last = np.append(0, self._last_cells[:-1] + 1)[self._rows] + column, self._last_cells[self._rows]
        stop = self._gaps[np.minimum(cells, last)]
        return np.where(cells == 0, 0, self._gaps[np.minimum(cells - 1, last)] + 1), stop
