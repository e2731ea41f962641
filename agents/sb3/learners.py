"""Stable-Baselines3's learners as agents, on the batched environment."""

import contextlib
import dataclasses
import inspect
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from torch.distributions import Distribution

from ssg_env.agents.base import Agent, check_settings, game_of
from ssg_env.agents.rewards import game_defaults, require_scale, without_scale
from ssg_env.agents.runs import with_prefix
from ssg_env.agents.sb3.exploring_starts import ExploringStarts
from ssg_env.agents.sb3.features import GameFeatures
from ssg_env.agents.sb3.policy import SB3Policy, one_thread
from ssg_env.agents.sb3.reward_shaping import ShapedVecEnv
from ssg_env.envs.vector import VectorSeatEnv
from ssg_env.errors import InputError, require_count
from ssg_env.game import space_of
from ssg_env.model.objective import other
from ssg_env.policies.actions import ActionIndex
from ssg_env.policies.base import Policy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget

FUSED: dict[str, Any] = {"fused": True} if torch.__version__ >= "2.4" else {}  # Adam in one pass over the weights.
_FIRST_GAP = 0.1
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
        knots: How many further inputs the network has for each variable with a wide range.
        restarts: The share of episodes that begin in a state of an earlier one.
        response_every: Steps between best responses in `train`, if the game is small. With 0, one for each checkpoint.
    """

    num_envs: int = 256
    net_arch: Sequence[int] = (64, 64)
    observation: str = "vector"
    max_steps: int = 250
    deterministic: bool | None = None
    learning_rate: float = 1.5e-3
    half_life: int = 300_000
    reward_scale: float = 1.0
    knots: int = 6
    restarts: float = 0.8
    response_every: int = 25_000

    def __post_init__(self) -> None:
        require_scale(self.reward_scale)
        require_count("the setting knots", self.knots, least=0)
        require_count("the setting response_every", self.response_every, least=0)
        if not 0 <= self.restarts < 1:
            raise InputError(f"the setting restarts must be at least 0 and less than 1, not {self.restarts}")


@dataclasses.dataclass(frozen=True)
class ActorCriticSettings(SB3Settings):
    """`ent_half_life` is to `ent_coef` what `half_life` is to the learning rate. With 0 it stays as it is."""

    ent_half_life: int = 100_000

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("the setting ent_half_life", self.ent_half_life, least=0)


@dataclasses.dataclass(frozen=True)
class DQNSettings(SB3Settings):
    """With a `gamma_half_life`, the discount starts at 0.9, and its gap to 1 halves in so many steps, up to `gamma`.

    Under a discount near 1, the values of a state's actions differ by less than a new network's errors.
    """

    gamma_half_life: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("the setting gamma_half_life", self.gamma_half_life, least=0)


class SB3Agent(Agent):
    """`model` is the Stable-Baselines3 model."""

    Settings: ClassVar[Any] = SB3Settings
    needs_opponent = True
    default_steps = 1_000_000
    algorithm: ClassVar[Any]
    defaults: ClassVar[dict[str, Any]]
    for_rewards: ClassVar[dict[str, Any]] = {}  # The defaults that differ in a game with rewards.
    for_environments: ClassVar[dict[str, Any]] = {}  # And those that differ again for one player's game in Python.
    _adam: ClassVar[dict[str, Any]] = {"eps": 1e-5}
    _former: ClassVar = {"knots": 0, "restarts": 0.0, "response_every": 0}

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        own = dataclasses.asdict(self.Settings())
        parameters = inspect.signature(self.algorithm.__init__).parameters.values()
        theirs = {item.name: item.default for item in parameters if item.name not in _NOT_SETTINGS}
        check_settings(self.algorithm.__name__, settings, theirs | own)
        space = space_of(game_of(env))
        defaults = self._defaults(own | settings) | (self.for_rewards if space.objective.total else {})
        if space.has_own_observations and len(space.model.players) == 1:
            defaults |= self.for_environments
        sees_clock = not space.has_own_observations or settings.get("observation") == "index"
        settings = defaults | game_defaults(space, settings, "gamma", defaults["gamma"], sees_clock) | settings
        super().__init__(env, player, seed, **{name: value for name, value in settings.items() if name in own})
        self.arguments = {name: value for name, value in settings.items() if name not in own}
        self._is_deterministic = self.settings.deterministic is not False
        self._vector = self._environment()
        try:
            with one_thread():
                self.model = self._model()
        except InputError:  # A fault of the game, which the first reset has met.
            raise
        except (AssertionError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{self.algorithm.__name__} refuses its settings: {error}") from None
        self._optimizer: torch.optim.Optimizer = self.model.policy.optimizer

    def all_settings(self) -> dict[str, Any]:
        return without_scale(space_of(self.game), super().all_settings()) | self.arguments

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return self.defaults

    def _environment(self) -> ExploringStarts:
        settings = self.settings
        options = {"observation": self._observation(), "max_steps": settings.max_steps}
        options |= {"seed": self.seed, "restarts": settings.restarts, "shield": self._shield}
        if space_of(self.game).objective.total is None:
            return ExploringStarts(self.game, settings.num_envs, self.player, **options)
        return ShapedVecEnv(self.game, settings.num_envs, self.player, settings.reward_scale, **options)

    def _observation(self) -> str:
        """A game's own observations can be of any kind, and one network takes them all once they are flat."""
        is_own = self.settings.observation == "vector" and space_of(self.game).has_own_observations
        return "flat" if is_own else self.settings.observation

    def _model(self) -> Any:
        model = self.algorithm(
            "MlpPolicy",
            self._vector,
            learning_rate=self._schedule(),
            policy_kwargs={
                "net_arch": list(self.settings.net_arch),
                **self._features(),
                "activation_fn": torch.nn.ReLU,
                "optimizer_kwargs": self._adam | FUSED,  # An A2C with RMSprop puts its own here.
            },
            seed=self.seed % 2**32,
            **{"device": "cpu", **self.arguments},
        )
        model.set_logger(Logger(None, []))
        return model

    def _schedule(self) -> Any:
        """The model's learning rate."""
        return lambda _: self._rate(self._progress())

    def _rate(self, steps: int) -> float:
        return self.settings.learning_rate / (1 + steps / self.settings.half_life)

    def _features(self) -> dict[str, Any]:
        """Set the scale of the inputs by a short spell of random play."""
        if self.settings.observation == "index":
            return {}
        env = VectorSeatEnv(self.game, 32, self.player, observation=self._observation())
        random, first, model = (
            np.random.default_rng(self.seed),
            int(getattr(env.single_action_space, "start", 0)),
            space_of(self.game).model,
        )
        sample = [env.reset(seed=self.seed)[0]]
        for _ in range(100):
            masks = env.action_masks()
            sample.append(env.step(first + (random.random(masks.shape) * masks).argmax(axis=1))[0])
        observed = () if space_of(self.game).has_own_observations else model.variables
        sizes = [item.nominal[1] - item.nominal[0] + 1 for item in observed]
        arguments = {"sizes": sizes, "sample": np.concatenate(sample), "knots": self.settings.knots}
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
        model.set_random_seed(self._seed_of_stretch())
        with one_thread(), _unchecked_distributions():
            model.learn(steps, _Watch(self._budget, self._before_rollout), log_interval=None, reset_num_timesteps=False)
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

    def _seed_of_stretch(self) -> int:
        """The libraries' generators are global. Seeding each stretch makes it independent of what ran in between."""
        return int(np.random.SeedSequence([self.seed, self.steps]).generate_state(1)[0])

    def _before_rollout(self) -> None:
        """Follow any schedule that Stable-Baselines3 has no argument for."""

    def strategy(self, player: str | None = None) -> Policy:
        """For the other side, the same network acts on that side's states."""
        self._side(player)
        return SB3Policy(self.game, self.model, deterministic=self._is_deterministic)

    def _prepare_self_play(self) -> None:
        """Half of the copies take the other seat, so that the network learns both."""
        self._vector._batch.take_seat(other(self.player), slice(1, None, 2))

    def _response_every(self) -> int:
        return self.settings.response_every

    def _ways_to_play(self) -> Iterator[None]:
        for is_deterministic in (False, True) if self.settings.deterministic is None else (self._is_deterministic,):
            self._is_deterministic = is_deterministic
            yield

    def state(self) -> dict[str, Array]:
        policy = self.model.policy
        arrays = {f"weights/{name}": tensor.cpu().numpy().copy() for name, tensor in policy.state_dict().items()}
        for index, moments in self._optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.cpu().numpy().copy() for name, tensor in moments.items()}
        moves = json.dumps(ActionIndex(self.game).moves).encode()
        exploration = np.array(getattr(self.model, "exploration_rate", 0.0))
        arrays |= {"actions": np.frombuffer(moves, np.uint8), "deterministic": np.array(self._is_deterministic)}
        return arrays | {"exploration": exploration}

    def restore(self, state: Mapping[str, Array]) -> None:
        if [tuple(move) for move in json.loads(state["actions"].tobytes())] != ActionIndex(self.game).moves:
            raise InputError(f"the policy's actions are not those of {self.game.name}")
        optimizer = self._optimizer.state_dict() | {"state": {}}
        for path, array in with_prefix(state, "optimizer/").items():
            index, name = path.split("/")
            optimizer["state"].setdefault(int(index), {})[name] = torch.tensor(array)
        weights = {name: torch.tensor(array) for name, array in with_prefix(state, "weights/").items()}
        try:
            self.model.policy.load_state_dict(weights)
            self._optimizer.load_state_dict(optimizer)
        except RuntimeError as error:
            raise InputError(f"the stored network does not fit {self.game.name}: {error}") from None
        self.model.exploration_rate = float(state["exploration"])
        self._is_deterministic = bool(state["deterministic"])


@contextlib.contextmanager
def _unchecked_distributions() -> Iterator[None]:
    """PyTorch's checks of logits and samples take a tenth of the time. The oracle checks the policy in any case."""
    was_checking = Distribution._validate_args
    Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        Distribution.set_default_validate_args(was_checking)


class _Watch(BaseCallback):
    def __init__(self, budget: Budget, before_rollout: Callable[[], None]) -> None:
        super().__init__()
        self.budget, self.before_rollout = budget, before_rollout

    def _on_rollout_start(self) -> None:
        self.before_rollout()

    def _on_step(self) -> bool:
        return not self.budget.spent()


class ActorCriticAgent(SB3Agent):
    """Explores much at first, since the first policy that works at all is often a local optimum."""

    Settings = ActorCriticSettings
    _former: ClassVar = SB3Agent._former | {"ent_half_life": 0}

    def _before_rollout(self) -> None:
        if half_life := self.settings.ent_half_life:
            self.model.ent_coef = self.arguments["ent_coef"] / (1 + self._progress() / half_life)


class PPOAgent(ActorCriticAgent):
    algorithm: ClassVar[Any] = PPO
    defaults: ClassVar = {
        "learning_rate": 3e-3,
        "half_life": 200_000,
        "batch_size": 512,
        "n_epochs": 3,
        "gamma": 0.998,
        "gae_lambda": 0.6,
        "ent_coef": 0.2,
    }
    # Rewards at every step make a policy settle on what is cheap at first, so it has to go on exploring.
    for_rewards: ClassVar[dict[str, Any]] = {
        "half_life": 300_000,
        "n_epochs": 4,
        "gamma": 0.995,
        "gae_lambda": 0.8,
        "ent_coef": 0.1,
        "ent_half_life": 0,
    }
    # Where every step costs and the goal is far, doing nothing is a trap. It takes more entropy and more updates.
    for_environments: ClassVar[dict[str, Any]] = {
        "num_envs": 64,
        "batch_size": 256,
        "ent_coef": 0.4,
        "ent_half_life": 200_000,
    }

    def _defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Fewer copies take more steps each, so that a rollout still fills some batches."""
        return {"n_steps": 16 if given["num_envs"] >= SB3Settings.num_envs else 64} | self.defaults


class MaskablePPOAgent(PPOAgent):
    algorithm = MaskablePPO
    for_rewards: ClassVar = PPOAgent.for_rewards | {"ent_coef": 0.3}
    for_environments: ClassVar = {}


class A2CAgent(ActorCriticAgent):
    algorithm = A2C
    defaults: ClassVar = {
        "num_envs": 128,
        "learning_rate": 5e-3,
        "ent_half_life": 200_000,
        "n_steps": 4,
        "gamma": 0.995,
        "gae_lambda": 0.9,
        "ent_coef": 0.3,
        "normalize_advantage": True,
        "use_rms_prop": False,
    }
    for_environments: ClassVar = {"num_envs": 64, "ent_coef": 0.6}
    _former: ClassVar = ActorCriticAgent._former | {"normalize_advantage": False, "use_rms_prop": True}


class DQNAgent(SB3Agent):
    Settings = DQNSettings
    algorithm = DQN
    # Sums of many rewards take more updates to settle, and there is one for each step of all copies.
    for_rewards: ClassVar = {"gamma": 0.99, "num_envs": 64, "batch_size": 256, "restarts": 0.0}
    for_environments: ClassVar = {
        "gamma_half_life": 80_000,
        "learning_rate": 3e-3,
        "target_update_interval": 2000,
        "restarts": 0.8,
    }
    _former: ClassVar = SB3Agent._former | {"gamma_half_life": 0}
    _adam: ClassVar = {}
    defaults: ClassVar = {
        "learning_rate": 1e-3,
        "gamma": 0.95,
        "batch_size": 512,
        "buffer_size": 200_000,
        "learning_starts": 2000,
        "train_freq": 1,
        "target_update_interval": 5000,
        "exploration_final_eps": 0.1,
    }

    def _before_rollout(self) -> None:
        if half_life := self.settings.gamma_half_life:
            self.model.gamma = min(self.arguments["gamma"], 1 - _FIRST_GAP * 0.5 ** (self._progress() / half_life))

    def _model(self) -> Any:
        model = super()._model()
        # SB3's schedule spans one call of `learn`, and would start over with each stretch of training.
        first, last = model.exploration_initial_eps, model.exploration_final_eps
        span = model.exploration_fraction * self.default_steps
        model.exploration_schedule = lambda _: last + (first - last) * max(1 - self._progress() / span, 0)
        return model
