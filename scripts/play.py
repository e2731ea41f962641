"""`ssg play`."""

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
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.match import Ending, Episode, Match, Person
from ssg_env.solvers.evaluation.optimal_value import optimal_solution
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.results import Solution

from . import options
from .commentary import Commentary
from .human import Human
from .policies import is_stored, named_policy, shield_of
from .statuses import Exit, remark
from .terminal import live, show_json
from .verdicts import player_text, verdict_fields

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
) -> None:
    """Show episodes move by move, with the value before and after each, and mark the mistakes.

    POLICY is a strategy file, a run folder, a heuristic (random, greedy, mcts, vi or optimal), or human, to play
    yourself.
    """
    budget = Budget(timeout, max_states)
    Goal(epsilon)  # Refuses a bad one.
    game.check_output(out, policy, opponent, shield)
    if out is not None and Path(out).suffix.lower() != ".gif":
        raise InputError(f"{out}: --out writes a GIF, so the name must end in .gif")
    human = Human(sys.stderr if as_json else sys.stdout, needs_boards=as_json or not boards)
    with live("Solving"):
        loaded = game.game(budget)
        if out is not None and not has_pictures(loaded):
            raise InputError(
                f"{loaded.name} has no pictures, so there is no GIF to write. "
                'pursuit has, and so has an environment with "rgb_array" among its render modes'
            )
        guard, player = shield_of(shield, loaded, player)
        side, own, rival = _seats(loaded, policy, player, opponent, seed, budget, human)
        if guard and not isinstance(own, Policy):
            raise InputError("--shield changes what a policy plays, so it is not for a human")
        own = guard.apply(own) if guard and isinstance(own, Policy) else own
        match, found = _match(loaded, side, own, rival, seed, epsilon, budget.share(_SOLVING_SHARE))
    commentary = Commentary(loaded, boards, is_silent=as_json)
    rival_name = opponent if rival is not None else BEST_RESPONSE if isinstance(found, Report) else "optimal"
    commentary.introduce(
        _facts(loaded, side, found, rival_name), is_exact=found.converged and space_of(loaded).is_built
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
        verdict = found.as_dict() if isinstance(found, Report) else {"player": side, "value": found.as_dict()}
        verdict |= {"converged": found.converged and not stopped, "reason": stopped or found.reason}
        show_json(
            {"property": loaded.property, **verdict, "opponent": rival_name, "episodes": [*map(Episode.as_dict, plays)]}
        )
    elif stopped:
        remark(f"stopped: {stopped}")
    sys.exit(Exit.ANSWERED if found.converged and not stopped else Exit.STOPPED)


def _seats(
    game: Game, name: str, player: str | None, opponent: str, seed: int, budget: Budget, human: Person
) -> tuple[Side, Policy | Person, Policy | Person | None]:
    """The side, who plays it, and who plays against it, unless that is the best response."""

    def named(name: str, side: str | None, *others: str) -> Policy | Person:
        is_human = name == HUMAN and not is_stored(name)
        return human if is_human else named_policy(name, game, side, seed, budget, (HUMAN, *others))

    is_responding = opponent == BEST_RESPONSE and not is_stored(opponent)
    rival = named(opponent, None) if is_stored(opponent) else None  # It may be made for one side.
    if player is None and (taken := getattr(rival, "player", None)) and not is_stored(name):
        player = other(taken)
    own = named(name, player)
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
    facts: dict[str, Any] = {"property": game.property, "player": player_text(game, side)}
    facts["opponent"] = opponent if len(space_of(game).model.players) > 1 else None
    if isinstance(found, Report):
        return facts | verdict_fields(game, found)
    return facts | {"value": f"{found:}  for the best policy", "stopped": found.reason}


def _film(game: Game, plays: Sequence[Episode], out: str) -> None:
    titles = [f"play {number}, " if len(plays) > 1 else "" for number in range(1, len(plays) + 1)]
    with live("Drawing"):
        animation = as_gif(game, [*map(transcript.scenes, plays, titles)])
    with atomic_write(out) as file:
        file.write(animation)
