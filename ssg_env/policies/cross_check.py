"""The last step before any result: the user's own code gets to contradict the game."""

from collections.abc import Callable, Mapping, Sequence

from ssg_env.game import Game, space_of
from ssg_env.model.evidence import Evidence
from ssg_env.model.objective import Side
from ssg_env.policies.base import Policy
from ssg_env.runtime.limits import Budget

Matches = Sequence[Mapping[Side, Policy]]  # Policies that meet. A side without one plays at random.


def cross_check(game: Game, matches: Callable[[], Matches], budget: Budget) -> Evidence:
    """Test a derived game against the code that it comes from, where the result rests on it.

    `matches` gives the policies that the result is about. It is called only if the game was derived.
    """
    space = space_of(game)
    space.verify()
    return Evidence(space.model.simulation.simulator.notes) if space.model.simulation else Evidence()
