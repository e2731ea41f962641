"""What lies between a model and its innermost environments."""

import copy
import gc
import math
import pickle
from collections.abc import Callable, Iterator, Sequence, Set
from typing import Any

import cloudpickle
import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import concatenate, create_empty_array
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv, VecEnvWrapper

from ssg_env.agents.sb3.exploring_starts import ExploringStarts
from ssg_env.agents.sb3.reward_shaping import ShapedVecEnv
from ssg_env.agents.sb3.vec_env import SB3VecEnv
from ssg_env.envs.dynamics import Dynamics, LastStep
from ssg_env.envs.originals import HARMLESS_WRAPPERS, unknown_wrappers
from ssg_env.envs.single import GameEnv, SeatEnv
from ssg_env.envs.trajectory_check import Mismatch, are_alike, rows
from ssg_env.errors import InputError, listing
from ssg_env.policies.actions import ActionIndex
from ssg_env.runtime.arrays import Array

_HARMLESS = HARMLESS_WRAPPERS | {"VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecNormalize"}
_CALL = "ssg_call"
_SEEING_NOTHING = (gymnasium.ActionWrapper, gymnasium.RewardWrapper)
_MOST_PROBED = 4096
_REPEATS = 8


def layers(env: Any) -> Iterator[Any]:
    """The wrappers around a vector environment or a single one, from the outside in."""
    while isinstance(env, VecEnvWrapper | gymnasium.Wrapper):
        yield env
        env = env.venv if isinstance(env, VecEnvWrapper) else env.env


def has_unknown_layer(env: VecEnv, known: Set[str] = frozenset()) -> bool:
    """Whether a wrapper of the vector environment itself may change something."""
    return any(type(layer).__name__ not in _HARMLESS | known for layer in layers(env))


def is_bare(env: VecEnv) -> bool:
    """Whether the model plays known environments, and nothing in between is likely to change that."""
    if has_unknown_layer(env):
        return False
    if type(env.unwrapped) in (SB3VecEnv, ExploringStarts, ShapedVecEnv):
        return True
    return shows_envs(env) and all(in_each_env(env, _is_bare))


def _is_bare(env: Any) -> bool:
    kind = type(env.unwrapped)
    return not unknown_wrappers(env) and (kind in (GameEnv, SeatEnv) or kind.__module__.startswith("gymnasium."))


def shows_envs(env: VecEnv) -> bool:
    """Whether a vector environment consists of single ones."""
    return isinstance(env.unwrapped, DummyVecEnv | SubprocVecEnv)


def in_each_env(env: VecEnv, function: Callable[[Any], Any], indices: Sequence[int] | None = None) -> list[Any]:
    """Call a function on single environments with their wrappers, in whichever process they are."""
    base, indices = env.unwrapped, range(env.num_envs) if indices is None else indices
    if isinstance(base, DummyVecEnv):
        return [function(base.envs[index]) for index in indices]
    base.set_attr(_CALL, _RemoteCall(cloudpickle.dumps(function)), indices)
    answers = base.env_method(_CALL, indices=indices)
    if failure := next((answer for answer in answers if isinstance(answer, str)), None):
        raise InputError(failure)
    return [*map(pickle.loads, answers)]


class _RemoteCall:
    """Set as an attribute of a worker's environment, which is not passed to it, so it looks for its owner.

    Any exception would end the worker, so failures come back as text.
    """

    def __init__(self, function: bytes) -> None:
        self._function = function

    def __call__(self) -> bytes | str:
        try:
            envs = (each for each in gc.get_objects() if gymnasium.Env in type(each).__mro__)
            owner = next(each for each in envs if vars(each).get(_CALL) is self)
            delattr(owner, _CALL)
            return cloudpickle.dumps(pickle.loads(self._function)(owner))
        except InputError as error:
            return str(error)
        except Exception as error:
            return f"the environment cannot be read in its process ({error!r}); use a DummyVecEnv"


class ModelActions:
    """How a model's actions stand for a game's: as indices, or as what the user's environment takes."""

    def __init__(self, model: BaseAlgorithm, actions: ActionIndex) -> None:
        space: Any = model.action_space
        self._space, self.of_game = space, actions
        if np.any(getattr(space, "start", 0)):
            raise InputError(
                f"Stable-Baselines3 ignores the start of {space}, and sends actions from 0. Give the environment an "
                "action space that starts at 0, for example with gymnasium.wrappers.TransformAction"
            )
        if isinstance(space, spaces.Discrete):
            fits = space.n == len(actions)
            indices = [*map(actions.index_of, range(len(actions)))]
            is_permuted = None not in indices and indices != [*range(len(actions))]  # By `from_env(actions=...)`.
            self._by_value = is_permuted and not (model.env is not None and is_ours(model.env))
        else:
            is_finite = isinstance(space, spaces.MultiDiscrete | spaces.MultiBinary)
            count = math.prod(self.sizes.tolist()) if is_finite else None
            fits = count == len(actions) and all(np.size(value) == len(self.sizes) for value in actions.values)
            self._by_value = True
        if not fits:
            raise InputError(f"the model's actions, {space}, are not the game's ({listing(actions.values, most=8)})")

    @property
    def sizes(self) -> Array:
        """For an action of several parts, how many values each has."""
        return np.ravel(getattr(self._space, "nvec", np.full(self._space.shape, 2)))

    def sample(self, random: np.random.Generator, count: int, masks: Array | bool) -> Array:
        """Random actions for so many copies, within masks as a maskable model gets them."""
        sizes = [self._space.n] if isinstance(self._space, spaces.Discrete) else self.sizes
        parts = np.split(random.random((count, sum(sizes))) * masks, np.cumsum(sizes)[:-1], axis=1)
        return np.stack([part.argmax(axis=1) for part in parts], axis=1).reshape(count, *self._space.shape)

    def indices(self, chosen: Any) -> Array:
        """The game's indices for a batch of the model's actions."""
        chosen = np.asarray(chosen).reshape(-1, *self._space.shape)
        if not self._by_value:
            return chosen
        indices = [self.of_game.index_of(action) for action in chosen]
        if None in indices:
            raise Mismatch(f"the model chose the action {chosen[indices.index(None)]}, which the game does not have")
        return np.array(indices)


def inner_attribute(env: VecEnv, name: str) -> list[Any] | None:
    """An attribute of each innermost environment, if they have it. In another process, a wrapper's can hide it."""
    base = env.unwrapped
    if isinstance(base, DummyVecEnv):
        inners = [single.unwrapped for single in base.envs]
        return [getattr(inner, name) for inner in inners] if all(hasattr(inner, name) for inner in inners) else None
    return base.get_attr(name) if base.has_attr(name) else None


def shares_environment(one: VecEnv, other: VecEnv) -> bool:
    def innermost(env: VecEnv) -> set[int]:
        return {id(inner.unwrapped) for inner in getattr(env.unwrapped, "envs", [env])}

    return bool(innermost(one) & innermost(other))


def is_ours(env: VecEnv) -> bool:
    base, marks = env.unwrapped, ("played", "action_names", "game")
    if isinstance(base, DummyVecEnv):
        return all(inner_attribute(env, name) is not None for name in marks)
    return all(map(base.has_attr, marks))


def played(env: VecEnv) -> LastStep:
    """What our own innermost environments have to tell, for all copies."""
    base = env.unwrapped
    if isinstance(base, SB3VecEnv):
        return base.played()
    if isinstance(base, DummyVecEnv):
        answers = [single.unwrapped.played() for single in base.envs]  # type: ignore[attr-defined]
    else:
        answers = base.env_method("played")
    return LastStep(*map(_stacked, zip(*answers, strict=True)))


def _stacked(values: Any) -> Any:
    if isinstance(values[0], dict):
        return {key: _stacked([value[key] for value in values]) for key in values[0]}
    return tuple(map(_stacked, zip(*values, strict=True))) if isinstance(values[0], tuple) else np.array(values)


def probe(env: VecEnv, dynamics: Dynamics, transform: Callable[[Array], Any] | None) -> None:
    """Try the wrappers in this process on the game's actions and observations, also those that play seldom meets.

    Only a wrapper that is a plain function can be judged this way. Noise and memory show in play. So does all of an
    environment whose game may have been made from it with those very wrappers.
    """
    if not isinstance(env.unwrapped, DummyVecEnv) or (dynamics.own_observations and not is_ours(env)):
        return
    kinds = {tuple(map(type, layers(single))): single for single in env.unwrapped.envs}
    for single in kinds.values():
        unknown = [layer for layer in layers(single) if type(layer).__name__ not in _HARMLESS][::-1]
        if acting := [layer for layer in unknown if isinstance(layer, gymnasium.ActionWrapper)]:
            _probe_actions(_copies(acting), len(dynamics.catalogue))
        observing = [layer for layer in unknown if isinstance(layer, gymnasium.ObservationWrapper)]
        others = [layer for layer in unknown if layer not in observing and type(layer).__name__ != "ActionMasker"]
        is_all = not has_unknown_layer(env) and all(isinstance(layer, _SEEING_NOTHING) for layer in others)
        if observing and is_all and single.unwrapped.observation_space == dynamics.observation_space():
            _probe_observations(_copies(observing), dynamics, transform)


def _copies(wrappers: list[Any]) -> list[Any]:
    """Trying a wrapper must not feed its memory, such as running statistics."""
    try:
        return [copy.deepcopy(wrapper, {id(wrapper.env): wrapper.env}) for wrapper in wrappers]
    except (TypeError, copy.Error):  # It holds a file or a lock.
        return [copy.copy(wrapper) for wrapper in wrappers]


def _probe_actions(wrappers: list[Any], count: int) -> None:
    if any(wrapper.action_space != spaces.Discrete(count) for wrapper in wrappers):
        return
    asked = np.arange(min(count, _MOST_PROBED))
    answers = []
    for order in (asked, asked[::-1]) * (_REPEATS // 2):
        answers.append({int(action): _through(wrappers[::-1], "action", action) for action in order})
    for action, answer in answers[0].items():
        if not np.array_equal(answer, action) and all(np.array_equal(each[action], answer) for each in answers):
            raise Mismatch(f"a wrapper changes the actions: it turns {action} into {answer}")


def _probe_observations(wrappers: list[Any], dynamics: Dynamics, transform: Callable[[Array], Any] | None) -> None:
    game, space = dynamics.game, wrappers[-1].observation_space
    game.build(max_states=_MOST_PROBED)
    states = np.unique(np.linspace(0, game.num_states - 1, _MOST_PROBED).astype(np.int32))
    dynamics.describe(states)

    def wrapped() -> Array:
        answers = [_through(wrappers, "observation", one) for one in map(dynamics.observe_one, states.tolist())]
        batch: Any = create_empty_array(space, len(answers))
        return rows(concatenate(space, answers, batch))

    shown = wrapped()
    if (shown == shown[0]).all():  # The wrappers read the environment, and not their argument.
        return
    own = dynamics.observe(states)
    is_alike = are_alike(shown, rows(own if transform is None else transform(own)))
    if not is_alike.all() and np.array_equal(shown, wrapped()):
        state = game.state(states[is_alike.argmin()])
        raise Mismatch(f"a wrapper changes the observation of {state}; pass the same change as `transform`")


def _through(wrappers: list[Any], method: str, value: Any) -> Any:
    for wrapper in wrappers:
        value = getattr(wrapper, method)(value)
    return value
