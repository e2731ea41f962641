"""An episode in words, for the terminal, for captions and for reports."""

import decimal
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

from ssg_env.envs.video import Frame
from ssg_env.game import Game, space_of
from ssg_env.runtime.interval import Interval, gaps, rounded
from ssg_env.solvers.episodes.analysis import AnalysedMove
from ssg_env.solvers.episodes.loops import Loop
from ssg_env.solvers.episodes.match import Ending, Episode
from ssg_env.solvers.wording import action_text, is_single_player, shown_columns

_NARROW = 2e-5  # An interval is shown as a number if its width is at most this, or this part of its size.


@dataclass(frozen=True)
class MoveLine:
    """A move. `changes` are the variables that it changed."""

    move: str
    player: str
    action: str
    before: str
    decision: str
    luck: str
    reward: str
    after: str
    changes: str


def legend(is_alone: bool) -> str:
    best = "the optimal policy" if is_alone else "best play by both sides"
    return (
        f"The value is what {best} achieves from a state on. "
        "A move changes it by the decision, and then by the luck of the draw. A decision is marked as a mistake only "
        "if the bounds prove it."
    )


def columns(game: Game, side: str) -> list[str]:
    needless = {"reward": space_of(game).objective.total is None, "player": is_single_player(game, side)}
    return [field.name for field in fields(MoveLine) if not needless.get(field.name)]


def _subject(play: Episode) -> str:
    return "the policy" if is_single_player(play.game, play.side) else play.side


def row(game: Game, number: int, move: AnalysedMove) -> MoveLine:
    old, new = _variables(game, move.before.state), _variables(game, move.after.state)
    scale = _scale(move)
    return MoveLine(
        move=str(number),
        player=move.mover,
        action=action_text(game, move.action),
        before=figure(move.before.value),
        decision=_change(move.decision, scale),
        luck=_change(move.luck, scale),
        reward=f"{move.reward:.5g}" if move.reward else "",
        after=figure(move.after.value),
        changes=" ".join(text for before, text in zip(old, new, strict=True) if text != before),
    )


def _scale(move: AnalysedMove) -> float:
    """The size of the values, which says how precisely their differences are known."""
    values = move.before.value, move.after.value
    return max([1.0, *(abs(end) for value in values for end in (value.lower, value.upper) if math.isfinite(end))])


def figure(interval: Interval, scale: float = 1.0) -> str:
    """One number where the bounds agree in the digits that are shown."""
    if not _is_narrow(interval, scale):
        return f"{interval:3}"
    middle = interval.lower / 2 + interval.upper / 2
    if 0 < abs(middle) < 1e-3 and interval.upper - interval.lower < abs(middle) / 100:
        return f"{middle:.2g}"
    return f"{round(middle, 4) + 0.0:.{5 if abs(middle) < 1e5 else 4}g}"


def _is_narrow(interval: Interval, scale: float) -> bool:
    size = min(abs(interval.lower), abs(interval.upper), 1e300)
    return float(gaps(interval.lower, interval.upper)) <= _NARROW * max(size, scale)


def _change(interval: Interval, scale: float) -> str:
    """Nothing if there is none to speak of, and a question mark if not even its sign is known."""
    if interval.lower <= 0 <= interval.upper:
        return "" if _is_narrow(interval, scale) else "?"
    text = figure(interval, scale)
    return "" if text == "0" else text if text[0] in "-[" else f"+{text}"


def state_text(game: Game, state: int) -> str:
    return " ".join(_variables(game, state))


def _variables(game: Game, state: int) -> list[str]:
    space = space_of(game)
    values, variables = space.valuation(state), space.model.variables
    return [f"{variables[column].name}={variables[column].text(values[column])}" for column in shown_columns(game)]


def remark_on(play: Episode, move: AnalysedMove) -> str:
    """What there is to say about a mistake. The opponent's may be meant, as a trap for this very policy."""
    if move.better is None:
        return ""
    loss = move.loss
    is_known = loss.upper - loss.lower <= loss.lower / 1000 or loss.lower == math.inf
    amount = f"{loss.lower:.4g}" if is_known else f"at least {rounded(loss.lower, 3, decimal.ROUND_FLOOR)}"
    if move.before.player == play.side:
        return f"MISTAKE: loses {amount}; better is {action_text(play.game, move.better)}"
    return f"{move.before.player} gives away {amount}; best play is {action_text(play.game, move.better)}"


def conclusion(play: Episode) -> list[str]:
    """Sentences on how a play ended, and why."""
    return [_ending(play), *(_stalling(play, play.loop) if play.loop else _prospect(play)), _account(play)]


def _ending(play: Episode) -> str:
    moves, total = _count(len(play.moves), "move"), space_of(play.game).objective.total
    if play.loop:
        states = _count(play.loop.size, "state")
        opening = f"Cut off after {moves}, since the episode never ends: it stays in {states} for ever."
    elif play.ending == Ending.OVER:
        opening = f"Over after {moves}."
    else:
        verb = {Ending.CUT: "Cut off at the limit of", Ending.LEFT: "Left after"}.get(
            play.ending or Ending.STOPPED, "Stopped after"
        )
        opening = f"{verb} {moves}, where the value is {figure(play.position.value)}."
    if play.result is None:
        return f"{opening} The return so far is {play.paid:.6g}." if total else opening
    if total:
        cause = "The target is never reached, so the" if total.endless and play.result == math.inf else "The"
        return f"{opening} {cause} return is {play.result:.6g}."
    outcome = "wins" if (play.result == 1) == (play.side == "max") else "loses"
    return f"{opening} The property {'holds' if play.result else 'fails'}, so {_subject(play)} {outcome}."


def _stalling(play: Episode, loop: Loop) -> Iterator[str]:
    if loop.loser and loop.worth:
        loser = _subject(play) if loop.loser == play.side else loop.loser
        yield (
            f"{'STALLING' if loop.loser == play.side else 'The opponent stalls'}: no one move need lose anything, but "
            f"going round for ever is worth {figure(loop.worth)}, and best play would get {loser} "
            f"{figure(play.position.value)} from here."
        )
    if loop.way_out:
        position, action = loop.way_out
        yield f"The way out is {action_text(play.game, action)} at {state_text(play.game, position.state)}."


def _prospect(play: Episode) -> Iterator[str]:
    """A play that is cut off may be stalling without a proof, among too many states or at a person's whim."""
    objective = space_of(play.game).objective
    if play.ending != Ending.CUT or objective.steps is not None:
        return
    if objective.total is None:
        yield f"If it went on for ever, the property would {'hold' if objective.negated else 'fail'}."
    elif objective.total.endless:
        yield "If it went on for ever, the return would be inf."
    elif objective.total.discount == 1:
        yield "If it went on for ever without a reward, nothing of that value would be paid."


def _account(play: Episode) -> str:
    """The changes of the value, each with its discount. With the value at the start they add up to the result."""
    count = len(play.mistakes)
    who = _subject(play)
    verdict = f"{who.replace('the', 'The')} made {_count(count, 'proved mistake') if count else 'no proved mistake'}."
    own_moves = [move for move in play.moves if move.before.player == play.side]
    if unjudged := sum(move.better is None and _change(move.decision, _scale(move)) == "?" for move in own_moves):
        verdict += f" The bounds are too wide to judge {unjudged} of its moves."
    deciders = "both players'" if space_of(play.game).joint else f"{who}'s"
    sums, weight = {f"{deciders} decisions": [0.0, 0.0], "the opponent's": [0.0, 0.0], "luck": [0.0, 0.0]}, 1.0
    own, others, luck = sums.values()
    for move in play.moves:
        for ends, change in ((own if move.before.player == play.side else others, move.decision), (luck, move.luck)):
            ends[:] = ends[0] + weight * change.lower, ends[1] + weight * change.upper
        weight *= move.discount
    scale = 10 * max(abs(play.start.value.lower), abs(play.paid), 1)
    if not math.isfinite(scale) or not all(upper - lower <= _NARROW * scale for lower, upper in sums.values()):
        return verdict
    parts = [f"{name} {text}" for name, ends in sums.items() if (text := _change(Interval(*ends), scale))]
    return f"{verdict} From a value of {figure(play.start.value)}: {', '.join(parts)}." if parts else verdict


def tally(plays: Sequence[Episode]) -> str:
    """A sentence on several plays of one side."""
    results = [play.result for play in plays if play.result is not None]
    mistakes = _count(sum(len(play.mistakes) for play in plays), "proved mistake")
    parts = [f"{_subject(plays[0])} made {mistakes}"]
    if space_of(plays[0].game).objective.total is None:
        lost = sum(play.is_lost for play in plays)
        parts.append(f"it won {len(results) - lost} and lost {lost}")
    elif results and not math.isnan(mean := sum(results) / len(results)):
        parts.append(f"the mean return is {mean:.6g}")
    if len(results) < len(plays):
        parts[-1] += f", leaving out {len(plays) - len(results)} without a result"
    return f"In {len(plays):,} episodes {'; '.join(parts)}."


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def scenes(play: Episode, title: str = "") -> list[Frame]:
    """Each position with the move that is made there, and the last with the ending."""
    found = []
    for number, move in enumerate(play.moves, 1):
        values = f"value {figure(move.before.value)}, then {figure(move.after.value)}"
        values += f" and a reward of {move.reward:.5g}" if move.reward else ""
        who = _subject(play) if move.before.player == play.side else move.before.player
        action = action_text(play.game, move.action)
        lines = (
            f"{title}move {number}: {'both play' if move.before.seats else f'{who} plays'} {action}",
            values,
            remark_on(play, move),
        )
        found.append(Frame(move.before.state, move.offset, "\n".join(lines), play.is_mistake(move)))
    return [*found, Frame(play.position.state, None, _ending(play), play.stalls)]
