"""Parsing the declarations of a model. Names stay unresolved, since they may be used before they are defined."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import Expression, literal
from ssg_env.prism.expressions import parse_expression
from ssg_env.prism.tokens import END, Tokens, TokenSource, is_quoted
from ssg_env.runtime.text import Source

_TYPES = {"smg": "smg", "mdp": "mdp", "nondeterministic": "mdp", "dtmc": "dtmc", "probabilistic": "dtmc"}
_OTHER_TYPES = {"ctmc", "stochastic", "ctmdp", "pta", "pomdp", "popta", "csg", "tsg", "tptg", "stpg", "lts"}
_OTHER_TYPES |= {"idtmc", "imdp", "ipomdp", "ma", "posg"}
_CONSTANT_TYPES = {"int": int, "double": float, "bool": bool, "prob": float, "rate": float}
_DECLARATIONS = ("module", "const", "formula", "label", "global", "player", "init", "rewards")
_CERTAIN = literal(1)


class Definition(NamedTuple):
    """A constant, a formula or a label. A constant has a type and may lack a body."""

    kind: str
    name: str
    type: Any
    body: Expression | None
    source: Source
    at: int


class VariableSyntax(NamedTuple):
    name: str
    type: Any
    range: tuple[Expression, Expression] | None
    initial: Expression | None
    at: int


class BranchSyntax(NamedTuple):
    probability: Expression
    assignments: list[tuple[str, int, Expression]]  # (variable, position, new value)


class CommandSyntax(NamedTuple):
    label: str
    guard: Expression
    branches: list[BranchSyntax]
    at: int


class ModuleSyntax(NamedTuple):
    name: str
    variables: list[VariableSyntax]
    commands: list[CommandSyntax]
    base: str | None  # The module that this one renames.
    renaming: dict[str, str]
    at: int


class PlayerSyntax(NamedTuple):
    name: str
    owned: list[tuple[str, int]]  # ("module" or "[label]", position)
    at: int


class RewardsSyntax(NamedTuple):
    name: str
    items: list[tuple[str | None, Expression, Expression, int]]  # (an action's label or None, guard, amount, position)
    fault: str | None = None


@dataclass
class ModelSyntax:
    source: TokenSource
    type: str | None = None
    definitions: list[Definition] = field(default_factory=list)
    globals: list[VariableSyntax] = field(default_factory=list)
    modules: list[ModuleSyntax] = field(default_factory=list)
    players: list[PlayerSyntax] = field(default_factory=list)
    rewards: list[RewardsSyntax] = field(default_factory=list)
    initial: Expression | None = None


def may_be_model(text: str) -> bool:
    """Whether a text is meant as a model, however faulty. After `mdp`, a number begins a row of Storm's `.tra`."""
    first = re.match(r"(?:[\s\u200b\ufeff]|//.*)*+(\w++)(?!\s*[0-9]+\s+[0-9])", text)
    return "endmodule" in text or bool(first and first[1] in (*_DECLARATIONS, *_TYPES, *_OTHER_TYPES))


def parse_model(source: Source) -> ModelSyntax:
    tokens = Tokens(source)
    model = ModelSyntax(tokens.source)
    while (word := tokens.peek()) != END:
        if word in _OTHER_TYPES:
            raise tokens.error(f"models of type {word} are not supported; only smg, mdp and dtmc are")
        if word in _TYPES:
            if model.type is not None:
                raise tokens.error("the model's type is given twice")
            model.type = _TYPES[tokens.take()]
        elif starts_definition(word):
            model.definitions.append(parse_definition(tokens))
            tokens.expect(";")
        elif tokens.accept("global"):
            model.globals.append(_variable(tokens))
        elif tokens.accept("module"):
            model.modules.append(_module(tokens))
        elif tokens.accept("player"):
            model.players.append(_player(tokens))
        elif word == "init":
            if model.initial is not None:
                raise tokens.error("there are two init blocks")
            tokens.take()
            model.initial = parse_expression(tokens)
            tokens.expect("endinit")
        elif tokens.accept("rewards"):
            model.rewards.append(_rewards(tokens))
        elif word == "system":
            raise tokens.error("system ... endsystem is not supported")
        elif word.isidentifier():
            raise tokens.error(unknown("keyword", word, (*_DECLARATIONS, *_TYPES)))
        else:
            raise tokens.unexpected("a declaration, such as 'module'")
    return model


def starts_definition(word: str) -> bool:
    return word in ("const", "prob", "rate", "formula", "label")


def parse_definition(tokens: Tokens) -> Definition:
    """Parse a constant, formula or label, up to its semicolon."""
    keyword, type = tokens.take(), None
    if keyword == "const":
        has_type = tokens.peek() in _CONSTANT_TYPES and tokens.peek(1) not in ("=", ";")
        type = _CONSTANT_TYPES[tokens.take()] if has_type else int
    elif keyword in _CONSTANT_TYPES:
        keyword, type = "const", float
    at = tokens.at
    name = tokens.quoted() if keyword == "label" else tokens.name()
    body = None
    if keyword != "const" or tokens.peek() == "=":
        tokens.expect("=")
        body = parse_expression(tokens)
    return Definition("constant" if keyword == "const" else keyword, name, type, body, tokens.source, at)


def _variable(tokens: Tokens) -> VariableSyntax:
    at, name = tokens.at, tokens.name("a variable, a command or 'endmodule'")
    tokens.expect(":")
    bounds = None
    if tokens.accept("["):
        low = parse_expression(tokens)
        tokens.expect("..")
        bounds = low, parse_expression(tokens)
        tokens.expect("]")
    elif tokens.peek() not in ("bool", "int"):
        raise tokens.unexpected("a range such as [0..5], 'bool' or 'int'")
    type = int if bounds else _CONSTANT_TYPES[tokens.take()]
    initial = parse_expression(tokens) if tokens.accept("init") else None
    tokens.expect(";")
    return VariableSyntax(name, type, bounds, initial, at)


def _module(tokens: Tokens) -> ModuleSyntax:
    at = tokens.at
    module = ModuleSyntax(tokens.name(), [], [], None, {}, at)
    if tokens.accept("="):
        module = module._replace(base=tokens.name())
        tokens.expect("[")
        while True:
            if tokens.peek() in module.renaming:
                raise tokens.error(f"{tokens.peek()} is renamed twice")
            old = tokens.name()
            tokens.expect("=")
            module.renaming[old] = tokens.name()
            if not tokens.accept(","):
                break
        tokens.expect("]")
        tokens.expect("endmodule")
        return module
    while not tokens.accept("endmodule"):
        if tokens.peek() == "[":
            module.commands.append(_command(tokens))
        else:
            module.variables.append(_variable(tokens))
    return module


def _label(tokens: Tokens) -> str:
    tokens.expect("[")
    label = "" if tokens.peek() == "]" else tokens.name("an action label or ']'")
    tokens.expect("]")
    return label


def _command(tokens: Tokens) -> CommandSyntax:
    at, label = tokens.at, _label(tokens)
    guard = parse_expression(tokens)
    tokens.expect("->")
    if (tokens.peek() == "(" and tokens.peek(2) == "'") or (tokens.peek() == "true" and tokens.peek(1) == ";"):
        branches = [BranchSyntax(_CERTAIN, _update(tokens))]
    else:
        branches = []
        while not branches or tokens.accept("+"):
            if tokens.peek() == "[":
                raise tokens.error("intervals of probabilities are not supported")
            probability = parse_expression(tokens)
            tokens.expect(":")
            branches.append(BranchSyntax(probability, _update(tokens)))
    tokens.expect(";")
    return CommandSyntax(label, guard, branches, at)


def _update(tokens: Tokens) -> list[tuple[str, int, Expression]]:
    assignments: list[tuple[str, int, Expression]] = []
    if tokens.accept("true"):
        return assignments
    while not assignments or tokens.accept("&"):
        tokens.expect("(")
        at, name = tokens.at, tokens.name("a variable")
        tokens.expect("'")
        tokens.expect("=")
        assignments.append((name, at, parse_expression(tokens)))
        tokens.expect(")")
    return assignments


def _player(tokens: Tokens) -> PlayerSyntax:
    at = tokens.at
    player = PlayerSyntax(tokens.name(), [], at)
    while not tokens.accept("endplayer"):
        if player.owned and not tokens.accept(","):
            raise tokens.unexpected("',' or 'endplayer'")
        at = tokens.at
        player.owned.append((f"[{_label(tokens)}]" if tokens.peek() == "[" else tokens.name("a module or [label]"), at))
    return player


def _rewards(tokens: Tokens) -> RewardsSyntax:
    """A fault inside the block matters only to a property that asks about it."""
    name = tokens.take()[1:-1] if is_quoted(tokens.peek()) else ""
    start, items = tokens.at, []
    try:
        while not tokens.accept("endrewards"):
            at, label = tokens.at, _label(tokens) if tokens.peek() == "[" else None
            guard = parse_expression(tokens)
            tokens.expect(":")
            items.append((label, guard, parse_expression(tokens), at))
            tokens.expect(";")
    except InputError as error:
        tokens.at = start
        _skip_rewards(tokens)
        return RewardsSyntax(name, [], str(error))
    return RewardsSyntax(name, items)


def _skip_rewards(tokens: Tokens) -> None:
    while not tokens.accept("endrewards"):
        if tokens.peek() in (END, "module", "rewards", "label", "const", "formula", "player", "global", "init"):
            raise tokens.unexpected("'endrewards'")
        tokens.take()
