"""Holding the library's results on small games against brute force."""

import tempfile
from pathlib import Path

import numpy as np

import ssg_env
from ssg_env import solvers
from tests.support.small_games import contains


def assert_proves(small, game, solution):
    """The bounds of every state are true, each strategy achieves its bound, and the certificate passes."""
    values = small.values()
    assert contains(solution, values["s0"])
    assert small.guarantee_of("max", solution.strategy("max")) >= solution.lower
    assert small.guarantee_of("min", solution.strategy("min")) <= solution.upper
    for state, (lower, upper) in enumerate(zip(*solution.bounds(np.arange(game.num_states)), strict=True)):
        assert float(lower) <= values[small.name_of(game, state)] <= float(upper)
    with tempfile.TemporaryDirectory() as folder:
        solution.save_certificate(Path(folder) / "proof.json")
        verdict = solvers.check(game, Path(folder) / "proof.json")
    assert verdict.accepted, verdict.reason
    assert solution.lower <= verdict.lower <= verdict.upper <= solution.upper


class WeightedRule:
    def __init__(self, weights):
        self.weights = weights

    def __call__(self, state):
        own = self.weights[state["state"] if isinstance(state["state"], str) else f"s{state['state']}"]
        return {f"a{number}": weight / sum(own) for number, weight in enumerate(own)}


def weighted_policy(small, game, random):
    """A randomised rule whose probabilities are exact in doubles."""
    weights = {}
    for state, choices in small.choices.items():
        picks = random.choices(range(len(choices)), k=random.choice([1, 2, 4]))
        weights[state] = [picks.count(number) for number in range(len(choices))]
    return ssg_env.RulePolicy(game, WeightedRule(weights))
