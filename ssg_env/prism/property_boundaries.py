"""Where one entry of a properties file ends and the next begins.

In PRISM an entry is any expression, queries among them. Its semicolon may be missing and line breaks mean nothing, so
it ends where an operand is complete and nothing that could go on with it follows. Only that much is parsed here, so
that a property of an unsupported kind does not spoil the others.
"""

from ssg_env.errors import InputError
from ssg_env.prism.syntax import starts_definition
from ssg_env.prism.tokens import BINARY, CLOSING, END, Tokens, is_atom, is_quoted
from ssg_env.prism.unsupported import DIRECTIONS

_QUERIES = {letter + direction for letter in "PRSEA" for direction in ("", *DIRECTIONS)} | {"filter", "multi"}
_FUNCTIONS = ("filter", "multi", "func", "min", "max", "floor", "ceil", "round", "pow", "mod", "log")


class Delimiter:
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.line_starts = tokens.source.line_starts()

    def skip_entry(self) -> InputError | None:
        """Move to the end of the entry. If it is malformed and may hide others, return what is wrong with it."""
        tokens, start = self.tokens, self.tokens.at
        try:
            self._expression()
            if not self._is_at_boundary():
                raise tokens.unexpected("';'")
        except InputError as error:
            while tokens.peek() not in (";", END):
                tokens.take()
            if any(at in self.line_starts for at in range(start + 1, tokens.at)):
                return error
        return None

    def _expression(self) -> None:
        tokens, open_questions = self.tokens, 0
        self._operand()
        while tokens.peek() in (*BINARY, "?") or (tokens.peek() == ":" and open_questions):
            word = tokens.take()
            if word == "=" and tokens.accept("?"):
                if tokens.peek() not in ("[", "("):
                    raise tokens.unexpected("'['")
                self._group()
                self._suffixes()
            else:
                open_questions += (word == "?") - (word == ":")
                self._operand()
        if open_questions:
            raise tokens.unexpected("':'")

    def _operand(self) -> None:
        tokens = self.tokens
        while tokens.peek() in ("!", "-") or self._is_at_coalition():
            if tokens.peek() == "[":
                self._group()
            elif tokens.take() == "<<":
                while not tokens.accept(">>"):
                    if not (is_atom(tokens.peek()) or tokens.peek() in (",", ":", "*")):
                        raise tokens.unexpected("'>>'")
                    tokens.take()
        if tokens.peek() in ("(", "{"):
            self._group()
        elif not is_atom(tokens.peek()) or tokens.peek() in ("const", "label", "formula"):
            raise tokens.unexpected("an expression")
        elif (word := tokens.take()).isidentifier() and word not in ("true", "false") and tokens.peek() == "(":
            if tokens.at in self.line_starts and word not in _FUNCTIONS:  # PRISM would take it for a call.
                raise tokens.unexpected("';'")
            self._group()
        self._suffixes()

    def _suffixes(self) -> None:
        """What follows the letter of a query, or its threshold: `{"time"}`, `min`, and the path in brackets."""
        tokens = self.tokens
        while True:
            has_path = tokens.words[tokens.at - 1] == "]"
            if tokens.peek() == "{" or (tokens.peek() == "[" and not has_path and not self._is_at_coalition()):
                self._group()
            elif tokens.peek() in DIRECTIONS and tokens.peek(1) in (*BINARY, *DIRECTIONS) and not has_path:
                tokens.take()
            else:
                return

    def _group(self) -> None:
        tokens = self.tokens
        wanted = [CLOSING[tokens.take()]]
        while wanted:
            if tokens.peek() in CLOSING:
                wanted.append(CLOSING[tokens.take()])
            elif tokens.peek() in (";", END, *CLOSING.values()):
                tokens.expect(wanted.pop())
            else:
                tokens.take()

    def _is_at_coalition(self) -> bool:
        return self.tokens.peek() == "<<" or self.tokens.peek() == self.tokens.peek(1) == "["

    def _is_at_boundary(self) -> bool:
        """Within a line, only a query's end and a clear start make one: anything else is more likely a slip."""
        tokens, word = self.tokens, self.tokens.peek()
        if word in (";", END):
            return True
        is_clear_start = self._is_at_coalition() or word in _QUERIES or starts_definition(word) or is_at_name(tokens)
        if tokens.at in self.line_starts:
            return is_clear_start or is_atom(word) or word in ("(", "!")
        return is_clear_start and tokens.words[tokens.at - 1] in ("]", ")")


def is_at_name(tokens: Tokens) -> bool:
    return is_quoted(tokens.peek()) and tokens.peek(1) == ":"
