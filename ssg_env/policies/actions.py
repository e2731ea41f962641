"""The catalogue of actions, which gives a move the same index in every state."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.game import Game
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import DEADLOCK, Command, Model
from ssg_env.states.graph import Array, is_decision

Move = tuple[str, int]  # A name, and which of a state's choices of that name it is, from 0.

MOST_STATES_TO_SURVEY = 500_000
MOST_ACTIONS = 1_000_000


class Catalogue:
    """A game's moves in the order of their indices. Pass `moves` to use those that a policy was trained with."""

    def __init__(self, game: Game, moves: Sequence[Move] | None = None) -> None:
        if moves is None:
            moves = game._cache.get("moves") or game._cache.setdefault("moves", _moves_of(game))
        self.game, self.moves = game, list(moves)
        counts = Counter(name for name, _ in self.moves)
        if self.moves != [(name, occurrence) for name, count in counts.items() for occurrence in range(count)]:
            raise InputError("the list of actions is damaged")
        if strangers := [name for name in counts if name not in game._action_names]:
            raise InputError(f"the actions are not this game's: {unknown('action', strangers[0], game._action_names)}")
        first = {name: index for index, (name, occurrence) in enumerate(self.moves) if occurrence == 0}
        counts[DEADLOCK] = counts[DEADLOCK] or 1  # Nothing is decided in a deadlock, so it shares index 0.
        self.first = np.array([first.get(name, 0) for name in game._action_names], np.int32)
        self.counts = np.array([counts[name] for name in game._action_names], np.int32)

    def __len__(self) -> int:
        return len(self.moves)

    def indices(self, states: Array) -> tuple[Array, Array]:
        """The action index of each choice of the states, and how many choices each state has."""
        choices, counts = self.game._choices_of(states)
        names, occurrences = self.game._names[choices], self.game._occurrences(choices, counts)
        if (beyond := np.flatnonzero(occurrences >= self.counts[names])).size:
            move = self.game._action_names[names[beyond[0]]], int(occurrences[beyond[0]])
            raise InputError(f"the actions are not this game's: it also has {move_text(move)!r}")
        return self.first[names] + occurrences, counts

    def masks(self, states: Array) -> Array:
        """Which actions are legal in each state. Where none is, the first counts as legal, so sampling still works."""
        indices, counts = self.indices(states)
        masks = np.zeros((len(states), len(self)), np.bool_)
        masks[np.repeat(np.arange(len(states)), counts), indices] = True
        masks[counts == 0, 0] = True
        return masks


def move_text(move: Move) -> str:
    """`roll` for the first choice of that name in a state, `roll#2` for the second."""
    return move[0] if move[1] == 0 else f"{move[0]}#{move[1] + 1}"


def moves_in(game: Game, state: int) -> list[Move]:
    """The moves of a state's choices."""
    names = game.choices(state)
    return [(name, position - names.index(name)) for position, name in enumerate(names)]


def _moves_of(game: Game) -> list[Move]:
    with walking_trees():
        counts = _counts_from_text(game._model)
    if max(counts.values(), default=0) > 1:
        # On a copy, so that the catalogue neither depends on what has been explored nor adds to it.
        survey = Game(game._problem)
        if survey.build(max_states=MOST_STATES_TO_SURVEY):
            choices, sizes = survey._choices_of(np.flatnonzero(is_decision(survey._graph.kind)))
            most = np.zeros(len(survey._action_names), np.int64)
            np.maximum.at(most, survey._names[choices], survey._occurrences(choices, sizes) + 1)
            counts = {name: int(most[number]) for number, name in enumerate(survey._action_names) if name in counts}
    if sum(counts.values()) > MOST_ACTIONS:
        raise InputError(f"{game.name}: an environment would need over {MOST_ACTIONS:,} actions, which is the limit")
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
