"""The network that the oracle teaches."""

import math
import os

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

import ssg_env
from ssg_env import agents, solvers
from tests.support.paying import MARKET, built, maze
from tests.support.python_games import Corridor, Counter, Race

SMALL = {"num_envs": 32, "net_arch": [32], "learning_rate": 0.02}
STEPS = 32 * 50


def taught(game, player=None, steps=STEPS):
    agent = agents.make("distilled", game, player, seed=0, **SMALL)
    agent.learn(steps)
    return agent


def regret(agent):
    return solvers.certify(agent.game, agent.strategy(), agent.player).regret.upper


def ladder():
    """Every action keeps the value 1, and in each state just one of them gets any further."""
    builder = ssg_env.GameBuilder()
    for rung in range(5):
        successors = np.roll([rung + 1, rung, max(rung - 1, 0)], rung)
        builder.add(f"r{rung}", "max", {name: f"r{to}" for name, to in zip("abc", successors, strict=True)})
    builder.add("r5")
    return builder.build("r0", ["r5"])


def ruinous():
    """Both actions keep an infinite value for "max", but retrying for ever does reach the goal."""
    states = {
        "start": ("max", {"retry": [(0.5, "start", 1), (0.5, "goal", 1)], "jump": [(1, "pit", 0)]}),
        "pit": ("max", {}),
        "goal": ("max", {}),
    }
    return built(states, targets="goal", property='<<max>> Rmax=? [ F "target" ]')


@pytest.mark.parametrize(
    ("game", "player"),
    [
        (ladder, "max"),
        (maze, "min"),
        (ruinous, "max"),
        (lambda: built(MARKET), "max"),
        (lambda: built(MARKET, 1e-3, discount=0.4), "min"),
        (lambda: ssg_env.from_rules(Race(), horizon=6), "min"),
        (lambda: ssg_env.from_env(Corridor("dict", first=2)), "max"),
    ],
)
def test_it_learns_to_play_optimally(game, player):
    assert regret(taught(game(), player)) < 1e-5


@pytest.mark.parametrize(("player", "sign"), [("max", 1), ("min", -1)])
def test_the_value_head_gives_the_seats_return_in_units_of_the_scale(player, sign):
    game = built(MARKET, 1000)
    agent = taught(game, player, 2 * STEPS)
    observations = torch.as_tensor(agent.model.env.reset())
    values = solvers.bvi(game, all_states=True).bounds(agent._vector._batch.copies["state"])[0]
    estimates = agent.model.policy.predict_values(observations).detach().numpy().ravel()
    is_open = values != 0  # The opponent can end a play before it begins.
    assert estimates[is_open] == pytest.approx(sign * values[is_open] / agent.settings.reward_scale, abs=0.02)


def test_it_learns_from_the_explored_part_of_a_game_that_cannot_be_built():
    game = ssg_env.from_rules(Counter(), bounds=(0, 1))
    run = agents.train(game, "distilled", steps=STEPS, checkpoints=1, seed=0, max_states=30, settings=SMALL)
    assert run.report.guarantee.lower > 0.999


def test_a_run_resumes_repeats_itself_and_goes_on_with_sb3(tmp_path):
    def new():
        return ssg_env.load("pursuit", constants={"size": 3})

    for name in ("run", "twin"):
        agents.train(new(), "distilled", tmp_path / name, steps=STEPS, checkpoints=1, seed=0, settings=SMALL)
        run = agents.train(new(), "distilled", tmp_path / name, steps=2 * STEPS, checkpoints=2, resume=True)
    game = new()
    agent, twin = (agents.load_agent(tmp_path / name, game) for name in ("run", "twin"))
    before = agent.model.policy.parameters_to_vector()
    assert np.array_equal(before, twin.model.policy.parameters_to_vector())
    assert len(run.curve) == 2 and math.isclose(regret(agent), run.report.regret.upper, abs_tol=1e-6)

    agent.set_opponent(solvers.bvi(game, all_states=True).strategy("min"))
    agent.model.learn(512, oracle := agents.CertifyCallback())
    assert not np.array_equal(before, agent.model.policy.parameters_to_vector())
    assert oracle.report.regret.upper < 0.01
    agent.model.save(tmp_path / "model.zip")
    loaded = MaskablePPO.load(tmp_path / "model.zip", agents.SB3VecEnv(game, 32), learning_rate=1e-5).learn(256)
    assert solvers.certify(game, agents.SB3Policy(game, loaded)).regret.upper < 0.01


def test_training_on_can_be_watched_in_a_game_with_a_discount():
    agent = taught(built(MARKET, discount=0.9), "max")
    agent.model.learn(512, oracle := agents.CertifyCallback())
    assert oracle.report.regret.upper < 1e-5


@pytest.mark.skipif(not os.environ.get("SSG_SLOW"), reason="takes most of a minute")
def test_pig():
    assert agents.train(ssg_env.load("pig"), "distilled", seed=0, max_regret=1e-3).report.regret.upper <= 1e-3
