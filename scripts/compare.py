"""`ssg compare`."""

import sys
import textwrap
from pathlib import Path
from typing import Any

import click

from ssg_env import agents
from ssg_env.agents.comparison.table import failure_text, legend
from ssg_env.runtime.limits import Budget

from . import options
from .statuses import Exit, remark
from .terminal import live, say, show_json
from .train import tensorboard_command


@click.command()
@options.game(many=True)
@click.option("--agents", "kinds", required=True, metavar="A,B,C", help="The agents to compare.")
@click.option("--out", required=True, metavar="DIR", help="The folder for runs, results and the report.")
@click.option("--seeds", default=3, metavar="N", show_default=True, help="Runs for each game and agent.")
@options.steps
@options.player
@options.opponent
@click.option("--jobs", default=1, metavar="N", help="Use so many local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster.")
@options.max_states
@options.as_json
def compare(games: list[options.GameSpec], kinds: str, out: str, as_json: bool, **given: Any) -> None:
    """Train agents on games over several seeds, and set them beside the guaranteed value.

    Run again on the same folder, it does only what is missing.
    """
    with live("Starting") as tell:
        comparison = agents.compare(
            [game.game(Budget()) for game in dict.fromkeys(games)],
            [name.strip() for name in kinds.split(",") if name.strip()],
            out,
            callback=lambda done, total: tell(f"{done} of {total} runs are done"),
            **given,
        )
    if as_json:
        show_json(comparison.as_dict())
        for failure in comparison.failures:
            remark(failure_text(failure))
    else:
        say(f"{comparison}\n\n{textwrap.fill(legend(comparison.as_dict()), 110)}\n")
        say(f"The report is {Path(out) / 'report.html'}\nSee the curves with: {tensorboard_command(out)}")
    if comparison.stopped:
        remark(f"stopped: {comparison.stopped}; the same command does what is missing")
    sys.exit(_status(comparison))


def _status(comparison: "agents.Comparison") -> Exit:
    """A run that the machine had no room for says nothing about its agent."""
    shortages = {failure.get("shortage") for failure in comparison.failures}
    if comparison.stopped or "memory" in shortages:
        return Exit.STOPPED
    return Exit.BAD_INPUT if "disk" in shortages else Exit.REJECTED if shortages else Exit.ANSWERED
