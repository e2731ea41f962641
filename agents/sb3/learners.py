"""Stable-Baselines3's learners as agents, on the batched environment."""

import dataclasses
import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from agents.base import Agent, check_settings, game_of
from agents.rewards import game_defaults, require_scale, without_scale
from agents.runs import with_prefix
from agents.sb3.features import GameFeatures
from agents.sb3.policy import SB3Policy, one_thread
from agents.sb3.shaping import ShapedVecEnv
from agents.sb3.vec_env import SB3VecEnv
from ssg_env.envs.vector import VectorSeatEnv
from ssg_env.errors import InputError, require_count
from ssg_env.game import space_of
from ssg_env.model.objective import other
from ssg_env.policies.actions import Catalogue
from ssg_env.policies.base import Policy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget

_NOT_SETTINGS = {"self", "policy", "env", "seed", "tensorboard_log", "verbose", "_init_setup_model", "policy_kwargs"}


@dataclasses.dataclass(frozen=True)
class SB3Settings:
    """What all four learners have. Any other setting is an argument of the algorithm's own constructor.

    Attributes:
        num_envs: Copies of the environment.
        max_steps: Of an episode. Long ones that are stuck in a loop would crowd out the others.
        net_arch: The widths of the hidden layers.
        deterministic: Play the best action, or sample. With None, `train` certifies both and keeps the better: one
            loop that an opponent can force makes a deterministic policy worthless, while sampling blurs a good one.
        half_life: The learning rate halves after this many steps, is a third after twice as many, and so on.
        reward_scale: What a game's rewards are divided by. The default is then its largest, and not 1.
    """

    num_envs: int = 64
    net_arch: Sequence[int] = (64, 64)
    observation: str = "vector"
    max_steps: int = 250
    deterministic: bool | None = None
    learning_rate: float = 1.5e-3
    half_life: int = 300_000
    reward_scale: float = 1.0

    def __post_init__(self) -> None:
        require_scale(self.reward_scale)


class SB3Agent(Agent):
    """`model` is the Stable-Baselines3 model."""

    Settings = SB3Settings
    needs_opponent = True
    default_steps = 1_000_000
    algorithm: ClassVar[Any]
    defaults: ClassVar[dict[str, Any]]
    for_rewards: ClassVar[dict[str, Any]] = {}  # The defaults that differ in a game with rewards.

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        own = dataclasses.asdict(SB3Settings())
        parameters = inspect.signature(self.algorithm.__init__).parameters.values()
        theirs = {item.name: item.default for item in parameters if item.name not in _NOT_SETTINGS}
        check_settings(self.algorithm.__name__, settings, theirs | own)
        space = space_of(game_of(env))
        defaults = self.defaults | (self.for_rewards if space.objective.total else {})
        settings = defaults | game_defaults(space, settings, "gamma", defaults["gamma"]) | settings
        super().__init__(env, player, seed, **{name: value for name, value in settings.items() if name in own})
        self.arguments = {name: value for name, value in settings.items() if name not in own}
        self._is_deterministic = self.settings.deterministic is not False
        self._vector = self._environment()
        try:
            with one_thread():
                self.model = self._model()
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.algorithm.__name__} refuses its settings: {error}") from None

    def all_settings(self) -> dict[str, Any]:
        return without_scale(space_of(self.game), super().all_settings()) | self.arguments

    def _environment(self) -> SB3VecEnv:
        settings = self.settings
        options = {"observation": self._observation(), "max_steps": settings.max_steps}
        if space_of(self.game).objective.total is None:
            return SB3VecEnv(self.game, settings.num_envs, self.player, **options)
        return ShapedVecEnv(self.game, settings.num_envs, self.player, settings.reward_scale, self.seed, **options)

    def _observation(self) -> str:
        """A game's own observations can be of any kind, and one network takes them all once they are flat."""
        is_own = self.settings.observation == "vector" and space_of(self.game).model.simulation
        return "flat" if is_own else self.settings.observation

    def _model(self) -> Any:
        model = self.algorithm(
            "MlpPolicy",
            self._vector,
            learning_rate=lambda _: self.settings.learning_rate / (1 + self._progress() / self.settings.half_life),
            policy_kwargs={
                "net_arch": list(self.settings.net_arch),
                **self._features(),
                "activation_fn": torch.nn.ReLU,
            },
            seed=self.seed % 2**32,
            **{"device": "cpu", **self.arguments},
        )
        model.set_logger(Logger(None, []))
        return model

    def _features(self) -> dict[str, Any]:
        """Set the scale of the inputs by a short spell of random play."""
        if self.settings.observation == "index":
            return {}
        env = VectorSeatEnv(self.game, 32, self.player, observation=self._observation())
        random, first, model = np.random.default_rng(self.seed), Catalogue(self.game).start, space_of(self.game).model
        sample = [env.reset(seed=self.seed)[0]]
        for _ in range(100):
            masks = env.action_masks()
            sample.append(env.step(first + (random.random(masks.shape) * masks).argmax(axis=1))[0])
        sizes = [] if model.simulation else [item.high - item.low + 1 for item in model.variables]
        arguments = {"sizes": sizes, "sample": np.concatenate(sample)}
        return {"features_extractor_class": GameFeatures, "features_extractor_kwargs": arguments}

    def _progress(self) -> int:
        return self.model.num_timesteps if hasattr(self, "model") else 0

    def set_opponent(self, opponent: Policy | Sequence[Policy]) -> None:
        self._vector.set_opponent(opponent)

    def learn(self, steps: int) -> dict[str, float]:
        """Return the learner's own figures, such as its losses and its sampled success rate or return."""
        require_count("steps", steps)
        model = self.model
        model.num_timesteps = self.steps
        # The libraries' generators are global. Seeding each stretch makes it independent of what ran in between.
        model.set_random_seed(int(np.random.SeedSequence([self.seed, self.steps]).generate_state(1)[0]))
        with one_thread():
            model.learn(steps, _Watch(self._budget), log_interval=None, reset_num_timesteps=False)
        self.steps = model.num_timesteps
        figures: dict[str, Any] = {
            name: value for name, value in model.logger.name_to_value.items() if np.isscalar(value)
        }
        if model.ep_success_buffer:
            figures["rollout/success_rate"] = np.mean(model.ep_success_buffer)
        if model.ep_info_buffer and space_of(self.game).objective.total:
            figures["rollout/ep_rew_mean"] = np.mean([episode["r"] for episode in model.ep_info_buffer])
        if model.ep_info_buffer:
            figures["rollout/ep_len_mean"] = np.mean([episode["l"] for episode in model.ep_info_buffer])
        return {name: float(value) for name, value in figures.items()}

    def strategy(self, player: str | None = None) -> Policy:
        """For the other side, the same network acts on that side's states."""
        self._side(player)
        return SB3Policy(self.game, self.model, deterministic=self._is_deterministic)

    def _prepare_self_play(self) -> None:
        """Half of the copies take the other seat, so that the network learns both."""
        self._vector._batch.take_seat(other(self.player), slice(1, None, 2))

    def _ways_to_play(self) -> Iterator[None]:
        for is_deterministic in (False, True) if self.settings.deterministic is None else (self._is_deterministic,):
            self._is_deterministic = is_deterministic
            yield

    def state(self) -> dict[str, Array]:
        policy = self.model.policy
        arrays = {f"weights/{name}": tensor.cpu().numpy().copy() for name, tensor in policy.state_dict().items()}
        for index, moments in policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.cpu().numpy().copy() for name, tensor in moments.items()}
        moves = json.dumps(Catalogue(self.game).moves).encode()
        exploration = np.array(getattr(self.model, "exploration_rate", 0.0))
        arrays |= {"actions": np.frombuffer(moves, np.uint8), "deterministic": np.array(self._is_deterministic)}
        return arrays | {"exploration": exploration}

    def restore(self, state: Mapping[str, Array]) -> None:
        if [tuple(move) for move in json.loads(state["actions"].tobytes())] != Catalogue(self.game).moves:
            raise InputError(f"the policy's actions are not those of {self.game.name}")
        optimizer = self.model.policy.optimizer.state_dict() | {"state": {}}
        for path, array in with_prefix(state, "optimizer/").items():
            index, name = path.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.tensor(array)
        weights = {name: torch.tensor(array) for name, array in with_prefix(state, "weights/").items()}
        try:
            self.model.set_parameters({"policy": weights, "policy.optimizer": optimizer})
        except RuntimeError as error:
            raise InputError(f"the stored network does not fit {self.game.name}: {error}") from None
        self.model.exploration_rate = float(state["exploration"])
        self._is_deterministic = bool(state["deterministic"])


class _Watch(BaseCallback):
    def __init__(self, budget: Budget) -> None:
        super().__init__()
        self.budget = budget

    def _on_step(self) -> bool:
        return not self.budget.spent()


_PPO = {"n_steps": 64, "batch_size": 512, "n_epochs": 4, "gamma": 0.995, "gae_lambda": 0.8, "ent_coef": 0.02}


class MaskablePPOAgent(SB3Agent):
    algorithm, defaults = MaskablePPO, _PPO
    for_rewards: ClassVar = {"ent_coef": 0.3}  # Rewards at every step make a policy settle on what is cheap at first.


class PPOAgent(SB3Agent):
    algorithm, defaults = PPO, _PPO
    for_rewards: ClassVar = {"ent_coef": 0.1}


class A2CAgent(SB3Agent):
    algorithm = A2C
    defaults: ClassVar = {"n_steps": 8, "gamma": 0.995, "gae_lambda": 0.9, "ent_coef": 0.002}


class DQNAgent(SB3Agent):
    algorithm = DQN
    for_rewards: ClassVar = {"gamma": 0.99}
    defaults: ClassVar = {
        "learning_rate": 1e-3,
        "gamma": 0.95,
        "batch_size": 256,
        "buffer_size": 200_000,
        "learning_starts": 2000,
        "train_freq": 1,
        "target_update_interval": 5000,
        "exploration_final_eps": 0.1,
    }

    def _model(self) -> Any:
        model = super()._model()
        # SB3's schedule spans one call of `learn`, and would start over with each stretch of training.
        first, last = model.exploration_initial_eps, model.exploration_final_eps
        span = model.exploration_fraction * self.default_steps
        model.exploration_schedule = lambda _: last + (first - last) * max(1 - self._progress() / span, 0)
        return model
