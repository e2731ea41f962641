"""A game as a small Python class, and its simulator."""

import abc
import contextlib
import dataclasses
import enum
import operator
import time
from collections.abc import Callable, Hashable, Iterable, Sequence
from marshal import dumps
from typing import Any, NamedTuple

import numpy as np

from ssg_env.errors import InputError, unknown
from ssg_env.model.objective import SIDES, Side
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.base import MOST_COUNTED, ActionOutcomes, Expansion, Simulator, SimulatorState, StepOutcome
from ssg_env.simulators.checks.determinism import DeterminismCheck
from ssg_env.simulators.cross_check.derived import START, Moves, Transition, transitions_of
from ssg_env.simulators.cross_check.real_games import Look, RealGame, RealRules, look_of_rules
from ssg_env.simulators.errors import Refusal, explain_failure, first_line_of
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.rng.continuous import NOISY_REWARD, reward_and_spread
from ssg_env.simulators.rng.draws import Draws
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.stand_ins import EnumeratedSource, Source
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.serialization import describe, deserialize, digest, serialize
from ssg_env.simulators.values import Plain, named_parts, plain

_SIMPLE = frozenset({int, str, type(None)})
_FLAGS = (bool, np.bool_)
_NUMBERS = _SIMPLE | {np.int64}  # As draws give them.


class Rules(abc.ABC):
    """A turn-based game of two sides, as ordinary Python.

    A state is anything hashable. The fields of a named tuple or a frozen dataclass are its variables. The methods must
    depend on nothing but their arguments, constants and random numbers. A step is run once for every combination of its
    draws, which gives its exact probabilities.

    Attributes:
        actions: The names of the actions. Their positions are their indices in an environment.
        observation_space: The Gymnasium space of what `observe` gives, if that is defined.

    Example:
        >>> import ssg_env
        >>> class Die(ssg_env.Rules):
        ...     actions = ("take 3", "roll")
        ...     def initial(self, rng): return "start"
        ...     def player(self, state): return "max" if state == "start" else None
        ...     def step(self, state, action, rng): return "end", 3 if action == "take 3" else rng.integers(1, 7)
        >>> ssg_env.solvers.exact(ssg_env.from_rules(Die())).exact
        Fraction(7, 2)
    """

    actions: Sequence[Any]
    observation_space: Any = None

    @abc.abstractmethod
    def initial(self, rng: np.random.Generator) -> Any:
        """Draw the state in which an episode begins.

        Args:
            rng: Works like numpy's `Generator`.

        Returns:
            The state.
        """

    @abc.abstractmethod
    def player(self, state: Any) -> str | None:
        """Say who moves.

        Args:
            state: Any state of the game.

        Returns:
            "max", "min", or None once the game is over.
        """

    @abc.abstractmethod
    def step(self, state: Any, action: Any, rng: np.random.Generator) -> tuple[Any, float]:
        """Make a move.

        Args:
            state: The state before it.
            action: One of `actions`.
            rng: Works like numpy's `Generator`.

        Returns:
            The next state, and the reward of "max".
        """

    def legal(self, state: Any) -> Iterable[Any]:
        """Say which actions can be taken. By default all can.

        Args:
            state: A state in which a player moves.

        Returns:
            Some of `actions`.
        """
        return self.actions

    def observe(self, state: Any) -> Any:
        """Say what a policy is shown. By default that is the state's variables.

        Args:
            state: Any state of the game.

        Returns:
            A member of `observation_space`.

        Raises:
            NotImplementedError: If a subclass does not define it. It is then never called.
        """
        raise NotImplementedError


class _Other(NamedTuple):
    """A tuple of another class than the first state's. Tuples are equal whatever their classes are, and this is not."""

    marker: type
    cls: type
    state: Any


class RulesSimulator(Simulator):
    causes = "Perhaps the rules keep something outside their states, or states that are equal go on differently"
    _base: Any = Rules
    _methods = ("actions", "initial", "player", "step", "legal", "observe")

    def __init__(self, rules: Any) -> None:
        _check(rules, self._base)
        self.rules, self.name = rules, type(rules).__name__
        self._read_rules()
        self._all = None if _overrides(rules, self._base, "legal") else range(len(self._actions))
        self._script = Enumerator(describe, lambda result: describe([result]))
        self._source = EnumeratedSource(self._script)
        self._rng, self._reach = self._source.given, ReachableCode([rules], self._methods, roots_outside=True)
        self._guard = DeterminismCheck(self._script, self._source, first_line_of(rules.step))
        self._guard.watch(self._reach)
        self._plain_step = self._stepper()
        self._step = self._seeding_step if "seed" in self._reach.reads else self._plain_step
        self._expanded = self.cross_check.expanded
        self._intricate: dict[SimulatorState, tuple[SimulatorState, Hashable]] = {}
        self._described: dict[tuple[Plain, ...], SimulatorState] = {}
        self._class: type | None = None
        self._start = self._guard.run(self._begin)
        first = self._start[0][1]
        self._fields = tuple(named_parts(first))
        self._flags = [at for at, value in enumerate(named_parts(first).values()) if isinstance(value, bool | np.bool_)]
        self.variables = self._fields or ("state",)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.rules,)

    def _read_rules(self) -> None:
        self._actions = tuple(self.rules.actions)
        self.action_names = tuple(str(getattr(action, "name", action)) for action in self._actions)
        if len(set(self.action_names)) != len(self._actions) or len(set(self._actions)) != len(self._actions):
            raise InputError(f"{self.name}: two of the actions {self._actions!r} have the same name")
        self._indices, self._names = {action: index for index, action in enumerate(self._actions)}, self.action_names

    def _stepper(self) -> Callable[[Any, Any, Any], Any]:
        return self.rules.step

    def _player(self, state: Any) -> Any:
        return self.rules.player(state)

    def _observation(self, state: Any) -> Any:
        return self.rules.observe(state)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(self._script.notes)

    @property
    def has_noisy_rewards(self) -> bool:
        return NOISY_REWARD in self._script.notes

    def _seeding_step(self, state: Any, action: Any, rng: np.random.Generator) -> Any:
        self._source.forget_seeds()  # They are no part of the state.
        return self._plain_step(state, action, rng)

    def moves(self, state: Any) -> Moves:
        if state is START:
            return {0: self._guard.run(self._traced, lambda rng: (self.rules.initial(rng), 0), self._rng)}
        state = state.state if type(state) is _Other else state
        indices = self._all or self._ask(self._legal, state)
        return self._guard.run(
            lambda: {n: self._traced(self._step, state, self._actions[n], self._rng) for n in indices}
        )

    def _traced(self, function: Callable[..., Any], *arguments: Any) -> list[Transition]:
        try:
            runs = self._script.replay(function, *arguments)
            results = [(*self._outcomes([run])[0][1:], reward_and_spread(run[1][1])[1]) for run in runs]
            return transitions_of(zip((chance for chance, _ in runs), results, self._script.made, strict=True))
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, f"in state {arguments[0]!r}")

    def look(self, state: SimulatorState) -> Look:
        return self._ask(lambda own: look_of_rules(self.rules, own), state)

    def real_game(self, source: Source, draws: Draws | None) -> RealGame:
        return RealRules(self.rules, source.given)

    def running(self, source: Source | None) -> contextlib.AbstractContextManager[None]:
        return self._guard.interception.to(source)

    def largest_count(self) -> float:
        return self._reach.largest_number(MOST_COUNTED)

    def start(self) -> list[tuple[Rational, SimulatorState]]:
        return list(self._start)

    def _begin(self) -> list[tuple[Rational, SimulatorState]]:
        try:
            runs = self._script.replay(self.rules.initial, self._rng)
            self._class = type(runs[0][1])
            self._contents = _contents_reader(runs[0][1])
            outcomes = self._outcomes([(chance, (state, 0)) for chance, state in runs])
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, "at the start of the game")
        return [(chance, state) for chance, state, _ in outcomes]

    def expand(self, state: SimulatorState) -> Expansion:
        started = time.thread_time()
        expansion = self._guard.run(self._expand, state.state if type(state) is _Other else state)
        self.seconds += time.thread_time() - started
        if expansion[0] is not None:
            self._expanded.setdefault(state)
        return expansion

    def _expand(self, state: Any) -> Expansion:
        action = object_types.ABSENT
        try:
            player = self._player(state)
            if player is None:
                return None, []
            if player not in SIDES:
                raise InputError(f'{self.name}.player must give "max", "min" or None, not {player!r}')
            choices: ActionOutcomes = []
            replay, step, rng, actions = self._script.replay, self._step, self._rng, self._actions
            for index in self._all or self._legal(state):
                action = actions[index]
                choices.append((index, self._outcomes(replay(step, state, action, rng))))
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(
                error, f"in state {state!r}" + ("" if action is object_types.ABSENT else f", on action {action!r}")
            )
        return player, choices

    def _legal(self, state: Any) -> list[int]:
        return self._indices_of(self.rules.legal(state))

    def _indices_of(self, names: Any) -> list[int]:
        indices = set()
        for name in [names] if isinstance(names, str) else names:
            if name not in self._indices:
                raise InputError(f"{self.name}.legal gives an {unknown('action', name, self._names)}")
            indices.add(self._indices[name])
        if not indices:
            raise InputError(f"{self.name}.legal gives no action, though the game is not over")
        return sorted(indices)

    def _outcomes(self, runs: list[tuple[Rational, Any]]) -> list[StepOutcome]:
        outcomes: dict[Hashable, StepOutcome] = {}
        usual, contents = self._class, self._contents
        for chance, result in runs:
            if type(result) is not tuple or len(result) != 2:
                raise InputError(f"{self.name}.step must give (the next state, a reward), not {result!r}")
            state, reward = result
            if type(reward) is not int or reward.bit_length() > 64:
                reward = int(reward) if type(reward) in _FLAGS else reward_and_spread(reward)[0]
            try:
                if type(state) is not usual:
                    raise ValueError
                dumps(contents(state))  # The quickest test that it holds only built-in types.
                if len(runs) == 1:
                    hash(state)
                    return [(chance, state, reward)]
                outcome = outcomes.setdefault((state, reward), new := (chance, state, reward))
            except (ValueError, TypeError):
                state = self._unusual(state)
                outcome = outcomes.setdefault((state, reward), new := (chance, state, reward))
            if outcome is not new:
                outcomes[state, reward] = outcome[0] + chance, state, reward
        return list(outcomes.values())

    def _unusual(self, state: Any) -> SimulatorState:
        """The state as it is handed out, once it is known that whatever equals it is the same state."""
        try:
            hash(state)
        except TypeError:
            raise InputError(f"a state must be hashable, such as a tuple, and {state!r} is not") from None
        own = _classes(state)
        first, classes = self._intricate.setdefault((type(state), state), (state, own))
        if classes != own:
            raise InputError(
                f"the states {first!r} and {state!r} are equal though they are not the same. Let them differ in a "
                "field that is compared"
            )
        is_other = type(state) is not self._class and isinstance(state, tuple)
        return _Other(_Other, type(state), first) if is_other else first

    def player(self, state: SimulatorState) -> Side | None:
        return self._ask(self._player, state)

    def describe(self, state: SimulatorState) -> tuple[Plain, ...]:
        if type(state) is self._class and self._fields:
            parts = state if isinstance(state, tuple) else tuple(named_parts(state).values())
            if not self._flags and _NUMBERS.issuperset(map(type, parts)) and len(parts) == len(self._fields):
                return tuple([part if type(part) in _SIMPLE else int(part) for part in parts])
            values = list(plain(parts))
            for at in self._flags:
                values[at] = bool(values[at]) if values[at] in (0, 1) else values[at]
            description = tuple(values)
        else:
            value = (state.cls.__name__, *plain(state.state)) if type(state) is _Other else plain(state)
            description = (value, *[None] * (len(self.variables) - 1))
        if len(description) != len(self.variables):
            raise InputError(f"{self.name}: the state {state!r} has other attributes than {self.variables}")
        if self._described.setdefault(description, state) != state:
            raise InputError(f"{self.name}: the states {self._described[description]!r} and {state!r} read the same")
        return description

    def observation_space(self, side: Side = "max") -> Any:
        return self.rules.observation_space

    def observe(self, state: SimulatorState) -> Any:
        if self.rules.observation_space is None:
            return self.describe(state)
        return deserialize(self._guard.run(self._ask, lambda state: serialize(self._observation(state)), state))

    def _ask(self, method: Any, state: SimulatorState) -> Any:
        state = state.state if type(state) is _Other else state
        try:
            return method(state)
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, f"in state {state!r}")

    def verify(self) -> None:
        self._guard.verify()

    def fingerprint(self) -> str:
        return digest(("rules", self.action_names, GlobalState(self._reach).fingerprint()))


def _overrides(rules: Any, base: type, method: str) -> bool:
    return getattr(getattr(rules, method), "__func__", None) is not getattr(base, method)


def _check(rules: Any, base: Any) -> None:
    if isinstance(rules, type) and issubclass(rules, base):
        raise InputError(f"give an object of the class, {rules.__name__}(), and not the class itself")
    if not isinstance(rules, base):
        raise InputError(f"rules must be an object of a subclass of Rules or SimultaneousRules, not {rules!r}")
    name, actions = type(rules).__name__, getattr(rules, "actions", None)
    if isinstance(actions, str) or not isinstance(actions, Sequence | enum.EnumType) or not len(actions):
        raise InputError(f'{name}.actions must be a tuple of names, such as ("walk", "sprint"), not {actions!r}')
    if not all(isinstance(action, Hashable) for action in actions):
        raise InputError(f"{name}.actions must be hashable, as names and numbers are")
    if _overrides(rules, base, "observe") != (rules.observation_space is not None):
        raise InputError(f"{name} must define both observe and observation_space, or neither")


def _contents_reader(example: Any) -> Callable[[Any], Any]:
    """Gives what equality compares in states of this class, if that is known to be all that they hold."""
    cls = type(example)
    if isinstance(example, tuple) and cls.__eq__ is tuple.__eq__:
        return operator.itemgetter(slice(None))
    if dataclasses.is_dataclass(cls) and all(field.compare for field in dataclasses.fields(cls)):
        is_generated = getattr(getattr(cls.__eq__, "__code__", None), "co_filename", "") == "<string>"
        if is_generated and set(object_types.fields(example)) == set(named_parts(example)):
            return object_types.fields
    return lambda state: state


def _classes(value: Any) -> Any:
    """All of a state, with the classes of its parts, where equality may look at less."""
    if type(value) in _SIMPLE or isinstance(value, enum.Enum):
        return value
    if isinstance(value, (tuple, frozenset)):
        if _SIMPLE.issuperset(map(type, value)):
            return type(value), (tuple if isinstance(value, tuple) else frozenset)(value)
        return type(value), (tuple if isinstance(value, tuple) else frozenset)(map(_classes, value))
    if object_types.kind_of(value) is not object_types.Instance:
        return plain(value)
    if type(value).__eq__ is object.__eq__:
        raise InputError(
            f"a {type(value).__name__} equals only itself, so no state that holds one would be met twice. Make it a "
            "named tuple or a frozen dataclass"
        )
    return type(value), tuple(map(_classes, named_parts(value).values()))
