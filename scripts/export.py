"""`ssg export`."""

import click

from ssg_env import solvers
from ssg_env.formats.explicit.files import is_explicit, sibling
from ssg_env.formats.export import export_model
from ssg_env.runtime.files import has_suffix, write_text
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.paper.graphviz import require_drawable, to_dot

from . import options
from .terminal import live, say, show_json


@click.command()
@options.game()
@click.argument("file")
@options.timeout
@options.max_states
@options.as_json
def export(game: options.GameSpec, file: str, timeout: float | None, max_states: int | None, as_json: bool) -> None:
    """Write a game state by state, or draw it with its bounds and strategies.

    FILE ends in .json, .tra or .dot, and perhaps .gz or .xz.
    """
    budget = Budget(timeout, max_states)
    files = [sibling(file, ending) for ending in ("tra", "lab", "sta")] if is_explicit(file) else [file]
    for name in files:
        game.check_output(name)
    with live("Writing"):
        if has_suffix(file, ".dot", ".gv"):
            loaded = game.game(budget)
            require_drawable(loaded)
            text: str | None = loaded.property
            write_text(file, to_dot(loaded, solvers.bvi(loaded, all_states=True, timeout=budget.seconds_left())))
        else:
            model, problem = game.model(budget)
            text = problem.objective.text if problem else None
            files = export_model(problem or model, file, budget)
    if as_json:
        show_json({"files": files, "property": text})
    else:
        say(f"Wrote {', '.join(files)}")
