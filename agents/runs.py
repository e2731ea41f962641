"""Run folders.

`run.json` has the settings, and the result once there is one. `checkpoint.npz` has the agent as it last was, the agent
at its best certified point, and the curve so far, all in one file so that a kill cannot leave them at odds. Where
the best policy is a table, `strategy.json` has it too. A shielded run keeps `shield.json`. Nothing is a pickle.

Whoever works in a folder holds a lock on the empty file `.lock`. The file stays, and means nothing by itself.
"""

import contextlib
import errno
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ssg_env.agents.base import Agent
from ssg_env.agents.brtdp import BRTDPAgent
from ssg_env.agents.registry import AGENTS, AgentKind, agent_class, make
from ssg_env.errors import InputError, listing
from ssg_env.game import Game, space_of
from ssg_env.model.fingerprint import fingerprint
from ssg_env.policies.base import Policy
from ssg_env.policies.shield import Shield
from ssg_env.policies.state_index import former_game
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike, atomic_write, check_format, read_document, reading, write_document
from ssg_env.runtime.interval import for_json
from ssg_env.solvers.results import Progress

VERSION = 2  # With a shield, or with rewards, where a bound may be "inf" or "-inf". The others keep version 1.
SETTINGS, CHECKPOINT, STRATEGY, SHIELD = "run.json", "checkpoint.npz", "strategy.json", "shield.json"
LOCK, LOGS = ".lock", "events.out.tfevents.*"


@dataclass
class Checkpoint:
    steps: int = 0
    seconds: float = 0.0
    curve: list[dict[str, Any]] = field(default_factory=list)
    latest: Mapping[str, Array] = field(default_factory=dict)
    best: Mapping[str, Array] = field(default_factory=dict)

    def save(self, folder: Path, version: int) -> None:
        progress = {"format": "ssg-checkpoint", "version": version, "steps": self.steps, "seconds": self.seconds}
        text = json.dumps(progress | {"curve": self.curve}).encode()
        arrays: dict[str, Any] = {f"latest/{name}": array for name, array in self.latest.items()}
        arrays |= {f"best/{name}": array for name, array in self.best.items()}
        with atomic_write(folder / CHECKPOINT) as file:
            np.savez(file, progress=np.frombuffer(text, np.uint8), **arrays)

    @staticmethod
    def load(folder: Path) -> "Checkpoint":
        path = folder / CHECKPOINT
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = dict(archive)
        except (OSError, EOFError, ValueError, TypeError, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{path}: the checkpoint is truncated or damaged") from None
        with reading(path, "checkpoint"):
            progress = json.loads(arrays["progress"].tobytes())
            check_format(progress, str(path), "checkpoint", VERSION)
            latest, best = (with_prefix(arrays, prefix) for prefix in ("latest/", "best/"))
            return Checkpoint(int(progress["steps"]), float(progress["seconds"]), progress["curve"], latest, best)


def last_checkpoint(folder: Path) -> Checkpoint:
    """Where a run goes on. An agent that keeps no state starts again."""
    saved = Checkpoint.load(folder) if (folder / CHECKPOINT).exists() else Checkpoint()
    return saved if saved.latest else Checkpoint()


def with_prefix(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(json.dumps(settings, allow_nan=False))
    except (TypeError, ValueError) as error:
        raise InputError(f"settings go into the run folder, so they must be plain JSON: {error}") from None


def read_run(folder: Path) -> dict[str, Any]:
    if not (folder / SETTINGS).is_file():
        raise InputError(f"{folder}: not a run folder: it has no {SETTINGS}")
    return read_document(folder / SETTINGS, "run", VERSION)


def settings_of(run: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a stored run was made with, whatever the defaults have since become."""
    return (agent_class(run["agent"])._former if run["agent"] in AGENTS else {}) | run["settings"]


def shield_of(folder: Path, run: Mapping[str, Any], game: Game) -> Shield | None:
    if run.get("shield") and not (folder / SHIELD).exists():
        raise InputError(f"{folder}: the run has lost its {SHIELD}; go on with --resume and the same --shield")
    return Shield.load(folder / SHIELD, game) if run.get("shield") else None


def agent_of(kind: AgentKind, game: Game, run: Mapping[str, Any], shield: Shield | None) -> Agent:
    """A run's agent before it has learned. BRTDP has to try every action, so only its result gets the shield."""
    env: Any = game
    if shield and not issubclass(agent_class(kind), BRTDPAgent):
        from ssg_env.envs.single import GameEnv

        env = GameEnv(game, shield=shield)
    return make(kind, env, run["player"], run["seed"] or 0, **run["settings"])


def game_of_run(folder: Path, game: Game) -> Game:
    """The game, or the same with an environment's step counter in its states if the folder's run was made so."""
    if not (folder / SETTINGS).is_file() or (former := former_game(game)) is None:
        return game
    run = read_run(folder)
    has_its_variables = run.get("variables") == list(former.variables) != list(game.variables)
    return former if has_its_variables or run.get("fingerprint") == fingerprint(space_of(former).problem) else game


def write_run(folder: Path, fields: dict[str, Any], version: int) -> None:
    write_document(folder / SETTINGS, "run", VERSION if fields.get("shield") else version, fields)


def version_for(game: Game) -> int:
    return 1 if space_of(game).objective.total is None else VERSION


def bounds_rows(points: Iterable[Progress]) -> list[list[Any]]:
    return [[point.step, for_json(point.lower), for_json(point.upper)] for point in points]


def has_content(folder: Path) -> bool:
    """Whether there is anything to lose. What a kill leaves before the first complete write does not count."""
    return bool(_contents(folder))


def has_only_logs(folder: Path) -> bool:
    return all(path.match(LOGS) for path in _contents(folder))


def _contents(folder: Path) -> list[Path]:
    try:
        paths = [path for path in folder.iterdir() if path.name != LOCK and not path.name.endswith(".partial")]
        return [path for path in paths if not path.match(LOGS) or path.lstat().st_size > 0]
    except FileNotFoundError:
        return []
    except NotADirectoryError:
        raise InputError(f"{folder}: not a folder") from None
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


@contextlib.contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other processes from working in it. The system lifts the lock if this one dies."""
    import filelock

    with contextlib.ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / LOCK, blocking=False, fallback_to_soft=False))
        except filelock.Timeout:
            raise InputError(f"{folder}: another process is working in this folder") from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP):  # Some file systems have no locks.
                raise InputError(f"{folder}: cannot write there: {error.strerror}") from None
        yield


def load_policy(folder: PathLike, game: Game) -> Policy:
    """Load the best certified policy of a run.

    Args:
        folder: A run folder that `train` has written.
        game: A game with the same variables and actions.

    Returns:
        The policy, behind the run's shield if it has one.

    Raises:
        InputError: The folder holds no run, is damaged, or is for another kind of game.
    """
    path = Path(folder)
    run = read_run(path)
    if (path / STRATEGY).exists():
        return Strategy.load(path / STRATEGY, game)
    agent = load_agent(path, game)
    policy = agent.strategy()
    policy = policy if agent.game is game else policy.for_game(game)
    policy.player, shield = agent.player, shield_of(path, run, game)
    return shield.apply(policy) if shield else policy


def load_agent(folder: PathLike, game: Game) -> Agent:
    """Load the built-in agent of a run.

    Args:
        folder: A run folder that `train` has written.
        game: A game with the same variables and actions.

    Returns:
        The agent as it was at its best certified point.

    Raises:
        InputError: The folder holds no run of a built-in agent, is damaged, or is for another kind of game.
    """
    path = Path(folder)
    run, game = read_run(path), game_of_run(path, game)
    with reading(path / SETTINGS, "run"):
        if list(run["variables"]) != list(game.variables):
            theirs, ours = listing(run["variables"]), listing(game.variables)
            raise InputError(f"{path}: its variables ({theirs}) are not the game's ({ours})")
        if not (path / CHECKPOINT).exists():
            raise InputError(f"{path}: the run stopped before it had a policy; go on with --resume")
        if run["agent"] not in AGENTS:
            raise InputError(f"{path}: the policy is that of a {run['agent']}, and only its own code can make it")
        agent = agent_of(run["agent"], game, run | {"settings": settings_of(run)}, shield_of(path, run, game))
    with reading(path / CHECKPOINT, "checkpoint"):
        saved = Checkpoint.load(path)
        agent.restore(saved.best)
    agent.steps = saved.steps
    return agent
