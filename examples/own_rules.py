"""A game as ordinary Python. The command takes it too: ssg solve examples/own_rules.py:Race"""

from typing import NamedTuple

import ssg_env
from ssg_env import solvers


class Track(NamedTuple):
    mover: int  # The steps that the runner on the move has left,
    other: int  # and those of the other.
    side: str


class Race(ssg_env.Rules):
    """Walk one step, or sprint three and fall over more often than not."""

    actions = ("walk", "sprint")

    def initial(self, rng):
        return Track(10, 10, "max")

    def player(self, state):
        return state.side if state.other > 0 else None

    def step(self, state, action, rng):
        left = state.mover - (1 if action == "walk" else 3 * (rng.random() < 0.35))
        prize, next_side = (1, "min") if state.side == "max" else (-1, "max")
        return Track(state.other, left, next_side), prize * (left <= 0)


if __name__ == "__main__":
    game = ssg_env.from_rules(Race())
    report = solvers.certify(game, ssg_env.RulePolicy(game, lambda state: "sprint"))
    print(report)
    for mistake in report.mistakes(3):
        print(f"in {mistake.state}, {mistake.better} is better")
