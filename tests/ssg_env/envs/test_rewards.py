"""What environments pay in games with rewards."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test

import ssg_env
from ssg_env import agents, solvers
from ssg_env.envs.batch import Batch
from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.equivalence import require_same_game
from ssg_env.envs.forced_outcomes import ForcedOutcomes
from ssg_env.envs.trajectory_check import Mismatch, ObservedStep, TrajectoryCheck, rows
from tests.support.paying import MARKET, built, maze

EPISODES = 1500

TWO_STARTS = """smg
player one [a], [b] endplayer
player two [c], [d] endplayer
module m
  x : [0..3];
  [a] x=0 -> 0.5:(x'=1) + 0.5:(x'=3);
  [b] x=0 -> (x'=2);
  [c] x=1 | x=2 -> 0.5:(x'=x-1) + 0.5:(x'=3);
  [d] x=1 | x=2 -> 0.5:true + 0.5:(x'=0);
endmodule
init x<2 endinit
rewards [a] true : 8; [c] true : -3; x=1 : 6; x=3 : 1; endrewards
"""


def at_random(random, masks):
    return (random.random(masks.shape) * masks).argmax(axis=-1)


def single_returns(env, random):
    env.reset(seed=1)
    for _ in range(EPISODES):
        info, total, weight, is_over = env.reset()[1], 0.0, 1.0, False
        while not is_over:
            _, reward, terminated, truncated, info = env.step(at_random(random, info["action_mask"]))
            total, weight, is_over = total + weight * reward, weight * info["discount"], terminated or truncated
        yield total


def aec_returns(env, random, side):
    for seed in range(EPISODES):
        env.reset(seed=seed)
        total, weight = 0.0, 1.0
        while not (env.terminations[side] or env.truncations[side]):
            env.step(at_random(random, env.infos[env.agent_selection]["action_mask"]))
            total, weight = total + weight * env.rewards[side], weight * env.infos[side]["discount"]
        yield total


def batched_returns(env, random):
    """Of each copy's third episode, so that nothing may be left over from the others."""
    is_sb3 = isinstance(env, agents.SB3VecEnv)
    (env.seed(1), env.reset()) if is_sb3 else env.reset(seed=1)
    totals, weights, ended = np.zeros(env.num_envs), np.ones(env.num_envs), np.zeros(env.num_envs)
    while ended.min() < 3:
        rewards, *ends, infos = env.step(at_random(random, env.action_masks()))[1:]
        discounts = np.array([info["discount"] for info in infos]) if is_sb3 else infos["discount"]
        totals += weights * rewards * (ended == 2)
        weights, ended = np.where(ended == 2, weights * discounts, 1.0), ended + np.any(ends, axis=0)
    return totals


def returns(kind, game, side):
    random, limit = np.random.default_rng(0), {"max_steps": 25}
    if kind == "aec":
        return aec_returns(ssg_env.AECGameEnv(game, **limit), random, side)
    if kind in ("game", "seat"):
        env = ssg_env.GameEnv(game, **limit) if kind == "game" else ssg_env.SeatEnv(game, side, **limit)
        return single_returns(env, random)
    make = agents.SB3VecEnv if kind == "sb3" else ssg_env.VectorSeatEnv
    return batched_returns(make(game, EPISODES, "both" if kind == "both" else side, **limit), random)


@pytest.mark.parametrize("kind", ["game", "both", "seat", "vector", "sb3", "aec"])
@pytest.mark.parametrize("terms", [{}, {"discount": 0.6}, {"horizon": 3}, {"horizon": 2, "discount": 0.5}, "starts"])
def test_mean_returns_agree_with_evaluate(write, kind, terms):
    def fresh():
        if terms == "starts":
            return ssg_env.load(write(TWO_STARTS), "<<one>> Rmax=? [ C<=9 discount=0.5 ]", initial="uniform")
        return built(MARKET, **terms)

    game = fresh()
    truth = solvers.evaluate(game, ssg_env.UniformPolicy(game), ssg_env.UniformPolicy(game)).lower
    for side, sign in (("max", 1), ("min", -1))[: 1 if kind in ("game", "both") else 2]:
        sample = np.array(list(returns(kind, fresh(), side)))
        assert abs(sample.mean() - sign * truth) < 4 * sample.std() / EPISODES**0.5


CHAIN = {
    "a": ("min", {"go": [(1, "b", 1)]}),
    "b": ("max", {"go": [(1, "c", 2)]}),
    "c": ("min", {"go": [(1, "d", -8)]}),
    "d": ("max", {"go": [(1, "d", 16)]}),
}


def test_a_step_pays_for_all_the_moves_that_it_covers():
    game, wanted = built(CHAIN, discount=0.5), [(1 + 2 / 2 - 8 / 4, 1 / 8), (16, 1 / 2), (16, 1 / 2)]
    seat, vector = ssg_env.SeatEnv(game, "max", max_steps=3), agents.SB3VecEnv(game, 2, "max", max_steps=3)
    vector.reset()
    for _ in range(2):
        seat.reset()
        for number, (reward, discount) in enumerate(wanted):
            seat, vector = pickle.loads(pickle.dumps((seat, vector)))
            _, paid, terminated, truncated, info = seat.step(0)
            assert (paid, info["discount"], terminated, truncated) == (reward, discount, False, number == 2)
            _, paid, _, infos = vector.step(np.zeros(2, int))
            assert (paid[1], infos[1]["discount"]) == (reward, discount)
        assert infos[0]["episode"]["r"] == 32 and "is_success" not in infos[0] | info


def test_a_game_that_is_over_before_the_seat_moves_pays_once():
    game = built({"a": ("min", {"go": [(1, "b", 5)]}), "b": ("max", {"stay": [(1, "b", 0)]})})
    seat, vector = ssg_env.SeatEnv(game, "max"), ssg_env.VectorSeatEnv(game, 1, "max")
    seat.reset(), vector.reset()
    assert [seat.step(0)[1:3] for _ in range(2)] == [(5, True), (0, True)]
    assert [vector.step([0])[1][0] for _ in range(4)] == [5, 0, 5, 0]


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_dead_end_that_is_worth_infinity_is_dearer_than_any_episode(scale):
    seat, vector = ssg_env.SeatEnv(maze(scale), "min"), ssg_env.VectorSeatEnv(maze(scale), 1, "min")
    for names, total, has_arrived in ((["jump"], -4000, False), (["go", "idle", "go"], -7, True)):
        seat.reset(), vector.reset()
        actions = [seat.action_names.index(name) for name in names]
        for steps in ([seat.step(action) for action in actions], [vector.step([action]) for action in actions]):
            assert sum(step[1] for step in steps) == total * scale
            assert steps[-1][2] and steps[-1][4]["is_success"] == has_arrived


def test_the_libraries_accept_them():
    check_env(ssg_env.SeatEnv(built(MARKET, discount=0.9), "max"), skip_render_check=True)
    check_env(ssg_env.GameEnv(maze()), skip_render_check=True)
    with pytest.warns(UserWarning, match="recommend agents to be named"):
        api_test(ssg_env.AECGameEnv(built(MARKET)), 50)


def test_a_steered_step_draws_among_the_outcomes_that_lead_there():
    env = gymnasium.wrappers.RecordEpisodeStatistics(ssg_env.GameEnv(built(MARKET)))
    forced, paid = ForcedOutcomes(env), set()
    game = env.unwrapped.game
    low = next(choice for choice in (0, 1) if game.state(*game.successors(0, choice))["state"] == "buy")
    (successor,) = game.successors(0, low)
    for seed in range(20):
        forced.reset(seed)
        forced.step(low, successor)
        paid.add(env.episode_returns)
    assert paid == {1, -3}


def test_games_with_other_rewards_are_other_games():
    ours = Dynamics.of(built(MARKET))
    require_same_game(ours, built(MARKET, labels={"unused": "end"}, property="<<max>> Rmax=? [ Fc false ]"))
    swapped = MARKET | {"open": ("min", MARKET["open"][1] | {"low": [(1, "buy", -1)]})}
    for theirs in (built(MARKET, 2), built(swapped), built(MARKET, discount=0.5), built(MARKET, targets="end")):
        with pytest.raises(Mismatch, match="is not the environment's"):
            require_same_game(ours, theirs)


@pytest.mark.parametrize("seat", ["max", "min", None])
@pytest.mark.parametrize("discount", [1, 0.5])
@pytest.mark.parametrize("view", [np.array, np.zeros_like])
def test_a_follower_compares_rewards(seat, discount, view):
    def follow(states, change=float, sees_rewards=True):
        played, random, belief = built(states, discount=discount), np.random.default_rng(0), None
        env = ssg_env.SeatEnv(played, seat) if seat else ssg_env.GameEnv(played)
        follower = TrajectoryCheck(Dynamics.of(built(MARKET, discount=discount)), seat, view, sees_rewards=sees_rewards)
        env.reset(seed=0)
        for _ in range(2000):
            belief = belief or follower.start(rows(view([env.reset()[0]]))[0])
            action = int(random.integers(env.action_space.n))
            shown, reward, terminated, _, _ = env.step(action)
            belief = follower.step(
                belief, ObservedStep(action, rows(view([shown]))[0], terminated, False, change(reward))
            )

    follow(MARKET, np.float32)
    follow(MARKET, lambda reward: 2 * reward, sees_rewards=False)
    if seat != "min":  # Whose every step may end with moves of the opponent.
        with pytest.raises(Mismatch, match="gave the reward"):
            follow(MARKET, lambda reward: 1.01 * reward)
    if seat is None:
        luckier = MARKET | {"open": ("min", MARKET["open"][1] | {"low": [(0.9, "buy", 1), (0.1, "buy", -3)]})}
        with pytest.raises(Mismatch, match="probabilities"):
            follow(luckier)


def test_a_copy_can_begin_in_any_state_and_is_then_paid_as_from_there():
    game = ssg_env.load("courier")
    solution = solvers.bvi(game)
    batch = Batch(game, 2, None, solution.strategy("max"), "vector", None, strict=True)
    batch.reset()
    states = [game.state(number) for number in range(game.num_states)]
    last_lane = {"done": max(state["done"] for state in states) - 1, "lane": 1, "stock": 1, "stopped": True}
    batch.start_at(np.array([1]), np.array([states.index(last_lane)]))
    assert [states[state]["done"] for state in batch.copies["state"]] == [0, last_lane["done"]]
    rewards = batch.step(np.zeros(2, np.int64)).rewards  # The ring road, after the warden has sent one copy back.
    assert rewards.tolist() == [-3, -3 - 8]
