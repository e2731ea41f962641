"""Variables whose values are not known in advance, and need not be numbers."""

import dataclasses
import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

from ssg_env.errors import InputError
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import Variable
from ssg_env.simulators.values import Plain, brief, plain

_FIRST_CODE = 2**32
_LAST_CODE = _FIRST_CODE + 2**62


class ValueCodes(dict[Plain, int]):
    """Gives each plain value a code that is the same in every process. A small integer is its own."""

    def __init__(self) -> None:
        self._meanings: dict[int, Plain] = {}

    def __missing__(self, value: Plain) -> int:
        if isinstance(value, int) and INT_MIN <= value <= INT_MAX:
            code = int(value)
        else:
            code = _FIRST_CODE + (int.from_bytes(hashlib.blake2b(repr(value).encode(), digest_size=8).digest()) >> 2)
            if (other := self._meanings.setdefault(code, value)) != value:
                raise InputError(f"the values {brief(other)} and {brief(value)} happen to have one code; change one")
        self[value] = code
        return code

    def meaning(self, code: int) -> Plain:
        return code if code < _FIRST_CODE else self._meanings[code]


@dataclasses.dataclass(frozen=True)
class CodedVariable(Variable):
    vocabulary: ValueCodes = dataclasses.field(default_factory=ValueCodes, repr=False, compare=False)
    is_flag: bool = False  # Its 0 and 1 are False and True.

    @property
    def is_number(self) -> bool:
        return False

    @property
    def is_readable(self) -> bool:
        return self.name != "digest"

    def show(self, value: int) -> Any:
        return bool(value) if self.is_flag and value in (0, 1) else self.vocabulary.meaning(value)

    def text(self, value: int) -> str:
        shown = self.show(value)
        is_word = isinstance(shown, bool) or (isinstance(shown, str) and shown.isalnum())
        return super().text(value) if is_word else brief(shown)

    def stored(self, column: Sequence[Any]) -> Iterable[int]:
        return [self.vocabulary[plain(value)] for value in column]


def coded_variables(names: Sequence[str], example: Sequence[Plain], vocabulary: ValueCodes) -> list[Variable]:
    return [
        CodedVariable(name, INT_MIN, _LAST_CODE, vocabulary=vocabulary, is_flag=isinstance(value, bool))
        for name, value in zip(names, example, strict=True)
    ]
