"""A simulator as a table that grows, and as a problem. A row is a state of the simulator, without the clock."""

import copy
import dataclasses
import enum
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

from ssg_env.errors import InputError, require_count
from ssg_env.model.expression import FALSE, TRUE, Expression, all_of, condition, literal, variable
from ssg_env.model.model import Model, Variable
from ssg_env.model.objective import SIDES, Objective, Side, Total
from ssg_env.model.problem import Clock, Problem
from ssg_env.model.property_text import whole_sum
from ssg_env.model.rationals import rational
from ssg_env.model.rewards import with_bounds
from ssg_env.model.table import label
from ssg_env.simulators.base import Expansion, Simulator, SimulatorState
from ssg_env.simulators.encoding import ValueCodes, coded_variables
from ssg_env.simulators.timed import CLOCKED, TimedSimulator, Timeline, expand_at, timeline
from ssg_env.simulators.values import brief

RowValues = tuple[int, ...]

ENDED = 0  # The one label of the table.


class SimulatedRow(enum.Enum):
    START = "the state before chance has picked where play starts"


class Simulation:
    """The rows that anybody has met, by their values. A random start is a first move, with a row of its own.

    Attributes:
        horizon: The simulator's own, or the one that is asked for if that is shorter.
        is_cut_at_horizon: Reaching that is a truncation. It is not where a step counter itself ends the episode.
        opens: Whether there is that first move. The last of the rows' variables is then false before it.
        known: The rows by their values.
    """

    def __init__(
        self, simulator: Simulator, discount: Any, horizon: int | None, vocabulary: ValueCodes | None = None
    ) -> None:
        self.simulator, self.discount, self._asked_horizon = simulator, discount, horizon
        self.horizon = min((limit for limit in (horizon, simulator.horizon) if limit is not None), default=None)
        self.is_cut_at_horizon = self.horizon in (horizon, (getattr(simulator, "plain", None) or simulator).horizon)
        self._vocabulary = ValueCodes() if vocabulary is None else vocabulary
        self._start = simulator.start()
        self.opens, self.example = len(self._start) > 1, self._start[0][1]
        self.variables = coded_variables(simulator.variables, simulator.describe(self.example), self._vocabulary)
        self.width = len(self.variables) + self.opens
        self._code, self._started = self._vocabulary.__getitem__, (1,) * self.opens
        self.first = SimulatedRow.START if self.opens else self.example
        self.known: dict[RowValues, SimulatorState] = {}
        self.values(self.first)

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # Unlike pickle, it also takes a class from a script or a notebook along.

        return _revive, (cloudpickle.dumps(self.simulator), self.discount, self._asked_horizon, self._vocabulary)

    def afresh(self) -> "Simulation":
        """One that has explored nothing, spares no test, and has the same codes."""
        simulator = copy.copy(self.simulator)
        simulator.is_thorough = True
        return Simulation(simulator, self.discount, self._asked_horizon, self._vocabulary)

    def values(self, state: SimulatorState) -> RowValues:
        if state is SimulatedRow.START:
            values = (0,) * self.width
        else:
            values = tuple(map(self._code, self.simulator.describe(state))) + self._started
        if (other := self.known.setdefault(values, state)) is not state and other != state:
            raise InputError(f"{self.simulator.name}: the states {brief(other)} and {brief(state)} read the same")
        return values

    def state(self, values: Sequence[int]) -> SimulatorState:
        """The row of a known state, whose values may have the clock at their end."""
        return self.known[tuple(values[: self.width])]

    def player(self, state: SimulatorState) -> Side | None:
        return "max" if state is SimulatedRow.START else self.simulator.player(state)

    @property
    def is_timed(self) -> bool:
        """Whether what a move does may depend on the time."""
        return self.simulator.is_timed

    def expand(self, state: SimulatorState, time: int = 0) -> Expansion:
        if state is SimulatedRow.START:
            return "max", [(0, [(chance, to, 0) for chance, to in self._start])]
        if isinstance(self.simulator, TimedSimulator) and self.is_timed:
            return expand_at(self.simulator, state, time)
        return self.simulator.expand(state)

    def timeline(self, state: SimulatorState) -> Timeline:
        """`expand` for all times."""
        if isinstance(self.simulator, TimedSimulator) and self.is_timed and state is not SimulatedRow.START:
            assert self.horizon is not None
            return timeline(self.simulator, state, self.horizon)
        player, choices = self.expand(state)
        return player, [(0, choices)]

    def to_draw(self, values: Sequence[int]) -> SimulatorState:
        """`state`, as `render` needs it."""
        state = self.state(values)
        return self.simulator.at_time(state, values[-1]) if self.is_timed and state is not SimulatedRow.START else state

    def former(self, problem: Problem, document: Mapping[str, Any] | None = None) -> Problem | None:
        """The problem with the step counter in its states, as earlier versions posed it, if it is now the clock.

        With a stored `document`, that is given only if its rows name such states.
        """
        if (plain := getattr(self.simulator, "plain", None)) is None:
            return None
        assert problem.objective.total
        former = pose_simulator(plain, self.discount, self._asked_horizon, problem.objective.total.given)
        if document is None:
            return former
        names = list(document["variables"])
        if sorted(names) != sorted(item.name for item in former.model.variables):
            return None
        digests = (row[names.index("digest")] for row in document["rows"] if len(row) > len(names))
        is_former = any(isinstance(digest, str) and not digest.startswith(CLOCKED) for digest in digests)
        return former if is_former or len(names) < len(problem.model.variables) else None

    def verify(self) -> None:
        self.simulator.verify()
        if not self.simulator.is_zero_sum and (self.discount < 1 or self._asked_horizon is not None):
            raise InputError(
                f"{self.simulator.name}: its two rewards do not add up to 0 at every move, so their sum is not "
                "constant under a discount or a horizon. Leave those out, or shift the rewards"
            )

    def model(self) -> Model:
        variables, updates = list(self.variables), []
        if self.opens:
            variables.append(Variable(_fresh("started", variables), 0, 1, boolean=True))
        if self.horizon is not None:
            variables.append(Variable(_fresh("steps", variables), 0, self.horizon))
            tick = variable(self.width - 1) if self.opens else literal(1)  # The first move takes no time.
            updates.append(Expression("+", (variable(self.width), tick), int))
        name, sides = self.simulator.name, self.simulator.sides
        initial = self.values(self.first) + (0,) * len(updates)
        kind = "smg" if len(sides) > 1 else "mdp"
        return Model(name, kind, variables, SIDES[: len(sides)], [], [initial], updates=updates, simulation=self)

    def objective(self) -> Objective:
        in_time = TRUE
        if self.horizon is not None:
            in_time = condition("<", variable(self.width), literal(self.horizon))
            if self.opens:
                in_time = condition("|", in_time, condition("!", variable(self.width - 1, bool)))
        total = Total(discount=self.discount, free_start=self.opens)
        if self.simulator.bounds:
            total = dataclasses.replace(total, given=self.simulator.bounds)
        text = f"<<max>> Rmax=? [ {whole_sum(self.horizon, self.discount)} ]"
        allowed = all_of([in_time, condition("!", label(ENDED))])
        return Objective(text, FALSE, allowed, steps=self.horizon, maximizers=frozenset({0}), total=total)


def pose_simulator(simulator: Simulator, discount: Any = 1, horizon: int | None = None, bounds: Any = None) -> Problem:
    """The game in which "max" wants the sum of the rewards high."""
    if not 0 < (factor := rational(discount, "discount")) <= 1:
        raise InputError(f"a discount must be above 0 and at most 1, not {discount}")
    if horizon is not None:
        require_count("the horizon", horizon, least=0)
        if horizon >= 2**31:
            raise InputError(f"a horizon must be under {2**31:,}; leave it out for none")
    simulation = Simulation(simulator, factor, None if horizon is None else int(horizon))
    model, objective = simulation.model(), simulation.objective()
    clock = None if simulation.horizon is None else Clock(simulation.width, simulation.horizon, simulation.opens)
    return Problem(model, objective if bounds is None else with_bounds(objective, bounds), model, objective, clock)


def _fresh(name: str, variables: Sequence[Variable]) -> str:
    return _fresh(name + "_", variables) if any(item.name == name for item in variables) else name


def _revive(simulator: bytes, discount: Any, horizon: int | None, vocabulary: ValueCodes) -> Simulation:
    return Simulation(pickle.loads(simulator), discount, horizon, vocabulary)
