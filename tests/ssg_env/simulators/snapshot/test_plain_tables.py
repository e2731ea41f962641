"""Large tables are copied and compared by other means than the rest, and must come out the same."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from ssg_env.simulators.snapshot import plain_tables
from ssg_env.simulators.snapshot.plain_tables import PlainTable, mutable_parts
from ssg_env.simulators.snapshot.serialization import serialize


def rows():
    return {cell: [(0.5, np.int64(cell), np.float64(1.5), cell > 3), ("end", [None])] for cell in range(200)}


def test_a_copy_holds_and_shares_the_same():
    table = rows()
    table[1], table[2] = table[0], table
    assert len(mutable_parts(table)) == 1 + 2 * 198
    for containers in (None, {list: list, dict: dict}):
        copy = PlainTable(table).build(containers)
        assert serialize(copy) == serialize(table) and copy[1] is copy[0] is not table[0] and copy[2] is copy
    assert PlainTable(table) == serialize(table) != PlainTable(rows()) == PlainTable(rows()) != PlainTable(table)


@pytest.mark.parametrize("part", [{1}, np.zeros(2), print, bytearray(1), spaces.Discrete(2)])
def test_a_table_with_anything_else_is_not_plain(part):
    assert mutable_parts(rows() | {7: [(part,)]}) is None


class Shop(gymnasium.Env):
    """The last of many shelves can be emptied once, and it may go by a second name."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(4)

    def __init__(self, has_alias):
        self.shelves = [[price, 1] for price in range(300)]
        self.last = self.shelves[-1] if has_alias else None

    def reset(self, seed=None, options=None):
        self.shelves[-1][1], self.visits = 1, 0
        return 0, {}

    def step(self, action):
        price, stock = self.shelves[-1]
        if action:
            (self.last or self.shelves[-1])[1] = 0
        self.visits += 1
        return self.visits, price * stock * action, self.visits == 3, False, {}


@pytest.mark.parametrize("has_alias", [False, True])
def test_games_and_their_names_are_as_without(has_alias, monkeypatch):
    def derived():
        game = ssg_env.from_env(Shop(has_alias))
        assert solvers.bvi(game).lower == pytest.approx(299) and game.build()
        fingerprint = space_of(game).model.simulation.simulator.fingerprint()
        return fingerprint, [game.state(state) for state in range(game.num_states)]

    quick = derived()
    monkeypatch.setattr(plain_tables, "_LEAST_PARTS", 10**9)
    assert derived() == quick
