"""Rewards by plain recursion, without a solver."""

import functools
from fractions import Fraction

from ssg_env.game import space_of
from ssg_env.reference.registry import plain_form


def bounded_values(game, moves=60):
    """A function from a state's variables to its value, if play stopped after so many moves."""
    plain = plain_form(space_of(game).problem)
    total, expand = plain.objective.total, functools.cache(plain.expand)

    @functools.cache
    def value(state, left=moves):
        if not left or plain.is_target(state) or not plain.is_allowed(state):
            return 0
        player, choices = expand(state)
        discount = 1 if total.free_start and state == plain.initial else total.discount
        worths = (
            choice.reward + discount * sum(p * value(to, left - 1) for to, p in choice.successors.items())
            for choice in choices
        )
        return max(worths) if player in plain.objective.maximizers else min(worths)

    return value


def bounded_value(game, moves=60):
    return Fraction(str(bounded_values(game, moves)(space_of(game).model.initial[0])))
