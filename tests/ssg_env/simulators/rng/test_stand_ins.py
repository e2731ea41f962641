"""Generators other than the given one, wherever an environment has them."""

import collections
import functools
import pickle
import random
import threading
from random import choice, randint

import gymnasium
import numpy as np
import pytest
from numpy.random import default_rng, rand
from scipy import stats

from ssg_env.errors import InputError
from ssg_env.simulators.functions import EnumeratedFunction
from tests.support.small_envs import Hall, Once, is_worth, solved

RNG, LEGACY, DICE = np.random.default_rng(0), np.random.RandomState(0), {"red": random.Random(0)}


def shuffled(module, items):
    module.shuffle(items)
    return items


DRAWS = [
    lambda: random.randint(1, 3),
    lambda: random.randrange(2, 9, 3),
    lambda: random.choice("aab"),
    lambda: random.choice([(0, 1), (1, 0), (0, 1)]),
    lambda: random.choices("ab", [1, 3], k=2),
    lambda: random.choices("abc", cum_weights=[0.1, 0.1, 1]),
    lambda: random.sample(range(3), 2),
    lambda: random.sample("ab", 2, counts=[2, 1]),
    lambda: shuffled(random, [1, 1, 2]),
    lambda: random.getrandbits(2),
    lambda: int(random.uniform(3, 0)),
    lambda: random.gauss(1, 2) > 0,
    lambda: random.expovariate(2) < 0.5,
    lambda: int(random.triangular(0, 3)),
    lambda: random.betavariate(2, 3) < 0.5,
    lambda: np.random.randint(3),
    lambda: np.random.randint(1, 3, size=2),
    lambda: np.random.choice(3, p=[0.2, 0.3, 0.5]),
    lambda: np.random.choice(["a", "b"]),
    lambda: np.random.choice(3, 2, replace=False),
    lambda: np.random.rand(2) < 0.3,
    lambda: np.random.sample() < 0.3,
    lambda: np.random.uniform(1, -1) < 0.5,
    lambda: np.random.randn() > 1,
    lambda: np.random.binomial(2, 0.3),
    lambda: min(np.random.poisson(2), 3),
    lambda: np.random.permutation(3),
    lambda: shuffled(np.random, [1, 2, 3]),
]


@pytest.mark.parametrize("draw", DRAWS, ids=lambda draw: str(draw.__code__.co_firstlineno))
def test_probabilities_and_types_are_the_real_ones(draw):
    def key(value):
        return type(value).__name__, repr(value)

    expected = collections.Counter()
    for probability, value in EnumeratedFunction(draw).outcomes():
        expected[key(value)] += probability
    random.seed(0)
    np.random.seed(0)
    seen = collections.Counter(key(draw()) for _ in range(1500))
    assert set(seen) <= set(expected) and sum(expected.values()) == 1
    assert (
        stats.chisquare([seen[value] for value in expected], [1500 * float(p) for p in expected.values()]).pvalue > 1e-4
    )


def keep(**makers):
    return lambda env: vars(env).update({name: make(env) for name, make in makers.items()})


def by_default(env, rng=RNG):
    return rng.integers(4)


def reseed(env):
    random.seed()
    env.rng = np.random.RandomState(None)
    env.first = env.rng.randint(4)


PLACES = {
    "imported names": (lambda env: (choice([0, 3]) + randint(0, 3) + 3 * (rand() < 0.5)) / 3, None, None),
    "a global Generator": (lambda env: RNG.integers(4), None, None),
    "a global RandomState": (lambda env: LEGACY.randint(4), None, None),
    "a global dict": (lambda env: DICE["red"].randrange(4), None, None),
    "SciPy": (lambda env: stats.binom.rvs(3, 0.5), None, None),
    "a default": (by_default, None, None),
    "its own, seeded once": (lambda env: env.rng.randrange(4), keep(rng=lambda env: random.Random(3)), None),
    "a global in an attribute": (lambda env: env.rng.integers(4), keep(rng=lambda env: RNG), None),
    "a module in an attribute": (lambda env: env.rng.randint(4), keep(rng=lambda env: np.random), None),
    "a kept function": (lambda env: 3 * (env.draw() < 0.5), keep(draw=lambda env: random.random), None),
    "a kept method": (lambda env: env.draw(4), None, keep(draw=lambda env: env.np_random.integers)),
    "a partial": (lambda env: env.draw(), keep(draw=lambda env: functools.partial(np.random.randint, 4)), None),
    "made in a step": (lambda env: default_rng().integers(4), None, None),
    "made of bits": (lambda env: np.random.Generator(np.random.PCG64()).integers(4), None, None),
    "made and used in reset": (lambda env: (env.first + env.rng.randint(4)) / 2, None, reseed),
    "old np_random": (
        lambda env: env.np_random.randint(4),
        None,
        lambda env: setattr(env, "np_random", np.random.RandomState()),
    ),
    "a Box of integers": (
        lambda env: (lambda cell: cell[0] ** 2 - cell[1] + 0.5)(env.box.sample()),
        keep(box=lambda env: gymnasium.spaces.Box(np.array([1, 0]), np.array([2, 3]), dtype=np.int32)),
        None,
    ),
    "a shared space": (lambda env: Spaced.dice.sample(), None, None),
}


class Spaced:
    dice = gymnasium.spaces.Discrete(4)


@pytest.mark.parametrize("place", PLACES)
def test_any_generator_is_enumerated_and_left_as_it_was(place):
    def everything():
        generators = random.getstate(), np.random.get_state(), RNG, LEGACY, DICE, vars(Spaced.dice)
        return (
            pickle.dumps(generators),
            random.random,
            np.random.randint,
            np.random.RandomState,
            choice,
            by_default.__defaults__,
        )

    env, before = Once(*PLACES[place]), everything()
    assert is_worth(env, 1.5)
    assert everything() == before


@pytest.mark.parametrize(
    ("pay", "clear"),
    [
        (lambda env: random.randrange(100), lambda env: random.seed(7)),
        (lambda env: np.random.rand(), lambda env: np.random.seed(7) or np.random.rand()),
        (lambda env: env.rng.normal(), keep(rng=lambda env: default_rng(7))),
        (lambda env: env.np_random.integers(100), lambda env: gymnasium.Env.reset(env, seed=7)),
    ],
)
def test_a_generator_with_the_same_seed_in_every_episode_is_run_for_real(pay, clear):
    real = Once(pay, None, clear)
    real.reset()
    assert is_worth(Once(pay, None, clear), real.step(0)[1])
    assert "same seed" in solved(Once(pay, None, clear)).notes[0]


def test_a_seed_fixes_the_start_and_no_later_draw():
    class Seeding(Once):
        def reset(self, seed=None, options=None):
            random.seed(seed)
            self.first = random.randrange(1000)
            return 0, {}

    assert is_worth(
        Seeding(lambda env: env.first + random.randrange(2)), random.Random(5).randrange(1000) + 0.5, seed=5
    )
    assert is_worth(Once(lambda env: env.first, None, keep(first=lambda env: random.randrange(4))), 1.5, seed=5)


def test_other_threads_get_real_numbers_meanwhile():
    seen, is_done = set(), threading.Event()

    def draw():
        while not is_done.wait(0.0005):
            seen.update(map(type, (random.random(), np.random.random(), rand(), RNG.random())))

    thread = threading.Thread(target=draw)
    thread.start()
    try:
        assert is_worth(Hall(lambda env: (random.random() < 0.5) + (np.random.random() < 0.5) + RNG.integers(2)), 1.5)
    finally:
        is_done.set()
        thread.join()
    assert seen == {float}


def test_a_function_that_draws_behind_the_stand_ins_is_refused():
    with pytest.raises(InputError, match="cannot be replaced"):
        EnumeratedFunction(functools.partial(lambda rng: rng.integers(2), default_rng(0))).outcomes()


@pytest.mark.parametrize(
    ("pay", "mean"),
    [
        (lambda env: 2 + env.np_random.normal(1, 3), 3),
        (lambda env: float(random.gauss(1, 1) - 2 * random.random() + np.random.exponential(4)), 4),
        (lambda env: max(0, np.random.normal(0, 2)), 2 * stats.norm.pdf(0)),
        (lambda env: np.clip(random.uniform(0, 4), 1, 2), 1 / 4 + 1.5 / 4 + 2 / 2),
        (lambda env: np.random.normal([1, 2], 1).sum(), 3),
        (lambda env: max(random.random(), random.random()), 2 / 3),
        (lambda env: env.np_random.lognormal(0, 0.5), np.exp(0.125)),
    ],
)
def test_noise_in_the_reward_counts_by_its_mean(pay, mean):
    assert is_worth(Once(pay), mean)
    assert "Noise in the reward counts by its mean." in solved(Once(pay)).notes


def test_what_is_cut_off_is_stated():
    solution = solved(Once(lambda env: np.random.poisson(30) + round(random.gauss(2, 1))))
    assert solution.lower == pytest.approx(32, abs=1e-9)
    assert [note.split()[1] for note in solution.notes] == ["Poisson", "normal"]
