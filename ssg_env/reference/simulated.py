"""A simulator by plain evaluation. Only a state that has been reached can be asked about."""

import itertools
from collections.abc import Callable
from typing import Any

from ssg_env.model.arithmetic import Evaluator, evaluator
from ssg_env.model.evidence import Evidence
from ssg_env.model.expression import Expression
from ssg_env.model.objective import SIDES
from ssg_env.model.problem import Problem
from ssg_env.model.table import with_labels
from ssg_env.reference.base import Choice, PlainGame, Valuation
from ssg_env.simulators.base import SimulatorState, StepOutcome
from ssg_env.simulators.simulation import Simulation


class PlainSimulation(PlainGame):
    needs_reaching = True

    def __init__(self, problem: Problem, simulation: Simulation) -> None:
        self._simulation = simulation
        super().__init__(problem)
        self._updates = [self.evaluator(new) for new in self.model.updates]
        if joint := simulation.simulator.joint:
            self.pairs = dict(
                zip(joint.names, itertools.product(joint.of["max"].names, joint.of["min"].names), strict=True)
            )
        self._rows: dict[Valuation, tuple[int, list[Choice]]] = {}
        self._values: dict[SimulatorState, Valuation] = {}

    def evaluator(self, node: Expression) -> Evaluator:
        evaluate, simulation = evaluator(with_labels([node], len(self.model.variables))[0][0]), self._simulation
        return lambda state: evaluate([*state, simulation.player(simulation.state(state)) is None])

    def expand(self, state: Valuation) -> tuple[int, list[Choice]]:
        if not self._updates:
            return self._row(state)
        own, clock = state[: self._simulation.width], tuple(int(new(state)) for new in self._updates)
        if self._simulation.is_timed:
            player, choices = self._row(own, time=state[-1])
        else:
            player, choices = self._rows.get(own) or self._rows.setdefault(own, self._row(own))
        return player, [Choice(name, {to + clock: p for to, p in ends.items()}, mean) for name, ends, mean in choices]

    def verify(self) -> None:
        self._simulation.verify()

    def cross_check(self, tick: Callable[[], None]) -> Evidence:
        return self._simulation.simulator.check_thoroughly(tick, self._simulation.horizon)

    def _row(self, values: Valuation, time: int = 0) -> tuple[int, list[Choice]]:
        player, choices = self._simulation.expand(self._simulation.state(values), time)
        return SIDES.index(player), [self._choice(index, outcomes) for index, outcomes in choices]

    def _choice(self, index: int, outcomes: list[StepOutcome]) -> Choice:
        successors: dict[Valuation, Any] = {}
        for chance, state, _ in outcomes:
            to = self._values.get(state) or self._values.setdefault(state, self._simulation.values(state))
            successors[to] = successors.get(to, 0) + chance
        mean = sum(chance * reward for chance, _, reward in outcomes if reward)
        return Choice(self._simulation.simulator.action_names[index], successors, mean)
