"""Splitting PRISM text into tokens."""

import copy
import itertools
import re

from ssg_env.errors import InputError
from ssg_env.runtime.text import Source

END = ""
BINARY = ("&", "|", "=>", "<=>", "+", "-", "*", "/", "^", "=", "!=", "<", "<=", ">", ">=")
CLOSING = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(
    r"""(?:[\s\u200b\ufeff]++|//[^\n]*+)*+
    ( [A-Za-z_][A-Za-z0-9_]*+
    | (?:[0-9]++(?:\.[0-9]++)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?
    | "[^"\n]*+" | <=> | -> | => | <= | >= | != | \.\. | << | >> | . | \Z )""",
    re.VERBOSE,
)


class TokenSource(Source):
    """A source whose positions count tokens. Offsets are worked out only for an error, which keeps parsing fast."""

    def offset(self, position: int) -> int:
        match = next(itertools.islice(_TOKEN.finditer(self.text), position, None), None)
        return match.start(1) if match and match[1] else len(self.text.rstrip())

    def line_starts(self) -> set[int]:
        """The positions of the tokens that are the first on their line."""
        matches = enumerate(_TOKEN.finditer(self.text))
        return {position for position, match in matches if "\n" in self.text[match.start() : match.start(1)]}


class Tokens:
    """A cursor over the tokens of a source."""

    def __init__(self, source: Source) -> None:
        self.source = TokenSource(source.name, source.text)
        self.words: list[str] = _TOKEN.findall(source.text) + [END] * 4  # Looking ahead never runs off the end.
        self.at = 0

    def cursor_at(self, at: int) -> "Tokens":
        """Another cursor over the same tokens, for looking ahead."""
        other = copy.copy(self)
        other.at = at
        return other

    def peek(self, ahead: int = 0) -> str:
        return self.words[self.at + ahead]

    def take(self) -> str:
        word = self.words[self.at]
        if word == END:
            raise self.unexpected("more")
        self.at += 1
        return word

    def accept(self, word: str) -> bool:
        if self.words[self.at] == word:
            self.at += 1
            return True
        return False

    def expect(self, word: str) -> None:
        if self.words[self.at] != word:
            raise self.unexpected(repr(word))
        self.at += 1

    def name(self, what: str = "a name") -> str:
        word = self.words[self.at]
        if not (word.isidentifier() and word.isascii()) or word in RESERVED:
            raise self.unexpected(what)
        self.at += 1
        return word

    def quoted(self) -> str:
        if not is_quoted(self.peek()):
            raise self.unexpected("a name in double quotes")
        if "\ufffd" in self.peek():
            raise self.error("this name is not UTF-8; save the file as UTF-8")
        return self.take()[1:-1]

    def error(self, message: str) -> InputError:
        return self.source.error(self.at, message)

    def unexpected(self, wanted: str) -> InputError:
        word = self.peek()
        found = "the end of the text" if word == END else repr(word[:40])
        if word in ("\u2018", "\u2019", "\u201c", "\u201d", "\u2032", "\u2212", "\u2013"):
            found += ", a typographic character where the plain ASCII one is needed"
        return self.error(f"expected {wanted}, found {found}")


def is_quoted(word: str) -> bool:
    return len(word) > 1 and word[0] == '"'


def is_atom(word: str) -> bool:
    """Whether it is a name, a label or a number."""
    return word.isidentifier() or is_quoted(word) or word.lstrip(".")[:1].isdigit()


RESERVED = frozenset(
    {"bool", "const", "double", "false", "formula", "func", "global", "init", "int", "label", "max", "min", "module"}
    | {"player", "rewards", "true", "endinit", "endmodule", "endplayer", "endrewards"}
)
