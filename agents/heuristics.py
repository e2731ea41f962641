"""Agents that need no training."""

from dataclasses import dataclass

from ssg_env.agents.base import Agent
from ssg_env.agents.greedy import greedy_offsets
from ssg_env.game import Game, space_of
from ssg_env.policies.base import Policy, UniformPolicy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.evaluation.optimal_value import is_buildable, optimal_solution
from ssg_env.solvers.iteration.bvi import vi
from ssg_env.solvers.results import Solution
from ssg_env.solvers.tuning import MOST_STATES_TO_BUILD


def _limited(game: Game, whole: Budget) -> Budget:
    """On a game that is too large to build, an agent makes do with a part."""
    budget = whole.share(0.5)
    budget.max_states = min(budget.max_states, MOST_STATES_TO_BUILD)
    if space_of(game).may_be_infinite and not is_buildable(game, whole):
        budget.max_states = min(budget.max_states, max(game.explored, 1))
    return budget


def oracle_solution(game: Game, budget: Budget, with_clock: bool = False) -> Solution:
    return optimal_solution(game, 5e-7, _limited(game, budget), with_clock)


class Heuristic(Agent):
    learns, default_steps = False, None


class RandomAgent(Heuristic):
    """Plays uniformly at random."""

    def strategy(self, player: str | None = None) -> Policy:
        return UniformPolicy(self.game)


class OptimalAgent(Heuristic):
    """Plays the oracle's strategy."""

    def strategy(self, player: str | None = None) -> Policy:
        return oracle_solution(self.game, self._budget).strategy(self._side(player))


@dataclass(frozen=True)
class ValueIterationSettings:
    epsilon: float = 1e-6


class ValueIterationAgent(Heuristic):
    """Plays the strategy from classical value iteration, which has no guarantee."""

    Settings = ValueIterationSettings

    def strategy(self, player: str | None = None) -> Policy:
        budget = _limited(self.game, self._budget)
        solution = vi(self.game, self.settings.epsilon, timeout=budget.timeout, max_states=budget.max_states)
        return solution.strategy(self._side(player))


class GreedyAgent(Heuristic):
    """Takes the choice that brings the target nearest on average, or keeps it farthest, by shortest paths.

    With rewards it takes the best mean reward of one move. Ties go towards the nearest reward for its side, or else
    the nearest ending. If it has to reach the target, it keeps to choices that can bring it nearer, without dead ends.
    With simultaneous moves it expects the opponent to act at random.
    """

    def strategy(self, player: str | None = None) -> Policy:
        is_buildable(self.game, _limited(self.game, self._budget), with_clock=True)
        side = self._side(player)
        return Strategy(self.game, side, greedy_offsets(space_of(self.game.seat(side)), side))
