"""Translating probabilities and rewards into programs for the calculator."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from gmpy2 import mpq

from ssg_env.model.expression import Expression
from ssg_env.runtime.arrays import Array
from ssg_env.sources.commands.assembler import OPERATIONS, Assembler
from ssg_env.sources.commands.calculator import OUTPUTS, REGISTER, Arithmetic
from ssg_env.sources.commands.enclosures import enclose
from ssg_env.sources.commands.machine import INSTRUCTION, Op


class Shapes:
    """Numbers expressions, so that those that read the same have the same number."""

    def __init__(self) -> None:
        self._of_node: dict[Expression, int] = {}
        self._of_key: dict[tuple[Any, ...], int] = {}

    def of(self, node: Expression) -> int:
        if node not in self._of_node:
            key = (node.op, node.type, repr(node.value), node.exact, *map(self.of, node.args))
            self._of_node[node] = self._of_key.setdefault(key, len(self._of_key))
        return self._of_node[node]


class EnclosureAssembler:
    """What occurs more than once in the `formulas` is worked out once per state."""

    def __init__(self, assembler: Assembler, shapes: Shapes, formulas: Sequence[Sequence[Expression]]) -> None:
        self._assembler, self._shapes = assembler, shapes
        self._code: list[list[int]] = []
        self._registers = [0.0] * (OUTPUTS + max(map(len, formulas), default=0) * REGISTER)
        self._homes: dict[int, int] = {}  # Each shape has a register of its own.
        self._uses: Counter[int] = Counter()
        waiting = [node for nodes in formulas for node in nodes]
        while waiting:
            node = waiting.pop()
            self._uses[shapes.of(node)] += 1
            if self._uses[shapes.of(node)] == 1 and node.type is float:
                waiting += node.args

    def finish(self) -> tuple[Array, Array]:
        """The code, and the registers with the constants in place."""
        return np.array(self._code, np.uint32).reshape(-1).view(INSTRUCTION), np.array(self._registers)

    def program(self, nodes: Sequence[Expression]) -> int:
        """Where the program starts that puts the values of the expressions into the output registers."""
        start = len(self._code)
        for position, node in enumerate(nodes):
            self._emit(Op.MOVE, OUTPUTS + position * REGISTER, self._value(node))
        self._emit(Op.RETURN)
        return start

    def _emit(self, op: int, target: int = 0, left: int = 0, right: int = 0) -> list[int]:
        self._code.append([op, target, left, right])
        return self._code[-1]

    def _home(self, node: Expression) -> int:
        shape = self._shapes.of(node)
        if shape not in self._homes:
            self._homes[shape] = len(self._registers)
            if node.op == "literal":
                self._registers += [*enclose(None if node.exact is None else mpq(node.exact)), float(node.value), 0.0]
            else:
                self._registers += [0.0] * REGISTER
        return self._homes[shape]

    def _value(self, node: Expression) -> int:
        """Emit code for a value and return its register."""
        home = self._home(node)
        if node.op == "variable":
            self._emit(Arithmetic.VARIABLE, home, node.value)
        elif node.op != "literal":
            skip = self._emit(Arithmetic.IF_STAMPED, 0, home) if self._uses[self._shapes.of(node)] > 1 else None
            if node.type is not float:
                self._emit(Arithmetic.INTEGER, home, self._assembler.program(node))
            elif node.op == "?":
                self._choose(node, home)
            else:
                self._operate(node, home, [self._value(argument) for argument in node.args])
            if skip:
                self._emit(Arithmetic.STAMP, home)
                skip[1] = len(self._code)
        return home

    def _choose(self, node: Expression, home: int) -> None:
        otherwise = self._emit(Arithmetic.UNLESS, 0, self._value(node.args[0]))
        self._emit(Op.MOVE, home, self._value(node.args[1]))
        done = self._emit(Op.JUMP)
        otherwise[1] = len(self._code)
        self._emit(Op.MOVE, home, self._value(node.args[2]))
        done[1] = len(self._code)

    def _operate(self, node: Expression, home: int, operands: Sequence[int]) -> None:
        if node.op == "neg":
            self._emit(Arithmetic.NEGATE, home, operands[0])
            return
        if len(operands) > 2:  # One infinite argument makes all of them count as doubles, not just its neighbour.
            for operand in operands:
                self._emit(Arithmetic.FINITE, operand, operand)
        left = operands[0]
        for right in operands[1:] or operands:
            self._emit(OPERATIONS[float][node.op], home, left, right)
            left = home
