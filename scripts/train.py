"""`ssg train`."""

import json
import os
import shlex
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import agents
from agents.registry import AGENTS, agent_class
from solvers.certification import Report
from solvers.results import Interval, Progress
from ssg_env.limits import Budget

from .options import (
    Constants,
    Epsilon,
    GameName,
    GameSpec,
    Initial,
    Json,
    MaxStates,
    Opponent,
    Player,
    Property,
    Props,
    Timeout,
    assignments,
)
from .terminal import Exit, live, progress_text, remark, say, show, show_json
from .verdicts import check_regret, exit_status, verdict_fields


def train(
    game: GameName,
    agent: Annotated[str, typer.Option(metavar="NAME", help=f"{', '.join(AGENTS)}.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The run folder.")],
    property: Property = None,
    props: Props = None,
    constants: Constants = None,
    initial: Initial = None,
    player: Player = None,
    opponent: Opponent = None,
    steps: Annotated[int | None, typer.Option(metavar="N", help="Steps in all; by default the agent's.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="K", help="By default 0.")] = None,
    settings: Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Agent settings.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in DIR.")] = False,
    checkpoints: Annotated[int, typer.Option(metavar="N", help="How often to certify and save.")] = 10,
    max_regret: Annotated[float | None, typer.Option(metavar="R", help="Stop once this regret is proved.")] = None,
    epsilon: Epsilon = 1e-6,
    timeout: Timeout = None,
    max_states: MaxStates = None,
    as_json: Json = False,
) -> None:
    """Train an agent, certify it on the way, and keep its best policy."""
    budget = Budget(timeout, max_states)
    check_regret(max_regret)
    if opponent is not None and not agent_class(agent).needs_opponent:
        remark(f"warning: {agent} does not learn against an opponent, so --opponent has no effect")
    with live("Training") as tell:

        def on_progress(done: int, news: Report | Progress) -> None:
            if isinstance(news, Report):
                tell(f"{done:,} steps  guarantee {news.guarantee:4}  regret {news.regret:3}")
            else:
                tell(progress_text(news))

        loaded = GameSpec(game, property, props, constants, initial).game(budget)
        run = agents.train(
            loaded,
            agent,
            out,
            player=player,
            opponent=opponent,
            steps=steps,
            seed=seed,
            settings=read_settings(settings),
            resume=resume,
            checkpoints=checkpoints,
            max_regret=max_regret,
            epsilon=epsilon,
            timeout=budget.seconds_left(),
            max_states=max_states,
            callback=on_progress if sys.stderr.isatty() else None,
        )
    if as_json:
        show_json(run.as_dict())
    else:
        own = run.solution
        learned = own and f"{Interval(own.lower, own.upper)}  in {own.episodes:,} trials over {own.explored:,} states"
        fields = {"agent": f"{agent}, {run.steps:,} steps, {run.seconds:.2f} s", "learned": learned}
        fields |= verdict_fields(run.report)
        show(fields | ({"stopped": f"{run.stopped}; go on with --resume"} if run.stopped else {}))
        say(f"\nSee the curves with: {tensorboard_command(out)}")
    sys.exit(Exit.STOPPED if run.stopped else exit_status(run.report, max_regret))


def read_settings(texts: Sequence[str] | None) -> dict[str, Any]:
    """A value is JSON if it can be, and otherwise text."""

    def value_of(text: str) -> Any:
        try:
            return json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            return text

    return {name: value_of(text) for name, text in assignments(texts, "setting").items()}


def tensorboard_command(folder: str) -> str:
    """Where `ssg` was called by its path, TensorBoard is unlikely to be on the PATH either."""
    beside = Path(sys.executable).with_name("tensorboard")
    program = os.path.relpath(beside) if beside.exists() and not shutil.which("tensorboard") else "tensorboard"
    return shlex.join([program, "--logdir", folder])
