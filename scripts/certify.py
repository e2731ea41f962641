"""`ssg certify`."""

import contextlib
import sys
from typing import Any

import click

from ssg_env import solvers
from ssg_env.runtime.interval import for_json
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.wording import is_single_player

from . import options
from .policies import file_of_policy, named_policy, read_as, shield_of, use_masking
from .terminal import live, say, show, show_json
from .verdicts import check_regret, exit_status, is_proved, objective_fields, verdict_fields


@click.command()
@options.game()
@click.argument("policy")
@options.player
@options.shield
@click.option("--max-regret", type=float, metavar="R", help="Exit with 1 unless this regret is proved.")
@options.epsilon
@click.option("--exact", is_flag=True, help="Compute fractions.")
@click.option("--seed", default=0, metavar="K", help="For mcts.")
@click.option("--mistakes", default=5, type=click.IntRange(0), metavar="N", help="Show so many of the worst decisions.")
@click.option("--plot", metavar="FILE.png", help="Draw where the regret is lost.")
@read_as
@use_masking
@options.timeout
@options.max_states
@options.as_json
def certify(
    game: options.GameSpec,
    policy: str,
    player: str | None,
    shield: str | None,
    max_regret: float | None,
    epsilon: float,
    exact: bool,
    seed: int,
    mistakes: int,
    plot: str | None,
    timeout: float | None,
    max_states: int | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Bound a policy's return and regret, against its worst opponent if there is one, and show its mistakes.

    POLICY is a table (q.npy), something in a Python file (my_policy.py:act), a Stable-Baselines3 model (sb3:model.zip),
    a strategy file, a run folder, or a heuristic: random, greedy, mcts, vi or optimal.
    """
    budget = Budget(timeout, max_states)
    check_regret(max_regret)
    game.check_output(plot, file_of_policy(policy), shield)
    with live("Certifying"), contextlib.redirect_stdout(sys.stderr):  # A policy may print.
        loaded = game.game(budget)
        guard, player = shield_of(shield, loaded, player)
        played = named_policy(policy, loaded, player, seed, budget, **reading)
        played = guard.apply(played) if guard else played
        report = solvers.certify(
            loaded, played, player, epsilon=epsilon, exact=exact, timeout=budget.seconds_left(), max_states=max_states
        )
        worst = report.mistakes(mistakes) if mistakes and report.regret.lower > 0 and not budget.spent() else []
        if plot is not None:
            report.plot(plot)
    proved = None if max_regret is None else is_proved(report, max_regret)
    if as_json:
        rows = [
            {"state": dict(item.state), "action": item.action, "better": item.better, "loss": for_json(item.loss)}
            for item in worst
        ]
        verdict = report.as_dict() | {"mistakes": rows} | ({} if proved is None else {"proved": proved})
        show_json({"property": loaded.property} | verdict)
    else:
        answer = f"a regret of at most {max_regret} is {'proved' if proved else 'NOT proved'}"
        show(
            objective_fields(loaded) | verdict_fields(loaded, report) | {"verdict": None if proved is None else answer}
        )
        if worst:
            against = "" if is_single_player(loaded, report.player) else " against the best response"
            say(f"\nThe decisions that lose the most{against}:")
        for item in worst:
            say(f"  {item.loss:<8.3g} {item}")
    sys.exit(exit_status(report, max_regret))
