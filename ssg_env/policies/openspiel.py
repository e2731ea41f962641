"""OpenSpiel's policies."""

import copy
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, side_of, space_of, whole_game
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.base import ActionWeights, Policy, WeightedPolicy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget
from ssg_env.simulators.adapters.openspiel import OpenSpielSimulator

_MOST_HISTORIES = 10_000  # To walk through in order, and as many again at random.
_LONGEST_PLAY = 200


class OpenSpielPolicy(WeightedPolicy):
    """One of OpenSpiel's policies, for a game from `from_openspiel`.

    OpenSpiel shows a policy the whole history. Whether it answers alike for all histories of one state is tested.

    Args:
        game: A game from `from_openspiel`.
        policy: Anything with `action_probabilities(state)`.

    Raises:
        InputError: If the game is not OpenSpiel's, or the policy lacks that method.
    """

    _is_led = False

    def __init__(self, game: Game, policy: Any) -> None:
        super().__init__(game)
        self._simulation = space_of(whole_game(game)).model.simulation
        if not isinstance(getattr(self._simulation, "simulator", None), OpenSpielSimulator):
            raise InputError(f"{game.name} is not a game from ssg_env.from_openspiel")
        if not callable(getattr(policy, "action_probabilities", None)):
            raise InputError(f"expected one of OpenSpiel's policies, with action_probabilities(state), not {policy!r}")
        self.policy, self._simulator = policy, self._simulation.simulator

    def for_game(self, game: Game) -> Policy:
        """The same policy for another `Game` object.

        Args:
            game: Another game from `from_openspiel`.

        Returns:
            A policy for that game.

        Raises:
            InputError: If the policy does not fit the game.
        """
        return self if game is self.game else OpenSpielPolicy(game, self.policy)

    def _shown(self, shield: Any) -> Policy:
        """A shield can lead it to histories that it would avoid."""
        led = copy.copy(self)
        led._is_led = True
        return led

    def _action_weights(self, states: Array) -> ActionWeights:
        choices, counts = space_of(self.game).choices_of(states)
        weights: list[float] = []
        for values, count in zip(self.game.values(states).tolist(), counts.tolist(), strict=True):
            is_open = count > 1
            weights += (
                self._ask(self._simulator.spiel_state(self._simulation.state(values))) if is_open else [1] * count
            )
        return ActionWeights(np.arange(len(choices)), weights, len(choices))

    def _ask(self, history: Any) -> list[float]:
        if (side := side_of(self.game)) is None:
            answer, actions = self.policy.action_probabilities(history), history.legal_actions()
        else:
            answer = self.policy.action_probabilities(history, SIDES.index(side))
            actions = self._simulator.own_actions(history, side)
        return [float(answer.get(action, 0)) for action in actions]

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        """A table has been filled for every history, so walking through them all costs no more than that did."""
        is_table = hasattr(self.policy, "state_lookup")
        answers: dict[Any, list[float]] = {}
        waiting, count = [(self._simulator.game.new_initial_state(), 0)], 0
        while waiting and (is_table or count < _MOST_HISTORIES) and not budget.spent():
            history, moves = waiting.pop()
            later, count = moves + (not history.is_chance_node()), count + 1
            onward = self._onward(history, moves, side, answers)
            waiting += [(self._simulator.child(history, action), later) for action in onward]
        if not waiting:
            return []
        for history_count, _ in enumerate(self._plays(side, answers)):
            if history_count >= _MOST_HISTORIES or budget.spent():
                break
        return ["The policy is taken to answer alike for all histories of one state, which was tested for a part."]

    def _plays(self, side: Side, answers: dict[Any, list[float]]) -> Iterator[None]:
        rng = random.Random(0)
        while True:
            history, moves = self._simulator.game.new_initial_state(), 0
            while moves < _LONGEST_PLAY and (actions := self._onward(history, moves, side, answers)):
                history, moves = (
                    self._simulator.child(history, rng.choice(actions)),
                    moves + (not history.is_chance_node()),
                )
                yield
            yield

    def _onward(self, history: Any, moves: int, side: Side, answers: dict[Any, list[float]]) -> list[int]:
        """The actions that can follow a history, once the policy's answer there is seen to be its state's."""
        actions = [] if moves == self._simulation.horizon else self._simulator.actions_in(history)
        if not actions or len(options := self._simulator.own_actions(history, side)) < 2:
            return actions
        state, own = self._simulator.state_of(history, moves), self._ask(history)
        if state not in answers:
            answers[state] = self._ask(self._simulator.spiel_state(state))
        if max(abs(one - other) for one, other in zip(own, answers[state], strict=True)) > 1e-12:
            raise InputError(
                f"the policy answers differently after {history.history()} and after "
                f"{self._simulator.spiel_state(state).history()}, which lead to one state. To certify it on whole "
                "histories, use ssg_env.from_openspiel(game, state=lambda state: state.history())"
            )
        taken = {action for action, weight in zip(options, own, strict=True) if weight > 0 or self._is_led}
        joint = self._simulator.joint
        return [action for action in actions if (joint.part(action, side) if joint else action) in taken]
