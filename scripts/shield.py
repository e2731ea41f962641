"""`ssg shield`."""

import sys

import click

from ssg_env import solvers
from ssg_env.runtime.limits import Budget

from . import options
from .statuses import Exit
from .terminal import live, say, show, show_json
from .verdicts import check_regret, player_text


@click.command()
@options.game()
@click.option("--max-regret", type=float, required=True, metavar="R", help="What an obedient policy may lose at most.")
@click.option("--out", metavar="FILE", help="Write the shield, for --shield of train, certify and play.")
@options.player
@options.timeout
@options.max_states
@options.as_json
def shield(
    game: options.GameSpec,
    max_regret: float,
    out: str | None,
    player: str | None,
    timeout: float | None,
    max_states: int | None,
    as_json: bool,
) -> None:
    """Find which actions a side may take, so that every policy that keeps to them has at most a regret."""
    budget = Budget(timeout, max_states)
    check_regret(max_regret)
    game.check_output(out)
    with live("Shielding"):
        loaded = game.game(budget)
        made = solvers.shield(
            loaded, player, max_regret=max_regret, timeout=budget.seconds_left(), max_states=max_states
        )
        stopped = budget.spent()
        if out is not None:
            made.save(out)
    if as_json:
        show_json({"property": loaded.property} | made.as_dict() | {"converged": not stopped, "reason": stopped})
    else:
        show(
            {
                "property": loaded.property,
                "player": player_text(loaded, made.player),
                "guarantee": f"{made.guarantee}  for the worst policy that obeys, against its worst opponent",
                "value": f"{made.value}  for the best policy",
                "regret": f"{made.regret:4}  which proves at most {max_regret:g}",
                "allowed": f"{made.share:.1%} of the actions, in the states that a shielded policy can reach",
                "stopped": stopped and f"{stopped}; a longer search might allow more",
            }
        )
        if out is None:
            say("\nKeep the shield with --out FILE.")
    sys.exit(Exit.STOPPED if stopped else Exit.ANSWERED)
