"""Certifying policies from any training loop."""

import contextlib
import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

import ssg_env
from ssg_env.agents.ranking import shortfall
from ssg_env.envs.originals import unknown_wrappers
from ssg_env.envs.single import GameEnv
from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, side_of, space_of, whole_game
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.policy_forms.conversion import as_policy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.runtime.progress_line import showing_progress
from ssg_env.solvers.evaluation.certify import certify
from ssg_env.solvers.evaluation.observation_values import ObservationValues
from ssg_env.solvers.evaluation.optimal_value import optimal_solution, require_finite
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.evaluation.snapshot import snapshot_of
from ssg_env.solvers.goal import Goal
from ssg_env.solvers.results import Solution

Player = str | Callable[[Any], str] | None


class Oracle:
    """Certifies policies against the optimum of an environment, which it derives and solves once.

    The environment is copied, so training in it goes on undisturbed. After changing it, make a new oracle.

    Args:
        env_or_game: Anything that `ssg_env.from_env` takes, a `Game`, `Rules`, or one of this library's environments.
        logdir: A folder in which TensorBoard finds `certified/guarantee`, `certified/regret` and `certified/value`.
        player: The side that the policies play, "max" or "min". The default is the environment's seat, or else the
            game's coalition. A function is passed on to `from_env`, where it says whose turn it is.
        epsilon: How wide the regret's interval may be, as for `solvers.certify`.
        timeout: The seconds that each verdict may take.
        max_states: The most states that each verdict may explore.
        progress: Whether to show on standard error how far a long derivation has come.
        **options: Further arguments for `from_env`, such as `discount`, `horizon`, `state`, `actions` and `ignore`.

    Attributes:
        game: The game that the verdicts are about.
        player: The side that the policies play.
        report: The last verdict, or None.
        best_report: The verdict with the lowest proved regret or, while that is infinite, the best guarantee.
        best_policy: The `Policy` of that verdict, as it was then.
        best_step: Its `step`.

    Raises:
        InputError: If no game can be derived from the environment, or an argument is invalid.

    Example:
        >>> import gymnasium, numpy
        >>> from ssg_env import agents
        >>> oracle = agents.Oracle(gymnasium.make("FrozenLake-v1"))
        >>> Q = numpy.array([oracle.q_values(cell) for cell in range(16)])
        >>> oracle.certify(Q).regret.upper < 0.02
        True
    """

    def __init__(
        self,
        env_or_game: Any,
        logdir: PathLike | None = None,
        player: Player = None,
        *,
        epsilon: float = 1e-6,
        timeout: float | None = None,
        max_states: int | None = None,
        progress: bool = True,
        **options: Any,
    ) -> None:
        Goal(epsilon)  # Refuses a bad one.
        seat, options = split_player(player, options)
        self._limits: dict[str, Any] = {"epsilon": epsilon, "timeout": timeout, "max_states": max_states}
        self._shows_progress, self._verdicts = progress, 0
        self._q_values: dict[tuple[str, int | None], ObservationValues] = {}  # The last that was asked for.
        self._env = _our_env(env_or_game)
        with self._working("Deriving the game"):
            game = _game_of(env_or_game if self._env is None else self._env.game, options)
            self.game: Game = whole_game(game)
            self.player: Side = space_of(game).objective.side(seat or getattr(self._env, "player", side_of(game)))
            require_finite(self.game, self._budget())
        self.report: Report | None = None
        self.best_report: Report | None = None
        self.best_policy: Policy | None = None
        self.best_step: int | None = None
        self._log = None if logdir is None else self._opened(logdir)

    def certify(
        self, policy: Any, step: int | None = None, *, read_as: str | None = None, use_masking: bool | None = None
    ) -> Report:
        """Bound a policy's expected return and its regret, log them, and keep the policy if it is the best so far.

        The report's notes say how ties and missing entries were read.

        Args:
            policy: A table of action values or of actions, as an array or a dict; a function of one observation,
                which may draw random numbers; a torch module that gives values or logits; a Stable-Baselines3 model;
                or a `Policy`. It is not changed.
            step: Where the verdict goes on TensorBoard's horizontal axis. The default counts the verdicts from 0.
            read_as: What a number for each action means. With "values" the policy takes the largest. With "logits" or
                "probabilities" it samples, as does a Stable-Baselines3 model. The default is "values", but numbers that
                sum to 1 are refused as ambiguous.
            use_masking: Whether the largest value is taken only among the actions in the environment's action mask.
                By default that holds for a maskable model, and for actions that the game does not allow at all.

        Returns:
            The verdict. In a two-player game it is against the worst opponent.

        Raises:
            InputError: If the policy does not fit the environment, its form is ambiguous, or it does not act the same
                way when it is asked again.
        """
        if step is not None:
            require_count("step", step, least=0)
        step = self._verdicts if step is None else int(step)
        observation = None if self._env is None else self._env.played().kind
        acting = as_policy(
            self.game.seat(self.player), policy, read_as=read_as, use_masking=use_masking, observation=observation
        )
        if self._env is not None and self._env.shield is not None:
            acting = self._env.shield.apply(acting)
        with self._working("Solving") if self.report is None else contextlib.nullcontext():
            self.report = report = certify(self.game, acting, self.player, **self._limits)
        self._verdicts += 1
        if self.best_report is None or shortfall(report) < shortfall(self.best_report):
            self.best_policy = snapshot_of(self.game, acting, self.player, self._budget())
            self.best_report, self.best_step = report, step
        if self._log is not None:
            self._log.verdict(report, step)
        return report

    @property
    def value(self) -> Interval:
        """Bounds on the optimal expected return; in a two-player game, on the value for "max"."""
        return Interval(self._optimum.lower, self._optimum.upper)

    def q_values(self, observation: Any, steps_left: int | None = None) -> Array:
        """The optimal action values Q* of an observation: the return of each action if optimal play follows.

        Like `value`, they are in terms of "max". If the observation stands for states of different values, a
        `ModelWarning` gives their range, and the result is its middle.

        Args:
            observation: As the environment returns it, with `player` to move.
            steps_left: Under a time limit, the steps that remain. The default is all of them.

        Returns:
            A float for each action. An illegal action has -inf, or inf for "min". All are 0 for an observation that
            only ends an episode with rewards, and NaN for one that never occurs. With simultaneous moves it is a
            matrix, with a row for each own action and a column for each of the opponent's.

        Raises:
            InputError: If the observation is outside the observation space, or the game is too large to solve.
        """
        is_index = isinstance(observation, int | np.integer) and not space_of(self.game).has_own_observations
        kind = self._env.played().kind if self._env else "index" if is_index else "vector"
        if (kind, steps_left) not in self._q_values:
            table = ObservationValues(self._optimum, self.player, kind, steps_left, self._budget())
            self._q_values = {(kind, steps_left): table}
        return self._q_values[kind, steps_left].of(observation)

    @functools.cached_property
    def _optimum(self) -> Solution:
        with self._working("Solving"):
            return optimal_solution(self.game, self._limits["epsilon"] / 2, self._budget())

    def __repr__(self) -> str:
        return f"Oracle({self.game.name!r}, player={self.player!r})"

    def _budget(self) -> Budget:
        return Budget(self._limits["timeout"], self._limits["max_states"])

    def _working(self, task: str) -> contextlib.AbstractContextManager[None]:
        def status() -> str:
            return f"{task}: {self.game.num_states:,} states" if hasattr(self, "game") else task

        return showing_progress(status) if self._shows_progress else contextlib.nullcontext()

    def _opened(self, logdir: PathLike) -> Any:
        from ssg_env.agents.monitoring import VerdictLogger

        log = VerdictLogger(logdir)
        weakref.finalize(self, log.close)
        return log


def split_player(player: Player, options: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """A seat, and the arguments for `from_env`, where `player` means the function that says whose turn it is."""
    seat, options = (None, options | {"player": player}) if callable(player) else (player, options)
    known = [*inspect.signature(ssg_env.from_env).parameters][1:]
    if strangers := [name for name in options if name not in known]:
        raise InputError(unknown("argument", strangers[0], known))
    return seat, options


def refuse_options(options: dict[str, Any]) -> None:
    if options:
        raise InputError(
            f"{next(iter(options))}= is for deriving a game from an environment, and this is a game already"
        )


def _our_env(env: Any) -> GameEnv | None:
    if not isinstance(inner := getattr(env, "unwrapped", None), GameEnv):
        return None
    if changing := unknown_wrappers(env):
        raise InputError(
            f"{type(changing[0]).__name__} may change what the policy sees or does. Pass env.unwrapped, and certify a "
            "function that makes the same change"
        )
    return inner


def _game_of(source: Any, options: dict[str, Any]) -> Game:
    if isinstance(source, Game):
        refuse_options(options)
        return source
    if isinstance(getattr(getattr(source, "unwrapped", None), "game", None), Game):
        raise InputError("pass a SeatEnv with this environment's settings, or else its game and the player")
    if hasattr(source, "initial") and not hasattr(source, "reset"):
        return ssg_env.from_rules(source, **options)
    if hasattr(source, "new_initial_state"):
        return ssg_env.from_openspiel(source, **options)
    return ssg_env.from_env(source, **options)
