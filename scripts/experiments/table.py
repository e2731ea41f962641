"""An experiment's runs as text, JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Any

from ..statuses import Exit, printable
from .runs import ExperimentRun

_ENDINGS = {Exit.BAD_INPUT: "refused", Exit.STOPPED: "stopped", Exit.INTERNAL_ERROR: "failed"}
_ANSWERS = {True: "true", False: "false", None: "undecided"}
_NUMBERS = ("lower", "upper", "estimate")
_COLUMNS = ("lower", "upper", "holds", "exact", "estimate", "converged", "status", "reason", "explored", "seconds")
_WIDEST_FRACTION = 40


def as_dict(run: ExperimentRun) -> dict[str, Any]:
    constants, _, listed = run.case
    about = {"number": listed.number, "name": listed.name} if listed else {}
    about["constants"] = {name: json.loads(value) for name, value in constants.items()}  # type: ignore[assignment]
    return {**about, **run.fields, "status": int(run.status)}


def as_text(runs: Sequence[ExperimentRun]) -> str:
    """Columns that no run has are left out. So is the property, if one line above the table can say it."""
    texts = {run.fields["property"] for run in runs} - {None}
    is_shared = len(texts) == 1 and not runs[0].case.listed
    headings = ["#", *runs[0].case.constants, *_figures(runs[0]), "property"]
    rows = [
        [_number(run), *run.case.constants.values(), *_figures(run).values(), "" if is_shared else _property(run)]
        for run in runs
    ]
    columns = [column for column in zip(headings, *rows, strict=True) if any(column[1:])]
    padded = [[cell.ljust(width) for cell in column] for column in columns for width in [max(map(len, column))]]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return "\n".join([*texts, "", *lines] if is_shared else lines)


def _number(run: ExperimentRun) -> str:
    return str(run.case.listed.number or "?") if run.case.listed else ""


def _property(run: ExperimentRun) -> str:
    name = run.case.listed and run.case.listed.name
    return (f'"{name}": ' if name else "") + (run.fields["property"] or "")


def _figures(run: ExperimentRun) -> dict[str, str]:
    fields, exact = run.fields, run.fields.get("exact", "")
    return {
        "value": str(run.bounds or ""),
        "holds": _ANSWERS[fields["holds"]] if "holds" in fields else "",
        "exact": exact if len(exact) <= _WIDEST_FRACTION else "(see --json)",
        "estimate (NO GUARANTEE)": f"{float(fields['estimate']):.9g}" if "estimate" in fields else "",
        "states": f"{fields['explored']:,}" if run.bounds else "",
        "seconds": f"{fields['seconds']:.2f}" if run.bounds else "",
        "note": _ENDINGS.get(run.status, ""),
    }


def complaints(runs: Sequence[ExperimentRun]) -> Iterator[str]:
    """Why runs were refused or stopped, with each reason once."""
    alike: dict[tuple[Exit, str], list[ExperimentRun]] = {}
    for run in runs:
        if run.status != Exit.ANSWERED:
            alike.setdefault((run.status, run.fields["reason"]), []).append(run)
    for (status, reason), (first, *others) in alike.items():
        yield f"{_ENDINGS[status]}: {first.case}{f' and {len(others)} more' if others else ''}: {reason}"


def as_csv(runs: Sequence[ExperimentRun]) -> str:
    from ssg_env.agents.comparison.table import as_cell

    about, constants = ("number", "name", "property"), runs[0].case.constants
    headings = [*about, *(f"constant {name}" if name in about + _COLUMNS else name for name in constants), *_COLUMNS]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(as_cell, headings))
    for run in runs:
        fields = {**as_dict(run), "reason": printable(run.fields["reason"] or "").partition("\n")[0]}
        cells = {name: value if name in _NUMBERS else as_cell(value) for name, value in fields.items()}
        writer.writerow([*map(cells.get, about), *map(Decimal, run.case.constants.values()), *map(cells.get, _COLUMNS)])
    return text.getvalue()
