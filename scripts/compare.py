"""`ssg compare`."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

import agents
from agents.comparison.table import LEGEND, failure_text
from ssg_env.limits import Budget

from .options import Constants, GameSpec, Initial, Json, MaxStates, Opponent, Player, Property, Props
from .terminal import Exit, live, remark, say, show_json
from .train import tensorboard_command


def compare(
    games: Annotated[list[str], typer.Argument(metavar="GAME...", help="Files, or names of built-in games.")],
    names: Annotated[str, typer.Option("--agents", metavar="A,B,C", help="The agents to compare.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The folder for runs, results and the report.")],
    property: Property = None,
    props: Props = None,
    constants: Constants = None,
    initial: Initial = None,
    player: Player = None,
    opponent: Opponent = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Runs for each game and agent.")] = 3,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Steps of a run; by default the agent's.")] = None,
    max_states: MaxStates = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="Local processes.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")] = None,
    as_json: Json = False,
) -> None:
    """Train agents on games over several seeds, and set them beside the guaranteed value.

    Run again on the same folder, it does only what is missing.
    """
    with live("Starting") as tell:
        comparison = agents.compare(
            [GameSpec(game, property, props, constants, initial).game(Budget()) for game in dict.fromkeys(games)],
            [name.strip() for name in names.split(",") if name.strip()],
            out,
            seeds=seeds,
            steps=steps,
            player=player,
            opponent=opponent,
            max_states=max_states,
            jobs=jobs,
            scheduler=scheduler,
            callback=lambda done, total: tell(f"{done} of {total} runs are done"),
        )
    if as_json:
        show_json(comparison.as_dict())
        for failure in comparison.failures:
            remark(failure_text(failure))
    else:
        say(f"{comparison}\n\n{textwrap.fill(LEGEND, 110)}\n")
        say(f"The report is {Path(out) / 'report.html'}\nSee the curves with: {tensorboard_command(out)}")
    if comparison.stopped:
        remark(f"stopped: {comparison.stopped}; the same command does what is missing")
    sys.exit(Exit.STOPPED if comparison.stopped else Exit.REJECTED if comparison.failures else Exit.ANSWERED)
