"""A line on standard error while something takes long."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

_QUIET_SECONDS = 3.0
_SECONDS_IN_A_LOG = 15.0  # Between lines, where one cannot be overwritten.


@contextlib.contextmanager
def showing_progress(status: Callable[[], str]) -> Iterator[None]:
    """Work that ends within a few seconds shows nothing."""
    stream, is_done, started = sys.stderr, threading.Event(), time.monotonic()
    overwrites = stream is not None and (stream.isatty() or "ipykernel" in sys.modules)

    def show() -> None:
        pause, width = _QUIET_SECONDS, 0
        while not is_done.wait(pause):
            line = f"ssg: {status()}, {time.monotonic() - started:.0f} s"
            print(f"\r{line:{width}}" if overwrites else line, end="" if overwrites else "\n", file=stream, flush=True)
            pause, width = 0.5 if overwrites else _SECONDS_IN_A_LOG, max(width, len(line))
        if overwrites and width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield
    finally:
        is_done.set()
        thread.join()
