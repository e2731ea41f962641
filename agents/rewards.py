"""How the learners see a game's rewards, so that their settings need not depend on its scale."""

from collections.abc import Container
from typing import Any

from ssg_env.envs.rewards import largest_reward
from ssg_env.errors import InputError
from ssg_env.space import StateSpace

# Where the target has to be reached, circling for ever is worth infinity even if it is free. So a lap without rewards
# pays Maximizer this part of the scale.
LAP = 0.25
# The most that a network is paid, in units of the scale. The forfeit of a dead end would drown all else.
LARGEST = 100.0


def game_defaults(
    space: StateSpace, given: Container[str], discount_name: str, discount: float, sees_clock: bool = True
) -> dict[str, float]:
    """The settings that a learner takes from a game with rewards.

    Without a discount of the game's own or a horizon that it sees, it gets the given `discount`, since a loop would be
    as good as leaving it.
    """
    total = space.objective.total
    if total is None:
        if "reward_scale" in given:
            raise InputError("the setting reward_scale is for games with rewards, and this one asks for a probability")
        return {}
    is_bounded = total.discount < 1 or (sees_clock and space.objective.steps is not None)
    defaults = {discount_name: float(total.discount) if is_bounded else discount}
    return defaults if "reward_scale" in given else defaults | {"reward_scale": largest_reward(space)}


def without_scale(space: StateSpace, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings that apply: a probability has no scale."""
    return {name: value for name, value in settings.items() if space.objective.total or name != "reward_scale"}


def require_scale(scale: float) -> None:
    if not 0 < scale < float("inf"):
        raise InputError(f"the setting reward_scale must be a positive number, not {scale}")
