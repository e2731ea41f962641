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
    import typer

    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    for name in commands:
        app.command()(getattr(importlib.import_module(f".{name}", __package__), name))

    def show_version(is_asked: bool) -> None:
        if is_asked:
            typer.echo(importlib.import_module("importlib.metadata").version("ssg-env"))
            raise typer.Exit

    @app.callback()
    def ssg(_: bool = typer.Option(False, "--version", callback=show_version, help="Show the version.")) -> None:
        """Train agents on two-player stochastic games, and certify them with guaranteed bounds."""

    return typer.main.get_command(app)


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
    try:
        with reporting(as_json="--json" in arguments):
            command.main(list(arguments), "ssg")
    except SystemExit as leaving:
        return _INTERRUPTED if leaving.code == 130 else int(leaving.code or 0)
    return 0


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Starting its threads takes longer than they ever save here.
    status = run(sys.argv[1:])
    if "solve" not in sys.argv[1:2]:
        sys.exit(status)
    # Every file is closed by now, and taking numba apart would add a tenth of a second to each solve.
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)
