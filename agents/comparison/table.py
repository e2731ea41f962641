"""A comparison's results as a table: a row for each game and agent, or in CSV for each run."""

import csv
import decimal
import io
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from ssg_env.runtime.interval import Interval, rounded

Results = dict[str, Any]  # As `Comparison.as_dict` gives them.

_MEANINGS = {
    (False,): "Win rates and guarantees are probabilities of the property",
    (True,): "Returns and guarantees are expected rewards, as the property counts them",
    (False, True): "Figures are probabilities of the property or, in games with rewards, expected returns",
}
_INTERVALS = ("against_random", "against_optimal", "guarantee", "value", "regret")
_PLAIN = ("game", "agent", "seed", "player", "steps", "seconds", "converged")
# Where a spreadsheet may start a cell, whatever it takes for the separator, and then finds a formula.
_FORMULA = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_ZERO = 1e-6  # Bounds this close on both sides of 0 are shown as 0, which has no digits to agree in.
_PLACES = decimal.Decimal("0.001")
_DIGITS, _REGRET_DIGITS = 5, 3  # Significant ones, since rewards have any scale.


class TableCell(NamedTuple):
    figure: str
    spread: str = ""

    def __str__(self) -> str:
        return f"{self.figure} {self.spread}".strip()


def legend(results: Results) -> str:
    cells = "A cell has the middle seed, and the range in brackets if seeds differ."
    if all(map(is_alone, results["games"])):
        return f"Figures are for each run's best certified policy. ≥ and ≤ mark proved bounds. {cells}"
    meaning = _MEANINGS[tuple(sorted({has_rewards(game) for game in results["games"]}))]
    return (
        f"{meaning}, for each run's best certified policy. ≥ and ≤ mark what is proved against every opponent. {cells}"
    )


def has_rewards(game: dict[str, Any]) -> bool:
    return bool(game.get("rewards"))


def is_alone(game: dict[str, Any]) -> bool:
    return bool(game.get("single_player"))


def measure(game: dict[str, Any]) -> str:
    return "return" if has_rewards(game) else "probability"


def headings(game: dict[str, Any]) -> list[str]:
    results = [measure(game)] if is_alone(game) else ["vs random", "vs optimal", "guarantee"]
    return ["agent", *results, "regret", "steps", "seconds"]


def interval_of(stored: dict[str, Any]) -> Interval:
    return Interval(float(stored["lower"]), float(stored["upper"]))


def proved_guarantee(run: dict[str, Any], player: str) -> float:
    return float(run["guarantee"]["lower" if player == "max" else "upper"])


def caption(game: dict[str, Any]) -> str:
    wish = "higher" if game["player"] == "max" else "lower"
    if is_alone(game):
        return f"the optimal {measure(game)} is in {interval_of(game['value']):6}; {wish} is better"
    return f"value in {interval_of(game['value']):6}; the agents play {game['player']}, so {wish} is better"


def by_agent(results: Results, game: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    grouped: dict[str, list[dict[str, Any]]] = {}
    for run in results["runs"]:
        if run["game"] == game["game"]:
            grouped.setdefault(run["agent"], []).append(run)
    return grouped


def rows(results: Results, game: dict[str, Any]) -> list[list[TableCell]]:
    mean, bound = (_return, _reward_bound) if has_rewards(game) else (_win_rate, _probability_bound)
    opponents = () if is_alone(game) else ("against_random", "against_optimal")
    return [
        [
            TableCell(agent),
            *(mean([interval_of(run[opponent]) for run in runs]) for opponent in opponents),
            bound([interval_of(run["guarantee"]) for run in runs], game["player"] == "max", _DIGITS),
            bound([interval_of(run["regret"]) for run in runs], False, _REGRET_DIGITS),
            _cell([f"{run['steps']:,}" for run in runs]),
            _cell([f"{run['seconds']:.1f}" for run in runs]),
        ]
        for agent, runs in by_agent(results, game).items()
    ]


def _proved(interval: Interval, is_lower: bool) -> tuple[float, str]:
    return (interval.lower, decimal.ROUND_FLOOR) if is_lower else (interval.upper, decimal.ROUND_CEILING)


def _probability_bound(intervals: Sequence[Interval], is_lower: bool, _digits: int) -> TableCell:
    ends = (_proved(interval, is_lower) for interval in intervals)
    return _cell([str(decimal.Decimal(end).quantize(_PLACES, way)) for end, way in ends], "≥ " if is_lower else "≤ ")


def _reward_bound(intervals: Sequence[Interval], is_lower: bool, digits: int) -> TableCell:
    """An infinite bound is either the very number, or says nothing."""
    ends = [_proved(interval, is_lower) for interval in intervals]
    cell = _cell([rounded(end, digits, way) for end, way in ends], "≥ " if is_lower else "≤ ", " to ")
    if math.isfinite(middle := float(cell.figure[2:])):
        return cell
    is_proved = all(each.lower == each.upper for each in intervals if _proved(each, is_lower)[0] == middle)
    return cell._replace(figure=str(middle) if is_proved else "unknown")


def _win_rate(intervals: Sequence[Interval]) -> TableCell:
    if any(each.upper - each.lower > 0.001 for each in intervals):  # The game was explored in part.
        return _hull(intervals)
    return _cell([f"{(each.lower + each.upper) / 2:.3f}" for each in intervals])


def _return(intervals: Sequence[Interval]) -> TableCell:
    intervals = [Interval(0.0, 0.0) if -_ZERO < each.lower <= 0 <= each.upper < _ZERO else each for each in intervals]
    if not all(math.isclose(each.lower, each.upper, rel_tol=10**-_DIGITS) for each in intervals):
        return _hull(intervals)
    middles = [each.lower / 2 + each.upper / 2 for each in intervals]
    return _cell([rounded(middle, _DIGITS, decimal.ROUND_HALF_EVEN) for middle in middles], dash=" to ")


def _hull(intervals: Sequence[Interval]) -> TableCell:
    return TableCell(f"{Interval(min(each.lower for each in intervals), max(each.upper for each in intervals)):3}")


def _cell(figures: Sequence[str], sign: str = "", dash: str = "-") -> TableCell:
    """Of two middle figures a bound takes the weaker, so the one shown is always some run's."""
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "")))
    middle = ordered[len(ordered) // 2 if sign == "≤ " else (len(ordered) - 1) // 2]
    return TableCell(sign + middle, f"({ordered[0]}{dash}{ordered[-1]})" if ordered[0] != ordered[-1] else "")


def as_text(results: Results) -> str:
    blocks = []
    for game in results["games"]:
        table = [headings(game), *([str(cell) for cell in row] for row in rows(results, game))]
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
        writer.writerow([*(as_cell(run[name]) for name in _PLAIN), *ends])
    return text.getvalue()


def as_cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a name as a formula. Quotes would hold only between commas."""
    return _FORMULA.sub("'", value) if isinstance(value, str) else value
