"""The catalogue of actions, which gives a move the same index in every state."""

import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.game import Game, space_of
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import DEADLOCK, Command, Model
from ssg_env.runtime.arrays import Array
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.space import StateSpace
from ssg_env.states.graph import is_decision

Move = tuple[str, int]  # A name, and which of a state's choices of that name it is, from 0.

MOST_STATES_TO_SURVEY = 500_000
MOST_ACTIONS = 1_000_000


class _OwnMoves(list[Move]):
    """A game's own moves, once they are worked out."""


class ActionIndex:
    """A game's moves in the order of their indices. Pass `moves` to use those that a policy was trained with."""

    def __init__(self, game: Game, moves: Sequence[Move] | None = None) -> None:
        self.space = space = space_of(game)
        if moves is None:
            moves = own = space.kept(_OwnMoves)
            own[:] = own or _moves_of(space)
        self.moves = list(moves)
        simulation = space.model.simulation
        self.start: int = simulation.simulator.first_action if simulation else 0  # What users call the index 0.
        counts = Counter(name for name, _ in self.moves)
        if self.moves != [(name, occurrence) for name, count in counts.items() for occurrence in range(count)]:
            raise InputError("the list of actions is damaged")
        if strangers := [name for name in counts if name not in space.action_names]:
            raise InputError(f"the actions are not this game's: {unknown('action', strangers[0], space.action_names)}")
        first = {name: index for index, (name, occurrence) in enumerate(self.moves) if occurrence == 0}
        counts[DEADLOCK] = counts[DEADLOCK] or 1  # Nothing is decided in a deadlock, so it shares index 0.
        self.first = np.array([first.get(name, 0) for name in space.action_names], np.int32)
        self.counts = np.array([counts[name] for name in space.action_names], np.int32)

    def __len__(self) -> int:
        return len(self.moves)

    @cached_property
    def values(self) -> list[Any]:
        """For each index, the action as the user's environment takes it."""
        simulation = self.space.model.simulation
        own = simulation.simulator.action_values if simulation else None
        return list(own or range(self.start, self.start + len(self)))

    def index_of(self, action: Any) -> int | None:
        """Of an action as the environment takes it, or by its name. None for anything else."""
        try:
            return self._indices.get(_action_key(action))
        except TypeError:  # It cannot be hashed.
            return None

    @cached_property
    def _indices(self) -> dict[Any, int]:
        names = {(move_text(move),): index for index, move in enumerate(self.moves)}
        return names | {_action_key(value): index for index, value in enumerate(self.values)}

    def indices(self, states: Array) -> tuple[Array, Array]:
        """The action index of each choice of the states, and how many choices each state has."""
        choices, counts = self.space.choices_of(states)
        names, occurrences = self.space.names[choices], self.space.occurrences(choices, counts)
        if (beyond := np.flatnonzero(occurrences >= self.counts[names])).size:
            move = self.space.action_names[names[beyond[0]]], int(occurrences[beyond[0]])
            raise InputError(f"the actions are not this game's: it also has {move_text(move)!r}")
        return self.first[names] + occurrences, counts

    def masks(self, states: Array) -> Array:
        """Which actions are legal in each state. Where none is, the first counts as legal, so sampling still works."""
        indices, counts = self.indices(states)
        masks = np.zeros((len(states), len(self)), np.bool_)
        masks[np.repeat(np.arange(len(states)), counts), indices] = True
        masks[counts == 0, 0] = True
        return masks


def _action_key(action: Any) -> tuple[Any, ...]:
    """Equal for an action as a number, an array, a list or a tuple."""
    if isinstance(action, np.ndarray | np.generic):
        return tuple(np.ravel(action).tolist())
    if isinstance(action, dict):
        return tuple((name, _action_key(part)) for name, part in sorted(action.items()))
    if isinstance(action, tuple | list):
        return tuple(leaf for part in action for leaf in _action_key(part))
    return (action,)


def move_text(move: Move) -> str:
    """`roll` for the first choice of that name in a state, `roll#2` for the second."""
    return move[0] if move[1] == 0 else f"{move[0]}#{move[1] + 1}"


def moves_in(game: Game, state: int) -> list[Move]:
    """The moves of a state's choices."""
    names = game.choices(state)
    return [(name, position - names.index(name)) for position, name in enumerate(names)]


def _moves_of(space: StateSpace) -> list[Move]:
    if simulation := space.model.simulation:
        return [(name, 0) for name in simulation.simulator.action_names]
    with walking_trees():
        counts = space.model.table.most_choices() if space.model.table else _counts_from_text(space.model)
    if space.model.is_indexed:  # Actions keep the user's indices, even those that no state has.
        return [(name, 0) for name in counts]
    if max(counts.values(), default=0) > 1:
        # On a copy, so that the catalogue neither depends on what has been explored nor adds to it.
        survey = StateSpace(space.problem)
        with contextlib.suppress(LimitReached):
            survey.build(Budget(max_states=MOST_STATES_TO_SURVEY))
            choices, sizes = survey.choices_of(np.flatnonzero(is_decision(survey.graph.kind)))
            most = np.zeros(len(survey.action_names), np.int64)
            np.maximum.at(most, survey.names[choices], survey.occurrences(choices, sizes) + 1)
            counts = {name: int(most[number]) for number, name in enumerate(survey.action_names) if name in counts}
    if sum(counts.values()) > MOST_ACTIONS:
        raise InputError(
            f"{space.model.name}: an environment would need over {MOST_ACTIONS:,} actions, which is the limit"
        )
    return [(name, occurrence) for name, count in counts.items() for occurrence in range(count)] or [(DEADLOCK, 0)]


def _counts_from_text(model: Model) -> dict[str, int]:
    """For each name, a bound on how many choices of one state can have it."""
    counts = dict.fromkeys((action.name for action in model.actions), 0)
    solo: dict[str, list[Command]] = defaultdict(list)
    for action in model.actions:
        if action.averaged:
            counts[action.name] = 1
        elif len(action.parts) == 1:
            solo[action.name] += action.parts[0]
        else:
            counts[action.name] += math.prod(_most_enabled([*map(_pins, part)]) for part in action.parts)
    for name, commands in solo.items():
        counts[name] += _most_enabled([*map(_pins, commands)])
    return counts


def _pins(command: Command) -> dict[int, int]:
    return dict(pin for part in command.guard.conjuncts() if (pin := part.pin()))


def _most_enabled(guards: list[dict[int, int]]) -> int:
    """A bound on how many guards hold at once: those that pin a variable to different values exclude each other."""
    uses = Counter(variable for pins in guards for variable in pins)
    if len(guards) < 2 or not uses:
        return len(guards)
    variable = max(uses, key=uses.__getitem__)
    groups: dict[int | None, list[dict[int, int]]] = defaultdict(list)
    for pins in guards:
        groups[pins.pop(variable, None)].append(pins)
    return _most_enabled(groups.pop(None, [])) + max(map(_most_enabled, groups.values()))
