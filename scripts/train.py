"""`ssg train`."""

import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ssg_env import agents
from ssg_env.agents.registry import AGENTS, agent_class
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.results import Progress

from . import options
from .python_games import as_value
from .statuses import Exit, remark
from .terminal import live, progress_text, say, show, show_json
from .verdicts import check_regret, exit_status, objective_fields, verdict_fields


@click.command()
@options.game()
@click.option("--agent", required=True, metavar="NAME", help=f"{', '.join(AGENTS)}.")
@click.option("--out", required=True, metavar="DIR", help="The run folder.")
@options.player
@options.shield
@options.opponent
@options.steps
@click.option("--seed", type=int, metavar="K", help="By default 0.")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="The agent's settings.")
@click.option("--resume", is_flag=True, help="Go on with the run in DIR.")
@click.option("--checkpoints", default=10, metavar="N", show_default=True, help="How often to certify and save.")
@click.option(
    "--max-regret", type=float, metavar="R", help="Stop once this regret is proved; exit with 1 if it never is."
)
@options.epsilon
@options.timeout
@options.max_states
@options.as_json
def train(
    game: options.GameSpec,
    agent: str,
    out: str,
    opponent: str | None,
    settings: Sequence[str],
    max_regret: float | None,
    timeout: float | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Train an agent, certify it on the way, and keep its best policy."""
    budget = Budget(timeout)
    check_regret(max_regret)
    if opponent is not None and not agent_class(agent).needs_opponent:
        remark(f"warning: {agent} does not learn against an opponent, so --opponent has no effect")
    with live("Training") as tell:

        def on_progress(done: int, news: Report | Progress) -> None:
            if isinstance(news, Report):
                tell(f"{done:,} steps  guarantee {news.guarantee:4}  regret {news.regret:3}")
            else:
                tell(progress_text(news))

        loaded = game.game(budget)
        run = agents.train(
            loaded,
            agent,
            out,
            opponent=opponent,
            settings=read_settings(settings),
            max_regret=max_regret,
            timeout=budget.seconds_left(),
            callback=on_progress if sys.stderr.isatty() else None,
            **given,
        )
    if as_json:
        show_json({"property": loaded.property} | run.as_dict())
    else:
        own = run.solution
        learned = own and f"{Interval(own.lower, own.upper)}  in {own.episodes:,} trials over {own.explored:,} states"
        fields = {"agent": f"{agent}, {run.steps:,} steps, {run.seconds:.2f} s", "learned": learned}
        fields |= objective_fields(loaded) | verdict_fields(loaded, run.report)
        show(fields | ({"stopped": f"{run.stopped}; go on with --resume"} if run.stopped else {}))
        say(f"\nSee the curves with: {tensorboard_command(out)}")
    sys.exit(Exit.STOPPED if run.stopped else exit_status(run.report, max_regret))


def read_settings(texts: Sequence[str] | None) -> dict[str, Any]:
    return {name: as_value(text) for name, text in options.assignments(texts, "setting").items()}


def tensorboard_command(folder: str) -> str:
    """Where `ssg` was called by its path, TensorBoard is unlikely to be on the PATH either."""
    beside = Path(sys.executable).with_name("tensorboard")
    program = os.path.relpath(beside) if beside.exists() and not shutil.which("tensorboard") else "tensorboard"
    return shlex.join([program, "--logdir", folder])
