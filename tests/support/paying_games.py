"""Random small games with rewards, rich in free loops, both signs and infinite values; and brute force for them."""

import itertools
import math
from dataclasses import dataclass, field
from fractions import Fraction

from hypothesis import strategies as st

from tests.support.small_games import LOSE, PAY, WIN, SmallGame, random_game, solve_linear


@dataclass
class PayingGame(SmallGame):
    """A choice's reward is its entry for PAY."""

    discount: Fraction = Fraction(1)
    must_win: bool = False  # The property is then R [ F "target" ], and otherwise the whole sum.
    _played: dict = field(default_factory=dict, repr=False)

    def operator(self, target):
        path = f"F {target}" if self.must_win else "C" if self.discount == 1 else f"Cdiscount={float(self.discount)}"
        return f"Rmax=? [ {path} ]"

    def play(self, one, two):
        chain = {state: {to: p for to, p in row.items() if p} for state, row in (one | two).items()}
        key = str(sorted((state, sorted(row.items())) for state, row in chain.items()))
        if key not in self._played:
            self._played[key] = self._totals(chain | {LOSE: {LOSE: 1}})
        return self._played[key]

    def _totals(self, chain):
        values = {WIN: Fraction(0)}
        if self.discount == 1:
            reachable = _closure(chain)
            for state in (state for state in chain if _is_recurrent(state, reachable)):
                drift = sum(chain[other].get(PAY, 0) for other in reachable[state])
                values[state] = math.inf if self.must_win or drift > 0 else -math.inf if drift < 0 else Fraction(0)
            for state in chain:
                if infinite := [values[to] for to in reachable[state] if abs(values.get(to, 0)) == math.inf]:
                    values[state] = infinite[0]
        rest = sorted(chain.keys() - values.keys())
        rows = [[self.discount * chain[s].get(t, 0) for t in rest] + [chain[s].get(PAY, Fraction(0))] for s in rest]
        return values | dict(zip(rest, solve_linear(rows), strict=True))

    def signs_in_loops(self, among=None):
        """Those of the rewards that some play from the start can earn again and again for ever."""
        everything = {state: {to: 1 for choice in choices for to in choice} for state, choices in self.choices.items()}
        states, signs = _closure(everything)["s0"] | {"s0"}, set()
        for one, two in itertools.product(self.strategies("max"), self.strategies("min")):
            chain = one | two
            reachable = _closure(chain)
            for state in chain.keys() & states:
                if _is_recurrent(state, reachable) and (among is None or reachable[state] <= among):
                    signs |= {math.copysign(1, chain[state][PAY])} if chain[state].get(PAY) else set()
        return signs

    def is_defined(self):
        if self.must_win:  # Where the target can be forced, no loop may lose.
            free = PayingGame(self.owners, self.choices, must_win=True).values()
            return -1 not in self.signs_in_loops({state for state, value in free.items() if value < math.inf})
        return self.discount < 1 or len(self.signs_in_loops()) < 2


def _closure(chain):
    """What each state can reach in one step or more."""
    reachable = {state: set(row) - {PAY} for state, row in chain.items()}
    for _ in chain:
        reachable = {state: own.union(*(reachable.get(to, ()) for to in own)) for state, own in reachable.items()}
    return reachable


def _is_recurrent(state, reachable):
    return all(state in reachable.get(other, ()) for other in reachable[state])


def random_paying_game(random, weights=(1, 1, 2, 3, 7), is_wild=False):
    """Unless it `is_wild`, the choices that cannot end the game all have one sign."""
    plain, kind = random_game(random, weights), random.choice(["total", "total", "total", "target", "discount"])
    sign = 1 if kind == "target" else random.choice([1, -1])
    scale, density = random.choice([1, 1, Fraction(1, 10), 1000]), random.choice([0, 0.15, 0.4])
    is_mixed = random.random() < 0.6
    for choices in plain.choices.values():
        for choice in choices:
            ends = choice.keys() & {WIN, LOSE}
            if kind == "target" and LOSE in choice and random.random() < 0.9:
                choice[WIN] = choice.get(WIN, 0) + choice.pop(LOSE)
            if random.random() < (0.8 if ends else density):
                is_free = is_wild or kind == "discount" or (ends and is_mixed)
                choice[PAY] = (
                    Fraction(scale) * random.choice([1, 1, 2, 5]) * (random.choice([1, -1]) if is_free else sign)
                )
    discount = Fraction(random.choice(["1/2", "9/10", "999/1000"])) if kind == "discount" else Fraction(1)
    return PayingGame(plain.owners, plain.choices, discount=discount, must_win=kind == "target")


def paying_games(weights=(1, 1, 2, 3, 7), is_wild=False):
    return st.randoms(use_true_random=True).map(lambda random: random_paying_game(random, weights, is_wild))
