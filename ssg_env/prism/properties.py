"""Parsing one property: `<<C>> Pmax=? [ path ]` and its relatives."""

import dataclasses

from gmpy2 import mpq

from ssg_env.errors import listing, unknown
from ssg_env.model.expression import FALSE, TRUE, Expression, all_of, any_of, condition
from ssg_env.model.model import DEADLOCK, Model
from ssg_env.model.objective import MOST_REWARD, Objective, Side, Threshold
from ssg_env.model.table import STUCK, label
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.reward_queries import parse_structure, parse_sum
from ssg_env.prism.scope import Scope
from ssg_env.prism.step_bounds import parse_step_bound
from ssg_env.prism.tokens import END, Tokens

_RELATIONS = ("<", "<=", ">", ">=")
_OPERATORS = ("P", "Pmax", "Pmin", "R", "Rmax", "Rmin")
_OTHER_QUERIES = {
    "S": "steady-state queries",
    "multi": "multi-objective queries",
    "filter": "filters",
    "E": "CTL queries",
    "A": "CTL queries",
}
_PATH_OPERATORS = ("F", "G", "U", "X", "W", "R")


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
    _refuse_other_queries(tokens, scope, end)
    coalition = _coalition(tokens, model)
    if tokens.peek() not in _OPERATORS:
        raise tokens.unexpected('a property such as Pmax=? [ F "goal" ]')
    at = tokens.at
    structure = parse_structure(tokens, model, scope) if tokens.take().startswith("R") else None
    side, threshold = _operator(tokens, at, model, scope, has_coalition=coalition is not None)
    tokens.expect("[")
    objective = _path(tokens, scope) if structure is None else _sum(tokens, scope)
    _refuse_nested_path(tokens, scope)
    tokens.expect("]")
    if tokens.at != end:
        raise tokens.unexpected("the end of the property")
    everyone = frozenset(range(len(model.players)))
    members = everyone if coalition is None else coalition
    maximizers = members if objective.reaches(side) else everyone - members
    return dataclasses.replace(
        objective, maximizers=maximizers, coalition=side, threshold=threshold, structure=structure
    )


def _refuse_other_queries(tokens: Tokens, scope: Scope, end: int) -> None:
    operators: list[int] = []
    for at in range(tokens.at, end):
        word = tokens.words[at]
        if word in scope.known or (False, word) in scope.pending or ">>" in tokens.words[at:end]:
            continue
        is_average = word == "S" and operators and tokens.words[at - 1 : at + 2] == ["[", "S", "]"]
        if word in _OTHER_QUERIES and not is_average:
            kinds = "only probabilities (P) and rewards (R) are"
            raise tokens.source.error(at, f"{_OTHER_QUERIES[word]} are not supported; {kinds}")
        # Inside a query, a bare R is the path operator.
        if word in _OPERATORS and (word != "R" or not operators or tokens.words[at + 1] in ("{", "=", *_RELATIONS)):
            operators.append(at)
    if len(operators) > 1:
        raise tokens.source.error(operators[1], "nested and multi-objective queries are not supported")


def _coalition(tokens: Tokens, model: Model) -> frozenset[int] | None:
    if not tokens.accept("<<"):
        return None
    members: set[int] = set()
    numbers = {str(number + 1): number for number in range(len(model.players))}
    names = {name: number for number, name in enumerate(model.players)}
    while not tokens.accept(">>"):
        if tokens.peek() == ":":
            raise tokens.error("equilibrium queries are not supported")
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
    if not direction and tokens.peek() in ("min", "max"):
        direction = tokens.take()
    if not direction and tokens.peek() in _RELATIONS:
        relation, node = tokens.take(), parse_expression(tokens, ARITHMETIC)
        bound = scope.constant(node, float, "a threshold").exact
        if letter == "P" and (bound is None or not 0 <= bound <= 1):
            raise node.error("a threshold must lie between 0 and 1")
        if bound is None or abs(bound) > MOST_REWARD:
            raise node.error(f"a threshold must be finite, and at most {MOST_REWARD:g} in size")
        # A coalition works towards the threshold. Without one it must hold however anybody plays.
        return "max" if (">" in relation) == has_coalition else "min", Threshold(relation, mpq(bound))
    tokens.expect("=")
    tokens.expect("?")
    if not direction and model.type != "dtmc":
        raise tokens.source.error(at, f"{letter}=? is for a dtmc; an {model.type} needs {letter}max=? or {letter}min=?")
    return "min" if direction == "min" else "max", None


def _sum(tokens: Tokens, scope: Scope) -> Objective:
    has_target = tokens.peek() in ("F", "Fc")
    objective = parse_sum(tokens, scope)
    return dataclasses.replace(objective, target=_state_formula(tokens, scope)) if has_target else objective


def _path(tokens: Tokens, scope: Scope) -> Objective:
    wrapped = 0
    while tokens.peek() == "(" and tokens.words[_closing(tokens) + 1 + wrapped] == "]":
        tokens.take()
        wrapped += 1
    allowed = TRUE
    if not (tokens.peek() in ("F", "G") and _is_operator(tokens, scope)):
        allowed = _state_formula(tokens, scope)
        if tokens.peek() != "U":
            _refuse_nested_path(tokens, scope)
            raise tokens.unexpected("a path formula: F, G or U")
    negated = tokens.take() == "G"
    steps = parse_step_bound(tokens, scope)
    target = _state_formula(tokens, scope)
    for _ in range(wrapped):
        tokens.expect(")")
    if steps is not None and steps < 0:  # F<0 never holds, and G<0 always does.
        return Objective("", FALSE, allowed, negated, 0)
    return Objective("", condition("!", target) if negated else target, allowed, negated, steps)


def _closing(tokens: Tokens) -> int:
    """The position of the parenthesis that closes the one at the cursor."""
    depth = 0
    for at in range(tokens.at, len(tokens.words)):
        depth += (tokens.words[at] == "(") - (tokens.words[at] == ")")
        if depth == 0 and END not in tokens.words[at : at + 2]:
            return at
    raise tokens.error("this parenthesis is never closed")


def _is_operator(tokens: Tokens, scope: Scope) -> bool:
    """PRISM reserves F, G and the like. Here a model may use them as names, and what follows tells them apart."""
    after = tokens.peek(1)
    return tokens.peek() not in scope.known or after in ("(", "!") or (after != "U" and after.strip('"_')[:1].isalnum())


def _refuse_nested_path(tokens: Tokens, scope: Scope) -> None:
    if tokens.peek() in _PATH_OPERATORS and tokens.peek() not in scope.known:
        raise tokens.error(f"the path operator {tokens.peek()} is not supported here; use one F, G or U")


def _state_formula(tokens: Tokens, scope: Scope) -> Expression:
    start = tokens.at
    while tokens.peek() in ("(", "!"):
        tokens.take()
    _refuse_nested_path(tokens, scope)
    tokens.at = start
    return scope.typed(parse_expression(tokens), bool, "a state formula")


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
