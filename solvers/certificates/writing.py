"""Writing and checking certificates. `checker` says what they prove, and how."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import encode_states
from ssg_env.model.objective import SIDES
from ssg_env.policies.actions import Move
from ssg_env.policies.strategies import decode_moves, move_codes
from ssg_env.runtime.arrays import Array, numbers, spans
from ssg_env.runtime.files import PathLike, write_document
from ssg_env.runtime.interval import for_json
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.certificates.checker import VERSION, Verdict, check_certificate
from ssg_env.solvers.kernels.bellman import ENDS, LOWER, UNKNOWN, UPPER, unexplored
from ssg_env.solvers.kernels.components import NOTHING_FREE, attractor, workspace
from ssg_env.solvers.kernels.views import kind_for, narrowed, owned_by
from ssg_env.solvers.outcome import Outcome
from ssg_env.solvers.simultaneous.outcome import MixedOutcome
from ssg_env.solvers.structure.components import components
from ssg_env.solvers.structure.infinity import witness
from ssg_env.states.graph import Graph, Kind, is_decision


def check(game: Game, certificate: PathLike, *, timeout: float | None = None) -> Verdict:
    """Verify a certificate against a game's model and property, in exact arithmetic and without the solvers.

    Args:
        game: The game that the certificate should be about.
        certificate: A file from `Solution.save_certificate`.
        timeout: Seconds after which to give up.

    Returns:
        Whether the certificate is accepted, with the bounds that it proves or the reason why not.

    Raises:
        InputError: The file is missing or damaged.
        LimitReached: The time ran out.
    """
    return check_certificate(space_of(game).problem, certificate, Budget(timeout).check)


def write_certificate(path: PathLike, game: Game, outcome: Outcome, fractions: dict[int, Any] | None) -> None:
    """With `fractions`, those stand for both bounds."""
    graph, space = outcome.graph, space_of(game)
    signs = [LOWER] if graph.rewards is None else [LOWER, UPPER]
    (floor, ceiling), lower, upper = unexplored(graph), outcome.bounds.of["lower"], outcome.bounds.of["upper"]
    states = numbers(is_decision(graph.kind) & ((lower > floor) | (upper < ceiling)))
    if isinstance(outcome, MixedOutcome):
        left = (outcome.matrices.induced(side, outcome.strategies[side]) for side in SIDES)
        proofs = [_Proof(Outcome(mdp, outcome.bounds), sign, False) for mdp, sign in zip(left, signs, strict=True)]
        version, (moves, actions) = VERSION, _mixed_actions(game, outcome, states)
    else:
        proofs = [_Proof(outcome, sign, is_exact=fractions is not None) for sign in signs]
        version, (moves, actions) = 1 if graph.rewards is None else 2, _actions(game, proofs, states)
    if fractions is None:
        ends = [[for_json(end) for end in bound[states].tolist()] for bound in (lower, upper)]
    else:
        ends = [[str(fractions[state]) for state in states.tolist()]] * 2
    ranks = [proof.ranks for proof in proofs] + ([] if graph.rewards is None else [proofs[0].levels + proofs[1].levels])
    with walking_trees():
        values = encode_states(space.model.variables, game.values(states).tolist())
        columns = zip(values, *ends, actions, *(rank[states].tolist() for rank in ranks), strict=True)
        fields = {
            "game": game.name,
            "property": game.property,
            "variables": list(game.variables),
            "actions": [list(move) for move in moves],
            "rows": [[*state, *rest] for state, *rest in columns],
        }
        write_document(path, "certificate", version, fields)


def _actions(game: Game, proofs: "list[_Proof]", states: Array) -> tuple[Sequence[Move], Iterable[Any]]:
    """The moves that occur, and for each state the number of its own, if it needs one."""
    choices = np.max([np.where(proof.is_needed, proof.choices, UNKNOWN) for proof in proofs], axis=0)[states]
    acting = np.flatnonzero(choices != UNKNOWN)
    codes, positions = np.unique(move_codes(space_of(game), states[acting], choices[acting]), return_inverse=True)
    actions = np.full(len(states), None)
    actions[acting] = positions.tolist()
    return decode_moves(space_of(game), codes), actions


def _mixed_actions(game: Game, outcome: MixedOutcome, states: Array) -> tuple[Sequence[Move], Iterable[Any]]:
    """The same, where a state has a list of numbers with their probabilities for each player."""
    numbering: dict[str, int] = {}
    columns = []
    for side in SIDES:
        seat, first = space_of(game.seat(side)), outcome.matrices.first(side)[states]
        choices, counts = seat.choices_of(states)
        own = [numbering.setdefault(name, len(numbering)) for name in seat.action_names[:-1]]
        weights = outcome.strategies[side][spans(first, first + counts)]
        entries = zip(np.take(own, seat.names[choices]).tolist(), weights.tolist(), strict=True)
        columns.append([[[*each] for each in itertools.islice(entries, count) if each[1]] for count in counts.tolist()])
    return [(name, 0) for name in numbering], map(list, zip(*columns, strict=True))


class _Proof:
    """For one side: where its bound needs backing, the owner's choices, and the ranks and levels that go with them."""

    def __init__(self, outcome: Outcome, sign: float, is_exact: bool) -> None:
        graph, budget = outcome.graph, Budget()
        # A fraction is above a double just if the far end of its interval is.
        bound = sign * outcome.bounds.of[ENDS[-sign if is_exact else sign]]
        self.choices = outcome.choices(kind_for(sign))
        self.is_needed = is_decision(graph.kind) & (bound > sign * unexplored(graph)[sign == UPPER])
        self.ranks, self.levels = np.zeros((2, len(graph.kind)), np.int64)
        fixed, terms = narrowed(graph, sign, self.choices), None if graph.rewards is None else graph.rewards.terms[0]
        if terms is None or terms["leak"] == 0:
            endless = 0.0 if terms is None else terms["endless"]
            self._rank(fixed, self.is_needed & (sign * endless < bound) & (bound < np.inf), sign, endless, budget)
        if len(infinite := numbers(bound == np.inf)):
            found = witness(fixed, sign, *components(fixed, infinite, budget), np.zeros(len(bound), np.int8), budget)
            self.ranks[infinite], self.levels[infinite] = found.rank[infinite], found.level[infinite]

    def _rank(self, fixed: Graph, is_ranked: Array, sign: float, endless: float, budget: Budget) -> None:
        """Number states so that every choice gains or can lead to a lower number."""
        work, gains = workspace(fixed, budget.halt), NOTHING_FREE
        if fixed.rewards is not None and endless == 0:
            gains = sign * fixed.rewards.mean[ENDS[-sign]] > 0
        everyone = owned_by(fixed, Kind.MINIMIZER)
        count = attractor(everyone, numbers(is_ranked), work, ~is_ranked, gains, self.choices.copy())
        self.ranks[work.queue[:count]] = np.arange(1, count + 1)
