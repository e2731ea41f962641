"""OpenSpiel's games of perfect information.

A state of OpenSpiel's is a whole history. Histories are taken as one state if they have the same text and the same
player, and this is tested where they meet. Chance nodes become the outcomes of the move before them.
"""

import functools
import random
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ssg_env.errors import InputError, MissingExtra, unknown
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.base import ActionOutcomes, Expansion, Simulator, SimulatorState, StepOutcome, added_up
from ssg_env.simulators.cross_check.derived import START, Moves, Transition
from ssg_env.simulators.cross_check.real_games import Look, RealGame, RealOpenSpiel
from ssg_env.simulators.errors import explain_failure
from ssg_env.simulators.exact import ONE, Rational, exact_reward, simple, threshold
from ssg_env.simulators.rng.draws import MOST_SCRIPTS, Draws
from ssg_env.simulators.rng.stand_ins import Source
from ssg_env.simulators.snapshot.serialization import digest
from ssg_env.simulators.values import Plain, plain

_CHANCE, TERMINAL = -1, -4  # OpenSpiel's numbers for these players.
_LONG = 1000  # A limit of so many moves only keeps a game from going on for ever.
_MEETING_EVERY, _SUCCESSORS_PER_MEETING = 61, 0.25  # After the first, few meetings are tested in full.
_TRIAL_MOVES = 2_000


class _Clash(InputError):
    """Two histories with one name differ."""


class OpenSpielSimulator(Simulator):
    """A state is (text, player), and has the number of moves too where the game is seen to end by that.

    Args:
        game: A `pyspiel.Game`, or what `pyspiel.load_game` takes.
        state: Names a `pyspiel.State` in place of its text.

    Attributes:
        game: The `pyspiel.Game`.
    """

    traces_are_exact = False
    causes = "Perhaps its text leaves out some state: pass state=lambda state: state.history()"
    dynamics = "SEQUENTIAL"
    _first_successors = 30_000  # Every meeting is tested in full until so many successors have been compared.
    _lifted: tuple[str, ...] = ()

    def __init__(self, game: Any, state: Callable[[Any], Hashable] | None = None) -> None:
        self._arguments = game, state
        self.game = game = load_game(game)
        _check(game, self.dynamics)
        self.name = str(game).removesuffix("()")
        self.sides = SIDES[: game.num_players()]
        self.is_zero_sum = game.num_players() == 1 or not game.utility_sum()
        limit = game.get_parameters().get("horizon")
        self._counts_moves = isinstance(limit, int) and 0 < limit < _LONG
        if isinstance(limit, int) and limit >= _LONG:
            self.game = _pyspiel().load_game(game.get_type().short_name, {**game.get_parameters(), "horizon": 10**6})
            self._lifted = (f"OpenSpiel ends {self.name} after {limit} moves. That limit is no part of this game.",)
        self._text: Callable[[Any], Plain] = str if state is None else lambda history: plain(state(history))
        self._pays_at_end = game.get_type().reward_model.name == "TERMINAL"
        if self._pays_at_end:  # Play that is cut off or goes on for ever pays nothing.
            self.bounds = min(game.min_utility(), 0.0), max(game.max_utility(), 0.0)
        self._read_actions()
        self._has_tensor = game.get_type().provides_observation_tensor
        self._histories: dict[SimulatorState, Any] = {}
        self._legal: dict[SimulatorState, Any] = {}
        self._meetings = self._compared = self._spared = 0
        self._expanded = self.cross_check.expanded
        try:
            self._choose_names()
        except Exception as error:
            explain_failure(error, f"in trial episodes of {self.name}")
        self.variables = ("text", "player", "moves")[: 2 + self._counts_moves]

    def __reduce__(self) -> tuple[Any, ...]:
        game, state = self._arguments
        if (
            type(game).__module__ == "pyspiel"
            and game.get_type().short_name == "efg_game"
            and not game.get_parameters()
        ):
            raise InputError(
                "a game of load_efg_game cannot be sent to another process. Load it as efg_game(filename=...)"
            )
        return type(self), (str(game) if type(game).__module__ == "pyspiel" else game, state)

    def __copy__(self) -> "OpenSpielSimulator":
        return type(self)(*self._arguments)

    def _read_actions(self) -> None:
        self.action_names = tuple(map(str, range(self.game.num_distinct_actions())))  # Its own names vary by state.

    def _side(self, player: int) -> Side | None:
        return None if player == TERMINAL else SIDES[player]

    def actions_in(self, history: Any) -> list[int]:
        return history.legal_actions()

    def _legal_in(self, history: Any, player: int) -> Any:
        """Equal for histories with the same actions."""
        return history.legal_actions()

    def own_actions(self, history: Any, side: Side) -> Sequence[int]:
        """Those that a side has to choose from."""
        return history.legal_actions() if history.current_player() == SIDES.index(side) else ()

    def child(self, history: Any, action: int) -> Any:
        return history.child(action)

    def _children(self, history: Any, actions: Sequence[int]) -> list[Any]:
        return list(map(history.child, actions))

    @property
    def notes(self) -> tuple[str, ...]:
        return self._lifted

    def checked(self) -> str:
        spared = (
            f" That histories with one text go on alike was tested in full at {self._meetings - self._spared:,} of the "
            f"{self._meetings:,} places where two meet."
        )
        return super().checked() + spared * bool(self._spared)

    def moves(self, state: Any) -> Moves:
        if state is START:
            return {0: self._traced(self.game.new_initial_state(), 0, 0.0)}
        actions = self.actions_in(history := self._histories[state])
        children, terms = self._children(history, actions), self._terms_after(state, history)
        return {action: self._traced(child, *terms) for action, child in zip(actions, children, strict=True)}

    def _traced(self, history: Any, moves: int, paid: float) -> list[Transition]:
        """`_settle`, with the positions of the draws that lead to each outcome."""
        found: dict[Any, Transition] = {}
        for chance, end, player, trace in _ends(history):
            self._histories.setdefault(state := self._name(end, player, moves), end)
            reward = self._reward(end, player, paid)
            if earlier := found.get((state, reward)):
                chance += earlier.chance
            found[state, reward] = Transition(chance, state, reward, trace)
        return [*found.values()]

    def look(self, state: SimulatorState) -> Look:
        return self._shown(self._histories[state])

    def _shown(self, history: Any) -> Look:
        text = None if self._arguments[1] else str(history)
        if (player := history.current_player()) == TERMINAL:
            return Look(None, None if self._text == self._text_and_tensor else text)
        return Look(
            self._side(player),
            (text, hash(tuple(self._tensor(history, player) or ()))),
            tuple(self.actions_in(history)),
        )

    def real_game(self, source: Source, draws: Draws | None) -> RealGame:
        generator = random.Random(1)

        def draw(weights: list[float]) -> int:
            return draws.pick(tuple(weights)) if draws else generator.choices(range(len(weights)), weights)[0]

        return RealOpenSpiel(self.game, self._shown, draw)

    def spiel_state(self, state: SimulatorState) -> Any:
        """A `pyspiel.State` of one's own for a state: one of the histories that lead to it."""
        return self._histories[state].clone()

    def state_of(self, history: Any, moves: int) -> SimulatorState:
        """The state of a `pyspiel.State` at which a player has the move, after so many moves of players."""
        state = self._name(history, history.current_player(), moves)
        self._histories.setdefault(state, history)
        return state

    def _choose_names(self) -> None:
        """Add to the text what trial episodes show it to leave out: the observation, and then the number of moves."""
        clash = self._trial_plays()
        if clash and self._arguments[1] is None and self._has_tensor:
            self._text, self.is_thorough = self._text_and_tensor, True
            clash = self._trial_plays()
        if clash:
            self._counts_moves = self.is_thorough = True
            clash = self._trial_plays()
        if clash:
            raise clash
        self._forget()

    def _forget(self) -> None:
        self._histories, self._legal, self._meetings, self._compared, self._spared = {}, {}, 0, 0, 0

    def _text_and_tensor(self, history: Any) -> str:
        tensor = np.array(self._tensor(history, history.current_player()))
        return f"{history}\n{digest(tensor.tobytes())}"

    def _trial_plays(self) -> InputError | None:
        """Play at random, so that long histories meet short ones. Gives the first clash between two of them."""
        self._forget()
        rng, moves, history = random.Random(0), 0, self.game.new_initial_state()
        for _ in range(_TRIAL_MOVES):
            player = history.current_player()
            if player == TERMINAL:
                moves, history = 0, self.game.new_initial_state()
                continue
            if player != _CHANCE:
                try:
                    self._meet(self._name(history, player, moves), history)
                except _Clash as clash:
                    return clash
                moves += 1
            history = self.child(history, rng.choice(self.actions_in(history)))
        return None

    def start(self) -> list[tuple[Rational, SimulatorState]]:
        try:
            outcomes = self._settle(self.game.new_initial_state(), 0, 0.0)
            if any(reward for _, _, reward in outcomes):
                raise InputError("the game gives a reward before anybody has moved")
        except Exception as error:
            explain_failure(error, f"at the start of {self.name}")
        return [(chance, state) for chance, state, _ in outcomes]

    def player(self, state: SimulatorState) -> Side | None:
        return self._side(state[1])

    def expand(self, state: SimulatorState) -> Expansion:
        if state[1] == TERMINAL:
            return None, []
        history, histories, text = self._histories[state], self._histories, self._text
        self._expanded.setdefault(state)
        is_simple = self._pays_at_end and not self._counts_moves
        choices: ActionOutcomes = []
        action = None
        try:
            actions, terms = self.actions_in(history), self._terms_after(state, history)
            for action, child in zip(actions, self._children(history, actions), strict=True):
                player = child.current_player()
                if player != _CHANCE and is_simple:  # Most moves are of this kind, so `_settle` is spared for them.
                    successor = text(child), player
                    if histories.setdefault(successor, child) is not child:
                        self._meet(successor, child)
                    choices.append(
                        (action, [(ONE, successor, 0 if player != TERMINAL else self._reward(child, player, 0))])
                    )
                else:
                    choices.append((action, self._settle(child, *terms)))
        except Exception as error:
            explain_failure(
                error, f"in the state of {self.name} after the actions {history.history()}, on action {action}"
            )
        return self._side(state[1]), choices

    def _terms_after(self, state: SimulatorState, history: Any) -> tuple[int, float]:
        """The moves that are made after one more, and the return so far."""
        return state[2] + 1 if self._counts_moves else 0, 0.0 if self._pays_at_end else history.player_return(0)

    def _settle(self, history: Any, moves: int, paid: float, meets: bool = True) -> list[StepOutcome]:
        """Where chance takes a history, and what that pays beyond `paid`."""
        outcomes: list[StepOutcome] = []
        histories, text, is_unpaid = self._histories, self._text, self._pays_at_end
        for chance, end, player, _ in _ends(history):
            state = (text(end), player, moves) if self._counts_moves else (text(end), player)
            if meets and histories.setdefault(state, end) is not end:
                self._meet(state, end)
            reward = 0 if is_unpaid and player != TERMINAL else self._reward(end, player, paid)
            if outcomes and (last := outcomes[-1])[1] == state and last[2] == reward:
                chance += outcomes.pop()[0]
            outcomes.append((chance, state, reward))
        return added_up(outcomes) if len(outcomes) > 2 else outcomes

    def _name(self, history: Any, player: int, moves: int) -> SimulatorState:
        return (self._text(history), player, moves) if self._counts_moves else (self._text(history), player)

    def _reward(self, history: Any, player: int, paid: float) -> Rational:
        if self._pays_at_end and player != TERMINAL:
            return 0
        total = history.player_return(0)
        if self.bounds and not self.bounds[0] <= total <= self.bounds[1]:
            raise InputError(f"the game returns {total}, which is beyond the utilities that it declares")
        if not paid or (total - paid).is_integer():
            return int(total - paid) if (total - paid).is_integer() else exact_reward(total)
        return simple(total - paid, 1e-14 * max(abs(total), abs(paid)))  # The difference has lost digits.

    def _meet(self, state: SimulatorState, history: Any) -> None:
        """Keep the first history of a state, and test any other against it."""
        first = self._histories.setdefault(state, history)
        if first is history or state[1] == TERMINAL:
            return
        self._meetings += 1
        legal = self._legal.get(state) or self._legal.setdefault(state, self._legal_in(first, state[1]))
        is_due = self._compared <= self._first_successors or self.is_thorough
        if not is_due and not self._meetings % _MEETING_EVERY:
            is_due = self._compared <= self._first_successors + self._meetings * _SUCCESSORS_PER_MEETING
        self._spared += not is_due
        if self._legal_in(history, state[1]) != legal or (
            is_due and self._look(state, history) != self._look(state, first)
        ):
            raise _Clash(
                f"the histories {first.history()} and {history.history()} have the same text, but go on or look "
                "differently, so the text leaves out some state. Give a function state= that tells them apart, such "
                "as state=lambda state: state.history()"
            )

    def _look(self, state: SimulatorState, history: Any) -> tuple[Any, ...]:
        """What a history shows, and where its actions lead."""
        children = self._children(history, self.actions_in(history))
        players = [child.current_player() for child in children]
        tensor = self._tensor(history, state[1])
        if self._pays_at_end and _CHANCE not in players:
            self._compared += len(children)
            return tensor, players, list(map(self._text, children)), [child.player_return(0) for child in children]
        terms = self._terms_after(state, history)
        outcomes = [set(self._settle(child, *terms, meets=False)) for child in children]
        self._compared += sum(map(len, outcomes))
        return tensor, outcomes

    def describe(self, state: SimulatorState) -> tuple[Plain, ...]:
        return (state[0], self.player(state), *state[2:])

    def observation_space(self, side: Side = "max") -> Any:
        from gymnasium.spaces import Box

        if not self._has_tensor:
            return None
        return Box(-np.inf, np.inf, (self.game.observation_tensor_size(),), np.float32)

    def _tensor(self, history: Any, player: int) -> list[float] | None:
        return history.observation_tensor(max(player, 0)) if self._has_tensor else None

    def observe(self, state: SimulatorState) -> Any:
        tensor = self._tensor(self._histories[state], state[1])
        return self.describe(state) if tensor is None else np.array(tensor, np.float32)

    def render(self, state: SimulatorState, mode: str = "ansi") -> Any:
        return str(self._histories[state]) if mode == "ansi" else None

    def fingerprint(self) -> str:
        game, state = self.game, self._arguments[1]
        written = [] if type(game).__module__ == "pyspiel" else [type(game), type(game.new_initial_state())]
        reach = ReachableCode([], ("_apply_action", "_legal_actions", "chance_outcomes", "returns"), [*written, state])
        parameters = plain(game.get_parameters())
        return digest(("openspiel", game.get_type().short_name, parameters, GlobalState(reach).fingerprint()))


def _ends(history: Any) -> list[tuple[Rational, Any, int, tuple[int, ...]]]:
    """The histories in which chance has had its moves: probability, history, player, and the positions of the draws."""
    ends: list[tuple[Rational, Any, int, tuple[int, ...]]] = []
    if (player := history.current_player()) != _CHANCE:
        return [(ONE, history, player, ())]
    waiting: list[tuple[Rational, Any, tuple[int, ...]]] = [(ONE, history, ())]
    for before, node, trace in waiting:
        if len(waiting) + len(ends) > MOST_SCRIPTS:
            raise InputError(
                f"its chance nodes have more than {MOST_SCRIPTS:,} outcomes between two moves, too many to list"
            )
        for action, chance, position in _draws(tuple(node.chance_outcomes())):
            child = node.child(action)
            if trace:
                chance, position = before * chance, trace + position
            if (player := child.current_player()) == _CHANCE:
                waiting.append((chance, child, position))
            else:
                ends.append((chance, child, player, position))
    return ends


@functools.lru_cache(maxsize=4096)
def _draws(outcomes: tuple[tuple[int, float], ...]) -> list[tuple[int, Rational, tuple[int, ...]]]:
    weights = [(action, threshold(weight)) for action, weight in outcomes if weight > 0]
    total = sum(weight for _, weight in weights)
    return [(action, ONE * weight / total, (position,)) for position, (action, weight) in enumerate(weights)]


def _pyspiel() -> Any:
    try:
        import pyspiel
    except ImportError:
        raise MissingExtra("openspiel", "open_spiel") from None
    return pyspiel


def load_game(game: Any) -> Any:
    pyspiel = _pyspiel()
    if isinstance(game, pyspiel.Game):
        return game
    if not isinstance(game, str):
        raise InputError(f"an OpenSpiel game is a name or a pyspiel.Game, not {game!r}")
    if game.partition("(")[0] not in pyspiel.registered_names():
        raise InputError(unknown("OpenSpiel game", game.partition("(")[0], pyspiel.registered_names()))
    try:
        return pyspiel.load_game(game)
    except (pyspiel.SpielError, IndexError, ValueError) as error:
        raise InputError(f"OpenSpiel cannot load {game!r}: {error}") from None


def _check(game: Any, dynamics: str) -> None:
    kind, players = game.get_type(), game.num_players()
    faults = {
        "it is a mean-field game": kind.dynamics.name != dynamics,
        "it has imperfect information": kind.information.name == "IMPERFECT_INFORMATION",
        f"it has {players} players": players > 2 or (players < 2 and dynamics == "SIMULTANEOUS"),
        "its rewards do not have a constant sum": players == 2
        and kind.utility.name not in ("ZERO_SUM", "CONSTANT_SUM"),
        "OpenSpiel crashes on copies of its states": kind.short_name == "morpion_solitaire",
        "its chance nodes do not list their outcomes": kind.chance_mode.name == "SAMPLED_STOCHASTIC",
    }
    if any(faults.values()):
        raise InputError(
            f"{game}: {' and '.join(fault for fault, holds in faults.items() if holds)}. Only games of perfect "
            "information can be taken, for one player or for two with a constant sum"
        )
