"""Agents that need no training."""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent
from agents.kernels.distances import choose, measure
from solvers.iteration.bvi import vi
from solvers.kernels.components import NOTHING_FREE, attractor, workspace
from solvers.tuning import MOST_STATES_TO_BUILD
from solvers.verdicts.optimum import is_buildable, optimal_solution
from ssg_env.game import space_of
from ssg_env.policies.base import Policy, UniformPolicy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import numbers
from ssg_env.runtime.limits import Budget
from ssg_env.states.graph import Kind, is_decision, trimmed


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
        graph = trimmed(space_of(self.game).graph)
        states, work = numbers(is_decision(graph.kind)), workspace(graph, np.zeros(1, np.bool_))
        is_goal = graph.kind == Kind.TARGET.value
        distances = np.where(is_goal, 0.0, np.inf)
        offsets = np.full(len(graph.kind), -1, np.int32)
        united = graph._replace(kind=np.where(is_decision(graph.kind), np.int8(Kind.MAXIMIZER), graph.kind))
        measure(graph, work.queue[: attractor(united, states, work, is_goal, NOTHING_FREE, offsets)], distances)
        distances[~is_goal] = 2 * distances[is_goal].max(initial=0) + 1  # No path is like a very long one.
        choose(graph, states, distances, offsets)
        return Strategy(self.game, self._side(player), offsets)
