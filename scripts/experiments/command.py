"""Carrying an experiment out, and keeping what it finds."""

import contextlib
import os
import time
from collections.abc import Sequence
from pathlib import Path

from ssg_env.errors import InputError
from ssg_env.runtime.files import atomic_write, write_text
from ssg_env.runtime.limits import Budget

from ..statuses import Exit, remark
from ..terminal import live, say, show_json
from .runs import Experiment, ExperimentRun, Solve
from .table import as_csv, as_dict, as_text, complaints

TABLE, PLOT = "results.csv", "bounds.png"

_SECONDS_BETWEEN_SAVES = 10


def conduct(experiment: Experiment, answer: Solve, out: str | None, as_json: bool) -> Exit:
    """The status is the highest of the runs'."""
    folder = None if out is None else _free_folder(out)
    runs = _runs(experiment, answer, folder)
    is_cut_short = len(runs) < experiment.size
    if {run.status for run in runs} == {Exit.BAD_INPUT} and len({run.fields["reason"] for run in runs}) == 1:
        raise InputError(runs[0].fields["reason"])  # The fault lies in what all runs share.
    try:
        files = _save(folder, experiment.spec.name, runs) if folder else []
    finally:
        if as_json:
            show_json({"runs": [*map(as_dict, runs)], "stopped": "interrupted" if is_cut_short else None})
        elif runs:
            say(as_text(runs))
    if files and not as_json:
        say(f"\nWrote {', '.join(map(str, files))}")
    for complaint in complaints(runs):
        remark(complaint)
    if is_cut_short:
        remark(f"stopped: interrupted; {experiment.size - len(runs):,} of {experiment.size:,} runs are missing")
    return max([Exit.STOPPED if is_cut_short else Exit.ANSWERED, *(run.status for run in runs)])


def _free_folder(out: str) -> Path:
    """Refuse before the work what would fail after it."""
    folder = Path(out)
    if taken := [name for name in (TABLE, PLOT) if os.path.lexists(folder / name)]:
        raise InputError(f"{out}: the folder already has {taken[0]}; choose another")
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{out}: cannot write there: {nearest} is {'read-only' if nearest.is_dir() else 'no folder'}")
    return folder


def _runs(experiment: Experiment, answer: Solve, folder: Path | None) -> list[ExperimentRun]:
    """All that end before Ctrl-C. The table is saved on the way, in case the process is killed."""
    runs: list[ExperimentRun] = []
    saved = time.monotonic()
    with contextlib.suppress(KeyboardInterrupt), live("Reading") as tell:
        for case in experiment.cases():
            if Budget().spent():
                break
            tell(f"Run {len(runs) + 1:,} of {experiment.size:,}: {case}")
            runs.append(experiment.run(case, answer))
            if folder and runs[-1].bounds and time.monotonic() - saved > _SECONDS_BETWEEN_SAVES:
                with contextlib.suppress(InputError):  # The last attempt reports it.
                    write_text(folder / TABLE, as_csv(_in_order(runs)))
                saved = time.monotonic()
    return _in_order(runs)


def _in_order(runs: Sequence[ExperimentRun]) -> list[ExperimentRun]:
    return sorted(runs, key=lambda run: run.case.order())


def _save(folder: Path, game: str, runs: Sequence[ExperimentRun]) -> list[Path]:
    if not any(run.bounds for run in runs):
        return []
    write_text(folder / TABLE, as_csv(runs))
    from .plot import as_png

    with atomic_write(folder / PLOT) as file:
        file.write(as_png(game, runs))
    return [folder / TABLE, folder / PLOT]
