"""Lowering guards, so that a state finds its enabled commands without trying them all.

A guard is split into conjuncts. Where very many commands pin the same variables to values, as in a model written
state by state, a hash table lists them by those values. For the other commands, each value of a small variable has a
bitset of the commands that it leaves possible, and a few ANDs give the candidates. What remains is a program.
"""

import bisect
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import evaluator
from ssg_env.model.expression import Expression
from ssg_env.model.model import Action, Model
from ssg_env.runtime.arrays import Array
from ssg_env.sources.commands.assembler import Assembler
from ssg_env.states.packing import Packing
from ssg_env.states.store import NONE

MOST_VALUES_FOR_BITSETS = 512
LEAST_COMMANDS_FOR_INDEX = 256


class Guards:
    def __init__(self, model: Model, packing: Packing, assembler: Assembler) -> None:
        guards = [command.guard for action in model.actions for part in action.parts for command in part]
        self._variables = model.variables
        self._truths: dict[Expression, tuple[int, Array] | None] = {}
        self.programs: list[int] = []
        self.bit_commands: list[int] = []
        self.index: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))  # mask, bits, commands
        splits = [self._split(guard) for guard in guards]
        crowds = Counter(frozenset(pins) for pins, _ in splits)
        tabulated: list[tuple[int, int, Array]] = []
        for number, (pins, rest) in enumerate(splits):
            if pins and crowds[frozenset(pins)] >= LEAST_COMMANDS_FOR_INDEX:
                self.index[packing.mask(pins)][packing.bits(pins.items())].append(number)
            else:
                truths = [(part, self._truth(part)) for part in guards[number].conjuncts()]
                tabulated += [(len(self.bit_commands), *truth) for _, truth in truths if truth]
                rest = [part for part, truth in truths if not truth]
                self.bit_commands.append(number)
            rest = [part for part in rest if not (part.op == "literal" and part.value)]
            self.programs.append(assembler.test(rest) if rest else NONE)
        self.first_rows, self.survivors = self._bitsets(tabulated, model.actions)

    def _split(self, guard: Expression) -> tuple[dict[int, int], list[Expression]]:
        """The variables that a guard pins, with their values, and its other conjuncts."""
        pins, rest = {}, []
        for part in guard.conjuncts():
            pin = part.pin()
            if pin and pin[0] not in pins and self._variables[pin[0]].low <= pin[1] <= self._variables[pin[0]].high:
                pins[pin[0]] = pin[1]
            else:
                rest.append(part)
        return pins, rest

    def _truth(self, part: Expression) -> tuple[int, Array] | None:
        """For a conjunct on one small variable: that variable, and which of its values satisfy it."""
        if part not in self._truths:
            self._truths[part] = None
            if len(read := part.variables()) == 1:
                (index,) = read
                values = range(self._variables[index].low, self._variables[index].high + 1)
                if len(values) <= MOST_VALUES_FOR_BITSETS:
                    self._truths[part] = _tabulate(part, index, values)
        return self._truths[part]

    def _bitsets(self, tabulated: list[tuple[int, int, Array]], actions: Sequence[Action]) -> tuple[list[int], Array]:
        first_rows, rows = [NONE] * len(self._variables), 1
        for _, index, truth in tabulated:
            if first_rows[index] == NONE:
                first_rows[index], rows = rows, rows + len(truth)
        possible = np.zeros((rows, -(-len(self.bit_commands) // 64) * 64), np.bool_)
        possible[:, : len(self.bit_commands)] = True
        for bit, index, truth in tabulated:
            possible[first_rows[index] : first_rows[index] + len(truth), bit] &= truth
        self._block_partners(possible, actions)
        return first_rows, np.packbits(possible, axis=1, bitorder="little").view("<i8").astype(np.int64)

    def _block_partners(self, possible: Array, actions: Sequence[Action]) -> None:
        """A value that rules out one part of a synchronised action rules out the commands of its other parts too."""
        end = 0
        for action in actions:
            sizes = [len(part) for part in action.parts]
            starts = list(itertools.accumulate(sizes, initial=end))
            end = starts[-1]
            bits = [bisect.bisect_left(self.bit_commands, start) for start in starts]
            for size, (first, last) in zip(sizes, itertools.pairwise(bits), strict=True):
                if len(sizes) > 1 and last - first == size:  # None of the part's commands is indexed by value.
                    possible[:, bits[0] : bits[-1]] &= possible[:, first:last].any(axis=1, keepdims=True)


def _tabulate(part: Expression, index: int, values: range) -> tuple[int, Array] | None:
    if pin := part.pin():
        return index, np.arange(values.start, values.stop) == pin[1]
    holds = evaluator(part)
    try:
        return index, np.array([holds({index: value}) for value in values], np.bool_)  # type: ignore[arg-type]
    except InputError:  # Such as mod(5, x) at 0. Whether that is ever evaluated shows only at run time.
        return None
