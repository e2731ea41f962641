"""Proving a stored shield again. A game that is derived from code may have changed in ways that no hash shows."""

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game, space_of
from ssg_env.policies.shield import ShieldBounds
from ssg_env.policies.shielded import Restriction, allows
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget
from ssg_env.solvers.intervals import enclose
from ssg_env.solvers.shielding.proving import Prover
from ssg_env.solvers.structure.infinity import explained

_ROUNDING = 1e-12


def prove_again(game: Game, shield: Restriction, claimed: ShieldBounds, name: str) -> ShieldBounds:
    """What holds of a shield in this game, where the states that it does not list are allowed everything."""
    with explained(game):
        prover = Prover(game, claimed.player, claimed.max_regret, Budget())
    allowed, states = np.ones(len(prover.source), np.bool_), np.flatnonzero(prover.is_open).astype(np.int32)
    allowed[space_of(game).choices_of(states)[0]] = allows(shield, states)
    proof = prover.prove(allowed, is_patient=True)
    found = [enclose(*ends) for ends in (proof.guarantee, proof.value, proof.regret)]
    pairs = list(zip(claimed[3:], found, strict=True))
    if not prover.holds(proof) or any(old.upper < new.lower or new.upper < old.lower for old, new in pairs):
        raise InputError(
            f"{name}: it is for another game. It claims a guarantee of {claimed.guarantee} and a regret of at most "
            f"{claimed.max_regret:g}, and in this one they are {found[0]} and {found[2]:3}"
        )
    return ShieldBounds(*claimed[:3], *(_covering(*pair) for pair in pairs))


def _covering(old: Interval, new: Interval) -> Interval:
    """The stored interval, unless the new one reaches beyond it by more than another order of rounding explains."""
    slack = _ROUNDING * min(max(abs(new.lower), abs(new.upper), 1), 1e300)
    if old.lower - slack <= new.lower and new.upper <= old.upper + slack:
        return old
    return Interval(min(old.lower, new.lower), max(old.upper, new.upper))
