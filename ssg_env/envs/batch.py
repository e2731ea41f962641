"""Many copies of a game, stepped by one kernel. The Gymnasium and SB3 vector environments are thin layers over it."""

import math
from typing import Any

import numpy as np

from ssg_env.envs.dynamics import TURNS, Dynamics, OpponentPool, Opponents, seat_for, step_limit
from ssg_env.envs.kernels import COPY, PENDING_REWARD, Phase, RewardBuffers, StepResults, Turn, advance
from ssg_env.envs.rewards import RewardConfig
from ssg_env.errors import InputError, require_count
from ssg_env.game import Game, require_turns, seat_of, space_of, whole_game
from ssg_env.model.objective import Side, other
from ssg_env.policies.shield import ShieldLike
from ssg_env.runtime.arrays import Array

# Stopping for new states is slow. Where that goes on and on, a game that is surely small is built in one go.
_HELPS_BEFORE_BUILDING = 200
_SURELY_SMALL = 4_000_000


class Batch:
    discounts: Array | None = None  # In a game with rewards: that of each copy's last step.

    def __init__(
        self,
        game: Game,
        size: int,
        player: str | None,
        opponent: Opponents,
        observation: str,
        max_steps: int | None,
        strict: bool,
        shield: ShieldLike = None,
    ) -> None:
        require_count("num_envs", size)
        self.plays_both, self.game, self.strict = player == "both", whole_game(game), strict
        seen = self.game if self.plays_both else seat_of(game, player)
        self.dynamics, self.space = Dynamics.of(seen, observation, shield=shield), space_of(seen)
        self.side: Side = "max" if self.plays_both else seat_for(self.dynamics, player)
        self.max_steps, self.copies = step_limit(max_steps), np.zeros(size, COPY)
        self.take_seat(self.side, slice(None))
        self.masks = np.zeros((size, len(self.dynamics.catalogue)), np.int8)
        self._wanted, self._purses = np.zeros(size, np.int32), np.zeros(size, PENDING_REWARD)
        self._is_started, self._helps = False, 0
        self.set_opponent(opponent)
        self.seed(np.random.default_rng())

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.__dict__.update(stored)
        self.dynamics.describe(self.copies["state"].copy())

    def take_seat(self, side: Side, which: slice) -> None:
        if side != self.side:
            require_turns(self.game, "self-play with one network", "Train against the best response")
        self.copies["opponent_turn"][which] = Turn.UNDESCRIBED.value if self.plays_both else TURNS[other(side)]
        self.copies["prize"][which] = self.dynamics.prize(side)
        success = self.dynamics.success(self.space.maximizer)
        self._wants_target = None if success is None else (self.copies["prize"] > 0) == success

    def seed(self, generator: np.random.Generator) -> None:
        self._random = generator.integers(2**64, size=len(self.copies), dtype=np.uint64)

    def seed_copy(self, copy: int, seed: int) -> None:
        self._random[copy] = np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]

    def set_opponent(self, opponent: Opponents) -> None:
        if self.plays_both and opponent is not None:
            raise InputError('with player="both" there is no opponent')
        self.pool = OpponentPool(self.game, self.side, opponent)
        self.copies["opponent"] %= len(self.pool.policies)

    def observe(self) -> Any:
        return self.dynamics.observe(self.copies["state"])

    def turns(self) -> Array:
        return self.dynamics.described.turn.take(self.copies["state"])

    def successes(self) -> Array | None:
        """Whether each copy's seat has won, if its episode ends here. None if only the rewards count."""
        return None if self._wants_target is None else (self.turns() == Turn.REACHED.value) == self._wants_target

    def reset(self, which: Array | slice = slice(None)) -> None:
        if not self._is_started and len(self.copies[which]) < len(self.copies):
            raise InputError("the first reset must be of all copies")
        self.copies["phase"][which] = Phase.RESET.value
        self._is_started = True
        self._advance()

    def start_at(self, which: Array, states: Array) -> None:
        """Have copies that were just reset begin in other states, which play has come by, and forget their openings."""
        self.copies["state"][which], self.copies["waited"][which] = states, 0
        self.copies["phase"][which], self._purses[which] = Phase.FOLLOW.value, (0.0, 1.0)
        self._advance()

    def step(self, actions: Any, resets: Array | None = None, first: int = 0) -> StepResults:
        """Play an action in each copy, except in those that `resets` flags, which start a new episode.

        Actions are numbered from `first`.
        """
        if not self._is_started:
            raise InputError("call reset before step")
        given = np.asarray(actions).reshape(-1)
        if len(given) != len(self.copies) or given.dtype.kind not in "iu":
            raise InputError(f"expected {len(self.copies)} whole numbers as actions, not {actions!r}")
        if given.min() < first or given.max() >= first + self.masks.shape[1]:
            last = first + self.masks.shape[1] - 1
            raise InputError(f"an action is an index from {first} to {last}, and one here is not")
        given = given - first if first else given
        if self.strict:
            self._refuse_illegal(given, resets)
        self.copies["action"], self.copies["phase"] = given, Phase.ACT.value
        if resets is not None:
            self.copies["phase"][resets] = Phase.RESET.value
        results = self._advance(has_replies=bool(self.space.joint) and not self.plays_both)
        if self.dynamics.reward_config:
            self._pay(self.dynamics.reward_config, results)
        return results

    def _pay(self, reward_config: RewardConfig, results: StepResults) -> None:
        """Empty the pending. Those of copies that have just been reset are kept for their first step."""
        has_stepped, pending = self.copies["steps"] > 0, self._purses
        if reward_config.must_arrive and (is_stuck := self.turns() == Turn.OVER.value).any():
            pending["paid"][is_stuck & has_stepped] += reward_config.forfeit
        results.rewards[:] = np.where(has_stepped, self.copies["prize"] * pending["paid"] + 0.0, 0.0)
        self.discounts = np.where(has_stepped, pending["discount"], 1.0)
        pending[has_stepped] = 0.0, 1.0

    def _reward_buffers(self) -> RewardBuffers | None:
        if not (reward_config := self.dynamics.reward_config) or (payouts := self.space.payouts) is None:
            return None
        return RewardBuffers(
            payouts, self._purses, reward_config.discount, reward_config.first_discount, self.dynamics.opens
        )

    def _refuse_illegal(self, actions: Array, resets: Array | None) -> None:
        turns = self.turns()
        is_due = (turns <= Turn.MIN.value) & (turns != self.copies["opponent_turn"])
        is_due &= True if resets is None else ~resets
        for copy in np.flatnonzero(is_due & (self.masks[np.arange(len(actions)), actions] == 0)):
            if actions[copy] not in self.dynamics.legal(state := int(self.copies["state"][copy]))[1]:
                name = self.dynamics.action_names()[actions[copy]]
                raise InputError(f"the action {name} is illegal in {self.game.state(state)}")

    def _advance(self, has_replies: bool = False) -> StepResults:
        size, dynamics = len(self.copies), self.dynamics
        terminated, truncated, illegal = np.zeros((3, size), np.bool_)
        results = StepResults(np.zeros(size), terminated, truncated, illegal, self.masks)
        replies = self.pool.replies(self.copies["state"].copy(), self.copies["opponent"]) if has_replies else None
        while True:
            tables = self.space.graph, dynamics.board, self.pool.weights, self._reward_buffers(), replies
            waiting = advance(*tables, self.copies, self._random, self.max_steps, results, self._wanted)
            if not waiting:
                return self._as_shown(results) if dynamics.own_observations else results
            self._help(self.copies[self._wanted[:waiting]])

    def _as_shown(self, results: StepResults) -> StepResults:
        """With the masks and truncations of a game that is Python code."""
        states = self.copies["state"].copy()
        self.dynamics.describe(states)
        self.masks[:] = self.dynamics.masks(states)
        for copy in np.flatnonzero(results.terminated).tolist():
            results.terminated[copy], results.truncated[copy] = self.dynamics.ending(int(states[copy]))
        return results

    def _help(self, copies: Array) -> None:
        self._helps += 1
        ranges = (item.high - item.low + 1 for item in self.space.model.variables)
        if self._helps == _HELPS_BEFORE_BUILDING and math.prod(ranges) <= _SURELY_SMALL:
            self.game.build()
        states = copies["state"].copy()
        self.dynamics.describe(states)
        graph = self.space.graph
        is_asked = self.dynamics.board.turn[states] == copies["opponent_turn"]
        is_asked &= graph.end_choice[states] - graph.first_choice[states] > 1
        for number in np.unique(copies["opponent"][is_asked]):
            self.pool.learn(number, np.unique(states[is_asked & (copies["opponent"] == number)]))
