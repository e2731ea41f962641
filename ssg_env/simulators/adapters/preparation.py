"""From the user's environment to a working copy whose steps can be replayed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ssg_env.errors import InputError
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.analysis.reachable_code import ReachableCode, is_framework
from ssg_env.simulators.analysis.rollouts import (
    Driver,
    EnvCopy,
    RolloutFindings,
    TimeStep,
    differences,
    observe_episodes,
)
from ssg_env.simulators.checks.determinism import DeterminismCheck
from ssg_env.simulators.errors import Refusal, explain_failure, first_line_of
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.generator import EnumeratedGenerator
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.attribute_guards import CARRIED
from ssg_env.simulators.snapshot.env_copy import GENERATOR_NAMES, EnvSnapshot, Slot, images
from ssg_env.simulators.snapshot.restore import RestorableEnv, Snapshot
from ssg_env.simulators.snapshot.serialization import digest

Result = TypeVar("Result")

_INCIDENTAL = ("env", "render_mode", "spec", "_cached_spec", "_saved_kwargs", "_np_random_seed", *GENERATOR_NAMES)


class Preparation:
    """Copies an environment, studies the copy in real episodes, and sets up the world.

    Attributes:
        as_given: The environment as it was handed over, without its bookkeeping.
        first_turn, first_snapshot: The world after one real reset.
        is_fixed: That is the only start, because of a seed or since a reset draws nothing.
        env: The layer of the world to call.
        untested: Snapshots in which something has changed that trial episodes never changed.
    """

    def __init__(self, driver: Driver, env: Any, namer: Callable[[Any], Any] | None, seed: int | None) -> None:
        self._driver, self._namer, self._seed = driver, namer, seed
        self.script = Enumerator()
        self.untested: list[Snapshot] = []
        layers = driver.layers(env)
        self._line = first_line_of(layers[-1].step)
        self._survey(layers)
        self.as_given = EnvSnapshot(layers, self._reach.is_read, self._shared, driver.essence(layers))
        self._needs_seeds, is_random = False, False
        if seed is None:
            self._needs_seeds, is_random = self.trying(lambda: self._copy().use_of_chance(self._reach.is_read))
        self.is_fixed = not is_random
        with global_rng.keeping_globals():
            first, self.first_turn = (self.trying if seed is None else self.guard.once)(self._first_reset)
        self._survey(first.layers)  # The reset may have brought in objects, and with them code.
        self._after_reset = EnvSnapshot(first.layers, self._reach.is_read, self._shared)
        self._images = self._images_of(first.layers)
        self._steady, self._carried = self._findings()
        self._set_up_world(first)
        if self.is_fixed and self._carried and not namer:
            self._test_fixed_reset()

    def _survey(self, layers: list[Any]) -> None:
        self._reach = reach = ReachableCode(layers, self._driver.entries, [self._namer])
        if reach.way_back:
            raise InputError(
                f"{self._driver.name}: its code reaches the environment through `{reach.way_back}`, which would not "
                "lead to a copy. Use `self`, or the argument that the function is given"
            )
        self._watch(GlobalState(reach))

    def _watch(self, surroundings: GlobalState) -> None:
        self._surroundings, self._shared = surroundings, surroundings.shared
        self.guard = DeterminismCheck(self.script, surroundings, "torch" in self._reach.libraries, self._line)

    def _copy(self) -> EnvCopy:
        return EnvCopy.of(self._driver, self.as_given)

    def _images_of(self, layers: list[Any]) -> dict[Slot, Any]:
        return images(layers, self._reach.is_read, self._shared)

    def _reset(self, copy: EnvCopy, stream: int) -> TimeStep:
        """A reset that is the same for the same stream. It has no seed unless it must, since a seed may do more."""
        return copy.reset(stream if self._needs_seeds else self._seed, stream)

    def _first_reset(self) -> tuple[EnvCopy, TimeStep]:
        copy = self._copy()
        return copy, self._reset(copy, 0)

    def trying(self, work: Callable[[], Result]) -> Result:
        """Run real episodes. Foreign chance is let pass here, since the replay will tell where it matters."""

        def leniently() -> Result:
            global_rng.entropy.uses = None
            with global_rng.keeping_globals():
                return work()

        return self.guard.once(leniently)

    def _findings(self) -> RolloutFindings:
        def observe() -> RolloutFindings:
            return observe_episodes(self._copy(), self._reset, self._images, self._images_of, self.is_fixed)

        try:
            return self.trying(observe)
        except InputError as error:
            if not isinstance(error.__cause__, AssertionError | TypeError | ValueError):
                raise
            # Spaces and most agents give numpy's integers, but some environments insist on Python's.
            self._driver.actions = list(map(int, self._driver.actions))
            return self.trying(observe)

    def _set_up_world(self, first: EnvCopy) -> None:
        self.world = self._new_world(EnumeratedGenerator(self.script))
        self.horizon, members = self._driver.lift_limits(self.world.layers, self._reach)
        code, self.is_opaque = self._surroundings.fingerprint(), self._surroundings.is_opaque
        self.fingerprint = digest((code, self._data(), self._seed, self.horizon))
        subclasses = self.world.arm(() if self._namer else self._carried, members)
        self._watch(GlobalState(self._reach, subclasses))
        self.first_snapshot = self.world.capture(self.world.changes())
        self.env = self._driver.entrance(self.world.layers, members)
        self.spaces = {side: self._driver.space(first.layers[0], side) for side in self._driver.sides}

    def _test_fixed_reset(self) -> None:
        """A fixed start is never replayed, so one more reset must show that it reads nothing that is left over."""
        generator = np.random.default_rng(0)
        world = self._new_world(generator)
        world.unlock()
        world.arm(self._carried, {})
        self.trying(functools.partial(self._reset, EnvCopy(self._driver, world.layers, generator), 0))

    def _data(self) -> tuple[Any, ...]:
        """The classes and attributes that make the game, whatever idle wrappers lie between them."""
        layers = enumerate(self.world.layers, -len(self.world.layers))
        classes = {number: type(layer).__name__ for number, layer in layers if not is_framework(type(layer))}
        slots = [slot for slot in sorted(self._images) if slot[1] not in _INCIDENTAL and slot not in self._carried]
        slots = [slot for slot in slots if slot[0] in classes or self._images[slot] is not None]
        return *classes.values(), *((classes.get(at), name, self._images[at, name]) for at, name in slots)

    def _new_world(self, generator: Any) -> RestorableEnv:
        return RestorableEnv(self._after_reset, generator, self._reach, self._shared, self._steady)

    @functools.cached_property
    def _real(self) -> tuple[RestorableEnv, np.random.Generator]:
        """A world with a real generator and no tripwires."""
        generator = np.random.default_rng(0)
        world = self._new_world(generator)
        world.unlock()
        return world, generator

    def test_resets(self) -> None:
        """Test that a reset undoes the changes that trial episodes did not bring about."""
        while self.untested:
            world, generator = self._real
            world.restore(self.untested[-1])
            self.trying(functools.partial(self._reset, EnvCopy(self._driver, world.layers, generator), 0))
            left = differences(self._images, self._images_of(world.layers)) - self._carried
            if left:
                raise InputError(f"{self._driver.name}: {CARRIED.format(min(left)[1])}")
            self.untested.pop()

    def render(self, snapshot: Snapshot, unread: dict[Slot, Any], mode: str) -> Any:
        world = self._real[0]
        if mode not in (getattr(world.layers[0], "metadata", None) or {}).get("render_modes", ()) or mode == "human":
            return None
        world.restore(snapshot)
        for (number, name), value in {**unread, (-1, "render_mode"): mode}.items():
            object_types.set_fields(world.layers[number], {**object_types.fields(world.layers[number]), name: value})
        try:
            return world.layers[0].render()
        except (Exception, Refusal) as error:
            explain_failure(error, f"in rendering {self._driver.name}")
