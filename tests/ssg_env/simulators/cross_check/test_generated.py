"""Environments that are put together from ways to keep state, to draw, to wrap and to be called.

Each walks down a hall. Deep in it, a rare draw sets a flag, which costs at the end. The value is known by construction,
and real episodes confirm it with the draw made likely.
"""

import collections
import dataclasses
import functools
import random
import types

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from hypothesis import given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.simulators.adapters.spaces import name_of

SOURCE = """
class Hall({base}):
    {spaces}

    def __init__(self):
        self.own, self.legacy, self.episodes, self.log = random.Random(1), np.random.RandomState(2), 0, []

    def reset(self, {reset_arguments}):
        self.place = 0
        self.episodes += 1
        {clear}
        return {first}

    def step(self, action):
        goes_on = bool({goes_on})
        self.place += goes_on
        {books}
        if goes_on and self.place == {deep}:
            {draw}
            if is_hit:
                {flag}
        is_there = self.place == {deep} + 2
        reward = 10.0 - 50 * {read} if is_there else 0.0
        return self.place, reward, is_there or not goes_on, {rest}
"""

KEEPING = [  # How to clear the flag, to set it and to read it.
    ("self.flag = False", "self.flag = True", "self.flag"),
    ("self.all = [[], []]; self.mine = self.all[0]", "self.mine.append(1)", "len(self.all[0])"),
    ("self.grid = np.zeros((2, 2)); self.row = self.grid[1]", "self.row[0] = 1", "self.grid.sum()"),
    (
        "self.units = np.zeros(2, [('hit', int)]); self.me = self.units[1]",
        "self.me['hit'] = 1",
        "self.units['hit'].sum()",
    ),
    ("self.seen = collections.defaultdict(int)", "self.seen['hit'] += 1", "self.seen.get('hit', 0)"),
    ("self.box = Box(); self.mark = self.box.mark", "self.mark()", "self.box.flag"),
    ("self.get, self.put = closures()", "self.put()", "self.get()"),
    ("self.ticks = iter([0, 1])", "next(self.ticks)", "next(self.ticks)"),
    ("self.bag = set(); self.add = self.bag.add", "self.add('hit')", "len(self.bag)"),
    ("self.inner = types.SimpleNamespace(flag=0)", "setattr(self.inner, 'fl' + 'ag', 1)", "self.inner.flag"),
    ("self.flag = 0; cached.cache_clear()", "self.flag = 1; cached.cache_clear()", "cached(self)"),
]
DRAWING = [  # Each hits with probability 1 / n.
    "is_hit = RNG.random() < 1 / {n}",
    "is_hit = random.randrange({n}) == 0",
    "is_hit = np.random.choice([True, False], p=[1 / {n}, 1 - 1 / {n}])",
    "is_hit = ~(np.random.rand(2)[1] >= 1 / {n})",
    "is_hit = self.own.choices([1, 0], [1, {n} - 1])[0]",
    "is_hit = self.legacy.binomial(1, 1 / {n})",
    "is_hit = np.random.poisson(np.log({n})) == 0",
    "is_hit = np.random.geometric(1 / {n}) == 1 if {n} < 100 else random.expovariate(1) > np.log({n})",
    "is_hit = random.gauss(0, 1) < statistics.NormalDist().inv_cdf(1 / {n})",
    "u = 2\n            while u > 1: u = random.uniform(0, 2)\n            is_hit = u < 1 / {n}",
]
BOOKS = ["pass", "self.log.append(action)", "self.label = f'at {self.place}'", "print(self.episodes, self.place)"]
ACTING = [  # The space, what in an action walks on, and such an action.
    ("spaces.Discrete(2)", "action", 1),
    ("spaces.Discrete(3, start=-1)", "action == -1", -1),
    ("spaces.MultiDiscrete([2, 2])", "action[0] > action[1]", np.array([1, 0])),
    ("spaces.MultiBinary(2)", "action.all()", np.ones(2, np.int8)),
    ("spaces.Tuple([spaces.Discrete(2)] * 2)", "action == (0, 1)", (0, 1)),
]
CALLING = [
    ("gymnasium.Env", "seed=None, options=None", "0, {}", "False, {'episode': self.episodes}"),
    ("gymnasium.Env", "", "0", "{}"),
    ("object", "", "0", ""),
]
WRAPPING = [
    (lambda env: env, 1),
    (lambda env: wrappers.TimeLimit(env, 40), 1),
    (lambda env: wrappers.TransformReward(wrappers.Autoreset(env), lambda reward: 2 * reward), 2),
    (lambda env: wrappers.FrameStackObservation(wrappers.TimeLimit(env, 40), 2), 1),
    (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 40)), 1),
]


@dataclasses.dataclass(slots=True)
class Box:
    flag: int = 0

    def mark(self):
        self.flag = 1


def closures():
    flag = 0

    def put():
        nonlocal flag
        flag = 1

    return lambda: flag, put


def make(keeping, drawing, books, acting, calling, wrapping, deep, n):
    (clear, flag, read), (base, reset_arguments, first, rest) = keeping, calling
    declared = f"action_space = {acting[0]}" + "; observation_space = spaces.Discrete(40)" * (base != "object")
    code = SOURCE.format(**locals() | {"spaces": declared, "goes_on": acting[1], "draw": drawing.format(n=n)})
    names = {"collections": collections, "gymnasium": gymnasium, "np": np, "random": random, "spaces": spaces}
    names |= {"statistics": __import__("statistics"), "types": types, "Box": Box, "closures": closures}
    names |= {"RNG": np.random.default_rng(0), "cached": functools.cache(lambda env: env.flag), "__name__": __name__}
    exec(compile(code, "generated.py", "exec"), names)
    return (wrapping[0](names["Hall"]()), wrapping[1]) if reset_arguments else (names["Hall"](), 1)


WAYS = [st.sampled_from(ways) for ways in (KEEPING, DRAWING, BOOKS, ACTING, CALLING, WRAPPING)]


@settings(max_examples=settings().max_examples * 3 // 5)
@given(st.tuples(*WAYS, st.integers(1, 14)), st.sampled_from([8, 500]))
def test_the_value_is_right(ways, n):
    env, factor = make(*ways, n)
    game = ssg_env.from_env(env)
    report = solvers.certify(game, ssg_env.RulePolicy(game, lambda state: name_of(ways[3][2])))
    assert report.guarantee.lower == pytest.approx(factor * (10 - 50 / n), abs=1e-5) == report.guarantee.upper
    assert report.value.lower == pytest.approx(factor * (10 - 10 / n), abs=1e-5)  # It gives up when it sees the flag.


@settings(max_examples=settings().max_examples // 2)
@given(st.tuples(*WAYS, st.integers(1, 3)))
def test_real_episodes_have_that_value(ways):
    (env, factor), total = make(*ways, 8), 0
    random.seed(0)
    np.random.seed(0)
    for _ in range(300):
        env.reset()
        total += sum(env.step(ways[3][2])[1] for _ in range(ways[-1] + 2))
    assert total / 300 == pytest.approx(factor * (10 - 50 / 8), abs=4 * factor * 50 * (7 / 64 / 300) ** 0.5)
