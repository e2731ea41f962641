import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import agents, solvers
from tests.support.simultaneous import END, Listed, matrix_value, random_listed

RANDOMS = st.integers(0, 2**32).map(random.Random)
PENNIES = {("a", "a"): [(END, 1)], ("a", "b"): [(END, 0)], ("b", "a"): [(END, 0)], ("b", "b"): [(END, 3)]}


def is_near(interval, value, slack=1e-8):
    """The slack is that of the linear programs, and of cutting their iteration off."""
    return interval.lower - slack <= value <= interval.upper + slack


def assert_proved(game, solution, folder):
    solution.save_certificate(folder / "proof.json")
    verdict = solvers.check(game, folder / "proof.json")
    assert verdict.accepted, verdict.reason
    assert (verdict.lower, verdict.upper) == (solution.lower, solution.upper)


@settings(max_examples=20)
@given(RANDOMS, st.sampled_from([(0.25, None), (1, 3), (0.5, 2)]))
def test_random_games_against_linear_programs(tmp_path_factory, random, terms):
    rules, (discount, horizon) = random_listed(random), terms
    game, sweeps = ssg_env.from_rules(rules, *terms), horizon or 15
    solution = solvers.bvi(game)
    assert solution.converged and is_near(solution, rules.iterated(lambda _, m: matrix_value(m), discount, sweeps))
    assert is_near(solution, solvers.vi(game, 1e-10).estimate)
    assert_proved(game, solution, tmp_path_factory.mktemp("proof"))
    for side in ("max", "min"):
        assert solvers.certify(game, solution.strategy(side)).regret.upper < 1e-5
    weights = {state: {name: random.randint(1, 3) for name in rules.legal(state, "min")} for state in rules.table}
    mixes = {state: {name: n / sum(own.values()) for name, n in own.items()} for state, own in weights.items()}
    policy = ssg_env.RulePolicy(game, lambda state: mixes[state["state"]])
    report = solvers.certify(game, policy, "min")
    assert is_near(report.guarantee, rules.iterated(lambda s, m: (m @ [*mixes[s].values()]).max(), discount, sweeps))
    assert is_near(solvers.evaluate(game, report.best_response, policy), report.guarantee.lower, 1e-5)
    both = solvers.evaluate(game, ssg_env.UniformPolicy(game), policy)
    assert is_near(both, rules.iterated(lambda s, m: (m @ [*mixes[s].values()]).mean(), discount, sweeps))


class InTurns(ssg_env.Rules):
    actions = Listed.actions

    def __init__(self, listed):
        self.listed = listed

    def initial(self, rng):
        return self.listed.initial(rng)

    def player(self, state):
        return None if state == END else "max" if len(self.listed.legal(state, "max")) > 1 else "min"

    def legal(self, state):
        return self.listed.legal(state, self.player(state))

    def step(self, state, action, rng):
        only = {player: self.listed.legal(state, player)[0] for player in ("max", "min")}
        return self.listed.step(state, *(only | {self.player(state): action}).values(), rng)


REWARDS = {
    "at the end": lambda random, to: random.randint(-2, 2) * (to == END),
    "gains": lambda random, _: int(random.random() < 0.2),
    "costs": lambda random, _: -int(random.random() < 0.2),
}


@settings(max_examples=60)
@given(RANDOMS, st.sampled_from([*REWARDS]), st.sampled_from([1, 1, 1, 0.9]))
def test_games_in_turns_keep_their_values(tmp_path_factory, random, rewards, discount):
    rules = random_listed(random, in_turns=True, reward=REWARDS[rewards])
    value, game = solvers.exact(ssg_env.from_rules(InTurns(rules), discount)).exact, ssg_env.from_rules(rules, discount)
    solution = solvers.bvi(game)
    assert solution.converged and solution.lower <= value <= solution.upper
    assert_proved(game, solution, tmp_path_factory.mktemp("proof"))


@settings(max_examples=25)
@given(RANDOMS, st.sampled_from([*REWARDS]))
def test_with_cycles_and_no_discount_the_bounds_are_proved(tmp_path_factory, random, rewards):
    game = ssg_env.from_rules(random_listed(random, reward=REWARDS[rewards]))
    solution = solvers.bvi(game, 1e-4, timeout=2)
    assert solution.lower <= solution.upper and solution.converged == (solution.reason is None)
    assert_proved(game, solution, tmp_path_factory.mktemp("proof"))


def test_hide_or_run_has_a_value_that_no_strategy_reaches():
    hide_or_run = {("a", "a"): [(0, 0)], ("a", "b"): [(END, 1)], ("b", "a"): [(END, 1)], ("b", "b"): [(END, 0)]}
    game = ssg_env.from_rules(Listed({0: hide_or_run}))
    assert solvers.bvi(game, 1e-3).converged
    solution = solvers.bvi(game, 1e-13, timeout=1)
    assert 0.999 < solution.lower < 1 <= solution.upper and not solution.converged


def test_a_sum_that_is_not_defined_is_refused():
    repeated = {pair: [(0, 1 if pair[0] == pair[1] else -1)] for pair in PENNIES}
    for solve in (solvers.bvi, lambda game: solvers.certify(game, ssg_env.UniformPolicy(game))):
        with pytest.raises(ssg_env.InputError, match="the total reward is not defined"):
            solve(ssg_env.from_rules(Listed({0: repeated})))


@pytest.mark.parametrize("limits", [{"max_states": 40}, {"timeout": 0}])
def test_limits_leave_true_bounds(limits):
    for player in ("max", "min"):
        game = ssg_env.load("soccer")
        solution = solvers.bvi(game, **limits)
        assert not solution.converged and solution.lower <= 0 <= solution.upper and game.explored <= 40
        guarantee = solvers.certify(game, solution.strategy(player)).guarantee
        assert guarantee.upper >= solution.lower if player == "max" else guarantee.lower <= solution.upper
    game = ssg_env.load("soccer")
    report = solvers.certify(game, ssg_env.UniformPolicy(game), **limits)
    whole = solvers.certify(game, ssg_env.UniformPolicy(game)).regret
    assert not report.converged and report.regret.lower <= whole.lower <= whole.upper <= report.regret.upper


def test_edited_certificates_are_rejected_unless_still_true(tmp_path):
    game, path = ssg_env.from_rules(Listed({0: PENNIES})), tmp_path / "proof.json"
    solvers.bvi(game).save_certificate(path)
    document = json.loads(path.read_text())

    def verdict(lower, upper, rows, columns):
        mixes = [[[number, weight] for number, weight in enumerate(mix) if weight] for mix in (rows, columns)]
        path.write_text(json.dumps(document | {"rows": [[0, lower, upper, mixes, 1, 1, 0]]}))
        return solvers.check(game, path)

    assert verdict("3/4", "3/4", [3, 1], [3, 1]).lower == Fraction(3, 4)
    assert verdict(0.5, 1.5, [1, 1], [1, 1])
    assert "against a" in verdict(0.51, 1.5, [1, 1], [1, 1]).reason
    assert "against b" in verdict(0.5, 1.49, [1, 1], [1, 1]).reason
    assert not verdict(1, 3, [1], [1]) and "not legal" in verdict(0.5, 3, [1, 1, 1], [1]).reason
    for mix in ([2, -1], [], ["inf"]):
        with pytest.raises(ssg_env.InputError, match="weight above 0"):
            verdict(0.5, 3, mix, [1])
    path.write_text(json.dumps(document | {"version": 2, "actions": [["b/b", 0]], "rows": [[0, 3, 3, 0, 1, 1, 0]]}))
    assert "needs a mixed action" in solvers.check(game, path).reason


def test_waiting_for_ever_proves_nothing(tmp_path):
    game, path = (
        ssg_env.from_rules(Listed({0: {("a", "a"): [(0, 0)], ("b", "a"): [(END, 1)]}})),
        tmp_path / "proof.json",
    )
    solvers.bvi(game).save_certificate(path)
    rows = [[0, 1, 1, [[[0, 1]], [[0, 1]]], 1, 1, 0]]
    path.write_text(json.dumps(json.loads(path.read_text()) | {"rows": rows}))
    assert "rank" in solvers.check(game, path).reason


def test_strategy_files(tmp_path):
    game, path = ssg_env.load("soccer"), tmp_path / "strategy.json"
    solvers.bvi(game).strategy("min").save(path)
    fresh = ssg_env.load("soccer")
    assert solvers.certify(fresh, ssg_env.Strategy.load(path, fresh)).regret.upper < 1e-5
    with pytest.raises(ssg_env.InputError, match="simultaneous"):
        ssg_env.Strategy.load(path, ssg_env.load("pig"))
    document = json.loads(path.read_text())
    for mix in ([[0, 0.5]], [[0, 2], [1, -1]], [], 0, [[99, 1]], [[0, math.nan]]):
        document["rows"][0][-1] = mix
        path.write_text(json.dumps(document))
        with pytest.raises(ssg_env.InputError):
            ssg_env.Strategy.load(path, game)


def test_every_deterministic_policy_is_bad_at_soccer():
    game = ssg_env.load("soccer")
    for player, sign in (("max", -1), ("min", 1)):
        report = solvers.certify(game, agents.make("greedy", game, player).strategy())
        assert report.regret.lower > 0.328 and f"guarantees only [{0.328 * sign:.3f}" in report.notes[-1]
    assert solvers.certify(game, ssg_env.UniformPolicy(game)).notes == ()
    dominated = ssg_env.from_rules(Listed({0: PENNIES | {("a", "b"): [(END, 4)]}}))
    report = solvers.certify(dominated, ssg_env.RulePolicy(dominated, lambda _: "b"))
    assert report.regret.lower > 0.99 and report.notes == ()


def test_mistakes_show_the_probabilities():
    game = ssg_env.from_rules(Listed({0: PENNIES}))
    (mistake,) = solvers.certify(game, ssg_env.UniformPolicy(game), "min").mistakes()
    assert str(mistake) == "in (state=0) it plays a 0.5, b 0.5; better is a 0.75, b 0.25"
    assert (mistake.action, mistake.better, mistake.loss) == ("b", "a", pytest.approx(0.75))


def test_a_subclass_of_policy_plays_the_seat_that_it_is_made_for():
    class Last(ssg_env.Policy):
        def probabilities(self, states):
            return np.concatenate([np.eye(len(self.game.choices(state)))[-1] for state in states])

    class Contrary(ssg_env.RulePolicy):
        def probabilities(self, states):
            return 1 - super().probabilities(states)

    game = ssg_env.from_rules(Listed({0: PENNIES}))
    assert (game.player(0), game.choices(0)) == ("both", ["a/a", "a/b", "b/a", "b/b"])
    assert is_near(solvers.certify(game, Last(game)).guarantee, 0)
    assert is_near(solvers.certify(game, Last(game.seat("min"))).guarantee, 3)
    assert is_near(solvers.bvi(game.seat("min")), 0.75)
    for policy in (Last(game), Contrary(game, lambda _: "a")):
        with pytest.raises(ssg_env.InputError, match=r"game.seat\('min'\)"):
            solvers.certify(game, policy, "min")


@pytest.mark.parametrize("seat", [None, "max", "min"])
@pytest.mark.parametrize(
    "use",
    [
        *(solvers.brtdp, solvers.exact, solvers.bvi_paper, solvers.bvi_naive, solvers.bvi_collapse, ssg_env.AECGameEnv),
        lambda game: solvers.shield(game, max_regret=0.1),
        lambda game: solvers.certify(game, ssg_env.UniformPolicy(game), exact=True),
        lambda game: agents.make("brtdp", game),
        lambda game: ssg_env.export(game, "never written.json"),
    ],
)
def test_what_is_only_for_turns_says_so(use, seat):
    game = ssg_env.from_rules(Listed({0: PENNIES}))
    with pytest.raises(ssg_env.InputError, match="has simultaneous moves"):
        use(game.seat(seat) if seat else game)
