"""Agents that play stochastic games, and the tools to train, certify and compare them."""

from typing import TYPE_CHECKING, Any

from ssg_env.agents.base import Agent
from ssg_env.agents.brtdp import BRTDPAgent
from ssg_env.agents.registry import import_name, make
from ssg_env.runtime.import_names import alias

if TYPE_CHECKING:
    from ssg_env.agents.comparison.study import Comparison, compare
    from ssg_env.agents.monitoring import BoundsLogger
    from ssg_env.agents.oracle import Oracle
    from ssg_env.agents.runs import load_agent, load_policy
    from ssg_env.agents.sb3.callback import CertifyCallback as CertifyCallback
    from ssg_env.agents.sb3.policy import SB3Policy as SB3Policy
    from ssg_env.agents.sb3.vec_env import SB3VecEnv as SB3VecEnv
    from ssg_env.agents.training import Run, train

# These are imported on first use. The last three need the extra `sb3`, so `import *` leaves them out.
_LAZY = {
    "BoundsLogger": "monitoring",
    "Comparison": "comparison.study",
    "Oracle": "oracle",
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
    "Oracle",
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


if __name__ == "agents":  # Found at the top of a checkout.
    alias(__name__)
