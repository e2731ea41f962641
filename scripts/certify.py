"""`ssg certify`."""

import sys

import click

from ssg_env import solvers
from ssg_env.runtime.interval import for_json
from ssg_env.runtime.limits import Budget

from . import options
from .policies import named_policy, shield_of
from .terminal import live, say, show, show_json
from .verdicts import check_regret, exit_status, is_proved, verdict_fields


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
    timeout: float | None,
    max_states: int | None,
    as_json: bool,
) -> None:
    """Bound what a policy achieves against its worst opponent, and show where it goes wrong.

    POLICY is a strategy file, a run folder, or a heuristic: random, greedy, mcts, vi or optimal.
    """
    budget = Budget(timeout, max_states)
    check_regret(max_regret)
    with live("Certifying"):
        loaded = game.game(budget)
        guard, player = shield_of(shield, loaded, player)
        played = named_policy(policy, loaded, player, seed, budget)
        played = guard.apply(played) if guard else played
        report = solvers.certify(
            loaded, played, player, epsilon=epsilon, exact=exact, timeout=budget.seconds_left(), max_states=max_states
        )
        worst = report.mistakes(mistakes) if mistakes and report.regret.lower > 0 and not budget.spent() else []
    proved = None if max_regret is None else is_proved(report, max_regret)
    asked = {"property": loaded.property}
    if as_json:
        rows = [vars(item) | {"state": dict(item.state), "loss": for_json(item.loss)} for item in worst]
        show_json(asked | report.as_dict() | {"mistakes": rows} | ({} if proved is None else {"proved": proved}))
    else:
        answer = f"a regret of at most {max_regret} is {'proved' if proved else 'NOT proved'}"
        show(asked | verdict_fields(loaded, report) | {"verdict": None if proved is None else answer})
        if worst:
            say("\nThe decisions that lose the most against the best response:")
        for item in worst:
            say(f"  {item.loss:<8.2g} in {item.state} it plays {item.action}; better is {item.better}")
    sys.exit(exit_status(report, max_regret))
