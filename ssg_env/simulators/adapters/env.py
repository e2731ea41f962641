"""An environment as a simulator: a step is replayed from a snapshot under every script of its draws."""

import contextlib
import time
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ssg_env.errors import InputError
from ssg_env.model.expression import without_collecting
from ssg_env.model.objective import Side
from ssg_env.simulators import interfaces
from ssg_env.simulators.adapters import spaces
from ssg_env.simulators.adapters.gymnasium import GymnasiumDriver
from ssg_env.simulators.adapters.options import EnvOptions
from ssg_env.simulators.adapters.preparation import Preparation
from ssg_env.simulators.analysis.rollouts import Driver, TimeStep
from ssg_env.simulators.base import MOST_COUNTED, ActionOutcomes, Expansion, Simulator, added_up
from ssg_env.simulators.checks.information import InformationCheck
from ssg_env.simulators.checks.state_names import NameCheck
from ssg_env.simulators.cross_check.copying import EnvBlueprint, blueprint_of, with_generators
from ssg_env.simulators.cross_check.derived import START, Moves, Transition, transitions_of
from ssg_env.simulators.cross_check.real_games import Look, RealGame, comparable
from ssg_env.simulators.errors import Refusal, explain_failure, is_refusal, rejects_action
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.rng.continuous import NOISY_REWARD
from ssg_env.simulators.rng.draws import Draws
from ssg_env.simulators.rng.stand_ins import SEEDED, Api, RealSource, Source, StandIn
from ssg_env.simulators.snapshot.restore import Snapshot
from ssg_env.simulators.snapshot.serialization import Frozen, describe, deserialize, digest
from ssg_env.simulators.values import Plain, brief, plain

_FIRST_STEPS = 100  # Are sampled at once, so that most obstacles show when the game is loaded.
_MOST_KEPT = 400_000  # Transitions, for the cross-check.

_REJECTED = "The environment raises an error on some actions. They count as illegal."
_TURNS = (
    "`{}` looks as if two players took turns. They count as one player here, who wants the return high; if they are "
    "opponents, pass player= and reward_for=."
)


class EnvState:
    """A state of an environment. There is one object for each, so it is compared and hashed by identity."""

    __slots__ = ("name", "paid", "snapshot", "turn", "unread")

    def __init__(self, name: tuple[Any, ...], turn: TimeStep, snapshot: Snapshot, paid: Rational, unread: dict) -> None:
        self.name, self.turn, self.paid, self.unread = name, turn, paid, unread
        self.snapshot = snapshot  # The first that had this name.


class EnvSimulator(Simulator):
    """An environment of Gymnasium's kind, or a PettingZoo AEC environment for two agents, with all its wrappers.

    A state is a snapshot with the observation and the mask that came with it. An ending keeps only its observation.

    Args:
        env: It is copied at once, and never run or changed.
        original: What the cross-check runs, if that is not a copy of `env`.
        options: As in `EnvOptions`.

    Attributes:
        explain: Adds to a refusal that is met while exploring.
        left_out: Attributes of inner objects that no code reads. States that differ only in those are one.
    """

    left_out: frozenset[str] = frozenset()

    def __init__(self, env: Any, original: EnvBlueprint | None = None, **options: Any) -> None:
        own = EnvOptions(**options)
        with without_collecting():
            setup = Preparation(_driver_for(env, own), env, own)
            self._set_up(setup, original or blueprint_of(env, setup.outside, can_be_made=bool(own.factory)))

    def _set_up(self, setup: Preparation, original: EnvBlueprint | None) -> None:
        self.setup, self.original = setup, original
        self.options, self._driver = own, driver = setup.options, setup.driver
        self._world, self._script, self._guard = setup.world, setup.script, setup.guard
        self.name, self.sides, self.horizon, self.masks_bind = (
            driver.name,
            driver.sides,
            setup.horizon,
            driver.masks_bind,
        )
        self.action_names, self.first_action = (
            tuple(map(spaces.name_of, driver.actions)),
            spaces.first_number(driver.actions),
        )
        self.action_values, self.reward_for = driver.actions, own.reward_for
        self.joint = driver.joint
        self.has_changing_actions = driver.has_changing_actions
        self._keys = _keys(list(setup.spaces.values()))
        self.variables = (*(self._keys or ["observation"]), *(["named"] if own.state else []), "digest")
        has_only_logs = not own.state and own.logs.issuperset(own.ignore)
        self._names = (
            NameCheck(self, self._rerun, self._broken_name, own.logs, has_only_logs)
            if (own.state or own.ignore) and not own.is_survey
            else None
        )
        self._information = InformationCheck(self, own.full_information)
        self.has_seed = own.seed is not None
        self.traces_are_exact, self.causes = self._names is None, _causes(own, self.original)
        self.explain: Callable[[InputError], InputError] = lambda error: error
        self._positions: dict[Hashable, EnvState] = {}
        self._pool: dict[Frozen, Frozen] = {}
        self._observations: dict[Frozen, Frozen] = {}
        self._digests: dict[int, str] = {}
        self._final_sum: Rational | None = None
        self._start: Moves = {}
        self._verified_at = -1

    def __reduce__(self) -> tuple[Any, ...]:
        return _revive, (type(self), self.setup.as_given, self.original, vars(self.options))

    @property
    def notes(self) -> tuple[str, ...]:
        turns = sorted(self.setup.findings.turn_names)[:1] if len(self.sides) == 1 else []
        own = [*self.options.notes, *self._script.notes, *[SEEDED] * self._world.has_seeded, *map(_TURNS.format, turns)]
        return *own, *self._information.notes(), *(self._names.notes() if self._names else ())

    @property
    def has_noisy_rewards(self) -> bool:
        return NOISY_REWARD in self._script.notes

    def start(self, samples: bool = True) -> list[tuple[Rational, EnvState]]:
        if not self._start:
            self._start = self._begin()
            if samples:
                self.sample_first_steps()
        return [(chance, state) for chance, state, _ in outcomes_of(self._start)[0][1]]

    def sample_first_steps(self) -> None:
        steps = 0 if self.options.is_survey else _FIRST_STEPS
        self.cross_check.sample(None, steps, self.horizon, lambda: self._script.runs > 300 * _FIRST_STEPS, True)
        self._guard.verify()

    def _begin(self) -> Moves:
        return self._guard.run(self._resets)

    def _resets(self) -> Moves:
        setup, seed = self.setup, self.options.seed

        def reset() -> tuple[EnvState, Rational, float]:
            self._world.restore(setup.first_snapshot)
            if setup.is_fixed:
                return self._arrive(setup.first_turn, None), 0, 0.0
            setup.source.seeds_are_temporary = seed is not None
            turn = self._driver.reset(setup.env, seed)
            if seed is not None:
                self._world.forget_seeds()
            return self._arrive(turn, None), 0, 0.0

        try:
            return {0: self._transitions(reset)}
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, f"in the reset of {self.name}")

    def _transitions(self, function: Callable[..., Any], *arguments: Any) -> list[Transition]:
        runs, made = self._replay(function, *arguments), self._script.made
        return transitions_of((chance, result, draws) for (chance, result), draws in zip(runs, made, strict=True))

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
        check = self.cross_check
        if (moves := check.expanded.get(state)) is None:
            moves = self.moves(state)
            is_kept = check.transitions < _MOST_KEPT or self.is_thorough or self._names or len(self.sides) > 1
            check.keep(state, moves) if is_kept else check.expanded.setdefault(state)
        return state.turn.player, outcomes_of(moves)

    def moves(self, state: Any) -> Moves:
        if state is START:
            return self._start
        return self._checked(self._moves, state, state.snapshot)

    def _checked(self, expand: Callable[..., Any], state: EnvState, *arguments: Any) -> Any:
        """Expand a state, with the tests that go with that."""
        try:
            started = time.thread_time()
            runs, moves = self._script.runs, self._guard.run(expand, state, *arguments)
            if self._names:
                self._names.expanded(state, self._as_rerun(moves), self._script.runs - runs)
            if not self.options.state:
                self.setup.test_resets()
            self.seconds += time.thread_time() - started
        except InputError as error:
            raise self.explain(error) from error.__cause__
        return moves

    def _as_rerun(self, moves: Any) -> ActionOutcomes:
        """An expansion as `_rerun` would give it."""
        return outcomes_of(moves)

    def _rerun(self, state: EnvState, snapshot: Snapshot) -> ActionOutcomes:
        return outcomes_of(self._guard.run(self._moves, state, snapshot))

    def _moves(self, position: EnvState, snapshot: Snapshot) -> Moves:
        moves = {index: self._outcomes(position, snapshot, index) for index in range(len(self._driver.actions))}
        if not all(moves.values()) and not (moves := {index: own for index, own in moves.items() if own}):
            raise InputError(f"no action is legal, though the episode is not over\nin {self._text(position)}")
        return moves

    def _outcomes(self, position: EnvState, snapshot: Snapshot, index: int) -> list[Transition]:
        """Has none if the action is not legal: a mask that binds leaves it out, or the environment rejects it."""
        action, mask, legal = self._driver.actions[index], position.turn.mask, position.turn.legal
        is_masked = mask is not None and not mask[index]
        if (is_masked and self.masks_bind) or (legal and not legal[index]):
            return []
        try:
            return self._transitions(self._step, position, snapshot, action)
        except (Exception, Refusal, SystemExit) as error:
            if is_masked and not is_refusal(error) and not isinstance(error, MemoryError):
                return []
            if rejects_action(error) and not self._script.has_drawn():
                self._script.notes[_REJECTED] = None
                return []
            explain_failure(error, f"in {self._text(position)}, on action {self.action_names[index]}")

    def _step(self, position: EnvState, snapshot: Snapshot, action: Any) -> tuple[EnvState, Rational, float]:
        self._world.restore(snapshot)
        turn = self._driver.step(self.setup.env, action)
        return self._arrive(turn, position), turn.reward, turn.spread

    def _arrive(self, turn: TimeStep, parent: EnvState | None) -> EnvState:
        """The state in which the world is now."""
        world, namer, surprises = self._world, self.options.state, len(self._world.surprises)
        if self.options.ignore:
            snapshot, identity = world.capture_without(self.options.ignore)
        else:
            changes = world.changes()
            identity = world.capture(changes, self.left_out) if turn.player else None  # type: ignore[assignment]
            snapshot = None if self.left_out else identity  # type: ignore[assignment]
        if len(world.surprises) > surprises and not namer:
            self.setup.untested.append(snapshot or world.capture(changes))
        identity = None if not turn.player else world.serialize(namer(world.layers[0])) if namer else identity  # type: ignore[assignment]
        name = identity, turn.player, turn.observation, turn.mask, turn.is_truncated
        paid = parent.paid + turn.reward_sum if parent else 0
        position = self._positions.get(name)
        if position is None:
            is_same, snapshot = identity is snapshot and turn.player, self._pooled(snapshot or world.capture(changes))
            turn = turn._replace(observation=self._observations.setdefault(turn.observation, turn.observation))
            identity = snapshot if is_same else self._pooled(identity) if identity and not namer else identity
            name = identity, turn.player, turn.observation, *name[3:]
            unread = {**parent.unread, **world.unread()} if parent else world.unread()
            position = self._positions[name] = EnvState(name, turn, snapshot, paid, unread)
            self._information.meet(position, name[1:4])
        elif self._names and turn.player and snapshot != position.snapshot:
            self._names.meet(position, snapshot, self._pooled)
        if self.masks_bind:
            self.is_zero_sum &= not turn.reward_sum
            self._check_sum(position, paid)
        return position

    def _adopt(self, state: EnvState) -> EnvState:
        """The own state for one that another simulator with the same world has found."""
        if self.left_out:
            self._world.restore(state.snapshot)
            own = self._arrive(state.turn, None)
            own.unread = own.unread or state.unread
            return own
        if state.name not in self._positions:
            self._information.meet(state, state.name[1:4])
        return self._positions.setdefault(state.name, state)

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
                f"the rewards of the two agents add up to {float(paid):g} in one episode and {float(other or 0):g} "
                "in another. Only a game in which they have a constant sum can be solved"
            )

    def _broken_name(self, position: EnvState, snapshot: Snapshot) -> InputError:
        one, other = self._world.contents(position.snapshot), self._world.contents(snapshot)
        names = [name for name in one | other if describe([one.get(name)]) != describe([other.get(name)])]
        parts = "; ".join(f"`{name}` is {brief(one.get(name))} or {brief(other.get(name))}" for name in names)
        return InputError(
            f"{self.name}: with {'state=' if self.options.state else 'ignore='}, two states that go on differently "
            f"count as one, so it leaves out something that matters: {parts}"
        )

    def may_reorder(self) -> bool:
        return self._world.has_sets

    def look(self, state: EnvState) -> Look:
        turn = state.turn
        return Look(turn.player, comparable(deserialize(turn.observation)), turn.mask, turn.is_truncated)

    def real_game(self, source: Source, draws: Draws | None) -> RealGame:
        env = self._new_env(source, is_real=draws is None and self.options.seed is None)
        return self._driver.real_game(env, self.options.seed)

    def _new_env(self, source: Source, is_real: bool) -> Any:
        """With generators of its own that are real, or else lead to the source."""

        def generator(api: Api, number: int) -> Any:
            return api.new(1000 + number) if is_real else StandIn(api, number)

        if self.original is not None:
            return self.original.build(generator)
        assert self.options.factory
        with self.running(source):
            source.seeds_are_temporary = True  # A generator that is seeded once is random.
            env = self.options.factory()
            source.forget_seeds()
        return env if is_real else with_generators(env, self.setup.outside, generator)

    def running(self, source: Source | None) -> contextlib.AbstractContextManager[None]:
        return self._guard.interception.to(source)

    def env_copy(self) -> Any:
        return self.options.factory() if self.options.factory else self._new_env(RealSource(), is_real=True)

    def hides_state(self) -> bool:
        return len(self.sides) == 1 and self._information.has_look_alikes

    def player(self, state: EnvState) -> Side | None:
        return state.turn.player

    def describe(self, state: EnvState) -> tuple[Plain, ...]:
        observation, (identity, *shown) = self.observe(state), state.name
        if self._keys:
            values = [plain(observation[key]) if observation is not None else None for key in self._keys]
        else:
            values = [plain(observation)]
        if self.options.state:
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
        return 0 if self.options.state else self._script.runs

    def largest_count(self) -> float:
        declared = [size for size in map(spaces.size, self.setup.spaces.values()) if size <= MOST_COUNTED]
        return max([self.setup.reach.largest_number(MOST_COUNTED), *declared])

    def contents(self, state: EnvState) -> dict[str, Any]:
        return self._world.contents(state.snapshot)

    def observation_space(self, side: Side = "max") -> Any:
        return self.setup.spaces.get(side, self.setup.spaces["max"])

    def observe(self, state: EnvState) -> Any:
        return deserialize(state.turn.observation)

    def mask(self, state: EnvState) -> tuple[bool, ...] | None:
        return state.turn.mask

    def is_truncated(self, state: EnvState) -> bool:
        return state.turn.is_truncated

    def render(self, state: EnvState, mode: str = "ansi") -> Any:
        return self.setup.render(state.snapshot, state.unread, mode)

    def retraced(self, state: EnvState, action: int, successor: EnvState) -> EnvState:
        """An ending, and a state that `state=` names, stand for many snapshots. This has one that the move leads to."""

        def step() -> tuple[EnvState, Snapshot, dict]:
            position = self._step(state, state.snapshot, self._driver.actions[action])[0]
            return position, self._world.capture_without(self.options.ignore)[0], self._world.unread()

        for _, (position, snapshot, unread) in self._guard.once(self._replay, step):
            if position is successor:
                return EnvState(position.name, position.turn, snapshot, position.paid, state.unread | unread)
        return successor

    def verify(self) -> None:
        self._guard.verify()
        if self._verified_at != self._script.runs:  # Only replays can change the world's tables.
            self._world.verify()
            self._verified_at = self._script.runs
        if self._names:
            self._names.test()
        self.setup.test_resets()
        self._information.test(is_final=False)

    def verify_fully(self) -> None:
        self.verify()
        self._information.test(is_final=True)

    def fingerprint(self) -> str:
        return self.setup.fingerprint


def _driver_for(env: Any, options: EnvOptions) -> Driver:
    bases = interfaces.library_bases(env)
    if bases & {("pettingzoo", "AECEnv"), ("pettingzoo", "ParallelEnv")} and ("gymnasium", "Env") not in bases:
        from ssg_env.simulators.adapters.parallel import driver_for

        return driver_for(env, options)
    if hasattr(env, "num_envs"):
        raise InputError(f"{type(env).__name__} holds several environments; give one of them")
    if not callable(getattr(env, "reset", None)) or not callable(getattr(env, "step", None)):
        raise InputError(f"expected an environment, with the methods reset and step, not {env!r:.100}")
    if not options.player and any(
        ("pettingzoo", "AECEnv") in interfaces.library_bases(layer) for layer in interfaces.layers_of(env)
    ):
        raise InputError(
            f"{type(env).__name__} plays both agents of a PettingZoo environment through one interface. Give that "
            'environment itself, or say who moves with player= and whose reward a step gives with reward_for="mover"'
        )
    return GymnasiumDriver(env, options)


def _causes(options: EnvOptions, original: EnvBlueprint | None) -> str:
    causes = ["state= leaves out something that matters"] * bool(options.state)
    causes += ["ignore= leaves out something that matters"] * bool(options.ignore)
    causes += ["the function makes another environment each time, and you should give one"] * bool(options.factory)
    causes += ["two of its generators have one seed, so their draws are not independent"] * bool(
        original and original.twins
    )
    causes += [
        "it keeps something from earlier episodes, depends on the order of a set, or has state that is not copied"
    ]
    return f"Perhaps {'; or '.join(causes)}, as in a cache, a file, an extension module or memory that two arrays share"


def _revive(
    kind: type[EnvSimulator], snapshot: Any, original: EnvBlueprint | None, options: dict[str, Any]
) -> EnvSimulator:
    return kind(snapshot.build(np.random.default_rng(0))[0], original, **options)


def outcomes_of(moves: Moves) -> ActionOutcomes:
    """Transitions differ also by the noise on their rewards."""
    return [
        (index, added_up(t[:3] for t in own) if any(t.spread for t in own) else [t[:3] for t in own])
        for index, own in moves.items()
    ]


def _keys(spaces: list[Any]) -> list[str]:
    """The keys of observations that are dicts, if they can be variables."""
    keys = [list(space.spaces) if isinstance(getattr(space, "spaces", None), dict) else [] for space in spaces]
    is_usable = all(isinstance(key, str) and key not in ("named", "digest") for key in keys[0])
    return keys[0] if is_usable and keys[0] == keys[-1] else []
