"""Lowering a problem to the explorer's tables."""

import math
from collections.abc import Sequence

import numpy as np

from ssg_env.model.expression import INT_MAX, INT_MIN, TRUE, Expression
from ssg_env.model.model import Branch, Variable
from ssg_env.model.problem import Problem
from ssg_env.reference.commands import deadlock_action
from ssg_env.runtime.arrays import Array, resized
from ssg_env.sources.commands.assembler import Assembler
from ssg_env.sources.commands.formulas import Formulas
from ssg_env.sources.commands.guards import Guards
from ssg_env.sources.commands.tables import ACTION, ASSIGNMENT, COMMAND, GOAL, Memo, Tables, memo_insert
from ssg_env.states.graph import Kind
from ssg_env.states.packing import Packing
from ssg_env.states.store import NONE


class Lowering:
    """The tables of a problem, and the results that are added to them on request."""

    def __init__(self, problem: Problem) -> None:
        self.model, self.objective = problem.model, problem.objective
        self.packing = Packing(self.model.variables)
        self._actions = [*self.model.actions, deadlock_action(self.model)]
        self.commands = [command for action in self._actions for part in action.parts for command in part]
        self._assembler = Assembler(len(self.model.variables))
        self._formulas = Formulas(self.model.variables)
        self._memo_entries = 0
        self.tables, self.registers = self._lower()
        self._result_count = len(self.tables.results)

    def _lower(self) -> tuple[Tables, Array]:
        model, objective, packing = self.model, self.objective, self.packing
        guards = Guards(model, packing, self._assembler)
        packing.fields["first_row"] = guards.first_rows
        actions, commands = self._action_rows(), self._command_rows([*guards.programs, NONE])
        written, constants, assignments = [], [], []
        first_assignment = [0]
        for branch in (branch for command in self.commands for branch in command.branches):
            fixed, computed = self._split_update(branch)
            written.append(packing.mask([index for index, _ in branch.assignments]))
            constants.append(packing.bits(fixed))
            assignments += computed
            first_assignment.append(len(assignments))
        allowed = NONE if objective.allowed is TRUE else self._assembler.program(objective.allowed)
        goal = (self._assembler.program(objective.target), allowed, len(self._formulas.listed))
        sides = [Kind.MAXIMIZER if p in objective.maximizers else Kind.MINIMIZER for p in range(len(model.players))]
        listed_commands, memo = self._index(guards.index)
        calculator = self._formulas.calculator(self._assembler, packing.width, objective.total is not None)
        code, registers = self._assembler.finish()
        return Tables(
            fields=packing.fields,
            code=code,
            commands=commands,
            actions=actions,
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
            results=np.array(self._formulas.results, np.float64),
            memo=memo,
            calculator=calculator,
        ), registers

    def _action_rows(self) -> Array:
        names = {name: number for number, name in enumerate(self.model.action_names())}
        rows = []
        for action in self._actions:
            player = NONE if action.player is None else action.player
            reward = NONE if self.objective.total is None else self._formulas.reward(action.reward)
            rows.append((names[action.name], player, len(action.parts), action.averaged, reward))
        return np.array(rows, ACTION)

    def _command_rows(self, guards: Sequence[int]) -> Array:
        rows: list[tuple[int, ...]] = []
        end = 0
        for number, action in enumerate(self._actions):
            for part, commands in enumerate(action.parts):
                for command in commands:
                    first, end = end, end + len(command.branches)
                    rows.append((guards[len(rows)], number, part, first, end, self._formulas.weights(command)))
        return np.array(rows, COMMAND)

    def _split_update(self, branch: Branch) -> tuple[list[tuple[int, int]], list[tuple[float, ...]]]:
        """A branch's (variable, constant) pairs, and its other assignments as rows of the table."""
        fixed: list[tuple[int, int]] = []
        computed: list[tuple[float, ...]] = []
        for index, new in branch.assignments:
            item = self.model.variables[index]
            if new.op == "literal" and item.low <= new.value <= item.high:
                fixed.append((index, int(new.value)))
            elif shifted := _as_shift(new, self.model.variables):
                computed.append((index, NONE, *shifted))
            else:
                computed.append((index, self._assembler.program(new), NONE, 0, 0, 0))
        return fixed, computed

    def _index(self, index: dict[int, dict[int, list[int]]]) -> tuple[Array, Memo]:
        """The lists of commands by value, and the memo that leads to them."""
        masks = [self.packing.mask(formula.read) for formula in self._formulas.listed]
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

    def add_result(self, formula: int, command: int, key: Array) -> None:
        """Work out a formula in the state with the given key, and store the result for all like it."""
        result, tables = self._formulas.result(formula, self.commands[command], self.packing.values(key)), self.tables
        first, end = self._result_count, self._result_count + len(result)
        if end > len(tables.results):
            tables = tables._replace(results=resized(tables.results, 2 * end))
        if 2 * (self._memo_entries + 1) > len(tables.memo.tags):
            tables = tables._replace(memo=_memo(*tables.memo))
        tables.results[first:end] = result
        memo_insert(tables.memo, np.array([formula], np.int32), key[None], np.array([first], np.int32))
        self.tables, self._result_count = tables, end
        self._memo_entries += 1


def _as_shift(node: Expression, variables: Sequence[Variable]) -> tuple[int, int, float, float] | None:
    """(variable, offset, least, most) for the likes of `x`, `x - 1` and `min(x + 1, 9)`, which need no program."""
    if node.op == "variable":
        return node.value, 0, -math.inf, math.inf
    if node.op in ("+", "-") and (node.args[0].op, node.args[1].op) == ("variable", "literal"):
        offset = node.args[1].value if node.op == "+" else -node.args[1].value
        return (node.args[0].value, offset, -math.inf, math.inf) if abs(offset) <= INT_MAX else None
    if node.op in ("min", "max") and len(node.args) == 2:
        inner, limit = node.args if node.args[1].op == "literal" else reversed(node.args)
        if limit.op == "literal" and (shift := _as_shift(inner, variables)):
            index, offset, least, most = shift
            hold = min if node.op == "min" else max
            if INT_MIN <= variables[index].low + offset <= variables[index].high + offset <= INT_MAX:  # No overflow.
                return index, offset, hold(least, limit.value), hold(most, limit.value)
    return None


def _memo(masks: Array, tags: Array, words: Array, values: Array) -> Memo:
    """A memo with the given entries, at most half full."""
    slots = 1 << (2 * len(tags) + 16).bit_length()
    empty = np.full(slots, NONE, np.int32)
    memo = Memo(masks, empty, np.zeros((slots, masks.shape[1]), np.int64), np.zeros(slots, np.int32))
    memo_insert(memo, tags, words, values)
    return memo
