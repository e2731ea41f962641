"""The stand-in for numpy's Generator, against numpy's own."""

import bisect
import collections
import math
from fractions import Fraction

import numpy as np
import pytest
from gymnasium.envs.toy_text.utils import categorical_sample
from scipy import stats

from ssg_env.errors import InputError
from ssg_env.simulators.errors import Refusal, explain_failure
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.generator import EnumeratedGenerator


def key(value):
    if isinstance(value, list | tuple):
        return tuple(map(key, value))
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, tuple(value.ravel().tolist())
    return type(value).__name__, value


def distribution(draw, key=key):
    script, chances = Enumerator(), collections.Counter()
    try:
        runs = script.replay(draw, EnumeratedGenerator(script))
    except (Exception, Refusal) as error:
        explain_failure(error, "in a test")
    for chance, value in runs:
        assert chance > 0
        chances[key(value)] += chance
    assert sum(chances.values()) == 1
    return chances


def shuffled(rng, items, **options):
    rng.shuffle(items, **options)
    return items


def bands(rng):
    u = rng.random()
    return 0 if u < 0.2 else 1 if u <= 0.5 else 2 if 1 - u > 0.1 else 3


def scanned(rng):
    u = rng.uniform(0, 6)
    for at, weight in enumerate([1, 2, 3]):
        u -= weight
        if u <= 0:
            return at
    return None


DRAWS = [
    lambda rng: rng.integers(3),
    lambda rng: rng.integers(-1, 1, endpoint=True),
    lambda rng: rng.integers([0, 5], [2, 8], dtype=np.uint8),
    lambda rng: rng.integers(2, size=(2, 1), dtype=bool),
    lambda rng: rng.integers(1, 3, dtype=int),
    lambda rng: rng.integers(2, size=0),
    lambda rng: rng.choice(3),
    lambda rng: rng.choice(3, p=np.array([0.5, 0, 0.5])),
    lambda rng: rng.choice(["a", "b", "a"]),
    lambda rng: rng.choice([1, 2.5], p=[0.1, 0.9]),
    lambda rng: rng.choice([(0, 1), (1, 0)]),
    lambda rng: rng.choice([None, "x"]),
    lambda rng: rng.choice(np.array([4, 5], np.int8), p=np.array([0.3, 0.7], np.float32)),
    lambda rng: rng.choice(np.arange(6).reshape(2, 3), 2, axis=1),
    lambda rng: rng.choice([1, 1, 2, 3], size=2, replace=False),
    lambda rng: rng.choice(4, size=3, replace=False, p=[0.1, 0.2, 0.3, 0.4]),
    lambda rng: rng.choice(2, size=(1, 2), p=[0.25, 0.75]),
    lambda rng: rng.choice(np.array([4, 7, 4])),
    lambda rng: rng.choice(np.array([4, 7, 9]), 1, p=np.array([0.25, 0, 0.75])),
    lambda rng: rng.choice(3, 1),
    lambda rng: rng.choice(["a", "bc"], 1),
    lambda rng: shuffled(rng, [1, 1, 2, 3]),
    lambda rng: shuffled(rng, np.arange(6).reshape(2, 3), axis=1),
    lambda rng: rng.permutation(3),
    lambda rng: rng.permutation([[1, 2], [3, 4]]),
    lambda rng: rng.permuted([[1, 2], [3, 4]], axis=1),
    lambda rng: rng.permuted([[1, 2], [3, 3]]),
    lambda rng: rng.binomial(3, 0.3),
    lambda rng: rng.binomial([1, 2], [0.5, 1.0]),
    lambda rng: rng.multinomial(2, [0.2, 0.3, 0.5]),
    lambda rng: rng.multinomial([1, 2], [0.5, 0.1]),
    lambda rng: rng.hypergeometric(3, 2, 3),
    lambda rng: rng.multivariate_hypergeometric([2, 1, 2], 2),
    lambda rng: rng.spawn(1)[0].integers(2),
    bands,
    scanned,
    lambda rng: rng.random() > np.float64(0.3),
    lambda rng: np.float32(0.3) > rng.random(),
    lambda rng: rng.random(2) < 0.3,
    lambda rng: rng.random((1, 2)) >= np.array([0.1, 0.6]),
    lambda rng: np.array([0.2, 0.7, np.inf]) < 1 - rng.random(),
    lambda rng: int(rng.uniform(-1.5, 2)),
    lambda rng: math.ceil(-2 * rng.random() + 0.5),
    lambda rng: round(rng.random() * 2),
    lambda rng: round(rng.uniform(0, 0.25), 1),
    lambda rng: np.floor(rng.random() * 3),
    lambda rng: rng.uniform(0, 5) // 2,
    lambda rng: rng.uniform(0, 5) % 2 < 0.5,
    lambda rng: abs(rng.uniform(-1, 3)) < 0.5,
    lambda rng: rng.uniform([0, 1], [2, 3]).astype(int),
    lambda rng: np.searchsorted(np.cumsum([0.1, 0.2, 0.7]), rng.random()),
    lambda rng: bisect.bisect([0.1, 0.5], rng.random()),
    lambda rng: categorical_sample([0.1, 0.0, 0.6, 0.3], rng),
    lambda rng: rng.random() < rng.uniform(0.5, 2),
    lambda rng: rng.random(3).argsort(),
    lambda rng: np.argmax(np.array([1, 0, 1]) + 1e-6 * rng.random(3)),
    lambda rng: min(rng.random(), 0.5) < 0.25,
    lambda rng: ~(rng.random(2)[0] < 0.9),
    lambda rng: (rng.random(2) < 0.5)[0] + (np.float64(2) * rng.random() > 1),
    lambda rng: isinstance(rng.random(), float) and isinstance(rng.random(1)[0], np.floating),
    lambda rng: np.round(rng.uniform(0, 2)),
    lambda rng: rng.permutation(np.arange(12) < 1)[0],
    lambda rng: min(rng.poisson(1.5), 3),
    lambda rng: np.minimum(rng.poisson([0.5, 3]), 1),
    lambda rng: min(rng.geometric(0.4), 4),
    lambda rng: min(rng.negative_binomial(2, 0.5), 4),
    lambda rng: round(np.clip(rng.normal(1, 2), -1, 3)),
    lambda rng: rng.standard_normal(2) > 0.5,
    lambda rng: min(max(int(rng.normal(0.5)), -1), 1),
    lambda rng: rng.normal() < rng.normal(),
    lambda rng: min(int(rng.exponential(2)), 3),
    lambda rng: rng.gamma(2.5, 2) < 4,
    lambda rng: int(3 * rng.beta(2, 1.5)),
    lambda rng: rng.lognormal(0.5, 0.8) > 2,
    lambda rng: int(rng.triangular(0, 1, 4)),
]


@pytest.mark.parametrize("draw", DRAWS, ids=lambda draw: str(draw.__code__.co_firstlineno))
def test_chances_and_types_are_numpys(draw):
    chances, rng, count = distribution(draw), np.random.default_rng(0), 1500
    seen = collections.Counter(key(draw(rng)) for _ in range(count))
    assert set(seen) <= set(chances)
    if len(chances) > 1:
        expected = [float(chance) * count for chance in chances.values()]
        assert stats.chisquare([seen[value] for value in chances], expected).pvalue > 1e-4


def test_doubles_are_read_as_the_fractions_that_they_stand_for():
    third = (1 - 1 / 3) / 2
    for chances in ([third, 1 / 3, third], [0.1] * 10, [1 / 300] * 300):
        found = distribution(lambda rng, chances=chances: categorical_sample(chances, rng), int)
        assert set(found.values()) == {Fraction(1, len(chances))}
    assert distribution(lambda rng: rng.random() < 1e-20, bool)[True] == Fraction(1, 10**20)


def swallowing(rng):
    try:
        return rng.weibull(2)
    except BaseException:
        return 0


def compared_twice(rng):
    one, other = rng.random(), rng.random()
    return one < other and one < 0.5


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda rng: rng.zipf(2), r"zipf\(\)"),
        (lambda rng: rng.geometric(1e-6), "too many"),
        (swallowing, r"weibull\(\)"),
        (lambda rng: rng.normal() < rng.normal(1), "different continuous distributions"),
        (lambda rng: rng.random() ** 2 < 0.5, "a power"),
        (lambda rng: rng.random() + rng.random() < 1, "arithmetic"),
        (lambda rng: math.log(rng.random()), "a float"),
        (lambda rng: np.exp(rng.random()), "exp"),
        (lambda rng: {rng.random()}, "ends up in a state"),
        (compared_twice, "compared with another"),
        (lambda rng: rng.bit_generator, "bits"),
        (lambda rng: rng.permutation(52), "too many"),
        (lambda rng: rng.integers(2**40), "too many"),
        (lambda rng: [rng.integers(2) for _ in range(50)], "too many"),
        (lambda rng: rng.choice(2, p=[0.5, 0.6]), "raised ValueError"),
        (lambda rng: rng.integers(0), "raised ValueError"),
    ],
)
def test_what_cannot_be_enumerated_is_refused_with_its_line(draw, message):
    with pytest.raises(InputError, match=rf"test_generator.py:\d+: .*{message}"):
        distribution(draw)
