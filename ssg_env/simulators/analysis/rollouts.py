"""Real episodes on plain copies of an environment: to learn what is steady, and to test the game against them."""

import abc
import contextlib
import itertools
import random
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ssg_env.model.objective import Side
from ssg_env.simulators.analysis.reachable_code import ReachableCode
from ssg_env.simulators.errors import Refusal, explain_failure
from ssg_env.simulators.exact import Rational
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.env_copy import GENERATOR_NAMES, EnvSnapshot, Layer, Slot, landmarks, numbered
from ssg_env.simulators.snapshot.serialization import Frozen, Serializer, deserialize
from ssg_env.simulators.values import brief

Images = dict[Slot, Frozen]

_EPISODES = 4
_STEPS = 100


class TimeStep(NamedTuple):
    """What an environment shows after a reset or a step."""

    player: Side | None
    observation: Frozen
    mask: tuple[bool, ...] | None
    reward: Rational = 0
    reward_sum: Rational = 0  # Of both sides, if there are two.
    is_truncated: bool = False


class Driver(abc.ABC):
    """How to run the environments of one library.

    Attributes:
        entries: The attributes that the driver uses.
        masks_bind: An action that the mask leaves out is not legal.
    """

    entries: tuple[str, ...]
    masks_bind: bool
    idle_wrapper: type
    sides: tuple[Side, ...]
    name: str
    actions: list[Any]  # As the environment takes them.

    @abc.abstractmethod
    def layers(self, env: Any) -> list[Any]:
        """An environment's wrappers and itself, from the outermost."""

    @abc.abstractmethod
    def essence(self, layers: Sequence[Any]) -> list[Layer]:
        """What to copy of each layer. One that only keeps books or checks calls becomes a wrapper that does nothing."""

    @abc.abstractmethod
    def space(self, env: Any, side: Side) -> Any:
        """A side's observation space."""

    @abc.abstractmethod
    def reset(self, env: Any, seed: int | None) -> TimeStep: ...

    @abc.abstractmethod
    def step(self, env: Any, action: Any) -> TimeStep: ...

    def entrance(self, layers: Sequence[Any], lifted: Collection[int]) -> Any:
        """The outermost layer that does anything."""
        for number, layer in reversed(numbered(layers)[1:]):
            is_idle = number in lifted or object_types.original(type(layer)) is self.idle_wrapper
            if not is_idle or any(map(callable, vars(layer).values())):
                return layer
        return layers[-1]

    def lift_limits(self, layers: Sequence[Any], reach: ReachableCode) -> tuple[int | None, dict[int, dict[str, Any]]]:
        """The horizon that stands for time limits, and by layer the members that switch those off."""
        return None, {}


class EnvCopy:
    """A plain copy of an environment with a real generator. Its errors come with the episode that led to them."""

    def __init__(self, driver: Driver, layers: list[Any], generator: np.random.Generator) -> None:
        self._driver, self.layers, self._generator = driver, layers, generator
        self._actions: list[int] = []

    @classmethod
    def of(cls, driver: Driver, blueprint: EnvSnapshot) -> "EnvCopy":
        generator = np.random.default_rng(0)
        return cls(driver, blueprint.build(generator), generator)

    def reset(self, seed: int | None, stream: int = 0) -> TimeStep:
        """Unless `seed` is given, the environment draws on from the numbered `stream`."""
        self._generator.bit_generator.state = np.random.PCG64(stream).state
        self._actions = []
        try:
            self._turn = self._driver.reset(self.layers[0], seed)
        except (Exception, Refusal) as error:
            explain_failure(error, f"in the reset of {self._driver.name}")
        return self._turn

    def step(self, index: int) -> TimeStep:
        action = self._driver.actions[index]
        try:
            self._turn = self._driver.step(self.layers[0], action)
        except (Exception, Refusal) as error:
            state = f"the state with the observation {brief(deserialize(self._turn.observation))}"
            explain_failure(error, f"in {state}, on action {action}, after the actions {self._actions[-20:]}")
        self._actions.append(int(action))
        return self._turn

    def allowed(self) -> list[int]:
        mask = self._turn.mask
        return [index for index in range(len(self._driver.actions)) if not mask or not any(mask) or mask[index]]

    def wander(self, rng: random.Random) -> Iterator[TimeStep]:
        while self._turn.player:
            yield self.step(rng.choice(self.allowed()))

    def values(self) -> dict[Slot, Any]:
        layers = numbered(self.layers)
        return {(number, name): value for number, layer in layers for name, value in object_types.fields(layer).items()}

    def use_of_chance(self, is_read: Callable[[str], bool]) -> tuple[bool, bool]:
        """Whether a reset without a seed replaces the generator, and whether it has to do with any generator."""
        positions = global_rng.global_positions(False)
        before, uses = positions(), list[Any]()
        global_rng.entropy.uses = uses
        self.reset(None)
        global_rng.entropy.uses = None
        values = self.values()
        replaces = any(value is not self._generator for (_, name), value in values.items() if name in GENERATOR_NAMES)
        serializer = Serializer(landmarks(self.layers))
        with contextlib.suppress(object_types.Uncopyable, RecursionError):
            serializer.freeze_all([value for (_, name), value in values.items() if is_read(name)])
        has_drawn = global_rng.position(self._generator) != global_rng.position(np.random.PCG64(0))
        return replaces, replaces or serializer.has_met_own or has_drawn or bool(uses) or positions() != before


class RolloutFindings(NamedTuple):
    steady: set[Slot]  # These stayed the same objects, with the same contents.
    carried: set[Slot]  # These depend on the episodes before, even after a reset.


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

    def compare_objects(before: dict[Slot, Any]) -> None:
        now = copy.values()
        is_new = (slot for slot, value in before.items() if now.get(slot) is not value)
        changed.update(slot for slot in is_new if not _is_value(before[slot]) or not _is_value(now.get(slot)))

    for stream in range(1, _EPISODES + 1):
        reset(copy, stream)
        before = copy.values()
        for _ in itertools.islice(copy.wander(rng), _STEPS):
            compare_objects(before)
        changed |= differences(first, images(copy.layers))
        reset(copy, 0)
        carried |= differences(first, images(copy.layers))
        if not is_fixed:  # A fixed start is never reset.
            compare_objects(before)
    return RolloutFindings(set(first) - changed - carried, carried)


def _is_value(value: Any) -> bool:
    """Whether nothing depends on which object it is."""
    return object_types.kind_of(value) in (object_types.Atom, object_types.Chance)
