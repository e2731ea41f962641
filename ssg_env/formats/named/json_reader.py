"""Reading the JSON game format, which `game.schema.json` describes."""

import functools
import itertools
import json
import re
from collections.abc import Collection
from decimal import Decimal
from typing import Any

from ssg_env.errors import InputError, unknown
from ssg_env.formats.named.states import NamedStates
from ssg_env.model.model import Model
from ssg_env.runtime.files import check_format, parse_json
from ssg_env.runtime.text import Source

VERSION = 2  # Version 1 has no rewards.

_KEYS = ("$schema", "format", "version", "description", "type", "players", "initial", "labels", "property", "states")
# The keys of a state.
_PARTS = {"player": str, "actions": dict, "values": dict, "rewards": dict, "payoff": object, "state_reward": object}
_NO_SHAPE = itertools.repeat(())  # For an unknown key.
_SHAPES: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}


class _ByState(Source):
    """A source whose position n > 0 is where the nth state is defined. It is looked for only if there is an error."""

    states: list[str]

    def offset(self, position: int) -> int:
        if position == 0:
            return 0
        name = self.states[position - 1]
        spellings = "|".join(re.escape(json.dumps(name, ensure_ascii=escaped)) for escaped in (False, True))
        keys = "|".join(_PARTS)
        found = re.compile(rf'(?:{spellings})\s*:\s*{{\s*(?:}}|"(?:{keys})")').search(
            self.text, max(0, self.text.find('"states"'))
        )
        return found.start() if found else 0


def read_json_game(plain: Source) -> Model:
    source = _ByState(plain.name, plain.text)
    document = parse_json(plain, parse_float=functools.lru_cache(2**16)(_number), object_pairs_hook=_without_repeats)
    check_format(document, source.name, "game", VERSION)
    _check_keys(source, 0, document, (*_KEYS, "reward_names"))
    for key in ("initial", "states"):
        if key not in document:
            raise InputError(f'{source.name}: "{key}" is missing')
    source.states = list(_shaped(source, 0, document["states"], dict, '"states"'))
    type = _shaped(source, 0, document.get("type", "smg"), str, '"type"')
    if type not in ("smg", "mdp", "dtmc"):
        raise InputError(f"{source.name}: {unknown('type', type, ('smg', 'mdp', 'dtmc'))}")
    players = _names(source, document.get("players", ["max", "min"] if type == "smg" else ["max"]), '"players"')
    if not players or len(set(players)) < len(players) or (type != "smg" and len(players) > 1):
        raise InputError(f'{source.name}: "players" must list different names, and only an smg has several')
    states = NamedStates(source, players, type, _reward_names(source, document))
    for at, name in enumerate(source.states, 1):
        body = document["states"].pop(name)
        actions = _actions(source, at, name, body)
        if type == "dtmc" and len(actions) > 1:
            raise source.error(at, "a state of a dtmc has one action")
        states.add(name, body.get("player"), actions, body.get("values", {}))
        if "rewards" in body or "payoff" in body or "state_reward" in body:
            states.pay(body.get("rewards", {}), body.get("payoff"), body.get("state_reward"))
    if states.rewards and document["version"] < VERSION:
        raise InputError(f'{source.name}: a game with rewards needs "version": {VERSION}')
    labels = _shaped(source, 0, document.get("labels", {}), dict, '"labels"')
    return states.model(
        _names(source, document["initial"], '"initial"'),
        {label: _names(source, members, f"label {label!r}") for label, members in labels.items()},
        _shaped(source, 0, document.get("property", ""), str, '"property"'),
    )


def _number(text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"the number {text[:40]} is out of range") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise ValueError(f"the key {key!r} occurs twice in one object")
            seen.add(key)
    return found


def _shaped(source: Source, at: int, value: Any, shape: type, what: str) -> Any:
    if not isinstance(value, shape):
        raise source.error(at, f"{what} must be {_SHAPES[shape]}")
    return value


def _names(source: Source, value: Any, what: str) -> list[str]:
    names = [value] if isinstance(value, str) else _shaped(source, 0, value, list, what)
    return [_shaped(source, 0, name, str, f"each entry of {what}") for name in names]


def _check_keys(source: Source, at: int, body: dict[str, Any], known: Collection[str]) -> None:
    for key in body:
        if key not in known:
            raise source.error(at, unknown("key", key, known))


def _reward_names(source: Source, document: dict[str, Any]) -> list[str]:
    names = _names(source, document.get("reward_names", []), '"reward_names"')
    if len(set(names)) < len(names) or not all(re.fullmatch(r'[^"\n\r]+', name) for name in names):
        raise InputError(f'{source.name}: "reward_names" must list different names, without quotes or line breaks')
    return names


def _actions(source: Source, at: int, name: str, body: Any) -> list[tuple[str, Any]]:
    """Check the shape of a state, and list its choices."""
    if type(body) is not dict or not all(map(isinstance, body.values(), map(_PARTS.get, body, _NO_SHAPE))):
        _check_keys(source, at, _shaped(source, at, body, dict, f"state {name!r}"), _PARTS)
        for key, part in body.items():
            _shaped(source, at, part, _PARTS[key], f"the {key} of {'' if key == 'values' else 'state '}{name!r}")
    for key in ("payoff", "state_reward") if None in body.values() else ():
        if body.get(key, 0) is None:
            raise source.error(at, f"the {key} of state {name!r} must be a number")
    actions = body.get("actions", {}).items()
    return [(action, to) for action, value in actions for to in (_choices(value) if type(value) is list else [value])]


def _choices(entries: list[Any]) -> list[Any]:
    """A list is several choices, unless its entries are outcomes: [probability, state, reward]."""
    is_outcome = entries and type(entries[0]) is list and entries[0] and type(entries[0][0]) is not list
    return [entries] if is_outcome else entries
