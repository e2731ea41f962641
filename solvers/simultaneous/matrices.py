"""A game with simultaneous moves as it is now, and the games in turns that are made from it."""

import numpy as np

from ssg_env.model.objective import Side, other
from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.seat_space import shapes_of
from ssg_env.solvers.induced.kernels import add_matrices
from ssg_env.solvers.simultaneous.shapley import Layout, Mixes
from ssg_env.space import StateSpace
from ssg_env.states.graph import INTERVAL, SIZE, Graph, Kind, Rewards, empty_graph, is_decision, snapshot, trimmed


class Matrices:
    """A strategy is a flat array here: for each of the `states`, a probability for each of the player's actions."""

    def __init__(self, space: StateSpace) -> None:
        self.space, self.graph = space, snapshot(space.graph)
        assert self.graph.rewards is not None
        self.rewards, self.states = self.graph.rewards, numbers(is_decision(self.graph.kind))
        self.shapes = shapes_of(space, self.states)
        rows, columns = np.zeros((2, len(self.graph.kind)), np.int64)
        rows[self.states], columns[self.states] = self.shapes
        self.layout = Layout(rows, columns, np.cumsum(rows) - rows, np.cumsum(columns) - columns)

    def no_mixes(self) -> Mixes:
        return Mixes(np.zeros(self.shapes.rows.sum()), np.zeros(self.shapes.columns.sum()))

    def first(self, side: Side) -> Array:
        """Per state: where its part of a strategy starts."""
        return self.layout.first_row if side == "max" else self.layout.first_column

    def induced(self, side: Side, strategy: Array) -> Graph:
        """The MDP that a side's strategy leaves for the other, in all states. Its weights are rescaled to sum to 1."""
        graph, counts, nothing = self.graph, self.shapes.of(side), np.zeros(0)
        sizes = len(graph.kind), int(self.shapes.of(other(side)).sum()), len(graph.successor)
        induced = empty_graph(*sizes, self.rewards.terms)
        induced.kind[:], induced.size["states"] = graph.kind, len(graph.kind)
        if len(counts):
            weights = strategy / np.repeat(np.add.reduceat(strategy, np.cumsum(counts) - counts), counts)
            by_row, by_column = (weights, nothing) if side == "max" else (nothing, weights)
            scratch, kind = np.zeros((self.shapes.rows * self.shapes.columns).max()), self.space.kind_of(other(side))
            columns = self.shapes.columns.astype(np.int64)
            add_matrices(graph, induced, self.states, columns, by_row, by_column, scratch, kind, int(counts.max()) + 2)
        return trimmed(induced)

    def moving_first(self, side: Side) -> Graph:
        """The game in which a side shows its action before the other picks, as a deterministic strategy does.

        A state is added for each of that side's actions, and then a sink. The discount must count once for the two
        moves, so it becomes a probability of ending there.
        """
        graph, states, terms = self.graph, self.states, self.rewards.terms.copy()
        own, others = self.shapes.of(side), self.shapes.of(other(side))
        counts, actions = np.repeat(others, own), spans(0 * own, own)  # per added state
        action, reply = np.repeat(actions, counts), spans(0 * counts, counts)  # per pair
        owners = np.repeat(states, own * others)
        row, column = (action, reply) if side == "max" else (reply, action)
        pairs = graph.first_choice[owners] + row * self.layout.columns[owners] + column
        leaks = np.where((owners == 0) & bool(terms[0]["free_start"]), 0.0, terms[0]["leak"])
        first, end, old, added = graph.first_branch[pairs], graph.first_branch[pairs + 1], len(graph.kind), len(counts)
        branches, ends = spans(first, end), np.cumsum(end - first)
        scaled = graph.probability[branches] * np.repeat(np.where(leaks > 0, terms[0]["discount"], 1.0), end - first)
        successor = np.insert(graph.successor[branches], ends[leaks > 0], old + added)
        probability = np.insert(scaled, ends[leaks > 0], leaks[leaks > 0])
        kind = np.concatenate([graph.kind, np.full(added, self.space.kind_of(other(side))), [Kind.SINK.value]])
        kind[states] = self.space.kind_of(side)
        sizes = np.zeros(len(kind), np.int64)
        sizes[states], sizes[old:-1] = own, counts
        terms["discount"], terms["leak"], terms["free_start"] = 1, 0, 0
        terms["floor"], terms["ceiling"] = terms["derived_floor"], terms["derived_ceiling"]
        totals = (
            len(kind),
            added + len(pairs),
            added + len(successor),
            len(states) + added,
            graph.total("roundings") + 2,
        )
        return Graph(
            kind.astype(np.int8),
            (np.cumsum(sizes) - sizes).astype(np.int32),
            np.cumsum(sizes).astype(np.int32),
            np.append(np.arange(added + 1), added + np.cumsum(end - first + (leaks > 0))).astype(np.int32),
            np.append(old + np.arange(added), successor).astype(np.int32),
            np.append(np.ones(added), probability),
            np.array([totals], SIZE),
            Rewards(
                np.concatenate([np.zeros(added, INTERVAL), self.rewards.mean[pairs], np.zeros(1, INTERVAL)]), terms
            ),
        )
