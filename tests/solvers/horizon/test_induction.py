"""What backward induction saves, and the corners of horizons."""

import collections
import json
import math
import pickle
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.toy_text.frozen_lake import generate_random_map

import ssg_env
from ssg_env import solvers
from ssg_env.runtime.limits import Budget
from ssg_env.solvers import tuning
from ssg_env.solvers.evaluation.optimal_value import is_buildable

WALK = """dtmc
module m x : [0..{top}]; [] true -> 1/2 : (x'=x+1) + 1/2 : true; endmodule
rewards true : x; endrewards"""


def lake(size=4, steps=100):
    desc = generate_random_map(size, 0.9, seed=1) if size > 4 else None
    return gymnasium.make("FrozenLake-v1", desc=desc, max_episode_steps=steps)


def by_numpy(env, steps):
    """The values for each number of steps left."""
    table = env.unwrapped.P
    moves, rewards = np.zeros((len(table), 4, len(table))), np.zeros((len(table), 4))
    for state, action in np.ndindex(rewards.shape):
        for p, to, reward, is_over in table[state][action]:
            moves[state, action, to] += p * (not is_over)
            rewards[state, action] += p * reward
    values = [np.zeros(len(table))]
    for _ in range(steps):
        values.append((rewards + moves @ values[-1]).max(axis=1))
    return np.array(values)


@pytest.mark.parametrize("is_cramped", [False, True])
def test_a_lake_of_many_blocks_at_every_time(is_cramped, monkeypatch):
    if is_cramped:
        for name, value in {"SAVED_BYTES": 1, "ROWS_PER_CALL": 500, "BRANCHES_FOR_TWO_CORES": 0}.items():
            monkeypatch.setattr(tuning, name, value)
    env = lake(16, 120)
    game, values = ssg_env.from_env(env), by_numpy(env, 120)
    solution = solvers.bvi(game)
    assert solvers.certify(game, solution.strategy()).regret.upper < 1e-12
    assert solution.explored < 256 and game.build()
    random, playing = np.random.default_rng(0), [n for n in range(game.num_states) if game.player(n)]
    for states in [playing, *random.choice(playing, (30, 2))]:
        expected = [values[120 - state["steps"], state["observation"]] for state in map(game.state, states)]
        for bound in solution.bounds(states):
            assert bound == pytest.approx(expected, abs=1e-13)


def test_asking_for_all_states_numbers_them():
    game = ssg_env.from_env(lake(steps=8))
    solvers.bvi(game, all_states=True)
    assert game.explored == 60


def test_values_that_have_settled_end_the_work():
    solution = solvers.bvi(ssg_env.from_env(lake(steps=2 * 10**9)))
    assert solution.converged and solution.steps < 5000
    assert solution.lower == pytest.approx(14 / 17, abs=1e-11)


def test_a_timeout_leaves_the_bounds_of_the_first_moves(write):
    text = "dtmc module m x : [0..1]; [] true -> (x'=1-x); endmodule rewards x=0 : 1; endrewards"
    game = ssg_env.load(write(text), "R=? [ C<=2000000000 ]")
    assert is_buildable(game, Budget())
    solution = solvers.bvi(game, timeout=0)
    assert solution.reason == "the time limit was reached"
    assert 1 <= solution.lower <= 10**9 <= solution.upper


def test_nothing_beyond_the_horizon_is_expanded(write):
    path = write(WALK.format(top=30))
    assert solvers.bvi(ssg_env.load(path, "P=? [ F<=30 x=31 ]")).upper == 0
    with pytest.raises(ssg_env.InputError, match="31"):
        solvers.bvi(ssg_env.load(path, "P=? [ F<=31 x=31 ]"))


@pytest.mark.parametrize("steps", [0, 1, 7])
def test_instantaneous_rewards(write, steps):
    game = ssg_env.load(write(WALK.format(top=100)), f"R=? [ I={steps} ]")
    solution = solvers.bvi(game, 1e-12)
    assert solution.converged and solution.lower <= Fraction(steps, 2) <= solution.upper
    assert solvers.exact(game).exact == Fraction(steps, 2)


@pytest.mark.parametrize(
    ("query", "holds"),
    [("P>0 [ F<=1500 x=1500 ]", True), ("P>0 [ F<=1499 x=1500 ]", False), ("P>=1 [ F<=1500 x=1 ]", False)],
)
def test_thresholds_of_0_and_1_are_decided_where_doubles_cannot_tell(write, query, holds):
    solution = solvers.bvi(ssg_env.load(write(WALK.format(top=2000)), query))
    assert solution.converged and solution.holds is holds


@pytest.mark.parametrize(("initial", "pick"), [("min", min), ("max", max), ("uniform", lambda values: sum(values) / 2)])
def test_picking_the_initial_state_takes_no_time(write, initial, pick, tmp_path):
    game = ssg_env.load(write(WALK.format(top=9) + " init x<2 endinit"), "P=? [ F<=3 x=3 ]", initial=initial)
    solution = solvers.bvi(game, 1e-12)
    assert solution.converged and solution.lower <= pick([Fraction(1, 8), Fraction(1, 2)]) <= solution.upper
    solution.save_certificate(tmp_path / "proof.json")
    assert solvers.check(game, tmp_path / "proof.json")


def test_states_that_count_the_steps_themselves(write):
    text = "dtmc module m t : [0..300]; x : [0..300]; [] t<300 -> 1/2 : (t'=t+1) & (x'=x+1) + 1/2 : (t'=t+1); endmodule"
    solution = solvers.bvi(ssg_env.load(write(text), "P=? [ F<=200 x=100 ]"), 1e-12)
    assert solution.converged
    assert solution.lower <= Fraction(sum(math.comb(200, k) for k in range(100, 201)), 2**200) <= solution.upper


def test_a_rule_is_asked_once_for_each_state_unless_it_reads_the_clock(monkeypatch):
    monkeypatch.setattr("ssg_env.policies.base.check_repeatable", lambda *_: [])  # That asks again on purpose.
    game, asked = ssg_env.from_env(lake(steps=30)), collections.Counter()

    def blind(state):
        asked[state["observation"]] += 1
        return 1

    def careless(state):
        try:
            return 1 if state["steps"] < 2 else 2
        except BaseException:
            return 0

    class Subclass(ssg_env.UniformPolicy):
        def probabilities(self, states):
            return np.eye(4)[np.where(self.game.values(states)[:, -1] < 2, 1, 2)].ravel()

    class Table(dict):
        def __missing__(self, state):
            return 1 if repr(state).endswith(("steps=0)", "steps=1)")) else 2

    assert solvers.certify(game, ssg_env.RulePolicy(game, blind)).converged
    assert max(asked.values()) <= 2 < len(asked)  # A few are asked again, to see that the answer stays.
    exact = solvers.certify(game, ssg_env.RulePolicy(game, careless), exact=True).exact["guarantee"]
    for policy in (ssg_env.RulePolicy(game, careless), ssg_env.RulePolicy(game, Table().__getitem__), Subclass(game)):
        guarantee = solvers.certify(game, policy).guarantee
        assert guarantee.lower <= exact <= guarantee.upper < guarantee.lower + 1e-12


def test_a_policy_is_not_asked_about_what_it_reaches_too_late():
    game = ssg_env.from_env(gymnasium.make("FrozenLake-v1", is_slippery=False, max_episode_steps=5))
    table = {0: 2, 1: 2, 2: 1, 6: 1, 10: 0}  # It comes to 9 at the horizon, which a shorter way reaches in time.
    assert (
        solvers.certify(game, ssg_env.RulePolicy(game, lambda state: table[state["observation"]])).guarantee.upper == 0
    )


def test_a_strategy_lists_only_its_changes(tmp_path):
    game = ssg_env.from_env(lake(steps=100_000))
    solution = pickle.loads(pickle.dumps(solvers.bvi(game)))
    solution.strategy().save(tmp_path / "strategy.json")
    assert len(json.loads((tmp_path / "strategy.json").read_text())["rows"]) < 100
    assert solvers.certify(game, ssg_env.Strategy.load(tmp_path / "strategy.json", game)).regret.upper < 1e-9


def test_a_shield_leaves_a_strategy_a_strategy():
    game = ssg_env.from_env(lake(steps=12))
    shield = solvers.shield(game, max_regret=0.01)
    shielded = shield.apply(solvers.bvi(game).strategy())
    assert isinstance(shielded, ssg_env.Strategy) and solvers.certify(game, shielded).regret.upper <= 0.01
    assert solvers.certify(game, shield.apply(ssg_env.UniformPolicy(game))).regret.upper <= 0.01 + 1e-9
