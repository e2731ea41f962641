"""Real episodes on plain copies of an environment: to learn which attributes an episode changes."""

import abc
import collections
import contextlib
import itertools
import random
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.model.objective import Side
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.cross_check.real_games import RealGame
from ssg_env.simulators.errors import Refusal, explain_failure, rejects_action
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.joint_actions import JointActions
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.stand_ins import RealSource, active
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.env_copy import GENERATOR_NAMES, EnvSnapshot, Layer, Slot, landmarks, numbered
from ssg_env.simulators.snapshot.serialization import Frozen, Serializer, Treatment, deserialize
from ssg_env.simulators.values import brief, plain

Images = dict[Slot, Frozen]

_EPISODES = 4
_STEPS = 100
_TURN = re.compile(
    r"_*((cur|curr|current|active|next|whose)_?(player|turn|agent)(_id|_idx|_index)?|(player_)?turn|\w*to_(move|play))",
    re.I,
)


class TimeStep(NamedTuple):
    """What an environment shows after a reset or a step."""

    player: Side | None
    observation: Frozen
    mask: tuple[bool, ...] | None
    reward: Rational = 0
    reward_sum: Rational = 0  # Of both sides, if there are two.
    is_truncated: bool = False
    spread: float = 0.0  # If the reward is the mean of a noisy one: the length of an interval that holds that.
    legal: tuple[bool, ...] | None = None  # The actions that a changing `action_space` holds.


class Driver(abc.ABC):
    """How to run the environments of one library.

    Attributes:
        entries: The attributes that the driver uses.
        masks_bind: An action that the mask leaves out is not legal.
        joint: As in `Simulator`.
    """

    entries: tuple[str, ...]
    masks_bind: bool
    idle_wrapper: type
    sides: tuple[Side, ...]
    name: str
    actions: list[Any]  # As the environment takes them.
    functions: Sequence[Any] = ()  # The user's, which the driver calls.
    has_changing_actions = False
    joint: JointActions | None = None

    @abc.abstractmethod
    def layers(self, env: Any) -> list[Any]:
        """An environment's wrappers and itself, from the outermost."""

    @abc.abstractmethod
    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        """What to copy of each layer. One that only keeps books or checks calls becomes a wrapper that does nothing."""

    @abc.abstractmethod
    def space(self, env: Any, side: Side, first: TimeStep) -> Any:
        """A side's observation space. If none is declared, it is one for observations like the first."""

    @abc.abstractmethod
    def real_game(self, env: Any, seed: int | None) -> RealGame:
        """The environment as the cross-check runs it."""

    def study(self, reach: ReachableCode) -> None:  # noqa: B027
        """Learn what is needed from the environment's code."""

    @abc.abstractmethod
    def reset(self, env: Any, seed: int | None) -> TimeStep: ...

    @abc.abstractmethod
    def step(self, env: Any, action: Any) -> TimeStep: ...

    def trial_step(self, env: Any, action: Any) -> TimeStep:
        """A step, without whatever follows the end of an episode."""
        return self.step(env, action)

    def entrance(self, layers: Sequence[Any], lifted: Collection[int]) -> Any:
        """The outermost layer that does anything, or that the user's functions are to be given."""
        if any(self.functions):
            return layers[0]
        for number, layer in reversed(numbered(layers)[1:]):
            is_idle = number in lifted or object_types.original(type(layer)) is self.idle_wrapper
            if not is_idle or any(map(callable, vars(layer).values())):
                return layer
        return layers[-1]

    def lift_limits(self, layers: Sequence[Any], reach: ReachableCode) -> tuple[int | None, dict[int, dict[str, Any]]]:
        """The horizon that stands for time limits, and by layer the members that switch those off."""
        return None, {}


class EnvCopy:
    """A plain copy of an environment with real generators. Its errors come with the episode that led to them."""

    def __init__(self, driver: Driver, layers: list[Any], source: RealSource) -> None:
        self._driver, self.layers, self._source = driver, layers, source
        self.generator = source.given
        self._actions: list[Any] = []

    @classmethod
    def of(cls, driver: Driver, blueprint: EnvSnapshot) -> "EnvCopy":
        source = RealSource()
        return cls(driver, blueprint.build(source.given), source)

    @contextlib.contextmanager
    def _drawing(self) -> Iterator[None]:
        outer, active.source = active.source, self._source
        try:
            yield
        finally:
            active.source = outer

    def reset(self, seed: int | None, stream: int = 0) -> TimeStep:
        """What `seed` does not fix is drawn from the numbered `stream`."""
        self._source.restart(stream)
        self._source.seeds_are_temporary, self._actions = seed is not None, []
        try:
            with self._drawing():
                self._turn = self._driver.reset(self.layers[0], seed)
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, f"in the reset of {self._driver.name}")
        return self._turn

    def step(self, index: int) -> TimeStep | None:
        """None if the environment rejects the action."""
        action = self._driver.actions[index]
        try:
            with self._drawing():
                self._turn = self._driver.trial_step(self.layers[0], action)
        except (Exception, Refusal, SystemExit) as error:
            if rejects_action(error):
                return None
            state = f"the state with the observation {brief(deserialize(self._turn.observation))}"
            explain_failure(error, f"in {state}, on action {action}, after the actions {self._actions[-20:]}")
        self._actions.append(plain(action))
        return self._turn

    def allowed(self) -> list[int]:
        mask, legal = self._turn.mask, self._turn.legal
        indices = [index for index in range(len(self._driver.actions)) if not legal or legal[index]]
        return [index for index in indices if mask and mask[index]] or indices

    def wander(self, rng: random.Random) -> Iterator[TimeStep | None]:
        while self._turn.player:
            yield self.step(rng.choice(self.allowed()))

    def values(self) -> dict[Slot, Any]:
        layers = numbered(self.layers)
        return {(number, name): value for number, layer in layers for name, value in object_types.fields(layer).items()}

    def has_random_start(self, seed: int | None, is_read: Callable[[str], bool]) -> bool:
        """Whether a reset has to do with any generator that the seed does not fix."""
        self.reset(seed)
        source = self._source
        if (
            global_rng.entropy.uses
            or source.has_drawn
            or global_rng.position(source.given) != global_rng.position(np.random.PCG64(0))
        ):
            return True
        if seed is not None:
            return False
        values = self.values()
        serializer = Serializer(landmarks(self.layers), Treatment(describes_draws=True))
        with contextlib.suppress(object_types.Uncopyable, RecursionError):
            read = [value for (_, name), value in values.items() if is_read(name)]
            serializer.freeze_all(read)
        own = (value for (_, name), value in values.items() if name in GENERATOR_NAMES and value is not None)
        return bool(source.seeded) or serializer.has_met_own or any(value is not source.given for value in own)


class RolloutFindings(NamedTuple):
    steady: set[Slot]  # These stayed the same objects, with the same contents.
    changed: set[Slot]
    carried: set[Slot]  # These depend on the episodes before, even after a reset.
    carried_parts: dict[Slot, set[str]]  # For each of those, the attributes of inner objects in which it does.
    turn_names: set[str]  # Attributes that seem to say whose turn it is.


def differences(one: Mapping[Slot, Frozen], other: Mapping[Slot, Frozen]) -> set[Slot]:
    return {slot for slot in one.keys() | other.keys() if one.get(slot, ...) != other.get(slot, ...)}


def observe_episodes(
    copy: EnvCopy,
    reset: Callable[[EnvCopy, int], TimeStep],
    first: Images,
    images: Callable[[list[Any]], Images],
    is_fixed: bool,
) -> RolloutFindings:
    """Play a few episodes. `first` has the images of a new copy after `reset(copy, 0)`."""
    rng = random.Random(0)
    changed: set[Slot] = set()
    carried: set[Slot] = set()
    parts: dict[Slot, set[str]] = collections.defaultdict(set)
    turns: dict[str, set[str]] = collections.defaultdict(set)

    def compare_objects(before: dict[Slot, Any]) -> None:
        now = copy.values()
        is_new = (slot for slot, value in before.items() if now.get(slot) is not value)
        changed.update(slot for slot in is_new if not _is_value(before[slot]) or not _is_value(now.get(slot)))

    for stream in range(1, _EPISODES + 1):
        reset(copy, stream)
        before = copy.values()
        for _ in itertools.islice(copy.wander(rng), _STEPS):
            compare_objects(before)
            for (_, name), value in copy.values().items():
                if _TURN.fullmatch(name) and _is_value(value):
                    turns[name].add(repr(value))
        changed |= differences(first, images(copy.layers))
        reset(copy, 0)
        carried |= (left := differences(first, again := images(copy.layers)))
        for slot in left:
            parts[slot].update(_differing_names(first.get(slot), again.get(slot)))
        if not is_fixed:  # A fixed start is never reset.
            compare_objects(before)
    return RolloutFindings(
        set(first) - changed - carried, changed, carried, parts, {name for name, own in turns.items() if len(own) == 2}
    )


def _differing_names(one: Frozen, other: Frozen) -> Iterator[str]:
    """The innermost attributes in which two objects differ."""
    if one == other or type(one) is not tuple or type(other) is not tuple or one[0] is not other[0]:
        return
    if one[0] is not object_types.Instance:
        for pair in zip(one[2:], other[2:], strict=False):
            yield from _differing_names(*pair)
        return
    first, second = (dict(zip(frozen[1][1], frozen[2:], strict=True)) for frozen in (one, other))
    for name in first.keys() | second.keys():
        if first.get(name, ...) != second.get(name, ...):
            yield from list(_differing_names(first.get(name), second.get(name))) or [name]


def _is_value(value: Any) -> bool:
    """Whether nothing depends on which object it is."""
    return object_types.kind_of(value) in (object_types.Atom, object_types.Chance)
