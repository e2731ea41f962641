"""Agents by name."""

import importlib
from typing import Any

from ssg_env.agents.base import Agent
from ssg_env.errors import InputError, unknown
from ssg_env.game import Game
from ssg_env.policies.base import Policy
from ssg_env.runtime.limits import Budget

HEURISTICS = {
    "random": "heuristics.RandomAgent",
    "greedy": "heuristics.GreedyAgent",
    "mcts": "mcts.MCTSAgent",
    "vi": "heuristics.ValueIterationAgent",
    "optimal": "heuristics.OptimalAgent",
}
AGENTS = {
    "brtdp": "brtdp.BRTDPAgent",
    **HEURISTICS,
    "minimax-q": "minimax_q.MinimaxQAgent",
    "maskable-ppo": "sb3.learners.MaskablePPOAgent",
    "ppo": "sb3.learners.PPOAgent",
    "a2c": "sb3.learners.A2CAgent",
    "dqn": "sb3.learners.DQNAgent",
    "distilled": "sb3.distilled.DistilledAgent",
}

AgentKind = str | type[Agent]


def import_name(path: str) -> Any:
    """A name from one of this package's modules, some of which are slow to import or need an extra."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"ssg_env.agents.{module}"), name)


def check_kind(kind: AgentKind) -> None:
    if isinstance(kind, str) and kind not in AGENTS:
        raise InputError(unknown("agent", kind, AGENTS))
    if not isinstance(kind, str) and not (isinstance(kind, type) and issubclass(kind, Agent)):
        raise InputError(f"an agent is given by its name or by a subclass of agents.Agent, not by {kind!r}")


def agent_class(kind: AgentKind) -> type[Agent]:
    check_kind(kind)
    return import_name(AGENTS[kind]) if isinstance(kind, str) else kind


def agent_name(kind: AgentKind) -> str:
    check_kind(kind)
    if isinstance(kind, str):
        return kind
    path = f"{kind.__module__}.{kind.__qualname__}"
    return next((name for name, own in AGENTS.items() if f"ssg_env.agents.{own}" == path), kind.__name__)


def make(name: AgentKind, env: Any, player: str | None = None, seed: int | None = None, **settings: Any) -> Agent:
    """Make an agent for a game or a `GameEnv`.

    Args:
        name: One of brtdp, random, greedy, mcts, vi, optimal, minimax-q, maskable-ppo, ppo, a2c, dqn and distilled, or
            a subclass of `Agent`.
        env: A `GameEnv`, which may be wrapped, or the game itself. The built-in learners play behind its shield.
        player: The side to play. The default is the shielded one, or else the property's coalition.
        seed: Seeds the agent's random number generator.
        **settings: The fields of the class's `Settings`.

    Returns:
        The agent, before it has learned.

    Raises:
        InputError: The name or a setting is unknown, or the agent needs an extra that is not installed.

    Example:
        >>> import ssg_env
        >>> from ssg_env import agents
        >>> agent = agents.make("minimax-q", ssg_env.load("figure1"), seed=0)
        >>> agent.learn(100)
        >>> agent.steps
        100
    """
    return agent_class(name)(env, player=player, seed=seed, **settings)


def heuristic_policy(name: str, game: Game, player: str | None, seed: int, budget: Budget) -> Policy:
    """How a heuristic plays, worked out within a budget."""
    heuristic = make(name, game, player, seed)
    heuristic._budget = budget
    return heuristic.strategy()
