"""Translating expressions into programs for the register machine."""

from collections.abc import Sequence

import numpy as np

from ssg_env.model.expression import Expression
from ssg_env.runtime.arrays import Array
from ssg_env.sources.commands.machine import INSTRUCTION, Op

Jumps = list[list[int]]  # Instructions whose target is not known yet.

# The jump if a comparison holds, the jump if it fails, and whether the operands change places.
_COMPARISONS = {
    "=": (Op.IF_EQUAL, Op.UNLESS_EQUAL, False),
    "<=>": (Op.IF_EQUAL, Op.UNLESS_EQUAL, False),
    "!=": (Op.UNLESS_EQUAL, Op.IF_EQUAL, False),
    "<": (Op.IF_LESS, Op.UNLESS_LESS, False),
    ">": (Op.IF_LESS, Op.UNLESS_LESS, True),
    "<=": (Op.IF_AT_MOST, Op.UNLESS_AT_MOST, False),
    ">=": (Op.IF_AT_MOST, Op.UNLESS_AT_MOST, True),
}
_EXTREMES = {"min": Op.MIN, "max": Op.MAX}
OPERATIONS = {
    float: {"+": Op.ADD, "-": Op.SUBTRACT, "*": Op.MULTIPLY, "/": Op.DIVIDE, "^": Op.POWER, "log": Op.LOG}
    | {"neg": Op.MULTIPLY, **_EXTREMES},
    int: {"+": Op.INT_ADD, "-": Op.INT_SUBTRACT, "*": Op.INT_MULTIPLY, "^": Op.INT_POWER, "mod": Op.MOD}
    | {"neg": Op.INT_MULTIPLY, "floor": Op.FLOOR, "ceil": Op.CEIL, "round": Op.ROUND, **_EXTREMES},
}


class Assembler:
    def __init__(self, variables: int) -> None:
        self._code: list[list[int]] = []
        self._registers = [0.0] * variables
        self._constants: dict[str, int] = {}
        self._temporaries: list[int] = []
        self._programs: dict[tuple[Expression, ...], int] = {}

    def finish(self) -> tuple[Array, Array]:
        """The code, and the registers with the constants in place."""
        return np.array(self._code, np.uint32).reshape(-1).view(INSTRUCTION), np.array(self._registers)

    def constant(self, value: float) -> int:
        """The register that holds a constant."""
        key = repr(float(value))
        if key not in self._constants:
            self._constants[key] = self._new_register(value)
        return self._constants[key]

    def program(self, node: Expression) -> int:
        """Where the program that computes an expression starts."""
        if node.type is bool:
            return self.test(node.conjuncts())
        if (node,) not in self._programs:
            self._programs[node,] = len(self._code)
            self._emit(Op.RETURN, 0, self._value(node, 0))
        return self._programs[node,]

    def test(self, conjuncts: Sequence[Expression]) -> int:
        """Where the program starts that gives 1 if all conjuncts hold, and otherwise 0."""
        key = tuple(conjuncts)
        if key not in self._programs:
            self._programs[key] = len(self._code)
            failures = [jump for part in conjuncts for jump in self._jump_if(part, False, 0)]
            self._emit(Op.RETURN, 0, self.constant(1))
            self._land(failures)
            self._emit(Op.RETURN, 0, self.constant(0))
        return self._programs[key]

    def _new_register(self, value: float) -> int:
        self._registers.append(float(value))
        return len(self._registers) - 1

    def _emit(self, op: Op, target: int = 0, left: int = 0, right: int = 0) -> list[int]:
        self._code.append([op, target, left, right])
        return self._code[-1]

    def _land(self, jumps: Jumps) -> None:
        for jump in jumps:
            jump[1] = len(self._code)

    def _value(self, node: Expression, busy: int) -> int:
        """Emit code for a value and return its register. The first `busy` temporaries are left alone."""
        if node.op == "variable":
            return node.value
        if node.op == "literal":
            return self.constant(node.value)
        while len(self._temporaries) <= busy:
            self._temporaries.append(self._new_register(0))
        result = self._temporaries[busy]
        if node.op == "?" or node.type is bool:
            otherwise = self._jump_if(node.args[0] if node.op == "?" else node, False, busy)
            self._emit(Op.MOVE, result, self._value(node.args[1], busy) if node.op == "?" else self.constant(1))
            done = self._emit(Op.JUMP)
            self._land(otherwise)
            self._emit(Op.MOVE, result, self._value(node.args[2], busy) if node.op == "?" else self.constant(0))
            self._land([done])
            return result
        op, left = OPERATIONS[node.type][node.op], self._value(node.args[0], busy)
        if len(node.args) == 1:
            self._emit(op, result, left, self.constant(-1) if node.op == "neg" else left)
        for argument in node.args[1:]:
            self._emit(op, result, left, self._value(argument, busy + 1))
            left = result
        return result

    def _jump_if(self, node: Expression, wanted: bool, busy: int) -> Jumps:
        """Emit code that jumps if a condition has the `wanted` value, and otherwise goes on."""
        if node.op == "!":
            return self._jump_if(node.args[0], not wanted, busy)
        if node.op in _COMPARISONS:
            if_true, if_false, swapped = _COMPARISONS[node.op]
            operands = [self._value(node.args[0], busy), self._value(node.args[1], busy + 1)]
            return [self._emit(if_true if wanted else if_false, 0, *(operands[::-1] if swapped else operands))]
        if node.op not in ("&", "|", "=>"):
            op = Op.UNLESS_EQUAL if wanted else Op.IF_EQUAL
            return [self._emit(op, 0, self._value(node, busy), self.constant(0))]
        # Each argument but the last can settle the result: as false for "&", as true for the others.
        settling = node.op == "|"
        early = [jump for part in node.args[:-1] for jump in self._jump_if(part, settling, busy)]
        last = self._jump_if(node.args[-1], wanted, busy)
        if wanted == (node.op != "&"):
            return early + last
        self._land(early)
        return last
