"""Lowering probabilities and rewards, and working them out exactly when the kernel asks.

They are never computed in plain doubles, where `1 - p` cancels and a true 0 may not look like one. Constant ones are
worked out here. The others are formulas: the calculator gets a program for each, and the kernel asks about what that
cannot settle, once per combination of the values that the formula reads.
"""

import contextlib
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from ssg_env.errors import InputError, ModelWarning
from ssg_env.model.arithmetic import Evaluator, Values, exact_evaluator
from ssg_env.model.expression import Expression, literal
from ssg_env.model.model import RESCALING_TOLERANCE, SILENT_TOLERANCE, Command, Variable, distribution
from ssg_env.reference.commands import reward_evaluator
from ssg_env.runtime.arrays import Array
from ssg_env.sources.commands.assembler import Assembler
from ssg_env.sources.commands.calculator import TOLERANCE
from ssg_env.sources.commands.enclosure_assembler import EnclosureAssembler, Shapes
from ssg_env.sources.commands.enclosures import enclose, nearest
from ssg_env.sources.commands.tables import FORMULA, IMPOSSIBLE, REWARD_WIDTH, Calculator
from ssg_env.states.store import NONE

MOST_QUESTIONS = 512  # A model that cannot raise more does without the calculator, which takes a while to compile.
_MOST_SLOTS, _MOST_SLOTS_IN_ALL = 2**10, 2**16
_MOST_CASES_TO_KEEP = 2**14  # With more, a result is seldom wanted by the next few states.
_NO_REWARD = literal(0)


class _Formula(NamedTuple):
    nodes: Sequence[Expression]
    is_reward: bool
    read: set[int]

    @property
    def width(self) -> int:
        return REWARD_WIDTH if self.is_reward else 1 + len(self.nodes)


class Formulas:
    """`weights` and `reward` give a position among the `results`, or else the complement of a formula's number."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.results: list[float] = []
        self.listed: list[_Formula] = []
        self._variables = variables
        self._shapes = Shapes()
        self._references: dict[tuple[Any, ...], int] = {}
        self._evaluators: dict[int, list[Evaluator]] = {}
        self._calculator: Calculator | None = None
        self._has_warned = False

    def weights(self, command: Command) -> int:
        nodes = [branch.probability for branch in command.branches]
        is_constant = all(node.op == "literal" for node in nodes)
        key = tuple([node.exact for node in nodes]) if is_constant else ("weights", *map(self._shapes.of, nodes))
        if key not in self._references:
            result = None
            if is_constant:  # Those that earn an error or a warning wait until a state uses them.
                with contextlib.suppress(InputError):
                    probabilities, is_rescaled = distribution(command, key)
                    result = None if is_rescaled else _distribution_result(probabilities)
            self._references[key] = self._add(nodes, False, result)
        return self._references[key]

    def reward(self, node: Expression | None) -> int:
        node = node or _NO_REWARD
        key = ("reward", self._shapes.of(node))
        if key not in self._references:
            result = None
            if not node.variables():
                with contextlib.suppress(InputError):
                    result = reward_result(reward_evaluator(node)(()))
            self._references[key] = self._add([node], True, result)
        return self._references[key]

    def _add(self, nodes: Sequence[Expression], is_reward: bool, result: list[float] | None) -> int:
        if result is None:
            self.listed.append(_Formula(nodes, is_reward, set().union(*(node.variables() for node in nodes))))
            return ~(len(self.listed) - 1)
        self.results += result
        return len(self.results) - len(result)

    def calculator(self, assembler: Assembler, words: int, has_rewards: bool) -> Calculator | None:
        """Assemble the formulas, and set room aside among the results for the latest few of each."""
        sizes = [item.high - item.low + 1 for item in self._variables]
        cases = [math.prod(sizes[index] for index in formula.read) for formula in self.listed]
        if not has_rewards and sum(count for count in cases if count > 1) <= MOST_QUESTIONS:
            return None
        balls = EnclosureAssembler(assembler, self._shapes, [formula.nodes for formula in self.listed])
        rows, entries = [], 0
        for formula, count in zip(self.listed, cases, strict=True):
            wanted = 4 * count if count <= _MOST_CASES_TO_KEEP else 1
            slots = 1 << (min(wanted, _MOST_SLOTS, _MOST_SLOTS_IN_ALL // len(cases) + 1).bit_length() - 1)
            program = balls.program(formula.nodes)
            rows.append((program, formula.is_reward, formula.width, slots, entries, len(self.results)))
            entries += slots
            self.results += [0.0] * (slots * formula.width)
        self._calculator = Calculator(
            np.array(rows, FORMULA), *balls.finish(), np.full((entries, words), NONE, np.int64)
        )
        self._tolerate(SILENT_TOLERANCE)
        return self._calculator

    def result(self, number: int, command: Command, values: Values) -> list[float]:
        """A formula's result in a state. If it is for weights, they are those of `command`."""
        nodes, is_reward, _ = self.listed[number]
        if number not in self._evaluators:
            self._evaluators[number] = [*map(reward_evaluator if is_reward else exact_evaluator, nodes)]
        numbers = [evaluate(values) for evaluate in self._evaluators[number]]
        if is_reward:
            return reward_result(numbers[0])
        probabilities, is_rescaled = distribution(command, numbers)
        if is_rescaled and not self._has_warned:
            self._has_warned = True
            self._tolerate(RESCALING_TOLERANCE)
            place = command.source.place(command.at)
            warnings.warn(f"{place}: the probabilities do not quite sum to 1 and are rescaled", ModelWarning, 2)
        return _distribution_result(probabilities)

    def _tolerate(self, tolerance: Any) -> None:
        if self._calculator is not None:
            ball: Array = np.array(enclose(tolerance))
            self._calculator.registers[TOLERANCE : TOLERANCE + len(ball)] = ball


def _distribution_result(probabilities: Sequence[Any]) -> list[float]:
    denominator = math.lcm(*[int(probability.denominator) for probability in probabilities])
    return [
        denominator if denominator < 2**53 else math.inf,
        *[nearest(probability) if probability else IMPOSSIBLE for probability in probabilities],
    ]


def reward_result(reward: Any) -> list[float]:
    ball = enclose(reward)
    lower = ball.high if mpq(ball.high) <= reward else math.nextafter(ball.high, -math.inf)
    upper = ball.high if mpq(ball.high) >= reward else math.nextafter(ball.high, math.inf)
    return [*ball, lower, upper]
