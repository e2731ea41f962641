"""What solvers return."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from typing import Any

from numpy.typing import ArrayLike

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.files import PathLike
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.certificates.writing import write_certificate
from ssg_env.solvers.intervals import as_property
from ssg_env.solvers.outcome import Outcome


@dataclass(frozen=True)
class Progress:
    """The bounds at the initial state so far. `step` counts sweeps for BVI, and trials for BRTDP."""

    lower: float
    upper: float
    step: int
    explored: int
    deflations: int
    seconds: float


Callback = Callable[[Progress], object]


@dataclass(frozen=True, repr=False)
class Solution(Interval):
    """Bounds on the value of a game. They are true however the solver ended.

    Attributes:
        converged: Whether the solver reached its goal. If not, `reason` says why.
        explored: How many states were expanded.
        steps: Sweeps or iterations; for BRTDP, trials.
        holds: The answer to a threshold property, or None if there is no threshold or the bounds cannot tell.
        exact: The value as a fraction or an infinite float, from `exact`.
        estimate: The unguaranteed answer of `vi`, whose bounds are true but wide.
        notes: What to bear in mind, such as that the best policy sees more than the observations show.
        checked: For a game that was derived from Python code, how much of it was compared with that code.
    """

    converged: bool
    method: str
    explored: int
    steps: int
    deflations: int
    seconds: float
    reason: str | None = None
    holds: bool | None = None
    exact: Fraction | float | None = None
    estimate: float | None = None
    notes: tuple[str, ...] = ()
    checked: str | None = field(default=None, compare=False)
    _: KW_ONLY
    _game: Game = field(compare=False)
    _outcome: Outcome = field(compare=False)
    _fractions: dict[int, Any] | None = field(default=None, compare=False)

    @property
    def episodes(self) -> int:
        """BRTDP's trials."""
        return self.steps

    def __repr__(self) -> str:
        ending = "converged" if self.converged else f"not converged: {self.reason}"
        ending += "".join(f"; {remark}" for remark in (" ".join(self.notes), self.checked) if remark)
        return f"Solution(value in {self:}, {self.method}, {self.explored} states explored, {ending})"

    def __str__(self) -> str:
        return repr(self)

    def strategy(self, player: str | None = None) -> Strategy:
        """A strategy that achieves the player's bound against any opponent: `lower` for "max", `upper` for "min"."""
        space = space_of(self._game)
        side = space.objective.side(player)
        return Strategy(self._game, side, self._outcome.choices(space.kind_of(side)))

    def bounds(self, states: ArrayLike) -> tuple[Array, Array]:
        """Lower and upper bounds for any states. Away from the initial state they may be further apart."""
        space = space_of(self._game)
        intervals = self._outcome.intervals(space.checked(states), space.graph)
        return as_property(intervals["lower"].copy(), intervals["upper"].copy(), space.objective.negated)

    def save_certificate(self, path: PathLike) -> None:
        """Write a proof of both bounds, which `check` verifies without trusting the solver."""
        if self.estimate is not None:
            raise InputError("vi has no guarantee, so it has no certificate")
        write_certificate(path, self._game, self._outcome, self._fractions)
