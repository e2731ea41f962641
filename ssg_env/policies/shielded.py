"""Making a policy obey a shield."""

from typing import NamedTuple, Protocol

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.objective import Side
from ssg_env.policies.base import ActionWeights, Policy, WeightedPolicy
from ssg_env.policies.query import ask
from ssg_env.policies.state_index import StateIndex
from ssg_env.policies.strategies import ListedStrategy, Strategy, move_codes
from ssg_env.runtime.arrays import Array, spans
from ssg_env.runtime.limits import Budget


class AllowedActions(NamedTuple):
    """The states in which something is forbidden, and the moves that are left."""

    listed: StateIndex
    counts: Array  # per listed state
    codes: Array  # of the allowed moves, state after state, in the order of the choices

    @staticmethod
    def of(game: Game, states: Array, is_allowed: Array) -> "AllowedActions":
        """From a flag for each choice of the states."""
        space = space_of(game)
        counts = space.choices_of(states)[1]
        rows, offsets = np.repeat(np.arange(len(states)), counts), spans(0 * counts, counts)
        kept = np.bincount(rows[is_allowed], minlength=len(states))
        codes = move_codes(space, states[rows[is_allowed]], offsets[is_allowed])
        order = np.lexsort([np.zeros(len(states)), *game.values(states).T[::-1]])  # Whatever was discovered first.
        order, ends = order[kept[order] < counts[order]], np.cumsum(kept)
        return AllowedActions(
            StateIndex(space.keys[states[order]]), kept[order], codes[spans(ends[order] - kept[order], ends[order])]
        )


class Restriction(Protocol):
    """What a policy needs of the shield that it obeys."""

    game: Game
    player: Side
    _allowed: AllowedActions

    def _allows(self, states: Array) -> Array: ...

    def _for_game(self, game: Game) -> "Restriction": ...


def allows(shield: Restriction, states: Array) -> Array:
    """A flag for each choice of the states."""
    return shield._allows(states)


def shielded(shield: Restriction, policy: Policy) -> Policy:
    if type(policy) in (Strategy, ListedStrategy):  # A user's subclass may play otherwise than its table.
        assert isinstance(policy, Strategy)
        return _shielded_table(shield, policy)
    return _ShieldedPolicy(shield, policy)


def to_allowed(is_allowed: Array, counts: Array) -> Array:
    """For each choice of some states: its own position if it is allowed, and else that of its state's first allowed."""
    positions, starts = np.arange(len(is_allowed)), (np.cumsum(counts) - counts)[counts > 0]
    firsts = np.minimum.reduceat(np.where(is_allowed, positions, len(positions)), starts) if len(starts) else starts
    return np.where(is_allowed, positions, np.repeat(firsts, counts[counts > 0]))


def _shielded_table(shield: Restriction, strategy: Strategy) -> Strategy:
    """Where a strategy lists nothing it takes the first choice, so it gets an entry for each of the shield's states."""
    (values, codes), (listed, counts, allowed) = strategy._entries(), shield._allowed
    keys, firsts = space_of(shield.game).packing.pack(values), np.cumsum(counts) - counts
    rows, taken = listed.rows(keys), allowed[firsts]
    wished = taken.copy()
    wished[rows[rows >= 0]] = codes[rows >= 0]
    obeys = np.repeat(np.arange(len(counts)), counts)[np.repeat(wished, counts) == allowed]
    taken[obeys] = wished[obeys]
    together = StateIndex(np.concatenate([keys[rows < 0], listed.keys]))
    return ListedStrategy(
        shield.game, shield.player, "the strategy", together, np.concatenate([codes[rows < 0], taken])
    )


class _ShieldedPolicy(WeightedPolicy):
    def __init__(self, shield: Restriction, policy: Policy) -> None:
        super().__init__(shield.game)
        self.player, self._shield, self._policy, self._is_quick = shield.player, shield, policy, policy._is_quick
        self._told = policy._shown(shield)

    def _action_weights(self, states: Array) -> ActionWeights:
        counts, is_allowed = space_of(self.game).choices_of(states)[1], self._shield._allows(states)
        ends, votes = np.cumsum(counts), ask(self._policy, states[counts > 0]).votes
        rows = np.searchsorted(ends, votes.positions, "right")
        again = np.unique(rows[~is_allowed[votes.positions] & (np.asarray(votes.weights, np.float64) > 0)])
        positions, weights = votes.positions, votes.weights
        if self._told is not self._policy and len(again):
            new, stays = ask(self._told, states[again]).votes, ~np.isin(rows, again)
            positions = np.concatenate(
                [positions[stays], spans(ends[again] - counts[again], ends[again])[new.positions]]
            )
            weights = np.concatenate([np.asarray(weights)[stays], new.weights])
        return ActionWeights(to_allowed(is_allowed, counts)[positions], weights, len(is_allowed))

    def for_game(self, game: Game) -> Policy:
        if game is self.game:
            return self
        return _ShieldedPolicy(self._shield._for_game(game), self._policy.for_game(game))

    def _check_against_source(self, side: Side, budget: Budget) -> list[str]:
        return self._told._check_against_source(side, budget)

    def _notes(self, side: Side, reached: Array, budget: Budget) -> list[str]:
        return self._told._notes(side, reached, budget)
