"""Monte Carlo tree search (UCT), with random rollouts.

The search at a state starts afresh, with a generator seeded from the agent's seed and the state's variables. So the
agent is a fixed policy, and that policy is what the oracle certifies.

With rewards, outcomes are measured against the range of those that the search has seen, whatever their scale. With
simultaneous moves, the search expects the opponent to act at random.
"""

from dataclasses import dataclass

import numpy as np

from ssg_env.agents.base import Agent
from ssg_env.agents.kernels.tree_search import NEEDS_STATE, PROGRESS, STATISTICS, LeafValues, Tree, decide
from ssg_env.agents.rewards import LAP
from ssg_env.envs.rewards import largest_reward
from ssg_env.errors import require_count
from ssg_env.game import Game, space_of
from ssg_env.policies.base import Policy, one_hot
from ssg_env.runtime.arrays import Array
from ssg_env.space import StateSpace
from ssg_env.states.growing_arrays import GrowingArrays, per_choice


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
        return _SearchPolicy(self.game.seat(self._side(player)), self.settings, self.seed)


def _leaf_values(space: StateSpace, horizon: int) -> LeafValues:
    if space.objective.total is None:
        return LeafValues(target=1.0, dead_end=0.0, cut_short=0.5, lap=0.0)
    scale = largest_reward(space) if space.objective.total.endless else 0.0  # Not to arrive is dearer than any play.
    return LeafValues(target=0.0, dead_end=horizon * scale, cut_short=horizon * scale, lap=LAP * scale)


class _SearchPolicy(Policy):
    def __init__(self, game: Game, settings: MCTSSettings, seed: int) -> None:
        super().__init__(game)
        self._settings, self._seed = settings, seed
        plan = Tree(
            statistics=per_choice(STATISTICS),
            path=np.zeros(settings.horizon, np.int32),
            gains=np.zeros(settings.horizon),
            request=np.zeros(1, np.int32),
            generator=np.zeros(1, np.uint64),
            progress=np.zeros(1, PROGRESS),
            leaf_values=_leaf_values(space_of(self.game), settings.horizon),
            simulations=int(settings.simulations),
            exploration=float(settings.exploration),
            seed=seed % 2**62,
        )
        self._tree = GrowingArrays(space_of(self.game), plan)

    def probabilities(self, states: Array) -> Array:
        space = space_of(self.game)
        states = space.checked(states)
        counts = space.choices_of(states)[1]
        offsets, position = np.zeros(len(states), np.int32), 0
        self._tree.arrays.progress["simulations"] = 0  # An error may have ended the last call half way.
        while position < len(states):
            explorer, tree = space.explorer(), self._tree.arrays
            status, position = decide(space.graph, space.keys, explorer, tree, states, position, offsets)
            if status == NEEDS_STATE:
                space.expand(tree.request)
            else:
                space.help(status)
        return one_hot(offsets, counts)

    def for_game(self, game: Game) -> Policy:
        return self if game is self.game else _SearchPolicy(game, self._settings, self._seed)
