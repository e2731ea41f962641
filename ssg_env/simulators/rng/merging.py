"""The draws of a step as a graph, where their tree is too large or has no end.

Each draw is a node, named as `call_stack` says. Draws with one name are one node, which leaves a small Markov chain
inside the step, and that is solved in fractions. If the names are too many, bolder ones are guessed: without the
counters of loops, and without the order of the draws in one statement, or with the state as `state=` gives it. No
name is trusted. The run that finds an edge goes on at random, more runs follow, and the graph must foretell every draw
and the result of each.
"""

import collections
import functools
import itertools
import math
import random
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ssg_env.simulators.errors import Line, pending, refuse
from ssg_env.simulators.exact import ONE, Rational
from ssg_env.simulators.rng import call_stack
from ssg_env.simulators.rng.chains import expected_visits
from ssg_env.simulators.rng.distributions import NEGLIGIBLE
from ssg_env.simulators.rng.draws import TOO_MANY, Chances

Guide = Callable[[Chances, object], int]  # Decides a draw, given its chances and the array that it belongs to.
Guided = Callable[[Guide, Callable[..., Any], tuple[Any, ...]], tuple[Any, list[Any]]]
Merged = list[tuple[Rational, Any, list[Any]]]  # A chance, a result, and the draws of one run that gives it.

_FEW_EDGES, _MOST_EDGES = 2_048, 131_072
_MOST_DRAWS = 20_000  # Of one run.
_FURTHER_RUNS = 200
_BIRTHDAY_RUNS = 5_000  # With at most `MOST_SCRIPTS` results, fewer than two repeat with a probability under 1e-9.
_FIRST_AUDITS, _AUDIT_EVERY = 64, 17
_NEVER_ENDS = "this loop of draws does not end. Draw once from the results that are allowed"


class _Guess(NamedTuple):
    drops_counters: bool
    summary: Callable[[tuple[int, ...]], Hashable] | None  # Of the outcomes so far in one statement.
    is_coarse: bool = False  # The game's state counts only by what its user has said matters.


def _in_order(outcomes: tuple[int, ...]) -> Hashable:
    return tuple(sorted(outcomes))


def _total(outcomes: tuple[int, ...]) -> Hashable:
    return len(outcomes), sum(outcomes)


_EXACT, _COARSE = _Guess(False, None), _Guess(False, None, True)
_GUESSES = [_Guess(drops, summary) for summary in (_total, _in_order, None) for drops in (True, False)][:-1]


@dataclass(eq=False)
class _Leaf:
    result: Any
    made: list[Any]


@dataclass(eq=False)
class _Node:
    number: int
    chances: Chances
    path: tuple[int, ...]  # The outcomes that first led here.
    parent: "_Node | None"
    statements: tuple[
        Any, ...
    ]  # Per frame: the first node, the outcomes and the last node of its unfinished statement.
    shape: Hashable  # The name without counters.
    edges: "list[_Node | _Leaf | None]"


class _Run(NamedTuple):
    outcomes: list[int]
    chances: list[Chances]
    key: Any


class _Wrong(Exception):
    """The names have merged what differs, or leave too much apart."""


class Merger:
    def __init__(
        self,
        guided: Guided,
        describe: Callable[[list[Any]], Hashable],
        key: Callable[[Any], Any],
        notes: dict[str, None],
        coarse: Callable[[list[Any]], Hashable] | None,
    ) -> None:
        self.guided, self.describe, self.key, self._notes = guided, describe, key, notes
        self.coarse = coarse
        self._is_coarse_useful = False
        self.count = 0
        self.depth = 0  # The most draws that a run has needed to come to a node of the last graph, and leave it.
        self.least_size = 0  # After a failure: the fewest combinations that the draws of some recent run have had.

    def merge(self, function: Callable[..., Any], arguments: tuple[Any, ...], is_tree_feasible: bool) -> Merged | None:
        """None if that fails. Nothing is guessed for a tree that can be enumerated after all."""
        exact = _Graph(self, function, arguments, _EXACT)
        attempts, is_counted = [(exact, _FEW_EDGES)], False
        if self.coarse and (not is_tree_feasible or self._is_coarse_useful):
            attempts.insert(not self._is_coarse_useful, (_Graph(self, function, arguments, _COARSE), _MOST_EDGES))
        if not is_tree_feasible:
            attempts += [(_Graph(self, function, arguments, guess), _MOST_EDGES) for guess in _GUESSES]
        for graph, most in [*attempts, (exact, _MOST_EDGES)]:
            if most == _MOST_EDGES and not (is_tree_feasible or is_counted or self.count):
                is_counted = True
                _Graph(self, function, arguments, _EXACT).refuse_many_results(exact.line)
            if graph.is_wrong or not exact.could_gain_by(graph.guess):
                continue
            try:
                if graph.explore(most, is_tree_feasible):
                    graph.test()
                    found = graph.solve()
                    self._notes.update(dict.fromkeys(graph.notes()))
                    self.count, self.depth = self.count + 1, graph.depth()
                    self._is_coarse_useful = graph.guess.is_coarse
                    return found
            except _Wrong:
                graph.is_wrong = True
        self.least_size = exact.least_size
        return None


class _Graph:
    def __init__(self, merger: Merger, function: Callable[..., Any], arguments: tuple[Any, ...], guess: _Guess) -> None:
        self._merger, self._function, self._arguments, self.guess = merger, function, arguments, guess
        self._nodes: list[_Node] = []
        self._named: dict[Hashable, _Node] = {}
        self._waiting: collections.deque[tuple[_Node | None, int]] = collections.deque([(None, 0)])
        self._runs: list[_Run] = []  # Those that the graph has yet to foretell.
        self._loops: dict[_Node, list[tuple[int, ...]]] = {}  # The ways back to a node that differ in a counter.
        self._random = random.Random(0)
        self._edges = self._merges = self.least_size = 0
        self.line: Line | None = None
        self._has_counters = self._has_statements = self._has_guessed = self.is_wrong = False

    def depth(self) -> int:
        return len(self._nodes[-1].path) + 1

    def refuse_many_results(self, line: Line | None) -> None:
        """No merging helps if even the results are too many. Then random runs hardly ever end alike."""
        results = set()
        for count in range(1, _BIRTHDAY_RUNS + 1):
            self._run((), evenly=64)
            results.add(self._runs.pop().key)
            if count - len(results) > 1:
                return
        refuse(TOO_MANY, line)

    def could_gain_by(self, guess: _Guess) -> bool:
        return (self._has_counters or not guess.drops_counters) and (self._has_statements or not guess.summary)

    def explore(self, most_edges: int, is_tree_feasible: bool) -> bool:
        """Find the edges, all but negligible ones. False if they are more than so many."""
        while self._waiting:
            if self._edges >= most_edges:
                return False
            self._follow(*self._waiting.popleft())
            self._edges += 1
            if self._edges >= 128 and (self._edges.bit_count() == 1 or not self._edges % 8_192) and self._waiting:
                if (
                    self._edges >= _FEW_EDGES // 2
                    and self._merges < self._edges / 50
                    and (is_tree_feasible or self._is_far_from_done())
                ):
                    self.least_size = min(math.prod(map(len, run.chances)) for run in self._runs[-51:])
                    raise _Wrong
                self._runs = [run for run in self._runs if not self._foretells(run)]
                if self._unexplored() < NEGLIGIBLE:
                    break
        return True

    def _is_audited(self) -> bool:
        """Whether it gets more runs than one for each edge. Once many have, only some without a guess do."""
        return self.guess != _EXACT or self._merger.count < _FIRST_AUDITS or not self._merger.count % _AUDIT_EVERY

    def _is_far_from_done(self) -> bool:
        """Whether too many edges wait, or a typical run has too many combinations of the draws that lie ahead."""
        if self._edges + len(self._waiting) > _MOST_EDGES:
            return True
        depth = self.depth()
        ahead = sorted(math.prod(map(len, run.chances[depth:])) for run in self._runs[-51:])
        return len(self._waiting) * ahead[len(ahead) // 2] > 10 * _MOST_EDGES

    def _follow(self, parent: _Node | None, outcome: int) -> None:
        path = () if parent is None else (*parent.path, outcome)
        stacks: list[call_stack.Stack] = []
        reached: list[_Node] = []

        def look(at: int, chances: Chances, array: object) -> None:
            if len(path) - 1 <= at <= len(path):
                stacks.append(call_stack.current_stack(outermost, array))
            if at == len(path):
                reached.append(self._node(parent, path, chances, stacks))

        outermost: Any = sys._getframe()
        result, made = self._run(path, look)
        stacks.clear()
        outermost = None  # Frames in a cycle would wait for the garbage collector.
        if parent is None and not reached:
            raise _Wrong
        if parent is not None:
            parent.edges[outcome] = reached[0] if reached else _Leaf(result, made)
        if (
            reached and reached[0].path != path and self._merges <= _FURTHER_RUNS and self._is_audited()
        ):  # A wrong name shows at once so.
            run = self._runs[-1]
            self._run((*reached[0].path, *run.outcomes[len(path) :]))
            if self._runs[-1].key != run.key:
                raise _Wrong

    def _node(
        self, parent: _Node | None, path: tuple[int, ...], chances: Chances, stacks: list[call_stack.Stack]
    ) -> _Node:
        stack = stacks[-1]
        statements: tuple[Any, ...] = ()
        if parent is not None:
            depth, goes_on = call_stack.unfinished(stacks[0], stack)
            statements = (*parent.statements, *[None] * (depth + 1))[: depth + 1]
            first, outcomes, _ = statements[depth] or (parent, (), None)
            statements = (*statements[:depth], (first, (*outcomes, path[-1]), parent) if goes_on else None)
        self.line = self.line or stack.line
        counters, others = call_stack.variables(stack)
        summaries = tuple(self._summary(item, stack) for item in statements if item)
        describe = (self.guess.is_coarse and self._merger.coarse) or self._merger.describe
        shape = call_stack.positions(stack), chances, summaries, describe(others)
        name = shape, tuple(counters)
        if (node := self._named.get(name) or self._earlier_turn(parent, shape, path)) is not None:
            self._merges += 1
            return node
        node = self._named[name] = _Node(
            len(self._nodes), chances, path, parent, statements, shape, [None] * len(chances)
        )
        self._nodes.append(node)
        self._waiting.extend((node, outcome) for outcome in range(len(chances)))
        return node

    def _summary(self, statement: Any, stack: call_stack.Stack) -> Hashable:
        first, outcomes, last = statement
        if len(outcomes) > 1 and call_stack.may_reduce(stack):
            self._has_statements = True
        if self.guess.summary and call_stack.may_reduce(stack):
            self._has_guessed = True
            return first, self.guess.summary(outcomes)
        return last, outcomes[-1]

    def _earlier_turn(self, parent: _Node | None, shape: Hashable, path: tuple[int, ...]) -> _Node | None:
        """A node on the way here that differs only in counters, if those are left out."""
        while parent is not None and parent.shape != shape:
            parent = parent.parent
        self._has_counters |= parent is not None
        if parent is None or not self.guess.drops_counters:
            return None
        self._has_guessed = True
        self._loops.setdefault(parent, []).append(path[len(parent.path) :])
        return parent

    def _run(
        self, path: Sequence[int], look: Callable[..., None] | None = None, evenly: int = 0
    ) -> tuple[Any, list[Any]]:
        """Follow a path and go on at random: `evenly` times with all outcomes alike, and then by their chances."""
        outcomes: list[int] = []
        seen: list[Chances] = []

        def guide(chances: Chances, array: object) -> int:
            at = len(outcomes)
            if look and at <= len(path):
                look(at, chances, array)
            if at > _MOST_DRAWS + len(path):
                refuse(_NEVER_ENDS)
            if at < len(path):
                outcome = min(path[at], len(chances) - 1)
            elif at < len(path) + evenly:
                outcome = self._random.randrange(len(chances))
            else:
                outcome = self._random.choices(range(len(chances)), cum_weights=_cumulative(chances))[0]
            outcomes.append(outcome)
            seen.append(chances)
            return outcome

        result, made = self._merger.guided(guide, self._function, self._arguments)
        self._runs.append(_Run(outcomes, seen, self._merger.key(result)))
        return result, made

    def _foretells(self, run: _Run) -> bool:
        """False if the run leaves the known edges. It raises if the run contradicts them."""
        node: Any = self._nodes[0]
        for outcome, chances in zip(run.outcomes, run.chances, strict=True):
            if type(node) is _Leaf or (node.chances is not chances and node.chances != chances):
                raise _Wrong
            if (node := node.edges[outcome]) is None:
                return False
        if type(node) is not _Leaf or self._merger.key(node.result) != run.key:
            raise _Wrong
        return True

    def test(self) -> None:
        for number in range(min(_FURTHER_RUNS, self._edges // 2) if self._merges and self._is_audited() else 0):
            self._run((), evenly=32 * (number % 2))
        for path in self._long_loops():
            try:
                self._run(path)
            except Exception:  # As when a loop gives up after so many tries.
                pending.refusal = None
                raise _Wrong from None
            self._foretells(self._runs.pop())
        for run in self._runs:
            self._foretells(run)

    def _long_loops(self) -> Iterator[tuple[int, ...]]:
        """Paths that go round each loop as often as is not negligible. Every number of turns is tried at some loop."""
        heads: dict[Hashable, list[_Node]] = collections.defaultdict(list)
        for node in self._loops:
            heads[node.shape[0]].append(node)  # type: ignore[index]
        for nodes in heads.values():
            most = {node: self._most_turns(node) for node in nodes}
            turns = zip(itertools.cycle(nodes), range(1, max(most.values())))
            for node, count in [*most.items(), *turns]:
                ways = self._random.choices(self._loops[node], k=min(count, most[node]))
                yield (*node.path, *itertools.chain.from_iterable(ways))

    def _most_turns(self, head: _Node) -> int:
        back = 0.0
        for way in self._loops[head]:
            node, chance = head, 1.0
            for outcome in way:
                chance, node = chance * float(node.chances[outcome]), node.edges[outcome]  # type: ignore[assignment]
            back += chance
        if back > 0.98:
            raise _Wrong
        return math.ceil(math.log(NEGLIGIBLE) / math.log(back))

    def _visits(self, one: Any) -> list[Any]:
        edges = [
            [(to.number, type(one)(p)) for to, p in zip(node.edges, node.chances, strict=True) if type(to) is _Node]
            for node in self._nodes
        ]
        if (visits := expected_visits(edges, one)) is None:
            if self._has_guessed or self.guess.is_coarse:
                raise _Wrong
            refuse(_NEVER_ENDS, self.line)
        return visits

    def _unexplored(self) -> float:
        visits = self._visits(1.0)
        return sum(visits[node.number] * float(node.chances[outcome]) for node, outcome in self._waiting if node)

    def solve(self) -> Merged:
        leaves = [
            (visits * chance, leaf.result, leaf.made)
            for node, visits in zip(self._nodes, self._visits(ONE), strict=True)
            for chance, leaf in zip(node.chances, node.edges, strict=True)
            if type(leaf) is _Leaf
        ]
        if not self._waiting:
            return leaves
        least = NEGLIGIBLE / len(leaves)
        total = sum(chance for chance, _, _ in leaves if chance > least)
        return [(chance / total, result, made) for chance, result, made in leaves if chance > least]

    def notes(self) -> Iterator[str]:
        place = f"{self.line[0].rpartition('/')[2]}:{self.line[1]}" if self.line else "a step"
        if self._waiting:
            yield f"The loop of draws at {place} is cut off where a probability under {2 * NEGLIGIBLE:g} is left."
        if self.guess.is_coarse and self._merges:
            yield (
                f"Among the draws from {place} on, runs for which state= gives the same count as one, which was tested "
                "on sampled runs and is not proved."
            )
        if self._has_guessed:
            yield (
                f"The draws from {place} on have too many combinations. Those that differ only in their order or in a "
                "loop's counter count as one, which was tested on sampled runs and is not proved."
            )


@functools.lru_cache(maxsize=1024)
def _cumulative(chances: Chances) -> list[float]:
    return list(itertools.accumulate(map(float, chances)))
