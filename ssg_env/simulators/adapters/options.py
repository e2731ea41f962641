"""What a user can say about an environment, beside giving it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ssg_env.errors import InputError, require_count
from ssg_env.simulators.errors import Line


@dataclass(frozen=True)
class EnvOptions:
    """The arguments of `from_env`, and what has been found out in earlier attempts to derive the game.

    Attributes:
        is_in_rounds: The agents of an AEC environment move in turns, but the second does not see the first one's move.
        factory: Makes the environment, if a function was given for it.
        found_actions: All that a changing `action_space` has held.
        dropped: Attributes that are taken to decide nothing. Any use that could decide something is refused.
        logs: Those among `ignore` that decide nothing by the look of the source.
        skipped: Lines whose continuous draws are fixed, to look past them for further obstacles.
        notes: Sentences on what has been assumed in those attempts.
        is_survey: Only obstacles are wanted, so nothing is cross-checked and what does not copy is shared.
    """

    state: Callable[[Any], Any] | None = None
    seed: int | None = None
    actions: Any = None
    player: Callable[[Any], Any] | None = None
    reward_for: str | None = None
    ignore: tuple[str, ...] = ()
    full_information: bool = False
    factory: Callable[[], Any] | None = None
    found_actions: list[Any] | None = None
    dropped: frozenset[str] = frozenset()
    logs: frozenset[str] = frozenset()
    skipped: frozenset[Line] = frozenset()
    notes: tuple[str, ...] = ()
    is_survey: bool = False
    is_in_rounds: bool = False

    def __post_init__(self) -> None:
        if self.state is not None and not callable(self.state):
            raise InputError(f"state must be a function of the environment, not {self.state!r}")
        if self.seed is not None:
            require_count("seed", self.seed, least=0)
            object.__setattr__(self, "seed", int(self.seed))
        if self.player is not None and not callable(self.player):
            raise InputError(
                f'player must be a function of the environment that gives "max" or "min", not {self.player!r}'
            )
        if self.player is None and self.reward_for is not None:
            raise InputError("reward_for is for two players in one environment, so it needs player= too")
        if self.player is not None and self.reward_for not in ("max", "mover"):
            raise InputError(
                'with player=, say whose reward a step gives: reward_for="max" if it is always that player\'s, or '
                'reward_for="mover" if it is that of whoever has moved'
            )
        names = (
            [self.ignore]
            if isinstance(self.ignore, str) or not isinstance(self.ignore, Iterable)
            else list(self.ignore)
        )
        if not all(isinstance(name, str) for name in names):
            raise InputError(f"ignore must list the names of attributes, not {self.ignore!r}")
        object.__setattr__(self, "ignore", tuple(sorted({name.rpartition(".")[2] for name in names})))
        if isinstance(self.actions, Iterable) and iter(self.actions) is self.actions:
            object.__setattr__(self, "actions", list(self.actions))
