"""Whether a game has the rules of an environment that shows its own: another `Game`, or a transition table."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from ssg_env.envs.dynamics import Dynamics
from ssg_env.envs.kernels import Turn
from ssg_env.envs.rewards import rounded
from ssg_env.envs.trajectory_check import Mismatch
from ssg_env.game import Game, space_of, whole_game
from ssg_env.model.fingerprint import fingerprint
from ssg_env.simulators.base import Simulator, SimulatorState
from ssg_env.simulators.simulation import SimulatedRow, Simulation
from ssg_env.simulators.values import brief, plain
from ssg_env.states.graph import is_decision

_MOST_STATES_TO_COMPARE = 200_000
_MOST_STATES_IF_WRITTEN_ALIKE = 5000  # Beyond those, a difference is left to show in the steps of training.


def picks_start(game: Game) -> bool:
    """Whether the first move stands for the reset of the environment that the game was made from."""
    return space_of(game).model.is_indexed and game.state(0).get("phase") == "starting"


def require_same_game(ours: Dynamics, theirs: Game) -> None:
    """The same rules may come from another text. Then the two games are compared state by state."""
    game = whole_game(ours.game)
    ours = ours.behind(None) if game is ours.game else Dynamics.of(game, ours.observation)
    if game is theirs or fingerprint(ours.space.problem) == fingerprint(space_of(theirs).problem):
        return
    refusal = f"the game {game.name} is not the environment's, {theirs.name}"
    if not all(each.build(max_states=_MOST_STATES_TO_COMPARE) for each in (game, theirs)):
        raise Mismatch(f"{refusal}: they are written differently, and are too large to compare")
    other = Dynamics.of(theirs, ours.observation)
    if game.variables != theirs.variables and (ours.own_observations or other.own_observations):
        raise Mismatch(f"{refusal}: their variables differ")
    if game.num_states != theirs.num_states or ours.prize("max") != other.prize("max"):
        raise Mismatch(f"{refusal}: their states or properties differ")
    if _terms(ours) != _terms(other):
        raise Mismatch(f"{refusal}: they do not count rewards alike")
    our_names, their_names = _names(ours), _names(other)
    twins = {name: state for state, name in enumerate(their_names)}
    for state, name in enumerate(our_names):
        twin = twins.get(name)
        if twin is None or (state == 0) != (twin == 0) or ours.arrive(state) != other.arrive(twin):
            raise Mismatch(f"{refusal}: they differ in {game.state(state)}")
        if not _agree(_moves(ours, state, our_names), _moves(other, twin, their_names)):
            raise Mismatch(f"{refusal}: the {_compared(ours)} in {game.state(state)} differ")


def state_attributes(game: Game) -> set[str]:
    """The attributes of a derived game's environment that its steps change."""
    simulation = space_of(game).model.simulation
    return set(simulation.simulator.contents(simulation.example))


def difference(one: Game, other: Game) -> str | None:
    """How two games differ that were derived from environments with the same arguments, if they do."""
    ours, theirs = (space_of(game).model.simulation for game in (one, other))
    if ours.horizon != theirs.horizon:
        return f"their time limits are {ours.horizon} and {theirs.horizon}"
    is_written_alike = ours.simulator.fingerprint() == theirs.simulator.fingerprint()
    waiting, seen = deque([(ours.first, theirs.first, -ours.opens)]), set[tuple[Any, Any]]()
    while waiting:
        if is_written_alike and len(seen) > _MOST_STATES_IF_WRITTEN_ALIKE:
            break
        if len(seen) > _MOST_STATES_TO_COMPARE:
            return "their attributes differ, and they are too large to compare step by step"
        state, twin, steps = waiting.popleft()
        if steps == ours.horizon:
            continue
        outcomes, twins = _outcomes(ours, state), _outcomes(theirs, twin)
        if _chances(outcomes) != _chances(twins):
            is_start = state is SimulatedRow.START
            return (
                "they start differently"
                if is_start
                else f"their steps differ at the observation {brief(ours.simulator.observe(state))}"
            )
        for look, alike in outcomes.items():
            for pair in zip(alike, twins[look], strict=True):
                if (states := (pair[0][-1], pair[1][-1])) not in seen:
                    seen.add(states)
                    waiting.append((*states, steps + 1))
    looks = {_look(each.simulator, each.example) for each in (ours, theirs)}
    return None if ours.opens or len(looks) == 1 else "they start differently"


def _look(simulator: Simulator, state: SimulatorState) -> Hashable:
    return plain(simulator.observe(state)), simulator.mask(state), simulator.player(state)


def _outcomes(simulation: Simulation, state: SimulatorState) -> dict[Hashable, list[tuple[Any, str, SimulatorState]]]:
    """By time, action, reward and what is shown next: the probability, the name and the next state."""
    found, simulator = defaultdict(list), simulation.simulator
    choices = ((time, *choice) for time, phase in simulation.timeline(state)[1] for choice in phase)
    for time, action, outcomes in choices:
        for chance, successor, reward in outcomes:
            found[time, action, reward, _look(simulator, successor)].append(
                (chance, repr(simulator.describe(successor)), successor)
            )
    return {look: sorted(alike, key=lambda outcome: outcome[:2]) for look, alike in found.items()}


def _chances(outcomes: dict[Hashable, list[Any]]) -> dict[Hashable, list[Any]]:
    return {look: [outcome[0] for outcome in alike] for look, alike in outcomes.items()}


def require_same_table(dynamics: Dynamics, table: Any, starts: Iterable[float]) -> None:
    """Compare a game that is observed by index with a toy-text environment's `P` and `initial_state_distrib`."""
    assert dynamics.indices is not None
    game, indices = dynamics.game, dynamics.indices.tolist()
    is_playing = is_decision(dynamics.space.graph.kind[: len(indices)]).tolist()
    names = [(index, not goes_on) for index, goes_on in zip(indices, is_playing, strict=True)]
    first = int(picks_start(game))
    beginning = _moves(dynamics, 0, names) if first else {(0, names[0], 0.0): 1.0}
    if not _agree(beginning, {(0, (index, False), 0.0): weight for index, weight in enumerate(starts)}):
        raise Mismatch(f"the game {game.name} does not start as the environment does")
    for state in (state for state in range(first, len(indices)) if is_playing[state]):
        theirs: dict[Hashable, float] = defaultdict(float)
        for action in range(len(dynamics.catalogue)):
            for probability, to, reward, ends in table[indices[state]][action]:
                theirs[action, (int(to), bool(ends)), rounded(reward) if dynamics.reward_config else 0.0] += probability
        if not _agree(_moves(dynamics, state, names), theirs):
            difference = f"the {_compared(dynamics)} in {game.state(state)} differ"
            raise Mismatch(f"the game {game.name} is not the environment's: {difference}")


def _terms(dynamics: Dynamics) -> tuple[float, float, bool] | None:
    reward_config = dynamics.reward_config
    return (
        None
        if reward_config is None
        else (reward_config.discount, reward_config.first_discount, reward_config.must_arrive)
    )


def _compared(dynamics: Dynamics) -> str:
    return "moves or their rewards" if dynamics.reward_config else "moves"


def _names(dynamics: Dynamics) -> list[tuple[int, ...]]:
    return [tuple(row) for row in dynamics.game.values(np.arange(dynamics.game.num_states)).tolist()]


def _moves(dynamics: Dynamics, state: int, names: list[Any]) -> dict[Hashable, float]:
    """The probability of each action, named successor and reward."""
    moves: dict[Hashable, float] = defaultdict(float)
    if dynamics.arrive(state) != Turn.REACHED.value:
        for choice in range(dynamics.first_choice[state], dynamics.end_choice[state]):
            action = int(dynamics.board.action[choice])
            for successor, probability, reward in dynamics.branches(choice):
                moves[action, names[successor], rounded(reward) if reward else 0.0] += probability
    return moves


def _agree(ours: dict[Any, float], theirs: dict[Any, float]) -> bool:
    pairs = ((ours.get(key, 0.0), theirs.get(key, 0.0)) for key in ours.keys() | theirs.keys())
    return all(abs(one - other) <= 1e-6 * max(one, other) for one, other in pairs)  # A table may be in float32.
