"""Recognising the kinds of property that are not supported, so that each is refused by its name.

They are told by their shape, never by a word alone: a model may have a constant that is called `S` or `filter`.
"""

import itertools
import re
from collections.abc import Collection

from ssg_env.errors import InputError
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.tokens import BINARY, CLOSING, END, Tokens, is_quoted

RELATIONS = ("<", "<=", ">", ">=")
DIRECTIONS = ("min", "max", "minmin", "minmax", "maxmin", "maxmax")
EXAMPLE = 'Pmax=? [ F "goal" ]'

_QUERY = re.compile(r"(P|R|S|T|LRA)(?:min|max){0,2}")
_OTHER_QUERIES = {
    "S": "steady-state queries (S)",
    "LRA": "long-run averages (LRA)",
    "T": "expected times (T)",
}
_BY_TWO_WORDS = {
    ("[", "["): "the operator [[...]] is not supported; name the other players in <<...>>",
    ("multi", "("): "multi-objective queries are not supported; ask for one objective at a time",
    ("comp", "("): "compositional queries are not supported",
    ("quantile", "("): "quantile queries are not supported",
    ("|", "|"): "conditional queries (||) are not supported; 'or' is a single |",
    ("E", "["): "CTL queries (E) are not supported; Pmax>0 asks whether a task can be done",
    ("A", "["): "CTL queries (A) are not supported; P>=1 asks whether a task is done almost surely",
    ("sure", "["): "qualitative queries (sure) are not supported; P>=1 asks whether a task is done almost surely",
    ("almost", "["): "qualitative queries (almost) are not supported; use P>=1",
    ("limit", "["): "qualitative queries (limit) are not supported; use P>=1",
}
_COMBINATIONS = "arithmetic and Boolean combinations of queries are not supported; ask for each query by itself"


def refuse_unsupported(tokens: Tokens, end: int, properties: Collection[str]) -> None:
    """Raise unless there is just one P or R query between the cursor and `end`, or else a fault of syntax.

    `properties` are the names of those in the same file.
    """
    _refuse_by_words(tokens, end)
    queries = [at for at in range(tokens.at, end) if _is_query(tokens, at)]
    for at in queries:
        if kind := _OTHER_QUERIES.get(re.sub("min|max", "", tokens.words[at])):
            raise tokens.source.error(at, f"{kind} are not supported; only probabilities (P) and rewards (R) are")
    if not queries:
        _refuse_expression(tokens, end, properties)
    elif len(queries) > 1:
        raise tokens.source.error(queries[1], _several(tokens, queries[0], queries[-1]))
    elif (operator := _combining(tokens, queries[0], end)) is not None:
        raise tokens.source.error(operator, _COMBINATIONS)


def reference(name: str) -> str:
    return f'references to named properties are not supported, and "{name}" is one; write it out'


def _refuse_by_words(tokens: Tokens, end: int) -> None:
    words, in_coalition = tokens.words, False
    for at in range(tokens.at, end):
        in_coalition = words[at] == "<<" or (in_coalition and words[at] != ">>")
        if in_coalition and words[at] == ":":
            raise tokens.source.error(at, "equilibrium queries are not supported; a coalition plays against all others")
        if words[at : at + 3] == ["HOA", ":", "{"]:
            raise tokens.source.error(at, "automata in HOA files are not supported; write the task as a formula")
        if at + 1 < end and (message := _BY_TWO_WORDS.get((words[at], words[at + 1]))):
            raise tokens.source.error(at, message)


def _is_query(tokens: Tokens, at: int) -> bool:
    if not _QUERY.fullmatch(tokens.words[at]):
        return False
    ahead = tokens.cursor_at(at + 1)
    while ahead.peek() in ("(", "{", *DIRECTIONS) or (ahead.peek(), ahead.peek(1)) == ("/", "{"):
        ahead.at = _after_group(tokens, ahead.at)
    if ahead.peek() not in RELATIONS:
        return (ahead.peek(), ahead.peek(1)) == ("=", "?")
    ahead.take()
    return _skips_expression(ahead, ARITHMETIC) and ahead.peek() == "["


def _skips_expression(ahead: Tokens, weakest: int = 1) -> bool:
    try:
        parse_expression(ahead, weakest)
    except InputError:
        return False
    return True


def _after_group(tokens: Tokens, at: int) -> int:
    """The position after the word `at`, or after the bracket that closes it."""
    depth = 0
    while (word := tokens.words[at]) != END:
        depth, at = depth + (word in CLOSING) - (word in CLOSING.values()), at + 1
        if depth <= 0:
            break
    return at


def _after_query(tokens: Tokens, at: int) -> int:
    while tokens.words[at] not in ("[", END):
        at += 1
    return _after_group(tokens, at)


def _refuse_expression(tokens: Tokens, end: int, properties: Collection[str]) -> None:
    words = tokens.words[tokens.at : end]
    if "[" in words:
        return
    for at, word in enumerate(words, tokens.at):
        if is_quoted(word) and word[1:-1] in properties:
            raise tokens.source.error(at, reference(word[1:-1]))
    ahead = tokens.cursor_at(tokens.at)
    if ("filter", "(") in itertools.pairwise(words) or (_skips_expression(ahead) and ahead.at == end):
        raise tokens.error(f"expressions without a P or R query are not supported; a property is such as {EXAMPLE}")


def _several(tokens: Tokens, first: int, last: int) -> str:
    before = tokens.words[tokens.at : first]
    if last < _after_query(tokens, first) or before[:2] == ["filter", "("]:
        return "nested queries are not supported; a path formula or a filter can hold only conditions on states"
    if ">>" in before and before[-1] != ">>":
        return "multi-objective queries, with several objectives for one coalition, are not supported"
    return _COMBINATIONS


def _combining(tokens: Tokens, query: int, end: int) -> int | None:
    """The position of an operator or a function that takes the query as an operand."""
    words, at = tokens.words, tokens.at
    while at < query and words[at] != "<":  # That is a slip in a coalition.
        if words[at : at + 2] == ["filter", "("]:
            at += 4
        elif words[at] == "<<":
            at = words.index(">>", at) + 1 if ">>" in words[at:query] else query
        elif words[at] in (*BINARY, "!", "?") or (words[at].isidentifier() and words[at + 1] == "("):
            return at
        else:
            at += 1
    depth = words[tokens.at : query].count("(") - words[tokens.at : query].count(")")
    at = _after_query(tokens, query)
    while at < end:
        if words[at] in (*BINARY, "?"):
            return at
        if words[at] == "," and depth:  # A filter's condition follows.
            while at < end and words[at] != ")":
                at = _after_group(tokens, at)
        else:
            depth, at = depth - (words[at] == ")"), at + 1
    return None
