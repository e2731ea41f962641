"""From the user's environment to a working copy whose steps can be replayed."""

import functools
from collections.abc import Callable, Collection, Hashable
from typing import Any, TypeVar

from ssg_env.errors import InputError, unknown
from ssg_env.simulators.adapters.options import EnvOptions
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
from ssg_env.simulators.errors import Obstacle, Refusal, explain_failure, first_line_of
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.enumeration import Enumerator
from ssg_env.simulators.rng.stand_ins import EnumeratedSource, RealSource, Source, StandIn
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.attribute_guards import CARRIED
from ssg_env.simulators.snapshot.change_tracking import namespace
from ssg_env.simulators.snapshot.env_copy import GENERATOR_NAMES, EnvSnapshot, Slot, images, landmarks, uncopyable_parts
from ssg_env.simulators.snapshot.plain_tables import PlainTable
from ssg_env.simulators.snapshot.restore import RestorableEnv, Snapshot
from ssg_env.simulators.snapshot.serialization import Treatment, describe, digest

Result = TypeVar("Result")

_INCIDENTAL = ("env", "render_mode", "spec", "_cached_spec", "_saved_kwargs", "_np_random_seed", *GENERATOR_NAMES)


class Preparation:
    """Copies an environment, studies the copy in real episodes, and sets up the working copy, the `world`.

    Attributes:
        as_given: The environment as it was handed over, without the wrappers that only keep books.
        first_turn, first_snapshot: The world after one real reset.
        is_fixed: That is the only start, because of a seed or since a reset draws nothing.
        env: The layer of the world to call.
        untested: Snapshots in which something has changed that trial episodes never changed.
    """

    def __init__(self, driver: Driver, env: Any, options: EnvOptions) -> None:
        self.driver, self.options, self._seed = driver, options, options.seed
        self.script = Enumerator(lambda values: self.world.describe(values), coarse=options.state and self._by_name)
        self.script.skipped.update(options.skipped)
        self.source = EnumeratedSource(self.script)
        self.untested: list[Snapshot] = []
        layers = driver.layers(env)
        self.guard = DeterminismCheck(self.script, self.source, first_line_of(layers[-1].step))
        self._survey(layers)
        self.outside = [value for value, _ in self.reach.outside.values() if id(value) in self._shared]
        essence = driver.essence(layers)
        self.as_given = EnvSnapshot(
            layers, self.reach.is_read, self._shared, essence, self._dropping(options.dropped), is_as_given=True
        )
        self.is_fixed = not self.trying(lambda: self.copy().has_random_start(self._seed, self.reach.is_read))
        first, self.first_turn = self.trying(self._first_reset)
        self._survey(first.layers)  # The reset may have brought in objects, and with them code.
        self._after_reset = EnvSnapshot(
            first.layers, self.reach.is_read, self._shared, None, self._dropping(options.dropped)
        )
        self._images = images(first.layers, self.reach.is_read, self._shared, self._dropping(options.dropped))
        self.findings = self._findings()
        self._carried = {slot for slot in self.findings.carried if not self._is_ignored(slot)}
        if not options.is_survey:
            self._check_ignored(first)
        self._set_up_world(first)
        if self.is_fixed and self._carried and not options.state:
            self._test_fixed_reset()

    def _by_name(self, values: list[Any]) -> Hashable:
        """In the midst of a step, where `state=` may fail. It also stands for the attributes that variables hold."""
        layers = self.world.layers
        held = ((name, value) for layer in layers for name, value in object_types.fields(layer).items())
        known = {id(value): name for name, value in held if object_types.kind_of(value).is_mutable}
        try:
            name = self.options.state(layers[0])  # type: ignore[misc]
        except Exception:
            return self.world.describe(values)
        return describe([name]), describe(values, known | landmarks(layers))

    def _survey(self, layers: list[Any]) -> None:
        self.reach = reach = ReachableCode(layers, self.driver.entries, [self.options.state, *self.driver.functions])
        if reach.way_back:
            raise InputError(
                f"{self.driver.name}: its code reaches the environment through `{reach.way_back}`, which would not "
                "lead to a copy. Use `self`, or the argument that the function is given"
            )
        self.driver.study(reach)
        self.guard.watch(reach, (), self.options.ignore)
        self._shared = self.guard.surroundings.shared
        if self.options.factory or self.options.is_survey:  # It is nobody else's, so copies can share its parts.
            self._shared |= uncopyable_parts(layers, self._shared, self.options.dropped)

    def _dropping(self, names: Collection[str]) -> Treatment:
        return Treatment(adopts=True).dropping(names, self.reach.is_used)

    def _is_ignored(self, slot: Slot) -> bool:
        """Whether all that an attribute carries from one episode to the next is the user's to answer for."""
        parts = self.findings.carried_parts.get(slot)
        return slot[1] in self.options.ignore or bool(parts and parts <= set(self.options.ignore))

    def _check_ignored(self, first: EnvCopy) -> None:
        known = {name for _, name in first.values()} | self.reach.stores | self.reach.tallies
        known = known.union(*(namespace(space.owner) for space in self.reach.spaces if not is_framework(space.owner)))
        known = known.union(*(names for _, names in self.reach.variables.values()))
        known = known.union(label.rpartition(".")[2] for _, label in self.reach.outside.values())
        for name in set(self.options.ignore) - known:
            attributes = (name for _, name in first.values() if not name.startswith("_"))
            raise InputError(f"{self.driver.name}: ignore= names an {unknown('attribute', name, attributes)}")

    def copy(self) -> EnvCopy:
        return EnvCopy.of(self.driver, self.as_given)

    def _images_of(self, layers: list[Any]) -> dict[Slot, Any]:
        return images(layers, self.reach.is_read, self._shared, self._dropping(self.options.dropped), self._images)

    def _reset(self, copy: EnvCopy, stream: int) -> TimeStep:
        """A reset that is the same for the same stream."""
        return copy.reset(self._seed, stream)

    def _first_reset(self) -> tuple[EnvCopy, TimeStep]:
        copy = self.copy()
        return copy, self._reset(copy, 0)

    def trying(self, work: Callable[[], Result]) -> Result:
        """Run real episodes. The system's entropy is let pass here, since the replay will tell where it matters."""

        return self.guard.once(global_rng.entropy_allowed()(work))

    def _findings(self) -> RolloutFindings:
        def observe() -> RolloutFindings:
            return observe_episodes(self.copy(), self._reset, self._images, self._images_of, self.is_fixed)

        try:
            return self.trying(observe)
        except InputError as error:
            is_numbered = all(hasattr(action, "dtype") and not action.shape for action in self.driver.actions)
            if not is_numbered or not isinstance(error.__cause__, AssertionError | TypeError | ValueError):
                raise
            # Spaces and most agents give numpy's integers, but some environments insist on Python's.
            self.driver.actions = list(map(int, self.driver.actions))
            return self.trying(observe)

    def _set_up_world(self, first: EnvCopy) -> None:
        # A generator that a reset has seeded is part of the state if a step can draw from it.
        reached = [] if self.is_fixed else ReachableCode(first.layers, ("step", "observe", "action_masks")).generators
        is_drawing = any(type(each) is not StandIn and each is not first.generator for each in reached)
        self._treatment = Treatment(keeps_positions=is_drawing).dropping(self.options.dropped, self.reach.is_used)
        self.world = self._new_world(self.source)
        self.horizon, members = self.driver.lift_limits(self.world.layers, self.reach)
        self._facts = GlobalState(self.reach).fingerprint(), self._data(), self._terms()
        subclasses = self.world.arm(self._guarded(), members)
        self.guard.watch(self.reach, subclasses, self.options.ignore)
        self.first_snapshot = self.world.capture(self.world.changes())
        self.env = self.driver.entrance(self.world.layers, members)
        self.spaces = {side: self.driver.space(first.layers[0], side, self.first_turn) for side in self.driver.sides}

    @functools.cached_property
    def fingerprint(self) -> str:
        code, (classes, attributes), terms = self._facts
        frozen = ((*place, image.frozen if type(image) is PlainTable else image) for *place, image in attributes)
        return digest((code, (*classes, *frozen), self._seed, self.horizon, *terms))

    def _guarded(self) -> dict[Slot, set[str]]:
        """What must not be read, since it is left over, with the attributes of its inner objects that are."""
        return {} if self.options.state else {slot: self.findings.carried_parts[slot] for slot in self._carried}

    def _terms(self) -> tuple[Any, ...]:
        """What else makes the game. It is empty by default, so that fingerprints that are stored go on fitting."""
        options = self.options
        is_plain = options.actions is None and options.reward_for is None and not options.ignore
        return () if is_plain else (repr(self.driver.actions), options.reward_for, options.ignore)

    def _test_fixed_reset(self) -> None:
        """A fixed start is never replayed, so one more reset must show that it reads nothing that is left over."""
        world = self._new_world(source := RealSource())
        world.unlock()
        world.arm(self._guarded(), {})
        self.trying(functools.partial(self._reset, EnvCopy(self.driver, world.layers, source), 0))

    def _data(self) -> tuple[Any, ...]:
        """The classes and attributes that make the game, whatever idle wrappers lie between them."""
        layers = enumerate(self.world.layers, -len(self.world.layers))
        classes = {number: type(layer).__name__ for number, layer in layers if not is_framework(type(layer))}
        slots = [
            slot for slot in sorted(self._images) if slot[1] not in _INCIDENTAL and slot not in self.findings.carried
        ]
        slots = [slot for slot in slots if slot[0] in classes or self._images[slot] is not None]
        return list(classes.values()), [(classes.get(at), name, self._images[at, name]) for at, name in slots]

    def _new_world(self, source: Source) -> RestorableEnv:
        return RestorableEnv(self._after_reset, source, self.reach, self._shared, self.findings.steady, self._treatment)

    @functools.cached_property
    def _real(self) -> tuple[RestorableEnv, RealSource]:
        """A world with real generators and no guards on its attributes."""
        world = self._new_world(source := RealSource())
        world.unlock()
        return world, source

    def test_resets(self) -> None:
        """Test that a reset undoes the changes that trial episodes did not bring about."""
        while self.untested:
            world, source = self._real
            world.restore(self.untested[-1])
            self.trying(functools.partial(self._reset, EnvCopy(self.driver, world.layers, source), 0))
            dropped = {*self.options.dropped, *self.options.ignore}
            again = images(world.layers, self.reach.is_read, self._shared, self._dropping(dropped), self._images)
            first = self._images if dropped == self.options.dropped else self._images_without_ignored
            if left := differences(first, again) - self.findings.carried:
                raise Obstacle(f"{self.driver.name}: {CARRIED.format(min(left)[1])}", min(left)[1])
            self.untested.pop()

    @functools.cached_property
    def _images_without_ignored(self) -> dict[Slot, Any]:
        layers, dropped = self._after_reset.build(RealSource().given), {*self.options.dropped, *self.options.ignore}
        return images(layers, self.reach.is_read, self._shared, self._dropping(dropped))

    def render(self, snapshot: Snapshot, unread: dict[Slot, Any], mode: str) -> Any:
        world = self._real[0]
        if mode not in (getattr(world.layers[0], "metadata", None) or {}).get("render_modes", ()) or mode == "human":
            return None
        world.restore(snapshot)
        for (number, name), value in {**unread, (-1, "render_mode"): mode}.items():
            object_types.set_fields(world.layers[number], {**object_types.fields(world.layers[number]), name: value})
        try:
            return world.layers[0].render()
        except (Exception, Refusal, SystemExit) as error:
            explain_failure(error, f"in rendering {self.driver.name}")
