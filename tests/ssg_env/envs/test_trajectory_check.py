"""Following plays by their observations alone."""

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.trajectory_check import Mismatch, ObservedStep, TrajectoryCheck, rows


def follow(follower, env, view, steps, sees_ends=True):
    """Play at random, and return each belief with the true observation."""
    random, beliefs, belief = np.random.default_rng(0), [], None
    env.reset(seed=0)
    for _ in range(steps):
        if belief is None:
            belief = follower.start(rows(view(np.array([env.reset()[0]])))[0])
        action = int(random.integers(env.action_space.n))
        observation, _, terminated, truncated, _ = env.step(action)
        is_known = sees_ends or not (terminated or truncated)
        shown = rows(view(np.array([observation])))[0] if is_known else None
        belief = follower.step(belief, ObservedStep(action, shown, terminated, truncated and not terminated))
        assert (belief is None) == (terminated or truncated)
        beliefs += [(belief, observation)] if belief else []
    return beliefs


def hiding(cells):
    return {"row": cells // 4, "more": (cells % 4 > 1, np.zeros((len(cells), 2)))}


@pytest.mark.parametrize("sees_ends", [True, False])
@pytest.mark.parametrize("view", [np.array, hiding])
def test_frequencies_are_tested_even_where_state_is_hidden(view, sees_ends):
    dynamics = Dynamics.of(ssg_env.from_gymnasium(gymnasium.make("FrozenLake-v1")), "index")

    def run(**options):
        env = gymnasium.make("FrozenLake-v1", max_episode_steps=4, **options)
        return follow(TrajectoryCheck(dynamics, "max", view, sees_ends=sees_ends), env, view, 12_000, sees_ends)

    beliefs = run()
    assert all(cell in dynamics.indices[list(belief.states)] for belief, cell in beliefs)
    assert (max(len(belief.states) for belief, _ in beliefs) > 1) == (view is hiding)
    with pytest.raises(Mismatch, match="probabilities"):
        run(success_rate=0.5)


@pytest.mark.parametrize("seat", ["max", "min"])
def test_an_opponent_may_play_as_it_likes(seat):
    game = ssg_env.load("pig", constants={"goal": 8})
    dynamics, opponents = Dynamics.of(game), [ssg_env.UniformPolicy(game), ssg_env.RulePolicy(game, lambda _: "roll")]
    beliefs = follow(TrajectoryCheck(dynamics, seat), ssg_env.SeatEnv(game, seat, opponents), np.array, 2000)
    assert beliefs and all((dynamics.observe(np.array(belief.states)) == seen).all() for belief, seen in beliefs)
    flipped = gymnasium.wrappers.TransformAction(ssg_env.SeatEnv(game, seat), lambda action: 1 - action, None)
    with pytest.raises(Mismatch, match="cannot lead"):
        follow(TrajectoryCheck(dynamics, seat), flipped, np.array, 2000)
