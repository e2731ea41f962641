"""Where a policy loses its regret: on a map if the states lie on one, and else as a ranked bar chart."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.runtime.files import PathLike, atomic_write
from ssg_env.solvers.evaluation.mistakes import Decision, RegretAnalysis
from ssg_env.solvers.wording import labels_of, shown_columns

_MOST_CELLS, _MOST_SIDE, _MOST_PANELS, _MOST_BARS = 4096, 32, 3, 12
_MOST_MARKED_SIDE = 40  # On a larger map the actions would be too small to read.
_INK, _BEST, _BLANK, _BAR = "#1c2430", "#0b62c4", "#e4e7eb", "#e8825a"
_HEAT = LinearSegmentedColormap.from_list("loss", ["#ffffff", "#fcd9b0", _BAR]).with_extremes(bad=_BLANK)
_ARROWS = {"left": (-1, 0), "right": (1, 0), "up": (0, -1), "down": (0, 1)}
_ARROWS |= {"west": (-1, 0), "east": (1, 0), "north": (0, -1), "south": (0, 1)}
_STYLE: Any = {"text.parse_math": False, "font.size": 10, "axes.spines.top": False, "axes.spines.right": False}


class _Figure(Figure):
    def _ipython_display_(self) -> None:
        """As a cell's result it is shown once, and not again among the figures that the cell has left open."""
        from IPython.display import display_png  # type: ignore[import-not-found,unused-ignore]
        from matplotlib import pyplot

        display_png(as_bytes(self, "png"), raw=True)
        pyplot.close(self)


class _Map(NamedTuple):
    """Each axis has a name and its values, in the order: panels, rows, columns."""

    names: Sequence[str]
    ticks: Sequence[Sequence[int]]
    cells: dict[tuple[int, ...], Decision]


def plot(analysis: RegretAnalysis, title: str, path: PathLike | None) -> Figure:
    with matplotlib.rc_context(_STYLE):
        figure = _new_figure(is_shown=path is None)
        if path is not None and Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise InputError(f"{path}: the name must end in a picture's suffix, such as .png, .svg or .pdf")
        if layout := _map_of(analysis):
            _draw_map(figure, analysis.game, layout)
        else:
            _draw_bars(figure, analysis)
        figure.suptitle(title, fontsize=10.5)
        if path is not None:
            with atomic_write(path) as file:
                file.write(as_bytes(figure, Path(path).suffix[1:].lower()))
    return figure


def as_bytes(figure: Figure, suffix: str) -> bytes:
    figure.savefig(picture := io.BytesIO(), format=suffix, dpi=110)
    return picture.getvalue()


def _new_figure(is_shown: bool) -> Figure:
    if not is_shown:
        return _Figure(layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_Figure, layout="constrained")


def _map_of(analysis: RegretAnalysis) -> _Map | None:
    game, labels = analysis.game, labels_of(analysis.game)
    if space_of(game).joint or not (decisions := analysis.everywhere(_MOST_CELLS)):
        return None
    coordinates = [_coordinates(game, decision.state) for decision in decisions]
    names = [*coordinates[0]]
    if any([*each] != names or not all(isinstance(n, int) for n in each.values()) for each in coordinates):
        return None
    table = np.array([[*each.values()] for each in coordinates], np.int64)
    if labels.grid and len(names) == 1:
        cells = {(0, *divmod(int(cell), labels.grid[1])): each for (cell,), each in zip(table, decisions, strict=True)}
        return _Map(("", "", ""), ([0], *map(range, labels.grid)), cells)
    names = list(labels.parts) if len(labels.parts) == len(names) else names
    ticks = [range(low, high + 1) for low, high in zip(table.min(axis=0), table.max(axis=0), strict=True)]
    axes = [axis for axis, values in enumerate(ticks) if len(values) > 1]
    if len(axes) not in (2, 3) or max(map(len, ticks)) > _MOST_SIDE:
        return None
    panel = [min(reversed(axes), key=lambda axis: len(ticks[axis]))] if len(axes) == 3 else []
    if panel and len(ticks[panel[0]]) > _MOST_PANELS:
        return None
    axes = panel + [axis for axis in axes if axis not in panel]
    places = (table - table.min(axis=0))[:, axes].tolist()
    cells = {(*[0] * (not panel), *place): each for place, each in zip(places, decisions, strict=True)}
    return _Map([""] * (not panel) + [names[a] for a in axes], [[0]] * (not panel) + [ticks[a] for a in axes], cells)


def _coordinates(game: Game, state: int) -> dict[str, Any]:
    """The shown variables, with tuples taken apart."""

    def parts(name: str, value: Any) -> dict[str, Any]:
        if not isinstance(value, tuple):
            return {name: value}
        return {key: leaf for at, part in enumerate(value) for key, leaf in parts(f"{name}[{at}]", part).items()}

    variables, names = game.state(state), [game.variables[column] for column in shown_columns(game)]
    if space_of(game).has_own_observations:
        names = [name for name in names if name not in ("action_mask", "named")]
    return {key: leaf for name in names for key, leaf in parts(name, variables[name]).items()}


def _draw_map(figure: Figure, game: Game, layout: _Map) -> None:
    labels, shape = labels_of(game), tuple(map(len, layout.ticks))
    has_arrows = bool(labels.grid and labels.actions) and all(word in _ARROWS for word in labels.actions.values())
    side = min(0.95, 10.5 / (shape[0] * shape[2]), 7.5 / shape[1])  # Of a cell, in inches.
    width = side if labels.grid else min(0.95, 10.5 / (shape[0] * shape[2]))
    figure.set_size_inches(max(width * shape[0] * shape[2] + 1.9, 7), side * shape[1] + 1.5)
    losses = np.full(shape, np.nan)
    for place, decision in layout.cells.items():
        losses[place] = decision.loss
    scale = Normalize(0, losses[np.isfinite(losses)].max(initial=0) or 1.0)
    charts = figure.subplots(1, shape[0], squeeze=False, sharey=True)[0]
    for panel, chart in enumerate(charts):
        heat = losses[panel].clip(max=scale.vmax)
        image = chart.imshow(heat, cmap=_HEAT, norm=scale, aspect="equal" if labels.grid else "auto")
        _draw_axes(chart, layout, panel)
    if max(shape) <= _MOST_MARKED_SIDE:
        for (panel, row, column), decision in layout.cells.items():
            mark = _draw_arrows if has_arrows else _draw_words
            mark(charts[panel], column, row, decision, labels.actions, side)
        for cell in range(math.prod(labels.grid or [0]) if side > 0.45 else 0):
            row, column = divmod(cell, shape[2])
            text = f"{cell} {labels.cells[cell] if labels.cells else ''}"
            charts[0].text(column - 0.45, row - 0.45, text, va="top", fontsize=7.5, color="#5b6675")
        keys = [Line2D([], [], color=colour, linewidth=3) for colour in (_INK, _BEST)]
        names = ["the policy's action", "the best action, where it is another"]
        figure.legend(keys, names, loc="outside lower center", ncols=2, frameon=False)
    figure.colorbar(image, ax=charts, label="regret lost here", shrink=0.9, aspect=25)


def _draw_axes(chart: Any, layout: _Map, panel: int) -> None:
    for axis, name, ticks in zip((chart.yaxis, chart.xaxis), layout.names[1:], layout.ticks[1:], strict=True):
        axis.set_ticks(range(len(ticks)) if name else [], [*map(str, ticks)] if name else [])
        axis.set_ticks(np.arange(len(ticks) + 1) - 0.5, minor=True)
        axis.set_label_text(name)
    chart.label_outer()
    chart.grid(which="minor", color="#c4cad2", linewidth=0.6)
    chart.tick_params(which="both", length=0)
    chart.spines[:].set(visible=True, color="#c4cad2")
    if layout.names[0]:
        chart.set_title(f"{layout.names[0]} = {layout.ticks[0][panel]}", fontsize=10)


def _draw_arrows(chart: Any, x: int, y: int, decision: Decision, words: dict[str, str], side: float) -> None:
    """From the cell's middle, each as long as its action is likely."""
    arrows = [(decision.better, 1.0, _BEST)] if decision.better else []
    for action, probability, colour in arrows + [(*each, _INK) for each in decision.probabilities.items()]:
        dx, dy = (0.4 * math.sqrt(probability) * part for part in _ARROWS[words[action]])
        head = 0.15 * probability**0.35
        size = {"width": 0.25 * head, "head_width": head, "head_length": head, "length_includes_head": True}
        chart.arrow(x, y, dx, dy, color=colour, linewidth=0, **size)


def _draw_words(chart: Any, x: int, y: int, decision: Decision, words: dict[str, str], side: float) -> None:
    likeliest = max(decision.probabilities, key=decision.probabilities.__getitem__)
    own = words.get(likeliest, likeliest) if decision.probabilities[likeliest] > 0.5 else "mixed"
    style = {"ha": "center", "va": "center", "fontsize": min(9.5, 21 * side)}
    chart.text(x, y - 0.2 * bool(decision.better), own[:7], color=_INK, **style)
    if decision.better:
        chart.text(x, y + 0.23, words.get(decision.better, decision.better)[:7], color=_BEST, weight="bold", **style)


def _draw_bars(figure: Figure, analysis: RegretAnalysis) -> None:
    mistakes, chart = analysis.mistakes(_MOST_BARS), figure.subplots()
    figure.set_size_inches(9.5, 1.4 + 0.36 * max(len(mistakes), 1))
    if not mistakes:
        chart.text(0.5, 0.5, "No decision is known to lose anything.", ha="center", va="center")
        chart.set_axis_off()
        return
    longest = max((each.loss for each in mistakes if each.loss < math.inf), default=1.0)
    bars = chart.barh(range(len(mistakes)), [min(each.loss, 1.2 * longest) for each in mistakes], color=_BAR)
    notes = []
    for each in mistakes:
        action, better = (_short(words, 34) for words in (each._words or ("", each.action, each.better))[1:])
        notes.append(f"{each.loss:.3g}: plays {action}, better is {better}")
    chart.bar_label(bars, notes, padding=5, fontsize=9)
    chart.set_yticks(range(len(mistakes)), [_short(each._words[0], 44) for each in mistakes if each._words])
    chart.set(
        xlabel="regret lost here, for the worst decisions", xlim=(0, 2.2 * longest), ylim=(len(mistakes) - 0.4, -0.6)
    )


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
