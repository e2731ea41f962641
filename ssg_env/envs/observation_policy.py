"""Policies that see what an environment shows: observations and action masks."""

import abc
import contextlib
import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.observations import part_of
from ssg_env.errors import InputError, listing
from ssg_env.game import Game, seat_of, side_of, space_of, whole_game
from ssg_env.model.objective import Side
from ssg_env.policies.base import ActionWeights, Policy, WeightedPolicy
from ssg_env.policies.draws import PolicyFunction
from ssg_env.policies.frequencies import NOT_REPEATABLE, check_frequencies
from ssg_env.policies.shield import Shield, ShieldLike
from ssg_env.policies.shielded import to_allowed
from ssg_env.policies.state_index import former_game
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget

_BATCH = 4096
_CHECKED, _CHECKED_SINGLY = 1024, 64  # States.
_ROUNDING_SHARE = 0.02  # Of observations, at which a network's near ties may fall otherwise in a batch.


class ObservingPolicy(WeightedPolicy):
    """A policy that is shown what an environment would show it, and answers with the environment's actions."""

    _is_snapshot = False  # Whether it stays as it is while the user's table or network is trained on.

    def __init__(self, game: Game, observation: str, shield: ShieldLike = None) -> None:
        super().__init__(game)
        self._dynamics = Dynamics.of(self.game, observation, shield=shield)

    @property
    def _sees_clock(self) -> bool:
        dynamics = self._dynamics
        return dynamics.own_observations is None or dynamics.observation == "index" or dynamics.shield is not None

    @abc.abstractmethod
    def _chosen(self, states: Array) -> Array:
        """For each state, a probability for each action, legal or not."""

    def _action_weights(self, states: Array) -> ActionWeights:
        indices, counts = self._dynamics.catalogue.indices(states)
        chosen = self._chosen(states)
        positions = np.repeat(np.cumsum(counts) - counts, chosen.shape[1]).reshape(chosen.shape)
        positions[np.repeat(np.arange(len(states)), counts), indices] = np.arange(len(indices))
        is_cast = (chosen != 0) & (counts > 0)[:, None]
        cast = positions[is_cast]
        if shield := self._dynamics.shield:
            cast = to_allowed(shield._allows(states), counts)[cast]
        return ActionWeights(cast, chosen[is_cast], len(indices))

    def _shown(self, shield: Shield) -> Policy:
        if self._dynamics.shield:
            return self
        shielded = copy.copy(self)
        shielded._dynamics = self._dynamics.behind(shield)
        return shielded

    def _strays(self, reached: Array, budget: Budget) -> bool:
        """Whether it picks an action that the game lacks. The original would punish that, also at a forced move."""
        reached = reached[reached > 0] if self._dynamics.opens else reached
        for first in range(0, len(reached), _BATCH):
            legal = self._dynamics.catalogue.masks(states := reached[first : first + _BATCH])
            is_limited = ~legal.all(axis=1)
            if is_limited.any() and not budget.spent() and self._chosen(states[is_limited])[~legal[is_limited]].any():
                return True
        return False

    def _notes(self, side: Side, reached: Array, budget: Budget) -> list[str]:
        dynamics, notes = self._dynamics, []
        if dynamics.own_observations and dynamics.indices is None:
            hidden = ["part of the state"] if dynamics.own_observations.hides_state(side, budget) else []
            hidden += [] if dynamics.space.objective.steps is None else ["the time that is left"]
            if hidden:
                notes.append(
                    f"The observations hide {' and '.join(hidden)}. The value is that of a player who sees all, so "
                    "the regret may be more than training can gain."
                )
        if self._strays(reached, budget):
            notes.append("The policy picks illegal actions, which count here as the first legal one.")
        return notes

    def for_game(self, game: Game) -> Policy:
        """The same policy for another `Game` object.

        Args:
            game: A game with the same observations and actions.

        Returns:
            A policy for that game.

        Raises:
            InputError: If the policy does not fit the game.
        """
        if (game := seat_of(game, side_of(game) or side_of(self.game))) is self.game:
            return self
        if game.variables != self.game.variables and (former_game(game) or game).variables != self.game.variables:
            theirs, ours = listing(game.variables), listing(self.game.variables)
            raise InputError(f"the policy's variables ({ours}) are not the game's ({theirs})")
        moved, own = copy.copy(self), self._dynamics
        moves = own.catalogue.moves if side_of(game) == side_of(self.game) else None
        moved.game, moved._dynamics = game, Dynamics.of(game, own.observation, moves, own.shield)
        simulations = [space_of(whole_game(each)).model.simulation for each in (game, self.game)]
        is_twin = simulations[0] is simulations[1] and own.observation != "index"
        if not (is_twin and own.own_observations) and moved._dynamics.observation_space() != own.observation_space():
            raise InputError("the policy's observations are not this game's: it has another number of states")
        return moved


class ObservationPolicy(ObservingPolicy):
    """A policy given by a function of a batch of observations and their action masks, such as a network or a table.

    An illegal action counts as the first legal one, as in the environments. If the function draws random numbers,
    their outcomes are enumerated, so that the policy is the distribution of its actions.

    Args:
        game: The game to act in.
        act: Takes the observations, stacked as by a Gymnasium vector environment, and their masks. It returns an
            action for each row, or a row of probabilities over all actions.
        observation: "vector", "index" or "flat", as for `GameEnv`.
        shield: A `Shield`, or the path of one. `act` is given its masks, and the actions that it forbids are illegal.

    Raises:
        InputError: If an argument is invalid, or the shield is for another game.

    Example:
        >>> import ssg_env
        >>> game = ssg_env.load("pig")
        >>> first_legal = ssg_env.ObservationPolicy(game, lambda observations, masks: masks.argmax(axis=1))
    """

    def __init__(
        self,
        game: Game,
        act: Callable[[Any, Array], ArrayLike],
        *,
        observation: str = "vector",
        shield: ShieldLike = None,
    ) -> None:
        super().__init__(game, observation, shield)
        self.act, self._function = act, PolicyFunction(act)
        self._asked: set[int] = set()  # The first states that it was asked about.

    def for_game(self, game: Game) -> Policy:
        """The same policy for another `Game` object.

        Args:
            game: A game with the same observations and actions.

        Returns:
            A policy for that game.

        Raises:
            InputError: If the policy does not fit the game.
        """
        moved: Any = super().for_game(game)
        moved._asked = self._asked if moved is self else set()
        return moved

    def _chosen(self, states: Array) -> Array:
        self._asked.update(states[: _CHECKED - len(self._asked)].tolist())
        self._dynamics.describe(states)
        return self._distribution(self._dynamics.observe(states), self._dynamics.masks(states))

    def _distribution(self, observations: Any, masks: Array) -> Array:
        if self._function.function is not self.act:
            self._function = PolicyFunction(self.act)
        has_drawn, answer = self._function.draws(observations, masks)
        if not has_drawn:
            return self._as_rows(np.asarray(answer), masks.shape)
        rows, shape = [], (1, masks.shape[1])
        for row in (slice(at, at + 1) for at in range(len(masks))):
            outcomes = self._function.outcomes(part_of(observations, row), masks[row])
            rows.append(sum(float(chance) * self._as_rows(np.asarray(each), shape) for chance, each in outcomes))
        return np.concatenate(rows)

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        """Ask again, and then call the user's code as an environment would, on one observation at a time."""
        if not self._asked:
            return []
        states = np.random.default_rng(0).permutation(np.array(sorted(self._asked), np.int32))[:_CHECKED_SINGLY]
        expected = self._chosen(states)
        if not (is_same := np.isclose(expected, self._chosen(states), atol=1e-5).all(axis=1)).all():
            state = self.game.state(states[is_same.argmin()])
            raise InputError(f"the policy answers differently when it is asked again about {state}. {NOT_REPEATABLE}")

        def act(row: int) -> Array:
            one = states[row : row + 1]
            masks = self._dynamics.masks(one)
            return self._as_rows(np.asarray(self.act(self._dynamics.observe(one), masks)), masks.shape)[0]

        def sample(row: int) -> int:
            weights = act(row)
            return int(chooser.choice(len(weights), p=weights / weights.sum()))

        chooser = np.random.default_rng(0)
        with self._real_generators():
            if self._samples(states):
                return check_frequencies(expected, sample, lambda row: str(self.game.state(states[row])), budget)
            differing = [row for row in range(len(states)) if not np.allclose(act(row), expected[row], atol=1e-2)]
        if len(differing) > _ROUNDING_SHARE * len(states):
            state = self.game.state(states[differing[0]])
            raise InputError(f"the policy answers differently for {state} alone than in a batch. {NOT_REPEATABLE}")
        return [f"In {self.game.state(states[row])} the action is another in a batch than alone." for row in differing]

    def _samples(self, states: Array) -> bool:
        return self._function.draws(self._dynamics.observe(states), self._dynamics.masks(states))[0]

    def _real_generators(self) -> contextlib.AbstractContextManager[None]:
        return self._function.real_generators()

    def _as_rows(self, answer: Array, shape: tuple[int, ...]) -> Array:
        if answer.shape == shape and answer.dtype.kind in "fbiu":
            if (answer < 0).any():
                raise InputError("the policy gives a negative probability; are those logits or Q-values?")
            return answer.astype(np.float64)
        if answer.shape != shape[:1] or answer.dtype.kind not in "iu":
            raise InputError(
                f"the policy must give {shape[0]} action indices or probabilities of shape {shape}, "
                f"not an array of {answer.dtype} with shape {answer.shape}"
            )
        known = self._dynamics.catalogue.start + np.arange(shape[1])
        if ((answer < known[0]) | (answer > known[-1])).any():
            raise InputError(f"the policy gives an action that is not from {known[0]} to {known[-1]}")
        return (answer[:, None] == known).astype(np.float64)
