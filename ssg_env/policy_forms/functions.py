"""A function of one observation. It may draw random numbers, as an epsilon-greedy policy does."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.policies.draws import Outcomes, PolicyFunction
from ssg_env.policies.frequencies import check_frequencies
from ssg_env.policy_forms.base import PerObservationPolicy
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.values import brief


class FunctionPolicy(PerObservationPolicy):
    subject = "the function"

    def __init__(
        self, game: Game, function: Callable[[Any], Any], observation: str, read_as: str | None, use_masking: bool
    ) -> None:
        super().__init__(game, observation, read_as, use_masking)
        self._single = PolicyFunction(function)

    def _snapshot(self) -> Policy:
        """Keeps the answers so far, whatever the function says later."""
        kept = copy.copy(self)
        kept._is_snapshot = True
        return kept

    def _look_up(self, states: Sequence[int]) -> list[Outcomes]:
        with self._single.following():
            return [self._asking(self._single.outcomes, state) for state in states]

    def _asking(self, call: Callable[[Any], Any], state: int) -> Any:
        try:
            return call(self._observation(state))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            has_variables = not space_of(self.game).has_own_observations
            advice = "; wrap a function of the state's variables in ssg_env.RulePolicy" if has_variables else ""
            raise InputError(
                f"the function raises {error!r} for the observation {brief(self._observation(state))}{advice}"
            ) from error

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        notes = super()._check_against_source(side, budget)
        if any(len(outcomes) > 1 for outcomes in self._answers.values()):
            notes.append("The function draws random numbers, and the verdict is on the distribution of its actions.")
        return notes if self._is_snapshot else notes + self._run_for_real(budget)

    def _run_for_real(self, budget: Budget) -> list[str]:
        """Numbers count by their largest, since a network's last digits need not repeat."""
        states, count = [*self._examples.values()], len(self._actions)
        expected = np.zeros((len(states), count))
        for row, key in enumerate(self._examples):
            for chance, answer in self._answers[key]:
                expected[row, _top(answer)] += float(chance)

        def act(row: int) -> int:
            return _top(self._parsed(self._asking(self._single.function, states[row]), states[row]))

        with self._single.real_generators():
            return check_frequencies(expected, act, lambda row: brief(self._observation(states[row])), budget)


def _top(answer: Any) -> int:
    return int(np.argmax(answer)) if np.ndim(answer) else answer
