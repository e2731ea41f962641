"""Recognising simultaneous moves that a PettingZoo environment shows as turns."""

import contextlib
import dataclasses
import random
from typing import Any

from pettingzoo.utils.conversions import parallel_to_aec_wrapper

from ssg_env.simulators.adapters.derivation import derive
from ssg_env.simulators.adapters.env import EnvSimulator
from ssg_env.simulators.adapters.gymnasium import is_plain
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.parallel import ShownMove
from ssg_env.simulators.adapters.pettingzoo import CHECKS

_ROUNDS = 12


def derive_for_agents(env: Any, options: EnvOptions) -> EnvSimulator:
    """`derive`, for PettingZoo. That the first move of a round is hidden is guessed here, and tested at every step."""
    if (inner := _unconverted(env)) is not env and options.state is None:
        make = options.factory
        env, options = inner, dataclasses.replace(options, factory=make and (lambda: _unconverted(make())))
    simulator = derive(env, options)
    if not simulator.joint and not options.full_information and _hides_first_moves(simulator):
        with contextlib.suppress(ShownMove):
            return derive(env, dataclasses.replace(options, is_in_rounds=True))
    return simulator


def _unconverted(env: Any) -> Any:
    """The `ParallelEnv` in what `parallel_to_aec` gives, if only checks wrap that. Anything else is left as it is."""
    inner = env
    while is_plain(inner, CHECKS):
        inner = inner.env
    return inner.env if type(inner) is parallel_to_aec_wrapper else env


def _hides_first_moves(simulator: EnvSimulator) -> bool:
    """Whether the agents alternate in a random episode, and the second sees the same whatever the first has done."""
    chooser, state, has_chosen = random.Random(0), simulator.start()[0][1], False
    for _ in range(_ROUNDS):
        first, choices = simulator.expand(state)
        if first is None:
            break
        outcomes = [outcome for _, own in choices for outcome in own]
        looks = {(simulator.look(halfway), reward) for _, halfway, reward in outcomes}
        look, reward = looks.pop()
        if looks or reward or look.player in (None, first):
            return False
        replies = simulator.expand(chooser.choice(outcomes)[1])[1]
        has_chosen |= len(choices) > 1 and len(replies) > 1
        state = chooser.choice(chooser.choice(replies)[1])[1]
    return has_chosen
