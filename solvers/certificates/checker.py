"""Checking a certificate in exact arithmetic, with nothing of the solvers or the compiled explorer.

A certificate lists states, each with bounds L and U on reaching the target, an action if it is Maximizer's, and a rank.
A target counts as L = U = 1, a state where the property has failed as 0, and any other unlisted state as [0, 1].

- If U(s) >= max_a U(s,a) for Maximizer and U(s) >= min_a U(s,a) for Minimizer, then V <= U, since V is the least
  solution of those inequalities.
- Suppose that wherever L(s) > 0, Maximizer's listed action and every action of Minimizer has L(s) <= L(s,a) and a
  successor of lower rank, where targets and states with L = 0 have rank 0. Then the play surely gets to rank 0, and
  L does not fall on average on the way, so L <= V.

The checker trusts the parser and the meaning of expressions. It does not trust what the file says it is about.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from gmpy2 import mpq

from ssg_env.errors import InputError, listing
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import decode_states
from ssg_env.model.problem import Problem
from ssg_env.plain.base import Choice, Valuation
from ssg_env.plain.registry import plain_form
from ssg_env.runtime.files import PathLike, read_document, reading

VERSION = 1


@dataclass(frozen=True)
class Verdict:
    """If `accepted`, the property's value lies between `lower` and `upper`. If not, `reason` says what fails."""

    accepted: bool
    lower: Fraction
    upper: Fraction
    states: int
    reason: str | None = None

    def __bool__(self) -> bool:
        return self.accepted


class _Claim(NamedTuple):
    lower: Any
    upper: Any
    action: Sequence[Any] | None = None  # A name, and which of the state's choices of that name.
    rank: int = 0


class _Rejected(Exception):
    pass


_REACHED, _FAILED, _UNLISTED = _Claim(mpq(1), mpq(1)), _Claim(mpq(0), mpq(0)), _Claim(mpq(0), mpq(1))


def check_certificate(problem: Problem, path: PathLike, tick: Callable[[], None]) -> Verdict:
    """`tick` is called for each state, and may raise to stop the work."""
    with walking_trees():
        document = read_document(path, "certificate", VERSION)
        try:
            with reading(path, "certificate"):
                checker = _Checker(problem, _claims(problem, document))
            checker.check(tick)
        except _Rejected as rejection:
            return Verdict(False, Fraction(0), Fraction(1), 0, str(rejection))
        claim = checker.claim(checker.game.initial)
    ends = (1 - claim.upper, 1 - claim.lower) if problem.objective.negated else (claim.lower, claim.upper)
    lower, upper = (Fraction(int(end.numerator), int(end.denominator)) for end in ends)
    return Verdict(True, lower, upper, len(checker.listed))


def _claims(problem: Problem, document: dict[str, Any]) -> dict[Valuation, _Claim]:
    names, own = document["variables"], [item.name for item in problem.model.variables]
    if sorted(names) != sorted(own):
        raise _Rejected(f"its variables ({listing(names)}) are not the game's ({listing(own)})")
    try:
        states = decode_states(problem.model.variables, names, document["rows"], extra=4)
    except InputError as error:
        raise _Rejected(str(error)) from None
    actions = {None: None} | {number: (name, nth) for number, (name, nth) in enumerate(document["actions"])}
    claims = {}
    for state, (*_, lower, upper, action, rank) in zip(states, document["rows"], strict=True):
        if type(rank) is not int or rank < 0 or state in claims:
            raise ValueError("each state must be listed once, with a rank of 0 or more")
        claims[state] = _Claim(_number(lower), _number(upper), actions[action], rank if _number(lower) > 0 else 0)
    return claims


def _number(entry: Any) -> Any:
    """A JSON number stands for its double, exactly. A fraction is text."""
    if type(entry) is str:
        top, _, bottom = entry.partition("/")
        if not (top + bottom).isdigit():
            raise ValueError(f"{entry[:40]!r} is not a fraction")
    elif type(entry) not in (int, float):
        raise ValueError(f"{entry!r} is not a number")
    return mpq(entry)


class _Checker:
    def __init__(self, problem: Problem, listed: dict[Valuation, _Claim]) -> None:
        self.game, self.listed = plain_form(problem), listed
        self._known: dict[Valuation, _Claim] = {}
        self._waiting: list[Valuation] = []

    def claim(self, state: Valuation) -> _Claim:
        """What holds of a state. A listed one is queued to be checked, so all that the result rests on will be."""
        if state not in self._known:
            if self.game.is_target(state):
                self._known[state] = _REACHED
            elif not self.game.is_allowed(state):
                self._known[state] = _FAILED
            else:
                self._known[state] = self.listed.get(state, _UNLISTED)
                self._waiting += [state] if state in self.listed else []
        return self._known[state]

    def check(self, tick: Callable[[], None]) -> None:
        self.claim(self.game.initial)
        # Rows that the initial state's bounds do not rest on are claims all the same.
        others = iter(self.listed)
        while self._waiting or (state := next(others, None)) is not None:
            tick()
            if self._waiting:
                self._check_state(self._waiting.pop())
            elif state is not None and self.claim(state) is not self.listed[state]:
                known, claimed = self.claim(state), self.listed[state]
                if not claimed.lower <= known.lower <= claimed.upper:
                    raise self._rejection(state, f"the property is settled there, with the value {known.lower}")

    def _check_state(self, state: Valuation) -> None:
        claim = self.listed[state]
        if not 0 <= claim.lower <= claim.upper <= 1:
            raise self._rejection(
                state, f"0 <= L <= U <= 1 fails for L = {_show(claim.lower)}, U = {_show(claim.upper)}"
            )
        player, choices = self.game.expand(state)
        maximizes = player in self.game.objective.maximizers
        uppers = [sum(p * self.claim(to).upper for to, p in choice.successors.items()) for choice in choices]
        needed = max(uppers) if maximizes else min(uppers)
        if claim.upper < needed:
            name = choices[uppers.index(needed)].name
            raise self._rejection(state, f"U(s) >= U(s, {name}) fails: {_show(claim.upper)} < {_show(needed)}")
        if claim.lower > 0:
            for choice in [self._listed_choice(state, choices)] if maximizes else choices:
                self._check_lower(state, choice)

    def _listed_choice(self, state: Valuation, choices: list[Choice]) -> Choice:
        name, nth = self.listed[state].action or (None, None)
        for position, choice in enumerate(choice for choice in choices if choice.name == name):
            if position == nth:
                return choice
        raise self._rejection(state, "L(s) > 0 needs one of the state's actions, and none is listed")

    def _check_lower(self, state: Valuation, choice: Choice) -> None:
        claim = self.listed[state]
        backing = sum(p * self.claim(to).lower for to, p in choice.successors.items())
        if claim.lower > backing:
            raise self._rejection(state, f"L(s) <= L(s, {choice.name}) fails: {_show(claim.lower)} > {_show(backing)}")
        if all(self.claim(to).rank >= claim.rank for to in choice.successors):
            raise self._rejection(state, f"rank(s') < rank(s) = {claim.rank} fails for all successors by {choice.name}")

    def _rejection(self, state: Valuation, fault: str) -> _Rejected:
        return _Rejected(f"in state {self.game.model.describe(state)}, {fault}")


def _show(number: Any) -> str:
    return str(number) if len(str(number)) < 24 or abs(number) > 10**300 else repr(float(number))
