"""Refusals and failures, with the line of the user's code that they come from."""

import dis
import functools
import linecache
import os
import re
import sys
import sysconfig
import threading
import traceback
from collections.abc import Iterable, Sequence
from types import FrameType
from typing import Any, NoReturn

from ssg_env.errors import InputError
from ssg_env.runtime.import_names import place_of

Line = tuple[str, int]  # A file, and a line's number in it.

_STANDARD = sysconfig.get_path("stdlib") + os.sep
_OURS = tuple(f"{place_of(name)}{os.sep}" for name in ("ssg_env", "ssg_env.agents", "ssg_env.solvers"))
_GAMES = ("stable_baselines3/common/envs/", "stable_baselines3/common/atari_wrappers.py")  # Within those libraries.
_REJECTION = re.compile(r"illegal|invalid|not (a )?(legal|valid|allowed|available)|occupied|already|is full", re.I)
_LIBRARIES = (
    *("numpy", "scipy", "torch", "jax", "numba", "pandas", "networkx", "matplotlib", "PIL", "pygame", "gmpy2", "tqdm"),
    *("gymnasium/spaces", "gymnasium/utils", "gymnasium/logger.py", "gymnasium/envs/registration.py"),
    *("gymnasium/envs/toy_text/utils.py", "pettingzoo/utils/env_logger.py", "stable_baselines3", "_pytest"),
    *("sb3_contrib", "llvmlite", "psutil", "tensorboard"),
    *("gym/spaces", "gym/utils", "gym/logger.py", "gym/envs/registration.py", "gym/envs/toy_text/utils.py"),
)


class Obstacle(InputError):
    """A refusal that can be looked past, to find further ones.

    Attributes:
        attribute: Leaving this out would get past it,
        parts: or only these attributes of the objects in it,
        draw: or fixing the draws of this line.
    """

    def __init__(
        self, message: str, attribute: str | None = None, parts: Sequence[str] = (), draw: Line | None = None
    ) -> None:
        super().__init__(message)
        self.attribute, self.parts, self.draw = attribute, parts, draw


class Refusal(BaseException):
    """Unwinds the user's code, past its `except Exception`. It leaves this package as the `Obstacle` that it holds."""


class _Pending(threading.local):
    refusal: Refusal | None = None  # Kept here too, since a bare `except` can swallow it.


pending = _Pending()


@functools.cache
def is_library(file: str) -> bool:
    """Whether a file holds general tools, and not the rules of a game."""
    _, installed, rest = file.replace(os.sep, "/").rpartition("-packages/")
    if installed and not rest.startswith(_GAMES) and any(f"{rest}/".startswith(f"{name}/") for name in _LIBRARIES):
        return True
    return file.startswith((*_OURS, "<frozen", "numpy/")) or (not installed and file.startswith(_STANDARD))


def users_line(frames: Iterable[tuple[FrameType, int]] | None = None) -> Line | None:
    """The first of the frames, by default the running ones from the innermost, that is in the user's code."""
    for frame, number in traceback.walk_stack(sys._getframe()) if frames is None else frames:
        if not is_library(frame.f_code.co_filename):
            return frame.f_code.co_filename, number
    return None


def first_line_of(function: object) -> Line | None:
    code = getattr(function, "__code__", None)
    return code and (code.co_filename, code.co_firstlineno)


def at(line: Line | None, message: str) -> str:
    """The message after its place, and above the text of that line."""
    if line is None:
        return message
    text = linecache.getline(*line).strip()
    return f"{line[0]}:{line[1]}: {message}" + (f"\n    {text}" if text else "")


def refuse(message: str, line: Line | None = None, **past: Any) -> NoReturn:
    """Stop the user's code, which has asked for what cannot be enumerated. `past` is as for `Obstacle`."""
    pending.refusal = pending.refusal or Refusal(Obstacle(at(line or users_line(), message), **past))
    raise pending.refusal


def is_refusal(error: BaseException) -> bool:
    return isinstance(error, Refusal | InputError) or pending.refusal is not None


def rejects_action(error: BaseException) -> bool:
    """Whether the user's code has raised an error on purpose, to say that an action cannot be taken."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    code = last.tb_frame.f_code
    is_own = not is_library(code.co_filename) and dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_own and not is_refusal(error) and bool(_REJECTION.search(f"{type(error).__name__} {error}"))


def explain_failure(error: BaseException, where: str) -> NoReturn:
    """Raise what went wrong in the user's code as an `InputError` that says `where` in the game."""
    refusal, pending.refusal = pending.refusal, None
    if isinstance(error, MemoryError):
        raise error
    if refusal or isinstance(error, Refusal | InputError):
        cause = refusal or error
        cause = cause.args[0] if isinstance(cause, Refusal) else cause
        cause.args = (f"{cause}\n{where}",)
        raise cause from None if refusal else error.__cause__
    line = users_line(reversed(list(traceback.walk_tb(error.__traceback__))))
    raise InputError(f"{at(line, f'the game raised {type(error).__name__}: {error}')}\n{where}") from error
