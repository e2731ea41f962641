"""Output and live progress."""

import contextlib
import json
import os
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TextIO

from ssg_env.errors import InputError, ModelWarning, SSGError
from ssg_env.runtime.interval import Interval, gaps
from ssg_env.runtime.jit import compiling
from ssg_env.runtime.limits import LimitReached, graceful_interrupt
from ssg_env.solvers.results import Progress

from .statuses import Exit, printable, remark, stop

_COLOUR = re.compile(r"(\x1b\[[0-9;]*m)")


def say(text: str = "", end: str = "\n", stream: TextIO | None = None) -> None:
    _write(_encodable(printable(text), stream or sys.stdout), end, stream)


def say_drawing(text: str | None, stream: TextIO) -> None:
    """A game's own drawing. On a terminal it keeps its colours, which may be all that marks a player."""
    if text and text.strip():
        pieces, is_coloured = _COLOUR.split(text.strip("\n")), stream.isatty() and not os.environ.get("NO_COLOR")
        shown = "".join(piece * is_coloured if at % 2 else printable(piece) for at, piece in enumerate(pieces))
        reset = "\x1b[0m" if is_coloured and len(pieces) > 1 else ""
        _write(_encodable(textwrap.indent(shown, " " * 6), stream) + reset, stream=stream)


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    if "utf" not in encoding.lower():
        text = text.replace("≥", ">=").replace("≤", "<=")
    return text.encode(encoding, "replace").decode(encoding)


def _write(line: str, end: str = "\n", stream: TextIO | None = None) -> None:
    with writing_output():
        print(line, end=end, file=stream, flush=True)


@contextlib.contextmanager
def writing_output(failure: type[OSError] = OSError) -> Iterator[None]:
    try:
        yield
    except failure as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from None


def show(fields: Mapping[str, object]) -> None:
    """Print named facts in two columns. None is left out."""
    width = max(map(len, fields))
    for name, value in fields.items():
        if value is not None:
            text = f"{value:,}" if type(value) is int else f"{value}"
            say(f"{name:{width}}  {text}".replace("\n", "\n" + " " * (width + 2)))


def show_json(fields: Mapping[str, Any]) -> None:
    _write(json.dumps(fields, allow_nan=False))


@contextlib.contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """Run a command: with gentle Ctrl-C, warnings as plain lines, and the library's errors as exit statuses."""

    def announce() -> None:
        compiling.announce = lambda: None
        remark("Compiling kernels. This takes up to a minute, and is needed only once.")

    compiling.announce = announce
    with warnings.catch_warnings(), graceful_interrupt():
        warnings.simplefilter("default", ModelWarning)
        warnings.showwarning = lambda message, *_, **__: remark(f"warning: {message}")
        try:
            yield
        except LimitReached as limit:
            sys.exit(stop(str(limit), as_json))
        except SSGError as error:
            remark(error)
            sys.exit(Exit.BAD_INPUT)


@contextlib.contextmanager
def live(first: str) -> Iterator[Callable[[str], None]]:
    """A line of progress on a terminal, and nothing elsewhere. Yields the function that changes it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(first)) as status:
        yield lambda text: status.update(Text(text))


def progress_text(progress: Progress) -> str:
    bounds, gap = Interval(progress.lower, progress.upper), float(gaps(progress.lower, progress.upper))
    return f"{bounds}  gap {gap:.1e}  {progress.explored:,} states  {progress.seconds:.1f} s"
