"""Gymnasium environments for one copy of a game."""

import operator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ssg_env.envs import rendering
from ssg_env.envs.dynamics import (
    DEFAULT_MAX_STEPS,
    TURNS,
    Dynamics,
    LastStep,
    OpponentPool,
    Opponents,
    offset_of,
    seat_for,
    step_limit,
)
from ssg_env.envs.kernels import MOST_OPPONENT_MOVES, Turn
from ssg_env.envs.rewards import RewardConfig
from ssg_env.errors import InputError
from ssg_env.game import Game, seat_of, space_of, whole_game
from ssg_env.model.objective import Side, other
from ssg_env.policies.shield import Shield, ShieldLike
from ssg_env.runtime.arrays import Array
from ssg_env.states.graph import Kind

Step = tuple[Any, float, bool, bool, dict[str, Any]]

_MAX, _MIN, _REACHED, _OVER = Turn.MAX.value, Turn.MIN.value, Turn.REACHED.value, Turn.OVER.value


class _Recipe:
    """Makes an environment like a given one. Gymnasium copies specs freely, which must not copy the game."""

    def __init__(self, kind: type, **arguments: Any) -> None:
        self.kind, self.arguments = kind, arguments

    def __call__(self, **changes: Any) -> Any:
        return self.kind(**(self.arguments | changes))

    def __deepcopy__(self, _: object) -> "_Recipe":
        return self


class GameEnv(gymnasium.Env[Any, Any]):
    """Both seats of a game. `info["player"]` says who moves next, and a player may move many times running.

    With simultaneous moves an action is a pair, and so is an observation if the game has its own. `ParallelGameEnv`
    gives each player its part.

    ## Action Space
    `Discrete`. An index is the same move in every state; see `action_names`. `info["action_mask"]` and
    `action_masks()` flag the legal ones. Any other action plays the lowest legal index and sets
    `info["illegal_action"]`, or raises with `strict=True`. An action that the `shield` forbids counts as illegal.

    ## Observation Space
    `"vector"`: float32, each variable scaled to [0, 1] by its range, and then 1 if "max" moves. `"index"`: the state's
    rank among all states, which needs the whole game. A game that is Python code shows its own observations in place
    of `"vector"`, and with `"flat"` their numbers as one vector.

    ## Rewards
    That of "max": 1 on reaching the target, or -1 on breaking the invariant of a `G` property. "min" gets the negative.
    In a game with rewards it is that of the outcome that was drawn, and `info["discount"]` is what all later rewards
    are to be multiplied by. A dead end that is worth infinity pays 1,000 times the game's largest reward.

    ## Episode End
    Terminated where the property is settled or the state can never be left and pays nothing more. Truncated after
    `max_steps` steps, and in a game that is Python code also at its horizon and where its environment truncates.

    Args:
        game: The game to step through.
        observation: "vector", "index" or "flat". `GameEnv` describes them.
        max_steps: Episodes are truncated after this many steps. None sets no limit.
        strict: Raise on an illegal action, instead of taking the first legal one.
        render_mode: None, "ansi" or "rgb_array".
        shield: A `Shield`, or the path of one. The actions that it forbids count as illegal.

    Raises:
        InputError: If an argument is invalid, or the shield or a policy is for another game.

    Example:
        >>> import ssg_env
        >>> env = ssg_env.GameEnv(ssg_env.load("pig"))
        >>> observation, info = env.reset(seed=0)
        >>> info["player"]
        'max'
    """

    _opponent_turn = Turn.UNDESCRIBED.value
    _moves, _jumps, _action, _shown = 0, 0, 0, 0  # For `played`.
    _tariff: RewardConfig | None = None
    _paid, _discount = 0.0, 1.0  # Of the moves since the last step, in a game with rewards.

    def __init__(
        self,
        game: Game,
        *,
        observation: str = "vector",
        max_steps: int | None = DEFAULT_MAX_STEPS,
        strict: bool = False,
        render_mode: str | None = None,
        shield: ShieldLike = None,
    ) -> None:
        self._dynamics = Dynamics.of(self._seen(game), observation, shield=shield)
        self.game, self.strict, self.render_mode = whole_game(game), strict, render_mode
        self.max_steps = step_limit(max_steps)
        self.metadata = rendering.metadata(render_mode)
        self.observation_space = self._dynamics.observation_space()
        self.action_space = self._dynamics.action_space()
        self._recipe = _Recipe(
            type(self),
            game=self.game,
            observation=observation,
            max_steps=max_steps,
            strict=strict,
            shield=self.shield,
        )
        self.spec = EnvSpec("ssg/Game-v0", self._recipe, kwargs={"render_mode": render_mode})
        self.state = 0  # The game's number for the present state.
        self._prize, self._tariff = self._dynamics.prize("max"), self._dynamics.reward_config
        self._steps, self._is_paid = -1, False  # until the first reset
        self._steered_to: int | None = None

    @property
    def action_names(self) -> list[str]:
        """The name of each action, by index."""
        return self._dynamics.action_names()

    @property
    def shield(self) -> Shield | None:
        """The shield that restricts the actions, or None."""
        return self._dynamics.shield

    def action_masks(self) -> Array:
        """The legal actions, as MaskablePPO asks for them.

        Returns:
            A bool for each action.
        """
        return self._dynamics.legal(self.state)[0].astype(np.bool_)

    def observe(self) -> Any:
        """Observe the current state again.

        Returns:
            What the last `reset` or `step` returned as its observation.
        """
        return self._dynamics.observe_one(self.state)

    def played(self) -> LastStep:
        """What this environment last received and returned, by which `CertifyCallback` checks the wrappers around it.

        Returns:
            The counts of steps, the last action, and the current observation and action mask.
        """
        jumps, mask = self._jumps + (self.state != self._shown), GameEnv.action_masks(self)
        shown = GameEnv.observe(self), mask, self._opponent_turn, self._dynamics.observation
        return LastStep(self._moves, self._steps, jumps, self._action, *shown)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Seeds the environment's random number generator.
            options: Ignored.

        Returns:
            The first observation, and an info with `player` and `action_mask`.
        """
        super().reset(seed=seed)
        self.state, self._steps, self._is_paid = 0, 0, False
        self._paid, self._discount = 0.0, 1.0
        if (dynamics := self._dynamics).opens:
            self.state = dynamics.successor[GameEnv._draw(self, dynamics.first_choice[0])]
            dynamics.arrive(self.state)
        self._begin()
        info = self._info(False)
        if self._tariff:
            info["discount"] = 1.0
        return self.observe(), info

    def step(self, action: Any) -> Step:
        """Take an action for the player whose turn it is.

        Args:
            action: The action's index.

        Returns:
            The observation, the reward, whether the episode is terminated, whether it is truncated, and an info.

        Raises:
            InputError: If the action is outside the action space, or is illegal with `strict=True`.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        is_illegal = self._play(action)
        return self._conclude(is_illegal, is_stuck=False)

    def render(self) -> Any:
        """Show the current state.

        Returns:
            A text for "ansi", an image for "rgb_array", and None without a render mode.
        """
        return rendering.render(self.game, self.state, self.render_mode)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.__dict__.update(stored)
        self._dynamics.arrive(self.state)

    def _seen(self, game: Game) -> Game:
        """Whose actions and observations the environment has."""
        return whole_game(game)

    def _draw(self, choice: int) -> int:
        return self._dynamics.draw(choice, self.np_random) if self._steered_to is None else self._steer(choice)

    def _begin(self) -> None:
        """What happens at a reset before the caller moves."""

    def _play(self, action: Any, is_due: bool = True) -> bool:
        """Make a move, unless the game is over or it is not the caller's turn. Return whether it was illegal."""
        dynamics, state = self._dynamics, self.state
        if self._steps < 0:
            raise gymnasium.error.ResetNeeded("call reset before step")
        try:
            index = operator.index(action)
        except TypeError:
            index = self._unusual(action)
        index, offsets = index - dynamics.catalogue.start, dynamics.legal(state)[1]
        is_illegal = index not in offsets and self._is_illegal(index, bool(offsets) and is_due)
        self._steps += 1
        self._moves, self._action = self._moves + 1, index
        if state != self._shown:
            self._jumps += 1
        if offsets and is_due:
            choice = dynamics.first_choice[state] + (offset_of(index, offsets) if is_illegal else offsets[index])
            branch = self._draw(choice)
            if self._tariff:
                self._collect(self._tariff, branch)
            self.state = dynamics.successor[branch]
            dynamics.arrive(self.state)
        return is_illegal

    def _collect(self, reward_config: RewardConfig, branch: int) -> None:
        self._paid += self._discount * self._dynamics.payouts[branch]
        self._discount *= reward_config.discount if self.state else reward_config.first_discount

    def _unusual(self, action: Any) -> int:
        """An action that is no plain integer: an array of one will do."""
        array = np.asarray(action)
        if array.size != 1 or array.dtype.kind not in "iu":
            raise InputError(f"an action is an index {self._range()}, not {action!r}")
        return int(array.item())

    def _is_illegal(self, index: int, matters: bool) -> bool:
        if not 0 <= index < len(self._dynamics.catalogue):
            raise InputError(f"an action is an index {self._range()}, not {index + self._dynamics.catalogue.start}")
        if matters and self.strict:
            raise InputError(f"the action {self.action_names[index]} is illegal in {self.game.state(self.state)}")
        return matters

    def _range(self) -> str:
        first = self._dynamics.catalogue.start
        return f"from {first} to {first + len(self.action_names) - 1}"

    def _steer(self, choice: int) -> int:
        """BRTDP draws successors its own way. Its wish is granted if the move that was made can lead there."""
        graph, wish, self._steered_to = space_of(self.game).graph, self._steered_to, None
        branches = range(graph.first_branch[choice], graph.first_branch[choice + 1])
        granting = [branch for branch in branches if self._dynamics.successor[branch] == wish]
        if len(granting) > 1:  # They pay differently.
            weights = graph.probability[granting]
            return int(self.np_random.choice(granting, p=weights / weights.sum()))
        return granting[0] if granting else self._dynamics.draw(choice, self.np_random)

    def _conclude(self, is_illegal: bool, is_stuck: bool) -> Step:
        turn, reward, info = self._dynamics.turn[self.state], 0.0, self._info(is_illegal)
        if self._tariff:
            if turn == _OVER and self._tariff.must_arrive and not self._is_paid:
                self._paid, self._is_paid = self._paid + self._tariff.forfeit, True
            reward, info["discount"] = self._prize * self._paid + 0.0, self._discount
            self._paid, self._discount = 0.0, 1.0
        elif turn == _REACHED and not self._is_paid:
            reward, self._is_paid = self._prize, True
        if turn > _MIN:
            return self.observe(), reward, *self._dynamics.ending(self.state), info
        return self.observe(), reward, False, is_stuck or self._steps >= self.max_steps, info

    def _info(self, is_illegal: bool) -> dict[str, Any]:
        turn, self._shown = self._dynamics.turn[self.state], self.state
        return {
            "player": "max" if turn == _MAX else "min" if turn == _MIN else self.game.coalition,
            "action_mask": self._dynamics.legal(self.state)[0].copy(),
            "illegal_action": is_illegal,
        }


class SeatEnv(GameEnv):
    """One seat of a game, against a policy that moves inside `reset` and `step`, or at the same time as the agent.

    ## Action Space
    As in `GameEnv`.

    ## Observation Space
    As in `GameEnv`.

    ## Rewards
    The seat's own: 1 or -1 when the target is reached. `info["is_success"]` says whether the seat has won if the
    episode ends with this step. In a game with rewards, a step pays for the seat's move and the opponent's replies,
    each discounted by those before it, and the first step also for the opponent's opening. There is an `is_success`
    only if the target has to be reached.

    ## Episode End
    As in `GameEnv`, where only the seat's moves count as steps. Also truncated if the opponent keeps the turn for
    10,000 moves. If the game is over before the seat has moved, its first step says so.

    Args:
        game: The game to step through.
        player: The agent's side, "max" or "min". The default is the shield's side, or else the game's coalition.
        opponent: A policy, a list of policies from which each episode draws one, or None for uniformly random actions.
        observation: "vector", "index" or "flat". `GameEnv` describes them.
        max_steps: Episodes are truncated after this many steps. None sets no limit.
        strict: Raise on an illegal action, instead of taking the first legal one.
        render_mode: None, "ansi" or "rgb_array".
        shield: A `Shield`, or the path of one. The actions that it forbids count as illegal.

    Raises:
        InputError: If an argument is invalid, or the shield or a policy is for another game.

    Example:
        >>> import ssg_env
        >>> env = ssg_env.SeatEnv(ssg_env.load("pig"), "max")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step(env.action_names.index("roll"))
    """

    def __init__(
        self,
        game: Game,
        player: str | None = None,
        opponent: Opponents = None,
        *,
        observation: str = "vector",
        max_steps: int | None = DEFAULT_MAX_STEPS,
        strict: bool = False,
        render_mode: str | None = None,
        shield: ShieldLike = None,
    ) -> None:
        super().__init__(
            seat_of(game, player),
            observation=observation,
            max_steps=max_steps,
            strict=strict,
            render_mode=render_mode,
            shield=shield,
        )
        self.player: Side = seat_for(self._dynamics, player)
        self._recipe.arguments["player"] = self.player
        self._prize, self._success = self._dynamics.prize(self.player), self._dynamics.success(self.player)
        self._opponent_turn = TURNS[other(self.player)]
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Opponents) -> None:
        """Replace the opponent, also in episodes that are under way. Set it again whenever it has changed.

        Args:
            opponent: A policy, a list of policies from which each episode draws one, or None for random actions.

        Raises:
            InputError: If a policy is for another game or side.
        """
        self._pool, self._drawn = OpponentPool(self.game, self.player, opponent), 0
        self._weights = self._pool.weights  # As of the last answer. Reading it afresh would slow every step.
        self._recipe.arguments["opponent"] = self._pool.policies

    def step(self, action: Any) -> Step:
        """Take the agent's action, and then the opponent's replies.

        Args:
            action: The action's index.

        Returns:
            The observation, the reward, whether the episode is terminated, whether it is truncated, and an info.

        Raises:
            InputError: If the action is outside the action space, or is illegal with `strict=True`.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        is_illegal = self._play(action, is_due=self._dynamics.turn[self.state] != self._opponent_turn)
        step = self._conclude(is_illegal, is_stuck=not self._follow())
        # At every step, since a wrapper such as `TimeLimit` can make any step the last.
        if self._success is not None:
            step[4]["is_success"] = (self._dynamics.turn[self.state] == _REACHED) == self._success
        return step

    def __setstate__(self, stored: dict[str, Any]) -> None:
        super().__setstate__(stored)
        self._success, self._weights = self._dynamics.success(self.player), self._pool.weights

    def _seen(self, game: Game) -> Game:
        return game

    def _draw(self, choice: int) -> int:
        if not self._dynamics.space.joint:
            return GameEnv._draw(self, choice)
        graph = self._pool.space.graph
        if graph.kind[self.state] == Kind.FRONTIER.value:
            graph = self._pool.space.expand(np.array([self.state], np.int32))
        first, end = graph.first_choice.item(self.state), graph.end_choice.item(self.state)
        return self._dynamics.draw(choice, self.np_random, self._opponent_choice(first, end) - first, end - first)

    def _begin(self) -> None:
        self._drawn = int(self.np_random.integers(len(self._pool.policies)))
        self._follow()

    def _follow(self) -> bool:
        """Play the opponent's moves. Return whether they came to an end."""
        dynamics = self._dynamics
        for _ in range(MOST_OPPONENT_MOVES):
            if dynamics.turn[self.state] != self._opponent_turn:
                return True
            choice = self._opponent_choice(dynamics.first_choice[self.state], dynamics.end_choice[self.state])
            branch = dynamics.draw(choice, self.np_random)
            if self._tariff:
                self._collect(self._tariff, branch)
            self.state = dynamics.successor[branch]
            dynamics.arrive(self.state)
        return dynamics.turn[self.state] != self._opponent_turn

    def _opponent_choice(self, choice: int, end: int) -> int:
        if choice < (last := end - 1):
            if last >= len(self._weights) or not self._weights.item(choice, self._drawn) >= 0:
                self._pool.learn(self._drawn, np.array([self.state], np.int32))
                self._weights = self._pool.weights
            draw = self.np_random.random()
            while choice < last and draw >= (weight := self._weights.item(choice, self._drawn)):
                draw -= weight
                choice += 1
        return choice
