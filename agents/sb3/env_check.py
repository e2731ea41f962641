"""Checking that a model's training environment is the game that it is certified on.

The innermost environment is the best witness. Ours tell all that they were asked and have shown. A toy-text one has
its table. What a witness cannot tell is left to a `TrajectoryCheck`, which needs only observations.
"""

import copy
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import VecTransposeImage

from ssg_env.agents.sb3.vec_normalize import live_normalizer
from ssg_env.agents.sb3.wrappers import (
    ModelActions,
    has_unknown_layer,
    in_each_env,
    inner_attribute,
    is_bare,
    is_ours,
    layers,
    played,
    shows_envs,
)
from ssg_env.envs.dynamics import TURNS, Dynamics, LastStep
from ssg_env.envs.equivalence import picks_start, require_same_game, require_same_table
from ssg_env.envs.trajectory_check import Belief, Mismatch, ObservedStep, TrajectoryCheck, are_alike, rows, wrong_mask
from ssg_env.errors import InputError
from ssg_env.formats.toy_text import require_table
from ssg_env.model.objective import SIDES, Side, other
from ssg_env.runtime.arrays import Array

# Steps to check before a first verdict, by how much is known. The checks go on after it.
_STEPS_IF_BARE, _STEPS_IF_WITNESSED, _STEPS_OTHERWISE = 1, 500, 4000

# In our own environments following is a second line, and takes its time: a few copies, while little work is done.
_FOLLOWED_COPIES = 4
_FREE_WORK, _WORK_PER_STEP = 20_000, 0.5

_PASS_TRANSFORM = "a wrapper changes the observations; pass the same change as `transform`"


class Transition(NamedTuple):
    """One step of all copies, as the model had it."""

    masks: Array | None  # Those that the actions were chosen under.
    actions: Array
    observations: Any
    rewards: Array
    dones: Array
    infos: list[dict[str, Any]]


class TrainingEnvCheck:
    """Checks every step of a model's environment against a game. Any method may raise a `Mismatch`."""

    def __init__(
        self, model: BaseAlgorithm, dynamics: Dynamics, player: Side, transform: Callable[[Array], Any] | None
    ) -> None:
        assert model.env is not None
        self._model, self._env, self._dynamics, self._transform = model, model.env, dynamics, transform
        self._is_ours = is_ours(model.env)
        self._table: tuple[Any, Any] | None = None
        self._actions = ModelActions(model, dynamics.catalogue)
        # Then `transform` does so too.
        turns_images = dynamics.own_observations is not None and live_normalizer(model) is None
        self.trusts_ends = not has_unknown_layer(model.env, {"VecTransposeImage"} if turns_images else set())
        self._played: LastStep | None = None
        self._beliefs: dict[int, Belief] = {}
        games = inner_attribute(model.env, "game") if self._is_ours else None
        for game in {id(game): game for game in games or []}.values():
            require_same_game(dynamics, game)
        self.check_table()
        seats = self._seats(player)
        options = {
            "hides_start": dynamics.opens or (not self._is_ours and picks_start(dynamics.game)),
            "sees_ends": self.trusts_ends and live_normalizer(model) is None,
            # Where the environment's own rules have been compared, wrappers may shape the rewards as they like.
            "sees_rewards": not self._is_ours and self._table is None and None not in seats,
        }
        self._followers = {seat: TrajectoryCheck(dynamics, seat, transform, **options) for seat in set(seats)}
        is_plain = (self._is_ours or self._table is not None) and is_bare(model.env)
        is_witnessed = self._is_ours or is_plain
        self.needs_steps = not is_plain
        followed = len(seats) if not self._is_ours else 0 if is_plain else _FOLLOWED_COPIES
        self._followed = [self._followers[seat] for seat in seats[:followed]]
        self._wanted = _STEPS_IF_BARE if is_plain else _STEPS_IF_WITNESSED if is_witnessed else _STEPS_OTHERWISE
        self._seen, self._is_witnessed = 0, is_witnessed

    @property
    def has_seen_enough(self) -> bool:
        return self._seen >= self._wanted

    def continue_from(self, earlier: "TrainingEnvCheck") -> None:
        """The game has changed, but the wrappers of the vector environment have been watched for as long."""
        self._seen = earlier._seen

    def check_table(self) -> None:
        """Compare a toy-text environment's table, which can change at any time, with the game."""
        if self._is_ours:
            return
        if self._dynamics.indices is not None and self._dynamics.space.model.is_indexed:
            tables, starts = (inner_attribute(self._env, name) or [] for name in ("P", "initial_state_distrib"))
            if tables and starts and shows_envs(self._env):
                try:
                    in_each_env(self._env, require_table)
                except InputError as error:
                    raise Mismatch(str(error)) from None
            for table in zip(tables, (np.asarray(start).tolist() for start in starts), strict=False):
                if not isinstance(table[0], dict | list) or table != self._table:
                    require_same_table(self._dynamics, *table)
                    self._table = copy.deepcopy(table)

    def lose_track(self) -> None:
        """Steps have gone by unseen. Episodes are picked up again at their next start."""
        self._beliefs, self._played = {}, None

    def start(self, observations: Any) -> None:
        """All copies have just been reset."""
        shown = self._before_normalizing(observations)
        self.lose_track()
        if self._is_ours:
            self._played = played(self._env)
            self._check_shown(shown, self._played)
        for number in range(len(self._followed)):
            self._pick_up(number, shown[number])

    def step(self, transition: Transition) -> None:
        shown, actions = self._before_normalizing(transition.observations), self._actions.indices(transition.actions)
        if self._is_ours:
            self._check_ours(transition, actions, shown)
        self._seen += len(actions) if self._is_witnessed else len(self._beliefs)
        normalizer = self._model.get_vec_normalize_env()
        rewards = transition.rewards if normalizer is None else normalizer.get_original_reward()
        for number in range(len(self._followed)):
            if number in self._beliefs:
                self._follow(
                    number, transition, ObservedStep(int(actions[number]), shown[number], reward=float(rewards[number]))
                )
            if transition.dones[number]:
                self._pick_up(number, shown[number])

    def rehearse(self, uses_masks: bool) -> None:
        """Play episodes of our own, where training has not shown enough. The model goes on from where they stop."""
        model, env, normalizer = self._model, self._env, self._model.get_vec_normalize_env()
        random, wanted = np.random.default_rng(0), self._seen + self._wanted
        was_training = normalizer is not None and normalizer.training
        if normalizer is not None:
            normalizer.training = False
        try:
            self.start(env.reset())
            for _ in range(10 * self._wanted):
                masks = np.stack(env.env_method("action_masks")) if uses_masks else None
                actions = self._actions.sample(random, env.num_envs, self._legal(masks))
                observations, rewards, dones, infos = env.step(actions.copy())
                self.step(Transition(masks, actions, observations, rewards, dones, infos))
                if self._seen >= wanted:
                    break
            else:
                raise Mismatch("its episodes cannot be followed, since a step can lead to too many states of the game")
        finally:
            if normalizer is not None:
                normalizer.training = was_training
        model._last_obs, model._last_episode_starts = observations, dones  # type: ignore[assignment]
        if normalizer is not None:
            model._last_original_obs = normalizer.get_original_obs()

    def _legal(self, masks: Array | None) -> Array | bool:
        return masks if masks is not None else True if self._played is None else self._played.mask

    def _seats(self, player: Side) -> list[Side | None]:
        if not self._is_ours:
            return [None if self._dynamics.has_one_env_for_both else player] * self._env.num_envs
        by_opponent = {TURNS[other(side)]: side for side in SIDES}
        seats = [by_opponent.get(turn) for turn in played(self._env).opponent_turn.tolist()]
        if player not in seats and None not in seats:
            raise Mismatch(f"the model plays {other(player)!r} in its environment, and not {player!r}")
        return seats

    def _before_normalizing(self, observations: Any) -> Array:
        shown = rows(observations)
        if (normalizer := live_normalizer(self._model)) is None:
            return shown
        original = normalizer.get_original_obs()
        expected = normalizer.normalize_obs(original)
        for layer in itertools.takewhile(lambda layer: layer is not normalizer, layers(self._env)):
            expected = layer.transpose_observations(expected) if isinstance(layer, VecTransposeImage) else expected
        if not are_alike(shown, rows(expected)).all():
            raise Mismatch(
                "a wrapper outside VecNormalize changes the observations; "
                "move it inside, and pass the same change as `transform`"
            )
        return rows(original)

    def _check_shown(self, shown: Array, now: LastStep) -> None:
        expected = rows(now.observation if self._transform is None else self._transform(now.observation))
        if not np.array_equal(shown, expected) and not are_alike(shown, expected).all():
            raise Mismatch(_PASS_TRANSFORM)

    def _check_ours(self, transition: Transition, actions: Array, shown: Array) -> None:
        before, now, dones = self._played, played(self._env), transition.dones
        self._played = now
        is_off = (now.steps == 0) != dones
        if before is not None:
            is_off |= (now.moves != before.moves + 1) | (now.jumps != before.jumps)
        if is_off.any():
            raise Mismatch("a wrapper or other code adds or skips steps, resets the environment, or sets its state")
        if (is_off := now.action != actions).any():
            raise _wrong_action(actions[is_off][0], now.action[is_off][0])
        self._check_shown(shown, now)
        if before is not None and transition.masks is not None:
            given = np.asarray(transition.masks, np.bool_).reshape(before.mask.shape)
            if (is_off := (given != before.mask).any(axis=1)).any():
                raise wrong_mask(given[is_off][0], before.mask[is_off][0])

    def _pick_up(self, number: int, shown: Array) -> None:
        follower = self._followed[number]
        is_affordable = not self._is_ours or follower.work < _FREE_WORK + _WORK_PER_STEP * self._seen
        if is_affordable and (belief := follower.start(shown)) is not None:
            self._beliefs[number] = belief

    def _follow(self, number: int, transition: Transition, step: ObservedStep) -> None:
        follower, belief = self._followed[number], self._beliefs.pop(number)
        if transition.masks is not None and isinstance(self._model.action_space, spaces.Discrete):
            belief = follower.masked(belief, transition.masks[number])
        if transition.dones[number]:
            is_cut = bool(transition.infos[number].get("TimeLimit.truncated"))
            step = step._replace(
                shown=self._last_shown(transition.infos[number]), terminated=not is_cut, truncated=is_cut
            )
        if (after := follower.step(belief, step)) is not None:
            self._beliefs[number] = after

    def _last_shown(self, info: dict[str, Any]) -> Array | None:
        """An episode's last observation. Wrappers of vector environments often forget it, and clipping spoils it."""
        if not self.trusts_ends or (last := info.get("terminal_observation")) is None:
            return None
        if (normalizer := live_normalizer(self._model)) is not None:
            if np.abs(_row(last)).max() >= np.float32(normalizer.clip_obs):
                return None
            last = normalizer.unnormalize_obs(last)
        return _row(last)


def _row(observation: Any) -> Array:
    if isinstance(observation, dict):
        observation = tuple(observation[key] for key in sorted(observation))
    if isinstance(observation, tuple):
        return np.concatenate([_row(part) for part in observation])
    return np.array(observation, np.float64).reshape(-1)


def _wrong_action(chosen: int, reached: int) -> Mismatch:
    return Mismatch(f"a wrapper changes the actions: the model chose {chosen}, and the environment received {reached}")
