"""Environments as people write them: their interfaces, their actions and their bookkeeping."""

import json
import queue
import random
import sys
import time

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers

import ssg_env
from ssg_env import solvers
from ssg_env.errors import InputError
from ssg_scripts.main import run
from tests.support.small_envs import Hall, Once, is_worth, solved
from tests.support.stored_games import Heap

OLD = """
import queue
import random
import gym
from gym import spaces
from gym.utils import seeding

print("loading")

class Nim(gym.Env):
    def __init__(self):
        self.action_space, self.games, self.history = spaces.Discrete(2), 0, []
        self.seed()

    def seed(self, seed=None):
        self.np_random, seed = seeding.np_random(seed)

    def reset(self):
        self.games += 1
        self.left, self.current_player = random.choice([3, 4]), 1
        return self.left

    def step(self, action):
        if action + 1 > self.left:
            raise ValueError("Invalid move")
        self.history.append(action)
        self.left, self.current_player = self.left - action - 1, -self.current_player
        print("left:", self.left, "in game", self.games)
        return self.left, int(self.left == 0), self.left == 0, {"history": self.history}
"""


def test_an_old_file_on_the_command_line(write, capsys):
    name = write(OLD, "nim.py") + ":Nim"
    assert run(["solve", name, "--json"]) == 0
    alone = json.loads(capsys.readouterr().out)
    assert alone["lower"] == pytest.approx(1) and "`current_player` looks as if two players" in " ".join(alone["notes"])
    assert run(["solve", name, "--turn", "current_player=1", "--reward-for", "mover", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["lower"] == pytest.approx(0)  # The first player loses from 3 only.
    assert run(["solve", "figure1", "--ignore", "x"]) == run(["solve", name, "--turn", "left=1"]) == 2


class Plain:
    def reset(self):
        self.cell = (0, 0)
        return self.cell

    def step(self, move):
        self.cell = min(self.cell[0] + (move == "down"), 2), min(self.cell[1] + (move == "right"), 2)
        return self.cell, -1, self.cell == (2, 2)


def test_a_plain_class_needs_its_actions():
    with pytest.raises(InputError, match=r"no action_space\. Pass actions="):
        solved(Plain())
    game = ssg_env.from_env(Plain, actions=["down", "right"])
    assert solvers.exact(game).exact == -4 and game.choices(0) == ["down", "right"]
    assert solvers.certify(game, lambda cell: "down" if cell[0] < 2 else "right").regret.upper < 1e-6


def test_a_continuous_space_with_a_list_of_actions():
    class Throttle(Once):
        action_space = spaces.Box(-1, 1, (1,))

        def step(self, action):
            return 0, float(action[0] * (1 - action[0])), True, False, {}

    assert is_worth(Throttle(None), 0.25, actions=[np.array([x], np.float32) for x in (0, 0.5, 1)])


def test_an_action_space_that_grows_late_and_shrinks():
    class Growing(Hall):
        def step(self, action):
            result = super().step(action > 0)
            self.action_space = spaces.Discrete(5 if self.place == 28 else 2)
            return result[0], int(action), *result[2:]

    assert is_worth(Growing(lambda env: 0, lambda env: setattr(env, "action_space", spaces.Discrete(2))), 29 + 4)


class Counting(gymnasium.Env):
    """A ring without an end, whose counters are handed out in `info`."""

    action_space, observation_space = spaces.Discrete(2), spaces.Discrete(5)

    def __init__(self, tires_at=None):
        self.tires_at, self.wins = tires_at, 0

    def reset(self, seed=None, options=None):
        self.cell, self.steps, self.total, self.path = 0, 0, 0.0, []
        return 0, {}

    def step(self, action):
        self.cell = (self.cell + action) % 5
        reward = random.gauss(self.cell == 4, 1)
        self.steps += 1
        self.total += reward
        self.path.append(self.cell)
        if self.cell == 4:
            self.wins += 1
            print(f"win {self.wins} after {self.steps}")
        is_tired = self.tires_at is not None and self.wins == self.tires_at
        return self.cell, reward - is_tired, False, False, {"steps": self.steps, "total": self.total, "path": self.path}


def test_counters_that_provably_decide_nothing_are_no_state():
    game = ssg_env.from_env(Counting(), discount=0.5)
    assert solvers.exact(game).exact == 1 / 4 and game.num_states == 5


class Logging(Counting):
    def reset(self, seed=None, options=None):
        self.started, self.count, self.history, self.trail = time.time(), 0, {"cells": []}, np.zeros(0)
        self.cell = int(self.np_random.integers(1))
        return 0, {}

    def step(self, action):
        self.cell, self.count = (self.cell + action) % 5, self.count + 1
        self.history["cells"].append(self.cell)
        self.trail = np.append(self.trail, self.cell)
        print(f"reward {(reward := random.gauss(self.cell == 4, 1)):.2f}")
        return self.cell, reward, False, False, {"count": self.count}


def test_logs_of_any_form_are_no_state():
    game = ssg_env.from_env(Logging(), discount=0.5)
    assert solvers.exact(game).exact == 1 / 4 and game.num_states == 5


def test_a_random_member_of_a_set_does_not_depend_on_its_order():
    class Taking(Hall):
        def step(self, action):
            self.free.remove(cell := random.choice(list(self.free)))
            return len(self.free), cell[0] * len(self.free), not self.free, False, {}

    cells = [(x, 7 * x % 5) for x in range(5)]
    assert is_worth(Taking(None, lambda env: setattr(env, "free", set(cells))), 2 * 10)


def test_rare_draws_of_torch_and_an_exit_are_refused():
    dropout = pytest.importorskip("torch").nn.Dropout(1e-6)
    one = pytest.importorskip("torch").ones(1)
    with pytest.raises(InputError, match="cannot be replaced"):
        solved(Once(lambda env: env.net(env.one).item(), lambda env: vars(env).update(net=dropout, one=one)))
    with pytest.raises(InputError, match="raised SystemExit"):
        solved(Hall(lambda env: sys.exit()))


def test_an_image_that_a_step_reads_is_kept():
    pygame = pytest.importorskip("pygame")
    assert is_worth(
        Once(lambda env: env.image.get_width(), lambda env: setattr(env, "image", pygame.Surface((3, 2)))), 3
    )


def test_a_counter_that_may_decide_is_named_and_ignoring_it_is_tested(monkeypatch):
    monkeypatch.setattr("ssg_env.simulators.checks.state_names._FURTHER_RUNS", 1000)
    with pytest.raises(InputError, match=r'ignore=\["wins"\]'):
        solved(Counting(-1), discount=0.5)
    assert is_worth(Counting(-1), 1 / 4, discount=0.5, ignore=["wins", "steps", "total", "path"])
    with pytest.raises(InputError, match="leaves out something that matters"):
        solved(Counting(20), discount=0.5, ignore=["wins", "steps", "total", "path"])
    with pytest.raises(InputError, match="unknown attribute 'step_count'"):
        solved(Counting(), ignore=["step_count"])


def test_a_log_file_is_left_alone(tmp_path):
    with open(tmp_path / "log", "w") as file:
        env = Once(lambda env: (env.file.write("a step"), 1)[1], lambda env: setattr(env, "file", file))
        assert is_worth(env, 1)
    assert (tmp_path / "log").read_text() == ""


CALLS, RUNS = [0], []


class Troubled(gymnasium.Env):
    action_space, observation_space = spaces.Box(-1, 1, (1,)), spaces.Box(-9, 9, (1,))

    def __init__(self):
        self.level = 0

    def reset(self, seed=None, options=None):
        self.level = min(self.level + 1, 50)
        self.x = np.random.weibull(2) > self.level
        return np.zeros(1), {}

    def step(self, action):
        CALLS[0] = CALLS[0] + 1
        return np.array([random.uniform(0, 1)], np.float32), CALLS[0] < 0, True, False, {}


def test_one_message_lists_all_obstacles_with_their_lines(capsys):
    with pytest.raises(InputError) as caught:
        ssg_env.from_env(Troubled())
    message = str(caught.value)
    assert "at least 5 reasons" in message and CALLS == [0]
    for part in ("Pass actions=", "`CALLS` has changed", "`level` is left over", "weibull()", "making it a float"):
        assert part in message
    assert message.count("test_derivation.py:") == 4
    assert run(["info", "gym:Pendulum-v1"]) == 2 and "at least 3 reasons" in capsys.readouterr().err


def test_a_long_finite_game_is_not_called_infinite(monkeypatch):
    monkeypatch.setattr("ssg_env.sources.table.simulated.ENOUGH_STATES", 100)
    monkeypatch.setattr("ssg_env.simulators.checks.state_growth._WALK", 100)

    class Long(Hall):
        observation_space = spaces.Box(0, np.inf, ())

    assert solvers.bvi(ssg_env.from_env(Long(lambda env: 1, length=3_000))).lower == pytest.approx(1)


@pytest.mark.parametrize(("options", "value"), [({}, -0.0431131054), ({"sab": False, "natural": True}, None)])
def test_blackjack_is_solved_without_the_hole_card(options, value):
    game = ssg_env.from_env(wrappers.RecordEpisodeStatistics(gymnasium.make("Blackjack-v1", **options)))
    report = solvers.certify(game, ssg_env.ObservationPolicy(game, lambda seen, _: (seen[0] < 17).astype(int)))
    assert report.converged and not solvers.bvi(game).notes
    if value:
        assert report.value.lower == pytest.approx(value, abs=1e-9)
        assert report.guarantee.lower == pytest.approx(-0.0758516600348, abs=1e-9)


def test_the_model_of_blackjack_is_held_against_the_real_one(monkeypatch):
    from gymnasium.envs.toy_text import blackjack

    monkeypatch.setattr(blackjack, "cmp", lambda mine, theirs: float(mine >= theirs) - float(mine < theirs) / 2)
    with pytest.raises(InputError, match="differs from the game"):
        solved("Blackjack-v1")


def test_agents_that_leave_can_pay_and_can_begin_another_round():
    class Rematch(Heap):
        def reset(self, seed=None, options=None):
            super().reset()
            self.is_first = True

        def step(self, action):
            super().step(action)
            if not self.agents and self.is_first:
                Heap.reset(self)
                self.is_first = False

        def observe(self, agent):
            return self.left + 6 * self.is_first

    assert is_worth(Rematch(), 2)


def test_a_wrapper_that_plays_on_keeps_its_autoreset():
    class Continuing(gymnasium.Wrapper):
        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, False, False, info

    assert is_worth(wrappers.TimeLimit(Continuing(wrappers.Autoreset(Hall(lambda env: 1, length=2))), 8), 3)


def test_steps_that_a_reset_takes_count_against_the_time_limit():
    def warm_up(env):
        return [env.step(1) for _ in range(3)][-1][0]

    class Warm(gymnasium.Wrapper):
        def reset(self, **options):
            self.env.reset(**options)
            return warm_up(self.env), {}

    assert is_worth(Warm(wrappers.TimeLimit(Hall(lambda env: 1, length=6), 5)), 0)


@pytest.mark.parametrize("is_made", [False, True])
def test_generators_with_one_seed_do_not_count_as_independent(is_made):
    def make(seed=7):
        generators = {"first": np.random.default_rng(7), "second": np.random.default_rng(seed)}
        return Once(
            lambda env: env.first.integers(2) == env.second.integers(2), lambda env: vars(env).update(generators)
        )

    assert is_worth(make(8), 1 / 2)
    with pytest.raises(InputError, match="two of its generators have one seed"):
        solved(make if is_made else make())


def test_a_module_that_a_step_imports_is_watched(tmp_path, monkeypatch):
    def pay(env):
        from fatigue_of_a_test import steps

        steps[0] += 1
        return steps[0] < 10**9

    (tmp_path / "fatigue_of_a_test.py").write_text("steps = [0]")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(InputError, match="steps` has changed"):
        solved(Hall(pay))


def test_a_class_with_slots_and_a_queue():
    class Line:
        __slots__ = ("served", "waiting")

        def reset(self):
            self.served, self.waiting = 0, queue.Queue()
            self.waiting.put(4)
            return 0

        def step(self, action):
            self.waiting.put(random.randint(0, 1))
            self.served += 1
            return self.served, self.waiting.get(), self.served == 3

    assert is_worth(Line(), 5, actions=1)


def test_a_draw_that_is_kept_only_within_a_step():
    class Rolling(Hall):
        def step(self, action):
            self.roll = random.random()
            return super().step(action if self.roll < 0.5 else 0)

    assert is_worth(Rolling(lambda env: 1, length=3), 1 / 8)


def test_noise_may_be_made_a_float_of_numpy():
    def pay(env):
        assert isinstance(np.ones(1, np.float32)[0], np.float32)
        return np.float32(2 + env.np_random.normal()) + np.float64(random.random())

    assert is_worth(Once(pay), 2.5) and np.float32 is sys.modules["numpy"].float32


def test_draws_of_scipy_that_a_step_imports():
    def pay(env):
        from scipy import stats

        return env.die.rvs(random_state=env.np_random) + stats.expon.rvs(scale=2)

    die = pytest.importorskip("scipy.stats").rv_discrete(values=([0, 4], [0.75, 0.25]))
    assert is_worth(Once(pay, lambda env: setattr(env, "die", die)), 3)


def test_a_copy_of_the_last_info_is_dropped_where_it_multiplies_the_states(monkeypatch):
    monkeypatch.setattr("ssg_env.simulators.checks.state_growth._MOST_REPLAYS", 1_000)
    monkeypatch.setattr("ssg_env.simulators.adapters.derivation._PROBE_RUNS", 500)
    monkeypatch.setattr("ssg_env.simulators.adapters.env._FIRST_STEPS", 3)

    class Shop(gymnasium.Env):
        action_space, observation_space = spaces.Discrete(1), spaces.Discrete(2)

        def reset(self, seed=None, options=None):
            self.stock, self.last = 0, {}
            return 0, dict(self.last)

        def step(self, action):
            self.last = {"demand": (demand := random.randrange(110)), "before": self.stock}
            self.stock = demand % 2
            return self.stock, self.stock, False, False, dict(self.last)

    game = ssg_env.from_env(Shop(), discount=0.5)
    assert solvers.exact(game).exact == 1 and game.num_states == 2


def test_four_poisson_draws_at_once_are_refused_after_few_runs():
    def pay(env):
        RUNS.append(None)
        a, b, c, d = np.random.poisson(3), np.random.poisson(4), np.random.poisson(3), np.random.poisson(2)
        return a * b - c * d

    RUNS.clear()
    with pytest.raises(InputError, match="too many to enumerate"):
        solved(Once(pay))
    assert len(RUNS) < 20_000


def test_state_names_what_matters_of_a_list_that_grows_in_a_loop():
    def pay(env):
        while -3 < sum(env.cards) < 2:
            env.cards.append(random.choice([-1, 1]))
        return sum(env.cards) == 2

    solution = solved(Once(pay, clear=lambda env: setattr(env, "cards", [])), state=lambda env: sum(env.cards))
    assert solution.lower == pytest.approx(3 / 5, abs=1e-9) and "is not proved" in " ".join(solution.notes)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
@pytest.mark.parametrize("seed", [None, 3])
def test_a_function_may_make_an_environment_that_makes_its_generator(make, seed):
    def prepare(env):
        env.generators = [make(seed)]

    assert is_worth(lambda: Once(lambda env: env.generators[0].random() < 0.25, prepare), 0.25)


def test_a_random_layout_is_refused_after_few_runs_and_a_seed_fixes_it():
    def scatter(env):
        RUNS.append(None)
        while (goal := env.np_random.integers(40)) == 0:
            pass
        env.pits = [cell for cell in range(40) if cell != goal and env.np_random.random() < 0.2]

    RUNS.clear()
    with pytest.raises(InputError, match="fix one start with seed="):
        solved(env := Once(lambda env: len(env.pits), clear=scatter))
    assert len(RUNS) < 10_000
    env.reset(seed=1)
    assert is_worth(env, len(env.pits), seed=1)


def test_a_step_that_is_given_the_state_is_told_about_rules():
    class Stateless(Plain):
        def step(self, cell, move):
            return cell, 0, True

    with pytest.raises(InputError, match=r"step takes \(cell, move\).*Rules"):
        ssg_env.from_env(Stateless(), actions=2)
