"""What is done to a game before any iteration: order it, decide what the graph decides, and collapse."""

import functools
import math

import numpy as np

from ssg_env.runtime.arrays import Array, numbers, spans, zeros
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.iteration.collapse import (
    BOTTOM,
    FIRST_STATE,
    OPEN,
    TOP,
    ZERO,
    Layout,
    carry_back,
    collapse,
    label_end_components,
)
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNKNOWN, UPPER, Bounds, complete_choices, initial_bounds
from ssg_env.solvers.kernels.components import NOTHING_FREE, Workspace, attractor, workspace
from ssg_env.solvers.kernels.qualitative import QualitativeValues, decide
from ssg_env.solvers.kernels.views import bare, owned_by
from ssg_env.solvers.structure.components import components, has_options, in_cycles, paying, runner, select, sizes
from ssg_env.solvers.structure.infinity import infinite_states
from ssg_env.states.graph import INTERVAL, Graph, Kind, empty_graph, is_decision, trimmed

_PLAYERS = (Kind.MAXIMIZER.value, Kind.MINIMIZER.value)


class Reduction:
    """A smaller game with the same values, numbered for sweeping: `small`, whose components end at `closes`.

    The graph must be a snapshot. `small` has no discount, and no state of infinite value but the fixed ones.

    Args:
        frontier: What the frontier will be worth, if that is infinite.
        patience: Rounds in search of probability 1.
        plain: Do only what the paper's COLLAPSE does: states of value 1 stay, and so do loops that can be left.
    """

    def __init__(
        self,
        graph: Graph,
        budget: Budget,
        frontier: float = 0.0,
        patience: int = tuning.ROUNDS_FOR_VALUE_ONE,
        collapses: bool = True,
        plain: bool = False,
    ) -> None:
        self.graph, self._budget, self._run = graph, budget, runner(graph, budget)
        self.has_frontier = bool((graph.kind == Kind.FRONTIER.value).any())
        self._infinite_sides: list[float] = []
        members, closes = components(graph, numbers(is_decision(graph.kind)), budget)
        position = np.where(graph.kind == Kind.FRONTIER.value, np.int32(OPEN), np.int32(ZERO))
        if graph.rewards is None:
            is_open = self._decide_probabilities(members, closes, position, 0 if plain else patience)
        else:
            is_open = self._decide_totals(members, closes, position, frontier)
        members, closes = self._ordered(members, closes, is_open)
        collapsed, labels, leaves = self._one_player_components(members, closes, collapses)
        members, closes = _number(members, closes, labels, position)
        self.layout = Layout(members, position, collapsed, leaves, BOTTOM if frontier < 0 else TOP)
        self.closes, self.initial = np.concatenate([[True] * FIRST_STATE, closes]), int(position[0])
        self.small = self._copied(skips_loops=not plain)
        self._trapped: dict[float, Array] = {}

    def _decide_probabilities(self, members: Array, closes: Array, position: Array, patience: int) -> Array:
        """Place the states of value 0 and 1. Return which members are left."""
        graph, is_target = self.graph, self.graph.kind == Kind.TARGET.value
        self._choices = np.full(len(graph.kind), UNKNOWN, np.int32)
        verdicts = QualitativeValues(is_target | (position == OPEN), is_target, self._choices)
        self._run(decide, graph, members, closes, workspace(graph, self._budget.halt), verdicts, patience)
        position[verdicts.sure] = TOP
        return (verdicts.possible & ~verdicts.sure)[members]

    def _decide_totals(self, members: Array, closes: Array, position: Array, frontier: float) -> Array:
        """Place the states of infinite value. Return which members are left."""
        _, worth, self._choices = infinite_states(self.graph, members, closes, frontier, self._budget)
        position[worth > 0], position[worth < 0] = TOP, BOTTOM
        self._infinite_sides = [sign for sign in (LOWER, UPPER) if (worth == sign).any()]
        return worth[members] == 0

    def _ordered(self, members: Array, closes: Array, is_open: Array) -> tuple[Array, Array]:
        """The components of the open states. A large one is swept best in reverse order of discovery."""
        is_cyclic = in_cycles(closes)
        if (is_cyclic & is_open).any() and (is_cyclic & ~is_open).any():  # A component may have fallen apart.
            members, closes = components(self.graph, np.sort(members[is_open]), self._budget)
        else:
            members, closes = members[is_open], closes[is_open]
        counts = sizes(closes)
        is_large = counts > tuning.LARGE_COMPONENT
        for count, end in zip(counts[is_large], np.cumsum(counts)[is_large], strict=True):
            members[end - count : end] = np.sort(members[end - count : end])[::-1]
        return members, closes

    def _one_player_components(self, members: Array, closes: Array, collapses: bool) -> tuple[Array, Array, Array]:
        """The end components without reward in which only one player has a say, which are simple for certain.

        Return each state's player and label, or 0, and which choices are exits. Where Minimizer can stay, a
        probability is 0, so hers are already decided.
        """
        graph, is_cyclic = self.graph, in_cycles(closes)
        collapsed, labels = zeros(len(graph.kind), np.int8), zeros(len(graph.kind), np.int32)
        leaves = zeros(len(graph.first_branch), np.bool_)
        is_discounted = graph.rewards is not None and graph.rewards.terms[0]["leak"] > 0
        for kind, rival in (_PLAYERS, _PLAYERS[::-1])[: 1 if graph.rewards is None else 2]:
            is_wanted = graph.rewards is not None or has_options(graph, members[is_cyclic], kind).any()
            if collapses and is_wanted and not is_discounted:
                is_free = is_cyclic.copy()
                is_free[is_cyclic] = ~has_options(graph, members[is_cyclic], rival) & (labels[members[is_cyclic]] == 0)
                found, work = self._labels(graph, *select(members, closes, is_free))
                states = numbers(found != 0)
                collapsed[states], labels[states] = kind, found[states] + labels.max()
                choices = spans(graph.first_choice[states], graph.end_choice[states])
                leaves[choices] = work.blocked[choices]
        return collapsed, labels, leaves

    def _labels(self, graph: Graph, members: Array, closes: Array) -> tuple[Array, Workspace]:
        """Number from 1 the end components without reward."""
        labels, work = zeros(len(graph.kind), np.int32), workspace(graph, self._budget.halt)
        if len(members):
            work = work if (pays := paying(graph)) is None else work._replace(blocked=pays)
            self._run(label_end_components, bare(graph), members, closes, work, labels)
        return labels, work

    def _copied(self, skips_loops: bool) -> Graph:
        graph, terms = self.graph, None
        choices, branches = len(graph.first_branch), len(graph.successor)
        if graph.rewards is not None:
            terms, branches = graph.rewards.terms.copy(), branches + choices
            terms[["discount", "leak", "free_start"]] = 1, 0, 0
        small = empty_graph(len(self.closes), choices, branches, terms)
        small.kind[[ZERO, TOP, OPEN, BOTTOM]] = Kind.SINK, Kind.TARGET, Kind.FRONTIER, Kind.SINK
        small.size["states"], small.size["roundings"] = FIRST_STATE, graph.total("roundings")
        self._run(collapse, graph, self.layout, small, skips_loops, self._budget.halt)
        return trimmed(small)

    def trapped(self, most: float = math.inf) -> Array:
        """Per state of the small game: whether it lies in an end component without reward.

        Strongly connected components of more than `most` states are not searched.
        """
        most = min(most, self.largest_component)
        if most not in self._trapped:
            counts = sizes(self.closes)
            states = numbers(np.repeat((counts > 1) & (counts <= most), counts))
            # An end component in which either player has no choice has been decided or collapsed.
            if self.graph.rewards is None and not all(has_options(self.small, states, kind).any() for kind in _PLAYERS):
                states = states[:0]
            self._trapped[most] = self._labels(self.small, states, self.closes[states])[0] != 0
        return self._trapped[most]

    @functools.cached_property
    def largest_component(self) -> int:
        return int(sizes(self.closes).max()) if not self.closes.all() else 1

    @functools.cached_property
    def largest_reward(self) -> float:
        """In size, or 1 if there is none."""
        rewards = self.small.rewards
        return 1.0 if rewards is None else float(np.abs(rewards.mean.view(np.float64)).max()) or 1.0

    def fresh_bounds(self, frontier: float | None = None) -> Bounds:
        """First bounds for the small game, in which the frontier may be given one worth."""
        bounds, rewards = initial_bounds(self.small), self.small.rewards
        if frontier is not None or not self.has_frontier:
            bounds.of[OPEN] = frontier or 0.0, frontier or 0.0
        if rewards is not None:
            bounds.of[TOP], bounds.of[BOTTOM] = (math.inf, math.inf), (-math.inf, -math.inf)
            if not self.has_frontier:  # Nobody's word is needed.
                bounds.of[FIRST_STATE:] = rewards.terms[["derived_floor", "derived_ceiling"]].item()
            for sign, end in ENDS.items():
                if self.never_loses(sign, bounds) and sign * rewards.terms[0]["endless"] >= 0:
                    bounds.of[end][FIRST_STATE:] = sign * np.maximum(sign * bounds.of[end][FIRST_STATE:], 0) + 0.0
        return bounds

    def never_loses(self, sign: float, bounds: Bounds) -> bool:
        """Whether the owner of a side gets nothing below 0, from a choice of the small game or from its frontier."""
        rewards, frontier = self.small.rewards, sign * bounds.of[ENDS[sign]][OPEN]
        if rewards is None:
            return sign == LOWER
        is_fine = not self.has_frontier or frontier >= 0 or frontier == -math.inf  # An infinite one has been placed.
        return is_fine and not (sign * rewards.mean[ENDS[sign]] < 0).any()

    def carried_back(self, small: Bounds) -> Bounds:
        """Bounds for the original game. In a collapsed component, its player heads for the exit that was chosen.

        The small game is given up, to make room for them.
        """
        graph, layout = self.graph, self.layout
        if graph.rewards is not None:
            complete_choices(self.small, small, numbers(is_decision(self.small.kind)), small.choice)
        del self.small
        bounds = Bounds(zeros(len(graph.kind), INTERVAL), self._choices)
        exits = zeros(len(graph.kind), np.bool_)
        carry_back(bare(graph), layout, small, bounds, exits)
        if exits.any():
            work = workspace(graph, self._budget.halt)._replace(blocked=layout.leaves)
            states = numbers(layout.collapsed != 0)
            attractor(owned_by(graph, Kind.MAXIMIZER), states, work, exits, NOTHING_FREE, bounds.choice)
        for sign in self.unproved(small):
            bounds.of[ENDS[sign]] = initial_bounds(graph).of[ENDS[sign]]
        return bounds

    def unproved(self, small: Bounds) -> list[float]:
        """The sides with infinite values whose proof still lacks a finite bound on what else can happen."""
        return [sign for sign in self._infinite_sides if (sign * small.of[ENDS[sign]][FIRST_STATE:] == -math.inf).any()]


def _number(members: Array, closes: Array, labels: Array, position: Array) -> tuple[Array, Array]:
    """Give the members their positions, where those with the same label share one. Return them in that order."""
    own_labels = labels[members]
    if not own_labels.any():
        position[members] = np.arange(FIRST_STATE, FIRST_STATE + len(members), dtype=np.int32)
        return members, closes
    places, last_place = np.arange(len(members)), zeros(own_labels.max() + 1, np.int64)
    last_place[own_labels] = places
    places = np.where(own_labels != 0, last_place[own_labels], places)
    order = np.argsort(places, kind="stable")
    members, is_last = members[order], np.diff(places[order], append=-1) != 0
    position[members] = FIRST_STATE + np.cumsum(is_last) - is_last
    return members, closes[places[order][is_last]]
