"""How to make an object of `itertools` again. Since Python 3.14 they do not say so themselves."""

import ast
import copy
import gc
import itertools
from typing import Any


def reduced_iterator(value: Any) -> tuple[Any, ...] | None:
    """What `__reduce__` would give for a `count`, `repeat` or `cycle`. The iterator stays as it is."""
    kind = type(value)
    try:
        if kind in (itertools.count, itertools.repeat):
            return kind, ast.literal_eval(repr(value).removeprefix(kind.__name__)[:-1] + ",)")
        if kind is itertools.cycle:
            *source, saved = (part for part in gc.get_referents(value) if part is not kind)
            ahead = [*copy.copy(source[0]), *saved] if source else [next(value) for _ in saved]
            return kind, (tuple(ahead),)
    except (TypeError, ValueError, SyntaxError):
        pass
    return None
