"""`ssg certify`."""

import dataclasses
import sys
from pathlib import Path
from typing import Annotated

import typer

import agents
import solvers
from agents.registry import HEURISTICS
from ssg_env import Game, Policy, Strategy
from ssg_env.errors import InputError, unknown
from ssg_env.limits import Budget

from .options import (
    Constants,
    Epsilon,
    GameName,
    GameSpec,
    Initial,
    Json,
    MaxStates,
    Player,
    Property,
    Props,
    Timeout,
)
from .terminal import live, say, show, show_json
from .verdicts import MaxRegret, check_regret, exit_status, is_proved, verdict_fields


def certify(
    game: GameName,
    policy: Annotated[str, typer.Argument(help=f"A strategy file, a run folder, or one of {', '.join(HEURISTICS)}.")],
    property: Property = None,
    props: Props = None,
    constants: Constants = None,
    initial: Initial = None,
    player: Player = None,
    max_regret: MaxRegret = None,
    epsilon: Epsilon = 1e-6,
    exact: Annotated[bool, typer.Option("--exact", help="Compute fractions.")] = False,
    seed: Annotated[int, typer.Option(help="For mcts.")] = 0,
    mistakes: Annotated[int, typer.Option(metavar="N", min=0, help="Show so many of the worst decisions.")] = 5,
    timeout: Timeout = None,
    max_states: MaxStates = None,
    as_json: Json = False,
) -> None:
    """Bound what a policy achieves against its worst opponent, and show where it goes wrong."""
    budget = Budget(timeout, max_states)
    check_regret(max_regret)
    with live("Certifying"):
        loaded = GameSpec(game, property, props, constants, initial).game(budget)
        played = _policy(policy, loaded, player, seed, budget)
        report = solvers.certify(
            loaded, played, player, epsilon=epsilon, exact=exact, timeout=budget.seconds_left(), max_states=max_states
        )
        worst = report.mistakes(mistakes) if mistakes and report.regret.lower > 0 and not budget.spent() else []
    proved = None if max_regret is None else is_proved(report, max_regret)
    if as_json:
        rows = [dataclasses.asdict(dataclasses.replace(item, state=dict(item.state))) for item in worst]
        show_json(report.as_dict() | {"mistakes": rows} | ({} if proved is None else {"proved": proved}))
    else:
        answer = f"a regret of at most {max_regret} is {'proved' if proved else 'NOT proved'}"
        show(verdict_fields(report) | {"verdict": None if proved is None else answer})
        if worst:
            say("\nThe decisions that lose the most against the best response:")
        for item in worst:
            say(f"  {item.loss:<8.2g} in {item.state} it plays {item.action}; better is {item.better}")
    sys.exit(exit_status(report, max_regret))


def _policy(name: str, game: Game, player: str | None, seed: int, budget: Budget) -> Policy:
    if name in HEURISTICS and not (Path(name).is_file() or (Path(name) / "run.json").exists()):
        heuristic = agents.make(name, game, player, seed)
        heuristic._budget = budget
        return heuristic.strategy()
    if Path(name).is_dir():
        return agents.load_policy(name, game)
    if not Path(name).exists() and name.replace("-", "_").isidentifier():
        raise InputError(f"{name}: no such file or folder, and an {unknown('heuristic', name, HEURISTICS)}")
    return Strategy.load(name, game)
