"""The parts of a property that are about rewards: which structure, and which sum."""

import dataclasses
import math

from gmpy2 import mpq

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import FALSE
from ssg_env.model.model import Model
from ssg_env.model.objective import Objective, Total
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.scope import Scope
from ssg_env.prism.step_bounds import parse_step_bound, parse_steps
from ssg_env.prism.tokens import Tokens, is_quoted

_FORMS = "F, Fc, C, C<=k, I=k or Cdiscount=d"
_REFUSED = {
    "F0": "F0 is not supported, since its best strategies need memory; use F or Fc",
    "S": "long-run averages (S) are not supported; use a discount or a step bound",
    "LRA": "long-run averages (LRA) are not supported; use a discount or a step bound",
}


def parse_structure(tokens: Tokens, model: Model, scope: Scope) -> int:
    """Parse what follows `R`: `{"name"}`, `{2}`, or nothing for the first structure. Return its position."""
    names, position = [structure.name for structure in model.rewards], 0
    if not names:
        raise tokens.source.error(tokens.at - 1, f"{model.name} has no rewards")
    if tokens.accept("{"):
        at = tokens.at
        if is_quoted(tokens.peek()):
            if names.count(name := tokens.quoted()) > 1:
                raise tokens.source.error(at, f"several reward structures are called {name!r}; ask by number")
            if name not in names:
                # A structure that cannot be read may well be the one with this name.
                if faults := [each.fault for each in model.rewards if each.fault and not each.name]:
                    raise InputError(faults[0])
                raise tokens.source.error(at, unknown("reward structure", name, filter(None, names)))
            position = names.index(name)
        else:
            if tokens.peek() in names and tokens.peek() not in scope.known:
                raise tokens.error(f'the name of a reward structure goes in double quotes: "{tokens.peek()}"')
            position = scope.constant(parse_expression(tokens), int, "the number of a reward structure").value - 1
            if position not in range(len(names)):
                raise tokens.source.error(at, f"reward structures count from 1 to {len(names)}, not to {position + 1}")
        tokens.expect("}")
    if tokens.peek() == "/":
        raise tokens.error("ratios of rewards are not supported")
    if fault := model.rewards[position].fault:
        raise InputError(fault)
    return position


def parse_sum(tokens: Tokens, scope: Scope) -> Objective:
    """Parse what stands in the brackets of `R`. After `F` and `Fc`, the target is left for the caller."""
    word = tokens.peek()
    if word in _REFUSED:
        raise tokens.error(_REFUSED[word])
    if word not in ("F", "Fc", "C", "I", "Cdiscount"):
        raise tokens.unexpected(f"what to sum: {_FORMS}")
    tokens.take()
    objective = Objective("", FALSE, total=Total(endless=math.inf if word == "F" else 0.0))
    if word == "I":
        tokens.expect("=")
        return dataclasses.replace(objective, steps=parse_steps(tokens, scope) + 1, is_instant=True)
    if word == "C" and (steps := parse_step_bound(tokens, scope)) is not None:
        objective = dataclasses.replace(objective, steps=max(steps, 0))
    if word == "Cdiscount" or (word == "C" and tokens.accept("discount")):
        return dataclasses.replace(objective, total=Total(discount=_discount(tokens, scope)))
    if word != "C" and tokens.peek() in ("<", "<=", ">", ">=", "[", "=", "{"):
        raise tokens.error(f"{word} takes no step bound in a reward query; use C<=k")
    return objective


def _discount(tokens: Tokens, scope: Scope) -> object:
    tokens.expect("=")
    node = parse_expression(tokens, ARITHMETIC)
    discount = scope.constant(node, float, "a discount").exact
    if discount is None or not 0 < discount <= 1:
        raise node.error("a discount must be above 0 and at most 1")
    return mpq(discount)
