"""`from_arrays`, against published values and a dynamic program."""

import copy
import itertools
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import ssg_env
from ssg_env import agents, solvers

INF = np.inf
# pymdptoolbox's forest: wait or cut, where a fire resets the forest's age with probability 0.1.
P = np.array([[[0.1, 0.9, 0], [1, 0, 0]], [[0.1, 0, 0.9], [1, 0, 0]], [[0.1, 0, 0.9], [1, 0, 0]]])
R = np.array([[0.0, 0], [0, 1], [4, 2]])
FORMS = {
    "dense": lambda array: array,
    "lists": lambda array: array.tolist(),
    "float32": lambda array: array.astype(np.float32),
    "rows": lambda array: array.reshape(-1, array.shape[2]),
    "csr": lambda array: sparse.csr_matrix(array.reshape(-1, array.shape[2])),
    "dok": lambda array: sparse.dok_array(array.reshape(-1, array.shape[2])),
    "by action": lambda array: [sparse.csr_matrix(matrix) for matrix in array.transpose(1, 0, 2)],
    "by state": lambda array: tuple(map(sparse.csc_array, array)),
}


def value(*arguments, **options):
    return solvers.exact(ssg_env.from_arrays(*arguments, **options)).exact


def table_policy(game, actions):
    return ssg_env.ObservationPolicy(game, lambda states, _: np.asarray(actions)[states], observation="index")


@pytest.mark.parametrize("form", FORMS.values(), ids=list(FORMS))
def test_the_forest_has_pymdptoolbox_s_values(form):
    by_transition = form(np.repeat(R[:, :, None], 3, axis=2))
    for rewards in (R, R.ravel(), sparse.csr_array(R), by_transition):
        found = [value(form(P), rewards, 0.9, start=start) for start in range(3)]
        assert found == [Fraction("26.244"), Fraction("29.484"), Fraction("33.484")]
    assert [value(form(P), R, 0.9, 3, start) for start in range(3)] == [*map(Fraction, ("2.6973", "5.9373", "9.9373"))]


def test_quantecon_s_example_with_a_forbidden_action():
    """Section 3.1 of Puterman's book. The documentation of DiscreteDP gives -8.57142857 and -20."""
    probabilities, rewards = [[(0.5, 0.5), (0, 1)], [(0, 1), (0.5, 0.5)]], [[5, 10], [-1, -INF]]
    assert [value(probabilities, rewards, 0.95, start=start) for start in (0, 1)] == [Fraction(-60, 7), -20]


def random_arrays(generator):
    states, actions = generator.integers(1, 5, 2)
    weights = generator.integers(0, 3, (states, actions, states)) + np.eye(states)[generator.integers(states)]
    rewards = generator.integers(-3, 4, weights.shape) / 4
    is_forbidden = generator.random((states, actions)) < 0.3
    is_forbidden[np.arange(states), generator.integers(actions, size=states)] = False
    rewards[is_forbidden] = -INF
    return weights / weights.sum(axis=2, keepdims=True), rewards, is_forbidden


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from(["dense", "csr", "float32"]))
def test_random_arrays_against_every_policy(seed, form):
    probabilities, rewards, is_forbidden = random_arrays(generator := np.random.default_rng(seed))
    states, means = np.arange(len(rewards)), (probabilities * np.nan_to_num(rewards, neginf=0)).sum(axis=2)
    start, shown = (
        generator.choice(states),
        np.where(is_forbidden[:, :, None], generator.choice([0, np.nan]), probabilities),
    )
    with warnings.catch_warnings(action="error", category=ssg_env.ModelWarning):
        game = ssg_env.from_arrays(FORMS[form](shown), FORMS[form](rewards), 0.8, start=start)
        best = solvers.bvi(game)
    returns = {
        policy: np.linalg.solve(np.eye(len(states)) - 0.8 * probabilities[states, policy], means[states, policy])[start]
        for policy in itertools.product(*(np.flatnonzero(~row) for row in is_forbidden))
    }
    assert best.lower == pytest.approx(max(returns.values()), abs=1e-5)
    policy = [*returns][generator.integers(len(returns))]
    assert solvers.certify(game, table_policy(game, policy)).guarantee.lower == pytest.approx(returns[policy], abs=1e-5)


def test_the_oracle_takes_tables_and_functions_of_the_index():
    oracle = agents.Oracle(ssg_env.from_arrays(P, R, 0.9, start=2))
    cut_when_old = np.linalg.solve(np.eye(3) - 0.9 * P[range(3), [0, 0, 1]], [0, 0, 2])[2]
    reports = map(oracle.certify, [np.array([0, 0, 1]), np.array([[1.0, 0], [1, 0], [0, 1]]), lambda s: int(s == 2)])
    assert [report.guarantee.lower for report in reports] == pytest.approx([cut_when_old] * 3, abs=1e-4)


def test_rewards_by_state():
    assert value(P, [0, 0, 1], horizon=3) == Fraction("0.81")


def test_the_environment_keeps_the_indices_and_the_rewards():
    """Action 0 is allowed nowhere, action 1 not at first, and state 1 cannot be reached."""
    probabilities, rewards = np.zeros((4, 3, 4)), np.zeros((4, 3, 4))
    probabilities[:, :, 3], probabilities[2, 2], rewards[2, 2], rewards[0, 1, 3] = 1, [0.5, 0, 0, 0.5], [1, 0, 0, 2], 5
    rewards[:, 0] = rewards[2, 1] = -INF
    env = ssg_env.GameEnv(ssg_env.from_arrays(probabilities, rewards, start=2), observation="index")
    check_env(env, skip_render_check=True)
    assert (env.observation_space, env.action_space) == (spaces.Discrete(4), spaces.Discrete(3))
    seen = set()
    for seed in range(20):
        observation, info = env.reset(seed=seed)
        assert observation == 2 and info["action_mask"].tolist() == [0, 0, 1]
        seen.add((step := env.step(2))[:3])
        assert step[2] or env.step(1)[:3] == (3, 5, True)
    assert seen == {(0, 1, False), (3, 2, True)}


@pytest.mark.parametrize("last", [[0, 1], [0, 0]], ids=["absorbing", "all zeros"])
def test_terminal_states(last):
    arrays = [[[0.75, 0.25], [0, 1]], [last, last]], [[1, 3], [0, 0]]
    assert [value(*arrays, start=start) for start in (0, 1)] == [4, 0]
    assert value([[last[1:]]], [0]) == 0


@pytest.mark.parametrize("horizon", [None, 4])
def test_certificates_exports_and_pickles(tmp_path, horizon):
    game = ssg_env.from_arrays(P, R, 0.9, horizon, start=1)
    expected = solvers.exact(game).exact
    solvers.bvi(game).save_certificate(tmp_path / "proof")
    verdict = solvers.check(pickle.loads(pickle.dumps(game)), tmp_path / "proof")
    assert verdict.accepted and verdict.lower <= expected <= verdict.upper
    assert not solvers.check(ssg_env.from_arrays(P, R + 1, 0.9, horizon, start=1), tmp_path / "proof").accepted
    for name, property in (("game.json", None), ("game.tra", game.property)):
        ssg_env.export(game, tmp_path / name)
        assert solvers.exact(ssg_env.load(tmp_path / name, property)).exact == expected


def test_the_arrays_are_neither_changed_nor_kept():
    matrix, rewards = sparse.csr_array(([0.5, 0.5, 0, 1], [1, 1, 0, 1], [0, 3, 4]), (2, 2)), np.array([1.0, 2])
    before, game = copy.deepcopy(matrix), ssg_env.from_arrays(matrix, rewards, 0.5)
    assert matrix.data.tolist() == before.data.tolist()
    matrix.data[:], rewards[:] = 0, 0
    assert solvers.exact(game).exact == 3


def test_doubles_that_are_a_little_off_are_rescaled_with_a_warning():
    with pytest.warns(ssg_env.ModelWarning, match="rescaled"):
        assert value(np.full((3, 1, 3), 0.333333), [3, 0, 0], horizon=2) == 4


def changed(array, place, new):
    array = array.copy()
    array[place] = new
    return array


SQUARE = np.array([[[0.5, 0.5], [0, 1]], [[0.1, 0.9], [0, 1]]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((P.transpose(1, 0, 2), R), r"transposed.*pymdptoolbox.*P\.transpose\(1, 0, 2\)"),
        ((P.transpose(0, 2, 1), R), r"transposed.*P\.transpose\(0, 2, 1\)"),
        ((P.T, R), "transposed, since it sums to 1 over the first"),
        ((SQUARE.transpose(0, 2, 1), [0, 1]), "transposed, since it sums to 1 over its middle"),
        ((FORMS["csr"](P).T, R), r"transposed: pass P\.T"),
        ((FORMS["by action"](SQUARE), [0, 1]), "for each action or for each state"),
        (([sparse.eye(2), sparse.eye(3)], R), "for each action, but has"),
        ((FORMS["csr"](P)[:5], R), "Every pair"),
        ((P, R.T), r"transposed: pass R\.T"),
        ((P, np.zeros((2, 3, 3))), r"transposed: pass R\.transpose"),
        ((P, 1), r"must have \(3, 2\)"),
        ((R, P), "swapped"),
        (([], []), r"shape \(0,\)"),
        (({0: {0: []}}, R), "from_env"),
        (([[[1], [1, 0]]], R), "rectangular"),
        ((P + 0j, R), "real numbers"),
        ((changed(P, (1, 0, 0), 0.2), R), "state 1, action 0: the probabilities sum to 1.1"),
        ((changed(P, (1, 1), 0), R), "state 1, action 1: .*To forbid an action"),
        ((changed(P, (2, 1), [2, -1, 0]), R), "state 2, action 1: a probability is negative"),
        ((changed(P, (2, 1, 1), np.nan), R), "not a number"),
        ((P, changed(R, (0, 1), np.nan)), "state 0, action 1: a reward must be"),
        ((P, changed(R, (0, 1), INF)), "a reward must be"),
        ((P, changed(R, 1, -INF)), "state 1: every action"),
        ((P, R, 0), "discount"),
        ((P, R, 0.9, 2.5), "horizon"),
        ((P, R, 0.9, None, 3), "from 0 to 2"),
        ((P, R, 0.9, None, [0.5, 0.5, 0]), "index of one state"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(arguments, message):
    with pytest.raises(ssg_env.InputError, match=message):
        ssg_env.from_arrays(*arguments)
