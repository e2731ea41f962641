"""Output, live progress, and exit statuses."""

import contextlib
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any

from solvers.results import Interval, Progress
from ssg_env.errors import ModelWarning, SSGError
from ssg_env.runtime.jit import compiling
from ssg_env.runtime.limits import LimitReached, graceful_interrupt


class Exit(IntEnum):
    ANSWERED = 0
    REJECTED = 1
    BAD_INPUT = 2
    STOPPED = 3


def printable(text: object) -> str:
    """Text from a user's file, without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in str(text))


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    if "utf" not in encoding.lower():
        text = text.replace("≥", ">=").replace("≤", "<=")
    print(printable(text).encode(encoding, "replace").decode(encoding))


def remark(text: object) -> None:
    print(printable(text), file=sys.stderr)


def show(fields: Mapping[str, object]) -> None:
    """Print named facts in two columns. None is left out."""
    width = max(map(len, fields))
    for name, value in fields.items():
        if value is not None:
            say(f"{name:{width}}  {value:,}" if type(value) is int else f"{name:{width}}  {value}")


def show_json(fields: Mapping[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False))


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
        except (LimitReached, MemoryError) as limit:
            remark(f"stopped: {limit or 'out of memory'}")
            if as_json:
                show_json({"converged": False, "reason": str(limit)})
            sys.exit(Exit.STOPPED)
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
    bounds = Interval(progress.lower, progress.upper)
    return f"{bounds}  gap {bounds.upper - bounds.lower:.1e}  {progress.explored:,} states  {progress.seconds:.1f} s"
