"""Exit statuses, and the failures that end a command. This must work when no library can be imported."""

import contextlib
import errno
import json
import math
import mmap
import re
import sys
import traceback
from enum import IntEnum

_SHORT_OF_MEMORY = re.compile("failed to map segment|allocate memory|can't start new thread|bad_alloc", re.IGNORECASE)
_SPARE_BYTES = 32 * 2**20


class Exit(IntEnum):
    ANSWERED = 0
    REJECTED = 1
    BAD_INPUT = 2
    STOPPED = 3
    INTERNAL_ERROR = 4


def printable(text: object) -> str:
    """Text from a user's file, without the characters that would steer a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in str(text))


def remark(text: object) -> None:
    with contextlib.suppress(OSError):  # There is nowhere left to complain.
        print(printable(text), file=sys.stderr)


def stop(reason: str, as_json: bool) -> Exit:
    """End a command that has no answer."""
    remark(f"stopped: {reason}")
    if as_json:
        with contextlib.suppress(OSError):
            print(json.dumps({"converged": False, "reason": reason}))
    return Exit.STOPPED


def fail(error: BaseException, as_json: bool) -> Exit:
    """End a command for an error that was not raised on purpose."""
    if _is_out_of_memory(error):
        return stop("out of memory", as_json)
    if isinstance(error, OSError) and error.strerror:
        remark(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
        return Exit.BAD_INPUT
    remark(f"{''.join(traceback.format_exception(error))}internal error: there is no answer")
    return Exit.INTERNAL_ERROR


def has_room(size: float) -> bool:
    """Whether the limits of this process allow it so many more bytes."""
    try:
        mmap.mmap(-1, math.ceil(size), access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return False
    return True


def _is_out_of_memory(error: BaseException | None) -> bool:
    """Libraries that run out of memory raise all kinds of errors, above all while they are imported."""
    while error is not None:
        is_refused = isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        if is_refused or _SHORT_OF_MEMORY.search(str(error)):
            return True
        error = error.__context__
    return not has_room(_SPARE_BYTES)
