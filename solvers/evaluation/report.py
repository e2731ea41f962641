"""The oracle's verdict on a policy."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from ssg_env.model.objective import Side
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.files import PathLike
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.evaluation.mistakes import Mistake
from ssg_env.solvers.intervals import fraction_text
from ssg_env.solvers.notebook import as_html
from ssg_env.solvers.wording import is_single_player, measure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Report:
    """The oracle's verdict on a policy. Every interval is true, also if a limit stopped the work.

    Attributes:
        player: The side that the policy plays.
        guarantee: The probability of the property, or the expected reward, when the policy meets its worst opponent.
        value: The same for the best policy.
        regret: The distance between the two. It is 0 if both are the same infinity.
        best_response: That worst opponent.
        converged: Whether the regret is known to within epsilon. If not, `reason` says why.
        reason: The limit that stopped the work, or None.
        exact: The guarantee, the value and the regret as fractions or infinite floats, in exact mode.
        notes: What to bear in mind, such as that the policy sees less than the best one does.
        checked: For a game that was derived from Python code, how much of it was compared with that code.
    """

    player: Side
    guarantee: Interval
    value: Interval
    regret: Interval
    best_response: Strategy
    converged: bool
    reason: str | None = None
    exact: dict[str, Fraction | float] | None = None
    _explain: Any = field(default=None, compare=False)
    notes: tuple[str, ...] = ()
    _optimum: Any = field(default=None, compare=False)  # The game's solution.
    checked: str | None = field(default=None, compare=False)

    def mistakes(self, count: int = 5) -> list[Mistake]:
        """Find the decisions that lose the most against the best response.

        Args:
            count: The most to return.

        Returns:
            The mistakes, worst first. Their losses are estimates.
        """
        return self._explain.mistakes(count)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Show where the regret is lost.

        This is a map with the policy's actions and the best ones if the environment has a `desc`, a `shape`, `nrow` and
        `ncol` or the like, or if observations are two numbers of up to 32 values, and perhaps a third of up to 3.
        Otherwise it is a bar chart of the twelve worst mistakes. Actions are named by `actions`, `action_names`,
        `get_action_meanings()` or constants such as `LEFT`, but not behind a wrapper that may change them.

        Args:
            path: A file to write, such as "regret.png". Without one the figure is pyplot's, for `pyplot.show()`.

        Returns:
            The matplotlib figure.

        Raises:
            InputError: If the file cannot be written.
        """
        from ssg_env.solvers.evaluation.pictures import plot

        return plot(self._explain, f"{self._explain.game.name[-70:]}\n{self._summary(4)}", path)

    def _figures(self) -> dict[str, Interval]:
        """The guarantee, the value and the regret, by the names that fit the game."""
        game, names = self._optimum and self._optimum._game, ["guarantee", "value", "regret"]
        if game and is_single_player(game, self.player):
            names[:2] = measure(game), f"optimal {measure(game)}"
        return dict(zip(names, (self.guarantee, self.value, self.regret), strict=True))

    def _summary(self, digits: int | None = None) -> str:
        figures = self._figures()
        parts = [f"{name} {figure:{digits or (3 if name == 'regret' else '')}}" for name, figure in figures.items()]
        return f"{self.player}: " * ("guarantee" in figures) + ", ".join(parts)

    def _remarks(self) -> list[str]:
        return [
            remark for remark in (self.reason and f"Not converged: {self.reason}.", *self.notes, self.checked) if remark
        ]

    def _repr_html_(self) -> str:
        figures = {name: f"{figure:6}" for name, figure in self._figures().items()}
        against = f", as {self.player} against its worst opponent" * ("guarantee" in figures)
        return as_html(f"A policy on {self._explain.game.name}{against}", figures, self._remarks())

    def __str__(self) -> str:
        """For one player: the figures, and below them the notes."""
        if "guarantee" in self._figures():
            return repr(self)
        return "\n  ".join([self._summary(6), *self._remarks()])

    def as_dict(self) -> dict[str, Any]:
        """The report as plain data.

        Returns:
            What `ssg certify --json` prints of it, ready for JSON.
        """
        fields: dict[str, Any] = {name: getattr(self, name).as_dict() for name in ("guarantee", "value", "regret")}
        for name, number in (self.exact or {}).items():
            fields[name]["exact"] = fraction_text(number)
        notes: dict[str, Any] = {"notes": list(self.notes)} if self.notes else {}
        notes |= {"checked": self.checked} if self.checked else {}
        return {"player": self.player, **fields, "converged": self.converged, "reason": self.reason, **notes}

    def __repr__(self) -> str:
        ending = "" if self.converged else f", not converged: {self.reason}"
        ending += "".join(f"; {remark}" for remark in (" ".join(self.notes), self.checked) if remark)
        return f"Report({self._summary()}{ending})"
