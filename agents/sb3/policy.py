"""A Stable-Baselines3 model as a policy."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from ssg_env.agents.sb3.lost_statistics import check_statistics
from ssg_env.agents.sb3.model_copy import ModelCopy, input_space, transposition
from ssg_env.agents.sb3.model_copy import one_thread as one_thread
from ssg_env.agents.sb3.vec_normalize import has_lost_shield, live_normalizer
from ssg_env.agents.sb3.wrappers import ModelActions, inner_attribute, is_ours, played, probe
from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.observation_policy import ObservationPolicy
from ssg_env.errors import InputError, listing
from ssg_env.game import Game, side_of, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.draws import PolicyFunction, keeping_global_generators
from ssg_env.policies.shield import Shield
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget


class SB3Policy(ObservationPolicy):
    """A model as it is now: training on does not change the policy.

    It acts through the model's own `predict`, also where a subclass overrides that.

    Args:
        game: The game to act in.
        model: Any of Stable-Baselines3's or sb3-contrib's models that is not recurrent.
        deterministic: Take the best action, or else sample, as `model.predict` does.
        transform: Turns a batch of the game's observations into the model's, if wrappers changed them in training.
            A `VecNormalize` around the model's environment is applied afterwards, without being asked, and so is a
            `VecTransposeImage`.
        observation: Which of the game's observations those are, `"vector"` or `"index"`. The default is the kind that
            the model's environment has, or else the one that fits the model.
        use_masking: Whether a maskable model is told the legal actions, as in `MaskablePPO.learn`.
        use_shield: Whether it plays behind the shield of the model's environment, if that has one.

    Raises:
        InputError: If the model's observations or actions are not the game's, or its `VecNormalize` or shield is lost.

    Example:
        >>> import ssg_env
        >>> from ssg_env import agents, solvers
        >>> from stable_baselines3 import PPO
        >>> game = ssg_env.from_env("FrozenLake-v1")
        >>> report = solvers.certify(game, agents.SB3Policy(game, PPO("MlpPolicy", "FrozenLake-v1")))
    """

    _is_snapshot = True

    def __init__(
        self,
        game: Game,
        model: BaseAlgorithm,
        *,
        deterministic: bool = True,
        transform: Callable[[Array], Array] | None = None,
        observation: str | None = None,
        use_masking: bool = True,
        use_shield: bool = True,
    ) -> None:
        if not isinstance(model, BaseAlgorithm):
            raise InputError(f"expected a Stable-Baselines3 model, not {model!r}")
        if isinstance(model.policy, RecurrentActorCriticPolicy):
            raise InputError("a recurrent policy depends on the history, so it cannot be certified state by state")
        if use_shield and has_lost_shield(model):
            raise InputError(
                "the model was certified behind a shield, which is missing; load it with an env= that has the shield, "
                "or pass use_shield=False for the bare network"
            )
        game = _seat_for(game, model)
        observation = observation or observation_of(game, model, transform)
        dynamics = Dynamics.of(game, observation)
        transform = transform or implied_transform(model, dynamics)
        self._copy = ModelCopy(model, deterministic, transform, use_masking, ModelActions(model, dynamics.catalogue))
        shield = shield_of(model.env) if use_shield else None
        super().__init__(game, self._copy.predict, observation=observation, shield=shield)
        self._function = PolicyFunction(self.act, self._copy.users_code)
        self._is_quick = self._dynamics.indices is None and not isinstance(model.observation_space, spaces.Discrete)
        self._is_quick &= dynamics.own_observations is None and self._copy.is_stock
        if transform is None and input_space(model) != (own := self._dynamics.observation_space()):
            raise InputError(
                f"the model's observations, {model.observation_space}, are not the game's, {own}; "
                "if a wrapper changed them, pass the same change as `transform`"
            )
        if transform is not None and (fault := _misfit(self._dynamics, model, transform)):
            raise InputError(f"`transform` must turn a batch of {self._dynamics.observation} observations {fault}")
        if model.env is not None:
            _require_same_meaning(model.env, self._dynamics)
            probe(model.env, self._dynamics, transform)
        self._doubts = check_statistics(model, dynamics) if transform is None or live_normalizer(model) else []

    def _distribution(self, observations: Any, masks: Array) -> Array:
        if self._copy.is_stock:
            return self._as_rows(self._copy.distribution(observations, masks), masks.shape)
        return super()._distribution(observations, masks)

    def _samples(self, states: Array) -> bool:
        return not self._copy.deterministic if self._copy.is_stock else super()._samples(states)

    def _real_generators(self) -> contextlib.AbstractContextManager[None]:
        return keeping_global_generators()  # The copy has generators of its own.

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        return self._doubts + super()._check_against_source(side, budget)


def _seat_for(game: Game, model: BaseAlgorithm) -> Game:
    """With simultaneous moves, a model plays the seat that it is trained in, unless it is given one."""
    if not space_of(game).joint or side_of(game):
        return game
    players = inner_attribute(model.env, "player") if model.env is not None and is_ours(model.env) else None
    return game.seat(players[0] if players else "max")


def shield_of(env: VecEnv | None) -> Shield | None:
    """The one shield of all copies of an environment."""
    shields = set(inner_attribute(env, "shield") or ()) if env is not None and is_ours(env) else set()
    if len(shields) > 1:
        raise InputError("the copies of the model's environment have different shields, so it plays no one policy")
    return shields.pop() if shields else None


def observation_of(game: Game, model: BaseAlgorithm, transform: Callable[[Array], Array] | None) -> str:
    """The kind of the game's observations that the model's are made from."""
    is_indexed = isinstance(model.observation_space, spaces.Discrete)
    if space_of(game).has_own_observations:
        return _own_kind(game, model, transform)
    if transform is None:
        return "index" if is_indexed else "vector"
    if model.env is not None and is_ours(model.env):
        return str(played(model.env).kind[0])
    is_indexed = is_indexed or space_of(game).model.is_indexed
    kinds = ("index", "vector") if is_indexed else ("vector", "index")
    with contextlib.suppress(InputError):  # The game may be too large to have indices.
        return next((kind for kind in kinds if not _misfit(Dynamics.of(game, kind), model, transform)), kinds[0])
    return kinds[0]


def _own_kind(game: Game, model: BaseAlgorithm, transform: Callable[[Array], Array] | None) -> str:
    """Where a game has its own observations, a `Discrete` one is no index."""
    if model.env is not None and is_ours(model.env):
        return str(played(model.env).kind[0])
    kinds = (kind for kind in ("vector", "flat") if Dynamics.of(game, kind).observation_space() == input_space(model))
    with contextlib.suppress(InputError):  # The observations may hold no numbers.
        return "vector" if transform else next(kinds, "vector")
    return "vector"


def implied_transform(model: BaseAlgorithm, dynamics: Dynamics) -> Callable[[Any], Any] | None:
    """What Stable-Baselines3 does to a game's observations without being asked."""
    return transposition(model, dynamics.observation_space()) if dynamics.own_observations else None


def _misfit(dynamics: Dynamics, model: BaseAlgorithm, transform: Callable[[Array], Array]) -> str | None:
    """Try a transform on a few copies of the first observation, and say what is wrong."""
    space, size = model.observation_space, 3
    try:
        batch: Any = transform(dynamics.observe(np.zeros(size, np.int32)))
        parts = [(batch[key], space[key]) for key in space] if isinstance(space, spaces.Dict) else [(batch, space)]
        shapes = [(np.shape(part), (size, *(own.shape or ()))) for part, own in parts]
    except Exception as error:  # It is the user's function, and may be meant for the other kind.
        return f"into the model's, but it raises {error!r}"
    wrong = [(shape, own) for shape, own in shapes if shape[:1] != own[:1] or math.prod(shape) != math.prod(own)]
    return f"into an array of shape {wrong[0][1]}, not {wrong[0][0]}" if wrong else None


def _require_same_meaning(env: VecEnv, dynamics: Dynamics) -> None:
    """A model may be certified on another game than its environment's, but only if its actions mean the same."""
    if is_ours(env) and (names := (inner_attribute(env, "action_names") or [None])[0]) != dynamics.action_names():
        theirs, ours = listing(names or []), listing(dynamics.action_names())
        raise InputError(f"the model's actions ({theirs}) are not the game's ({ours})")
