"""Explaining a regret: which decisions lose the most against the best response.

A decision loses the difference in value between the best choice and the one taken, as often as an episode comes by.
Going round in circles loses nothing at any one step, so a closed loop is charged for all that enters it.
"""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, Value, space_of
from ssg_env.model.objective import Side, other
from ssg_env.policies.actions import move_text, moves_in
from ssg_env.policies.base import Policy
from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.optimal_value import is_buildable
from ssg_env.solvers.evaluation.q_values import closed_loops
from ssg_env.solvers.evaluation.shortfalls import of_choices, of_mixes, positive
from ssg_env.solvers.induced.game import InducedGame
from ssg_env.solvers.induced.kernels import spread
from ssg_env.solvers.kernels.bellman import LOWER, UPPER
from ssg_env.solvers.kernels.views import bare
from ssg_env.solvers.results import Solution
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.solvers.structure.components import components
from ssg_env.solvers.wording import action_text, mix_text, place_text, shown_columns
from ssg_env.states.graph import Graph, Kind, is_decision, snapshot

_MOST_PUSHES = 50_000_000
_MOST_STATES_BEYOND = 100_000  # Of a game that is not built.
_LEAST_LOSS = 1e-9


@dataclass(frozen=True, repr=False)
class Mistake:
    """A decision that loses return. It stands for all states that look the same, at all times.

    Attributes:
        state: The variables of the state in which it loses the most. For an environment they hold its observation.
        action: The name of the action that the policy takes there, perhaps among others.
        better: The name of an optimal action. With simultaneous moves, these two are the actions that it takes too
            often and too seldom by the most, and its text has all the probabilities.
        loss: An estimate of the part of the regret that is due to this decision.
    """

    state: Mapping[str, Value]
    action: str
    better: str
    loss: float
    _words: tuple[str, str, str] | None = field(default=None, compare=False)  # The first three, as they are shown.

    def __str__(self) -> str:
        place, action, better = self._words or (self.state, self.action, self.better)
        return f"{'in' if str(place)[0] == '(' else 'at'} {place} it plays {action}; better is {better}"

    def __repr__(self) -> str:
        return f"Mistake({self}; loss {self.loss:.3g})"


class Decision(NamedTuple):
    """What a policy does in states that look the same, told by the one in which it loses the most."""

    state: int
    probabilities: dict[str, float]
    action: str  # The one that loses the most.
    better: str | None  # None if the policy is optimal here.
    loss: float


class _Rated(NamedTuple):
    """Per state, but for the two that are per choice."""

    states: Array
    starts: Array
    best: Array  # an offset
    losses: Array
    weights: Array  # per choice
    shortfalls: Array  # per choice


class RegretAnalysis:
    """Is worked out when it is first asked."""

    def __init__(self, policy: Policy, side: Side, response: Policy, optimum: Solution) -> None:
        self.game, self._policy, self._side = policy.game, policy, side  # With simultaneous moves, the game is a seat.
        self._response, self._optimum = response, optimum

    def mistakes(self, count: int) -> list[Mistake]:
        game, found = self.game, []
        for state, probabilities, action, better, loss in self.decisions(count):
            if better is not None and loss > _LEAST_LOSS:
                words = place_text(game, state), action_text(game, action), action_text(game, better)
                if isinstance(outcome := self._optimum._outcome, MixedOutcome):
                    best = mix_text(game.choices(state), outcome.mix(self._side, state).tolist())  # type: ignore[union-attr]
                    words = words[0], mix_text([*probabilities], probabilities.values()), best
                found.append(Mistake(game.state(state), action, better, loss, words))
        return found

    def decisions(self, count: int) -> list[Decision]:
        """Those that the policy comes to, the worst first."""
        return self._merged(self._reached, count)

    def everywhere(self, most: int) -> list[Decision] | None:
        """Also where the policy never comes. None if more than so many states look different."""
        if (states := _one_of_each_look(self.game, most)) is None:
            return None
        rated = [self._reached]
        with contextlib.suppress(InputError, LookupError):  # The policy need not know states that it never comes to.
            rated.append(self._rate(states, None))
        looks = [
            (_looks(self.game, [each.state]).tobytes(), each) for part in rated for each in self._merged(part, most)
        ]
        found: dict[bytes, Decision] = {}
        for look, decision in looks:
            found.setdefault(look, decision)
        return [*found.values()]

    @cached_property
    def _reached(self) -> _Rated:
        is_timed = space_of(self.game).drops_clock and is_buildable(self.game, Budget(0))
        induced = InducedGame(self.game, {self._side: self._policy, other(self._side): self._response})
        with contextlib.suppress(LimitReached):
            induced.build(Budget(max_states=tuning.MOST_STATES_TO_BUILD if is_timed else _MOST_STATES_BEYOND))
        flow = _Flow(chain := snapshot(induced.graph))
        return self._rate(numbers(is_decision(chain.kind) & ((flow.visits > 0) | (flow.loop_of >= 0))), flow)

    def _rate(self, states: Array, flow: "_Flow | None") -> _Rated:
        outcome = self._optimum._outcome
        sign = LOWER if space_of(self.game).kind_of(self._side) == Kind.MAXIMIZER.value else UPPER
        with np.errstate(invalid="ignore"):
            if isinstance(outcome, MixedOutcome):
                found = of_mixes(outcome, self._policy, self._side, states, self._response if flow else None)
            else:
                found = of_choices(outcome, self._policy, self._side, states)
            states, starts, best, sure, weights, shortfalls = found
            losses, better = np.zeros(len(states)), starts + best
            if flow is not None and len(states):
                losses = positive(flow.visits[states] * np.add.reduceat(shortfalls, starts))
                stuck = np.flatnonzero((flow.loop_of[states] >= 0) & (weights[better] < 1))
                stuck = stuck[np.lexsort((-np.add.reduceat(shortfalls, starts)[stuck], weights[better[stuck]] > 0))]
                loops, firsts = np.unique(flow.loop_of[states[stuck]], return_index=True)
                forgone = sure[stuck[firsts]] - sign * flow.returns[loops]
                losses[stuck[firsts]] = positive(flow.entries[loops] * forgone)
        return _Rated(states, starts, best, losses, weights, shortfalls)

    def _merged(self, rated: _Rated, count: int) -> list[Decision]:
        if not len(rated.states):
            return []
        order = np.argsort(-rated.losses, kind="stable")
        if len(shown_columns(self.game)) == len(self.game.variables):  # No two states look alike.
            order = order[:count]
        _, firsts, groups = np.unique(_looks(self.game, rated.states[order]), True, True, axis=0)
        totals, found = np.bincount(groups.reshape(-1), rated.losses[order]), []
        for group in np.lexsort((firsts, -totals))[:count]:
            row = order[firsts[group]]
            names, best = [move_text(move) for move in moves_in(self.game, rated.states[row])], rated.best[row]
            weights, shortfalls = (
                each[rated.starts[row] :][: len(names)] for each in (rated.weights, rated.shortfalls)
            )
            taken = np.argmax(shortfalls if shortfalls.any() else np.where(np.arange(len(names)) == best, 0, weights))
            better = names[best] if max(totals[group], shortfalls.sum()) > _LEAST_LOSS else None
            probabilities = {name: weight for name, weight in zip(names, weights.tolist(), strict=True) if weight}
            found.append(Decision(int(rated.states[row]), probabilities, names[taken], better, float(totals[group])))
        return found


def _looks(game: Game, states: Array | list[int]) -> Array:
    values = game.values(states)[:, shown_columns(game)]
    return values if values.shape[1] else np.zeros((len(values), 1), values.dtype)


def _one_of_each_look(game: Game, most: int) -> Array | None:
    """The earliest states, breadth first. None if they are too many."""
    space = space_of(game)
    opens = bool(space.model.simulation and space.model.simulation.opens)
    layer = np.zeros(1, np.int32)
    found = {} if opens else {_looks(game, layer).tobytes(): 0}
    while len(layer):
        choices, graph = space.choices_of(layer)[0], space.graph
        following = np.unique(graph.successor[spans(graph.first_branch[choices], graph.first_branch[choices + 1])])
        following = following[~np.isin(graph.kind[following], [Kind.TARGET.value, Kind.SINK.value])]
        pairs = zip(following.tolist(), map(np.ndarray.tobytes, _looks(game, following)), strict=True)
        layer = np.array(
            [state for state, look in pairs if look not in found and found.setdefault(look, state)], np.int32
        )
        if len(found) > most:
            return None
    return np.array([*found.values()], np.int32)


class _Flow:
    """Where episodes go in a Markov chain. With a discount, visits are discounted and no loop counts as closed."""

    def __init__(self, chain: Graph) -> None:
        budget, terms = Budget(), None if chain.rewards is None else chain.rewards.terms[0]
        discount, states = 1.0 if terms is None else float(terms["discount"]), numbers(is_decision(chain.kind))
        members, loops, self.returns = closed_loops(chain, states if discount == 1 else states[:0])
        self.loop_of = np.full(len(chain.kind), -1)  # per state: its closed loop
        self.loop_of[members] = loops
        order = components(chain, states[self.loop_of[states] < 0], budget)[0][::-1].copy()
        mass, self.visits = np.zeros((2, len(chain.kind)))  # per state outside those loops
        mass[0] = 1 / discount if terms is not None and terms["free_start"] else 1
        for _ in range(min(_MOST_PUSHES // (len(order) + 1) + 1, 100_000)):
            if spread(bare(chain), order, discount, mass, self.visits) < 1e-6:
                break
        self.visits[0] *= discount if terms is not None and terms["free_start"] else 1
        self.entries = np.bincount(loops, mass[members])  # per loop: the probability of entering it
