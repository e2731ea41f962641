"""The one interface of all agents."""

import abc
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ssg_env.errors import InputError, require_count, unknown
from ssg_env.game import Game, space_of, whole_game
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.policies.shield import Shield
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget


@dataclasses.dataclass(frozen=True)
class NoSettings:
    pass


class Agent(abc.ABC):
    """Something that learns, or just knows, how to play one side of a game.

    An agent of one's own needs `strategy`, and `learn` if it learns. `train` and `compare` then take its class.

    Args:
        env: A `GameEnv`, which may be wrapped, or the game itself. The built-in learners play behind its shield.
        player: The side to play. The default is the shielded one, or else the property's coalition.
        seed: Seeds the agent's random number generator.
        **settings: The fields of the class's `Settings`.

    Attributes:
        Settings: A dataclass of the agent's settings, with their defaults.
        learns: Whether `train` should call `learn`.
        default_steps: How long `train` trains it by default. None is until the agent itself is done.
        needs_opponent: Whether `train` should call `set_opponent`.

    Raises:
        InputError: `env` is no game or `GameEnv`, or a setting is unknown or out of range.
    """

    Settings: ClassVar[Any] = NoSettings
    learns: ClassVar[bool] = True
    default_steps: ClassVar[int | None] = 200_000  # None is until the agent itself is done.
    needs_opponent: ClassVar[bool] = False
    _former: ClassVar[dict[str, Any]] = {}  # What a stored run was made with, if it is older than these settings.

    def __init__(self, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> None:
        self.game = game_of(env)
        self._env = None if isinstance(env, Game) else env
        self._shield: Shield | None = None if self._env is None else getattr(env.unwrapped, "shield", None)
        self.player: Side = space_of(self.game).objective.side(
            player or (self._shield.player if self._shield else None)
        )
        if seed is not None:
            require_count("the seed", seed, least=0)
        self.seed = int.from_bytes(os.urandom(4)) >> 1 if seed is None else int(seed)
        self.settings = self._read_settings(settings)
        self.steps = 0  # Moves played while learning.
        self._budget = Budget()  # `train` puts its own here.

    @property
    def env(self) -> Any:
        """The two-player environment."""
        if self._env is None:
            from ssg_env.envs.single import GameEnv

            self._env = GameEnv(self.game)
        return self._env

    def learn(self, steps: int) -> Any:  # noqa: B027
        """Interact with the environment and learn.

        Args:
            steps: About how many more steps to take. They are to be added to `self.steps`.

        Returns:
            Anything. If it is a dict of numbers, `train` logs them.
        """

    @abc.abstractmethod
    def strategy(self, player: str | None = None) -> Policy:
        """Give the agent's present policy.

        Args:
            player: "max" or "min". The default is the agent's own side.

        Returns:
            A policy that further learning does not change.
        """

    def set_opponent(self, opponent: Policy | Sequence[Policy]) -> None:  # noqa: B027
        """Set whom to learn against, for an agent that `needs_opponent`.

        Args:
            opponent: A policy, or several of which one is drawn for each episode.
        """

    def state(self) -> dict[str, Array]:
        """Give what has been learned, for a run folder.

        Returns:
            Arrays of numbers, by name.
        """
        return {}

    def restore(self, state: Mapping[str, Array]) -> None:  # noqa: B027
        """Go on from what was learned earlier.

        Args:
            state: A result of `state`.
        """

    def all_settings(self) -> dict[str, Any]:
        """List the agent's settings.

        Returns:
            Their values by name, with the defaults filled in.
        """
        return dataclasses.asdict(self.settings)

    def _side(self, player: str | None) -> Side:
        return space_of(self.game).objective.side(player or self.player)

    def _prepare_self_play(self) -> None:  # noqa: B027
        """The opponents will be the agent's own earlier strategies for the other side."""

    def _response_every(self) -> int:
        """After how many steps it wants a new best response to learn against. With 0, only at each checkpoint."""
        return 0

    def _ways_to_play(self) -> Iterator[None]:
        """Switch `strategy` and `state` to each of the ways in which the agent can use what it has learned."""
        yield

    def _read_settings(self, given: Mapping[str, Any]) -> Any:
        check_settings(type(self).__name__, given, dataclasses.asdict(self.Settings()))
        return self.Settings(**given)


def game_of(env: Any) -> Game:
    game = env if isinstance(env, Game) else getattr(getattr(env, "unwrapped", None), "game", None)
    if not isinstance(game, Game):
        raise InputError(f"an agent needs a game or a GameEnv, not {env!r}")
    return whole_game(game)


_FITTING: dict[type, Any] = {float: int | float | np.number, int: int | np.integer, str: str, bool: bool}


def check_settings(owner: str, given: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
    """Refuse a setting that is unknown, or of another type than its default."""
    for name, value in given.items():
        if name not in defaults:
            raise InputError(unknown(f"setting of {owner}", name, defaults))
        if not isinstance(value, _FITTING.get(type(defaults[name]), object)):
            raise InputError(f"the setting {name} must be like {defaults[name]!r}, not {value!r}")
