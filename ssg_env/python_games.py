"""Games from Python code: rules of one's own, an environment, or a game of OpenSpiel's."""

from collections.abc import Callable, Iterable
from typing import Any

from ssg_env.errors import InputError
from ssg_env.game import Game
from ssg_env.simulators.adapters.openspiel import OpenSpielSimulator, load_game
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.rules import Rules, RulesSimulator
from ssg_env.simulators.base import Simulator
from ssg_env.simulators.errors import explain_failure
from ssg_env.simulators.interfaces import library_bases
from ssg_env.simulators.simulation import pose_simulator
from ssg_env.simulators.simultaneous.openspiel import SimultaneousSpielSimulator
from ssg_env.simulators.simultaneous.rules import SimultaneousRules, SimultaneousRulesSimulator

ValueBounds = tuple[float, float] | None


def from_rules(
    rules: Rules | SimultaneousRules, discount: float = 1.0, horizon: int | None = None, *, bounds: ValueBounds = None
) -> Game:
    """Make the game in which "max" wants the return high, and "min" low. States are expanded on demand.

    Args:
        rules: An object of a subclass of `Rules` or `SimultaneousRules`.
        discount: The reward of the nth move, from 0, counts with its nth power. Both players' moves count, and
            simultaneous ones as one.
        horizon: An episode is truncated after so many moves.
        bounds: The least and the most that the rewards still to come can be worth, from any state. This is relied on
            only where states are left unexplored, so a game that is too large to build needs it.

    Returns:
        The game.

    Raises:
        InputError: If the rules fail, or use something that cannot be enumerated. The message gives the line.

    Example:
        >>> import ssg_env
        >>> class Coin(ssg_env.Rules):
        ...     actions = ("toss",)
        ...     def initial(self, rng): return "in hand"
        ...     def player(self, state): return "max" if state == "in hand" else None
        ...     def step(self, state, action, rng): return "landed", rng.random() < 0.25
        >>> ssg_env.solvers.exact(ssg_env.from_rules(Coin())).exact
        Fraction(1, 4)
    """
    is_simultaneous = issubclass(rules if isinstance(rules, type) else type(rules), SimultaneousRules)
    simulator = SimultaneousRulesSimulator(rules) if is_simultaneous else RulesSimulator(rules)
    return Game(pose_simulator(simulator, discount, horizon, bounds))


def from_env(
    env: Any,
    discount: float = 1.0,
    horizon: int | None = None,
    state: Callable[[Any], Any] | None = None,
    seed: int | None = None,
    *,
    bounds: ValueBounds = None,
    actions: int | Iterable[Any] | None = None,
    player: Callable[[Any], str] | None = None,
    reward_for: str | None = None,
    ignore: Iterable[str] = (),
    full_information: bool = False,
) -> Game:
    """Derive the game of an environment as it is given, with its wrappers and its time limit.

    The objective is the environment's own return. It is copied, and never run or changed. **Two players who take turns
    in one Gymnasium environment need `player` and `reward_for`**: without those they are solved as if they cooperated.

    Args:
        env: A Gymnasium environment or its id, one of old gym, any object with `reset` and `step`, or a PettingZoo AEC
            or parallel environment for two agents, of which the first is "max". Or a function that makes one, always
            the same.
        discount: The reward of the nth step, from 0, counts with its nth power.
        horizon: An episode is truncated after so many steps, if the environment's own time limit is not shorter.
        state: A function of the environment that gives all that matters of its state, beside the observation. That is
            tested. By default a state is everything that a step can change.
        seed: Fixes the start as `reset(seed=seed)` gives it. Later draws are still random.
        bounds: As for `from_rules`.
        actions: Their number or a list of them, where `action_space` is missing or does not list them.
        player: For two players in one environment: a function of it that says who moves, "max" or "min".
        reward_for: With `player`, whose reward a step gives: always that of "max", or that of the "mover".
        ignore: The names of attributes or globals that decide nothing, such as logs. That is tested.
        full_information: Solve the game in which both players see the whole state, even if their observations hide
            something that matters. The results are then not about the environment's own game.

    Returns:
        The game. Its states are expanded on demand.

    Raises:
        InputError: If no finite game can be derived. The message lists the obstacles, each with its remedy.

    Example:
        >>> import gymnasium, ssg_env
        >>> game = ssg_env.from_env(gymnasium.make("FrozenLake-v1"))
        >>> round(ssg_env.solvers.bvi(game).lower, 4)
        0.7442
    """
    factory = env if isinstance(env, type) or (callable(env) and not hasattr(env, "step")) else None
    options = EnvOptions(state, seed, actions, player, reward_for, ignore, full_information, factory)  # type: ignore[arg-type]
    try:
        env = factory() if factory else env
    except Exception as error:
        explain_failure(error, "in making the environment")
    env = make_environment(env) if isinstance(env, str) else env
    if isinstance(getattr(getattr(env, "unwrapped", None), "game", None), Game):
        raise InputError("this environment already has a game, which is env.unwrapped.game")
    return Game(pose_simulator(_derived(env, options), discount, horizon, bounds))


def _derived(env: Any, options: EnvOptions) -> Simulator:
    """These import Gymnasium and PettingZoo."""
    if library_bases(env) & {("pettingzoo", "AECEnv"), ("pettingzoo", "ParallelEnv")}:
        from ssg_env.simulators.simultaneous.hidden_moves import derive_for_agents

        return derive_for_agents(env, options)
    from ssg_env.simulators.adapters.derivation import derive

    return derive(env, options)


def from_openspiel(
    game: Any,
    discount: float = 1.0,
    horizon: int | None = None,
    state: Callable[[Any], Any] | None = None,
    *,
    bounds: ValueBounds = None,
) -> Game:
    """Take a game of perfect information from OpenSpiel, in turns or with simultaneous moves. Player 0 is "max".

    Args:
        game: A `pyspiel.Game`, or what `pyspiel.load_game` takes.
        discount: As for `from_rules`.
        horizon: As for `from_rules`.
        state: A function that names a `pyspiel.State`. By default histories with the same text are one state.
        bounds: As for `from_rules`. They default to the game's utilities.

    Returns:
        The game. Policies see its observation tensors.

    Raises:
        InputError: If the game is of another kind, or OpenSpiel is not installed.

    Example:
        >>> import ssg_env
        >>> ssg_env.solvers.exact(ssg_env.from_openspiel("mnk(m=2,n=2,k=2)")).exact
        Fraction(1, 1)
    """
    game = load_game(game)
    is_simultaneous = game.get_type().dynamics.name == SimultaneousSpielSimulator.dynamics
    simulator = SimultaneousSpielSimulator(game, state) if is_simultaneous else OpenSpielSimulator(game, state)
    return Game(pose_simulator(simulator, discount, horizon, bounds))


def make_environment(name: str, **arguments: Any) -> Any:
    import gymnasium

    try:
        return gymnasium.make(name, **arguments)
    except gymnasium.error.UnregisteredEnv as error:
        advice = "If a package registers it, name that first, as in minigrid:MiniGrid-Empty-5x5-v0"
        raise InputError(f"{name}: {error} {advice}") from None
    except Exception as error:  # Its constructor may raise anything at the arguments.
        raise InputError(f"{name}: Gymnasium cannot make it: {error}") from error
