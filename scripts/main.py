"""The entry point: starting quickly, and turning errors into exit statuses."""

import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import Any

from .statuses import Exit, fail, has_room, remark

COMMANDS = ("games", "info", "solve", "train", "certify", "shield", "play", "compare", "check", "export")

_IMPORT_BYTES = 200 * 2**20  # Less than any command needs. Short of it, OpenBLAS ends the process with status 1.


def application(commands: Sequence[str] = COMMANDS) -> Any:
    import click

    from .terminal import writing_output

    class Group(click.Group):
        """Where its help meets a broken pipe, click would exit with 1."""

        make_context = writing_output(BrokenPipeError)(click.Group.make_context)
        invoke = writing_output(BrokenPipeError)(click.Group.invoke)

    subcommands = [getattr(importlib.import_module(f".{name}", __package__), name) for name in commands]

    @click.group(cls=Group, commands=subcommands)
    @click.version_option(package_name="ssg-env")
    def ssg() -> None:
        """Train agents on two-player stochastic games, and certify them with guaranteed bounds.

        GAME is a PRISM, JSON, .tra, .pexp or DRN file, the name of a built-in game, or a game in Python: gym:ID,
        spiel:NAME or file.py:Name.
        """

    return ssg


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    as_json = "--json" in arguments
    try:
        return _run(arguments, as_json)
    except KeyboardInterrupt:
        return Exit.STOPPED
    except SystemExit as leaving:
        if isinstance(leaving.code, Exit) or not leaving.code:
            return leaving.code or Exit.ANSWERED
        return fail(leaving, as_json)  # The status 1 of other code is not our "no".
    except Exception as error:
        return fail(error, as_json)


def _run(arguments: Sequence[str], as_json: bool) -> int:
    if "numpy" not in sys.modules and not has_room(_IMPORT_BYTES):
        raise MemoryError
    gc.disable()  # Importing numba makes many objects and no garbage.
    try:
        from .terminal import reporting

        command = application(arguments[:1] if set(arguments[:1]) & set(COMMANDS) else COMMANDS)
    finally:
        gc.freeze()
        gc.enable()
    import click

    try:
        with reporting(as_json):
            return command.main(list(arguments), "ssg", standalone_mode=False) or Exit.ANSWERED
    except click.ClickException as error:
        error.show()
        return Exit.BAD_INPUT
    except click.Abort as abort:  # click makes this of Ctrl-C, and of any EOFError.
        return fail(abort.__context__, as_json) if isinstance(abort.__context__, EOFError) else Exit.STOPPED


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Starting its threads takes longer than they ever save here.
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    if sys.stdout is None:
        remark("cannot write to standard output: it is closed")
        sys.exit(Exit.BAD_INPUT)
    status = run(sys.argv[1:])
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:  # Python would try again as it ends, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if {"train", "compare"} & set(sys.argv[1:2]):  # Their libraries have clean-ups of their own.
        sys.exit(status)
    # Every file is closed by now, and taking numba and a large model apart would only waste time.
    os._exit(status)
