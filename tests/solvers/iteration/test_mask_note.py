"""A result says so if an environment's advisory masks stand between a policy and the value."""

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env import solvers


class Levers(gymnasium.Env):
    observation_space, action_space = gymnasium.spaces.Discrete(1), gymnasium.spaces.Discrete(3)

    def __init__(self, rewards):
        self.rewards = rewards

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        return 0, {"action_mask": np.array([0, 1, 1], np.int8)}

    def step(self, action):
        return 0, self.rewards[action], True, False, {}


def verdict(game):
    return solvers.certify(game, lambda observation: 1)


@pytest.mark.parametrize("solve", [solvers.bvi, solvers.exact, verdict])
@pytest.mark.parametrize("horizon", [None, 3])
def test_the_note_comes_only_if_the_masks_cost_something(solve, horizon):
    notes = [note for note in solve(ssg_env.from_env(Levers((5, 1, 2)), horizon=horizon)).notes if "obeys" in note]
    assert len(notes) == 1 and "achieves [2, 2] at best" in notes[0]
    assert "obeys" not in " ".join(solve(ssg_env.from_env(Levers((2, 1, 2)), horizon=horizon)).notes)


def test_a_policy_that_disregards_the_masks_is_not_held_back_by_them():
    report = solvers.certify(ssg_env.from_env(Levers((5, 1, 2))), lambda observation: 0)
    assert report.regret.upper == 0 and "obeys" not in " ".join(report.notes)
