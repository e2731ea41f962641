"""What all environments share: how a state is observed, which actions it has, and when an episode is over."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ssg_env.envs.kernels import FORBIDDEN, Encoding, Replies, StateTables, Turn, describe
from ssg_env.envs.observations import OwnObservations
from ssg_env.envs.rewards import RewardConfig
from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, side_of, space_of
from ssg_env.model.expression import INT_MAX, INT_MIN
from ssg_env.model.objective import Side, other
from ssg_env.policies.actions import ActionIndex, Move, move_text
from ssg_env.policies.base import Policy, UniformPolicy, is_quick, seated
from ssg_env.policies.query import ask
from ssg_env.policies.shield import Shield, ShieldLike, shield_for, shielded_side
from ssg_env.runtime.arrays import Array, numbers
from ssg_env.simulators.values import plain
from ssg_env.space import StateSpace
from ssg_env.states.graph import Graph, Kind
from ssg_env.states.growing_arrays import GrowingArrays, per_choice, per_state

DEFAULT_MAX_STEPS = 1000
MOST_INDEXED_STATES = 20_000_000
_MOST_STATES_AT_ONCE = 2_000_000
OBSERVATIONS = ("vector", "index", "flat")
TURNS: dict[Side, int] = {"max": Turn.MAX.value, "min": Turn.MIN.value}

Opponents = Policy | Sequence[Policy] | None


class LastStep(NamedTuple):
    """What an environment has really been asked and has shown, whatever its wrappers say. For copies, arrays."""

    moves: Any  # Steps in all episodes.
    steps: Any  # Those of the present one.
    jumps: Any  # How often the state was set from outside.
    action: Any  # The last.
    observation: Any
    mask: Any
    opponent_turn: Any  # A `Turn`, which is UNDESCRIBED if the caller plays both sides.
    kind: Any  # Of the observations.


class _AllDynamics(dict[tuple[str, tuple[Move, ...], Shield | None], "Dynamics"]):
    """Those of one game, by the kind of observation, the list of moves and the shield."""


class Dynamics:
    """Tables over a game's states, filled in as environments come to them."""

    def __init__(self, game: Game, observation: str, moves: Sequence[Move] | None, shield: Shield | None) -> None:
        self.shield, self._moves = shield, moves
        self.game, self.observation, self.catalogue = game, observation, ActionIndex(game, moves)
        self.space = space = space_of(game)
        self.reward_config = None if space.objective.total is None else RewardConfig(space)
        simulation = space.model.simulation
        self.own_observations = OwnObservations(space, is_flat=observation == "flat") if simulation else None
        self._observer = None if observation == "index" else self.own_observations
        self.opens = bool(simulation and simulation.opens)  # Then a reset makes the first move, which is chance's.
        # Then the user's environment takes the actions of both sides, as `GameEnv` does.
        self.has_one_env_for_both = bool(simulation and simulation.simulator.reward_for)
        fields = space.packing.fields
        low, high = np.array([item.nominal for item in space.model.variables], np.int64).reshape(-1, 2).T
        is_unbounded = (low == INT_MIN) & (high == INT_MAX)
        self._encoding = Encoding(
            fields=fields,
            origin=np.where(is_unbounded, 0, low),
            scale=np.where(is_unbounded, 1.0, 1 / np.maximum(high - low, 1)),
            first_action=self.catalogue.first,
            action_count=self.catalogue.counts,
            max_kind=space.kind_of("max"),
        )
        features = per_state(np.float32, row=(len(fields) + 1,))
        self._board = GrowingArrays(space, StateTables(per_state(np.int8), features, per_choice(np.int32)))
        self.indices = _indices(game) if observation == "index" else None
        self._patterns: dict[bytes, tuple[Array, dict[int, int]]] = {}
        self._viewed: Graph | None = None
        self._is_complete = False
        self.describe(np.zeros(1, np.int32))

    @staticmethod
    def of(
        game: Game, observation: str = "vector", moves: Sequence[Move] | None = None, shield: ShieldLike = None
    ) -> "Dynamics":
        known = space_of(game).kept(_AllDynamics)
        if observation not in OBSERVATIONS:
            raise InputError(unknown("observation", observation, OBSERVATIONS))
        shield = shield if isinstance(shield, Shield) else shield_for(game, shield)
        key = observation, tuple(moves or ()), shield
        return known.get(key) or known.setdefault(key, Dynamics(game, observation, moves, shield_for(game, shield)))

    def behind(self, shield: ShieldLike) -> "Dynamics":
        """The same with another shield, or none."""
        return Dynamics.of(self.game, self.observation, self._moves, shield)

    @property
    def board(self) -> StateTables:
        return self._board.arrays

    def __reduce__(self) -> tuple[Any, ...]:
        return Dynamics.of, (self.game, self.observation, self.catalogue.moves, self.shield)

    def observation_space(self) -> spaces.Space[Any]:
        if self._observer:
            return self._observer.observation_space()
        if self.indices is not None:
            model = self.space.model
            return spaces.Discrete(model.variables[0].high + 1 if model.is_indexed else len(self.indices))
        code = self._encoding
        low, high = ((code.fields[end] - code.origin) * code.scale for end in ("low", "high"))
        return spaces.Box(np.append(low, 0).astype(np.float32), np.append(high, 1).clip(min=1).astype(np.float32))

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(len(self.catalogue), start=self.catalogue.start)

    def action_names(self) -> list[str]:
        return [move_text(move) for move in self.catalogue.moves]

    def prize(self, side: Side) -> float:
        """A side's reward for the target being reached. With rewards, the sign with which it gets them."""
        return 1.0 if self.space.objective.reaches(side) else -1.0

    def success(self, side: Side) -> bool | None:
        """Whether a side wins by the target being reached, or by its not being. None if only the rewards count."""
        if self.reward_config is None:
            return self.space.objective.reaches(side)
        return not self.space.objective.reaches(side) if self.reward_config.must_arrive else None

    def describe(self, states: Array) -> None:
        space = self.space
        if _is_small(space) and not self._is_complete:  # One pass is cheaper than many small calls.
            states, self._is_complete = np.arange(self.game.num_states, dtype=np.int32), True
        graph = space.expand(states)
        if graph is not self._viewed:
            # Indexing a memoryview takes a third of the time that indexing an array does, and is checked. These know
            # the states that are described, and describing another renews them.
            self._viewed, self.described = graph, self.board
            self.turn, self._action = self.described.turn.data, self.described.action.data
            self.first_choice, self.end_choice = graph.first_choice.data, graph.end_choice.data
            self.successor = graph.successor.data
            self._branches = graph.first_branch.data, graph.probability.data
            if self.reward_config and space.payouts is not None:
                self.payouts: Any = space.payouts.data
                self._encoding = self._encoding._replace(
                    payouts=None if self.reward_config.must_arrive else space.payouts
                )
        if (stranger := describe(graph, space.keys, space.names, self._encoding, states, self.board)) >= 0:
            self.catalogue.indices(np.array([stranger], np.int32))  # Raises, and names the action.
        if self.shield:
            self.board.action[space.choices_of(states)[0][~self.shield._allows(states)]] = FORBIDDEN

    def observe(self, states: Array) -> Any:
        """The observations of described states."""
        if self._observer:
            return self._observer.batch(states)
        return (self.described.features if self.indices is None else self.indices).take(states, axis=0)

    def legal_masks(self, states: Array) -> Array:
        """The actions that the game and the shield allow."""
        masks = self.catalogue.masks(states)
        if self.shield:
            (indices, counts), is_forbidden = self.catalogue.indices(states), ~self.shield._allows(states)
            masks[np.repeat(np.arange(len(states)), counts)[is_forbidden], indices[is_forbidden]] = False
        return masks

    def masks(self, states: Array) -> Array:
        """The masks that described states show. An environment's own may leave out actions that can be played."""
        masks = self.legal_masks(states)
        for row, state in enumerate(states.tolist() if self.own_observations else ()):
            if self.turn[state] <= 2 and (advice := self.own_observations.mask(state)) is not None:  # type: ignore[union-attr]
                masks[row] = self._advised(advice, masks[row])
        return masks

    def _advised(self, advice: Any, allowed: Array) -> Any:
        """An environment's own mask, within the shield's. If that leaves nothing, the shield's counts."""
        if not self.shield:
            return advice
        return both if (both := np.logical_and(advice, allowed)).any() else allowed

    # The rest steps one copy without a kernel, since calling one takes longer than a step may.

    def arrive(self, state: int) -> int:
        """Describe a state if need be, and return its `Turn`."""
        if state >= len(self.turn) or not self.turn[state]:
            near = np.arange(state, min(state + 256, self.game.num_states), dtype=np.int32)
            self.describe(near[(self.space.graph.kind[near] != Kind.FRONTIER.value) | (near == state)])
        return self.turn[state]

    def observe_one(self, state: int) -> Any:
        if self._observer:
            return self._observer.one(state)
        return self.described.features[state].copy() if self.indices is None else self.indices[state]

    def observe_as_given(self, state: int) -> Any:
        """As the user's own environment returns it, if there is one."""
        return self._observer.as_given(state) if self._observer else self.observe_one(state)

    def observation_key(self, state: int) -> Hashable:
        """Equal for described states with equal observations. It is what `plain` makes of the observation."""
        return self._observer.key(state) if self._observer else plain(self.observe_one(state))

    def key_of(self, observation: Any) -> Hashable:
        """The `observation_key` of the states with an observation."""
        return plain(observation if self._observer or self.indices is not None else np.float32(observation))

    def ending(self, state: int) -> tuple[bool, bool]:
        """Whether a described state terminates an episode, and whether it truncates it."""
        is_over = self.turn[state] > 2
        return self.own_observations.ending(state) if is_over and self.own_observations else (is_over, False)

    def legal(self, state: int) -> tuple[Array, dict[int, int]]:
        """A described state's mask as in `masks`, which must not be changed, and each legal action's offset."""
        is_over = self.turn[state] > 2
        actions = self._action[0:0] if is_over else self._action[self.first_choice[state] : self.end_choice[state]]
        pattern = self._patterns.get(key := actions.tobytes())
        if pattern is None:
            offsets = {action: offset for offset, action in enumerate(actions) if action != FORBIDDEN}
            pattern = self._patterns[key] = np.zeros(len(self.catalogue), np.int8), offsets
            pattern[0][list(offsets) or 0] = 1
        if self.own_observations and not is_over and (advice := self.own_observations.mask(state)) is not None:
            return np.array(self._advised(advice, pattern[0]), np.int8), pattern[1]
        return pattern

    def branches(self, choice: int) -> Iterator[tuple[int, float, float]]:
        """The successors of a described state's choice, with their probabilities and rewards."""
        first_branch, probability = self._branches
        span = slice(first_branch[choice], first_branch[choice + 1])
        payouts = self.payouts[span] if self.reward_config else repeat(0.0)
        return zip(self.successor[span], probability[span], payouts, strict=False)

    def draw(self, choice: int, random: np.random.Generator, reply: int = 0, replies: int = 1) -> int:
        """One of a choice's branches. In a seat, that is against one of so many `Replies`."""
        first_branch, probability = self._branches
        branch, last = first_branch[choice], first_branch[choice + 1] - 1
        if branch < last:
            draw = (reply + random.random()) / replies
            while branch < last and draw >= probability[branch]:
                draw -= probability[branch]
                branch += 1
        return branch


def offset_of(action: int, legal: dict[int, int]) -> int:
    """That of the choice which is played for an action: its own, or the first legal one's."""
    return legal[action] if action in legal else next(iter(legal.values()))


def _is_small(space: StateSpace) -> bool:
    return space.is_built and space.graph.total("states") <= _MOST_STATES_AT_ONCE


def _indices(game: Game) -> Array:
    """Number the states in the order of their variables, which does not depend on how they were discovered."""
    if not game.build(max_states=None if space_of(game).model.simulation else MOST_INDEXED_STATES):
        raise InputError(f'{game.name}: observation="index" needs the whole game, and it is too large to build')
    values = game.values(np.arange(game.num_states))
    if space_of(game).model.is_indexed:
        return values[:, 0].copy()
    return np.argsort(np.lexsort([np.zeros(len(values)), *values.T[::-1]]))


class OpponentPool:
    """Policies of which one is drawn for each episode. Each is asked about a state once, and the answer is kept."""

    def __init__(self, game: Game, seat: Side, opponents: Opponents) -> None:
        given = [UniformPolicy(game)] if opponents is None else opponents
        self.policies = [seated(p, game, other(seat)) for p in (given if isinstance(given, list | tuple) else [given])]
        if not self.policies:
            raise InputError("the list of opponents is empty")
        self.space = space_of(game.seat(other(seat)))
        self._forget()

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.__dict__.update(stored)
        if self.space.joint:  # A copy of a seat numbers its choices anew.
            self._forget()

    def _forget(self) -> None:
        self._weights = GrowingArrays(self.space, per_choice(np.float64, fill=math.nan, row=(len(self.policies),)))

    @property
    def weights(self) -> Array:
        """Per choice: each policy's probability of taking it, or NaN."""
        return self._weights.arrays

    def learn(self, number: int, states: Array) -> None:
        """Ask a policy about states. A quick one answers for a whole built game faster than step by step."""
        if is_quick(self.policies[number]) and _is_small(self.space):
            kind = self.space.expanded_graph().kind
            states = numbers(np.isin(kind, np.unique(kind[states])))
        answer = ask(self.policies[number], states)
        self.weights[answer.choices, number] = answer.probabilities

    def replies(self, states: Array, numbers: Array) -> Replies:
        """With simultaneous moves: ask each numbered policy about its state, if that is needed."""
        graph = self.space.expand(states)
        first = graph.first_choice[states]
        is_open = (graph.end_choice[states] - first > 1) & np.isnan(self.weights[first, numbers])
        for number in np.unique(numbers[is_open]):
            self.learn(number, np.unique(states[is_open & (numbers == number)]))
        return Replies(self.space.graph.first_choice, self.space.graph.end_choice)


def seat_for(dynamics: Dynamics, player: str | None) -> Side:
    """By default the shielded side, or else the coalition."""
    if dynamics.shield:
        return shielded_side(dynamics.shield, player)
    return dynamics.space.objective.side(player or side_of(dynamics.game))


def step_limit(max_steps: int | None) -> int:
    if max_steps is None:
        return INT_MAX
    require_count("max_steps", max_steps)
    return min(int(max_steps), INT_MAX)
