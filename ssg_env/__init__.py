"""Two-player stochastic games, policies for them, and Gymnasium and PettingZoo environments over them."""

import importlib
from typing import TYPE_CHECKING, Any

from ssg_env.envs.registration import register_with_gymnasium
from ssg_env.errors import InputError, ModelWarning, SSGError
from ssg_env.formats.named.builder import GameBuilder
from ssg_env.formats.toy_text import from_gymnasium
from ssg_env.game import Game
from ssg_env.loading import load
from ssg_env.policies.base import Policy, RulePolicy, UniformPolicy
from ssg_env.policies.strategies import Strategy
from ssg_env.runtime.import_names import SUBPACKAGES, install_finder
from ssg_env.runtime.limits import LimitReached

if TYPE_CHECKING:
    from ssg_env.envs.aec import AECGameEnv
    from ssg_env.envs.observation_policy import ObservationPolicy
    from ssg_env.envs.parallel import ParallelGameEnv
    from ssg_env.envs.single import GameEnv, SeatEnv
    from ssg_env.envs.vector import VectorSeatEnv
    from ssg_env.formats.arrays import from_arrays
    from ssg_env.formats.export import export
    from ssg_env.policies.openspiel import OpenSpielPolicy
    from ssg_env.policies.shield import Shield
    from ssg_env.python_games import from_env, from_openspiel, from_rules
    from ssg_env.simulators.adapters.rules import Rules
    from ssg_env.simulators.simultaneous.rules import SimultaneousRules

# These are imported on first use, so that solving a game does not wait for the RL libraries.
_LAZY = {
    "AECGameEnv": "envs.aec",
    "GameEnv": "envs.single",
    "ObservationPolicy": "envs.observation_policy",
    "OpenSpielPolicy": "policies.openspiel",
    "ParallelGameEnv": "envs.parallel",
    "Rules": "simulators.adapters.rules",
    "SeatEnv": "envs.single",
    "SimultaneousRules": "simulators.simultaneous.rules",
    "VectorSeatEnv": "envs.vector",
    "Shield": "policies.shield",
    "export": "formats.export",
    "from_arrays": "formats.arrays",
    "from_env": "python_games",
    "from_openspiel": "python_games",
    "from_rules": "python_games",
}

__all__ = [
    "AECGameEnv",
    "Game",
    "GameBuilder",
    "GameEnv",
    "InputError",
    "LimitReached",
    "ModelWarning",
    "ObservationPolicy",
    "OpenSpielPolicy",
    "ParallelGameEnv",
    "Policy",
    "RulePolicy",
    "Rules",
    "SSGError",
    "SeatEnv",
    "Shield",
    "SimultaneousRules",
    "Strategy",
    "UniformPolicy",
    "VectorSeatEnv",
    "export",
    "from_arrays",
    "from_env",
    "from_gymnasium",
    "from_openspiel",
    "from_rules",
    "load",
]


def __getattr__(name: str) -> Any:
    if name in SUBPACKAGES:
        return importlib.import_module(f"ssg_env.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module 'ssg_env' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ssg_env.{_LAZY[name]}"), name)


install_finder()
register_with_gymnasium()
