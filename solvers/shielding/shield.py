"""Making a shield."""

import contextlib
import numbers as number_types

import numpy as np

from ssg_env.errors import InputError, SSGError
from ssg_env.game import Game, require_turns, space_of
from ssg_env.policies.base import UniformPolicy
from ssg_env.policies.cross_check import cross_check
from ssg_env.policies.shield import Shield, ShieldBounds
from ssg_env.policies.shielded import AllowedActions
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.solvers import tuning
from ssg_env.solvers.intervals import enclose
from ssg_env.solvers.shielding.proposing import Proposer
from ssg_env.solvers.shielding.proving import Proof, Prover
from ssg_env.solvers.shielding.search import ShieldSearch
from ssg_env.solvers.structure.infinity import explained
from ssg_env.states.graph import Kind


def shield(
    game: Game,
    player: str | None = None,
    *,
    max_regret: float,
    timeout: float | None = None,
    max_states: int | None = None,
) -> Shield:
    """Allow a side as many actions as can be found, such that every policy that keeps to them has at most a regret.

    That is proved by solving the game in which the side plays its worst.

    Args:
        game: The game.
        player: The side to shield. The default is the property's coalition.
        max_regret: In the property's own units. Where the bounds cannot prove it, as with 0, fractions do.
        timeout: Seconds after which to return the best shield so far.
        max_states: A larger game is explored in part, as for `certify`. Beyond that part the shield allows
            everything, and the guarantee counts on the worst.

    Returns:
        The shield. Every environment takes it as `shield=`.

    Raises:
        LimitReached: A limit came before any shield was proved. A later one only makes the shield stricter.
        InputError: `max_regret` is negative, or too small to be proved in a game of this size.

    Example:
        >>> import ssg_env
        >>> made = ssg_env.solvers.shield(ssg_env.load("pig", constants={"goal": 6}), max_regret=0.05)
        >>> made.regret.upper <= 0.05
        True
    """
    require_turns(game, "a shield", "There a policy's probabilities matter, and not only its actions")
    side, budget = space_of(game).objective.side(player), Budget(timeout, max_states)
    if isinstance(max_regret, bool) or not isinstance(max_regret, number_types.Real) or not max_regret >= 0:
        raise InputError(f"max_regret must be a number of at least 0, not {max_regret!r}")
    with explained(game):
        prover = Prover(game, side, float(max_regret), budget)
    proposer = Proposer(prover)
    first = prover.prove(proposer.least, is_patient=True)
    if not prover.holds(first):
        raise _refusal(prover, first)
    search = ShieldSearch(prover, proposer, first)
    with contextlib.suppress(LimitReached):
        search.run()
    proof, is_met = search.proof, search.is_met
    states = np.unique(prover.source[is_met])
    share = float(proof.allowed[is_met].mean()) if len(states) else 1.0
    intervals = (enclose(*ends) for ends in (proof.guarantee, proof.value, proof.regret))
    allowed = AllowedActions.of(game, states, proof.allowed[prover.space.choices_of(states)[0]])
    made = Shield(game, ShieldBounds(side, prover.max_regret, share, *intervals), allowed)
    cross_check(game, lambda: [{side: made.apply(UniformPolicy(game))}], budget)
    return made


def _refusal(prover: Prover, best: Proof) -> SSGError:
    """Why not even the best strategy that was found is proved to be good enough."""
    known = f"the best strategy found has a regret in {enclose(*best.regret):3}"
    is_whole = not (prover.graph.kind == Kind.FRONTIER.value).any()
    if reason := prover.budget.spent() or (None if is_whole and prover.optimum.converged else prover.optimum.reason):
        return LimitReached(f"no shield is proved: {reason}, and {known}")
    if not is_whole:
        return LimitReached(f"no shield is proved: bad actions in unexplored states might cost more, and {known}")
    return InputError(
        f"{prover.game.name}: doubles cannot prove a regret of {prover.max_regret:g}, and fractions are for games of "
        f"up to {tuning.MOST_EXACT_STATES:,} states; {known}, so ask for more than that"
    )
