"""What a temporal formula means on a path, by its definition and without any automaton, and games to try that on.

A game is acyclic but for its last states, which stay as they are for ever. So a path is a list whose last state
repeats. A formula is the name of a label, or (operator, (first step, last step or None), operands...).
"""

import itertools
import math
from dataclasses import dataclass
from fractions import Fraction

import ssg_env

LABELS = ("a", "b", "c")
BOUNDS = {
    "": (0, None),
    "<=2": (0, 2),
    "<2": (0, 1),
    "<0": (0, -1),
    "<=0": (0, 0),
    ">=2": (2, None),
    ">0": (1, None),
    "=2": (2, 2),
    "[1,3]": (1, 3),
    "<=6": (0, 6),
}


def random_formula(random, depth, labels=LABELS):
    if depth == 0 or random.random() < 0.1:
        return random.choice([*labels, *labels, "true"])
    op = random.choice([*"XFFGUUWR!&|", "=>", "<=>"])
    bound = random.choice([*BOUNDS, "", "", "", ""]) if op in "FGUWR" else ""
    return op, bound, *(random_formula(random, depth - 1, labels) for _ in range(1 if op in "XFG!" else 2))


def text_of(formula):
    if isinstance(formula, str):
        return formula if formula == "true" else f'"{formula}"'
    op, bound, *operands = formula
    *left, right = (f"({text_of(operand)})" for operand in operands)
    return " ".join([*left, op + bound, right])


def holds(formula, path, at=0):
    """On the endless path, whose states are sets of labels."""
    at = min(at, len(path) - 1)
    if isinstance(formula, str):
        return formula == "true" or formula in path[at]
    op, bound, *operands = formula
    first, last = BOUNDS[bound]
    window = range(at + first, at + (first + len(path) if last is None else last) + 1)

    def a(step=at):
        return holds(operands[0], path, step)

    def b(step=at):
        return holds(operands[-1], path, step)

    def until(before, then):
        return any(then(step) and all(map(before, range(at, step))) for step in window)

    return {
        "!": lambda: not a(),
        "&": lambda: a() and b(),
        "|": lambda: a() or b(),
        "=>": lambda: not a() or b(),
        "<=>": lambda: a() == b(),
        "X": lambda: a(at + 1),
        "F": lambda: any(map(a, window)),
        "G": lambda: all(map(a, window)),
        "U": lambda: until(a, b),
        "W": lambda: not until(lambda step: a(step) and not b(step), lambda step: not a(step) and not b(step)),
        "R": lambda: not until(lambda step: not a(step), lambda step: not b(step)),
    }[op]()


def shows(formula, prefix, at=0):
    """True or False if a finite prefix shows that, and otherwise None. That is Kleene's logic."""
    if at >= len(prefix):
        return None
    if isinstance(formula, str):
        return formula == "true" or formula in prefix[at]
    op, bound, *operands = formula
    first, last = BOUNDS[bound]

    def a(step=at):
        return shows(operands[0], prefix, step)

    def b(step=at):
        return shows(operands[-1], prefix, step)

    def until(before, then):
        window = range(at + first, at + (first + len(prefix) if last is None else last) + 1)
        return _some([_every([then(step), *map(before, range(at, step))]) for step in window])

    return {
        "!": lambda: _not(a()),
        "&": lambda: _every([a(), b()]),
        "|": lambda: _some([a(), b()]),
        "=>": lambda: _some([_not(a()), b()]),
        "<=>": lambda: None if None in (a(), b()) else a() == b(),
        "X": lambda: a(at + 1),
        "F": lambda: until(lambda _: True, a),
        "G": lambda: _not(until(lambda _: True, lambda step: _not(a(step)))),
        "U": lambda: until(a, b),
        "W": lambda: _not(
            until(
                lambda step: _every([a(step) if first else True, _not(b(step))]),
                lambda step: _not(_some([a(step), b(step)])),
            )
        ),
        "R": lambda: _not(until(lambda step: _not(a(step)), lambda step: _not(b(step)))),
    }[op]()


def _not(truth):
    return None if truth is None else not truth


def _some(truths):
    return True if True in truths else None if None in truths else False


def _every(truths):
    return _not(_some([*map(_not, truths)]))


@dataclass
class AcyclicGame:
    """States are numbers. Those without choices are deadlocks, and those of `loops` have a self-loop."""

    players: list
    choices: list  # per state: a list of {successor: probability}
    labels: list  # per state: a set
    rewards: list  # per state
    loops: set
    initial: list

    @staticmethod
    def random(random, size=6, starts=1):
        choices = [[] for _ in range(size)]
        for state in range(size - 2):
            for _ in range(random.choice([1, 2, 2])):
                one, two = random.sample(range(state + 1, min(state + 4, size)), 2)
                chance = random.choice([Fraction(1), Fraction(1, 2), Fraction(1, 3)])
                choices[state].append({one: chance} if chance == 1 else {one: chance, two: 1 - chance})
        labels = [{name for name in LABELS if random.random() < 0.5} for _ in range(size)]
        for state in range(starts):
            labels[state].add("init")
        labels[-1].add("deadlock")
        players, rewards = random.choices(["max", "min"], k=size), random.choices(range(4), k=size)
        return AcyclicGame(players, choices, labels, rewards, {size - 2}, [*range(starts)])

    def value(self, payoff, path, sides=None):
        """With players who know the whole history. `sides` says what each of them does."""
        if not self.choices[path[-1]]:
            return payoff(path)
        means = [
            sum(chance * self.value(payoff, [*path, to], sides) for to, chance in choice.items())
            for choice in self.choices[path[-1]]
        ]
        return (sides or {"max": max, "min": min})[self.players[path[-1]]](means)

    def chance(self, formula):
        return lambda path: int(holds(formula, [self.labels[state] for state in path]))

    def cost(self, formula):
        def payoff(path):
            if not self.chance(formula)(path):
                return math.inf
            endless = (path[min(step, len(path) - 1)] for step in itertools.count())
            seen = [next(endless)]
            while not shows(formula, [self.labels[state] for state in seen]):
                seen.append(next(endless))
            return sum(self.rewards[state] for state in seen[:-1])

        return payoff

    def reachable(self):
        found = set(self.initial)
        for state, choices in enumerate(self.choices):
            found.update(*(choices if state in found else ()))
        return sorted(found)

    def _moves(self, state):
        return [{state: 1}] if state in self.loops else self.choices[state]

    def as_prism(self):
        states = range(len(self.players))
        lines = ["smg player one [max0], [max1] endplayer player two [min0], [min1] endplayer"]
        lines.append(f"module m s : [0..{states[-1]}]; [max0] false -> true; [max1] false -> true;")
        lines.append("[min0] false -> true; [min1] false -> true;")
        for state in states:
            for number, choice in enumerate(self._moves(state)):
                branches = " + ".join(f"{chance} : (s'={to})" for to, chance in choice.items())
                lines.append(f"[{self.players[state]}{number}] s={state} -> {branches};")
        lines.append(f"endmodule init s<{len(self.initial)} endinit")
        for name in LABELS:
            lines.append(f'label "{name}" = false{"".join(f" | s={s}" for s in states if name in self.labels[s])};')
        return "\n".join([*lines, "rewards", *(f"s={s} : {self.rewards[s]};" for s in states), "endrewards"])

    def as_table(self, write, ending):
        """The model alone, as a file that lists its states."""
        path = write("", f"table.{ending}")
        ssg_env.export(ssg_env.load(write(self.as_prism()), "Pmax=? [ F false ]", initial="min"), path)
        return path
