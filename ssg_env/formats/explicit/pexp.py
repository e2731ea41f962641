"""Reading PRISM's `.pexp`: its explicit files one after the other, each under the comment that PRISM gives it."""

import re
from collections.abc import Iterator

from ssg_env.errors import InputError
from ssg_env.formats.explicit.files import explicit_model
from ssg_env.formats.explicit.rewards import RewardFiles, name_in
from ssg_env.model.model import Model
from ssg_env.runtime.text import Source

_HEADING = re.compile(
    r"#[^\S\n]*(?:(transitions)(?:[^\S\n]*\(\w+\))?|(states|labels|(?:state|transition)[^\S\n]+rewards)"
    r'|(reward[^\S\n]+structure):?[^\S\n]*(?:"[^"\n]*")?)[^\S\n]*$',
    re.IGNORECASE | re.MULTILINE,
)
_REWARDS = ("state rewards", "transition rewards")


class Section(Source):
    """A part of a file, whose errors point into the whole."""

    def __init__(self, whole: Source, start: int, end: int) -> None:
        super().__init__(whole.name, whole.text[start:end].rstrip() + "\n")
        self._whole, self._start = whole, start

    def place(self, position: int) -> str:
        return self._whole.place(self._start + position)

    def error(self, position: int, message: str) -> InputError:
        return self._whole.error(self._start + position, message)


def is_pexp(source: Source) -> bool:
    return bool(re.match(r"\s*#", source.text)) and any(kind == "transitions" for kind, _ in _headings(source))


def read_pexp(source: Source) -> Model:
    parts: dict[str, Source] = {}
    rewards: list[list[Source | None]] = []
    named: dict[str, list[Source | None]] = {}
    for kind, section in _sections(source):
        if kind not in _REWARDS:
            if parts.setdefault(kind, section) is not section:
                raise section.error(0, f"the {kind} are given twice")
            continue
        # The halves of a structure have one name. Without one, they are neighbours.
        half, name = _REWARDS.index(kind), name_in(section)
        follows = half and rewards and rewards[-1][1] is None and not name_in(rewards[-1][0])
        if (pair := named.get(name) if name else rewards[-1] if follows else None) is None:
            rewards.append([None, None])
            pair = rewards[-1]
        if pair[half] is not None:
            raise section.error(0, f"the {kind} of {name!r} are given twice")
        pair[half], named[name] = section, pair
    if "labels" not in parts:
        raise InputError(f"{source.name}: there is no section '# Labels', which names the initial state: truncated?")
    structures = [RewardFiles(states, branches) for states, branches in rewards]
    return explicit_model(parts["transitions"], parts["labels"], parts.get("states"), lambda _: structures)


def _headings(source: Source) -> Iterator[tuple[str, int]]:
    for match in _HEADING.finditer(source.text):
        if not source.text[source.text.rfind("\n", 0, match.start()) + 1 : match.start()].strip():
            yield " ".join(match[match.lastindex or 0].lower().split()), match.start()


def _sections(source: Source) -> Iterator[tuple[str, Section]]:
    """The name of a reward structure stands above the heading of its section."""
    kinds: list[str] = []
    starts = []
    for kind, at in _headings(source):
        if kinds[-1:] == ["reward structure"] and kind in _REWARDS:
            kinds[-1] = kind
        else:
            kinds.append(kind)
            starts.append(at)
    if stray := re.search(r"^[^\S\n]*[^#\s]", source.text[: starts[0]], re.MULTILINE):
        raise source.error(stray.start(), "this row stands before the first heading, such as '# Transitions'")
    for kind, start, end in zip(kinds, starts, [*starts[1:], len(source.text)], strict=True):
        if kind == "reward structure":
            raise source.error(start, "expected '# State rewards' or '# Transition rewards' after this line")
        yield kind, Section(source, start, end)
