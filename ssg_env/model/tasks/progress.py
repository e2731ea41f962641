"""A task's automaton as expressions over a state's variables.

The variable `task` holds the automaton's state *before* it has read the present state of the game. So a move can work
out the next value from the state that it leaves, as it does for any other variable.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ssg_env.model.expression import Expression, condition, literal, variable
from ssg_env.model.tasks.automaton import DONE, FAILED, Automaton, DecisionNode, leaves, relabelled, too_large

MOST_OPERATIONS = 2_000_000  # In each expression.


class TaskProgress:
    """Its variables start at position `first`: the clock if there is a `last_time`, then `task` if `states` > 1.

    Unless failure `ends_play`, it is one more state, which is never left.
    """

    def __init__(self, automaton: Automaton, first: int, ends_play: bool) -> None:
        self._moves, self._timed = automaton.moves, automaton.timed_states()
        self.last_time = max((test.low for test in automaton.tests if test.op == "clock"), default=0)
        self._clock, self._task = variable(first), variable(first + (self.last_time > 0))
        self._tests = [
            condition(">=", self._clock, literal(test.low)) if test.op == "clock" else test.condition
            for test in automaton.tests
        ]
        if not ends_play and any(FAILED in leaves(move) for move in self._moves):
            failed = len(self._moves)
            self._moves = [
                *(relabelled(move, lambda to: failed if to == FAILED else to) for move in self._moves),
                failed,
            ]
        self.states = len(self._moves)

    def is_done(self) -> Expression:
        return self._expression(lambda to: to == DONE)

    def has_not_failed(self) -> Expression:
        """Where the task is not done."""
        return self._expression(lambda to: None if to == DONE else to != FAILED, True)

    def next_state(self) -> Expression:
        """Where play goes on."""
        return self._expression(lambda to: None if to in (DONE, FAILED) else to, 0)

    def next_time(self) -> Expression:
        """Once the clock no longer matters it jumps to its end, so that states do not differ by it alone."""
        matters = self._expression(lambda to: None if to in (DONE, FAILED) else to in self._timed, True)
        last = literal(self.last_time)
        later = Expression("min", (Expression("+", (self._clock, literal(1)), int), last), int)
        return later if matters.op == "literal" and matters.value else _either(matters, later, last)

    def _expression(self, value: Callable[[int], Any], default: Any = None) -> Expression:
        trees = [relabelled(move, value) for move in self._moves]
        return self._select([default if tree is None else tree for tree in trees], 0)

    def _select(self, trees: Sequence[Any], first: int) -> Expression:
        """The value of the tree whose number, counted from `first`, is in `task`. Neighbours share what they can."""
        head = trees[0]
        if isinstance(head, DecisionNode):
            if all(isinstance(tree, DecisionNode) and tree.test == head.test for tree in trees):
                yes, no = [tree.yes for tree in trees], [tree.no for tree in trees]
                return _either(self._tests[head.test], self._select(yes, first), self._select(no, first))
        elif all(tree == head for tree in trees):
            return literal(head)
        elif type(head) is int and all(tree == number for number, tree in enumerate(trees, head)):
            return Expression("+", (self._task, literal(head - first)), int)
        half = len(trees) // 2
        is_early = condition("<", self._task, literal(first + half))
        return _either(is_early, self._select(trees[:half], first), self._select(trees[half:], first + half))


def _either(test: Expression, yes: Expression, no: Expression) -> Expression:
    if test.size + yes.size + no.size > MOST_OPERATIONS:
        raise too_large(f"more than the limit of {MOST_OPERATIONS:,} operations for its transitions")
    if yes.type is bool and yes.op == no.op == "literal" and yes.value != no.value:
        return test if yes.value else condition("!", test)
    return Expression("?", (test, yes, no), yes.type)
