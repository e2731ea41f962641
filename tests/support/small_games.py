"""Random small games that are rich in end components, and their values by brute force in fractions.

Nothing here uses the library, except to hand a game over to it.
"""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import ssg_env
from ssg_env.loading import pose_property
from ssg_env.model.model import by_name
from ssg_env.prism.modules import build_model
from ssg_env.prism.syntax import parse_model
from ssg_env.runtime.text import Source

WIN, LOSE = "win", "lose"


@dataclass
class SmallGame:
    owners: dict  # state: "max" or "min"
    choices: dict  # state: [{successor: Fraction}]
    is_safety: bool = False  # The property is then G !"target".

    def build(self):
        builder = ssg_env.GameBuilder()
        for state, choices in self.choices.items():
            builder.add(state, self.owners[state], {f"a{number}": choice for number, choice in enumerate(choices)})
        builder.add(WIN)
        builder.add(LOSE)
        return builder.build("s0", [WIN], property='<<max>> Pmax=? [ G !"target" ]' if self.is_safety else None)

    def as_commands(self):
        """The same game in the PRISM language. A label has one owner there, and built-in games show how to share it."""
        numbers = {name: number for number, name in enumerate([*self.choices, WIN, LOSE])}
        lines = [
            f"[a{position}__{self.owners[state]}] state={numbers[state]} -> "
            + " + ".join(f"{p.numerator}/{p.denominator} : (state'={numbers[to]})" for to, p in choice.items())
            + ";"
            for state, choices in self.choices.items()
            for position, choice in enumerate(choices)
        ]
        players = [f"player p{side} [a0__{side}], [a1__{side}], [a2__{side}] endplayer" for side in ("max", "min")]
        text = "\n".join(["smg", *players, f"module m state : [0..{len(numbers) - 1}];", *lines, "endmodule"])
        model = build_model(parse_model(Source("game", text)), {})
        actions = by_name([action._replace(name=action.name[:2]) for action in model.actions])
        path = f"G state!={numbers[WIN]}" if self.is_safety else f"F state={numbers[WIN]}"
        return ssg_env.Game(pose_property(replace(model, actions=actions), f"<<pmax>> Pmax=? [ {path} ]"))

    def strategies(self, side):
        """Every deterministic strategy, as {state: distribution}."""
        own = [state for state in self.choices if self.owners[state] == side]
        return [dict(zip(own, picks, strict=True)) for picks in itertools.product(*map(self.choices.get, own))]

    def play(self, one, two):
        """The property's probability from each state."""
        reaching = reach(one | two)
        return {state: 1 - chance if self.is_safety else chance for state, chance in reaching.items()}

    def guarantees(self, side, strategy):
        outcomes = [self.play(strategy, reply) for reply in self.strategies("min" if side == "max" else "max")]
        return {state: (min if side == "max" else max)(each[state] for each in outcomes) for state in outcomes[0]}

    def values(self):
        guarantees = [self.guarantees("max", strategy) for strategy in self.strategies("max")]
        return {state: max(each[state] for each in guarantees) for state in guarantees[0]}

    def value(self):
        return self.values()["s0"]

    def mixed(self, side, weights):
        """A randomised strategy, from {state: a weight for each choice}."""
        strategy = {}
        for state in (state for state in self.choices if self.owners[state] == side):
            own = weights.get(state, [1])
            strategy[state] = dict.fromkeys([*self.choices, WIN, LOSE], Fraction(0))
            for weight, choice in zip(own, self.choices[state], strict=False):
                for successor, probability in choice.items():
                    strategy[state][successor] += probability * Fraction(weight) / sum(map(Fraction, own))
        return strategy

    def name_of(self, game, number):
        state = game.state(number)["state"]
        return state if isinstance(state, str) else [*self.choices, WIN, LOSE][state]

    def read(self, side, policy):
        """One of the library's policies as a strategy. This builds its game."""
        game = policy.game
        game.build()
        own = [number for number in range(game.num_states) if game.player(number) == side]
        weights = {self.name_of(game, number): policy.probabilities(np.array([number])).tolist() for number in own}
        return self.mixed(side, weights)

    def guarantee_of(self, side, policy):
        """What one of the library's policies achieves."""
        return self.guarantees(side, self.read(side, policy))["s0"]

    def regret(self, guarantee):
        return abs(self.value() - guarantee)


def reach(chain):
    """The chance of reaching WIN in a Markov chain, by Gauss-Jordan elimination."""
    live = {WIN}
    while more := {s for s, row in chain.items() if s not in live and any(row.get(to, 0) for to in live)}:
        live |= more
    states = sorted(live - {WIN})
    matrix = [[(s == t) - Fraction(chain[s].get(t, 0)) for t in states] + [chain[s].get(WIN, 0)] for s in states]
    for column, pivot in enumerate(matrix):
        pivot[:] = [entry / pivot[column] for entry in pivot]
        for row in matrix:
            if row is not pivot and row[column]:
                row[:] = [entry - row[column] * other for entry, other in zip(row, pivot, strict=True)]
    known = {state: row[-1] for state, row in zip(states, matrix, strict=True)}
    return dict.fromkeys([*chain, LOSE], Fraction(0)) | known | {WIN: Fraction(1)}


def random_game(random, weights=(1, 1, 2, 3, 7)):
    """Most choices stay among the states, and the others leave with a chance that often ties with another's."""
    states = [f"s{number}" for number in range(random.randint(1, 6))]

    def distribution(successors):
        drawn = {successor: random.choice(weights) for successor in successors}
        return {successor: Fraction(weight, sum(drawn.values())) for successor, weight in drawn.items()}

    def choice(owner):
        inner = random.sample(states, min(len(states), random.choice([1, 1, 2, 3])))
        if random.random() < (0.55 if owner == "max" else 0.75):
            return distribution(inner)
        return distribution(random.choice([[WIN, LOSE]] * 4 + [[WIN], [LOSE]]) + inner[: random.randint(0, 2)])

    owners = {state: random.choice(["max", "min"]) for state in states}
    choices = {state: [choice(owners[state]) for _ in range(random.choice([1, 2, 2, 3]))] for state in states}
    if random.random() < 0.25:
        swapped = {state: "min" if owner == "max" else "max" for state, owner in owners.items()}
        return SmallGame(swapped, choices, is_safety=True)
    return SmallGame(owners, choices)


def small_games(weights=(1, 1, 2, 3, 7)):
    """Most random games have the value 0 or 1, so those are mostly drawn again."""

    def draw(random):
        game = random_game(random, weights)
        while game.value() in (0, 1) and random.random() < 0.85:
            game = random_game(random, weights)
        return game

    return st.randoms(use_true_random=True).map(draw)


def contains(interval, number):
    return Fraction(interval.lower) <= number <= Fraction(interval.upper)
