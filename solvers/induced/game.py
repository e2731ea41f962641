"""The MDP that a policy leaves for its opponent, or the chain that two leave, built as far as the play can reach."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssg_env.game import Game, space_of, whole_game
from ssg_env.model.objective import SIDES, Side
from ssg_env.policies.base import Policy, seated
from ssg_env.policies.query import ask
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.runtime.limits import Budget
from ssg_env.seat_space import shapes_of
from ssg_env.solvers import tuning
from ssg_env.solvers.induced.kernels import add_matrices, add_states, follow
from ssg_env.states.graph import Graph, Kind, is_decision, snapshot
from ssg_env.states.growing_arrays import GrowingArrays, graph_plan, per_state


def moving_in(graph: Graph, game: Game, side: Side) -> Array:
    """The states of a game's graph, or of an induced one, in which a side moves."""
    space = space_of(game)
    return numbers(is_decision(graph.kind) if space.joint else graph.kind == space.kind_of(side))


class InducedGame:
    """`graph` has the game's state numbers. A state that has not been added is on its frontier."""

    def __init__(self, game: Game, policies: Mapping[Side, Policy], keeps_weights: bool = False) -> None:
        self.game, self.space = whole_game(game), space_of(whole_game(game))
        self.policies = {side: seated(policy, game, side) for side, policy in policies.items()}
        self.is_fixed = np.isin(np.arange(len(Kind)), [self.space.kind_of(side) for side in policies])  # per kind
        self.is_fixed |= bool(self.space.joint)
        self.weights: dict[int, list[Any]] | None = {} if keeps_weights else None  # exact, and not rescaled
        self._graph = GrowingArrays(
            self.space, graph_plan(self.space.graph)
        )  # As much room as the game has always suffices.

    @property
    def graph(self) -> Graph:
        """With all the targets and sinks that the game has discovered."""
        game, graph = self.space.graph, self._graph.arrays
        if (known := graph.total("states")) < game.total("states"):
            kinds = game.kind[known : game.total("states")]
            graph.kind[known : known + len(kinds)] = np.where(is_decision(kinds), Kind.FRONTIER.value, kinds)
            graph.size["states"] = game.total("states")
        return graph

    def add(self, states: Array, budget: Budget | None = None) -> None:
        """Expand different states, asking the policy about those where it has something to decide."""
        states = states[self.graph.kind[states] == Kind.FRONTIER.value]
        for start in range(0, len(states), tuning.POLICY_BATCH):
            if budget is not None:
                budget.check()
            batch = states[start : start + tuning.POLICY_BATCH]
            game = self.space.expand(batch, budget)
            if self.space.joint:
                self._add_matrices(batch)
                continue
            kinds, is_open = game.kind[batch], game.end_choice[batch] - game.first_choice[batch] > 1
            add_states(game, self.graph, batch[~(is_open & self.is_fixed[kinds])], self.is_fixed, np.zeros(0), 0)
            for side, policy in self.policies.items():
                asked = batch[is_open & (kinds == self.space.kind_of(side))]
                answer = ask(policy, asked)
                add_states(self.space.graph, self.graph, asked, self.is_fixed, answer.probabilities, answer.roundings())
                if self.weights is not None:
                    self.weights.update(zip(asked.tolist(), answer.fractions(), strict=True))

    def _add_matrices(self, states: Array) -> None:
        shapes, roundings = shapes_of(self.space, states), 1
        weights = dict.fromkeys(SIDES, np.zeros(0))
        for side, policy in self.policies.items():
            answer, weights[side] = ask(policy, states[(counts := shapes.of(side)) > 1]), np.ones(counts.sum())
            weights[side][np.repeat(counts > 1, counts)] = answer.probabilities
            roundings += answer.roundings()
        kind = self.space.kind_of("max" if "min" in self.policies else "min")
        scratch, columns = np.zeros((shapes.rows * shapes.columns).max()), shapes.columns.astype(np.int64)
        add_matrices(
            self.space.graph, self.graph, states, columns, weights["max"], weights["min"], scratch, kind, roundings
        )

    def build(self, budget: Budget) -> None:
        """Add all that the policy can reach, layer by layer, or raise `LimitReached`."""
        queue, is_queued = GrowingArrays(self, per_state(np.int32)), GrowingArrays(self, per_state(np.bool_))
        is_queued.arrays[0], count = True, 1
        while count := follow(self.space.graph, self.graph, self.is_fixed, queue.arrays, is_queued.arrays, count):
            layer = queue.arrays[:count]
            is_new = self.space.graph.kind[layer] == Kind.FRONTIER.value
            if is_new.any() and self.graph.total("expanded") + count > budget.max_states:
                raise budget.too_many_states()
            self.add(layer, budget)

    def with_neighbours(self, state: Array, most: int) -> Array:
        """A state, and the successors added last that are still on the frontier: a batch for the policy."""
        recent = self.graph.successor[max(self.graph.total("branches") - most, 0) : self.graph.total("branches")]
        return np.union1d(state, recent[self.graph.kind[recent] == Kind.FRONTIER.value]).astype(np.int32)

    def closed(self) -> Graph:
        """The graph after `build`, where the states that cannot be reached are sinks and not a frontier."""
        graph = snapshot(self.graph)
        return graph._replace(kind=np.where(graph.kind == Kind.FRONTIER.value, np.int8(Kind.SINK), graph.kind))
