"""Loops of draws and many draws, against closed forms."""

import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from ssg_env.errors import InputError
from ssg_env.simulators.analysis.interception import Interception
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.functions import EnumeratedFunction
from ssg_env.simulators.rng.chains import expected_visits
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.stand_ins import EnumeratedSource
from tests.support.small_envs import Once, is_worth, solved


def redraw():
    while (value := random.randrange(4)) == 0:
        pass
    return value


def ruin():
    place = 2
    while 0 < place < 5:
        place += 1 if random.random() < 1 / 3 else -1
    return place == 5


def two_cells():
    first = second = random.randrange(5)
    while second == first:
        second = random.randrange(5)
    return abs(first - second)


def two_cells_of_a_grid():
    first = second = np.random.randint(7, size=2)
    while np.array_equal(first, second):
        second = np.random.randint(7, size=2)
    return int(first[0] == second[0])


def by_recursion():
    value = random.randrange(4)
    if value:
        return value
    return by_recursion()


def few_tries():
    for _ in range(10):
        if random.randrange(3) == 0:
            return 1
    return 0


def counted_tries():
    tries = 0
    while tries < 70:
        tries += 1
        if random.randrange(10) == 0:
            return 1
    return 0


def pending_operand():
    first = random.randrange(3)
    return max(first, redraw())


def marks():
    marked = False
    for _ in range(12):
        marked |= random.randrange(20) == 0
    return marked


def order_matters():
    rolls = [random.randrange(2) for _ in range(13)]
    return sum(rolls) * (rolls[0] > rolls[12])


@pytest.mark.parametrize(
    ("function", "mean"),
    [
        (redraw, 2),
        (ruin, Fraction(2**2 - 1, 2**5 - 1)),
        (two_cells, 2),
        (by_recursion, 2),
        (two_cells_of_a_grid, Fraction(6, 48)),
        (few_tries, 1 - Fraction(2, 3) ** 10),
        (counted_tries, 1 - Fraction(9, 10) ** 70),
        (pending_operand, Fraction(19, 9)),
        (lambda: redraw() * 10 + redraw(), 22),
        (marks, 1 - Fraction(19, 20) ** 12),
        (lambda: sum([random.randint(1, 6) for _ in range(12)]), 42),
        (lambda: max(random.randint(0, 1) for _ in range(30)), 1 - Fraction(1, 2**30)),
        (lambda: int((np.random.rand(24) < 0.25).sum()), 6),
        (lambda: int(np.random.randint(3, size=25).sum()), 25),
        (order_matters, Fraction(13, 8)),
    ],
)
def test_the_mean_is_exact(function, mean):
    outcomes = EnumeratedFunction(function).outcomes()
    assert sum(chance for chance, _ in outcomes) == 1
    assert sum(chance * int(value) for chance, value in outcomes) == mean


def test_a_sum_has_its_distribution():
    outcomes = EnumeratedFunction(lambda: sum(random.random() < 0.3 for _ in range(30))).outcomes()
    found = np.bincount([value for _, value in outcomes], [float(chance) for chance, _ in outcomes])
    assert found == pytest.approx(stats.binom.pmf(range(31), 30, 0.3))


def throws(env):
    count = 1
    while env.np_random.random() < 0.5:
        count += 1
    return count


def test_a_loop_that_counts_its_turns_is_cut_off_and_says_so():
    assert is_worth(Once(throws), 2)
    assert "is cut off" in solved(Once(throws)).notes[0]
    assert "is not proved" in solved(Once(lambda env: sum(random.randrange(6) for _ in range(12)))).notes[0]


def dealer(env):
    env.total = 0
    while env.total < 17:
        env.total += min(random.randint(1, 13), 10)
    return env.total > 21


def test_a_dealer_draws_until_done():
    bust = {total: float(total > 21) for total in range(17, 27)}
    for total in reversed(range(17)):
        bust[total] = sum(bust[total + min(card, 10)] for card in range(1, 14)) / 13
    assert is_worth(Once(dealer), bust[0])


def for_ever():
    while random.random() < 2:
        random.randrange(2)


def in_order():
    rolls = [random.randrange(6) for _ in range(30)]
    return sum(rolls[::3]) - rolls[1]


def rare_pattern():
    tosses = [random.randint(0, 1) for _ in range(30)]
    return sum(tosses) + 2**30 * (tosses == [0, 1] * 15)


@pytest.mark.parametrize(
    ("pay", "message"), [(for_ever, "does not end"), (in_order, "too many"), (rare_pattern, "too many")]
)
def test_what_cannot_be_merged_is_refused(pay, message):
    with pytest.raises(InputError, match=message):
        EnumeratedFunction(pay).outcomes()


def test_visits_are_those_of_linear_algebra():
    rng = np.random.default_rng(0)
    for _ in range(30):
        matrix = rng.random((7, 7)) * (rng.random((7, 7)) < 0.3) / 7
        edges = [[(to, weight) for to, weight in enumerate(row) if weight] for row in matrix]
        assert expected_visits(edges, 1.0) == pytest.approx(np.linalg.inv(np.eye(7) - matrix)[0])
    assert expected_visits([[(1, 1)], [(0, 1)]], 1) is None


def test_a_redrawn_value_is_no_part_of_the_name_of_its_draw():
    def draw():
        cell = random.randrange(20)
        while cell < 18:
            cell = random.randrange(20)
        return cell

    enumerator = Enumerator(tuple)
    with Interception(ReachableCode([], (), [draw])).to(EnumeratedSource(enumerator)):
        outcomes = enumerator.replay(draw)
    assert sum(chance * cell for chance, cell in outcomes) == 18.5 and enumerator.runs < 20 * 18 / 2
