"""The header of a DRN file: keywords such as `@nr_states`, each with its value after a colon or on the next line."""

import re
from typing import NamedTuple

from ssg_env.errors import InputError, unknown
from ssg_env.formats.explicit.columns import index, lines
from ssg_env.formats.explicit.transitions import unsupported_type
from ssg_env.model.explicit import MOST_STATES
from ssg_env.runtime.text import Source

COMMENT = "//"

_KEYWORDS = ("@type", "@value_type", "@parameters", "@placeholders", "@reward_models", "@nr_states", "@nr_choices")
_VALUE_TYPES = ("double", "rational", "parametric")  # Without parameters, the last are just numbers.


class DrnHeader(NamedTuple):
    type: str
    states: int
    choices: int | None
    rewards: tuple[int, str]  # The offset and the text of their names.
    end: int


def read_drn_header(source: Source) -> DrnHeader:
    values, end = _values(source)
    for keyword in ("@type", "@nr_states"):
        if keyword not in values:
            raise InputError(f"{source.name}: the header lacks {keyword}")
    at, type = values["@type"]
    if type.lower() == "smg":
        raise source.error(at, "an smg in DRN is not supported, since Storm leaves out who moves; give its PRISM model")
    if type.lower() not in ("dtmc", "mdp"):
        raise source.error(at, unsupported_type(type, "mdp and dtmc"))
    for keyword in ("@parameters", "@placeholders"):
        if values.get(keyword, (0, ""))[1]:
            raise source.error(
                values[keyword][0], "parametric models are not supported; give the parameters values in Storm"
            )
    at, kind = values.get("@value_type", (0, "double"))
    if kind.lower() not in _VALUE_TYPES:
        raise source.error(at, f"values of type {kind[:40]} are not supported; only double and rational are")
    states = index(source, *values["@nr_states"], "number of states", MOST_STATES + 1)
    choices = index(source, *values["@nr_choices"], "number of choices", 2**40) if "@nr_choices" in values else None
    return DrnHeader(type.lower(), states, choices, values.get("@reward_models", (0, "")), end)


def _values(source: Source) -> tuple[dict[str, tuple[int, str]], int]:
    """Each keyword's value with its offset, and where the states begin."""
    values: dict[str, tuple[int, str]] = {}
    keyword = ""
    for at, line in lines(source, comment=COMMENT):
        if line == "@model":
            return values, source.text.find("\n", at) + 1 or len(source.text)
        if match := re.fullmatch(r"(@\w*)\s*:?\s*(.*)", line):
            if (keyword := match[1]) not in _KEYWORDS:
                raise source.error(at, unknown("keyword", keyword, (*_KEYWORDS, "@model")))
            if keyword in values:
                raise source.error(at, f"{keyword} is given twice")
            values[keyword] = at, match[2]
        elif keyword and not values[keyword][1]:
            values[keyword] = at, line
        elif keyword != "@placeholders":
            raise source.error(at, "expected a keyword, such as @model")
    raise InputError(f"{source.name}: the file ends before @model: truncated?")


def reward_names(source: Source, head: DrnHeader, width: int) -> tuple[list[str], str | None]:
    """The names of the `width` rewards that a line has, and the fault if they do not fit.

    Only a space shows where an unnamed one stands. Storm writes one after each name, and PRISM one between them.
    """
    at, text = head.rewards
    if width in (0, len(text.split())) or not text:
        return text.split() or [""] * width, None
    spaced = source.text[at : source.text.index("\n", at)].replace("\t", " ").split(" ")[:width]
    if len(spaced) == width and [*filter(None, spaced)] == text.split():
        return spaced, None
    fault = f"the lines have {width} rewards each, but {len(text.split())} are named; give each a name"
    return text.split(), str(source.error(at, fault))
