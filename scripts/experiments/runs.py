"""The runs of an experiment: one for each property and each combination of the ranged constants."""

import dataclasses
import gc
import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from ssg_env.errors import InputError, SSGError
from ssg_env.game import Game, space_of
from ssg_env.loading import built_in_rules, read_model
from ssg_env.model.expression import walking_trees
from ssg_env.model.model import Model
from ssg_env.objectives import pose_property
from ssg_env.prism.property_files import Listed, PropertyFile
from ssg_env.runtime.files import read_source
from ssg_env.runtime.interval import Interval
from ssg_env.runtime.limits import Budget, LimitReached

from ..options import GameSpec, assignments
from ..python_games import is_python
from ..ranges import require_few, values_in
from ..statuses import Exit, fail

Solve = Callable[[Game], dict[str, Any]]  # Solves a game, and gives what `ssg solve --json` prints.

_LARGE = 100_000  # After a game with so many states, its memory is freed at once.


class Case(NamedTuple):
    """What a run is about."""

    constants: Mapping[str, str]  # The ranged ones.
    position: int = 0  # With --all: that of the property in its file,
    listed: Listed | None = None  # and how it stands there.

    def order(self) -> tuple[int, list[Decimal]]:
        return self.position, [*map(Decimal, self.constants.values())]

    def __str__(self) -> str:
        title = [f"property {self.listed.title}"] if self.listed else []
        return ", ".join([*title, *map("=".join, self.constants.items())])


class ExperimentRun(NamedTuple):
    case: Case
    status: Exit
    fields: Mapping[str, Any]  # Always `property`, `converged` and `reason`.
    has_rewards: bool = False

    @property
    def bounds(self) -> Interval | None:
        return Interval(float(self.fields["lower"]), float(self.fields["upper"])) if "lower" in self.fields else None


class Experiment:
    def __init__(self, spec: GameSpec, every_property: bool, timeout: float | None) -> None:
        self._timeout = timeout
        self.spec, self._constants = spec, assignments(spec.constants, "constant")
        self.ranges = {name: values_in(name, self._constants[name]) for name in spec.ranged()}
        self._properties = PropertyFile(read_source(spec.props)) if spec.props else None
        self._listed: list[Listed | None] = [None]
        if every_property and self._properties:
            self._listed = [*self._properties.listed()]
        self.size = len(self._listed) * math.prod(map(len, self.ranges.values()))
        require_few(self.size)
        self._outside = {item.name for item in self._properties.definitions} if self._properties else set()
        self._last: tuple[dict[str, str], Model | InputError] | None = None

    def cases(self) -> Iterator[Case]:
        """Those on one model come together, so that it is read once."""
        names = sorted(self.ranges, key=self._outside.__contains__)
        for values in itertools.product(*map(self.ranges.__getitem__, names)):
            constants = {name: values[names.index(name)] for name in self.ranges}
            yield from (Case(constants, *entry) for entry in enumerate(self._listed))

    def run(self, case: Case, answer: Solve) -> ExperimentRun:
        """Whatever goes wrong is this run's result."""
        try:
            run = self._solve(case, answer)
        except LimitReached as limit:
            run = self._failed(case, Exit.STOPPED, str(limit))
        except SSGError as error:
            run = self._failed(case, Exit.BAD_INPUT, str(error))
        except Exception as error:
            status = fail(error, as_json=False)
            run = self._failed(case, status, "out of memory" if status == Exit.STOPPED else repr(error))
        if run.status >= Exit.STOPPED or run.fields.get("explored", 0) > _LARGE:
            gc.collect()
        return run

    def _solve(self, case: Case, answer: Solve) -> ExperimentRun:
        # No time limit here: a reader cannot be halted, and would go on beside the later runs.
        game = Budget().abandonable(lambda: self._game(case))
        fields, has_rewards = answer(game), space_of(game).objective.total is not None
        return ExperimentRun(case, Exit.ANSWERED if fields["converged"] else Exit.STOPPED, fields, has_rewards)

    def _failed(self, case: Case, status: Exit, reason: str) -> ExperimentRun:
        text = case.listed.text if case.listed else None
        return ExperimentRun(case, status, {"property": text, "converged": False, "reason": reason})

    def _game(self, case: Case) -> Game:
        spec, constants = self.spec, {**self._constants, **case.constants}
        if is_python(spec.name) or built_in_rules(spec.name):
            return dataclasses.replace(spec, constants=[*map("=".join, constants.items())]).game(Budget())
        properties = self._properties.only(case.position) if self._properties and case.listed else self._properties
        with walking_trees():
            terms = spec.initial, spec.bounds, self._timeout
            return Game(pose_property(self._model(constants), spec.property, constants, properties, *terms))

    def _model(self, constants: Mapping[str, str]) -> Model:
        own = {name: value for name, value in constants.items() if name not in self._outside}
        if self._last is None or self._last[0] != own:
            self._last = None
            try:
                self._last = own, read_model(self.spec.name, constants, self.spec.props, self.spec.loose_ranges)[0]
            except InputError as error:
                self._last = own, InputError(str(error))
        if isinstance(found := self._last[1], InputError):
            raise InputError(str(found))
        return found
