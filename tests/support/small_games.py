"""Random small games that are rich in end components, and their values by brute force in fractions.

Nothing here uses the library, except to hand a game over to it.
"""

import itertools
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st

import ssg_env
from ssg_env.model.model import by_name
from ssg_env.objectives import pose_property
from ssg_env.prism.modules import build_model
from ssg_env.prism.syntax import parse_model
from ssg_env.runtime.text import Source

WIN, LOSE = "win", "lose"
PAY = "pay"  # In place of a successor: the reward of a choice.


@dataclass
class SmallGame:
    owners: dict  # state: "max" or "min"
    choices: dict  # state: [{successor: Fraction}]
    is_safety: bool = False  # The property is then G !"target".

    def operator(self, target):
        return f"Pmax=? [ G !({target}) ]" if self.is_safety else f"Pmax=? [ F {target} ]"

    def build(self, **options):
        builder = ssg_env.GameBuilder()
        for state, choices in self.choices.items():
            actions = {f"a{number}": _outcomes(choice) for number, choice in enumerate(choices)}
            rewards = {f"a{number}": choice.get(PAY, 0) for number, choice in enumerate(choices)}
            builder.add(state, self.owners[state], actions, rewards=rewards if self.operator("")[0] == "R" else None)
        builder.add(WIN)
        builder.add(LOSE)
        return builder.build("s0", [WIN], property="<<max>> " + self.operator('"target"'), **options)

    def as_commands(self):
        """The same game in the PRISM language. A label has one owner there, so labels are shortened once it is read."""
        numbers, commands, rewards = {name: number for number, name in enumerate([*self.choices, WIN, LOSE])}, [], []
        for state, choices in self.choices.items():
            for position, choice in enumerate(choices):
                start = f"[a{position}__{self.owners[state]}] state={numbers[state]}"
                branches = (f"{p} : (state'={numbers[to]})" for to, p in _outcomes(choice).items())
                commands.append(f"{start} -> {' + '.join(branches)};")
                rewards += [f"{start} : {choice[PAY]};"] if PAY in choice else []
        players = [f"player p{side} [a0__{side}], [a1__{side}], [a2__{side}] endplayer" for side in ("max", "min")]
        module = [f"module m state : [0..{len(numbers) - 1}];", *commands, "endmodule"]
        text = "\n".join(["smg", *players, *module, "rewards", *rewards, "endrewards"])
        model = build_model(parse_model(Source("game", text)), {})
        problem = pose_property(model, "<<pmax>> " + self.operator(f"state={numbers[WIN]}"))
        actions = by_name([action._replace(name=action.name[:2]) for action in problem.model.actions])
        return ssg_env.Game(replace(problem, model=replace(problem.model, actions=actions)))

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
            strategy[state] = dict.fromkeys([*self.choices, WIN, LOSE, PAY], Fraction(0))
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
        return 0 if self.value() == guarantee else abs(self.value() - guarantee)


def _outcomes(choice):
    return {successor: probability for successor, probability in choice.items() if successor != PAY}


def solve_linear(rows):
    """The x with x = Ax + b, where the rows are those of A with b last, by Gauss-Jordan elimination."""
    matrix = [[(i == j) - Fraction(entry) for j, entry in enumerate(row[:-1])] + row[-1:] for i, row in enumerate(rows)]
    for column, pivot in enumerate(matrix):
        pivot[:] = [entry / pivot[column] for entry in pivot]
        for row in matrix:
            if row is not pivot and row[column]:
                row[:] = [entry - row[column] * other for entry, other in zip(row, pivot, strict=True)]
    return [row[-1] for row in matrix]


def reach(chain):
    """The chance of reaching WIN in a Markov chain."""
    live = {WIN}
    while more := {s for s, row in chain.items() if s not in live and any(row.get(to, 0) for to in live)}:
        live |= more
    states = sorted(live - {WIN})
    known = dict(zip(states, solve_linear([[chain[s].get(t, 0) for t in [*states, WIN]] for s in states]), strict=True))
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
    return interval.lower <= number <= interval.upper  # Python compares a float with a Fraction exactly.
