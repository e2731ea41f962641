"""Writing TensorBoard's event files, without torch or TensorFlow."""

import contextlib
import hashlib
import json
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from google.protobuf.message import DecodeError
from tensorboard.compat.proto import event_pb2, summary_pb2, tensor_pb2, types_pb2
from tensorboard.plugins.custom_scalar import layout_pb2
from tensorboard.summary.writer.record_writer import RecordWriter

from ssg_env.errors import InputError
from ssg_env.runtime.files import PathLike
from ssg_env.runtime.interval import gaps
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.results import Progress

CERTIFIED_TAGS = ("certified/guarantee", "certified/regret", "certified/value")

_COLUMNS = ("game", "agent", "seed", "player", "opponent")
_BY_TRIALS = ("bounds/", "search/")  # The other tags count steps of the environment.
_GROWTH = 1.03  # A point is kept once the step has grown by this factor, so a billion steps make some 600 points.
_FLUSH_SECONDS = 2.0


class BoundsLogger:
    """A callback for the solvers and `BRTDPAgent.learn` that shows the bounds closing in TensorBoard.

    Args:
        logdir: The folder for the event file. It is created if need be.

    Attributes:
        points: What was logged.

    Raises:
        InputError: If the folder cannot be written to.

    Example:
        >>> import tempfile, ssg_env
        >>> from ssg_env import agents, solvers
        >>> with tempfile.TemporaryDirectory() as logdir, agents.BoundsLogger(logdir) as logger:
        ...     solution = solvers.bvi(ssg_env.load("figure1"), callback=logger)
    """

    def __init__(self, logdir: PathLike) -> None:
        self.points: list[Progress] = []
        self._latest: Progress | None = None
        self._flushed = time.monotonic()
        self._folder = Path(logdir)
        path = self._folder / f"events.out.tfevents.{time.time_ns():019}.{os.getpid()}"
        with self._writing():
            self._folder.mkdir(parents=True, exist_ok=True)
            self._file = RecordWriter(open(path, "xb"))  # noqa: SIM115 (`close` closes it)
        self._record(event_pb2.Event(wall_time=time.time(), file_version="brain.Event:2"))
        self._write(_layout(), 0)

    def __call__(self, progress: Progress) -> None:
        self._latest = progress
        if not self.points or progress.step > self.points[-1].step * _GROWTH:
            self._log_latest()

    def close(self) -> None:
        """Write the last bounds, and close the file."""
        with self._writing(), contextlib.closing(self._file):
            self._log_latest()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _log_latest(self) -> None:
        point, self._latest = self._latest, None
        if point is None:
            return
        self.points.append(point)
        scalars = {
            "bounds/lower": _outwards(point.lower, -math.inf),
            "bounds/middle": _middle(point.lower, point.upper),  # A margin chart needs a line inside its band.
            "bounds/upper": _outwards(point.upper, math.inf),
            "bounds/gap": float(gaps(point.lower, point.upper)),
            "search/explored": point.explored,
            "search/deflations": point.deflations,
        }
        self._log(scalars, point.step)

    def _log(self, scalars: Mapping[str, float], step: int) -> None:
        values = [summary_pb2.Summary.Value(tag=tag, simple_value=value) for tag, value in scalars.items()]
        self._write(summary_pb2.Summary(value=values), step)

    def _write(self, summary: Any, step: int) -> None:
        self._record(event_pb2.Event(wall_time=time.time(), step=step, summary=summary))
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self._flush()

    def _record(self, event: Any) -> None:
        with self._writing():
            self._file.write(event.SerializeToString())

    def _flush(self) -> None:
        with self._writing():
            self._file.flush()
        self._flushed = time.monotonic()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self._folder}: cannot write the log there: {error.strerror}") from None


class VerdictLogger(BoundsLogger):
    """Logs certified curves into a folder that may hold the user's own, which it leaves alone."""

    def verdict(self, report: Report, step: int) -> None:
        self._log(certified_scalars(report), step)
        self._flush()


class RunLogger(BoundsLogger):
    """Also logs what a training run has: certified curves, the learner's own figures, and its settings.

    `resumed_at` is the step of the checkpoint that the run goes on from. What was logged beyond it is dropped.
    """

    def __init__(self, logdir: PathLike, resumed_at: int | None = None) -> None:
        super().__init__(logdir)
        if resumed_at is not None:
            self._rewind(resumed_at + 1, lambda tag: not tag.startswith(_BY_TRIALS))
        else:
            self._rewind(0, lambda _: True)

    def __call__(self, progress: Progress) -> None:
        if not self.points:  # Only now is it known at which trial the search goes on.
            self._rewind(max(progress.step, 1), lambda tag: tag.startswith(_BY_TRIALS))
        super().__call__(progress)

    def _rewind(self, step: int, is_dropped: Callable[[str], bool]) -> None:
        """Make TensorBoard forget some tags from `step` on. It can only forget all, so the others are logged again."""
        self._flush()
        later = [event for event in _scalar_events(self._folder) if event.step >= step]
        kept = [event for event in later if not is_dropped(event.summary.value[0].tag)]
        if len(kept) == len(later):
            return
        start = event_pb2.SessionLog(status=event_pb2.SessionLog.START)
        restart = event_pb2.Event(wall_time=time.time(), step=step, session_log=start)
        for event in (restart, restart, *kept):  # TensorBoard takes the first start that it sees for no restart.
            self._record(event)
        if step == 0:
            self._write(_layout(), 0)
        self._flush()

    def all_points(self) -> list[Progress]:
        """With the latest, which thinning may have held back."""
        self._log_latest()
        return self.points

    def scalars(self, scalars: Mapping[str, float], step: int) -> None:
        self._log(scalars, step)
        self._flush()

    def hparams(self, plan: Mapping[str, Any]) -> None:
        """A row of the HParams table. Runs with the same trial id would be merged there."""
        from tensorboard.plugins.hparams import summary_v2

        row = {name: "" if plan[name] is None else str(plan[name]) for name in _COLUMNS}
        columns, metrics = map(summary_v2.HParam, row), map(summary_v2.Metric, CERTIFIED_TAGS)
        self._write(summary_v2.hparams_config_pb(list(columns), list(metrics)), 0)
        trial = hashlib.sha256(json.dumps(plan).encode()).hexdigest()[:8]
        self._write(summary_v2.hparams_pb(row, trial), 0)


def _scalar_events(folder: Path) -> list[Any]:
    """The events with scalars that TensorBoard shows for a folder."""
    events: list[Any] = []
    for path in sorted(folder.glob("*tfevents*")):
        for event in _read_events(path):
            if event.session_log.status == event_pb2.SessionLog.START:
                events = [earlier for earlier in events if earlier.step < event.step]
            elif event.summary.value and event.summary.value[0].HasField("simple_value"):
                events.append(event)
    return events


def _read_events(path: Path) -> Iterator[Any]:
    """Up to where a kill cut the file short. TensorBoard's own readers print warnings.

    A record is its length in 8 bytes, a checksum in 4, the event, and another checksum.
    """
    with contextlib.suppress(OSError, DecodeError):
        data, at = path.read_bytes(), 0
        while (end := at + 16 + int.from_bytes(data[at : at + 8], "little")) <= len(data):
            yield event_pb2.Event.FromString(data[at + 12 : end - 4])
            at = end


def certified_scalars(report: Report) -> dict[str, float]:
    """The ends of a report's intervals that are proved: what the policy achieves at least, and loses at most."""
    low, high = (report.guarantee, report.value) if report.player == "max" else (report.value, report.guarantee)
    ends = _outwards(low.lower, -math.inf), _outwards(high.upper, math.inf)
    guarantee, value = ends if report.player == "max" else ends[::-1]
    return dict(zip(CERTIFIED_TAGS, (guarantee, _outwards(report.regret.upper, math.inf), value), strict=True))


def _middle(lower: float, upper: float) -> float:
    """Beside an infinite bound, the other one."""
    finite = [bound for bound in (lower, upper) if math.isfinite(bound)]
    return sum(finite) / len(finite) if finite else lower if lower == upper else 0.0


def _outwards(bound: float, direction: float) -> float:
    """TensorBoard stores float32. Round so that a bound stays one."""
    with np.errstate(over="ignore"):
        short = np.float32(bound)
        is_inside = float(short) < bound if direction > 0 else float(short) > bound
        return float(np.nextafter(short, np.float32(direction)) if is_inside else short)


def _layout() -> Any:
    series = layout_pb2.MarginChartContent.Series(value="bounds/middle", lower="bounds/lower", upper="bounds/upper")
    curves = layout_pb2.MultilineChartContent(tag=["certified/(guarantee|value)"])
    charts = [
        layout_pb2.Chart(title="Bounds on the value", margin=layout_pb2.MarginChartContent(series=[series])),
        layout_pb2.Chart(title="Certified guarantee and value", multiline=curves),
    ]
    layout = layout_pb2.Layout(category=[layout_pb2.Category(title="Proved", chart=charts)])
    summary = summary_pb2.Summary()
    value = summary.value.add(tag="custom_scalars__config__")
    value.tensor.CopyFrom(tensor_pb2.TensorProto(dtype=types_pb2.DT_STRING, string_val=[layout.SerializeToString()]))
    value.metadata.plugin_data.plugin_name = "custom_scalars"
    return summary
