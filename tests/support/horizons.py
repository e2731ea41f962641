"""Random small games with horizons, and their values by plain recursion in fractions."""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

from tests.support.small_games import LOSE, PAY, WIN, SmallGame, random_game


@dataclass
class HorizonGame(SmallGame):
    horizon: int = 0
    discount: Fraction | None = None  # With one, the property is the sum of the rewards.

    def operator(self, target):
        if self.discount is None:
            path = f"G<={self.horizon} !({target})" if self.is_safety else f"F<={self.horizon} {target}"
            return f"Pmax=? [ {path} ]"
        return f"Rmax=? [ C{'' if self.discount == 1 else f'{{discount={float(self.discount)}}}'}<={self.horizon} ]"

    def recursion(self, weights={}.get):
        """The value by state and time. Where `weights` gives some for such a pair, those are played."""

        @functools.cache
        def value(state, time):
            if state in (WIN, LOSE) or time == self.horizon:
                return Fraction(self.discount is None and (state == WIN) != self.is_safety)
            q_values = [
                choice.get(PAY, 0)
                + (self.discount or 1) * sum(p * value(to, time + 1) for to, p in choice.items() if to != PAY)
                for choice in self.choices[state]
            ]
            if (given := weights((state, time))) is not None:
                return sum(Fraction(weight) * q for weight, q in zip(given, q_values, strict=True))
            return (max if self.owners[state] == "max" else min)(q_values)

        return value

    def result(self, **policies):
        """What the library's policies achieve, by side, against a best response. This builds their games."""
        tables = {}
        for side, policy in policies.items():
            game = policy.game
            game.build()
            for number in (number for number in range(game.num_states) if game.player(number) == side):
                moment = self.name_of(game, number), game.state(number)["steps"]
                tables[moment] = policy.probabilities(np.array([number])).tolist()
        return self.recursion(tables.get)("s0", 0)


def _draw(random):
    small, horizon = random_game(random), random.choice([0, 1, 2, 3, 5, 8, 13, 40])
    if random.random() < 0.5:
        return HorizonGame(small.owners, small.choices, small.is_safety, horizon)
    for choice in (choice for choices in small.choices.values() for choice in choices):
        choice[PAY] = Fraction(random.choice([0, 0, 1, -1, 3, -7]), random.choice([1, 1, 3]))
    return HorizonGame(small.owners, small.choices, False, horizon, random.choice([Fraction(1), Fraction(9, 10)]))


horizon_games = st.randoms(use_true_random=True).map(_draw)
