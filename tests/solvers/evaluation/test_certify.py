"""Verdicts in exact mode, at limits, and after earlier calls."""

from fractions import Fraction

import numpy as np
import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.solvers.evaluation import certify
from ssg_env.solvers.outcome import Outcome


def three_doors():
    builder = ssg_env.GameBuilder()
    builder.add("hall", "max", {"a": "won", "b": {"won": "1/2", "lost": "1/2"}, "c": "lost"})
    builder.add("elsewhere", "max", {"d": "won"})
    builder.add("won")
    builder.add("lost")
    return builder.build("hall", ["won"])


@pytest.mark.parametrize(
    ("weights", "guarantee"),
    [
        ({"a": 0.1, "b": 0.2, "c": 0.7}, "1/5"),
        ({"a": 0.1, "d": 0.2, "c": 0.7}, "3/10"),  # The illegal action counts for the first: 0.1 + 0.2.
        ({"a": Fraction(1, 7), "b": Fraction(2, 7), "c": Fraction(4, 7)}, "2/7"),
        ({"a": 0.3333, "b": 0.3333, "c": 0.3333}, "1/2"),
    ],
)
def test_exact_mode_takes_weights_as_they_were_written(weights, guarantee):
    game = three_doors()
    policies = [ssg_env.RulePolicy(game, lambda _: weights)]
    if isinstance(weights["a"], float):
        row = [weights.get(name, 0.0) for name in ssg_env.GameEnv(game).action_names]
        policies.append(ssg_env.ObservationPolicy(game, lambda _, masks: np.tile(row, (len(masks), 1))))
    for policy in policies:
        assert solvers.certify(game, policy, exact=True).exact["guarantee"] == Fraction(guarantee)


def test_a_subclass_is_certified_by_its_own_probabilities():
    class Contrary(ssg_env.RulePolicy):
        def probabilities(self, states):
            return super().probabilities(states)[::-1]

    game = three_doors()
    assert solvers.certify(game, Contrary(game, lambda _: "a"), exact=True).exact["guarantee"] == 0


def test_exact_mode_on_a_game_that_is_not_built(tmp_path):
    solvers.exact(ssg_env.load("pig", constants={"goal": 10})).strategy().save(tmp_path / "best.json")
    game = ssg_env.load("pig", constants={"goal": 10})
    assert solvers.certify(game, ssg_env.Strategy.load(tmp_path / "best.json", game), exact=True).exact["regret"] == 0


def blunder():
    """Two states decide the value. Only behind a blunder does the opponent have something to get right."""
    builder = ssg_env.GameBuilder()
    builder.add("start", "max", {"win": "won", "blunder": "far"})
    builder.add("far", "max", {"on": "farther"})
    builder.add("farther", "max", {"on": "reply"})
    builder.add("reply", "min", {"forgive": "won", "punish": "lost"})
    builder.add("won")
    builder.add("lost")
    return builder.build("start", ["won"])


def test_a_partial_solution_is_not_kept_for_a_whole_one():
    game = blunder()
    assert solvers.certify(game, ssg_env.RulePolicy(game, lambda _: "win"), max_states=2).converged
    optimal = agents.make("optimal", game, "min").strategy()
    assert solvers.evaluate(game, ssg_env.RulePolicy(game, lambda _: "blunder"), optimal).upper == 0


def test_the_best_response_achieves_a_guarantee_that_only_the_value_proves(monkeypatch):
    def stopped(graph, goal, budget):
        outcome = Outcome.nothing(graph, "the time limit was reached")
        outcome.bounds.choice[0] = 0  # As if an early sweep had favoured it.
        return outcome

    builder = ssg_env.GameBuilder()
    builder.add("start", "min", {"forgive": {"won": 0.9, "lost": 0.1}, "punish": "lost"})
    builder.add("won")
    builder.add("lost")
    game = builder.build("start", ["won"])
    with monkeypatch.context() as patch:
        patch.setattr(certify, "solve_graph", stopped)
        report = solvers.certify(game, ssg_env.UniformPolicy(game), "max")
    assert report.converged and report.guarantee.upper == 0
    assert solvers.evaluate(game, ssg_env.UniformPolicy(game), report.best_response).upper == 0
