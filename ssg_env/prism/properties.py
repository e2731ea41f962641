"""Parsing one property: `<<C>> Pmax=? [ path ]` and its relatives."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator

from gmpy2 import mpq

from ssg_env.errors import listing, unknown
from ssg_env.model.expression import all_of, any_of, condition
from ssg_env.model.model import DEADLOCK, Model
from ssg_env.model.objective import MOST_REWARD, Objective, Side, Threshold
from ssg_env.model.table import STUCK, label
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.filters import close_filter, open_filter, parse_braces
from ssg_env.prism.paths import parse_whole_path
from ssg_env.prism.reward_queries import parse_structure, parse_sum
from ssg_env.prism.scope import Scope
from ssg_env.prism.tasks import chance_of
from ssg_env.prism.tokens import Tokens
from ssg_env.prism.unsupported import DIRECTIONS, EXAMPLE, RELATIONS, refuse_unsupported

_OPERATOR = re.compile(r"[PR](?:min|max){0,2}")


def property_scope(model: Model) -> Scope:
    """The names that a property of this model can use."""
    known = {item.name: model.read(index) for index, item in enumerate(model.variables)}
    return Scope(known | model.definitions, dict(model.labels))


def add_built_in_labels(scope: Scope, model: Model, words: list[str]) -> None:
    """Define "init" and "deadlock" if they are among the words. They can be as large as the model."""
    if '"init"' in words and "init" not in scope.labels:
        scope.labels["init"] = any_of([model.is_state(values) for values in model.initial])
    if f'"{DEADLOCK}"' in words and DEADLOCK not in scope.labels:
        enabled = [
            all_of([any_of([command.guard for command in part]) for part in action.parts]) for action in model.actions
        ]
        scope.labels[DEADLOCK] = label(STUCK) if model.table else condition("!", any_of(enabled))


def parse_property(tokens: Tokens, model: Model, scope: Scope, end: int) -> Objective:
    """Parse the property that runs from the cursor to the position `end`."""
    refuse_unsupported(tokens, end, scope.properties)
    objective = _property(tokens, model, scope)
    if tokens.at != end:
        raise tokens.unexpected("the end of the property")
    start = objective.filter
    if start and start.condition is scope.labels.get("init") and "init" not in model.labels:  # No need to explore.
        return dataclasses.replace(objective, filter=start._replace(states=model.initial))
    return objective


def _property(tokens: Tokens, model: Model, scope: Scope) -> Objective:
    with _in_parentheses(tokens):
        if tokens.peek() != "filter":
            return _query(tokens, model, scope, _coalition(tokens, model))
        at, kind = tokens.at, open_filter(tokens)
        with _in_parentheses(tokens):
            is_nested = tokens.peek() == "filter"
            if is_nested or (objective := _query(tokens, model, scope, _coalition(tokens, model))).filter:
                raise tokens.source.error(at, "a filter around another filter is not supported")
        return dataclasses.replace(objective, filter=close_filter(tokens, scope, kind, objective.threshold))


@contextlib.contextmanager
def _in_parentheses(tokens: Tokens) -> Iterator[None]:
    """Parse any number of them around something."""
    count = 0
    while tokens.accept("("):
        count += 1
    yield
    for _ in range(count):
        tokens.expect(")")


def _query(tokens: Tokens, model: Model, scope: Scope, coalition: frozenset[int] | None) -> Objective:
    with _in_parentheses(tokens):
        if not _OPERATOR.fullmatch(tokens.peek()):
            raise tokens.unexpected(f"a property such as {EXAMPLE}")
        at, letter = tokens.at, tokens.take()[0]
        if tokens.peek() == "(":
            raise tokens.error(f"options of an operator, as in {letter}(...), are not supported")
        structure = parse_structure(tokens, model, scope) if letter == "R" else None
        side, threshold = _operator(tokens, at, model, scope, has_coalition=coalition is not None)
        tokens.expect("[")
        objective = chance_of(parse_whole_path(tokens, scope), scope) if structure is None else parse_sum(tokens, scope)
        start = parse_braces(tokens, scope, threshold) if tokens.peek() == "{" else None
        tokens.expect("]")
    everyone = frozenset(range(len(model.players)))
    members = everyone if coalition is None else coalition
    maximizers = members if objective.reaches(side) else everyone - members
    return dataclasses.replace(
        objective, maximizers=maximizers, coalition=side, threshold=threshold, structure=structure, filter=start
    )


def _coalition(tokens: Tokens, model: Model) -> frozenset[int] | None:
    if not tokens.accept("<<"):
        return None
    members: set[int] = set()
    numbers = {str(number + 1): number for number in range(len(model.players))}
    names = {name: number for number, name in enumerate(model.players)}
    while not tokens.accept(">>"):
        if members and not tokens.accept(","):
            raise tokens.unexpected("',' or '>>'")
        word = tokens.peek().strip('"')
        if word == "*":
            members.update(numbers.values())
        elif word in names or word in numbers:
            members.add((numbers | names)[word])
        elif word.isidentifier() or word.isdigit():
            raise tokens.error(unknown("player", word, names))
        else:
            raise tokens.unexpected("a player")
        tokens.take()
    return frozenset(members)


def _operator(
    tokens: Tokens, at: int, model: Model, scope: Scope, has_coalition: bool
) -> tuple[Side, Threshold | None]:
    """Parse the rest of `Pmax=?`, `R>=5` and the like, which starts `at`: the coalition's side, and the threshold."""
    letter, direction = tokens.words[at][0], tokens.words[at][1:]
    while tokens.peek() in DIRECTIONS:
        direction += tokens.take()
    if direction not in ("", "min", "max"):
        raise tokens.source.error(at, f"two directions, as in {letter}{direction}, are not supported")
    if tokens.peek() in RELATIONS:
        relation, node = tokens.take(), parse_expression(tokens, ARITHMETIC)
        bound = scope.constant(node, float, "a threshold").exact
        if letter == "P" and (bound is None or not 0 <= bound <= 1):
            raise node.error("a threshold must lie between 0 and 1")
        if bound is None or abs(bound) > MOST_REWARD:
            raise node.error(f"a threshold must be finite, and at most {MOST_REWARD:g} in size")
        # A coalition works towards the threshold. Without one it must hold however anybody plays.
        is_max = direction == "max" if direction else (">" in relation) == has_coalition
        return "max" if is_max else "min", Threshold(relation, mpq(bound))
    tokens.expect("=")
    tokens.expect("?")
    if not direction and model.type != "dtmc":
        raise tokens.source.error(at, f"{letter}=? is for a dtmc; an {model.type} needs {letter}max=? or {letter}min=?")
    return "min" if direction == "min" else "max", None


def missing_property(model: Model) -> str:
    """What to tell a user who gave no property."""
    goal = next(iter(model.labels), "goal")
    coalition = f"<<{model.players[0]}>> " if model.type == "smg" else ""
    example = f'{coalition}P{"" if model.type == "dtmc" else "max"}=? [ F "{goal}" ]'
    labels = listing(f'"{name}"' for name in model.labels)
    players = f"\n  players: {listing(model.players)}" if model.type == "smg" else ""
    names = (f'"{each.name}"' if each.name else number for number, each in enumerate(model.rewards, 1))
    rewards = f"\n  rewards: {listing(names)}" if model.rewards else ""
    return f"{model.name}: a property is needed, such as -p '{example}'{players}\n  labels: {labels}{rewards}"
