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
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.certificates.writing import write_certificate
from ssg_env.solvers.horizon.outcome import AnyOutcome
from ssg_env.solvers.intervals import as_property
from ssg_env.solvers.notebook import as_html
from ssg_env.solvers.wording import objective_text


@dataclass(frozen=True)
class Progress:
    """Where a solver stands.

    Attributes:
        lower: The lower bound at the initial state.
        upper: The upper bound there.
        step: Sweeps for BVI, and trials for BRTDP.
        explored: How many states have been expanded.
        deflations: How often an end component has been deflated.
        seconds: The time since the solver started.
    """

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
        lower: The lower bound on the value.
        upper: The upper bound.
        converged: Whether the solver reached its goal. If not, `reason` says why.
        method: The name of the solver.
        explored: How many states were expanded. Backward induction counts each once, whatever the time.
        steps: Sweeps or iterations; for BRTDP, trials.
        deflations: How often an end component was deflated.
        seconds: The time that the solver took.
        reason: Why it did not converge, or None.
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
    _outcome: AnyOutcome = field(compare=False)
    _fractions: dict[int, Any] | None = field(default=None, compare=False)
    _stand_in: "Callable[[], Solution] | None" = field(default=None, compare=False)  # Gives the certificate instead.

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

    def _repr_html_(self) -> str:
        text = objective_text(self._game)
        figures: dict[str, object] = {"objective": text} if text else {"property": self._game.property}
        figures |= {
            "value": f"{self:}",
            "holds": self.holds,
            "exact": self.exact,
            "estimate, not guaranteed": self.estimate,
        }
        figures["work"] = f"{self.method}, {self.explored:,} states explored, {self.seconds:.2f} s"
        remarks = self.reason and f"Not converged: {self.reason}.", *self.notes, self.checked
        return as_html(f"The solution of {self._game.name}", figures, remarks)

    def strategy(self, player: str | None = None) -> Strategy:
        """Give a strategy that achieves a player's bound against any opponent.

        Args:
            player: "max" or "min". The default is the property's coalition.

        Returns:
            A strategy that achieves `lower` for "max", or `upper` for "min".

        Raises:
            InputError: There is no such player.
        """
        return self._outcome.strategy(self._game, space_of(self._game).objective.side(player))

    def bounds(self, states: ArrayLike) -> tuple[Array, Array]:
        """Bound the values of any states. Away from the initial state the bounds may be further apart.

        Args:
            states: State numbers.

        Returns:
            An array of lower bounds and one of upper bounds.

        Raises:
            InputError: No such state has been discovered.
        """
        space = space_of(self._game)
        intervals = self._outcome.intervals(space.checked(states), space.graph)
        return as_property(intervals["lower"].copy(), intervals["upper"].copy(), space.objective.negated)

    def save_certificate(self, path: PathLike) -> None:
        """Write a proof of both bounds, which `check` verifies without trusting the solver.

        If BRTDP has worked out its own range for unexplored states, its bounds rest on the whole game. The certificate
        is then that of `bvi` or `exact`.

        Args:
            path: The file to write.

        Raises:
            InputError: The solution is from `vi`, or the file cannot be written.
        """
        if self.estimate is not None:
            raise InputError("vi has no guarantee, so it has no certificate")
        proved = self._stand_in() if self._stand_in else self
        write_certificate(path, self._game, proved._outcome.unrolled(Budget()), proved._fractions)
