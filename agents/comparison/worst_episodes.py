"""How an agent loses: one play against its best response, kept in its run folder and shown in the report."""

import base64
import contextlib
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from ssg_env.envs.video import as_gif, has_pictures
from ssg_env.errors import SSGError
from ssg_env.game import space_of
from ssg_env.policies.base import Policy
from ssg_env.runtime.files import atomic_write, read_document, reading, write_document
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.match import Episode, Match
from ssg_env.solvers.evaluation.report import Report

VERSION = 1
MOVES, ANIMATION = "play.json", "play.gif"

_MOST_PLAYS, _ENOUGH_LOST, _MOST_MOVES = 30, 3, 300
_MOST_SIDE, _MOST_FRAMES, _MOST_BYTES = 320, 40, 300_000  # Of an animation.
_MOST_LETTERS = 200  # Of a cell.


def record_loss(folder: Path, policy: Policy, report: Report) -> None:
    """The play is kept in words, so that showing it needs neither the game nor the agent."""
    match, budget, plays = Match.against_best_response(report, policy, seed=0), Budget(), list[Episode]()
    while len(plays) < _MOST_PLAYS and sum(play.is_lost for play in plays) < _ENOUGH_LOST:
        plays.append(play := match.begin())
        for _ in match.moves(play, _MOST_MOVES, budget):
            pass
        budget.check()
    play, space = max(plays, key=_instructiveness), space_of(match.game)
    space.verify()
    columns, moves = transcript.columns(play.game, play.side), []
    for number, move in enumerate(play.moves, 1):
        row, remark = vars(transcript.row(play.game, number, move)), transcript.remark_on(play, move)
        cells = [_short(row[name]) for name in columns]
        moves.append({"cells": cells, "remark": _short(remark), "mistake": play.is_mistake(move)})
    fields = {
        "lost": play.is_lost,
        "tried": len(plays),
        "start": _short(transcript.state_text(play.game, play.start.state)),
    }
    fields |= {
        "columns": columns,
        "moves": moves,
        "conclusion": [_short(text, 2) for text in transcript.conclusion(play)],
    }
    write_document(folder / MOVES, "play", VERSION, fields)
    if animation := _animation(play):
        with atomic_write(folder / ANIMATION) as file:
            file.write(animation)


def _instructiveness(play: Episode) -> tuple[bool, bool, float, int]:
    """Best is a lost play that is the agent's own fault, and short."""
    worst = max((move.loss.lower for move in play.mistakes), default=0.0)
    return play.is_lost, play.stalls, float(f"{worst:.1g}"), -len(play.moves)


def _short(text: str, times: int = 1) -> str:
    return text if len(text) <= times * _MOST_LETTERS else f"{text[: times * _MOST_LETTERS]}…"


def _animation(play: Episode) -> bytes | None:
    """Of the end of the play. An environment that fails to draw itself is still shown by its moves."""
    with contextlib.suppress(SSGError):
        if has_pictures(play.game):
            animation = as_gif(play.game, [transcript.scenes(play)], _MOST_SIDE, _MOST_FRAMES)
            return animation if len(animation) <= _MOST_BYTES else None
    return None


def losses_html(
    runs: Mapping[str, Sequence[dict[str, Any]]], homes: Mapping[tuple[str, int], Path], is_alone: bool
) -> str:
    """For each agent, the play of the seed whose regret the table shows. Runs from before plays were kept have none."""
    blocks = []
    for agent, own in runs.items():
        kept = [run for run in own if (homes[agent, run["seed"]] / MOVES).is_file()]
        if kept:
            run = sorted(kept, key=lambda run: float(run["regret"]["upper"]))[len(kept) // 2]
            blocks.append(_block(agent, run["seed"], homes[agent, run["seed"]]))
        else:
            blocks.append(f'<p class="legend">No episode was kept with the runs of {escape(agent)}.</p>')
    if not blocks:
        return ""
    against = "" if is_alone else " against the agent's best response"
    legend = f"An episode{against}, picked for what it shows. {transcript.legend(is_alone)}"
    return "\n".join(["<h3>How each agent loses</h3>", f'<p class="legend">{escape(legend)}</p>', *blocks])


def _block(agent: str, seed: int, home: Path) -> str:
    with reading(home / MOVES, "play"):
        play = read_document(home / MOVES, "play", VERSION)
        none_lost = [] if play["lost"] else [f"None of {play['tried']} episodes ended in a loss; this is one of them."]
        story = escape(" ".join([*none_lost, *play["conclusion"]]))
        table = _table(play)
    picture = ""
    if (home / ANIMATION).is_file():
        data = base64.b64encode((home / ANIMATION).read_bytes()).decode()
        picture = f'<img alt="The episode, move by move" src="data:image/gif;base64,{data}">'
    return (
        f'<section class="play">{picture}<div><h4>{escape(agent)} <small>seed {seed}</small></h4><p>{story}</p>\n'
        f'<div class="moves" tabindex="0">{table}</div></div></section>'
    )


def _table(play: dict[str, Any]) -> str:
    def row(cells: Sequence[str], tag: str = "td") -> str:
        return "".join(f"<{tag}>{escape(cell)}" for cell in cells)

    width = len(play["columns"])
    lines = [
        f"<table><tr>{row(play['columns'], 'th')}",
        f'<tr><td><td colspan="{width - 1}">starts at {escape(play["start"])}',
    ]
    for move in play["moves"]:
        kind = ' class="mistake"' if move["mistake"] else ""
        lines.append(f"<tr{kind}>{row(move['cells'])}")
        if move["remark"]:
            lines[-1] += f"<br><em>{escape(move['remark'])}</em>"
    return "\n".join([*lines, "</table>"])
