"""Expected rewards against brute force in fractions, with no tolerance."""

import json
import math
import tempfile
from fractions import Fraction
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ssg_env
from ssg_env import agents, solvers
from tests.support.paying_games import paying_games
from tests.support.proofs import assert_proves, weighted_policy
from tests.support.small_games import contains

EPSILON = 1e-6
STIFF = (1, 2, 10**4, 10**6)
SIDES = st.sampled_from(["max", "min"])


def is_closed(lower, upper, value):
    return lower == upper or upper - lower <= EPSILON * max(1, abs(value))


@pytest.mark.parametrize("method", [solvers.bvi, solvers.brtdp])
@given(small=paying_games(), is_table=st.booleans())
def test_methods_converge_and_are_sound_at_every_step(method, small, is_table):
    game, steps, value = small.build() if is_table else small.as_commands(), [], small.value()
    solution = method(game, EPSILON, callback=steps.append, **({"seed": 0} if method is solvers.brtdp else {}))
    assert all(contains(step, value) for step in steps)
    assert solution.converged and is_closed(solution.lower, solution.upper, value)
    assert_proves(small, game, solution)


@given(small=paying_games())
def test_every_state(small):
    game, values = small.build(), small.values()
    solution = solvers.bvi(game, all_states=True)
    for state, ends in enumerate(zip(*solution.bounds(np.arange(game.num_states)), strict=True)):
        assert is_closed(*ends, values[small.name_of(game, state)])
    assert_proves(small, game, solution)


@given(small=paying_games(STIFF), epsilon=st.sampled_from([1e-6, 1e-30]))
def test_bvi_is_sound_where_iteration_crawls(small, epsilon):
    game = small.build()
    assert_proves(small, game, solvers.bvi(game, epsilon, all_states=True, timeout=1))


@given(small=st.one_of(paying_games(), paying_games(STIFF)), has_head_start=st.booleans())
def test_exact_values_and_strategies(small, has_head_start):
    game = small.build()
    with pytest.MonkeyPatch.context() as patch:
        if not has_head_start:
            patch.setattr("ssg_env.solvers.iteration.bvi._close", lambda *_: "skipped")
        solution = solvers.exact(game)
    assert solution.exact == small.value()
    for side in ("max", "min"):
        assert small.guarantee_of(side, solution.strategy(side)) == solution.exact
    assert_proves(small, game, solution)


@given(small=paying_games(), limit=st.integers(1, 4), method=st.sampled_from([solvers.bvi, solvers.brtdp]))
def test_a_limit_on_states_leaves_true_bounds(small, limit, method):
    game = small.build()
    assert_proves(small, game, method(game, max_states=limit, **({"seed": 0} if method is solvers.brtdp else {})))


@given(small=paying_games(), limit=st.integers(1, 4))
def test_given_bounds_stand_for_the_unexplored(small, limit):
    plays = [small.play(one, two) for one in small.strategies("max") for two in small.strategies("min")]
    worths = [each[state] for each in plays for state in each if state != "win"]
    ends = (pick(worths) for pick in (min, max))
    low, high = (end if abs(end) == math.inf else round(end) + off for end, off in zip(ends, (-1, 1), strict=True))
    game = small.build(bounds=(min(low, 0), max(high, 0)))
    solution = solvers.bvi(game, max_states=limit)
    assert min(low, 0) <= solution.lower and solution.upper <= max(high, 0)
    assert_proves(small, game, solution)


@given(small=paying_games(), seed=st.integers(0, 1000), is_wrapped=st.booleans())
def test_brtdp_move_by_move(small, seed, is_wrapped):
    game, value = small.build(), small.value()
    agent = agents.BRTDPAgent(gymnasium.Wrapper(ssg_env.GameEnv(game)) if is_wrapped else game, seed=seed)
    for _ in range(8):
        early = agent.learn(1)
        assert contains(early, value)
    assert_proves(small, game, early)
    result = agent.learn(epsilon=EPSILON)
    assert result.converged
    assert_proves(small, game, result)


@given(small=paying_games(), side=SIDES, random=st.randoms(), limit=st.sampled_from([None, None, 1, 3]))
def test_certify_randomised_policies_of_either_side(small, side, random, limit):
    game = small.build()
    policy = weighted_policy(small, game, random)
    report = solvers.certify(game, policy, side, max_states=limit)
    guarantee, value = small.guarantee_of(side, policy), small.value()
    assert contains(report.guarantee, guarantee) and contains(report.value, value)
    assert contains(report.regret, small.regret(guarantee)) and report.regret.lower >= 0
    json.dumps(report.as_dict(), allow_nan=False)
    if limit is None:
        met = solvers.evaluate(game, *(policy, report.best_response)[:: 1 if side == "max" else -1])
        assert report.converged and met.lower <= report.guarantee.upper and report.guarantee.lower <= met.upper
        is_finite = abs(value) < math.inf
        assert report.mistakes() or not is_finite or small.regret(guarantee) < 1e-4 * max(1, abs(value))
        exact = solvers.certify(game, policy, side, exact=True).exact
        assert exact == {"guarantee": guarantee, "value": value, "regret": small.regret(guarantee)}


@given(small=paying_games(is_wild=True))
def test_a_total_is_refused_just_if_it_is_undefined(small):
    game = small.build()
    if small.is_defined():
        assert_proves(small, game, solvers.bvi(game))
    else:
        with pytest.raises(ssg_env.InputError, match=r"not defined: 'a\d' in state .* a discount or a horizon"):
            solvers.bvi(game)


@given(small=paying_games(), random=st.randoms(use_true_random=True))
def test_no_altered_certificate_proves_a_false_bound(small, random):
    game, value = small.build(), small.value()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        solvers.exact(game).save_certificate(path)
        original = path.read_text()
        for _ in range(20):
            document = json.loads(original)
            level = random.choice(["inf", "-inf", "0", str(Fraction(random.randint(-20, 20), 4))])
            shift, how = Fraction(random.choice([-1, 1]), random.choice([1, 10**30])), random.randrange(5)
            for row in random.sample(document["rows"], random.randint(0, len(document["rows"]))):
                moved = row[1] if "inf" in row[1] else str(Fraction(row[1]) + shift)
                row[1:3] = [[level, level], [moved, moved], [level, "inf"], ["-inf", level], row[1:3]][how]
                row[3] = random.choice([row[3], None, *range(len(document["actions"]))])
                row[4:] = [random.choice([rank, random.randint(0, 6)]) for rank in row[4:]]
            document["rows"] = [row for row in document["rows"] if random.random() < 0.95]
            path.write_text(json.dumps(document))
            verdict = solvers.check(game, path)
            assert verdict.lower <= value <= verdict.upper
            assert verdict.accepted or "in state" in verdict.reason
