"""Faults that are planted in the way from code to a game, and environments that mislead it."""

import collections
import functools
import itertools

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.errors import InputError
from ssg_env.policies import cross_check
from ssg_env.simulators.checks.determinism import DeterminismCheck
from ssg_env.simulators.cross_check.matching import FrequencyTest
from ssg_env.simulators.rng import continuous, generator
from ssg_env.simulators.snapshot import object_types, restore
from tests.support.python_games import Race
from tests.support.small_envs import Hall, Once, is_worth, solved

DIFFERS = "differs from the game that was derived"


@pytest.fixture
def alone(monkeypatch):
    """No other test is left to notice a fault."""
    monkeypatch.setattr(DeterminismCheck, "_run", lambda self, work, arguments: work(*arguments))
    return monkeypatch


class Queue(Hall):
    """Deep in the hall, a rare draw puts a curse into a queue. It costs at the end."""

    def __init__(self):
        super().__init__(lambda env: 1 - 100 * len(env.curses), lambda env: setattr(env, "curses", collections.deque()))

    def step(self, action):
        if self.place == 20 and self.np_random.random() < 1e-4:
            self.curses.append("curse")
        return super().step(action)


def test_a_snapshot_that_loses_a_rare_change(alone):
    assert is_worth(Queue(), 0.9999)
    alone.setattr(object_types.Deque, "split", staticmethod(lambda value: (None, ())))
    with pytest.raises(InputError, match=rf"{DIFFERS}.*actions \[1 \(30 times\)\], its reward was"):
        solved(Queue())


def test_a_restore_that_leaves_something_behind(alone):
    def faulty(world, snapshot, real=restore.RestorableEnv.restore):
        real(world, snapshot)
        world.layers[-1].place = min(world.layers[-1].place, 25)

    alone.setattr(restore.RestorableEnv, "restore", faulty)
    with pytest.raises(InputError, match=f"{DIFFERS}.*it showed 27"):
        solved(Hall(lambda env: 1))


@pytest.mark.parametrize(
    "make",
    [lambda: ssg_env.from_rules(Race()), lambda: ssg_env.from_env(Once(lambda env: env.np_random.random() < 0.4))],
)
def test_a_stand_in_with_wrong_probabilities(alone, make):
    real = continuous._coin
    alone.setattr(continuous, "_coin", lambda chance: (real(chance)[0], real(chance + 0.12)[1]))
    with pytest.raises(InputError, match="not had the game's probabilities"):
        solvers.bvi(make())


def test_a_stand_in_that_lacks_an_outcome(alone):
    real = generator._range
    alone.setattr(generator, "_range", lambda low, high: real(low, high - 1))
    with pytest.raises(InputError, match=f"{DIFFERS}.*its reward was 9"):
        solved(Hall(lambda env: env.np_random.integers(10)))


def test_a_stand_in_with_another_type_where_that_seldom_matters(alone):
    other = type("Other", (continuous.Continuous,), {"__class__": object})
    alone.setattr("ssg_env.simulators.rng.enumeration.Continuous", other)
    with pytest.raises(InputError, match=DIFFERS):
        solved(Hall(lambda env: 1 + ((u := env.np_random.random()) < 1e-5 and isinstance(u, float))))


def test_a_stand_in_with_a_wrong_mean(alone):
    real = continuous.Draw.mean
    alone.setattr(continuous.Draw, "mean", lambda self: real(self) * 3 / 4)
    with pytest.raises(InputError, match=r"reward was 0\.5, where the game has 0\.375"):
        solved(Once(lambda env: env.np_random.random()))
    alone.setattr(continuous.Draw, "example", lambda self: float(self.mean()))  # Now retracing shares the fault.
    with pytest.raises(InputError, match="not had the game's means"):
        solved(Once(lambda env: env.np_random.random()))


def test_a_fault_in_the_outcomes_of_openspiel(alone):
    weights = itertools.cycle([3, 1, 1, 1, 1, 1])
    alone.setattr("ssg_env.simulators.adapters.openspiel.threshold", lambda _: generator.ONE * next(weights))
    with pytest.raises(InputError, match="not had the game's probabilities"):
        solvers.bvi(ssg_env.from_openspiel("pig(winscore=5)"))


def share_memory(env):
    env.bytes = bytearray(1)
    env.view = np.frombuffer(env.bytes, np.uint8)


class Sharing(Hall):
    def step(self, action):
        self.view[0] = self.place == 25 or self.bytes[0]
        return super().step(action)


class Harder(Hall):
    """After a win, the reward is gone."""

    level = 0

    def reset(self, seed=None, options=None):
        self.level |= getattr(self, "place", 0) == self.length
        return super().reset()


def draw_once(env):
    if not hasattr(env, "gold"):
        env.gold = env.np_random.random() < 1e-6


def test_a_wrong_time_limit(alone):
    alone.setattr("ssg_env.simulators.adapters.gymnasium.min", lambda limits, default: 29, raising=False)
    with pytest.raises(InputError, match="it ended at 28"):
        solved(gymnasium.wrappers.TimeLimit(Hall(lambda env: 1), 28))


@pytest.mark.parametrize(
    "make", [lambda: Harder(lambda env: 1 - env.level), lambda: Once(lambda env: 1e6 * env.gold, None, draw_once)]
)
def test_no_result_is_given_for_an_environment_that_is_no_one_game(make):
    results = solvers.bvi, solvers.exact, solvers.brtdp, functools.partial(solvers.shield, max_regret=1)
    for result in (*results, lambda game: solvers.certify(game, ssg_env.UniformPolicy(game))):
        with pytest.raises(InputError, match=f"{DIFFERS}|left over"):
            result(ssg_env.from_env(make(), bounds=(-1e6, 1e6)))


def test_memory_that_two_objects_share_is_never_solved_wrongly():
    with pytest.raises(InputError, match=DIFFERS):
        solved(Sharing(lambda env: 1 + env.bytes[0] * (env.place > 0), share_memory))


class Tiring(gymnasium.Env):
    action_space, observation_space = gymnasium.spaces.Discrete(2), gymnasium.spaces.Discrete(1)

    def __init__(self, limit):
        self.limit = limit

    def reset(self, seed=None, options=None):
        self.steps, self.weather = 0, ()
        return 0, {}

    def step(self, action):
        self.steps += 1
        self.weather += (int(self.np_random.integers(3)),)
        return 0, 1 - 1000 * (self.steps == self.limit), not action, False, {}


def test_a_test_that_runs_out_says_so_and_the_checker_walks_far(tmp_path, monkeypatch):
    monkeypatch.setattr("ssg_env.simulators.checks.state_names._FURTHER_RUNS", 300)
    game = ssg_env.from_env(Tiring(99), horizon=40, state=lambda env: 0)
    solution = solvers.bvi(game)
    solution.save_certificate(tmp_path / "proof")
    verdict = solvers.check(game, tmp_path / "proof")
    assert verdict.accepted and all("ran out of budget" in result.notes[0] for result in (solution, verdict))
    assert "retraced all" in verdict.checked
    with pytest.raises(InputError, match="state= leaves out"):
        solvers.check(ssg_env.from_env(Tiring(35), horizon=40, state=lambda env: 0), tmp_path / "proof")


def test_results_say_how_much_was_checked(monkeypatch):
    game = ssg_env.from_env("FrozenLake-v1")
    first, second = solvers.bvi(game), solvers.certify(game, ssg_env.UniformPolicy(game))
    assert "retraced all 133 transitions" in first.checked and first.checked in repr(first)
    assert second.checked != first.checked and second.as_dict()["checked"] == second.checked
    assert solvers.bvi(ssg_env.load("figure1")).checked is None
    monkeypatch.setattr(cross_check, "_LEAST_RETRACED", 50)
    assert "of 133 transitions in the real code, as far as its budget" in solved("FrozenLake-v1").checked


def test_a_function_makes_an_environment_that_does_not_copy():
    import sqlite3

    def connect(env):
        env.table = sqlite3.connect(":memory:", check_same_thread=False)

    def make():
        return Once(lambda env: env.table.execute("select 2 + 2").fetchone()[0] + env.np_random.integers(2), connect)

    with pytest.raises(InputError, match="cannot be copied"):
        solved(make())
    assert is_worth(make, 4.5)
    sizes = itertools.count(3)
    with pytest.raises(InputError, match="another environment each time"):
        solved(lambda: Hall(lambda env: 1, length=next(sizes)))


def test_faithful_frequencies_pass():
    rng, test = np.random.default_rng(0), FrequencyTest()
    for probabilities in rng.dirichlet([0.3] * 4, 200):
        counts = test.counts(probabilities.tolist())
        assert all(test.is_plausible(counts, outcome) for outcome in rng.choice(4, 100, p=probabilities))
