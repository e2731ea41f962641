"""Every method against brute force in fractions, with no tolerance."""

import itertools
import json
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
from ssg_env.game import space_of
from tests.support.proofs import assert_proves, weighted_policy
from tests.support.small_games import LOSE, WIN, contains, small_games

EPSILON = 1e-6
STIFF = (1, 2, 10**5, 10**7)
SEEDS = st.integers(0, 1000)


@pytest.mark.parametrize("method", [solvers.bvi, solvers.bvi_paper, solvers.bvi_collapse, solvers.brtdp])
@given(small=small_games())
def test_methods_converge_and_are_sound_at_every_step(method, small):
    game, steps = small.build(), []
    solution = method(game, EPSILON, callback=steps.append, **({"seed": 0} if method is solvers.brtdp else {}))
    value = small.value()
    assert all(contains(step, value) for step in steps)
    assert solution.converged and solution.upper - solution.lower <= EPSILON
    assert_proves(small, game, solution)


@given(small=small_games(), iterations=st.integers(0, 8), every=st.integers(1, 4))
def test_the_papers_iteration_proves_its_bounds_wherever_it_stops(small, iterations, every):
    game = small.build()
    assert_proves(small, game, solvers.bvi_paper(game, deflate_every=every, max_iterations=iterations))


@given(small=small_games())
def test_naive_bvi_converges_or_names_a_bloated_component(small):
    game = small.build()
    solution = solvers.bvi_naive(game)
    assert solution.converged or "bloated" in solution.reason
    assert_proves(small, game, solution)


@given(small=small_games())
def test_vi_gives_true_bounds_beside_its_estimate(small):
    solution = solvers.vi(small.build(), 1e-12)
    assert contains(solution, small.value())
    assert solution.estimate == pytest.approx(float(small.value()), abs=1e-6)


@given(small=small_games(STIFF))
def test_bvi_is_sound_where_iteration_crawls(small):
    game = small.build()
    solution = solvers.bvi(game, all_states=True, timeout=1)
    assert_proves(small, game, solution)


@given(small=small_games(), method=st.sampled_from([solvers.bvi, solvers.brtdp]))
def test_an_epsilon_beyond_doubles_ends_with_true_bounds(small, method):
    game = small.build()
    solution = method(game, 1e-30, **({"seed": 0} if method is solvers.brtdp else {}))
    assert solution.converged == (solution.upper - solution.lower <= 1e-30)
    assert solution.upper - solution.lower < 1e-9
    assert_proves(small, game, solution)


@given(small=small_games())
def test_relative_gaps_at_all_states(small):
    game = small.build()
    solution = solvers.bvi(game, 1e-4, relative=True, all_states=True)
    lower, upper = solution.bounds(np.arange(game.num_states))
    assert solution.converged and (upper - lower <= 1e-4 * lower).all()


@given(small=st.one_of(small_games(), small_games(STIFF)))
def test_exact_values_and_strategies(small):
    game = small.build()
    solution = solvers.exact(game)
    assert solution.exact == small.value()
    for side in ("max", "min"):
        assert small.guarantee_of(side, solution.strategy(side)) == solution.exact
    assert_proves(small, game, solution)


@given(
    small=small_games(),
    limit=st.integers(1, 4),
    method=st.sampled_from([solvers.bvi, solvers.bvi_paper, solvers.exact]),
)
def test_a_limit_on_states_leaves_true_bounds(small, limit, method):
    game = small.build()
    solution = method(game, max_states=limit)
    assert solution.explored <= limit
    assert_proves(small, game, solution)


@given(
    small=small_games(),
    seed=SEEDS,
    successors=st.sampled_from(["probability", "weighted", "gap"]),
    cut=st.sampled_from(["repeat", "length"]),
    every=st.sampled_from([1, 3, 10**9]),
    is_wrapped=st.booleans(),
)
def test_brtdp_under_every_option_move_by_move(small, seed, successors, cut, every, is_wrapped):
    game, value = small.build(), small.value()
    env = gymnasium.Wrapper(ssg_env.GameEnv(game)) if is_wrapped else ssg_env.GameEnv(game)
    agent = agents.BRTDPAgent(env, seed=seed, successors=successors, cut=cut, deflate_every=every)
    for _ in range(5):
        early = agent.learn(1)
        assert contains(early, value)
    assert_proves(small, game, early)
    result = agent.learn(epsilon=EPSILON)
    assert result.converged
    assert_proves(small, game, result)


@given(small=small_games(), seed=SEEDS, action=st.sampled_from(["a0", "a1"]))
def test_brtdp_converges_however_it_is_guided(small, seed, action):
    game = small.build()
    guide = ssg_env.RulePolicy(game, lambda _: action if action in space_of(game).action_names else "a0")
    solution = solvers.brtdp(game, seed=seed, guide=guide)
    assert solution.converged and contains(solution, small.value())


@given(
    small=small_games(), side=st.sampled_from(["max", "min"]), random=st.randoms(), limit=st.sampled_from([None, 1, 3])
)
def test_certify_randomised_policies_of_either_side(small, side, random, limit):
    game = small.build()
    policy = weighted_policy(small, game, random)
    report = solvers.certify(game, policy, side, max_states=limit)
    guarantee, value = small.guarantee_of(side, policy), small.value()
    assert contains(report.guarantee, guarantee) and contains(report.value, value)
    assert contains(report.regret, abs(value - guarantee)) and report.regret.lower >= 0
    if limit is None:
        assert report.converged and report.regret.upper - report.regret.lower <= EPSILON
        pair = (policy, report.best_response)[:: 1 if side == "max" else -1]
        met = solvers.evaluate(game, *pair)
        assert met.lower - EPSILON <= guarantee <= met.upper + EPSILON
        assert report.mistakes() or abs(value - guarantee) < 1e-4


@given(small=small_games(), side=st.sampled_from(["max", "min"]))
def test_certify_exactly(small, side):
    game = small.build()
    report = solvers.certify(game, ssg_env.UniformPolicy(game), side, exact=True)
    uniform = small.mixed(side, {state: [1] * len(choices) for state, choices in small.choices.items()})
    guarantee, value = small.guarantees(side, uniform)["s0"], small.value()
    assert report.exact == {"guarantee": guarantee, "value": value, "regret": abs(value - guarantee)}


@given(small=small_games())
def test_end_components_are_those_of_the_definition(small):
    game = small.build()
    found = {frozenset(game.state(state)["state"] for state in part) for part in solvers.maximal_end_components(game)}
    choices = small.choices | {LOSE: [{LOSE: 1}]}
    reachable = {game.state(state)["state"] for state in range(game.num_states)} - {WIN}

    def is_component(states):
        edges = {
            state: {to for choice in choices[state] if choice.keys() <= states for to in choice} for state in states
        }
        for _ in states:
            edges = {state: targets.union(*map(edges.get, targets)) for state, targets in edges.items()}
        return all(targets == states for targets in edges.values())

    subsets = (frozenset(part) for size in range(1, 8) for part in itertools.combinations(reachable, size))
    components = [states for states in subsets if is_component(states)]
    assert found == {states for states in components if not any(states < larger for larger in components)}
    values = small.values()
    for part in solvers.find_msecs(game):
        (value,) = {values[game.state(state)["state"]] for state in part}
        reaching = 1 - value if small.is_safety else value
        assert solvers.best_exit(game, part, "min" if small.is_safety else "max") == pytest.approx(
            float(reaching), abs=1e-9
        )


@given(small=small_games(), random=st.randoms(use_true_random=True))
def test_no_altered_certificate_proves_a_false_bound(small, random):
    game, value = small.build(), small.value()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        solvers.exact(game).save_certificate(path)
        original = path.read_text()
        for _ in range(20):
            document = json.loads(original)
            level = str(Fraction(random.randint(0, 8), 8))
            shift = Fraction(random.choice([-1, 1]), random.choice([10, 10**30]))
            how = random.randrange(4)
            for row in random.sample(document["rows"], random.randint(0, len(document["rows"]))):
                shifted = str(min(max(Fraction(row[1]) + shift, 0), 1))
                row[1:3] = [[level, level], [shifted, shifted], [level, "1"], ["0", level]][how]
                row[3] = random.choice([row[3], *range(len(document["actions"]))])
                row[4] = random.choice([row[4], random.randint(0, 6)])
            document["rows"] = [row for row in document["rows"] if random.random() < 0.95]
            path.write_text(json.dumps(document))
            verdict = solvers.check(game, path)
            assert verdict.lower <= value <= verdict.upper
            assert verdict.accepted or "in state" in verdict.reason
