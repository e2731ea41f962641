"""Reading the JSON game format, which `game.schema.json` describes."""

import json
import re
from decimal import Decimal
from typing import Any

from ssg_env.errors import InputError, unknown
from ssg_env.formats.named import NamedGame, NamedState, named_model
from ssg_env.model.model import Model
from ssg_env.runtime.files import check_format, parse_json
from ssg_env.runtime.text import Source

VERSION = 1

_KEYS = ("$schema", "format", "version", "description", "type", "players", "initial", "labels", "property", "states")
_SHAPES: dict[type, str] = {dict: "an object", list: "a list", str: "a string"}


class _ByState(Source):
    """A source whose position n > 0 is where the nth state is defined. It is looked for only if there is an error."""

    states: list[str]

    def offset(self, position: int) -> int:
        if position == 0:
            return 0
        name = self.states[position - 1]
        spellings = "|".join(re.escape(json.dumps(name, ensure_ascii=escaped)) for escaped in (False, True))
        found = re.compile(rf'(?:{spellings})\s*:\s*{{\s*(?:}}|"(?:player|actions|values)")').search(
            self.text, max(0, self.text.find('"states"'))
        )
        return found.start() if found else 0


def read_json_game(plain: Source) -> Model:
    source = _ByState(plain.name, plain.text)
    document = parse_json(plain, parse_float=_number, object_pairs_hook=_without_repeats)
    check_format(document, source.name, "game", VERSION)
    _check_keys(source, 0, document, _KEYS)
    for key in ("initial", "states"):
        if key not in document:
            raise InputError(f'{source.name}: "{key}" is missing')
    source.states = list(_shaped(source, 0, document["states"], dict, '"states"'))
    states = {name: _state(source, at, name, body) for at, (name, body) in enumerate(document["states"].items(), 1)}
    type = _shaped(source, 0, document.get("type", "smg"), str, '"type"')
    if type not in ("smg", "mdp", "dtmc"):
        raise InputError(f"{source.name}: {unknown('type', type, ('smg', 'mdp', 'dtmc'))}")
    players = _names(source, document.get("players", ["max", "min"] if type == "smg" else ["max"]), '"players"')
    if not players or len(set(players)) < len(players) or (type != "smg" and len(players) > 1):
        raise InputError(f'{source.name}: "players" must list different names, and only an smg has several')
    if type == "dtmc" and (several := [state for state in states.values() if len(state.actions) > 1]):
        raise source.error(several[0].at, "a state of a dtmc has one action")
    labels = _shaped(source, 0, document.get("labels", {}), dict, '"labels"')
    game = NamedGame(
        states=states,
        initial=_names(source, document["initial"], '"initial"'),
        labels={label: _names(source, members, f"label {label!r}") for label, members in labels.items()},
        players=players,
        property=_shaped(source, 0, document.get("property", ""), str, '"property"'),
        type=type,
    )
    return named_model(source, game)


def _number(text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"the number {text[:40]} is out of range") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {key!r} occurs twice in one object")
        found[key] = value
    return found


def _shaped(source: Source, at: int, value: Any, shape: type, what: str) -> Any:
    if not isinstance(value, shape):
        raise source.error(at, f"{what} must be {_SHAPES[shape]}")
    return value


def _names(source: Source, value: Any, what: str) -> list[str]:
    names = [value] if isinstance(value, str) else _shaped(source, 0, value, list, what)
    return [_shaped(source, 0, name, str, f"each entry of {what}") for name in names]


def _check_keys(source: Source, at: int, body: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in body:
        if key not in known:
            raise source.error(at, unknown("key", key, known))


def _state(source: Source, at: int, name: str, body: Any) -> NamedState:
    _check_keys(source, at, _shaped(source, at, body, dict, f"state {name!r}"), ("player", "actions", "values"))
    actions = _shaped(source, at, body.get("actions", {}), dict, f"the actions of state {name!r}")
    moves = [(action, to) for action, value in actions.items() for to in (value if type(value) is list else [value])]
    player = _shaped(source, at, body["player"], str, f"the player of state {name!r}") if "player" in body else None
    return NamedState(player, moves, _shaped(source, at, body.get("values", {}), dict, f"the values of {name!r}"), at)
