"""Choosing the driver for an environment of PettingZoo's."""

from typing import Any

from ssg_env.errors import InputError
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.pettingzoo import PettingZooDriver
from ssg_env.simulators.analysis.rollouts import Driver


def driver_for(env: Any, options: EnvOptions) -> Driver:
    if ("pettingzoo", "AECEnv") not in interfaces.library_bases(env):
        raise InputError("the agents of a ParallelEnv move at once, and only games in turns can be solved")
    if options.player:
        raise InputError("a PettingZoo environment says itself who moves, so leave player= out")
    return PettingZooDriver(env, options.actions)
