"""Running every agent on every game with every seed, and keeping what is done."""

import contextlib
import hashlib
import os
import pickle
import re
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ssg_env.agents import runs
from ssg_env.agents.comparison import executors
from ssg_env.agents.comparison.jobs import ORACLE, ComparisonJob, JobResult
from ssg_env.agents.comparison.table import as_csv, as_text
from ssg_env.agents.registry import AgentKind, agent_class, agent_name
from ssg_env.agents.training import OPPONENTS
from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, space_of
from ssg_env.loading import load
from ssg_env.model.fingerprint import fingerprint
from ssg_env.runtime.files import PathLike, read_document, reading, write_document, write_text
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers.wording import is_single_player, objective_text

VERSION = 1
STUDY = "study.json"


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of `compare`. It prints as the table.

    Attributes:
        games: For each game, its `game`, `property`, `player` and `value`, and where they apply `rewards`,
            `single_player` and `objective`. An infinite bound is "inf" or "-inf".
        runs: For each finished run, what `ssg train --json` gives, with `game`, `against_random` and `against_optimal`.
        failures: For each failed run, its `game`, `agent`, `seed` and `error`; and `shortage`, if it ran out of
            "memory" or "disk".
        stopped: Why runs are missing, if Ctrl-C ended the comparison.
    """

    games: list[dict[str, Any]] = field(default_factory=list)
    runs: list[dict[str, Any]] = field(default_factory=list)
    failures: list[dict[str, Any]] = field(default_factory=list)
    stopped: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """The comparison as plain data.

        Returns:
            The four attributes by name, ready for JSON.
        """
        return {"games": self.games, "runs": self.runs, "failures": self.failures, "stopped": self.stopped}

    def __repr__(self) -> str:
        return as_text(self.as_dict())


def compare(
    games: Sequence[Game | str] | Mapping[str, Game],
    agents: Sequence[AgentKind] | Mapping[str, AgentKind],
    out: PathLike | None = None,
    *,
    seeds: int = 3,
    steps: int | None = None,
    player: str | None = None,
    opponent: str | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    max_states: int | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    callback: Callable[[int, int], object] | None = None,
) -> Comparison:
    """Train each agent on each game with the seeds 0, 1, ..., and certify the results.

    Args:
        games: Games or built-in names. As a dict, with the names to show.
        agents: Names or subclasses of `Agent`. As a dict, with the names to show.
        out: Gets a run folder for each run, `results.csv`, `results.json` and `report.html`. If it holds an earlier
            comparison, only what is missing is run.
        seeds: How many runs to make for each game and agent.
        steps: The environment steps of each run. The default is each agent's own.
        player: The side that the agents play. The default is each game's coalition.
        opponent: Who they train against, as for `train`.
        settings: For each agent by its shown name, its settings.
        max_states: The most states that a certification may explore.
        jobs: How many local processes to use.
        scheduler: The address of a Dask scheduler to use instead.
        callback: Is given the number of finished jobs and of all, after each.

    Returns:
        The results, which print as a table. A run that fails is listed there, and does not stop the others.

    Raises:
        InputError: If an argument is invalid, or `out` holds other files or runs with other settings.

    Example:
        >>> from ssg_env import agents
        >>> len(agents.compare(["figure1"], ["random", "greedy"], seeds=1).runs)
        2
    """
    for name, count in (("seeds", seeds), ("jobs", jobs), ("steps", 1 if steps is None else steps)):
        require_count(name, count)
    if opponent is not None and opponent not in OPPONENTS:
        raise InputError(unknown("opponent", opponent, OPPONENTS))
    loaded = _named(games if isinstance(games, Mapping) else [*map(_as_game, _listed(games))], "game", _game_name)
    kinds = _named(agents if isinstance(agents, Mapping) else _listed(agents), "agent", agent_name)
    for kind in kinds.values():
        agent_class(kind)
    if strangers := [name for name in settings or {} if name not in kinds]:
        raise InputError(unknown("agent in the settings", strangers[0], kinds))
    options = {"steps": steps, "player": player, "opponent": opponent, "max_states": max_states}
    budget, stopped = Budget(max_states=max_states), None
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        study = _Study(folder, {name: _as_game(game) for name, game in loaded.items()}, kinds, seeds, options, settings)
        study.known_terms()  # Before the lock too, so that a refusal leaves no trace.
        stack.enter_context(runs.exclusive(folder))
        study.register()
        missing = [job for job in study.jobs.values() if not (folder / job.folder).exists()]
        if scheduler is not None and missing:
            results = executors.on_cluster(missing, scheduler, budget)
        elif jobs > 1:
            results = executors.in_processes(missing, jobs, budget)
        else:
            results = executors.in_this_process(missing, budget)
        stack.callback(results.close)  # The workers end before the lock is lifted.
        try:
            for done, (job, result) in enumerate(results, len(study.jobs) - len(missing) + 1):
                study.keep(job, result)
                if callback is not None:
                    callback(done, len(study.jobs))
        except LimitReached as limit:
            stopped = str(limit)
        return study.conclude(stopped)


def _listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, str | Game | type | os.PathLike) else list(items)


def _as_game(game: Game | str) -> Game:
    return game if isinstance(game, Game) else load(game)


def _game_name(game: Game) -> str:
    return Path(game.name).name


def _named(items: Any, what: str, name_of: Callable[[Any], str]) -> dict[str, Any]:
    named = dict(items) if isinstance(items, Mapping) else {}
    for item in () if isinstance(items, Mapping) else items:
        name, count = name_of(item), 1
        while name in named and what == "game":
            name, count = f"{name_of(item)} ({count + 1})", count + 1
        if named.setdefault(name, item) != item:
            raise InputError(f"two agents are named {name}; give them names in a dict")
    if not named:
        raise InputError(f"there is no {what} to compare")
    return named


def _before_solving(game: Game) -> dict[str, Any]:
    if space_of(game).objective.total is None:
        return {"value": {"lower": 0.0, "upper": 1.0}}
    return {"rewards": True, "value": {"lower": "-inf", "upper": "inf"}}


def _slug(name: str) -> str:
    """A folder's name, which TensorBoard shows too. Whatever had to be changed is made up for by a hash."""
    plain = re.sub(r"[^a-z0-9_.-]+", "-", name.lower()).strip("-.")[:60]
    is_reserved = plain in ("", ORACLE) or plain.endswith((".json", ".csv", ".html"))
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]
    return plain if plain == name and not is_reserved else f"{plain}-{digest}".lstrip("-")


class _Study:
    def __init__(
        self,
        folder: Path,
        games: dict[str, Game],
        agents: dict[str, AgentKind],
        seeds: int,
        options: dict[str, Any],
        settings: Mapping[str, Mapping[str, Any]] | None,
    ) -> None:
        self.folder, self.games = folder, games
        self.errors: dict[str, dict[str, str]] = {}
        self.jobs: dict[tuple[str, str | None, int], ComparisonJob] = {}
        self.terms: dict[str, Any] = {}  # For each folder of runs, all that their results depend on but the seed.
        for name, game in games.items():
            problem = space_of(game).problem
            problem.objective.side(options["player"])
            packed, home = pickle.dumps(Game(problem)), _slug(name)
            self.jobs[name, None, 0] = ComparisonJob(f"{home}/{ORACLE}", packed, None, 0, options)
            self.terms[f"{home}/{ORACLE}"] = {
                "game": fingerprint(space_of(game).problem),
                "max_states": options["max_states"],
            }
            for shown, kind in agents.items():
                own = options | {"settings": runs.as_json((settings or {}).get(shown, {}))}
                self.terms[f"{home}/{_slug(shown)}"] = own | {"agent": agent_name(kind)}
                for seed in range(seeds):
                    self.jobs[name, shown, seed] = ComparisonJob(
                        f"{home}/{_slug(shown)}/seed-{seed}", packed, kind, seed, own
                    )

    def register(self) -> None:
        write_document(self.folder / STUDY, "study", VERSION, {"terms": self.known_terms() | self.terms})

    def known_terms(self) -> dict[str, Any]:
        """What the folder was asked for before. Refuses if it holds runs of the same name on other terms."""
        path, known = self.folder / STUDY, {}
        if runs.has_content(self.folder):
            if not path.exists():
                raise InputError(f"{self.folder}: the folder is not empty, and holds no comparison; choose another")
            with reading(path, "study"):
                known = dict(read_document(path, "study", VERSION)["terms"])
        for name, terms in self.terms.items():
            changed = [key for key in terms if known.get(name, terms).get(key) != terms[key]]
            # Only the oracle's terms name the game, and a kill can leave the agents' runs without the oracle's.
            home = (self.folder / name).parent if "game" in changed else self.folder / name
            if changed and runs.has_content(home):
                raise InputError(f"{home}: these runs differ in their {changed[0]}; choose another folder")
        return known

    def keep(self, job: ComparisonJob, result: JobResult) -> None:
        """A run's folder appears whole or not at all."""
        if result.error is not None:
            self.errors[job.folder] = {"error": result.error} | (
                {"shortage": result.shortage} if result.shortage else {}
            )
            return
        partial, home = self.folder / ".run.partial", self.folder / job.folder
        try:
            shutil.rmtree(partial, ignore_errors=True)
            partial.mkdir()
            for name, content in result.files.items():
                (partial / Path(name).name).write_bytes(content)
            home.parent.mkdir(parents=True, exist_ok=True)
            partial.rename(home)
        except OSError as error:
            raise InputError(f"{home}: cannot write there: {error.strerror}") from None

    def conclude(self, stopped: str | None) -> Comparison:
        from ssg_env.agents.comparison.report import as_html

        comparison = Comparison(stopped=stopped)
        bounds: dict[tuple[str, str], Any] = {}
        homes: dict[str, dict[tuple[str, int], Path]] = {name: {} for name in self.games}
        for (name, agent, seed), job in self.jobs.items():
            home, who = self.folder / job.folder, {"game": name, "agent": agent or ORACLE, "seed": seed}
            if job.folder in self.errors:
                comparison.failures.append(who | self.errors[job.folder])
            if agent is None:
                game = self.games[name]
                player = space_of(game).objective.side(job.options["player"])
                about: dict[str, Any] = {"game": name, "property": game.property, "player": player}
                about |= {"single_player": True} if is_single_player(game, player) else {}
                about |= {"objective": text} if (text := objective_text(game)) else {}
                comparison.games.append(about | _before_solving(game))
            if not home.exists():
                continue
            with reading(home, "run"):
                stored = runs.read_run(home) if agent else read_document(home / f"{ORACLE}.json", "value", runs.VERSION)
                bounds.setdefault((name, agent or ORACLE), stored["bounds"])
                if agent is None:
                    comparison.games[-1]["value"] = stored["value"]
                else:
                    comparison.runs.append(stored["result"] | who | {"curve": stored["curve"]})
                    homes[name][agent, seed] = home
        results, version = comparison.as_dict(), max(map(runs.version_for, self.games.values()))
        write_document(self.folder / "results.json", "results", version, results)
        write_text(self.folder / "results.csv", as_csv(results))
        write_text(self.folder / "report.html", as_html(results, bounds, homes))
        return comparison
