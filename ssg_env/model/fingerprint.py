"""A digest of a game and its property. Run folders store it, so it must never change for a game that has one."""

import bisect
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from gmpy2 import mpq

from ssg_env.model.expression import Expression, walking_trees
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem
from ssg_env.model.table import STUCK, Pooled, Table
from ssg_env.model.tasks.temporal import written
from ssg_env.runtime.arrays import Array


def fingerprint(problem: Problem) -> str:
    """Tells whether a run or a shield is about the same game and property, whatever the file is called."""
    model, objective, digest = problem.original, problem.asked, hashlib.sha256()
    if simulation := model.simulation:
        assert problem.objective.total
        facts = [simulation.simulator.fingerprint(), objective.text, problem.objective.total.given]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:32]
    table = _AsCommands(model.table) if model.table else None
    seen: dict[Expression, str] = {}

    def number(node: Expression) -> str:
        if node in seen:
            return seen[node]
        if table and node.op == "variable" and node.value < 0:
            return seen.setdefault(node, table.label(~node.value))
        if not node.args:
            return f"{node.op[0]}{node.exact}"
        return seen.setdefault(node, _node(node.op, [*map(number, node.args)]))

    with walking_trees():
        for action in model.actions:
            for part, commands in enumerate(action.parts):
                for guard, branches, *_ in commands:
                    updates = [(number(p), [(index, number(new)) for index, new in sets]) for p, sets in branches]
                    digest.update(json.dumps([action.name, action.player, part, number(guard), updates]).encode())
        for text in table.commands() if table else ():
            digest.update(text.encode())
        goal = [number(objective.target), number(objective.allowed), objective.negated, objective.steps]
        if objective.task is not None:
            goal.append(written(objective.task, number))
        if objective.filter is not None:
            goal.append([objective.filter.kind, objective.filter.states])
        picks = [sorted(problem.objective.maximizers), _last_commands(problem, table)]
        ranges = [(item.name, *item.nominal) for item in model.variables]
        digest.update(json.dumps([ranges, list(model.initial), goal, picks]).encode())
        if total := problem.objective.total:
            terms = [total.endless, str(total.discount), total.given, objective.is_instant]
            digest.update(json.dumps([terms, _rewards(problem.model, number)]).encode())
    return digest.hexdigest()[:32]


def _rewards(posed: Model, number: Callable[[Expression], str]) -> list[str | None]:
    if posed.table and posed.table.paid:
        return [*map(_digest, posed.table.paid)]
    actions = filter(None, [*posed.actions, posed.deadlock])
    return [None if action.reward is None else number(action.reward) for action in actions]


def _digest(column: Pooled) -> str:
    entries = np.array([hashlib.sha256(str(entry).encode()).digest()[:8] for entry in column.entries], "S8")
    return hashlib.sha256(entries[column.numbers].tobytes()).hexdigest()


def _node(op: str, args: Iterable[str]) -> str:
    return str(int.from_bytes(hashlib.sha256(f"{op}({','.join(args)})".encode()).digest()[:12]))


def _last_commands(problem: Problem, table: "_AsCommands | None") -> int:
    """The size of the last action, which tells the ways of picking an initial state apart."""
    posed = problem.model
    if not (table and table.actions):
        return len(posed.actions[-1].parts[0]) if problem.original.actions else 0
    if posed.table and posed.table.opens:
        return int(posed.table.first_choice[-1] - posed.table.first_choice[-2])
    return len(table.actions[-1])


class _AsCommands:
    """A table counts as one command for each choice, and a label as a binary search among its states."""

    def __init__(self, table: Table) -> None:
        self.table, self.values = table, table.values.tolist()
        tests = [
            {value: _node("=", [f"v{index}", f"l{value}"]) for value in np.unique(column).tolist()}
            for index, column in enumerate(table.values.T)
        ]
        self.guards = [_node("&", map(dict.__getitem__, tests, values)) for values in self.values]
        self.actions = _actions(table)

    def commands(self) -> Iterator[str]:
        """What `json.dumps` makes of each, put together from parts."""
        table, choices = self.table, self.table.choices
        setting = ", ".join(f'[{index}, "l{{}}"]' for index in range(table.values.shape[1]))
        settings = [setting.format(*values) for values in self.values]
        updates = [", ".join(f'["l{mpq(weight)}", [%s]]' for weight in weights) for weights in choices.weights.entries]
        for action in self.actions:
            start = json.dumps([choices.name.at(action[0]), int(table.player[choices.row[action[0]]]), 0])[:-1]
            columns = (choices.row, choices.weights.numbers, choices.first_branch, choices.end_branch)
            for row, weights, first, end in zip(*(column[action].tolist() for column in columns), strict=True):
                successors = tuple([settings[to] for to in table.successor[first:end].tolist()])
                yield f'{start}, "{self.guards[row]}", [{updates[weights] % successors}]]'

    def label(self, number: int) -> str:
        if number != STUCK:
            return self._search(sorted(self.table.labels[number].tolist(), key=self.values.__getitem__))
        guards = ([self.guards[row] for row in self.table.choices.row[action].tolist()] for action in self.actions)
        enabled = [_node("&", [_node("|", part)]) for part in guards]
        return _node("!", [_node("|", enabled) if enabled else "lFalse"])

    def _search(self, rows: Sequence[int]) -> str:
        if len(rows) == 1:
            return self.guards[rows[0]]
        lowest, highest = self.values[rows[0]], self.values[rows[-1]]
        index = next(index for index, value in enumerate(lowest) if value != highest[index])
        pivot = max(self.values[rows[len(rows) // 2]][index], lowest[index] + 1)
        split = bisect.bisect_left(rows, pivot, key=lambda row: self.values[row][index])
        return _node("?", [_node("<", [f"v{index}", f"l{pivot}"]), *map(self._search, (rows[:split], rows[split:]))])


def _actions(table: Table) -> list[Array]:
    """The choices of each name and player: by name, and then by first appearance."""
    names, players = table.choices.name.numbers.astype(np.int64), table.player[table.choices.row]
    order = np.lexsort([players, names])
    starts = np.flatnonzero(np.diff(names[order], prepend=-1) | np.diff(players[order], prepend=-1))
    return sorted(np.split(order, starts)[1:], key=lambda action: (names[action[0]], action[0]))
