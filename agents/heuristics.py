"""Agents that need no training."""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent
from solvers.certification import MOST_STATES_TO_BUILD, is_buildable, optimal_solution
from solvers.iteration import vi
from solvers.kernels.components import attractor, workspace
from solvers.reduction import numbers
from ssg_env.graph import Array, Graph, Kind, all_branches_of, branches_of, choices_of, is_decision, trimmed
from ssg_env.jit import kernel
from ssg_env.limits import Budget
from ssg_env.policies import Policy, UniformPolicy
from ssg_env.strategies import Strategy


class Heuristic(Agent):
    learns, default_steps = False, None

    def _limited(self) -> Budget:
        """On a game that is too large to build, a heuristic makes do with a part."""
        budget = self._budget.share(0.5)
        budget.max_states = min(budget.max_states, MOST_STATES_TO_BUILD)
        return budget


class RandomAgent(Heuristic):
    """Plays uniformly at random."""

    def strategy(self, player: str | None = None) -> Policy:
        return UniformPolicy(self.game)


class OptimalAgent(Heuristic):
    """Plays the oracle's strategy."""

    def strategy(self, player: str | None = None) -> Policy:
        return optimal_solution(self.game, 5e-7, self._limited()).strategy(self._side(player))


@dataclass(frozen=True)
class ValueIterationSettings:
    epsilon: float = 1e-6


class ValueIterationAgent(Heuristic):
    """Plays the strategy from classical value iteration, which has no guarantee."""

    Settings = ValueIterationSettings

    def strategy(self, player: str | None = None) -> Policy:
        budget = self._limited()
        solution = vi(self.game, self.settings.epsilon, timeout=budget.timeout, max_states=budget.max_states)
        return solution.strategy(self._side(player))


class GreedyAgent(Heuristic):
    """Takes the choice that brings the target nearest on average, or keeps it farthest, by shortest paths."""

    def strategy(self, player: str | None = None) -> Policy:
        is_buildable(self.game, self._limited())
        graph = trimmed(self.game._graph)
        states, work = numbers(is_decision(graph.kind)), workspace(graph, np.zeros(1, np.bool_))
        is_goal = graph.kind == Kind.TARGET.value
        distances = np.where(is_goal, 0.0, np.inf)
        offsets = np.full(len(graph.kind), -1, np.int32)
        united = graph._replace(kind=np.where(is_decision(graph.kind), np.int8(Kind.MAXIMIZER), graph.kind))
        _measure(graph, work.queue[: attractor(united, states, work, is_goal, offsets)], distances)
        distances[~is_goal] = 2 * distances[is_goal].max(initial=0) + 1  # No path is like a very long one.
        _choose(graph, states, distances, offsets)
        return Strategy(self.game, self._side(player), offsets)


@kernel
def _measure(graph: Graph, nearest_first: Array, distances: Array) -> None:
    for state in nearest_first:
        for branch in all_branches_of(graph, state):
            distances[state] = min(distances[state], distances[graph.successor[branch]] + 1)


@kernel
def _choose(graph: Graph, states: Array, distances: Array, offsets: Array) -> None:
    for state in states:
        best, sign = np.inf, 1.0 if graph.kind[state] == Kind.MAXIMIZER else -1.0
        for choice in choices_of(graph, state):
            cost = 0.0
            for branch in branches_of(graph, choice):
                cost += sign * graph.probability[branch] * distances[graph.successor[branch]]
            if cost < best - 1e-9:
                best, offsets[state] = cost, choice - graph.first_choice[state]
