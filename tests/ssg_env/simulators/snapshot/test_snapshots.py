"""Hand-written environments that keep their state in awkward ways."""

import collections
import dataclasses
import heapq
import sqlite3
import types

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.spaces import Discrete

from ssg_env.errors import InputError
from ssg_env.simulators.adapters.env import EnvSimulator
from ssg_env.simulators.checks.state_growth import why_endless
from tests.support.dynamic_programs import explore, uniform, value


class Lock(gymnasium.Env):
    """Pays 1 for pressing one key 12 times in a row, which trial episodes never do. It shows nothing of the count."""

    def __init__(self, prepare=None, clear=None, press=None):
        self.action_space, self.observation_space = Discrete(3, start=-1), Discrete(1)
        self.clear, self.press = clear, press
        if prepare:
            prepare(self)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.run = 0
        self.clear(self)
        return 0, {}

    def step(self, action):
        """After 9 presses the count moves to where `press` keeps it."""
        if action != 1:
            return 0, 0, True, False, {}
        if self.run < 9:
            self.run += 1
            return 0, 0, False, False, {}
        is_open = self.press(self) == 3
        return 0, int(is_open), is_open, False, {}


def assign(**makers):
    def run(env):
        for name, make in makers.items():
            vars(env)[name] = make(env)

    return run


def bump(container, key):
    container[key] += 1
    return container[key]


def put(container, key, item):
    container[key] = item


@dataclasses.dataclass(slots=True)
class Dial:
    turns: int = 0

    def turn(self):
        self.turns += 1
        return self.turns


def counter():
    count = 0

    def press():
        nonlocal count
        count += 1
        return count

    return press


def nothing(env):
    pass


STYLES = {
    "slots": (None, assign(dial=lambda env: Dial()), lambda env: env.dial.turn()),
    "closure": (None, assign(call=lambda env: counter()), lambda env: env.call()),
    "bound method": (None, assign(call=lambda env: Dial().turn), lambda env: env.call()),
    "iterator": (None, assign(ticks=lambda env: iter([1, 2, 3])), lambda env: next(env.ticks)),
    "default dict": (None, assign(seen=lambda env: collections.defaultdict(int)), lambda env: bump(env.seen, "a")),
    "alias": (
        None,
        assign(one=lambda env: [0], two=lambda env: types.SimpleNamespace(same=env.one)),
        lambda env: bump(env.one, 0) and env.two.same[0],
    ),
    "view": (
        None,
        assign(grid=lambda env: np.zeros((2, 2), order="F"), row=lambda env: env.grid[1]),
        lambda env: bump(env.row, 0) and env.grid[1, 0],
    ),
    "view of a table": (
        assign(grid=lambda env: np.zeros((2, 2))),
        lambda env: env.grid.fill(0) or assign(row=lambda env: env.grid[:, 1])(env),
        lambda env: bump(env.row, 0) and env.grid[0, 1],
    ),
    "large table": (
        assign(rows=lambda env: {key: [0, 0] for key in range(200)}),
        lambda env: put(env.rows[150], 1, 0),
        lambda env: bump(env.rows[150], 1),
    ),
    "large array": (
        assign(grid=lambda env: np.zeros((100, 100))),
        lambda env: env.grid[5, 5] and env.grid.fill(0),
        lambda env: bump(env.grid, (5, 5)),
    ),
    "heap": (
        assign(rows=lambda env: [[] for _ in range(100)]),
        lambda env: env.rows[9].clear(),
        lambda env: heapq.heappush(env.rows[9], 0) or len(env.rows[9]),
    ),
    "computed name": (None, assign(n_1=lambda env: Dial()), lambda env: getattr(env, f"n_{env.run - 8}").turn()),
}


@pytest.mark.parametrize("is_random", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_state_is_found_wherever_the_environment_keeps_it(style, is_random):
    prepare, clear, press = STYLES[style]
    game = EnvSimulator(Lock(prepare, lambda env: (clear(env), is_random and env.np_random.integers(2)), press))
    found = explore(game)
    assert (len(found), len(set(map(game.describe, found)))) == (13, 13)
    assert value(game, policy=uniform, found=found) == pytest.approx(3**-12)
    assert (game.action_names, game.first_action) == (("-1", "0", "1"), -1)


PRESSES = [0]


class Shared:
    dial = Dial()


def levelling(env):
    env.level += 1
    return env.level


@pytest.mark.parametrize(
    ("prepare", "clear", "press", "message"),
    [
        (None, nothing, lambda env: bump(PRESSES, 0), "`PRESSES` has changed"),
        (assign(mine=lambda env: PRESSES), nothing, lambda env: bump(env.mine, 0) + PRESSES[0], "has changed"),
        (None, nothing, lambda env: Shared.dial.turn(), "`Shared.dial.turns` has changed"),
        (assign(level=lambda env: 0), nothing, levelling, "`level` is left over"),
        (assign(level=lambda env: 0), levelling, lambda env: 3, "`level` is left over"),
        (assign(db=lambda env: sqlite3.connect(":memory:")), nothing, lambda env: env.db, "cannot be copied"),
        (None, assign(ticks=lambda env: (n for n in range(9))), lambda env: next(env.ticks), "cannot be copied"),
        (None, nothing, lambda env: 1 // 0, r"ZeroDivisionError(.|\n)*run=9.*on action 1"),
    ],
)
def test_what_a_snapshot_cannot_hold_is_refused(prepare, clear, press, message):
    with pytest.raises(InputError, match=message):
        explore(EnvSimulator(Lock(prepare, clear, press)))
    assert (PRESSES, Shared.dial) == ([0], Dial())


def test_code_that_reaches_the_original_is_refused():
    class Peeking(gymnasium.RewardWrapper):
        def reward(self, reward):
            return inner.run

    inner = Lock(None, nothing, nothing)
    with pytest.raises(InputError, match="through `inner`"):
        EnvSimulator(Peeking(inner))


class Shell(gymnasium.Env):
    """Holds another environment without being a wrapper, and takes only Python's integers."""

    def __init__(self, seed=None):
        self.inner, self.fixed = gymnasium.make("FrozenLake-v1").unwrapped, seed
        self.action_space, self.observation_space = self.inner.action_space, self.inner.observation_space

    def reset(self, *, seed=None, options=None):
        return self.inner.reset(seed=self.fixed)

    def step(self, action):
        assert isinstance(action, int)
        return self.inner.step(action)


def test_an_inner_environment_draws_by_the_script_too():
    assert value(EnvSimulator(Shell())) == pytest.approx(14 / 17)
    seeded = EnvSimulator(gymnasium.wrappers.TimeLimit(Shell(seed=1), 4))
    assert all(len(outcomes) == 1 for _, choices in explore(seeded).values() for _, outcomes in choices)
    assert "same seed" in seeded.notes[0]


def test_tensors_are_state_like_arrays():
    torch = pytest.importorskip("torch")
    prepare, clear = assign(net=lambda env: torch.nn.Linear(1, 1)), assign(count=lambda env: torch.zeros(1))
    game = EnvSimulator(Lock(prepare, clear, lambda env: len(env.net(env.count.add_(1))) * env.count.item()))
    assert value(game, policy=uniform) == pytest.approx(3**-12)


class Corridor(gymnasium.Env):
    calls = 0

    def __init__(self, tires_after=None):
        self.action_space, self.observation_space = Discrete(2), Discrete(4)
        self.tires_after, self.total, self.log = tires_after, 0, []

    def reset(self, *, seed=None, options=None):
        self.np_random = np.random.default_rng(seed)
        self.action_space.seed(seed)
        self.place, self.steps = 0, 0
        return 0, {}

    def action_masks(self):
        return [self.place > 0, True]

    def step(self, action):
        Corridor.calls += 1
        self.total += 1
        self.log.append(action)
        if not self.action_masks()[action]:
            raise ValueError("there is a wall")
        self.steps += 1
        self.scratch = self.action_space.sample()
        self.place += self.scratch if action else -1
        return self.place, -2 if self.steps == self.tires_after else -1, self.place == 3, False, {}


def test_logs_and_scratch_are_no_state_and_a_rejected_action_is_not_legal():
    env = Corridor()
    game = EnvSimulator(env, state=lambda env: env.place)
    assert value(game) == pytest.approx(-6)
    start = game.start()[0][1]
    assert ([action for action, _ in game.expand(start)[1]], game.describe(start)[:2]) == ([1], (0, 0))
    assert (env.total, env.log) == (0, [])
    game = EnvSimulator(env)
    assert "`steps` keeps growing" in why_endless(game, [game.start()[0][1]])


@pytest.mark.parametrize("steps", [2, 200])
def test_the_word_of_the_user_is_tested(steps):
    with pytest.raises(InputError, match="leaves out something that matters"):
        explore(EnvSimulator(Corridor(steps), state=lambda env: env.place))


class Dice(pettingzoo.AECEnv):
    """Each agent rolls one die or stands. The higher wins `prize`, and a tie gives each `tie`."""

    possible_agents = ("a", "b")

    def __init__(self, tie):
        self.tie = tie

    def action_space(self, agent):
        return Discrete(2)

    def observation_space(self, agent):
        return Discrete(4)

    def observe(self, agent):
        return self.scores["a"]

    def reset(self, seed=None, options=None):
        self.np_random, _ = gymnasium.utils.seeding.np_random(seed)
        self.agents, self.agent_selection, self.infos = ["a", "b"], "a", {"a": {}, "b": {}}
        self.scores, self.rewards, self._cumulative_rewards, self.terminations, self.truncations = (
            dict.fromkeys("ab", 0) for _ in range(5)
        )

    def step(self, action):
        self.scores[self.agent_selection] = self.np_random.integers(4) if action else 1
        if self.agent_selection == "b":
            a, b = self.scores.values()
            self.rewards = {"a": self.tie if a == b else int(a > b), "b": self.tie if a == b else int(b > a)}
            self.terminations = dict.fromkeys("ab", True)
            self._accumulate_rewards()
        self.agent_selection = "b"


def test_two_agents_need_a_constant_sum():
    assert value(EnvSimulator(Dice(0.5))) == pytest.approx((0 + 3 / 8 + 5 / 8 + 7 / 8) / 4)
    with pytest.raises(InputError, match="constant sum"):
        explore(EnvSimulator(Dice(0)))
