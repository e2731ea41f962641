"""Properties files: constants, labels, and any number of properties, of which one is picked."""

import copy
import dataclasses
import re
from collections.abc import Mapping
from typing import NamedTuple

from ssg_env.errors import InputError, unknown
from ssg_env.model.model import Model
from ssg_env.model.objective import Objective
from ssg_env.prism.properties import add_built_in_labels, parse_property, property_scope
from ssg_env.prism.property_boundaries import Delimiter, is_at_name
from ssg_env.prism.scope import give_values, require_values
from ssg_env.prism.syntax import Definition, parse_definition, starts_definition
from ssg_env.prism.tokens import END, Tokens
from ssg_env.runtime.text import Source


class _Entry(NamedTuple):
    name: str | None
    start: int
    end: int
    fault: InputError | None  # What leaves it in doubt whether this is one entry or several.


class Listed(NamedTuple):
    number: int | None  # None where a malformed entry before it leaves that in doubt.
    name: str | None
    text: str

    @property
    def title(self) -> str:
        return self.name or str(self.number or self.text)


class PropertyFile:
    """Properties are only delimited here, so that one of an unsupported kind does not spoil the others."""

    def __init__(self, source: Source) -> None:
        self.tokens = tokens = Tokens(source)
        self.definitions: list[Definition] = []
        self.entries: list[_Entry] = []
        delimiter = Delimiter(tokens)
        while tokens.peek() != END:
            if starts_definition(tokens.peek()):
                self.definitions.append(parse_definition(tokens))
            elif not tokens.accept(";"):
                self.entries.append(self._entry(delimiter))

    def _entry(self, delimiter: Delimiter) -> _Entry:
        tokens, name = self.tokens, None
        if is_at_name(tokens):
            name = tokens.quoted()
            tokens.take()
        start, fault = tokens.at, delimiter.skip_entry()
        return _Entry(name, start, tokens.at, fault)

    def _text(self, entry: _Entry) -> str:
        source = self.tokens.source
        end = source.offset(entry.end - 1) + len(self.tokens.words[entry.end - 1])
        text = source.text[source.offset(entry.start) : end]
        return re.sub(r'("[^"\n]*")|(?:\s|//.*)+', lambda match: match[1] or " ", text)  # One line, no comments.

    def listed(self) -> list[Listed]:
        self._require_any()
        sure = next((number for number, entry in enumerate(self.entries, 1) if entry.fault), len(self.entries))
        return [
            Listed(n if n <= sure else None, entry.name, self._text(entry)) for n, entry in enumerate(self.entries, 1)
        ]

    def only(self, position: int) -> "PropertyFile":
        """With all the definitions, and one of the `listed` properties."""
        narrowed = copy.copy(self)
        narrowed.entries = [self.entries[position]]
        return narrowed

    def _require_any(self) -> None:
        if not self.entries:
            raise InputError(f"{self.tokens.source.name}: there is no property")

    def _pick(self, choice: str | None) -> _Entry:
        name = self.tokens.source.name
        self._require_any()
        if choice is None and len(self.entries) == 1:
            return self.entries[0]
        if choice is not None and (entry := self._find(choice)) is not None:
            return entry
        self._require_delimited(self.entries)
        options = [*map(str, range(1, len(self.entries) + 1)), *(entry.name for entry in self.entries if entry.name)]
        rows = "".join(
            f"\n  {number}  {'' if entry.name is None else f'{entry.name}: '}{self._text(entry)}"
            for number, entry in enumerate(self.entries[:50], 1)
        )
        fault = f"there are {len(self.entries)} properties" if choice is None else unknown("property", choice, options)
        raise InputError(f"{name}: {fault}\nPick one with -p NAME or -p NUMBER, or give ssg solve --all:{rows}")

    def _find(self, choice: str) -> _Entry | None:
        """By name or by number. A choice in quotes is a name if it can be."""
        bare = choice.strip('"')
        found = [entry for entry in self.entries if entry.name == bare]
        if not (found and bare != choice):
            for before, entry in enumerate(self.entries):
                if str(before + 1) == bare and entry not in found:
                    self._require_delimited(self.entries[:before])
                    found.append(entry)
        if len(found) > 1:
            places = " and ".join(self.tokens.source.place(entry.start) for entry in found[:2])
            raise InputError(f"{choice!r} fits more than one property, at {places}; give them other names")
        return found[0] if found else None

    def _require_delimited(self, entries: list[_Entry]) -> None:
        if fault := next((entry.fault for entry in entries if entry.fault), None):
            raise InputError(f"{fault}\nFrom here on it is not clear where each property begins.")

    def objective(self, model: Model, constants: Mapping[str, object], choice: str | None = None) -> Objective:
        """Resolve one property. `choice` is its name, its number from 1, or new text that uses the file's names."""
        holder = self
        if choice is not None and "[" in choice and self._find(choice) is None:
            holder = PropertyFile(Source("property", choice))
        entry = holder._pick(choice if holder is self else None)
        words = holder.tokens.words[entry.start : entry.end]
        definitions = give_values(self.definitions, constants)
        scope = property_scope(model)
        scope.declare(definitions)
        scope.properties = {each.name for each in self.entries if each.name}
        add_built_in_labels(scope, model, self.tokens.words + words)
        require_values(_needed(definitions, {word.strip('"') for word in words}))
        holder.tokens.at = entry.start
        objective = parse_property(holder.tokens, model, scope, entry.end)
        return dataclasses.replace(objective, text=holder._text(entry))


def _needed(definitions: list[Definition], names: set[str]) -> list[Definition]:
    """The definitions that the names lead to. A constant that only other properties use needs no value."""
    bodies = {item.name: item.body for item in definitions if item.body is not None}
    waiting = [bodies[name] for name in names if name in bodies]
    while waiting:
        node = waiting.pop()
        waiting += node.args
        if node.op in ("name", "label") and node.value not in names:
            names.add(node.value)
            waiting += [bodies[node.value]] if node.value in bodies else []
    return [item for item in definitions if item.name in names]
