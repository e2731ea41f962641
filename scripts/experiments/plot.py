"""An experiment's bounds as a picture."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ssg_env.agents.comparison.reward_axis import RewardAxis

from ..statuses import Exit, printable
from .runs import ExperimentRun

MOST_CHARTS = 24

_MOST_ACROSS = 4
_MOST_NAMED_LINES = 10
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
}


def as_png(game: str, runs: Sequence[ExperimentRun]) -> bytes:
    """A chart for each property, over the first ranged constant. Without one, the properties stand side by side."""
    is_ranged, solved = bool(runs[0].case.constants), [run for run in runs if run.bounds]
    shown = {run.case.position for run in solved}
    if is_ranged:
        groups = _grouped((run for run in runs if run.case.position in shown), lambda run: run.case.position)
    else:
        groups = _grouped(solved, lambda run: run.has_rewards)
    note = f" (the first {MOST_CHARTS} of {len(groups)} properties)" if len(groups) > MOST_CHARTS else ""
    groups = groups[:MOST_CHARTS]
    across = min(math.ceil(math.sqrt(len(groups))), _MOST_ACROSS)
    down = math.ceil(len(groups) / across)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may have letters that the font lacks.
        figure = Figure(figsize=(1.5 + 5.5 * across, 0.5 + 3.8 * down), layout="constrained")
        figure.suptitle(f"{_short(game[-60:], 60)}: bounds on the value{note}", x=0.01, ha="left")
        for number, group in enumerate(groups, 1):
            (_over_constant if is_ranged else _side_by_side)(figure.add_subplot(down, across, number), group)
        if any(run.status != Exit.ANSWERED for run in solved):
            figure.supxlabel("Hollow marks are runs that were stopped.", x=0.01, ha="left", size=9)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()


def _grouped(runs: Iterable[ExperimentRun], key: Callable[[ExperimentRun], Hashable]) -> list[list[ExperimentRun]]:
    groups: dict[Hashable, list[ExperimentRun]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return list(groups.values())


def _short(text: str, most: int) -> str:
    return printable(text if len(text) <= most else text[: most - 1] + "…")


def _over_constant(chart: Any, runs: Sequence[ExperimentRun]) -> None:
    first, *others = sorted(
        runs[0].case.constants, key=lambda name: len({run.case.constants[name] for run in runs}) < 2
    )
    lines = _grouped(runs, lambda run: tuple(run.case.constants[name] for name in others))
    height, handles = _heights(runs), {}
    for number, line in enumerate(lines):
        colour = (
            f"C{number}" if len(lines) <= _MOST_NAMED_LINES else matplotlib.colormaps["viridis"](number / len(lines))
        )
        places = [float(run.case.constants[first]) for run in line]
        _marks(chart, places, line, height, colour)
        for end in _ends(line):  # A line to the height of infinity would suggest values on the way.
            (handle,) = chart.plot(places, np.where(np.isinf(end), np.nan, end), color=colour, linewidth=1.2)
        handles[_short(", ".join(f"{name}={line[0].case.constants[name]}" for name in others), 40)] = handle
    if others:
        names = list(handles)[:: math.ceil(len(handles) / _MOST_NAMED_LINES)]
        labels = [f" {name}" for name in names]  # The space keeps a leading underscore from hiding the entry.
        chart.legend(map(handles.get, names), labels, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    if all("." not in run.case.constants[first] for run in runs):
        chart.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    solved, listed = next(run for run in runs if run.bounds), runs[0].case.listed
    title = _short((f"{listed.title}: " if listed else "") + solved.fields["property"], 160)
    chart.set(title=textwrap.fill(title, 60), xlabel=_short(first, 40))
    _label(chart, height, solved)


def _side_by_side(chart: Any, runs: Sequence[ExperimentRun]) -> None:
    height, names = _heights(runs), [_short(run.case.listed.title, 24) for run in runs if run.case.listed]
    _marks(chart, range(len(runs)), runs, height, "C0")
    chart.set_xticks(range(len(runs)), names, rotation=90 if sum(len(name) + 2 for name in names) > 50 else 0)
    chart.set(xlabel="property", xlim=(-0.5, len(runs) - 0.5))
    if not runs[0].has_rewards:
        chart.set_ylim(-0.03, 1.03)
    _label(chart, height, runs[0])


def _ends(runs: Sequence[ExperimentRun]) -> Any:
    """The lower and the upper bounds, with NaN for a run that has none."""
    return np.array([(run.bounds.lower, run.bounds.upper) if run.bounds else (math.nan,) * 2 for run in runs]).T


def _heights(runs: Sequence[ExperimentRun]) -> RewardAxis:
    return RewardAxis([number for number in _ends(runs).ravel().tolist() if not math.isnan(number)], 0.0)


def _marks(chart: Any, places: Iterable[float], runs: Sequence[ExperimentRun], height: RewardAxis, colour: Any) -> None:
    """A bar from each lower bound to its upper one, with a dot at both ends."""
    drawn = [(place, run.bounds, run.status) for place, run in zip(places, runs, strict=True) if run.bounds]
    at, ends = [place for place, *_ in drawn], [[height(each.lower), height(each.upper)] for _, each, _ in drawn]
    faces = [colour if status == Exit.ANSWERED else "white" for *_, status in drawn]
    if drawn:
        chart.vlines(at, *zip(*ends, strict=True), color=colour, alpha=0.35, linewidth=4)
    for end in zip(*ends, strict=True):
        chart.scatter(at, end, s=22 if len(at) <= 50 else 5, facecolors=faces, edgecolors=[colour], zorder=3)


def _label(chart: Any, height: RewardAxis, run: ExperimentRun) -> None:
    chart.set_ylabel("expected reward" if run.has_rewards else "probability")
    chart.grid(axis="y", alpha=0.25)
    height.label(chart)
