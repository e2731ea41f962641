"""A comparison's results as a table: a row for each game and agent, or in CSV for each run."""

import csv
import decimal
import io
import re
import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

from solvers.intervals import Interval

Results = dict[str, Any]  # As `Comparison.as_dict` gives them.

HEADINGS = ("agent", "vs random", "vs optimal", "guarantee", "regret", "steps", "seconds")
LEGEND = (
    "Win rates and guarantees are probabilities of the property, for each run's best certified policy. ≥ and ≤ mark "
    "what is proved against every opponent. A cell has the middle seed, and the range in brackets if seeds differ."
)

_INTERVALS = ("against_random", "against_optimal", "guarantee", "value", "regret")
_PLAIN = ("game", "agent", "seed", "player", "steps", "seconds", "converged")
# Where a spreadsheet may start a cell, whatever it takes for the separator, and then finds a formula.
_FORMULA = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_PLACES = decimal.Decimal("0.001")


class Cell(NamedTuple):
    figure: str
    spread: str = ""

    def __str__(self) -> str:
        return f"{self.figure} {self.spread}".strip()


def proved_guarantee(run: dict[str, Any], player: str) -> float:
    return run["guarantee"]["lower" if player == "max" else "upper"]


def caption(game: dict[str, Any]) -> str:
    wish = "higher" if game["player"] == "max" else "lower"
    return f"value in {Interval(**game['value']):6}; the agents play {game['player']}, so {wish} is better"


def by_agent(results: Results, game: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    grouped: dict[str, list[dict[str, Any]]] = {}
    for run in results["runs"]:
        if run["game"] == game["game"]:
            grouped.setdefault(run["agent"], []).append(run)
    return grouped


def rows(results: Results, game: dict[str, Any]) -> list[list[Cell]]:
    sign, rounding = ("≥ ", decimal.ROUND_FLOOR) if game["player"] == "max" else ("≤ ", decimal.ROUND_CEILING)
    return [
        [
            Cell(agent),
            _win_rate([run["against_random"] for run in runs]),
            _win_rate([run["against_optimal"] for run in runs]),
            _cell([_fixed(proved_guarantee(run, game["player"]), rounding) for run in runs], sign),
            _cell([_fixed(run["regret"]["upper"], decimal.ROUND_CEILING) for run in runs], "≤ "),
            _cell([f"{run['steps']:,}" for run in runs]),
            _cell([f"{run['seconds']:.1f}" for run in runs]),
        ]
        for agent, runs in by_agent(results, game).items()
    ]


def _fixed(number: float, rounding: str) -> str:
    return str(decimal.Decimal(number).quantize(_PLACES, rounding))


def _win_rate(intervals: Sequence[dict[str, float]]) -> Cell:
    if any(interval["upper"] - interval["lower"] > 0.001 for interval in intervals):  # The game was explored in part.
        lower, upper = min(each["lower"] for each in intervals), max(each["upper"] for each in intervals)
        return Cell(f"{Interval(lower, upper):3}")
    return _cell([f"{statistics.fmean(interval.values()):.3f}" for interval in intervals])


def _cell(figures: Sequence[str], sign: str = "") -> Cell:
    """Of two middle figures a bound takes the weaker, so the one shown is always some run's."""
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "")))
    middle = ordered[len(ordered) // 2 if sign == "≤ " else (len(ordered) - 1) // 2]
    return Cell(sign + middle, f"({ordered[0]}-{ordered[-1]})" if ordered[0] != ordered[-1] else "")


def as_text(results: Results) -> str:
    blocks = []
    for game in results["games"]:
        table = [list(HEADINGS), *([str(cell) for cell in row] for row in rows(results, game))]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]
        blocks.append("\n".join([f"{game['game']}: {caption(game)}", *lines]))
    return "\n\n".join([*blocks, *map(failure_text, results["failures"])])


def failure_text(failure: dict[str, Any]) -> str:
    return f"{failure['game']}, {failure['agent']}, seed {failure['seed']} failed: {failure['error']}"


def as_csv(results: Results) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*_PLAIN, *(f"{name}_{end}" for name in _INTERVALS for end in ("lower", "upper"))])
    for run in results["runs"]:
        ends = (run[name][end] for name in _INTERVALS for end in ("lower", "upper"))
        writer.writerow([*(_as_text(run[name]) for name in _PLAIN), *ends])
    return text.getvalue()


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula. Quotes would hold only between commas."""
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
