"""Gymnasium's toy-text environments as games."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.model.explicit import ExplicitGame, ListedChoice, listed_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Variable
from ssg_env.model.rationals import as_probability
from ssg_env.objectives import pose_property
from ssg_env.runtime.text import Source

_PHASES = ("playing", "won", "lost", "starting")
_PLAYING, _WON, _LOST, _STARTING = range(4)


def from_gymnasium(env: Any, success: Callable[[int, float], bool] | None = None) -> Game:
    """Make a game of reaching success from the transition table of FrozenLake, Taxi, CliffWalking or the like.

    Most people want `from_env`, which keeps the environment's rewards, wrappers and time limit. This function ignores
    all three: the value of its game is the probability that an episode ends in success, however long that takes. So
    CliffWalking's cliff costs nothing.

    The variable `state` is the environment's observation and the actions keep their indices, so a policy that was
    trained in the environment can be certified on the game.

    Args:
        env: A Gymnasium environment with the attributes `P` and `initial_state_distrib`.
        success: A function of the next state and the reward, which says whether a terminating step is a success. By
            default success is the goal of a lake, even an unreachable one, or else any terminating step with the
            highest reward.

    Returns:
        A one-player game.

    Raises:
        InputError: If the environment has no transition table, or if `success` is left out and not clear: a lake's
            hole pays as much as its goal, several endings have different positive rewards, or all have the same and
            another step earns more, or as much and that is no cost.

    Example:
        >>> import gymnasium
        >>> import ssg_env
        >>> game = ssg_env.from_gymnasium(gymnasium.make("FrozenLake-v1"))
        >>> print(ssg_env.solvers.exact(game).exact)
        14/17
    """
    inner = getattr(env, "unwrapped", env)
    name = getattr(getattr(env, "spec", None), "id", type(inner).__name__)
    require_table(env)
    size, actions = int(inner.observation_space.n), range(inner.action_space.n)
    moves = {(state, action): inner.P[state][action] for state in range(size) for action in actions}
    judge = success or _evident_success(name, inner, moves)
    numbers = {(state, _PLAYING): state for state in range(size)}

    def number_of(state: int, phase: int) -> int:
        if state not in range(size):
            raise InputError(f"{name}: the table leads to {state!r}, which is no observation")
        return numbers.setdefault((int(state), phase), len(numbers))

    rows = []
    for (state, action), steps in moves.items():
        phases = [(_WON if judge(to, reward) else _LOST) if ends else _PLAYING for _, to, reward, ends in steps]
        branches = [
            (number_of(step[1], phase), _meant(float(step[0]))) for step, phase in zip(steps, phases, strict=True)
        ]
        rows.append(ListedChoice(state, 0, str(action), branches))
    starts = [(state, _meant(float(weight))) for state, weight in enumerate(inner.initial_state_distrib) if weight > 0]
    initial = starts[0][0] if len(starts) == 1 else number_of(0, _STARTING)
    rows += [ListedChoice(initial, 0, "0", starts)] if len(starts) != 1 else []
    variables = [Variable("state", 0, size - 1), Variable("phase", 0, _STARTING, names=_PHASES)]
    labels = {_PHASES[wanted]: [n for (_, phase), n in numbers.items() if phase == wanted] for wanted in (_WON, _LOST)}
    with walking_trees():
        table = ExplicitGame("mdp", variables, list(numbers), ["max"], rows, [initial], labels)
        return Game(pose_property(listed_model(Source(name), table, is_indexed=True), 'Pmax=? [ !"lost" U "won" ]'))


def require_table(env: Any) -> None:
    """Refuse an environment whose steps do not follow a transition table."""
    inner = getattr(env, "unwrapped", env)
    name = getattr(getattr(env, "spec", None), "id", type(inner).__name__)
    if not hasattr(inner, "P") or not hasattr(inner, "initial_state_distrib"):
        raise InputError(
            f"{name}: from_gymnasium needs a transition table `P` and `initial_state_distrib`; "
            "ssg_env.from_env needs neither"
        )
    if getattr(inner, "fickle_passenger", False):
        raise InputError(f"{name}: a fickle passenger is not in the transition table, so use ssg_env.from_env")


def _evident_success(name: str, env: Any, moves: dict[tuple[int, int], Any]) -> Callable[[int, float], bool]:
    """What the environment leaves no doubt about. The loops that tables give to final states are never played."""
    steps = [(state, *step[1:]) for (state, _), outcomes in moves.items() for step in outcomes if step[0] > 0]
    live = {state for state, to, _, ends in steps if to != state or not ends}
    endings = {(to, reward) for state, to, reward, ends in steps if ends and state in live}
    paid = sorted({reward for _, reward in endings})
    if (goals := _goals_of_lake(env)) is not None:
        at_goal = min((reward for to, reward in endings if to in goals), default=np.inf)
        if all(reward < at_goal for to, reward in endings if to not in goals):
            return lambda state, reward: state in goals and reward >= at_goal  # As stored runs judged the goal's loops.
        doubt = "the reward for a hole is at least that for the goal"
    elif len(paid) > 1:
        if paid[-2] <= 0:
            return lambda _, reward: reward == paid[-1]
        doubt = "episodes can end with several different positive rewards"
    elif paid:
        going_on = max((reward for _, _, reward, ends in steps if not ends), default=0)
        if paid[0] > going_on or paid[0] == going_on < 0:
            return lambda _, reward: reward == paid[0]
        doubt = f"every episode ends with the reward {paid[0]}, which is no better than that of other steps"
    else:
        doubt = "no step ends an episode"
    raise InputError(f"{name}: it is not clear what success is, since {doubt}; pass success=lambda state, reward: ...")


def _goals_of_lake(env: Any) -> set[int] | None:
    """The cells marked G, if the environment has a map like FrozenLake's."""
    cells = getattr(env, "desc", None)
    if not isinstance(cells, np.ndarray) or cells.dtype != "S1" or cells.size != env.observation_space.n:
        return None
    return set(np.flatnonzero(cells == b"G").tolist()) if set(cells.tobytes()) <= set(b"SFHG") else None


@functools.lru_cache(maxsize=4096)
def _meant(probability: float) -> Any:
    """The simple fraction that a computed double stands for, such as 1/3 for (1 - 1/3) / 2."""
    simple = Fraction(probability).limit_denominator(10**6)
    return as_probability(simple if abs(simple - probability) <= 1e-15 * probability else probability)
