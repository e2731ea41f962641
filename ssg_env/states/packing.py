"""How the values of the variables pack into 64-bit words."""

from collections.abc import Iterable, Sequence

import numpy as np

from ssg_env.model.model import Variable
from ssg_env.runtime.arrays import Array
from ssg_env.states.store import NONE

# Where a variable sits in a packed state. `first_row` is for the source to use.
FIELD = np.dtype(
    [("word", "i4"), ("shift", "i4"), ("first_row", "i4"), ("low", "i8"), ("high", "i8"), ("mask", "i8")], align=True
)

_WORD_BITS = 63  # The sign bit stays clear.


class Packing:
    """While a model is lowered, a packed state is one long Python integer, which `words` cuts up."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        rows, word, shift = [], 0, 0
        for item in variables:
            bits = max(1, (item.high - item.low).bit_length())
            if shift + bits > _WORD_BITS:
                word, shift = word + 1, 0
            rows.append((word, shift, NONE, item.low, item.high, (1 << bits) - 1))
            shift += bits
        self.width = word + 1
        self.fields = np.array(rows, FIELD)
        self._places = [(64 * word + shift, low, mask) for word, shift, _, low, _, mask in rows]

    def mask(self, variables: Iterable[int]) -> int:
        return sum(self._places[index][2] << self._places[index][0] for index in variables)

    def bits(self, values: Iterable[tuple[int, int]]) -> int:
        """The bits of (variable, value) pairs."""
        return sum((value - self._places[index][1]) << self._places[index][0] for index, value in values)

    def words(self, numbers: Iterable[int]) -> Array:
        return cut_into_words(numbers, self.width)

    def values(self, key: Array) -> tuple[int, ...]:
        """Unpack one state."""
        number = int.from_bytes(key.astype("<i8", copy=False).tobytes(), "little")
        return tuple([low + ((number >> shift) & mask) for shift, low, mask in self._places])

    def unpack(self, keys: Array) -> Array:
        fields = self.fields
        return ((keys[:, fields["word"]] >> fields["shift"]) & fields["mask"]) + fields["low"]

    def column(self, keys: Array, variable: int) -> Array:
        """Unpack one variable."""
        field = self.fields[variable]
        return ((keys[:, field["word"]] >> field["shift"]) & field["mask"]) + field["low"]

    def with_column(self, keys: Array, variable: int, values: Array | int) -> Array:
        """A copy of packed states, in which one variable has other values."""
        field, changed = self.fields[variable], keys.copy()
        changed[:, field["word"]] &= ~(field["mask"] << field["shift"])
        changed[:, field["word"]] |= (np.asarray(values, np.int64) - field["low"]) << field["shift"]
        return changed

    def pack(self, values: Array) -> Array:
        """Pack rows of values, which must lie in their ranges."""
        keys = np.zeros((len(values), self.width), np.int64)
        for column, field in zip(values.T, self.fields, strict=True):
            keys[:, field["word"]] |= (column - field["low"]) << field["shift"]
        return keys


def cut_into_words(numbers: Iterable[int], width: int) -> Array:
    rows = [number.to_bytes(8 * width, "little") for number in numbers]
    return np.frombuffer(b"".join(rows), "<i8").astype(np.int64).reshape(len(rows), width)
