"""Agents, training and comparisons on games with rewards."""

import csv
import itertools
import json
import math
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.comparison.reward_axis import RewardAxis
from ssg_env.agents.comparison.table import rows
from ssg_env.agents.ranking import shortfall
from ssg_env.agents.runs import read_run
from ssg_env.agents.sb3.reward_shaping import ShapedVecEnv
from ssg_env.runtime.interval import Interval
from ssg_env.solvers.evaluation.report import Report
from ssg_env.solvers.results import Progress
from tests.support.paying import MARKET, built, maze

SCALES = (1, 1000, Fraction(1, 1024))
STEPS = {"minimax-q": 20_000, "maskable-ppo": 4096, "ppo": 4096, "a2c": 4096, "dqn": 6000}


def play(name, game, player, **settings):
    agent = agents.make(name, game, player, seed=0, **settings)
    if name in STEPS:
        agent.learn(STEPS[name])
    return agent.strategy()


@pytest.mark.parametrize("name", ["greedy", "mcts", "vi", "optimal", *STEPS])
def test_the_scale_of_the_rewards_changes_no_policy(name):
    def choices(scale):
        game = built(MARKET, scale)
        game.build()
        return play(name, game, "max").probabilities(np.arange(game.num_states)).tolist()

    first, *others = map(choices, SCALES)
    assert others == [first, first]


@pytest.mark.parametrize("name", ["mcts", "vi", "optimal", "minimax-q"])
@pytest.mark.parametrize("terms", [{}, {"discount": 0.4}, {"horizon": 3}])
@pytest.mark.parametrize("player", ["max", "min"])
def test_mixed_signs_are_played_well(name, terms, player):
    game = built(MARKET, **terms)
    policy = play(name, game, player, **({"simulations": 5000} if name == "mcts" else {}))
    assert solvers.certify(game, policy, player).regret.upper < 1e-5


@pytest.mark.parametrize("name", ["greedy", "mcts", "vi", "optimal", "minimax-q", "maskable-ppo"])
def test_free_circling_and_dead_ends_are_not_taken_for_cheap(name):
    game = maze()
    guarantee = solvers.certify(game, play(name, game, "min"), "min").guarantee
    assert guarantee.lower <= 7 <= guarantee.upper < 7.001


def test_greedy_takes_the_best_reward_and_else_heads_for_one():
    states = {
        "a": ("max", {"away": [(1, "end", 0)], "on": [(1, "b", 0)], "pay": [(1, "c", -1)]}),
        "b": ("max", {"back": [(1, "end", 0)], "on": [(1, "c", 0)]}),
        "c": ("max", {"little": [(1, "end", 1)], "more": [(0.5, "end", -1), (0.5, "end", 5)]}),
        "end": ("max", {}),
    }
    game = built(states)
    assert solvers.certify(game, play("greedy", game, "max"), exact=True).exact["guarantee"] == 2


def test_one_discount_for_each_step_gives_the_games_total():
    game, random = built(MARKET, discount=0.5), np.random.default_rng(0)
    env = ShapedVecEnv(game, 20_000, "max", scale=16.0, seed=0)
    env.seed(0), env.reset()
    totals, weights = np.zeros(env.num_envs), np.ones(env.num_envs)
    for _ in range(12):
        _, rewards, dones, _ = env.step((random.random(env.action_masks().shape) * env.action_masks()).argmax(1))
        totals, weights = totals + 16 * weights * rewards, 0.5 * weights * ~dones
    truth = solvers.evaluate(game, ssg_env.UniformPolicy(game), ssg_env.UniformPolicy(game)).lower
    assert abs(totals.mean() - truth) < 4 * totals.std() / env.num_envs**0.5


@pytest.mark.parametrize(("name", "discount"), [("minimax-q", "discount"), ("a2c", "gamma")])
def test_a_run_keeps_the_games_discount_and_its_scale(tmp_path, name, discount):
    game = built(MARKET, 1000, discount=0.5)
    agents.train(game, name, tmp_path / "own", steps=600, checkpoints=1)
    stored = read_run(tmp_path / "own")
    assert (stored["version"], stored["settings"][discount], stored["settings"]["reward_scale"]) == (2, 0.5, 16_000)
    agents.train(game, name, tmp_path / "given", steps=600, checkpoints=1, settings={"reward_scale": 3})
    agents.train(game, name, tmp_path / "given", steps=1200, checkpoints=1, resume=True)
    assert read_run(tmp_path / "given")["settings"]["reward_scale"] == 3
    with pytest.raises(ssg_env.InputError, match="positive"):
        agents.make(name, game, reward_scale=0)
    with pytest.raises(ssg_env.InputError, match="for games with rewards"):
        agents.make(name, ssg_env.load("figure1"), reward_scale=2)
    assert "reward_scale" not in agents.make(name, ssg_env.load("figure1")).all_settings()


@pytest.mark.parametrize(("player", "sign"), [("min", 1), ("max", -1)])
def test_where_regrets_say_nothing_the_guarantee_decides(player, sign):
    def report(lower, upper, regret=math.inf):
        guarantee = Interval(*sorted((sign * lower, sign * upper)))
        return Report(player, guarantee, Interval(-math.inf, math.inf), Interval(0, regret), None, False)

    ranked = [report(9, 9, 2), report(3, 4), report(1, 5), report(1, math.inf), report(math.inf, math.inf)]
    assert all(shortfall(better) < shortfall(worse) for better, worse in itertools.pairwise(ranked))


class Idler(agents.Agent):
    """Goes the way in its second stretch alone."""

    def strategy(self, player=None):
        action = "go" if self.steps == 2 else "idle"
        return ssg_env.RulePolicy(self.game, lambda state: action if state["state"] in ("start", "way") else "circle")


def scalars(folder, tag):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]


def test_training_keeps_the_finite_checkpoint(tmp_path):
    run = agents.train(maze(), Idler, tmp_path, steps=3, checkpoints=3)
    assert [point["regret"]["lower"] for point in read_run(tmp_path)["curve"]] == ["inf", 0, "inf"]
    assert run.report.regret.upper < 1e-5
    assert scalars(tmp_path, "certified/guarantee") == [math.inf, pytest.approx(7), math.inf]


def test_logged_bounds_of_any_size_stay_bounds(tmp_path):
    pairs = [(-math.inf, math.inf), (-1e90, 1e90), (1e80, 1e90), (-7.3, -7.1), (7.1, 7.3), (math.inf, math.inf)]
    with agents.BoundsLogger(tmp_path) as logger:
        for step, pair in enumerate(pairs):
            logger(Progress(*pair, step, 1, 0, 0.0))
    lower, middle, upper, gap = (scalars(tmp_path, f"bounds/{tag}") for tag in ("lower", "middle", "upper", "gap"))
    assert all(low <= one and two <= high for low, (one, two), high in zip(lower, pairs, upper, strict=True))
    assert math.isfinite(lower[2]) and lower[3] > -7.301 and gap[-1] == 0 and not np.isnan(middle).any()


def test_a_comparison_holds_negative_and_infinite_numbers(tmp_path):
    games = {"maze": maze(), "debt": built(MARKET, -1000), "chance": ssg_env.load("figure1")}
    comparison = agents.compare(games, ["random", "brtdp"], tmp_path, seeds=1)
    assert not comparison.failures
    results = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert results["version"] == 2 and [game.get("rewards") for game in results["games"]] == [True, True, None]
    with open(tmp_path / "results.csv", newline="") as file:
        random, brtdp, in_debt, *_ = csv.DictReader(file)
    assert float(random["regret_lower"]) == math.inf and float(brtdp["guarantee_upper"]) == pytest.approx(7)
    assert float(in_debt["guarantee_upper"]) < -1000
    assert str(comparison).splitlines()[2].split()[:5] == ["random", "inf", "inf", "inf", "inf"]
    assert read_run(tmp_path / "maze/brtdp/seed-0")["bounds"][-1][1:] == pytest.approx([7, 7])
    assert "return against one opponent" in (tmp_path / "report.html").read_text()


def test_cells_tell_infinite_from_unknown_and_round_outwards():
    def cells(*guarantees):
        intervals = [{"lower": lower, "upper": upper} for lower, upper in guarantees]
        names = ("against_random", "against_optimal", "guarantee", "regret")
        runs = [{"game": "g", "agent": "a", "steps": 0, "seconds": 0} | dict.fromkeys(names, at) for at in intervals]
        return [str(cell) for cell in rows({"runs": runs}, {"game": "g", "player": "max", "rewards": True})[0][2:4]]

    assert cells(("-inf", "-inf")) == ["-inf", "-inf"]
    assert cells(("-inf", 3)) == ["[-inf, 3]", "unknown"]
    assert cells((-1.234541e-9, -1.23454e-9)) == ["-1.2345e-9", "≥ -1.2346e-9"]
    assert cells((-2, -2), (-1, -1), ("-inf", "-inf"))[1] == "≥ -2 (-inf to -1)"


@pytest.mark.parametrize("finite", [[], [0.0], [-3.0, 2.0], [1.0, 1e9]])
def test_infinities_are_drawn_beyond_all_numbers(finite):
    height = RewardAxis([*finite, math.inf, -math.inf], 1.0)
    drawn = [height(number) for number in (-math.inf, *finite, math.inf)]
    assert np.isfinite(drawn).all() and (np.diff(drawn) > 0).all()


class Foreign(gymnasium.Env):
    """An environment that tells nothing of its game."""

    def __init__(self, game):
        self._inner = ssg_env.SeatEnv(game, "min")
        self.observation_space, self.action_space = self._inner.observation_space, self._inner.action_space

    def reset(self, *, seed=None, options=None):
        return self._inner.reset(seed=seed)

    def step(self, action):
        return self._inner.step(action)


def test_the_callback_compares_rewards_unless_it_knows_the_environments_game():
    def certified(env):
        oracle = agents.CertifyCallback(maze(), player="min")
        A2C("MlpPolicy", VecNormalize(DummyVecEnv([lambda: env]), norm_obs=False), seed=0).learn(50, oracle)
        return oracle.best_report.value.upper

    shaped = gymnasium.wrappers.TransformReward(ssg_env.SeatEnv(maze(), "min"), lambda reward: reward / 9 - 1)
    assert certified(shaped) == certified(Foreign(maze())) == pytest.approx(7)
    with pytest.raises(ssg_env.InputError, match="gave the reward -6 where the game gives -3"):
        certified(Foreign(maze(2)))
    with pytest.raises(ssg_env.InputError, match="rewards in"):
        certified(ssg_env.SeatEnv(maze(2), "min"))
