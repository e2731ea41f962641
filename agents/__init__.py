"""Agents that play stochastic games, and the tools to train, certify and compare them."""

from typing import TYPE_CHECKING, Any

from agents.base import Agent
from agents.brtdp import BRTDPAgent
from agents.registry import import_name, make

if TYPE_CHECKING:
    from agents.comparison.study import Comparison, compare
    from agents.monitoring import BoundsLogger
    from agents.runs import load_agent, load_policy
    from agents.sb3.callback import CertifyCallback as CertifyCallback
    from agents.sb3.policy import SB3Policy as SB3Policy
    from agents.sb3.vec_env import SB3VecEnv as SB3VecEnv
    from agents.training import Run, train

# These are imported on first use. The last three need the extra `sb3`, so `import *` leaves them out.
_LAZY = {
    "BoundsLogger": "monitoring",
    "Comparison": "comparison.study",
    "Run": "training",
    "compare": "comparison.study",
    "load_agent": "runs",
    "load_policy": "runs",
    "train": "training",
    "CertifyCallback": "sb3.callback",
    "SB3Policy": "sb3.policy",
    "SB3VecEnv": "sb3.vec_env",
}

__all__ = [
    "Agent",
    "BRTDPAgent",
    "BoundsLogger",
    "Comparison",
    "Run",
    "compare",
    "load_agent",
    "load_policy",
    "make",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return import_name(f"{_LAZY[name]}.{name}")
