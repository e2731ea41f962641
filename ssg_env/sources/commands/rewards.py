"""The explorer's work on rewards. Each function's first argument is None without them, and it compiles to nothing."""

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline
from ssg_env.sources.commands.calculator import load, look_up, write_reward
from ssg_env.sources.commands.enclosures import ZERO, add, divide, whole
from ssg_env.sources.commands.tables import LOWER, PAYOUT, REWARD_WIDTH, UPPER, Scratch, Tables
from ssg_env.states.graph import Rewards
from ssg_env.states.store import NONE


@inline
def earn(earned: Array | None, tables: Tables, scratch: Scratch, keys: Array, state: int, action: int) -> bool:
    """Give the open choice its action's reward. False if that has to be asked for."""
    if earned is None:
        return True
    result, choice = look_up(tables, scratch, keys, state, tables.actions[action].reward), scratch.progress[0].choices
    if result == NONE:
        return False
    scratch.pending[choice].reward = result
    for offset in range(REWARD_WIDTH):
        earned[choice * REWARD_WIDTH + offset] = tables.results[result + offset]
    return True


@inline
def pay(payouts: Array | None, scratch: Scratch, branch: int, position: int) -> None:
    if payouts is not None:
        payouts[branch] = scratch.earned[position * REWARD_WIDTH + PAYOUT]


@inline
def pays_alike(payouts: Array | None, scratch: Scratch, branch: int, position: int) -> bool:
    if payouts is None:
        return True
    return payouts[branch] == scratch.earned[position * REWARD_WIDTH + PAYOUT]


@inline
def store_mean(rewards: Rewards | None, scratch: Scratch, choice: int, first: int, end: int) -> bool:
    """Give a stored choice the mean of some pending choices' rewards. False if only the plain form can tell."""
    if rewards is None:
        return True
    progress, mean, at = scratch.progress[0], rewards.mean[choice], first * REWARD_WIDTH
    if end - first > 1:
        if progress.judged == progress.state:
            mean.lower, mean.upper = progress.mean_lower, progress.mean_upper
            return True
        total = ZERO
        for position in range(first, end):
            total = add(total, load(scratch.earned, position * REWARD_WIDTH))
        if not write_reward(scratch.earned, at, divide(total, whole(end - first))):
            return False
    mean.lower, mean.upper = scratch.earned[at + LOWER], scratch.earned[at + UPPER]
    return True
