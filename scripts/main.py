"""The entry point: starting quickly, and turning errors into exit statuses."""

import contextlib
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

COMMANDS = ("games", "info", "solve", "train", "certify", "compare", "check", "export")

_INTERRUPTED = 3


def application(commands: Sequence[str] = COMMANDS) -> Any:
    import click

    @click.group(commands=[getattr(importlib.import_module(f".{name}", __package__), name) for name in commands])
    @click.version_option(package_name="ssg-env")
    def ssg() -> None:
        """Train agents on two-player stochastic games, and certify them with guaranteed bounds.

        GAME is a PRISM, JSON or .tra file, or the name of a built-in game.
        """

    return ssg


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    gc.disable()  # Importing numba makes many objects and no garbage.
    try:
        from .terminal import reporting

        command = application(arguments[:1] if set(arguments[:1]) & set(COMMANDS) else COMMANDS)
    except KeyboardInterrupt:
        return _INTERRUPTED
    finally:
        gc.freeze()
        gc.enable()
    import click

    try:
        with reporting(as_json="--json" in arguments):
            return command.main(list(arguments), "ssg", standalone_mode=False) or 0
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _INTERRUPTED


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Starting its threads takes longer than they ever save here.
    status = run(sys.argv[1:])
    if {"train", "compare"} & set(sys.argv[1:2]):  # Their libraries have clean-ups of their own.
        sys.exit(status)
    # Every file is closed by now, and taking numba and a large model apart would only waste time.
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
