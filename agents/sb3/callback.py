"""The oracle in a Stable-Baselines3 training loop."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, EvalCallback
from stable_baselines3.common.vec_env import VecEnv

from ssg_env.agents.monitoring import CERTIFIED_TAGS, certified_scalars
from ssg_env.agents.oracle import Oracle, Player, refuse_options, split_player
from ssg_env.agents.sb3 import vec_normalize
from ssg_env.agents.sb3.env_check import TrainingEnvCheck, Transition
from ssg_env.agents.sb3.game_from_env import derived_game, own_game, require_equal_copies
from ssg_env.agents.sb3.policy import SB3Policy, implied_transform, observation_of, shield_of
from ssg_env.agents.sb3.wrappers import is_ours, shares_environment
from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.trajectory_check import Mismatch
from ssg_env.errors import InputError, require_count
from ssg_env.game import Game, space_of
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike
from ssg_env.solvers.evaluation.certify import Report


class CertifyCallback(BaseCallback):
    """Certifies the model every so many steps and at the end, and logs `certified/...` beside SB3's own curves.

    Afterwards `report` is the last verdict, and `best_report` and `best_policy` belong to the lowest proved regret
    or, while that is infinite, to the best guarantee.

    Every step of training is checked against the game. If they differ, an `InputError` says how, and all verdicts so
    far are withdrawn. A game that the callback derives is derived again whenever the environment has changed, and the
    best policy is then the best since that change.

    Inside an event callback, such as `EveryNTimesteps` or `EvalCallback`, it certifies at each event. It cannot see
    the steps there, so it refuses wrappers that only those could vouch for.

    Args:
        game: The default is the game of the model's environment if that is one of ours, and otherwise what
            `ssg_env.from_env` makes of it, wrappers included.
        every: The environment steps between two verdicts.
        player: The model's side. The default is the environment's seat. A function is passed on to `from_env`, where
            it says whose turn it is.
        max_regret: Stop training once the regret is proved to be at most this.
        best_model_path: Where to keep the best model, as `model.save` writes it. It must not exist yet.
            `restore` reads it.
        deterministic: Certify the best action, or else the sampled one, as in `model.predict`.
        transform: Turns a batch of the game's observations into the model's, as for `SB3Policy`.
        epsilon: How wide the regret's interval may be.
        timeout: The seconds that each verdict may take.
        max_states: The most states that each verdict may explore.
        **options: Further arguments for `from_env`, such as `discount`, `state`, `actions`, `reward_for` and `ignore`.

    Raises:
        InputError: If `every` is not positive, or `best_model_path` exists.

    Example:
        >>> from ssg_env import agents
        >>> from stable_baselines3 import A2C
        >>> model = A2C("MlpPolicy", "FrozenLake-v1").learn(100, callback := agents.CertifyCallback())
        >>> round(callback.report.value.lower, 3)
        0.744
    """

    def __init__(
        self,
        game: Game | None = None,
        *,
        every: int = 50_000,
        player: Player = None,
        max_regret: float | None = None,
        best_model_path: PathLike | None = None,
        deterministic: bool = True,
        transform: Callable[[Array], Array] | None = None,
        epsilon: float = 1e-6,
        timeout: float | None = None,
        max_states: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        require_count("every", every)
        self._path = None if best_model_path is None else _with_suffix(best_model_path)
        for path in self._files():
            if path.exists():
                raise InputError(f"{path}: the file exists; choose another name for the best model")
        self._player, self._options = split_player(player, options)
        self._given, self._every, self._max_regret = game, every, max_regret
        self._oracle: Oracle | None = None
        self._deterministic, self._transform = deterministic, transform
        self._limits: dict[str, Any] = {"epsilon": epsilon, "timeout": timeout, "max_states": max_states}
        self._certified_at, self._is_started = 0, False
        self.report: Report | None = None
        self.best_report: Report | None = None
        self.best_policy: SB3Policy | None = None

    @staticmethod
    def restore(model: BaseAlgorithm, path: PathLike) -> None:
        """Make a model the one at `best_model_path`, without unpickling anything.

        This sets its weights, and sets and freezes the statistics of its environment's `VecNormalize`.

        Args:
            model: A model with the same network, which is changed in place.
            path: The `best_model_path` of an earlier callback.

        Raises:
            InputError: If the file cannot be read, or does not fit the model.
        """
        vec_normalize.restore(model, _with_suffix(path))

    def _init_callback(self) -> None:
        self._is_started = False

    def _on_training_start(self) -> None:
        env, model, told = self.training_env, self.model, self.locals or getattr(self.parent, "locals", {})
        if told.get("async_eval") is not None:
            raise InputError("with async_eval the episodes run in other processes, so they cannot be checked")
        self._uses_masks = bool(told.get("use_masking", False))
        self._certified_at = self._watched_at = model.num_timesteps
        self._has_stopped = False
        self._evaluations = [*_evaluations_in(env, told.get("callback"))]
        game = own_game(env) if self._given is None else self._given
        if game is not None:
            refuse_options(self._options)
        self._derives = game is None
        self._adopt(self._derived(checks_copies=True) if game is None else game)
        if self.parent is not None:
            self._require_no_steps_needed()
        elif told.get("reset_num_timesteps"):
            self._watch.start(model._last_obs)
        self._is_started = True

    def _derived(self, checks_copies: bool) -> Game:
        known = self._oracle.game if self._oracle and space_of(self._oracle.game).has_own_observations else None
        game = derived_game(self.training_env, self._options, known)
        if checks_copies:
            require_equal_copies(self.training_env, self._options, game)
        return game

    def _adopt(self, game: Game) -> None:
        env, model, space = self.training_env, self.model, space_of(game)
        has_seat = is_ours(env) or not space.has_own_observations
        side = space.objective.side(self._player or (_attribute(env, "player") if has_seat else None))
        if self._oracle is None or (self._oracle.game, self._oracle.player) != (game, side):
            self._oracle = Oracle(game, player=side, **self._limits)
            self.report = self.best_report = self.best_policy = None
        game = game.seat(side)
        self._observation = observation_of(game, model, self._transform)
        self._policy()  # If the model does not fit the game, say so now.
        dynamics = Dynamics.of(game, self._observation, shield=shield_of(env))
        self._watch = TrainingEnvCheck(model, dynamics, side, self._transform or implied_transform(model, dynamics))

    def _follows_change(self, checks_copies: bool) -> bool:
        """Derive the game again, and say whether the environment has changed, as in a curriculum."""
        assert self._oracle is not None
        if not self._derives or (game := self._derived(checks_copies)) is self._oracle.game:
            return False
        earlier = self._watch
        self._adopt(game)
        self._watch.continue_from(earlier)
        return True

    def _require_no_steps_needed(self) -> None:
        """A derived game has been checked against its environment and wrappers, but for the vector wrappers."""
        if self._watch.needs_steps and not (self._derives and self._watch.trusts_ends):
            raise InputError(
                f"inside {type(self.parent).__name__}, CertifyCallback does not see the steps of training, which it "
                "needs to check this environment. Pass it to learn() directly or in a list, and set every="
            )

    def _on_rollout_start(self) -> None:
        """ARS does not show its steps. But it resets the environment now, so episodes of our own do no harm."""
        if not self._shows_steps() and self._is_due():
            with self._withdrawing():
                self._follows_change(checks_copies=False)
                self._watch.rehearse(self._uses_masks)
                self._certify()

    def _on_step(self) -> bool:
        if not self._is_started:  # EvalCallback never starts its callback_on_new_best.
            self._on_training_start()
        with self._withdrawing():
            if self.parent is not None:
                self._follows_change(checks_copies=True)
                self._certify()
            elif self._shows_steps():
                self._watch_step()
                if self._is_due() and self._watch.has_seen_enough:
                    self._follows_change(checks_copies=False)  # The steps of the other copies are watched.
                    self._certify()
        return not self._has_stopped

    def _on_training_end(self) -> None:
        with self._withdrawing():
            self._follows_change(checks_copies=True)
            # A wrapper of the vector environment could overwrite the very array of actions that training shows us.
            if not (self._watch.has_seen_enough and self._shows_steps() and self._watch.trusts_ends):
                self._watch.rehearse(self._uses_masks)
            if not self._has_stopped or self.model.num_timesteps > self._certified_at:
                self._certify()

    def _shows_steps(self) -> bool:
        return "new_obs" in self.locals

    def _is_due(self) -> bool:
        return self.model.num_timesteps - self._certified_at >= self._every

    def _watch_step(self) -> None:
        steps, self._watched_at = self.model.num_timesteps - self._watched_at, self.model.num_timesteps
        # An evaluation in the training environment comes just before this call or just after it.
        is_disturbed = any((each.n_calls + 1) % each.eval_freq <= 1 for each in self._evaluations)
        if is_disturbed or steps != self.training_env.num_envs:
            self._watch.lose_track()
        if not is_disturbed:
            parts = (self.locals[name] for name in ("actions", "new_obs", "rewards", "dones", "infos"))
            try:
                self._watch.step(Transition(self.locals.get("action_masks"), *parts))
            except Mismatch:
                if not self._follows_change(checks_copies=True):
                    raise

    @contextlib.contextmanager
    def _withdrawing(self) -> Iterator[None]:
        try:
            yield
        except Mismatch:
            self._withdraw()
            raise

    def _withdraw(self) -> None:
        """A log cannot be unwritten, so its curves end in NaN."""
        if self.report is None:
            return
        self.report = self.best_report = self.best_policy = self._oracle = None
        for path in self._files():
            path.unlink(missing_ok=True)
        self._log(dict.fromkeys(CERTIFIED_TAGS, math.nan) | {"certified/withdrawn": 1.0})

    def _files(self) -> list[Path]:
        return [] if self._path is None else [vec_normalize.companion(self._path), self._path]

    def _policy(self) -> SB3Policy:
        assert self._oracle is not None
        options: dict[str, Any] = {"observation": self._observation, "use_masking": self._uses_masks}
        seat = self._oracle.game.seat(self._oracle.player)
        return SB3Policy(seat, self.model, deterministic=self._deterministic, transform=self._transform, **options)

    def _certify(self) -> None:
        self._watch.check_table()
        assert self._oracle is not None
        policy = self._policy()
        self.report = report = self._oracle.certify(policy, self.model.num_timesteps)
        self._certified_at = self.model.num_timesteps
        if report is self._oracle.best_report:
            if self._path is not None:
                vec_normalize.save(self.model, self._path, shield_of(self.training_env) is not None)
            self.best_report, self.best_policy = report, policy
        self._has_stopped = self._max_regret is not None and report.regret.upper <= self._max_regret
        self._log(certified_scalars(report))

    def _log(self, scalars: dict[str, float]) -> None:
        for tag, value in scalars.items():
            self.logger.record(tag, value)
        self.logger.dump(self.model.num_timesteps)


def _attribute(env: VecEnv, name: str) -> Any:
    return env.get_attr(name, 0)[0] if env.has_attr(name) else None


def _with_suffix(path: PathLike) -> Path:
    return Path(path) if Path(path).suffix else Path(path).with_suffix(".zip")


def _evaluations_in(env: VecEnv, callback: Any) -> Iterator[EvalCallback]:
    """The callbacks that evaluate in the training environment, and so break off its episodes."""
    if isinstance(callback, EvalCallback) and callback.eval_freq > 0 and shares_environment(callback.eval_env, env):
        yield callback
    for child in getattr(callback, "callbacks", []):
        yield from _evaluations_in(env, child)
