"""The deterministic automaton of a co-safe formula, by progression (Bacchus and Kabanza, 2000).

Its states say what is left to do, as alternatives that each are a set of formulas. Reading a state of the game unrolls
every formula by one step, as in `a U b = b | (a & X (a U b))`, and keeps what stands under the `X`. The task is done
when nothing is left. As in PRISM, it is not done sooner just because the rest cannot fail: `X true` takes a move.

Stored strategies and certificates name the states by their numbers, so those must not change.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple

from ssg_env.errors import InputError
from ssg_env.model.tasks.temporal import Formula

MOST_STATES = 20_000
MOST_WORK = 3_000_000  # Comparisons of formulas and cases of transitions. That takes a few seconds.
DONE, FAILED = -1, -2  # In place of a state's number.


class _Need(NamedTuple):
    """A part of the formula, with what remains of its bounds. Parts are numbered from the inside out."""

    part: int
    op: str
    low: int
    high: float


Rest = frozenset[frozenset[_Need]]
_NOTHING_LEFT: Rest = frozenset({frozenset()})
_IMPOSSIBLE: Rest = frozenset()


class DecisionNode(NamedTuple):
    """A node of a decision tree. Along a path the numbers of the tests rise."""

    test: int
    no: Any
    yes: Any


class Automaton(NamedTuple):
    tests: list[Formula]  # Those of the clock come first, in the order of time.
    moves: list[Any]  # per state, from the initial one: a decision tree whose leaves are states, DONE or FAILED

    def timed_states(self) -> set[int]:
        """Those from which the clock may yet be tested."""
        moves = dict(enumerate(self.moves))
        testing = (
            state
            for state, move in moves.items()
            if isinstance(move, DecisionNode) and self.tests[move.test].op == "clock"
        )
        return _leading_to(testing, moves.items())


def too_large(what: str) -> InputError:
    return InputError(
        f"the task's automaton is too large: it needs {what}. A step bound inside another temporal operator takes a "
        "state for each step, and the states of such bounds, and of goals that may come in any order, multiply"
    )


def automaton_of(formula: Formula) -> Automaton:
    unroller = _Unroller(formula)
    trees: dict[Rest, Any] = {}
    waiting = [unroller.initial]
    while waiting:  # Depth first, so that the states of a countdown get consecutive numbers.
        if (rest := waiting.pop()) not in trees:
            if len(trees) == MOST_STATES:
                raise too_large(f"more than the limit of {MOST_STATES:,} states")
            trees[rest] = unroller.step(rest)
            waiting += reversed([to for to in leaves(trees[rest]) if to and to != _NOTHING_LEFT])
    hopeful = _leading_to([_NOTHING_LEFT], trees.items())
    kept = [rest for rest in trees if rest in hopeful or rest == unroller.initial]
    numbers = {rest: number for number, rest in enumerate(kept) if rest in hopeful} | {_NOTHING_LEFT: DONE}
    return Automaton(unroller.tests, [relabelled(trees[rest], lambda to: numbers.get(to, FAILED)) for rest in kept])


def leaves(tree: Any) -> Iterator[Any]:
    waiting = [tree]
    while waiting:
        if isinstance(node := waiting.pop(), DecisionNode):
            waiting += node.yes, node.no
        else:
            yield node


def relabelled(tree: Any, label: Callable[[Any], Any]) -> Any:
    """A tree with other leaves, and without the tests that no longer matter. None stands for any leaf."""
    if not isinstance(tree, DecisionNode):
        return label(tree)
    return _case(tree.test, relabelled(tree.no, label), relabelled(tree.yes, label))


def _case(test: int, no: Any, yes: Any) -> Any:
    return yes if no is None else no if yes is None or no == yes else DecisionNode(test, no, yes)


def _leading_to(goals: Iterable[Any], trees: Iterable[tuple[Any, Any]]) -> set[Any]:
    """The goals, and the states from which one can be reached. Each state comes with its tree."""
    sources = defaultdict(list)
    for state, tree in trees:
        for to in leaves(tree):
            sources[to].append(state)
    found, waiting = set(), list(goals)
    while waiting:
        if (state := waiting.pop()) not in found:
            found.add(state)
            waiting += sources[state]
    return found


class _Unroller:
    """Works out decision trees whose leaves are what is left to do."""

    def __init__(self, formula: Formula) -> None:
        tests = dict.fromkeys(part._replace(holds=True) for part in formula.parts() if not part.args)
        times = sorted((test for test in tests if test.op == "clock"), key=lambda test: test.low)
        self.tests = times + [test for test in tests if test.condition.op != "literal"]
        self._numbers = {test: number for number, test in enumerate(self.tests)}
        self._times, self._work = len(times), 0
        self._parts: list[tuple[Formula, list[_Need]]] = []
        self._needs, self._unrolled = functools.cache(self._need), functools.cache(self._unroll)
        self.initial = self._pending(self._needs(formula))

    def step(self, rest: Rest) -> Any:
        """The outer parts come first, since the inner ones often make their tests needless."""
        ways = sorted((sorted(needs, reverse=True) for needs in rest), reverse=True)
        return self._joined("|", (self._joined("&", map(self._unrolled, needs)) for needs in ways))

    def _need(self, formula: Formula) -> _Need:
        operands = [*map(self._needs, formula.args)]
        self._parts.append((formula, operands))
        return _Need(len(self._parts) - 1, formula.op, formula.low, formula.high)

    def _pending(self, need: _Need) -> Rest:
        if need.op in ("&", "|"):
            return self._joined(need.op, map(self._pending, self._parts[need.part][1]))
        return frozenset({frozenset({need})})

    def _unroll(self, need: _Need) -> Any:
        formula, operands = self._parts[need.part]
        if not operands:
            outcomes = (_IMPOSSIBLE, _NOTHING_LEFT) if formula.holds else (_NOTHING_LEFT, _IMPOSSIBLE)
            number = self._numbers.get(formula._replace(holds=True))
            return outcomes[formula.condition.value] if number is None else DecisionNode(number, *outcomes)
        if need.op == "X":
            return self._pending(operands[0])
        if need.op in ("&", "|"):
            return self._joined(need.op, map(self._unrolled, operands))
        if need.high == 0:
            return self._unrolled(operands[1])
        inner, outer = ("&", "|") if need.op == "U" else ("|", "&")
        later = self._pending(need._replace(low=max(need.low - 1, 0), high=need.high - 1))
        going_on = self._join(inner, self._unrolled(operands[0]), later)
        return going_on if need.low else self._join(outer, self._unrolled(operands[1]), going_on)

    def _joined(self, op: str, trees: Iterable[Any]) -> Any:
        return functools.reduce(functools.partial(self._join, op), trees)

    def _join(self, op: str, one: Any, two: Any) -> Any:
        self._spend(1)
        decisive = _IMPOSSIBLE if op == "&" else _NOTHING_LEFT
        if decisive in (one, two):
            return decisive
        if tests := [tree.test for tree in (one, two) if isinstance(tree, DecisionNode)]:
            test = min(tests)
            no, yes = (self._join(op, self._given(one, test, is_so), self._given(two, test, is_so)) for is_so in (0, 1))
            return _case(test, no, yes)
        self._spend(len(one) * len(two))
        if op == "|":
            return self._weakest(one | two)
        return self._weakest({self._strongest(needs | more) for needs in one for more in two})

    def _given(self, tree: Any, test: int, is_so: int) -> Any:
        """What remains of a tree once its first test is answered. If a time has not come, no later one has."""
        last = test if is_so else max(test, self._times - 1)
        while isinstance(tree, DecisionNode) and tree.test <= last:
            tree = tree.yes if is_so else tree.no
        return tree

    def _strongest(self, needs: frozenset[_Need]) -> frozenset[_Need]:
        """Without those that follow from others."""
        self._spend(len(needs))
        if len({need.part for need in needs}) == len(needs):
            return needs
        self._spend(len(needs) ** 2)
        return frozenset(need for need in needs if not any(other != need and _implies(other, need) for other in needs))

    def _weakest(self, ways: Collection[frozenset[_Need]]) -> Rest:
        """Without the alternatives that ask for more than another."""
        self._spend(sum(map(len, ways)) * (len(ways) - 1))
        return frozenset(way for way in ways if not any(other is not way and _covers(way, other) for other in ways))

    def _spend(self, work: int) -> None:
        self._work += work
        if self._work > MOST_WORK:
            raise too_large(f"more than the limit of {MOST_WORK:,} operations to build")


def _implies(one: _Need, two: _Need) -> bool:
    """As far as their bounds tell."""
    narrow, wide = (one, two) if one.op == "U" else (two, one)
    return one.part == two.part and wide.low <= narrow.low and narrow.high <= wide.high


def _covers(needs: frozenset[_Need], others: frozenset[_Need]) -> bool:
    return all(any(_implies(need, other) for need in needs) for other in others - needs)
