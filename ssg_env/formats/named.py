"""Games of named states and actions: the common ground of `GameBuilder` and the JSON format."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ssg_env.errors import InputError, unknown
from ssg_env.model.explicit import Row, Table, explicit_model, rational
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.model import RESCALING_TOLERANCE, Model, Variable
from ssg_env.runtime.text import Source

DEFAULT_PROPERTY = '<<max>> Pmax=? [ F "target" ]'


class NamedState(NamedTuple):
    player: str | None
    actions: Sequence[tuple[str, Any]]  # (name, a successor or {successor: probability})
    values: Mapping[str, Any] | None = None
    at: int = 0


class NamedGame(NamedTuple):
    states: Mapping[str, NamedState]
    initial: Sequence[str]
    labels: Mapping[str, Iterable[str]]
    players: Sequence[str] = ("max", "min")
    property: str | None = None
    type: str = "smg"


def named_model(source: Source, game: NamedGame) -> Model:
    numbers = {name: number for number, name in enumerate(game.states)}

    def number_of(name: Any, context: str, at: int = 0) -> int:
        if not isinstance(name, str) or name not in numbers:
            raise source.error(at, f"{context}: {unknown('state', name, numbers)}")
        return numbers[name]

    rows = []
    for name, state in game.states.items():
        if state.player is None and len(state.actions) > 1 and (len(game.players) > 1 or game.type == "dtmc"):
            raise source.error(state.at, f"state {name!r} has several actions, so it needs a player")
        if state.player is not None and state.player not in game.players:
            raise source.error(state.at, f"state {name!r}: {unknown('player', state.player, game.players)}")
        player = 0 if state.player is None else game.players.index(state.player)
        for action, outcome in state.actions:
            context = f"state {name!r}, action {action!r}"
            try:
                weights = _weights(outcome)
            except InputError as error:
                raise source.error(state.at, f"{context}: {error}") from None
            branches = [(number_of(successor, context, state.at), weight) for successor, weight in weights]
            rows.append(Row(numbers[name], player, action, branches, state.at))
    initial = [number_of(name, "the initial state") for name in game.initial]
    if not initial:
        raise InputError(f"{source.name}: there is no initial state")
    labels = {label: [number_of(name, f"label {label!r}") for name in on] for label, on in game.labels.items()}
    has_default = "target" in labels and "max" in game.players
    table = Table(game.type, *_variables(source, game.states), game.players, rows, initial, labels)
    return explicit_model(source, table, default_property=game.property or (DEFAULT_PROPERTY if has_default else None))


def _weights(outcome: Any) -> list[tuple[Any, Any]]:
    if not isinstance(outcome, str | Mapping):
        raise InputError(f"expected a state's name, or states with their probabilities, not {outcome!r}")
    weights = [(outcome, rational(1))] if isinstance(outcome, str) else [(s, rational(p)) for s, p in outcome.items()]
    total = sum(weight for _, weight in weights)
    if abs(total - 1) > RESCALING_TOLERANCE:
        raise InputError(f"the probabilities sum to {float(total):.10g}, not 1")
    return weights


def _variables(source: Source, states: Mapping[str, NamedState]) -> tuple[list[Variable], list[tuple[int, ...]]]:
    """The variables and each state's values. Without values of their own, states are told apart by name."""
    given = next((state.values for state in states.values() if state.values), None)
    if given is None:
        return [Variable("state", 0, len(states) - 1, names=tuple(states))], [(n,) for n in range(len(states))]
    texts: dict[str, dict[str, int]] = {name: {} for name in given}
    owners: dict[tuple[int, ...], str] = {}
    for name, state in states.items():
        values = state.values or {}
        if values.keys() != given.keys():
            raise source.error(state.at, f"state {name!r} must have values for exactly {', '.join(given)}")
        for key, value in values.items():
            fits = isinstance(value, str) or (isinstance(value, int) and INT_MIN <= value <= INT_MAX)
            if type(value) is not type(given[key]) or not fits:
                raise source.error(state.at, f"state {name!r}: {key} must be a 32-bit int, a bool or text throughout")
        valuation = tuple(
            texts[key].setdefault(values[key], len(texts[key])) if isinstance(given[key], str) else int(values[key])
            for key in given
        )
        if owners.setdefault(valuation, name) != name:
            raise source.error(state.at, f"the states {owners[valuation]!r} and {name!r} have the same values")
    variables = [
        Variable(key, 0, 1, boolean=True)
        if isinstance(given[key], bool)
        else Variable(key, min(column), max(column), names=tuple(texts[key]))
        for key, column in zip(given, zip(*owners, strict=True), strict=True)
    ]
    return variables, list(owners)
