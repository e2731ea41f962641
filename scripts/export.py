"""`ssg export`."""

from typing import Annotated

import typer

import solvers
from solvers.drawing import require_drawable, to_dot
from ssg_env.exporting import export_model
from ssg_env.files import write_text
from ssg_env.formats.prism_explicit import is_explicit, sibling
from ssg_env.limits import Budget

from .options import (
    Constants,
    GameName,
    GameSpec,
    Initial,
    Json,
    MaxStates,
    Property,
    Props,
    Timeout,
    check_output,
)
from .terminal import live, say, show_json


def export(
    game: GameName,
    file: Annotated[str, typer.Argument(help="Ending in .json, .tra or .dot, and perhaps .gz.")],
    property: Property = None,
    props: Props = None,
    constants: Constants = None,
    initial: Initial = None,
    timeout: Timeout = None,
    max_states: MaxStates = None,
    as_json: Json = False,
) -> None:
    """Write a game state by state, or draw it with its bounds and strategies."""
    budget = Budget(timeout, max_states)
    files = [sibling(file, ending) for ending in ("tra", "lab", "sta")] if is_explicit(file) else [file]
    for name in files:
        check_output(name, game, props)
    with live("Writing"):
        if file.lower().removesuffix(".gz").endswith((".dot", ".gv")):
            loaded = GameSpec(game, property, props, constants, initial).game(budget)
            require_drawable(loaded)
            write_text(file, to_dot(loaded, solvers.bvi(loaded, all_states=True, timeout=budget.seconds_left())))
        else:
            model, problem = GameSpec(game, property, props, constants, initial).model(budget)
            export_model(problem or model, file, budget)
    if as_json:
        show_json({"files": files})
    else:
        say(f"Wrote {', '.join(files)}")
