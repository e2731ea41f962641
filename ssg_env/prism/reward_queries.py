"""The parts of a property that are about rewards: which structure, and which sum."""

import contextlib
import math

from gmpy2 import mpq

from ssg_env.errors import InputError, unknown
from ssg_env.model.expression import FALSE
from ssg_env.model.model import Model
from ssg_env.model.objective import Objective, Total
from ssg_env.prism.expressions import ARITHMETIC, parse_expression
from ssg_env.prism.paths import is_temporal, parse_path, parse_whole_path
from ssg_env.prism.scope import Scope
from ssg_env.prism.step_bounds import OPENERS, Steps, parse_step_bound, parse_steps
from ssg_env.prism.tasks import cost_of
from ssg_env.prism.tokens import Tokens, is_quoted

_SUMS = ("Fc", "C", "I", "Cdiscount")
_DISCOUNT = ["{", "discount", "="]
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
    """Parse what stands in the brackets of `R`."""
    word = tokens.peek()
    if not _is_at_sum(tokens, scope):
        return cost_of(parse_whole_path(tokens, scope), scope)
    if word in _REFUSED:
        raise tokens.error(_REFUSED[word])
    tokens.take()
    if word == "I":
        tokens.expect("=")
        return Objective("", FALSE, steps=parse_steps(tokens, scope) + 1, total=Total(), is_instant=True)
    discount = _discount(tokens, scope) if word == "Cdiscount" else _option(tokens, scope)
    at = tokens.at
    steps = parse_step_bound(tokens, scope) if tokens.peek() in OPENERS else Steps()
    if steps.low or (steps.most is not None and word != "C"):
        raise tokens.source.error(at, f"this step bound is not supported on {word}; use C<=k")
    if word == "C" and discount == 1 and tokens.accept("discount"):
        discount = _discount(tokens, scope)
    if word in ("C", "Cdiscount"):
        return Objective("", FALSE, steps=steps.most and max(steps.most, 0), total=Total(discount=discount))
    if is_temporal(target := parse_path(tokens, scope)):
        raise target.error("a task is not supported after Fc, or with a discount; the target must be a state formula")
    total = Total(math.inf if word == "F" and discount == 1 else 0.0, discount)
    return Objective("", scope.typed(target, bool, "a state formula"), total=total)


def _is_at_sum(tokens: Tokens, scope: Scope) -> bool:
    """Rather than at a task. That may start with a variable that is called C or the like."""
    word = tokens.peek()
    if word not in (*_SUMS, *_REFUSED):
        return word == "F" and tokens.words[tokens.at + 1 : tokens.at + 4] == _DISCOUNT
    if scope.declares(word):
        with contextlib.suppress(InputError):
            return not is_temporal(parse_path(tokens.cursor_at(tokens.at), scope))
    return True


def _option(tokens: Tokens, scope: Scope) -> object:
    """Parse PRISM's `{discount=d}`, if it is there."""
    if tokens.words[tokens.at : tokens.at + 3] != _DISCOUNT:
        return 1
    tokens.at += 2
    discount = _discount(tokens, scope)
    tokens.expect("}")
    return discount


def _discount(tokens: Tokens, scope: Scope) -> object:
    tokens.expect("=")
    node = parse_expression(tokens, ARITHMETIC)
    discount = scope.constant(node, float, "a discount").exact
    if discount == 0:
        raise node.error("a discount of 0 is not supported: it must be above 0 and at most 1. C<=1 is the first reward")
    if discount is None or not 0 < discount <= 1:
        raise node.error("a discount must be above 0 and at most 1")
    return mpq(discount)
