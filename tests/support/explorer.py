"""Holding a game's explorer against its plain form."""

import pytest
from gmpy2 import mpq

import ssg_env
from ssg_env.game import space_of
from ssg_env.reference.registry import plain_form
from ssg_env.states.graph import Kind

UNDERFLOW = mpq(1, 10**300)


def assert_same(game):
    """Expand state by state, up to the first error, which must be the plain form's."""
    space = space_of(game)
    plain, state = plain_form(space.problem), 0
    while state < game.num_states:
        values = space.valuation(state)
        if plain.is_target(values) or not plain.is_allowed(values):
            assert space.graph.kind[state] == (Kind.TARGET if plain.is_target(values) else Kind.SINK)
        else:
            try:
                player, choices = plain.expand(values)
            except ssg_env.InputError as error:
                with pytest.raises(ssg_env.InputError) as caught:
                    game.choices(state)
                assert str(caught.value) == str(error)
                return
            assert game.choices(state) == [choice.name for choice in choices]
            assert game.player(state) == ("max" if player == 0 else "min")
            for number, choice in enumerate(choices, space.graph.first_choice[state]):
                _assert_same_choice(space, number, choice)
        state += 1


def _assert_same_choice(space, number, choice):
    graph = space.graph
    branches = range(graph.first_branch[number], graph.first_branch[number + 1])
    found = {}
    for branch in branches:
        successor = space.valuation(graph.successor[branch])
        found[successor] = found.get(successor, 0) + mpq(graph.probability[branch])
    allowed = mpq(graph.total("roundings"), 2**53)
    assert found.keys() == choice.successors.keys()
    assert all(abs(found[to] - p) <= p * allowed + UNDERFLOW for to, p in choice.successors.items())
    if graph.rewards is None:
        assert len(branches) == len(found)
        return
    lower, upper = map(mpq, graph.rewards.mean[number].tolist())
    assert lower <= choice.reward <= upper and lower * upper >= 0
    assert upper - lower <= abs(choice.reward) / 10**13 + (UNDERFLOW if choice.reward else 0)
    if (choice.reward * 1024).denominator == 1 and abs(choice.reward) < 2**20:
        assert lower == upper
    paid = [mpq(graph.probability[branch]) * mpq(space.payouts[branch]) for branch in branches]
    assert abs(sum(paid) - choice.reward) <= sum(map(abs, paid)) / 10**12 + UNDERFLOW
    assert len({(graph.successor[branch], space.payouts[branch]) for branch in branches}) == len(branches)


def real(random, depth):
    """A double over the variables x and y, rich in cancellations, ties, perfect powers and infinities."""
    if depth <= 0 or random.random() < 0.15:
        return random.choice(["x", "y", "(x/4)", "(y/3)", "(0.1*x)", "0.1", "0.3", "0.25", "2.0", "1", "(1/3)", "1e-9"])
    one, two = real(random, depth - 1), real(random, depth - 1)
    return random.choice(
        [
            *(f"({one} {op} {two})" for op in "+-*/"),
            f"(({one} + {two}) - {one})",
            f"({one} / {two} * {two} - {one})",
            f"(-{one})",
            f"{random.choice(['min', 'max'])}({one}, {two}{random.choice(['', ', y/x', ', 0.2'])})",
            f"({one} < {two} ? {real(random, depth - 1)} : {two})",
            f"pow({one}*1.0, {random.choice(['2', '-1', '0.5', '(x/2)', '(y-2)', '(-2/3)', real(random, 1)])})",
            f"log({one}, {random.choice(['2', '4', '0.1', two])})",
        ]
    )
