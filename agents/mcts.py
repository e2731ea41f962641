"""Monte Carlo tree search (UCT), with random rollouts.

The search at a state starts afresh, with a generator seeded from the agent's seed and the state's variables. So the
agent is a fixed policy, and that policy is what the oracle certifies.
"""

from dataclasses import dataclass

import numpy as np

from agents.base import Agent
from agents.kernels.tree_search import STATISTICS, Tree, decide
from ssg_env.errors import require_count
from ssg_env.game import Game
from ssg_env.policies.base import Policy, one_hot
from ssg_env.states.graph import Array, resized


@dataclass(frozen=True)
class MCTSSettings:
    """`simulations` per decision, each of at most `horizon` moves, with UCT's constant `exploration`."""

    simulations: int = 48
    horizon: int = 100
    exploration: float = 0.7

    def __post_init__(self) -> None:
        require_count("simulations", self.simulations)
        require_count("horizon", self.horizon)


class MCTSAgent(Agent):
    """Searches at play time."""

    Settings = MCTSSettings
    learns, default_steps = False, None

    def strategy(self, player: str | None = None) -> Policy:
        return _SearchPolicy(self.game, self.settings, self.seed)


class _SearchPolicy(Policy):
    def __init__(self, game: Game, settings: MCTSSettings, seed: int) -> None:
        super().__init__(game)
        self._settings, self._seed = settings, seed
        arrays = np.zeros(settings.horizon, np.int32), np.zeros(1, np.int32), np.zeros(1, "u8"), np.zeros(1, np.int64)
        options = int(settings.simulations), float(settings.exploration), seed % 2**62
        self._tree = Tree(np.zeros(0, STATISTICS), *arrays, *options)

    def probabilities(self, states: Array) -> Array:
        states, driver = self.game._checked(states), self.game._driver
        counts = self.game._choices_of(states)[1]
        offsets, position = np.zeros(len(states), np.int32), 0
        while position < len(states):
            if len(self._tree.statistics) < (room := len(self.game._graph.first_branch)):
                self._tree = self._tree._replace(statistics=resized(self._tree.statistics, room))
            status, position = decide(driver.ready(), self._tree, states, position, offsets)
            driver.help(status)
        return one_hot(offsets, counts)

    def for_game(self, game: Game) -> Policy:
        return self if game is self.game else _SearchPolicy(game, self._settings, self._seed)
