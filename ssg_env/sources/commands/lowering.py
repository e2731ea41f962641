"""Lowering a problem to the explorer's tables.

Probabilities are never computed in doubles, where `1 - p` cancels and a true 0 may not look like one. Constant ones
are worked out here, exactly. For those that depend on variables, the kernel asks once per combination of values.
"""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError, ModelWarning
from ssg_env.model.arithmetic import Evaluator, exact_evaluator
from ssg_env.model.expression import TRUE, Expression
from ssg_env.model.model import DEADLOCK, Branch, Command, distribution
from ssg_env.model.problem import Problem
from ssg_env.runtime.arrays import Array, resized
from ssg_env.sources.commands.assembler import Assembler
from ssg_env.sources.commands.guards import Guards
from ssg_env.sources.commands.tables import ACTION, ASSIGNMENT, COMMAND, GOAL, PRIME, WEIGHT, Memo, Tables, memo_insert
from ssg_env.states.graph import Kind
from ssg_env.states.packing import Packing
from ssg_env.states.store import NONE

Weight = tuple[float, int]


class Lowering:
    """The tables of a problem, and the weights that are added to them on request."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.objective = problem.model, problem.objective
        self.packing = Packing(self.model.variables)
        self.commands = [command for action in self.model.actions for part in action.parts for command in part]
        self._assembler = Assembler(len(self.model.variables))
        self._constant_weights: dict[tuple[Any, ...], int] = {}
        self._weights: list[Weight] = []
        self._evaluators: dict[int, list[Evaluator]] = {}
        self._has_warned = False
        self._memo_entries = 0
        self.tables, self.registers = self._lower()
        self._weight_count = len(self._weights)

    def _lower(self) -> tuple[Tables, Array]:
        model, objective, packing = self.model, self.objective, self.packing
        guards = Guards(model, packing, self._assembler)
        packing.fields["first_row"] = guards.first_rows
        names = {name: number for number, name in enumerate(model.action_names())}
        actions = [
            (names[action.name], NONE if action.player is None else action.player, len(action.parts), action.averaged)
            for action in model.actions
        ]
        commands = self._command_rows(guards.programs)
        written, constants, assignments = [], [], []
        first_assignment = [0]
        for branch in (branch for command in self.commands for branch in command.branches):
            fixed, computed = self._split_update(branch)
            written.append(packing.mask([index for index, _ in branch.assignments]))
            constants.append(packing.bits(fixed))
            assignments += computed
            first_assignment.append(len(assignments))
        allowed = NONE if objective.allowed is TRUE else self._assembler.program(objective.allowed)
        goal = (self._assembler.program(objective.target), allowed, names[DEADLOCK], len(commands))
        sides = [Kind.MAXIMIZER if p in objective.maximizers else Kind.MINIMIZER for p in range(len(model.players))]
        listed_commands, memo = self._index(guards.index, commands["weights"])
        code, registers = self._assembler.finish()
        return Tables(
            fields=packing.fields,
            code=code,
            commands=commands,
            actions=np.array(actions, ACTION),
            kinds=np.array(sides, np.int8),
            goal=np.array([goal], GOAL),
            goal_variables=np.array(sorted(objective.target.variables() | objective.allowed.variables()), np.int32),
            survivors=guards.survivors,
            bit_commands=np.array(guards.bit_commands, np.int32),
            listed_commands=listed_commands,
            written=packing.words(written),
            constants=packing.words(constants),
            first_assignment=np.array(first_assignment, np.int32),
            assignments=np.array(assignments, ASSIGNMENT),
            weights=np.array(self._weights, WEIGHT),
            memo=memo,
        ), registers

    def _command_rows(self, guards: Sequence[int]) -> Array:
        rows: list[tuple[int, ...]] = []
        end = 0
        for number, action in enumerate(self.model.actions):
            for part, commands in enumerate(action.parts):
                for command in commands:
                    first, end = end, end + len(command.branches)
                    rows.append((guards[len(rows)], number, part, first, end, self._first_weight(command)))
        return np.array(rows, COMMAND)

    def _first_weight(self, command: Command) -> int:
        """Store constant weights. Those that earn an error or a warning wait until a state uses them."""
        if any(branch.probability.op != "literal" for branch in command.branches):
            return NONE
        key = tuple([branch.probability.exact for branch in command.branches])
        if key not in self._constant_weights:
            try:
                probabilities, is_rescaled = distribution(command, key)
            except InputError:
                return NONE
            if is_rescaled:
                return NONE
            self._constant_weights[key] = len(self._weights)
            self._weights += map(_weight, probabilities)
        return self._constant_weights[key]

    def _split_update(self, branch: Branch) -> tuple[list[tuple[int, int]], list[tuple[int, ...]]]:
        """A branch's (variable, constant) pairs, and its other assignments as rows of the table."""
        fixed: list[tuple[int, int]] = []
        computed: list[tuple[int, ...]] = []
        for index, new in branch.assignments:
            item = self.model.variables[index]
            if new.op == "literal" and item.low <= new.value <= item.high:
                fixed.append((index, int(new.value)))
            elif shifted := _as_shift(new):
                computed.append((index, *shifted, NONE))
            else:
                computed.append((index, NONE, 0, self._assembler.program(new)))
        return fixed, computed

    def _index(self, index: dict[int, dict[int, list[int]]], weights: Array) -> tuple[Array, Memo]:
        """The lists of commands by value, and the memo that leads to them."""
        masks = [0] * len(self.commands)
        for number in np.flatnonzero(weights == NONE):
            read = set().union(*(branch.probability.variables() for branch in self.commands[number].branches))
            masks[number] = self.packing.mask(read)
        tags, keys, starts = [], [], []
        listed: list[int] = []
        for tag, lists in enumerate(index.values(), len(masks)):
            for bits, commands in lists.items():
                tags.append(tag)
                keys.append(bits)
                starts.append(len(listed))
                listed += [*commands, NONE]
        self._memo_entries = len(tags)
        entries = np.array(tags, np.int32), self.packing.words(keys), np.array(starts, np.int32)
        return np.array(listed, np.int32), _memo(self.packing.words([*masks, *index]), *entries)

    def add_weights(self, number: int, key: Array) -> None:
        """Work out the weights of a command in the state with the given key, and store them for all like it."""
        command, values, tables = self.commands[number], self.packing.values(key), self.tables
        if number not in self._evaluators:
            self._evaluators[number] = [exact_evaluator(branch.probability) for branch in command.branches]
        probabilities, is_rescaled = distribution(command, [weight(values) for weight in self._evaluators[number]])
        if is_rescaled and not self._has_warned:
            self._has_warned = True
            place = command.source.place(command.at)
            warnings.warn(f"{place}: the probabilities do not quite sum to 1 and are rescaled", ModelWarning, 2)
        first, end = self._weight_count, self._weight_count + len(probabilities)
        if end > len(tables.weights):
            tables = tables._replace(weights=resized(tables.weights, 2 * end))
        if 2 * (self._memo_entries + 1) > len(tables.memo.tags):
            tables = tables._replace(memo=_memo(*tables.memo))
        tables.weights[first:end] = [_weight(probability) for probability in probabilities]
        memo_insert(tables.memo, np.array([number], np.int32), key[None], np.array([first], np.int32))
        self.tables, self._weight_count = tables, end
        self._memo_entries += 1


def _weight(probability: Any) -> Weight:
    if probability == 0:
        return 0.0, NONE
    top, bottom = int(probability.numerator), int(probability.denominator)
    return top / bottom, top * pow(bottom, -1, PRIME) % PRIME if bottom % PRIME else 0


def _as_shift(node: Expression) -> tuple[int, int] | None:
    """(variable, offset) for `x`, `x + 1` and `x - 1`, which need no program."""
    if node.op == "variable":
        return node.value, 0
    if node.op in ("+", "-") and (node.args[0].op, node.args[1].op) == ("variable", "literal"):
        offset = node.args[1].value if node.op == "+" else -node.args[1].value
        return (node.args[0].value, offset) if abs(offset) < 2**31 else None
    return None


def _memo(masks: Array, tags: Array, words: Array, values: Array) -> Memo:
    """A memo with the given entries, at most half full."""
    slots = 1 << (2 * len(tags) + 16).bit_length()
    empty = np.full(slots, NONE, np.int32)
    memo = Memo(masks, empty, np.zeros((slots, masks.shape[1]), np.int64), np.zeros(slots, np.int32))
    memo_insert(memo, tags, words, values)
    return memo
