"""Classes that have only a count or a list for their actions."""

import pickle
import types

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.errors import InputError
from tests.support.small_envs import is_worth


class Stairs:
    """Only the action `up` climbs. With `is_strict`, any but that and `down` is an error."""

    def __init__(self, down, up, is_strict=False, **attributes):
        vars(self).update(attributes, down=down, up=up, is_strict=is_strict)

    def reset(self):
        self.height = 0
        return 0

    def step(self, action):
        if self.is_strict and action not in (self.down, self.up):
            raise ValueError("Invalid action")
        self.height += action == self.up
        return self.height, float(self.height == 3), self.height == 3


@pytest.mark.parametrize("is_strict", [False, True])
@pytest.mark.parametrize(
    ("taken", "attributes"),
    [
        ((0, 1), {"action_space": ["d", "u"]}),
        ("du", {"action_space": ["d", "u"]}),
        ((0, 1), {"action_space": {0: "d", 1: "u"}}),
        ((1, 2), {"action_space": {"d": 1, "u": 2}}),
        ((0, 1), {"action_space": types.SimpleNamespace(n=2)}),
        ((0, 1), {"actions": [(0, -1), (0, 1)]}),
        ("du", {"actions": ["d", "u"], "n_actions": 2}),
        ((0, 1), {"nA": 2}),
    ],
)
def test_the_actions_are_those_that_the_step_understands(taken, attributes, is_strict):
    assert is_worth(Stairs(*taken, is_strict, **attributes), 0.25, discount=0.5)


def test_a_result_says_what_the_actions_were_taken_to_be():
    class Unfinished(Stairs):
        @property
        def action_space(self):
            raise NotImplementedError

    game = pickle.loads(pickle.dumps(ssg_env.from_env(Stairs(0, 1, n_actions=2))))
    assert "taken to be [0, 1], from `n_actions`" in " ".join(solvers.bvi(game).notes)
    assert is_worth(Unfinished(0, 1, n_actions=2), 1)


def test_a_count_that_changes_is_not_trusted():
    class Changing(Stairs):
        def step(self, action):
            self.nA = 3
            return super().step(action)

    with pytest.raises(InputError, match="Pass actions="):
        ssg_env.from_env(Changing(0, 2, nA=2))
