"""Checking a certificate in exact arithmetic, with nothing of the solvers or the compiled explorer.

A certificate lists states, each with bounds L and U, its player's action, and ranks. An ending counts as what it is
worth, and any other unlisted state as anything that a state can be worth: for a probability, [0, 1]. What follows is
said for L and Maximizer. It holds for U and Minimizer with all signs reversed.

A bound that is no better than an unlisted state's needs no proof. Any other must be *backed* by Maximizer's listed
action, and by every action of Minimizer:

- A finite L(s) needs L(s) <= L(s,a), so that L and the rewards so far do not fall on average. Where circling for ever
  would be worth less than L(s), the action must also gain, or have a successor that is infinite or of lower rank.
  States that need no rank have rank 0. Then the play cannot circle among those that do, and L <= V.
- An infinite L(s) needs an infinite successor of a lower level, or else only infinite successors of its own level, and
  a gain or one of lower rank. Then with a chance above 0 the play stays on one level, and gains again and again.

Where both players move at once, a state lists a mixed action for each. Maximizer's must back L against every action of
Minimizer, in just that way.

The checker trusts the parser and the meaning of expressions, and for a game that is Python code the replay of its
steps, which it does anew. It does not trust what the file says it is about.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError, listing
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import decode_states
from ssg_env.model.objective import Total
from ssg_env.model.problem import Problem
from ssg_env.reference.base import Choice, Valuation
from ssg_env.reference.registry import plain_form
from ssg_env.runtime.files import PathLike, read_document, reading
from ssg_env.solvers.certificates.loops import loop_of_both_signs
from ssg_env.solvers.intervals import as_fraction

VERSION = 3  # That has mixed actions. Without them a certificate is written as 2, or as 1 if it is of a probability.

_LOWER, _UPPER = 1, -1


@dataclass(frozen=True)
class Verdict:
    """The result of checking a certificate. It is true if the certificate is accepted.

    Attributes:
        accepted: Whether the certificate proves its bounds.
        lower: The proved lower bound on the value: a fraction, or an infinite float.
        upper: The proved upper bound.
        states: How many states were checked.
        reason: Which condition fails, if one does.
        notes: As in a `Solution`.
        checked: As in a `Solution`.
    """

    accepted: bool
    lower: Fraction | float  # A float is infinite.
    upper: Fraction | float
    states: int
    reason: str | None = None
    notes: tuple[str, ...] = ()
    checked: str | None = None

    def __bool__(self) -> bool:
        return self.accepted


class _Claim(NamedTuple):
    lower: Any
    upper: Any
    action: Sequence[Any] | None = None  # A name, and which of the state's choices of that name.
    lower_rank: int = 0
    upper_rank: int = 0
    level: int = 0
    mixes: Sequence[dict[str, Any]] | None = None  # In place of an action: each player's probabilities.

    def bound(self, sign: int) -> Any:
        """L, or the negative of U."""
        return self.lower if sign == _LOWER else -self.upper


class _Rejected(Exception):
    pass


def check_certificate(problem: Problem, path: PathLike, tick: Callable[[], None]) -> Verdict:
    """`tick` is called for each state, and may raise to stop the work."""
    with walking_trees():
        document = read_document(path, "certificate", VERSION)
        try:
            with reading(path, "certificate"):
                if simulation := problem.model.simulation:
                    problem = simulation.former(problem, document) or problem
                checker = _Checker(problem, _claims(problem, document))
            checker.check(tick)
        except _Rejected as rejection:
            least, most = (-math.inf, math.inf) if problem.objective.total else (Fraction(0), Fraction(1))
            return Verdict(False, least, most, 0, str(rejection))
        claim, evidence = checker.claim(checker.game.initial), checker.game.cross_check(tick)
    ends = (1 - claim.upper, 1 - claim.lower) if problem.objective.negated else (claim.lower, claim.upper)
    return Verdict(
        True, as_fraction(ends[0]), as_fraction(ends[1]), checker.count(), None, evidence.notes, evidence.checked
    )


def _claims(problem: Problem, document: dict[str, Any]) -> dict[Valuation, _Claim]:
    names, own = document["variables"], [item.name for item in problem.model.variables]
    if sorted(names) != sorted(own):
        raise _Rejected(f"its variables ({listing(names)}) are not the game's ({listing(own)})")
    extra = 4 if document["version"] == 1 else 6
    try:
        states = decode_states(problem.model.variables, names, document["rows"], extra)
    except InputError as error:
        raise _Rejected(str(error)) from None
    actions = {None: None} | {number: (name, nth) for number, (name, nth) in enumerate(document["actions"])}
    claims, is_mixed = {}, document["version"] == 3
    for state, row in zip(states, document["rows"], strict=True):
        lower, upper, action, *ranks = row[-extra:]
        if state in claims or any(type(rank) is not int or rank < 0 for rank in ranks):
            raise ValueError("each state must be listed once, with a rank of 0 or more")
        claims[state] = _Claim(_number(lower), _number(upper), None if is_mixed else actions[action], *ranks)
        if is_mixed:
            rows, columns = action
            claims[state] = claims[state]._replace(mixes=(_mix(rows, actions), _mix(columns, actions)))
    return claims


def _mix(entries: Any, actions: dict[Any, Any]) -> dict[str, Any]:
    """Weights are rescaled to sum to 1 exactly."""
    weights = {actions[number][0]: _number(weight) for number, weight in entries}
    if not weights or len(weights) < len(entries) or not all(0 < weight < math.inf for weight in weights.values()):
        raise ValueError("a mixed action must list different actions, each with a finite weight above 0")
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _number(entry: Any) -> Any:
    """A JSON number stands for its double, exactly. A fraction or an infinity is text."""
    if entry in ("inf", "-inf"):
        return float(entry)
    if type(entry) is str:
        top, _, bottom = entry.removeprefix("-").partition("/")
        if not (top + bottom).isdigit():
            raise ValueError(f"{entry[:40]!r} is not a fraction")
    elif type(entry) not in (int, float):
        raise ValueError(f"{entry!r} is not a number")
    return mpq(entry)


class _Checker:
    def __init__(self, problem: Problem, listed: dict[Valuation, _Claim]) -> None:
        self.game, self.listed, total = plain_form(problem, afresh=True), listed, problem.objective.total
        self.total = total or Total(derived=(0, 1))
        floor, ceiling = (end if math.isinf(end) else mpq(end) for end in self.total.unexplored)
        self.unlisted = _Claim(floor, ceiling)
        self._reached, self._failed = _Claim(*[mpq(total is None)] * 2), _Claim(mpq(0), mpq(0))
        self._known: dict[Valuation, _Claim] = {}
        self._waiting: list[Valuation] = []
        # Only an undiscounted sum can be undefined, and then not if endless play is worth infinity anyway.
        self._choices: dict[Valuation, list[Choice]] | None = None
        if total is not None and total.discount == 1 and total.endless == 0:
            self._choices = {}

    def claim(self, state: Valuation) -> _Claim:
        """What holds of a state. A listed one is queued to be checked, so all that the result rests on will be."""
        if state not in self._known:
            if self.game.is_target(state):
                self._known[state] = self._reached
            elif not self.game.is_allowed(state):
                self._known[state] = self._failed
            else:
                self._known[state] = self.listed.get(state, self.unlisted)
                self._waiting += [state] if state in self.listed else []
        return self._known[state]

    def check(self, tick: Callable[[], None]) -> None:
        self.claim(self.game.initial)
        # Rows that the initial state's bounds do not rest on are claims all the same, if they can be checked.
        others = iter(() if self.game.needs_reaching else self.listed)
        while self._waiting or (state := next(others, None)) is not None:
            tick()
            if self._waiting:
                self._check_state(self._waiting.pop())
            elif state is not None and self.claim(state) is not self.listed[state]:
                known, claimed = self.claim(state), self.listed[state]
                if not claimed.lower <= known.lower <= claimed.upper:
                    raise self._rejection(state, f"the property is settled there, with the value {known.lower}")
        self.game.verify()
        if self._choices and (state := loop_of_both_signs(self._choices, tick)) is not None:
            raise self._rejection(state, "the total is not defined: a cycle has both positive and negative rewards")

    def count(self) -> int:
        """How many rows have been checked."""
        return sum(state in self._known for state in self.listed)

    def _check_state(self, state: Valuation) -> None:
        claim, is_probability = self.listed[state], self.game.objective.total is None
        if claim.lower > claim.upper or (is_probability and not (claim.lower >= 0 and claim.upper <= 1)):
            rule = "0 <= L <= U <= 1" if is_probability else "L <= U"
            raise self._rejection(state, f"{rule} fails for L = {_show(claim.lower)}, U = {_show(claim.upper)}")
        player, choices = self.game.expand(state)
        own = _LOWER if player in self.game.objective.maximizers else _UPPER
        if self._choices is not None:
            self._choices[state] = choices
        for sign in (_UPPER, _LOWER):
            if claim.bound(sign) > self.unlisted.bound(sign):
                if self.game.pairs:
                    backing = self._against_each(state, choices, sign)
                else:
                    backing = [self._own_choice(state, choices, sign)] if sign == own else choices
                for choice in backing:
                    self._check_choice(state, choice, sign)

    def _against_each(self, state: Valuation, choices: list[Choice], sign: int) -> list[Choice]:
        """With simultaneous moves: a side's mixed action against each action of the other, as one choice each."""
        assert self.game.pairs
        own, mixes = int(sign == _UPPER), self.listed[state].mixes
        if mixes is None:
            raise self._rejection(state, "its bound needs a mixed action, and none is listed")
        by_reply: dict[str, dict[str, Choice]] = {}
        for choice in choices:
            by_reply.setdefault(self.game.pairs[choice.name][1 - own], {})[self.game.pairs[choice.name][own]] = choice
        found = []
        for reply, options in by_reply.items():
            if strangers := mixes[own].keys() - options.keys():
                raise self._rejection(state, f"its mixed action has {min(strangers)}, which is not legal there")
            successors: dict[Valuation, Any] = {}
            for name, weight in mixes[own].items():
                for to, probability in options[name].successors.items():
                    successors[to] = successors.get(to, 0) + weight * probability
            reward = sum(weight * options[name].reward for name, weight in mixes[own].items())
            found.append(Choice(f"the mixed action against {reply}", successors, reward))
        return found

    def _own_choice(self, state: Valuation, choices: list[Choice], sign: int) -> Choice:
        """The listed one. Where no rank is needed, it may be left to the checker."""
        claim = self.listed[state]
        if claim.action is None and not self._needs_rank(claim, sign):
            return max(choices, key=lambda choice: self._worth(state, choice, sign))
        name, nth = claim.action or (None, None)
        for position, choice in enumerate(choice for choice in choices if choice.name == name):
            if position == nth:
                return choice
        raise self._rejection(state, "its bound needs one of the state's actions, and none is listed")

    def _check_choice(self, state: Valuation, choice: Choice, sign: int) -> None:
        claim, backing = self.listed[state], self._worth(state, choice, sign)
        if claim.bound(sign) > backing:
            shown = _show(sign * claim.bound(sign)), _show(sign * backing)
            fault = "L(s) <= L(s, {}) fails: {} > {}" if sign == _LOWER else "U(s) >= U(s, {}) fails: {} < {}"
            raise self._rejection(state, fault.format(choice.name, *shown))
        if claim.bound(sign) == math.inf:
            self._check_infinite(state, choice, sign)
        elif self._needs_rank(claim, sign) and backing < math.inf:
            is_gain = sign * choice.reward > 0 and self.total.endless == 0
            if not is_gain:
                self._check_rank(state, choice, sign)

    def _check_infinite(self, state: Valuation, choice: Choice, sign: int) -> None:
        level, claims = self.listed[state].level, [self.claim(to) for to in choice.successors]
        levels = [claim.level if claim.bound(sign) == math.inf else math.inf for claim in claims]
        if self.total.discount < 1 or (sign == _UPPER and self.total.endless > 0):
            raise self._rejection(state, "this objective cannot have that infinite value")
        if min(levels) >= level:
            if max(levels) > level:
                raise self._rejection(state, f"{choice.name} can leave level {level}, and not for a lower one")
            if sign * choice.reward <= 0 and self.total.endless == 0:
                self._check_rank(state, choice, sign)

    def _check_rank(self, state: Valuation, choice: Choice, sign: int) -> None:
        rank = self._rank(self.listed[state], sign)
        if all(self._rank(self.claim(to), sign) >= rank for to in choice.successors):
            raise self._rejection(state, f"rank(s') < rank(s) = {rank} fails for all successors by {choice.name}")

    def _needs_rank(self, claim: _Claim, sign: int) -> bool:
        least = max(sign * self.total.endless, self.unlisted.bound(sign))
        return self.total.discount == 1 and claim.bound(sign) > least

    def _rank(self, claim: _Claim, sign: int) -> int:
        rank = claim.lower_rank if sign == _LOWER else claim.upper_rank
        return rank if rank and self._needs_rank(claim, sign) else 0

    def _worth(self, state: Valuation, choice: Choice, sign: int) -> Any:
        """L(s,a), or the negative of U(s,a). With infinities of both signs it claims nothing."""
        bounds = [self.claim(to).bound(sign) for to in choice.successors]
        if infinite := [bound for bound in bounds if type(bound) is float]:
            return min(infinite)
        discount = 1 if self.total.free_start and state == self.game.initial else self.total.discount
        return sign * choice.reward + discount * sum(map(operator.mul, choice.successors.values(), bounds))

    def _rejection(self, state: Valuation, fault: str) -> _Rejected:
        return _Rejected(f"in state {self.game.model.describe(state)}, {fault}")


def _show(number: Any) -> str:
    return str(number) if len(str(number)) < 24 or abs(number) > 10**300 else repr(float(number))
