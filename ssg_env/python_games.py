"""Games from Python code: rules of one's own, an environment, or a game of OpenSpiel's."""

from collections.abc import Callable
from typing import Any

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.simulators.adapters.env import EnvSimulator
from ssg_env.simulators.adapters.openspiel import OpenSpielSimulator
from ssg_env.simulators.adapters.rules import Rules, RulesSimulator
from ssg_env.simulators.simulation import pose_simulator

ValueBounds = tuple[float, float] | None


def from_rules(rules: Rules, discount: float = 1.0, horizon: int | None = None, *, bounds: ValueBounds = None) -> Game:
    """The game in which "max" wants the sum of the rewards high. States are expanded on demand.

    Args:
        discount: The reward of the nth move, from 0, counts with its nth power. Both players' moves count.
        horizon: Play is cut off after so many moves.
        bounds: Your word that the rewards still to come are worth between these two, from every state. It is relied
            on only where states are left unexplored, so a game that is too large to build needs it.
    """
    return Game(pose_simulator(RulesSimulator(rules), discount, horizon, bounds))


def from_env(
    env: Any,
    discount: float = 1.0,
    horizon: int | None = None,
    state: Callable[[Any], Any] | None = None,
    seed: int | None = None,
    *,
    bounds: ValueBounds = None,
) -> Game:
    """The game of an environment as it is given, wrappers and time limit included. The objective is its own return.

    Policies are shown its observations and masks, and its actions keep their numbers. It is copied, and never run.

    Args:
        env: A Gymnasium environment with discrete actions, or its id; or a PettingZoo AEC environment for two agents,
            of which the first is "max".
        discount, horizon, bounds: As for `from_rules`.
        state: A function of the environment that gives all that matters of its state, beside the observation. This
            word is tested. By default a state is everything that a step can change.
        seed: Fixes the start as `reset(seed=seed)` gives it. Later draws are still chance.
    """
    env = make_environment(env) if isinstance(env, str) else env
    if isinstance(getattr(getattr(env, "unwrapped", None), "game", None), Game):
        raise InputError("this environment already has a game, which is env.unwrapped.game")
    return Game(pose_simulator(EnvSimulator(env, state, seed), discount, horizon, bounds))


def from_openspiel(
    game: Any,
    discount: float = 1.0,
    horizon: int | None = None,
    state: Callable[[Any], Any] | None = None,
    *,
    bounds: ValueBounds = None,
) -> Game:
    """A sequential game of perfect information from OpenSpiel. Player 0 is "max", and policies see observation tensors.

    Args:
        game: A `pyspiel.Game`, or what `pyspiel.load_game` takes.
        discount, horizon, bounds: As for `from_rules`. The bounds default to the game's utilities.
        state: A function that names a `pyspiel.State`. By default histories with the same text are one state.
    """
    return Game(pose_simulator(OpenSpielSimulator(game, state), discount, horizon, bounds))


def make_environment(name: str, **arguments: Any) -> Any:
    import gymnasium

    try:
        return gymnasium.make(name, **arguments)
    except gymnasium.error.UnregisteredEnv as error:
        advice = "If a package registers it, name that first, as in minigrid:MiniGrid-Empty-5x5-v0"
        raise InputError(f"{name}: {error} {advice}") from None
    except Exception as error:  # Its constructor may raise anything at the arguments.
        raise InputError(f"{name}: Gymnasium cannot make it: {error}") from error
