"""A policy that is asked about one observation at a time, and how its answers are read."""

import abc
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from ssg_env.envs.observation_policy import ObservingPolicy
from ssg_env.errors import InputError, listing, unknown
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.policies.draws import Outcomes
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.values import brief

READINGS = ("values", "logits", "probabilities")

_SUM_TOLERANCE = 1e-3


class PerObservationPolicy(ObservingPolicy):
    """Each distinct observation is looked up once. An answer is an action, or a number for each action.

    Attributes:
        read_as: One of `READINGS`, once it is given or the numbers have shown it.
    """

    subject: str  # What messages call the user's object.

    def __init__(self, game: Game, observation: str, read_as: str | None, use_masking: bool) -> None:
        if read_as is not None and read_as not in READINGS:
            raise InputError(unknown("read_as", read_as, READINGS))
        super().__init__(game, observation)
        self.read_as, self._use_masking, self._actions = read_as, use_masking, self._dynamics.catalogue
        self._answers: dict[Hashable, Outcomes] = {}  # By observation: action indices, or arrays over the actions.
        self._examples: dict[Hashable, int] = {}  # By observation: a state that has it.
        self._tied: set[Hashable] = set()
        self._overrides_mask = False

    @abc.abstractmethod
    def _look_up(self, states: Sequence[int]) -> list[Outcomes]:
        """What the user's object answers in states with different observations."""

    def for_game(self, game: Game) -> Policy:
        moved: Any = super().for_game(game)
        if moved is not self:
            moved._examples = {}  # The answers are shared, since they depend on the observation alone.
        return moved

    def _chosen(self, states: Array) -> Array:
        dynamics = self._dynamics
        dynamics.describe(states)
        keys = [*map(dynamics.observation_key, states.tolist())]
        self._examples |= (met := dict(zip(keys, states.tolist(), strict=True)))
        new = {key: state for key, state in met.items() if key not in self._answers}
        for (key, state), outcomes in zip(new.items(), self._look_up([*new.values()]) if new else [], strict=True):
            self._answers[key] = [(chance, self._parsed(result, state)) for chance, result in outcomes]
        self._settle_reading([answer for key in new for _, answer in self._answers[key] if np.ndim(answer)])
        masks = dynamics.masks(states)
        allowed = masks if self._use_masking else dynamics.legal_masks(states)
        rows: dict[Hashable, Array] = {}
        cases = [(key, mask.tobytes()) for key, mask in zip(keys, allowed, strict=True)]
        for case, mask in zip(cases, allowed, strict=True):
            if case not in rows:
                rows[case] = self._mixture(case[0], mask)
        chosen = np.array([rows[case] for case in cases]).reshape(masks.shape)
        self._overrides_mask |= bool(chosen[allowed & ~masks].any())
        return chosen

    def _mixture(self, key: Hashable, allowed: Array) -> Array:
        """In fractions where the policy draws, so that an exact verdict is exact."""
        outcomes = self._answers[key]
        if len(outcomes) == 1:
            return self._weights(key, outcomes[0][1], allowed)
        return np.sum([chance * self._weights(key, answer, allowed).astype(object) for chance, answer in outcomes], 0)

    def _weights(self, key: Hashable, answer: Any, allowed: Array) -> Array:
        if np.ndim(answer) and self.read_as == "probabilities":
            return answer
        weights = np.zeros(len(allowed), np.int64)
        if np.ndim(answer):
            options = np.flatnonzero(allowed)
            best = options[answer[options] == answer[options].max()]
            if self.read_as == "logits":
                odds = np.exp(np.where(allowed, answer - answer[best[0]], -np.inf))
                return odds / odds.sum()
            if len(best) > 1:
                self._tied.add(key)
            answer = best[0]
        weights[answer] = 1
        return weights

    def _parsed(self, result: Any, state: int) -> int | Array:
        """An action's index, or a number for each action."""
        if isinstance(result, tuple) and len(result) == 2 and result[1] is None:  # As from SB3's `predict`.
            result = result[0]
        if callable(getattr(result, "detach", None)):
            result = result.detach().cpu().tolist()
        if (index := self._actions.index_of(result)) is not None:
            return index
        numbers = self._numbers(result)
        if numbers is None or np.isnan(numbers).any():
            raise InputError(
                f"{self.subject} gives {brief(result)} for the observation {brief(self._observation(state))}. Expected "
                f"an action ({listing(self._actions.values, most=8)}), or {len(self._actions)} numbers, one per action"
            )
        return numbers

    def _numbers(self, result: Any) -> Array | None:
        count = len(self._actions)
        if isinstance(result, Mapping):
            entries = {self._actions.index_of(action): number for action, number in result.items()}
            if None in entries:
                return None
            result = [entries.get(index, 0.0) for index in range(count)]
        try:
            numbers = np.array(result, np.float64)
        except (TypeError, ValueError):
            return None
        return numbers.reshape(-1) if numbers.shape[-1:] == (count,) and numbers.size == count else None

    def _settle_reading(self, rows: Sequence[Array] | Array) -> None:
        """Rows of zeros and one-hot rows mean the same under every reading, so they settle nothing."""
        if self.read_as is not None or not len(rows):
            return
        table = np.asarray(rows)
        with np.errstate(invalid="ignore"):
            is_distribution = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) <= _SUM_TOLERANCE)
        if (~is_distribution & table.any(axis=1)).any():
            self.read_as = "values"
        elif (np.count_nonzero(table, axis=1) > 1).any():
            raise InputError(
                f"{self.subject} gives numbers that sum to 1, so they may be probabilities or action values. Say which "
                'with Oracle.certify(policy, read_as=...) or --read-as: "probabilities" samples an action from them, '
                'and "values" takes the largest'
            )

    def _observation(self, state: int) -> Any:
        return self._dynamics.observe_as_given(state)

    def _share(self, count: int) -> str:
        return f"{count:,} of the {len(self._answers):,} observations that were looked up"

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        """Says how the answers were read."""
        notes = []
        has_numbers = any(np.ndim(answer) for outcomes in self._answers.values() for _, answer in outcomes)
        if has_numbers and self.read_as in (None, "values"):
            ties = f"Ties, at {self._share(len(self._tied))}, go to the first action, as with argmax."
            notes.append(f"The policy is greedy in the values of {self.subject}. {ties * bool(self._tied)}".strip())
            if self._overrides_mask:
                notes.append("The action mask is not applied, though it rules out some greedy actions (use_masking).")
        if not space_of(self.game).has_own_observations and not space_of(self.game).model.is_indexed:
            notes.append(f'The observations are those of observation="{self._dynamics.observation}".')
        return notes


def leaves(value: Any) -> tuple[Any, ...]:
    """The entries of nested tuples, lists and arrays, in order."""
    if isinstance(value, np.ndarray | np.generic):
        return tuple(np.ravel(value).tolist())
    return tuple(leaf for part in value for leaf in leaves(part)) if isinstance(value, tuple | list) else (value,)


def is_whole(number: Any) -> bool:
    return isinstance(number, int) or (isinstance(number, float) and math.isfinite(number) and number.is_integer())
