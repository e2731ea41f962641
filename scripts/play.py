"""`ssg play`."""

import contextlib
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from ssg_env import Game, Policy, solvers
from ssg_env.envs.dynamics import DEFAULT_MAX_STEPS
from ssg_env.envs.video import as_gif, has_pictures
from ssg_env.errors import InputError
from ssg_env.game import space_of
from ssg_env.model.objective import Side, other
from ssg_env.runtime.files import atomic_write
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.match import Ending, Episode, Match, Person
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.results import Solution
from ssg_env.solvers.wording import is_single_player, measure

from . import options
from .commentary import Commentary
from .human import Human
from .policies import file_of_policy, is_stored, named_policy, read_as, shield_of, use_masking
from .statuses import Exit, remark
from .terminal import live, show_json
from .verdicts import evidence_fields, evidence_json, objective_fields, player_text, verdict_fields

HUMAN, BEST_RESPONSE = "human", "best-response"

_SOLVING_SHARE = 0.9  # Of the time limit.


@click.command()
@options.game()
@click.argument("policy")
@options.player
@options.shield
@click.option(
    "--opponent", default=BEST_RESPONSE, show_default=True, metavar="POLICY", help="Who plays the other side."
)
@click.option("--episodes", default=1, type=click.IntRange(1), metavar="N", help="Show so many episodes.")
@click.option("--seed", default=0, type=click.IntRange(0), metavar="K", help="For the draws, and for mcts.")
@click.option(
    "--max-moves",
    default=DEFAULT_MAX_STEPS,
    show_default=True,
    type=click.IntRange(1),
    metavar="N",
    help="Truncate an episode then.",
)
@click.option("--boards", is_flag=True, help="Print the game's own drawing of each state, if it has one.")
@click.option("--out", metavar="FILE.gif", help="Write the episodes as an animation, for a game with pictures.")
@read_as
@use_masking
@options.epsilon
@options.timeout
@options.max_states
@options.as_json
def play(
    game: options.GameSpec,
    policy: str,
    player: str | None,
    shield: str | None,
    opponent: str,
    episodes: int,
    seed: int,
    max_moves: int,
    boards: bool,
    out: str | None,
    epsilon: float,
    timeout: float | None,
    max_states: int | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Show episodes move by move, with the value before and after each, and mark the mistakes.

    POLICY is as for `ssg certify`, or human, to play yourself.
    """
    budget = Budget(timeout, max_states)
    Goal(epsilon)  # Refuses a bad one.
    game.check_output(out, file_of_policy(policy), file_of_policy(opponent), shield)
    if out is not None and Path(out).suffix.lower() != ".gif":
        raise InputError(f"{out}: --out writes a GIF, so the name must end in .gif")
    human = Human(sys.stderr if as_json else sys.stdout, needs_boards=as_json or not boards)
    with live("Solving"), contextlib.redirect_stdout(sys.stderr):  # A policy may print.
        loaded = game.game(budget)
        if out is not None and not has_pictures(loaded):
            raise InputError(
                f"{loaded.name} has no pictures, so there is no GIF to write. "
                'pursuit has, and so has an environment with "rgb_array" among its render modes'
            )
        guard, player = shield_of(shield, loaded, player)
        side, own, rival = _seats(loaded, policy, player, opponent, seed, budget, human, reading)
        if guard and not isinstance(own, Policy):
            raise InputError("--shield changes what a policy plays, so it is not for a human")
        own = guard.apply(own) if guard and isinstance(own, Policy) else own
        match, found = _match(loaded, side, own, rival, seed, epsilon, budget.share(_SOLVING_SHARE))
    commentary = Commentary(loaded, side, boards, is_silent=as_json)
    rival_name = opponent if rival is not None else BEST_RESPONSE if isinstance(found, Report) else "optimal"
    commentary.introduce(
        _facts(loaded, side, found, rival_name), is_exact=found.converged and is_buildable(loaded, Budget(0))
    )
    playing = Budget() if human in (own, rival) else budget.grace(tuning.GRACE_SECONDS)  # A person may take time.
    plays: list[Episode] = []
    while len(plays) < episodes and not (plays and plays[-1].ending in (Ending.LEFT, Ending.STOPPED)):
        plays.append(current := match.begin())
        commentary.follow(current, match.moves(current, max_moves, playing), len(plays), episodes)
    space_of(loaded).verify()
    commentary.sum_up(plays)
    if out is not None:
        _film(loaded, plays, out)
        commentary.tell(f"\nThe animation is {out}")
    stopped = (playing.spent() or "interrupted") if plays[-1].ending == Ending.STOPPED else None
    if as_json:
        verdict = (
            found.as_dict()
            if isinstance(found, Report)
            else {"player": side, "value": Interval.as_dict(found)} | evidence_json(found)
        )
        verdict |= {"converged": found.converged and not stopped, "reason": stopped or found.reason}
        show_json(
            {"property": loaded.property, **verdict, "opponent": rival_name, "episodes": [*map(Episode.as_dict, plays)]}
        )
    elif stopped:
        remark(f"stopped: {stopped}")
    sys.exit(Exit.ANSWERED if found.converged and not stopped else Exit.STOPPED)


def _seats(
    game: Game,
    name: str,
    player: str | None,
    opponent: str,
    seed: int,
    budget: Budget,
    human: Person,
    reading: dict[str, Any],
) -> tuple[Side, Policy | Person, Policy | Person | None]:
    """The side, who plays it, and who plays against it, unless that is the best response."""

    def named(name: str, side: str | None, *others: str, **reading: Any) -> Policy | Person:
        is_human = name == HUMAN and not is_stored(name)
        return human if is_human else named_policy(name, game, side, seed, budget, (HUMAN, *others), **reading)

    is_responding = opponent == BEST_RESPONSE and not is_stored(opponent)
    rival = named(opponent, None) if is_stored(opponent) else None  # It may be made for one side.
    if player is None and (taken := getattr(rival, "player", None)) and not is_stored(name):
        player = other(taken)
    own = named(name, player, **reading)
    side = space_of(game).objective.side(player or getattr(own, "player", None))
    return side, own, rival or (None if is_responding else named(opponent, other(side), BEST_RESPONSE))


def _match(
    game: Game,
    side: Side,
    own: Policy | Person,
    rival: Policy | Person | None,
    seed: int,
    epsilon: float,
    budget: Budget,
) -> tuple[Match, Report | Solution]:
    """Nobody knows a person's policy, so the best response to that is the optimal strategy."""
    if rival is None and isinstance(own, Policy):
        limits: dict[str, Any] = {"timeout": budget.seconds_left(), "max_states": budget.max_states}
        report = solvers.certify(game, own, side, epsilon=epsilon, **limits)
        return Match.against_best_response(report, own, seed), report
    optimum = optimal_solution(game, epsilon / 2, budget)
    return Match(optimum, side, own, rival or optimum.strategy(other(side)), seed), optimum


def _facts(game: Game, side: Side, found: Report | Solution, opponent: str) -> dict[str, Any]:
    facts: dict[str, Any] = objective_fields(game)
    if not (is_alone := is_single_player(game, side)):
        facts |= {"player": player_text(game, side), "opponent": opponent}
    if isinstance(found, Report):
        return facts | verdict_fields(game, found)
    facts |= {f"optimal {measure(game)}": f"{found:}"} if is_alone else {"value": f"{found:}  for the best policy"}
    return facts | {"stopped": found.reason} | evidence_fields(found)


def _film(game: Game, plays: Sequence[Episode], out: str) -> None:
    titles = [f"episode {number}, " if len(plays) > 1 else "" for number in range(1, len(plays) + 1)]
    with live("Drawing"):
        animation = as_gif(game, [*map(transcript.scenes, plays, titles)])
    with atomic_write(out) as file:
        file.write(animation)
