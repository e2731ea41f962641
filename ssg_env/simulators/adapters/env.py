"""An environment as a simulator: a step is replayed from a snapshot under every script of its draws."""

import collections
import random
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ssg_env.errors import InputError, require_count
from ssg_env.model.objective import Side
from ssg_env.simulators.adapters.preparation import Preparation
from ssg_env.simulators.analysis.rollouts import Driver, EnvCopy, TimeStep
from ssg_env.simulators.base import ActionOutcomes, Expansion, Simulator, StepOutcome, added_up
from ssg_env.simulators.errors import Refusal, explain_failure, is_refusal
from ssg_env.simulators.exact import ONE, Rational
from ssg_env.simulators.snapshot.restore import Snapshot
from ssg_env.simulators.snapshot.serialization import Frozen, deserialize, digest
from ssg_env.simulators.values import Plain, brief, plain

_FURTHER_RUNS = 30_000  # For following snapshots that met under one name beyond their first step.
_COSTLY = (
    100  # Runs for one state. Once the tests have had `_TEST_RUNS`, only some snapshots of such states are tested.
)
_TEST_RUNS = 200_000
_COSTLY_EVERY = 31
_REAL_STEPS = 600
_REAL_EPISODES = 12
_REAL_RUNS = 30_000

# Advice for messages: what the observations of well-known environments leave out.
_NAMERS = {"Blackjack-v1": "lambda env: (env.unwrapped.dealer[1], sorted(env.unwrapped.player) == [1, 10])"}


class EnvState:
    """A state of an environment. There is one object for each, so it is compared and hashed by identity."""

    __slots__ = ("choices", "met", "name", "paid", "runs", "snapshot", "turn", "unread", "waiting")

    def __init__(self, name: tuple[Any, ...], turn: TimeStep, snapshot: Snapshot, paid: Rational, unread: dict) -> None:
        self.name, self.turn, self.paid, self.unread = name, turn, paid, unread
        self.snapshot = snapshot  # The first that had this name.
        self.met: set[Snapshot] | None = None  # The others.
        self.waiting: list[Rival] | None = None  # Those of them that are tested once this is expanded.
        self.runs = 0  # That its expansion took.
        self.choices: ActionOutcomes | None = None  # Kept only where others may be tested against them.


Rival = tuple[EnvState, Snapshot, bool]  # The last tells whether only another rival leads to it.


class EnvSimulator(Simulator):
    """A Gymnasium environment, or a PettingZoo AEC environment for two agents, with all its wrappers.

    A state is a snapshot with the observation and the mask that came with it. An ending keeps only its observation.

    Args:
        env: It is copied at once, and never run or changed.
        state: A function of the environment that names a state in place of the snapshot.
        seed: Fixes the start as `reset(seed=seed)` gives it. Later draws are still chance.
    """

    def __init__(self, env: Any, state: Callable[[Any], Any] | None = None, seed: int | None = None) -> None:
        if state is not None and not callable(state):
            raise InputError(f"state must be a function of the environment, not {state!r}")
        if seed is not None:
            require_count("seed", seed, least=0)
        self._namer, self._seed = state, None if seed is None else int(seed)
        self._driver = driver = _driver_for(env)
        self._setup = setup = Preparation(driver, env, state, self._seed)
        self._world, self._script, self._guard = setup.world, setup.script, setup.guard
        self.name, self.sides, self.horizon = driver.name, driver.sides, setup.horizon
        self.action_names, self.first_action = tuple(map(str, driver.actions)), int(driver.actions[0])
        self._spaces = setup.spaces
        self._keys = _keys(list(self._spaces.values()))
        self.variables = (*(self._keys or ["observation"]), *(["named"] if state else []), "digest")
        self._positions: dict[Hashable, EnvState] = {}
        self._pool: dict[Frozen, Frozen] = {}
        self._observations: dict[Frozen, Frozen] = {}
        self._digests: dict[int, str] = {}
        self._rivals: collections.deque[Rival] = collections.deque()
        self._is_testing, self._further_runs, self._test_runs, self._spared = False, 0, 0, 0
        self._final_sum: Rational | None = None
        self._start: list[tuple[Rational, EnvState]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (self._setup.as_given, self._namer, self._seed)

    def start(self) -> list[tuple[Rational, EnvState]]:
        if not self._start:
            start = self._guard.run(self._begin)
            self._setup.trying(lambda: self._compare_with_episodes([position for _, position in start]))
            self._start = start
        return list(self._start)

    def _begin(self) -> list[tuple[Rational, EnvState]]:
        def reset() -> EnvState:
            self._world.restore(self._setup.first_snapshot)
            turn = self._setup.first_turn if self._setup.is_fixed else self._driver.reset(self._setup.env, None)
            self._world.settle()
            return self._arrive(turn, None)

        try:
            outcomes = added_up((chance, position, 0) for chance, position in self._replay(reset))
        except (Exception, Refusal) as error:
            explain_failure(error, f"in the reset of {self.name}")
        return [(chance, position) for chance, position, _ in outcomes]

    def _replay(self, function: Callable[..., Any], *arguments: Any) -> list[tuple[Rational, Any]]:
        try:
            return self._script.replay(function, *arguments)
        except (ValueError, TypeError) as error:
            if "read" not in str(error) or not self._world.unlock():  # Such as "destination is read-only".
                raise
        return self._script.replay(function, *arguments)

    def expand(self, state: EnvState) -> Expansion:
        if state.turn.player is None:
            return None, []
        choices = state.choices or self._guard.run(self._choices, state, state.snapshot)
        if self._namer:
            state.choices = choices
            self._rivals.extend(state.waiting or ())
            state.waiting = None
            self._test_rivals()
        else:
            self._setup.test_resets()
        return state.turn.player, choices

    def _choices(self, position: EnvState, snapshot: Snapshot) -> ActionOutcomes:
        runs = self._script.runs
        found = [(index, self._outcomes(position, snapshot, index)) for index in range(len(self._driver.actions))]
        position.runs = self._script.runs - runs
        choices = [(index, outcomes) for index, outcomes in found if outcomes]
        if not choices:
            raise InputError(f"no action is legal, though the episode is not over\nin {self._text(position)}")
        return choices

    def _outcomes(self, position: EnvState, snapshot: Snapshot, index: int) -> list[StepOutcome]:
        """Has none if the action is not legal: the mask leaves it out, and binds or the environment rejects it."""
        action, mask = self._driver.actions[index], position.turn.mask
        is_masked = mask is not None and not mask[index]
        if is_masked and self._driver.masks_bind:
            return []
        try:
            runs = self._replay(self._step, position, snapshot, action)
        except (Exception, Refusal) as error:
            if is_masked and not is_refusal(error) and not isinstance(error, MemoryError):
                return []
            explain_failure(error, f"in {self._text(position)}, on action {action}")
        return added_up([(chance, *result) for chance, result in runs]) if len(runs) > 1 else [(ONE, *runs[0][1])]

    def _step(self, position: EnvState, snapshot: Snapshot, action: Any) -> tuple[EnvState, Rational]:
        self._world.restore(snapshot)
        turn = self._driver.step(self._setup.env, action)
        self._world.settle()
        return self._arrive(turn, position), turn.reward

    def _arrive(self, turn: TimeStep, parent: EnvState | None) -> EnvState:
        """The state in which the world is now."""
        world = self._world
        surprises, changes = len(world.surprises), world.changes()
        snapshot = world.capture(changes) if turn.player else None
        if len(world.surprises) > surprises and not self._namer:
            self._setup.untested.append(snapshot or world.capture(changes))
        identity = world.serialize(self._namer(world.layers[0])) if self._namer and snapshot else snapshot
        name = identity, turn.player, turn.observation, turn.mask, turn.is_truncated
        paid = parent.paid + turn.reward_sum if parent else 0
        self.is_zero_sum &= not turn.reward_sum
        position = self._positions.get(name)
        if position is None:
            snapshot = self._pooled(snapshot or world.capture(changes))
            turn = turn._replace(observation=self._observations.setdefault(turn.observation, turn.observation))
            name = (identity if self._namer or not turn.player else snapshot), turn.player, turn.observation, *name[3:]
            unread = {**parent.unread, **world.unread()} if parent else world.unread()
            position = self._positions[name] = EnvState(name, turn, snapshot, paid, unread)
        elif self._namer and snapshot and snapshot != position.snapshot:
            self._meet(position, snapshot)
        self._check_sum(position, paid)
        return position

    def _pooled(self, snapshot: Snapshot) -> Snapshot:
        """The same snapshot, sharing its memory with others."""
        keep = self._pool.setdefault
        return keep(snapshot[0], snapshot[0]), tuple([keep(pair, pair)[1] for pair in zip(*snapshot, strict=True)])

    def _check_sum(self, position: EnvState, paid: Rational) -> None:
        if position.turn.player is None and self._final_sum is None:
            self._final_sum = paid
        other = position.paid if position.turn.player else self._final_sum
        if paid != other:
            raise InputError(
                f"the rewards of the two agents add up to {float(paid):g} in one play and to {float(other or 0):g} in "
                "another. Only a game in which they have a constant sum can be solved"
            )

    def _meet(self, position: EnvState, snapshot: Snapshot) -> None:
        position.met = position.met or set()
        if snapshot in position.met or (self._is_testing and self._further_runs > _FURTHER_RUNS):
            return
        position.met.add(snapshot := self._pooled(snapshot))
        if position.choices is None:
            position.waiting = position.waiting or []
        (self._rivals if position.waiting is None else position.waiting).append((position, snapshot, self._is_testing))

    def _test_rivals(self) -> None:
        """Test the user's word, that the snapshots with one name go on alike."""
        while self._rivals:
            position, snapshot, is_further = self._rivals[0]
            assert position.met is not None and position.choices
            if is_further and self._further_runs > _FURTHER_RUNS:
                position.met.discard(snapshot)
            elif not self._is_spared(position):
                self._is_testing = True
                try:
                    choices = self._guard.run(self._choices, position, snapshot)
                finally:
                    self._is_testing = False
                self._test_runs += position.runs
                self._further_runs += position.runs * is_further
                if _unordered(choices) != _unordered(position.choices):
                    raise self._broken_word(position, snapshot)
            self._rivals.popleft()

    def _is_spared(self, position: EnvState) -> bool:
        if self.is_thorough or position.runs <= _COSTLY or self._test_runs <= _TEST_RUNS:
            return False
        self._spared += 1
        return bool(self._spared % _COSTLY_EVERY)

    def _broken_word(self, position: EnvState, snapshot: Snapshot) -> InputError:
        one, other = self._world.contents(position.snapshot), self._world.contents(snapshot)
        names = [
            name
            for name in one | other
            if self._world.serialize(one.get(name)) != self._world.serialize(other.get(name))
        ]
        parts = "; ".join(f"`{name}` is {brief(one.get(name))} or {brief(other.get(name))}" for name in names)
        return InputError(
            f"{self.name}: state= gives one name to two states that go on differently, so it leaves out something that "
            f"matters: {parts}"
        )

    def _compare_with_episodes(self, starts: list[EnvState]) -> None:
        """Play real episodes on a plain copy. All that they show must be possible in the game."""
        rng, copy = random.Random(1), EnvCopy.of(self._driver, self._setup.as_given)
        known: dict[tuple[EnvState, int], list[StepOutcome]] = {}
        steps, last_run = 0, self._script.runs + _REAL_RUNS
        for episode in range(_REAL_EPISODES):
            turn, actions = copy.reset(self._seed, episode), []
            candidates = [position for position in starts if _shows(position.turn, turn, False)]
            while candidates and turn.player and steps < _REAL_STEPS and self._script.runs < last_run:
                actions.append(index := rng.choice(copy.allowed()))
                turn, steps = copy.step(index), steps + 1
                for position in candidates:
                    if (position, index) not in known:
                        known[position, index] = self._guard.run(self._outcomes, position, position.snapshot, index)
                outcomes = [outcome for position in candidates for outcome in known[position, index]]
                paying = dict.fromkeys(position for _, position, reward in outcomes if reward == turn.reward)
                candidates = [each for each in paying if _shows(each.turn, turn, len(actions) == self.horizon)]
                if len(candidates) > 500:  # Too much is hidden to follow this episode further.
                    break
            if not candidates:
                cause = "state= leaves out something that matters, or " if self._namer else ""
                raise InputError(
                    f"{self.name}: a real episode did what its replay says is impossible, after the actions "
                    f"{[self.first_action + index for index in actions]}. So {cause}the environment depends on more "
                    "than its attributes and its generator, such as a clock or the state of an extension module"
                )

    def player(self, state: EnvState) -> Side | None:
        return state.turn.player

    def describe(self, state: EnvState) -> tuple[Plain, ...]:
        observation, (identity, *shown) = self.observe(state), state.name
        if self._keys:
            values = [plain(observation[key]) if observation is not None else None for key in self._keys]
        else:
            values = [plain(observation)]
        if self._namer:
            values.append(plain(self._world.deserialize(identity)))
        elif identity:
            identity = tuple(map(self._digest, (identity[0], *identity[1])))
        return (*values, digest((identity, *shown)))

    def _digest(self, pooled: Frozen) -> str:
        if id(pooled) not in self._digests:
            self._digests[id(pooled)] = digest(pooled)
        return self._digests[id(pooled)]

    def _text(self, position: EnvState) -> str:
        parts = ", ".join(f"{name}={brief(value)}" for name, value in self.contents(position).items())
        return f"the state with the observation {brief(self.observe(position))} ({parts})"

    def replays(self) -> int:
        return 0 if self._namer else self._script.runs

    def naming_advice(self) -> str | None:
        return _NAMERS.get(self.name)

    def contents(self, state: EnvState) -> dict[str, Any]:
        return self._world.contents(state.snapshot)

    def observation_space(self, side: Side = "max") -> Any:
        return self._spaces.get(side, self._spaces["max"])

    def observe(self, state: EnvState) -> Any:
        return deserialize(state.turn.observation)

    def mask(self, state: EnvState) -> tuple[bool, ...] | None:
        return state.turn.mask

    def is_truncated(self, state: EnvState) -> bool:
        return state.turn.is_truncated

    def render(self, state: EnvState, mode: str = "ansi") -> Any:
        return self._setup.render(state.snapshot, state.unread, mode)

    def retraced(self, state: EnvState, action: int, successor: EnvState) -> EnvState:
        """An ending, and a state that `state=` names, stand for many snapshots. This has one that the move leads to."""

        def step() -> tuple[EnvState, Snapshot, dict]:
            position = self._step(state, state.snapshot, self._driver.actions[action])[0]
            return position, self._world.capture(self._world.changes()), self._world.unread()

        for _, (position, snapshot, unread) in self._guard.once(self._replay, step):
            if position is successor:
                return EnvState(position.name, position.turn, snapshot, position.paid, state.unread | unread)
        return successor

    def verify(self) -> None:
        self._guard.verify()
        self._world.verify()
        self._test_rivals()
        self._setup.test_resets()

    def fingerprint(self) -> str:
        return self._setup.fingerprint

    def is_opaque(self) -> bool:
        return self._setup.is_opaque


def _driver_for(env: Any) -> Driver:
    bases = {(base.__module__.partition(".")[0], base.__name__) for base in type(env).__mro__}
    if ("gymnasium", "Env") in bases:
        from ssg_env.simulators.adapters.gymnasium import GymnasiumDriver

        return GymnasiumDriver(env)
    if ("pettingzoo", "AECEnv") in bases:
        from ssg_env.simulators.adapters.pettingzoo import PettingZooDriver

        return PettingZooDriver(env)
    advice = "; give one of the environments in it" if hasattr(env, "num_envs") else ""
    raise InputError(f"expected a Gymnasium environment or a PettingZoo AEC environment, not {env!r:.100}{advice}")


def _revive(blueprint: Any, state: Callable[[Any], Any] | None, seed: int | None) -> EnvSimulator:
    return EnvSimulator(blueprint.build(np.random.default_rng(0))[0], state, seed)


def _keys(spaces: list[Any]) -> list[str]:
    """The keys of observations that are dicts, if they can be variables."""
    keys = [list(space.spaces) if isinstance(getattr(space, "spaces", None), dict) else [] for space in spaces]
    is_usable = all(isinstance(key, str) and key not in ("named", "digest") for key in keys[0])
    return keys[0] if is_usable and keys[0] == keys[-1] else []


def _unordered(choices: ActionOutcomes) -> list[tuple[int, set[StepOutcome]]]:
    return [(index, set(outcomes)) for index, outcomes in choices]


def _shows(model: TimeStep, real: TimeStep, at_horizon: bool) -> bool:
    if at_horizon:
        return real.player is None and model.observation == real.observation
    return model[:3] == real[:3] and model.is_truncated == real.is_truncated
