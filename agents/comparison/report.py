"""A comparison as one self-contained page."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ssg_env.agents.comparison.jobs import ORACLE
from ssg_env.agents.comparison.reward_axis import RewardAxis
from ssg_env.agents.comparison.table import (
    Results,
    by_agent,
    caption,
    failure_text,
    has_rewards,
    headings,
    interval_of,
    is_alone,
    legend,
    measure,
    proved_guarantee,
    rows,
)
from ssg_env.agents.comparison.worst_episodes import losses_html

Curves = Mapping[tuple[str, str], Sequence[Sequence[Any]]]  # (game, agent): rows of step, lower, upper
Homes = Mapping[str, Mapping[tuple[str, int], Path]]  # game: (agent, seed): the run's folder

_PROVED = ("guarantee", "return", "probability", "regret")
_COLOURS = (
    "#8a8f98",
    "#d9912b",
    "#2f9e6e",
    "#c8402f",
    "#1f66c1",
    "#8a5cc2",
    "#17a2b8",
    "#b5651d",
    "#d6569b",
    "#6b8e23",
)
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "svg.hashsalt": "ssg",
}


def as_html(results: Results, bounds: Curves, homes: Homes) -> str:
    style = (Path(__file__).parent / "report.css").read_text(encoding="utf-8")
    notes = [*map(failure_text, results["failures"])]
    notes += [f"Runs are missing: {results['stopped']}."] if results["stopped"] else []
    body = [
        "<h1>Agents against guaranteed bounds</h1>",
        f'<p class="legend">{escape(legend(results))}</p>',
        *(f'<p class="failure">{escape(note)}</p>' for note in notes),
    ]
    for game in results["games"]:
        body += [
            _section(results, game, bounds),
            losses_html(by_agent(results, game), homes[game["game"]], is_alone(game)),
        ]
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>Agents against guaranteed bounds</title>\n<style>\n{style}</style>\n" + "\n".join(body) + "\n</html>\n"
    )


def _section(results: Results, game: dict[str, Any], bounds: Curves) -> str:
    classes = [' class="proved"' if heading in _PROVED else "" for heading in headings(game)]
    groups = f'<th colspan="2">{"return " * has_rewards(game)}against one opponent</th>' * (not is_alone(game))
    groups += f'<th colspan="2" class="proved">proved{"" if is_alone(game) else " against every opponent"}</th>'
    lines = [
        f"<h2>{escape(game['game'])} <code>{escape(game.get('objective', game['property']))}</code></h2>",
        f'<p class="value">{escape(caption(game))}</p>',
        f'<table class="agents"><tr class="groups"><th></th>{groups}<th colspan="2">cost of learning</th></tr>',
        "<tr>"
        + "".join(f"<th{kind}>{name}</th>" for kind, name in zip(classes, headings(game), strict=True))
        + "</tr>",
    ]
    for row in rows(results, game):
        cells = (f"{escape(cell.figure)} <small>{escape(cell.spread)}</small>" for cell in row)
        lines.append(
            "<tr>" + "".join(f"<td{kind}>{text}</td>" for kind, text in zip(classes, cells, strict=True)) + "</tr>"
        )
    picture = base64.b64encode(_charts(results, game, bounds)).decode()
    alternative = "Certified learning curves, and the bounds of BRTDP and BVI closing"
    return "\n".join([*lines, "</table>", f'<img alt="{alternative}" src="data:image/svg+xml;base64,{picture}">'])


def _charts(results: Results, game: dict[str, Any], bounds: Curves) -> bytes:
    closing = {agent: points for (name, agent), points in bounds.items() if name == game["game"] and len(points) > 1}
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(11, 3.5), layout="constrained")
        axes = figure.subplots(1, 1 + len(closing), width_ratios=[2, *[1] * len(closing)], squeeze=False)[0]
        _learning_curves(axes[0], results, game)
        for chart, (agent, points) in zip(axes[1:], reversed(closing.items()), strict=True):
            _closing_bounds(chart, game, agent, points)
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return picture.getvalue()


def _learning_curves(chart: Any, results: Results, game: dict[str, Any]) -> None:
    value, player, grouped = interval_of(game["value"]), game["player"], by_agent(results, game)
    points = (point for runs in grouped.values() for run in runs for point in run["curve"])
    height = _heights(game, [value.lower, value.upper, *(proved_guarantee(point, player) for point in points)])
    chart.axhspan(height(value.lower), height(value.upper), color="black", alpha=0.1, linewidth=0)
    handles = {
        " the optimum" if is_alone(game) else " value": chart.axhline(
            height(value.upper if player == "max" else value.lower), color="black", ls="--"
        )
    }
    for number, (agent, runs) in enumerate(grouped.items()):
        look = {"color": _COLOURS[number % len(_COLOURS)], "alpha": 0.85, "linewidth": 1.4}
        for run in runs:
            heights = [height(proved_guarantee(point, player)) for point in run["curve"]]
            if run["steps"]:
                (line,) = chart.plot([point["steps"] for point in run["curve"]], heights, marker=".", **look)
            else:
                line = chart.axhline(heights[-1], linestyle=":", **look)
            handles[f" {agent[:30]}"] = line  # The space keeps a leading underscore from hiding the entry.
    ends = [run["steps"] for run in results["runs"] if run["game"] == game["game"] and run["steps"]]
    if ends and max(ends) > 20 * min(ends):
        chart.set_xscale("log")
    else:
        chart.locator_params(axis="x", integer=True, min_n_ticks=1)
    figure = measure(game) if is_alone(game) else "guarantee"
    if ends:
        chart.xaxis.set_major_formatter(EngFormatter(sep=""))
        chart.set(title=f"Certified {figure} while learning, a line per seed", xlabel="steps")
    else:
        chart.set(title=f"Certified {figure}, a line per seed", xticks=[])
    height.label(chart)
    chart.legend(handles.values(), map(str.rstrip, handles), frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _heights(game: dict[str, Any], numbers: Iterable[float]) -> RewardAxis:
    value = interval_of(game["value"])
    return RewardAxis(numbers, max(value.lower, -value.upper, 0.0) if has_rewards(game) else 1.0)


def _closing_bounds(chart: Any, game: dict[str, Any], agent: str, points: Sequence[Sequence[Any]]) -> None:
    held = [1.1 * max(points[-1][0], 1), *points[-1][1:]]  # Or a last leap would be hidden in the chart's edge.
    steps, *ends = ([float(number) for number in column] for column in zip(*points, held, strict=True))
    height = _heights(game, ends[0] + ends[1])
    lower, upper = ([*map(height, end)] for end in ends)
    chart.fill_between(steps, lower, upper, step="post", color="#1f66c1", alpha=0.2, linewidth=0)
    for heights in (lower, upper):
        chart.step(steps, heights, where="post", color="#1f66c1", linewidth=1.4)
    chart.xaxis.set_major_formatter(EngFormatter(sep=""))
    name = "BVI" if agent == ORACLE else f"{agent[:16]}, seed 0"
    chart.set(title=f"Bounds: {name}", xlabel="sweeps" if agent == ORACLE else "trials")
    height.label(chart)
    if not has_rewards(game):
        chart.set_ylim(-0.02, 1.02)
    chart.set_xlim(0, steps[-1])
    chart.locator_params(axis="x", integer=True)
