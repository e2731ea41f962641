"""The MDP that a policy leaves for its opponent, or the chain that two leave, built as far as the play can reach."""

from collections.abc import Mapping

import numpy as np

from solvers.verdicts.mixing import add_states, follow
from ssg_env.game import Game
from ssg_env.model.problem import Side
from ssg_env.policies.base import Policy, ask, seated
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.states.graph import Array, Graph, Kind, empty_graph, is_decision, resized

_BATCH = 2**12  # Small enough that a slow policy does not hold up a timeout for long.


class InducedGame:
    """`graph` has the game's state numbers. A state that has not been added is on its frontier."""

    def __init__(self, game: Game, policies: Mapping[Side, Policy], keeps_weights: bool = False) -> None:
        self.game = game
        self.policies = {side: seated(policy, game, side) for side, policy in policies.items()}
        self.is_fixed = np.isin(np.arange(len(Kind)), [game._kind(side) for side in policies])  # per kind
        self.graph = empty_graph(0, 0, 0)
        self.weights: dict[int, list[float]] | None = {} if keeps_weights else None
        self._fit()

    def _fit(self) -> None:
        """Make as much room as the game has, which always suffices, and copy its new targets and sinks."""
        game, known = self.game._graph, self.graph.total("states")
        pairs = zip(self.graph, game, strict=True)
        self.graph = Graph(*(own if len(own) >= len(other) else resized(own, len(other)) for own, other in pairs))
        kinds = game.kind[known : game.total("states")]
        self.graph.kind[known : known + len(kinds)] = np.where(is_decision(kinds), Kind.FRONTIER.value, kinds)
        self.graph.size["states"] = game.total("states")

    def add(self, states: Array, budget: Budget | None = None) -> None:
        """Expand different states, asking the policy about those where it has something to decide."""
        self._fit()
        states = states[self.graph.kind[states] == Kind.FRONTIER.value]
        for start in range(0, len(states), _BATCH):
            if budget is not None:
                budget.check()
            batch = states[start : start + _BATCH]
            game = self.game._graph_with(batch)
            is_open = game.end_choice[batch] - game.first_choice[batch] > 1
            self._add_expanded(batch[~(is_open & self.is_fixed[game.kind[batch]])], np.zeros(0))
            for side, policy in self.policies.items():
                asked = batch[is_open & (game.kind[batch] == self.game._kind(side))]
                _, counts, weights = ask(policy, asked)
                self._add_expanded(asked, weights)
                if self.weights is not None:
                    rows = (row.tolist() for row in np.split(weights, np.cumsum(counts))[:-1])
                    self.weights.update(zip(asked.tolist(), rows, strict=True))

    def _add_expanded(self, states: Array, weights: Array) -> None:
        self._fit()  # Asking a policy may have expanded more of the game.
        add_states(self.game._graph, self.graph, states, self.is_fixed, weights)

    def build(self, budget: Budget) -> None:
        """Add all that the policy can reach, layer by layer, or raise `LimitReached`."""
        is_queued, queue, count = np.ones(1, np.bool_), np.zeros(1, np.int32), 1
        while count:
            self._fit()
            if len(queue) < (room := len(self.graph.kind)):
                is_queued, queue = resized(is_queued, room), resized(queue, room)
            count = follow(self.game._graph, self.graph, self.is_fixed, queue, is_queued, count)
            is_new = self.game._graph.kind[queue[:count]] == Kind.FRONTIER.value
            if is_new.any() and self.graph.total("expanded") + count > budget.max_states:
                raise LimitReached(f"the limit of {budget.max_states:,} states was reached")
            self.add(queue[:count], budget)

    def with_neighbours(self, state: Array, most: int) -> Array:
        """A state, and the successors added last that are still on the frontier: a batch for the policy."""
        recent = self.graph.successor[max(self.graph.total("branches") - most, 0) : self.graph.total("branches")]
        return np.union1d(state, recent[self.graph.kind[recent] == Kind.FRONTIER.value]).astype(np.int32)

    def closed(self) -> Graph:
        """The graph after `build`, where the states that cannot be reached are sinks and not a frontier."""
        kind = self.graph.kind
        return self.graph._replace(kind=np.where(kind == Kind.FRONTIER.value, np.int8(Kind.SINK), kind))
