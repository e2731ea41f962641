"""`ssg games`."""

import click

from ssg_env.games import BUILT_IN

from . import options
from .terminal import say, show_json


@click.command()
@options.as_json
def games(as_json: bool) -> None:
    """List the built-in games."""
    if as_json:
        show_json({"games": [{"name": name, **game.about()} for name, game in BUILT_IN.items()]})
        return
    for name, game in BUILT_IN.items():
        constants = ",".join(f"{key}={value}" for key, value in game.constants.items())
        flags = [f"-p '{game.property}'"] * bool(game.property) + [f"-c {constants}"] * bool(constants)
        say(f"{name:12}{game.summary}\n{'':12}{' '.join(flags)}")
