"""Names that PRISM can read.

It wants identifiers, where a game may have the action "0" or the label "far side". An export renames those, and says
so in comments at the top of the `.lab` file, from which our own reader restores them.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from ssg_env.formats.explicit.columns import header
from ssg_env.runtime.text import Source

_IDENTIFIER = re.compile("[A-Za-z_][A-Za-z0-9_]*")
_KEYWORD = re.compile(
    r"[ACEFGIPRSUWX]|F[c0]|[PR]?(?:min|max){1,2}|(?:end)?(?:init|invariant|module|observables|player|rewards|system)"
    r"|bool|clock|const|disc|double|false|filter|formula|func|global|int|label|observable|prob|rate|true"
    r"|csg|ctmc|ctmdp|dtmc|lts|mdp|nondeterministic|pomdp|popta|probabilistic|pta|smg|stochastic|stpg|tptg"
)
_COMMENT = re.compile(
    r'^ *# *Renamed +(action|label|variable|reward) +(".*") +to +(\w+) *$'.replace(" ", r"[^\S\n]"), re.MULTILINE
)

Renaming = Mapping[str, Mapping[str, str]]  # By the kind of name.


def identifiers(kind: str, names: Iterable[str]) -> dict[str, str]:
    """A new name for each that is not an identifier. No two end up the same."""
    given = list(dict.fromkeys(names))
    taken = set(given)
    renamed: dict[str, str] = {}
    for name in (name for name in given if not _is_identifier(name)):
        stem = re.sub("[^A-Za-z0-9_]+", "_", name)
        stem = new = stem if _is_identifier(stem) and stem != "_" else f"{kind[0]}{'_' * stem[:1].isalpha()}{stem}"
        count = len(renamed)
        while new in taken:
            new, count = f"{stem}_{count}", count + 1
        taken.add(new)
        renamed[name] = new
    return renamed


def _is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name)) and not _KEYWORD.fullmatch(name)


def comments(renaming: Renaming) -> str:
    pairs = ((kind, *pair) for kind, names in renaming.items() for pair in names.items())
    return "".join(f"# Renamed {kind} {json.dumps(old)} to {new}\n" for kind, old, new in pairs)


class OriginalNames:
    """What the comments of a `.lab` file say."""

    def __init__(self, labelling: Source) -> None:
        self._source = labelling
        self._names: dict[str, dict[str, str]] = defaultdict(dict)
        for match in _COMMENT.finditer(labelling.text, 0, header(labelling)[0]):
            try:
                self._names[match[1]][match[3]] = json.loads(match[2])
            except ValueError:
                raise labelling.error(match.start(2), "expected a name in double quotes, as JSON writes it") from None

    def of(self, kind: str, names: Iterable[str]) -> list[str]:
        given = list(names)
        restored = [self._names[kind].get(name, name) for name in given]
        if len(set(restored)) < len(set(given)):
            raise self._source.error(0, f"the comments on renaming give two {kind}s one name; delete them")
        return restored
