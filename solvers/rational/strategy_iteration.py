"""Strategy iteration in rational arithmetic, on games given as plain Python.

A choice is a weight for each successor. Its reward is the weight of `PAID`, a successor that is worth 1, and its
discount is part of the other weights. So a choice can circle without reward just if all its successors are nodes.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ssg_env.runtime.limits import Budget
from ssg_env.solvers.rational.chains import ZERO, Distribution, solve_chain, worth

PAID = -1


class Node(NamedTuple):
    sign: int  # 1 maximises, and -1 minimises
    choices: list[Distribution]


class Component:
    """A strongly connected component, with the `values` of its successors and a first choice for each node.

    The player with the sign `outer` switches only for a strict gain, each time against the other's best response. His
    first `picks` must keep the value finite, and then so do all later ones. If `may_circle`, circling for ever
    without reward is worth 0, and otherwise those picks rule it out.
    """

    def __init__(
        self, nodes: Mapping[int, Node], values: dict[int, Any], picks: dict[int, int], outer: int, may_circle: bool
    ) -> None:
        self.nodes, self.values, self.picks, self.outer, self.may_circle = nodes, values, picks, outer, may_circle

    def solve(self, budget: Budget) -> None:
        """Add the nodes' values, and make the picks of the outer player optimal and the other's a best response."""
        while True:
            self._evaluate(budget)
            if not any(self._improve(sign) or self._settle(sign) for sign in (-self.outer, self.outer)):
                return

    def make_progress(self, sign: int) -> None:
        """Pick, among a player's best choices, ones that cannot circle where he has more than 0 to lose."""
        nodes = {state: node for state, node in self.nodes.items() if sign * self.values[state] > 0}
        options = {
            state: self._best(state) if node.sign == sign else range(len(node.choices)) for state, node in nodes.items()
        }
        self.picks.update(self._forced_out(options, sign)[1])

    def _evaluate(self, budget: Budget) -> None:
        circling = self.nodes.keys() - self._forced_out({state: [self.picks[state]] for state in self.nodes}, 1)[0]
        self.values.update(dict.fromkeys(circling, ZERO))
        chain = {state: node.choices[self.picks[state]] for state, node in self.nodes.items() if state not in circling}
        self.values.update(solve_chain(chain, self.values, budget))

    def _improve(self, sign: int) -> bool:
        has_changed = False
        for state, node in self.nodes.items():
            if node.sign == sign and len(node.choices) > 1:
                q_values = [sign * worth(choice, self.values) for choice in node.choices]
                if (best := max(q_values)) != q_values[self.picks[state]]:
                    self.picks[state], has_changed = q_values.index(best), True
        return has_changed

    def _settle(self, sign: int) -> bool:
        """Circle where a player has less than 0 and can. No single switch shows that gain, since staying only ties."""
        losing = [state for state in self.nodes if self.may_circle and sign * self.values[state] < 0]
        is_free = {state: sign == self.outer or self.nodes[state].sign == sign for state in losing}
        options = {state: self._best(state) if is_free[state] else [self.picks[state]] for state in losing}
        trap = options.keys() - self._forced_out(options, -sign)[0]
        for state in (state for state in trap if self.nodes[state].sign == sign):
            choices = self.nodes[state].choices
            self.picks[state] = next(choice for choice in options[state] if choices[choice].keys() <= trap)
        return bool(trap)

    def _best(self, state: int) -> list[int]:
        choices = self.nodes[state].choices
        return [number for number, choice in enumerate(choices) if worth(choice, self.values) == self.values[state]]

    def _forced_out(self, options: Mapping[int, Iterable[int]], sign: int) -> tuple[set[int], dict[int, int]]:
        """Where a player can force a chance of leaving the states that have `options`, and his choices for that."""
        waiting = {state: set(choices) for state, choices in options.items()}
        incoming: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for state, choices in waiting.items():
            for choice in choices:
                for successor in self.nodes[state].choices[choice]:
                    incoming[successor].append((state, choice))
        found, picks = [state for state in incoming if state not in waiting], {}
        for reached in found:
            for state, choice in incoming[reached]:
                if choice in waiting[state]:
                    if self.nodes[state].sign == sign:
                        picks[state], waiting[state] = choice, {choice}
                    waiting[state].remove(choice)
                    found += [] if waiting[state] else [state]
        return {state for state in found if state in waiting}, picks
