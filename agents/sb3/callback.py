"""The oracle in a Stable-Baselines3 training loop."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from agents.monitoring import certified_scalars
from agents.sb3.policy import SB3Policy
from solvers.verdicts.certify import certify
from solvers.verdicts.report import Report
from ssg_env.errors import InputError, require_count
from ssg_env.game import Game
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike, atomic_write

_CHECKED_STEPS = 20


class CertifyCallback(BaseCallback):
    """Certifies the model every so many steps and at the end, and logs `certified/...` beside SB3's own curves.

    Afterwards `report` is the last verdict, and `best_report` and `best_policy` belong to the lowest proved regret.

    Args:
        game: The default is that of the model's environment. Give the result of `from_gymnasium` when training on the
            original environment.
        player: The default is the environment's seat.
        max_regret: Stop training once the regret is proved to be at most this.
        best_model_path: Where to keep the best model, as `model.save` writes it. It must not exist yet.
        deterministic, transform: As for `SB3Policy`.
        epsilon, timeout, max_states: For each call of `certify`.
    """

    def __init__(
        self,
        game: Game | None = None,
        *,
        every: int = 50_000,
        player: str | None = None,
        max_regret: float | None = None,
        best_model_path: PathLike | None = None,
        deterministic: bool = True,
        transform: Callable[[Array], Array] | None = None,
        epsilon: float = 1e-6,
        timeout: float | None = None,
        max_states: int | None = None,
    ) -> None:
        super().__init__()
        require_count("every", every)
        self._path = None if best_model_path is None else Path(best_model_path)
        if self._path is not None and not self._path.suffix:
            self._path = self._path.with_suffix(".zip")
        if self._path is not None and self._path.exists():
            raise InputError(f"{self._path}: the file exists; choose another name for the best model")
        self._game, self._player, self._every, self._max_regret = game, player, every, max_regret
        self._deterministic, self._transform = deterministic, transform
        self._limits: dict[str, Any] = {"epsilon": epsilon, "timeout": timeout, "max_states": max_states}
        self._certified_at = 0
        self.report: Report | None = None
        self.best_report: Report | None = None
        self.best_policy: SB3Policy | None = None

    def _on_training_start(self) -> None:
        env = self.training_env
        if self._game is None and not env.has_attr("game"):
            raise InputError("the environment is not one of ssg_env's; pass the game, say from ssg_env.from_gymnasium")
        self._game = self._game or env.get_attr("game", 0)[0]
        self._player = self._player or (env.get_attr("player", 0)[0] if env.has_attr("player") else None)
        self._certified_at, self._has_stopped = self.model.num_timesteps, False
        self._policy()  # If the model does not fit the game, say so now.

    def _on_step(self) -> bool:
        if self.n_calls <= _CHECKED_STEPS:
            self._check_observations()
        if self.num_timesteps - self._certified_at >= self._every:
            regret = self._certify().regret.upper
            self._has_stopped = self._max_regret is not None and regret <= self._max_regret
        return not self._has_stopped

    def _on_training_end(self) -> None:
        if not self._has_stopped:
            self._certify()

    def _policy(self) -> SB3Policy:
        assert self._game is not None
        return SB3Policy(self._game, self.model, deterministic=self._deterministic, transform=self._transform)

    def _check_observations(self) -> None:
        """A wrapper that changes observations unnoticed would make every verdict one on another policy."""
        if not self.training_env.has_attr("observe"):
            return
        expected = np.array(self.training_env.env_method("observe"))
        normalizer = self.model.get_vec_normalize_env()
        seen = self.locals["new_obs"] if normalizer is None else normalizer.get_original_obs()
        expected = expected if self._transform is None else self._transform(expected)
        if isinstance(seen, np.ndarray) and (
            seen.shape != expected.shape or not np.allclose(seen, expected, atol=1e-5)
        ):
            raise InputError("a wrapper changes the observations; pass the same change as `transform`")

    def _certify(self) -> Report:
        policy = self._policy()
        self.report = report = certify(policy.game, policy, self._player, **self._limits)
        self._certified_at = self.model.num_timesteps
        if self.best_report is None or report.regret.upper < self.best_report.regret.upper:
            self.best_report, self.best_policy = report, policy
            if self._path is not None:
                with atomic_write(self._path) as file:
                    self.model.save(file)  # type: ignore[arg-type]
        for tag, value in certified_scalars(report).items():
            self.logger.record(tag, value)
        self.logger.dump(self.model.num_timesteps)
        return report
