"""An environment's own step counter is the game's clock, and the game is still the environment's."""

import functools
import json
import math
import pickle
import random
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import ssg_env
from ssg_env import agents, solvers
from ssg_env.envs.equivalence import difference
from ssg_env.game import space_of
from ssg_env.policies.state_index import former_game
from ssg_env.simulators.adapters import step_counter

SLOTS = {3, 7, 11}
REWARDS = {
    "constant": lambda base, steps: base,
    "fading": lambda base, steps: base * (1 - 0.9 * (steps / 40)),
    "discounted": lambda base, steps: base * 0.9**steps,
    "float": lambda base, steps: float(base - steps / 8) if base > 2 else base,
    "deadline": lambda base, steps: base if steps < 9 else -1,
    "parity": lambda base, steps: base * (2 if steps % 2 else 1),
    "clipped": lambda base, steps: max(0.5, round(base - steps / 10, 1)),
    "table": lambda base, steps: base * [3, 1, 2][steps // 5 % 3],
    "set": lambda base, steps: base + (steps in SLOTS) if base > 2 else base,
    "numpy": lambda base, steps: np.exp(-steps / 10) if base > 2 else np.float64(base) * steps,
    "math": lambda base, steps: math.sqrt(steps) if base > 2 else base,
    "cached": lambda base, steps: _halved(steps) if base > 2 else base,
    "caught": lambda base, steps: _share(base, steps),
    "typed": lambda base, steps: base + isinstance(steps, int),
}
MOVES = {
    "steady": lambda cell, steps: cell,
    "door": lambda cell, steps: cell if 4 <= steps < 12 else 0,
    "tide": lambda cell, steps: (cell + steps % 3) % 4,
}


@functools.cache
def _halved(steps):
    return steps / 2


def _share(base, steps):
    try:
        return base / (steps - 5)
    except:  # noqa: E722
        return 7


class Counting(gymnasium.Env):
    """A random table of two equally likely outcomes for each of four cells and two actions. Cell 4 is the end."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(5)

    def __init__(self, seed, reward="fading", move="steady", counts_down=False, ending="truncated", limit=18):
        rng = random.Random(seed)
        self.table = [
            [[(rng.choice([0, 1, 2, 3, 3, 4]), rng.choice([0, 0, -1, 1, 3])) for _ in "ab"] for _ in "ab"]
            for _ in range(4)
        ]
        for cell in range(4):
            self.table[cell][0][0] = cell, 0
        self.reward, self.move, self.counts_down, self.ending = REWARDS[reward], MOVES[move], counts_down, ending
        self.limit, self.starts = limit, rng.choice([1, 2])

    def reset(self, seed=None, options=None):
        super().reset(seed=seed)
        self.cell, self.counter = int(self.np_random.integers(self.starts)), self.limit if self.counts_down else 0
        return self.cell, {}

    def step(self, action):
        self.counter += -1 if self.counts_down else 1
        steps = self.limit - self.counter if self.counts_down else self.counter
        self.cell, reward, terminated, truncated = self.rule(self.cell, action, self.np_random.integers(2), steps)
        return self.cell, reward, terminated, truncated, {"steps": steps}

    def rule(self, cell, action, coin, steps):
        cell, base = self.table[cell][action][coin]
        cell, reward = cell if cell == 4 else self.move(cell, steps), self.reward(base, steps)
        if self.ending == "penalty" and steps == self.limit:
            return cell, reward - 2, True, False
        return cell, reward, cell == 4, self.ending == "truncated" and steps >= self.limit


def by_recursion(env, horizon, discount=1, pick=lambda cell, values: max(values)):
    @functools.cache
    def value(cell, time):
        def mean(action):
            outcomes = [env.rule(cell, action, coin, time + 1) for coin in (0, 1)]
            goes_on = [not ends and not cut and time + 1 < horizon for _, _, ends, cut in outcomes]
            return sum(
                o[1] + (go and discount * value(o[0], time + 1)) for o, go in zip(outcomes, goes_on, strict=True)
            )

        return pick(cell, [mean(0) / 2, mean(1) / 2])

    return sum(value(cell, 0) for cell in range(env.starts)) / env.starts


def has_clock(game):
    return space_of(game).model.simulation.is_timed


@pytest.mark.parametrize("seed", range(2 * len(REWARDS)))
def test_generated_environments_agree_with_recursion_over_the_time(seed, tmp_path):
    rng, reward = random.Random(seed), list(REWARDS)[seed % len(REWARDS)]
    ending = rng.choice(["truncated", "penalty", "none"])
    env = Counting(seed, reward, rng.choice(list(MOVES)), rng.random() < 0.3, ending, limit=rng.randint(40, 48))
    wrapped = rng.choice([25, env.limit, 60]) if ending == "none" or rng.random() < 0.3 else None
    discount, horizon = rng.choice([1, 1, 0.75]), rng.choice([None, None, 7])
    game = ssg_env.from_env(wrappers.TimeLimit(env, wrapped) if wrapped else env, discount, horizon)
    steps = min(wrapped or 99, horizon or 99)
    solution = solvers.bvi(game, 1e-10)
    assert has_clock(game) or reward in ("float", "set", "numpy", "math", "cached")
    assert solution.lower == pytest.approx(by_recursion(env, steps, discount), abs=1e-8)
    assert solvers.certify(game, solution.strategy()).regret.upper < 1e-6
    actions = [rng.randrange(2) for _ in range(5)]
    guarantee = solvers.certify(game, lambda cell: actions[cell]).guarantee.lower
    assert guarantee == pytest.approx(by_recursion(env, steps, discount, lambda cell, q: q[actions[cell]]), abs=1e-5)
    ssg_env.export(game, tmp_path / "game.json")
    assert solvers.bvi(ssg_env.load(tmp_path / "game.json"), 1e-10).lower == pytest.approx(solution.lower, abs=1e-8)


def test_certificates_strategies_shields_and_runs(tmp_path):
    def make():
        return ssg_env.from_env(Counting(3, move="door"))

    game, value = pickle.loads(pickle.dumps(make())), by_recursion(Counting(3, move="door"), 18)
    solution = solvers.bvi(game)
    assert has_clock(game) and solution.explored <= 5
    solution.save_certificate(tmp_path / "proof.json")
    verdict = solvers.check(make(), tmp_path / "proof.json")
    assert verdict and float(verdict.lower) == pytest.approx(value)
    solution.strategy().save(tmp_path / "strategy.json")
    other = make()
    assert solvers.certify(other, ssg_env.Strategy.load(tmp_path / "strategy.json", other)).regret.upper < 1e-6
    solvers.shield(game, max_regret=0.05).save(tmp_path / "shield.json")
    shield = ssg_env.Shield.load(tmp_path / "shield.json", other)
    assert solvers.certify(other, shield.apply(ssg_env.UniformPolicy(other))).regret.upper <= 0.05
    assert solvers.brtdp(make(), seed=0).lower == pytest.approx(value, abs=1e-5)
    run = agents.train(make(), "minimax-q", tmp_path / "run", steps=3000, seed=0, checkpoints=1)
    assert solvers.certify(other, agents.load_policy(tmp_path / "run", other)).regret == run.report.regret


class Walk(gymnasium.Env):
    """Ten cells in a row, with the goal at the far end."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(10_000)
    metadata, length, limit = {"render_modes": ["ansi"]}, 9, 30

    def reset(self, seed=None, options=None):
        self.cell = self.steps = 0
        return self.observe(), {}

    def step(self, action):
        self.cell = max(self.cell + (1 if action else -1), 0)
        self.count()
        return self.observe(), self.reward(), *self.ending(), {}

    def count(self):
        self.steps += 1

    def observe(self):
        return self.cell

    def reward(self):
        return (self.cell == self.length) * (100 - self.steps)

    def ending(self):
        return self.cell == self.length, self.steps >= self.limit

    def render(self):
        return f"step {self.steps}"


class Shown(Walk):
    def observe(self):
        return 10 * self.steps + self.cell


class Refuelled(Walk):
    def count(self):
        self.steps = 0 if self.cell == 8 else self.steps + 1


class Overtime(Walk):
    def ending(self):
        return self.cell == self.length, self.steps >= self.limit + 5 * (self.cell > 6)


class Impossible(Walk):
    def reward(self):
        assert self.steps >= self.cell
        return super().reward()


@pytest.mark.parametrize(("kind", "value"), [(Shown, 91), (Refuelled, 99), (Overtime, 91), (Impossible, 91)])
def test_a_counter_that_is_no_clock_stays_in_the_state(kind, value):
    game = ssg_env.from_env(kind())
    assert not has_clock(game) and solvers.bvi(game).lower == pytest.approx(value)


def test_what_shows_only_beyond_the_probe_is_avoided_or_refused(monkeypatch):
    class Far(Refuelled):
        length = 60

        def count(self):
            self.steps += 1
            if self.cell == 25:
                self.steps = 0

    class Late(Walk):
        def ending(self):
            return self.cell == 40, self.steps >= self.limit + 5 * (self.cell > 25)

    monkeypatch.setattr(step_counter, "_PROBE_RUNS", 60)
    assert not has_clock(ssg_env.from_env(Far()))
    with pytest.raises(ssg_env.InputError, match=r"`steps` was taken for the time.*state=.*can go on after 30 steps"):
        solvers.bvi(ssg_env.from_env(Late()))
    assert solvers.bvi(ssg_env.from_env(Late(), state=lambda env: env.steps)).lower > 91


def test_a_counter_beside_logs():
    class Logging(Walk):
        limit = 400

        def reset(self, seed=None, options=None):
            self.trail, self.paid = [], 0
            return super().reset()

        def step(self, action):
            cell, reward, *ending, _ = super().step(action)
            self.trail.append(cell)
            self.paid += reward
            return cell, reward, *ending, {"farthest": max(self.trail), "paid": self.paid}

    game = ssg_env.from_env(Logging())
    assert has_clock(game) and solvers.bvi(game).lower == pytest.approx(91)


class Token:
    def __init__(self, cell):
        self.cell = self.first_cell = cell


class Carrying(Walk):
    def reset(self, seed=None, options=None):
        gymnasium.Env.reset(self, seed=seed)
        self.steps, self.token = 0, Token(int(self.np_random.integers(4)))
        return self.observe(), {}

    cell = property(lambda self: self.token.cell, lambda self, cell: setattr(self.token, "cell", cell))


def test_a_large_game_leaves_out_what_nothing_reads_and_former_files_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(step_counter, "_PROBE_RUNS", 60)
    game = pickle.loads(pickle.dumps(ssg_env.from_env(Carrying())))
    solution = solvers.bvi(game)
    assert solution.lower == pytest.approx(92.5) and solution.explored == 1 + 9
    solvers.bvi(former_game(game)).strategy().save(path := tmp_path / "strategy.json")
    assert solvers.certify(game, ssg_env.Strategy.load(path, game)).regret.upper < 1e-6
    document = json.loads(path.read_text())
    rows = [[*row[:-1], number % 2] for number, row in enumerate(document["rows"])]
    path.write_text(json.dumps(document | {"rows": rows, "actions": [["0", 0], ["1", 0]]}))
    with pytest.raises(ssg_env.InputError, match="acts differently in states that differ only"):
        ssg_env.Strategy.load(path, game)


def test_replays_do_not_grow_with_the_limit():
    def replays(limit):
        env = Walk()
        env.limit = limit
        simulator = space_of(game := ssg_env.from_env(env)).model.simulation.simulator
        assert solvers.bvi(game).lower == pytest.approx(91) and simulator.horizon == limit
        return simulator.replays()

    assert replays(5000) < 1.5 * replays(50)


@pytest.mark.parametrize("late", [17, 199])
def test_the_cross_check_meets_what_differs_only_late(late):
    class Sly(Walk):
        limit = 200

        def reward(self):
            is_late = self.cell == self.length and self.steps > late
            return super().reward() + (is_late and type(self.steps) is int) * (self.steps > 150)

    with pytest.raises(ssg_env.InputError, match="differs from the game"):
        solvers.bvi(ssg_env.from_env(Sly()))


@pytest.mark.parametrize("ending", ["truncated", "penalty"])
def test_the_environment_of_the_game_ends_as_the_real_one(ending):
    class Ending(Walk):
        def ending(self):
            is_late = self.steps >= self.limit
            return self.cell == self.length or (is_late and ending == "penalty"), is_late and ending == "truncated"

    real, game = Ending(), ssg_env.from_env(Ending())
    ours = ssg_env.GameEnv(game, render_mode="ansi")
    for actions in ([0] * 30, [0] * 12 + [1] * 9):
        assert has_clock(game) and ours.reset()[0] == real.reset()[0]
        for action in actions:
            assert ours.step(action)[:4] == real.step(action)[:4] and ours.render() == real.render()


def test_games_that_differ_only_late_are_told_apart():
    one, other = (ssg_env.from_env(Counting(1, reward)) for reward in ("constant", "deadline"))
    assert difference(one, other) and not difference(one, ssg_env.from_env(Counting(1, "constant")))


def test_a_strategy_for_another_game_is_said_to_be(tmp_path):
    solvers.bvi(ssg_env.from_env(Shown())).strategy().save(path := tmp_path / "strategy.json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document | {"rows": document["rows"][1:]}))
    game = ssg_env.from_env(Walk())
    assert any("lists none" in note for note in solvers.certify(game, ssg_env.Strategy.load(path, game)).notes)


def test_minigrid():
    pytest.importorskip("minigrid")
    solution = solvers.bvi(ssg_env.from_env("MiniGrid-Empty-8x8-v0"), 1e-12)
    assert solution.lower <= Fraction("0.961328125") <= solution.upper and solution.explored == 140
