"""One run of a comparison, as something that can be sent to another machine and needs no file there."""

import errno
import pickle
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ssg_env.agents import runs
from ssg_env.agents.comparison.worst_episodes import record_loss
from ssg_env.agents.monitoring import BoundsLogger
from ssg_env.agents.registry import AgentKind
from ssg_env.agents.training import Run, train
from ssg_env.errors import InputError, SSGError
from ssg_env.game import Game, space_of
from ssg_env.model.objective import other
from ssg_env.policies.base import UniformPolicy
from ssg_env.runtime.files import write_document
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.evaluation.certify import evaluate
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution
from ssg_env.solvers.iteration.bvi import bvi

ORACLE = "bvi"  # The file that the oracle's own run leaves is named after it.

_WIN_RATE_EPSILON, _RETURN_EPSILON = 1e-4, 1e-6
_MOST_STATES = 1_000_000  # For a win rate or return in a game that is too large to build.

_one_at_a_time = threading.Lock()  # Stable-Baselines3's generators are global, and a Dask worker has threads.
_built: dict[bytes, Game] = {}


@dataclass(frozen=True)
class ComparisonJob:
    """Without an agent, the job is the oracle's own run on the game."""

    folder: str  # within the study
    game: bytes  # A pickle of the unexpanded game, made by the process that starts the comparison.
    agent: AgentKind | None
    seed: int
    options: dict[str, Any]


@dataclass(frozen=True)
class JobResult:
    files: dict[str, bytes]
    error: str | None = None
    shortage: str | None = None  # "memory" or "disk", if the machine is at fault.


def run_job(job: ComparisonJob) -> JobResult:
    try:
        with _one_at_a_time, tempfile.TemporaryDirectory() as scratch:
            folder, game = Path(scratch), _game(job)
            _solve(game, folder, job) if job.agent is None else _train(game, folder, job)
            return JobResult({path.name: path.read_bytes() for path in folder.iterdir() if path.name != runs.LOCK})
    except Exception as error:  # Whatever a user's agent raises must not cost the other runs.
        if (shortage := _shortage(error)) == "memory":
            return JobResult({}, "out of memory", shortage)
        return JobResult(
            {}, str(error) if isinstance(error, SSGError) else f"{type(error).__name__}: {error}", shortage
        )


def _shortage(error: BaseException | None) -> str | None:
    while error is not None:
        code = error.errno if isinstance(error, OSError) else None
        if code in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT, errno.EROFS):
            return "disk"
        if code == errno.ENOMEM or isinstance(error, MemoryError):
            return "memory"
        error = error.__context__
    return None


def _game(job: ComparisonJob) -> Game:
    """A game that was built in one go never changes, so jobs can share it and its value, and still repeat exactly."""
    if job.game in _built:
        return _built[job.game]
    game = pickle.loads(job.game)
    if is_buildable(game, Budget(max_states=job.options["max_states"])):
        _built.clear()
        _built[job.game] = game
    return game


def _limit(game: Game, job: ComparisonJob) -> int | None:
    return None if _built.get(job.game) is game else job.options["max_states"] or _MOST_STATES


def _solve(game: Game, folder: Path, job: ComparisonJob) -> None:
    with BoundsLogger(folder) as logger:
        if (limit := _limit(game, job)) is None:
            bvi(game, callback=logger)
    value = optimal_solution(game, 5e-7, Budget(max_states=limit))
    Budget().check()
    fields = {"value": value.as_dict(), "bounds": runs.bounds_rows(logger.points)}
    write_document(folder / f"{ORACLE}.json", "value", runs.version_for(game), fields)


def _train(game: Game, folder: Path, job: ComparisonJob) -> None:
    assert job.agent is not None
    run = train(game, job.agent, folder, seed=job.seed, **job.options)
    side, limit = run.report.player, _limit(game, job)
    optimal = optimal_solution(game, 5e-7, Budget(max_states=limit)).strategy(other(side))
    rates, epsilon = {}, _RETURN_EPSILON if space_of(game).objective.total else _WIN_RATE_EPSILON
    for name, opponent in (("against_random", UniformPolicy(game)), ("against_optimal", optimal)):
        pair = (run.policy, opponent) if side == "max" else (opponent, run.policy)
        rates[name] = evaluate(game, *pair, epsilon=epsilon, max_states=limit).as_dict()
    _record_loss(game, folder, run)
    if reason := Budget().spent():
        raise LimitReached(reason)
    stored = runs.read_run(folder)
    runs.write_run(folder, stored | {"result": stored["result"] | rates}, runs.version_for(game))


def _record_loss(game: Game, folder: Path, run: Run) -> None:
    """The verdict stands without a play. If drawing has changed what the game watches, the next job makes it anew."""
    try:
        record_loss(folder, run.policy, run.report)
        space_of(game).verify()
    except InputError as error:
        if _shortage(error):
            raise
        _built.clear()
