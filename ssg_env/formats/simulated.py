"""Listing the states of a game that is Python code."""

import re
from collections.abc import Sequence
from typing import Any

from ssg_env.formats.tabulation import ListedRewards
from ssg_env.model.explicit import MOST_STATES, ExplicitGame, ListedChoice
from ssg_env.model.expression import INT_MAX
from ssg_env.model.model import Variable
from ssg_env.model.objective import SIDES
from ssg_env.model.problem import Problem
from ssg_env.model.property_text import whole_sum
from ssg_env.model.table import Numbering
from ssg_env.runtime import limits
from ssg_env.runtime.limits import Budget, LimitReached
from ssg_env.simulators.checks.state_growth import ENOUGH_STATES, why_endless, why_slow
from ssg_env.simulators.simulation import Simulation
from ssg_env.space import Unbuildable


def tabulate_simulation(problem: Problem, budget: Budget) -> tuple[ExplicitGame, list[ListedRewards], str]:
    """The states, the rewards, and the property. States have the clock only if their moves read it.

    No format has a random start, so it stays a move. The horizon is then one more, and the rewards make up for its
    discount. A state that is first reached at the horizon has no choices.
    """
    model, simulation = problem.model, problem.model.simulation
    horizon = None if simulation.horizon is None else simulation.horizon + simulation.opens
    states, rows, rewards = _explore(simulation, horizon, budget)
    simulation.verify()
    columns = zip(*(simulation.values(state) + (time,) * simulation.is_timed for state, time in states), strict=True)
    variables, values = zip(*map(_closed, model.variables, columns), strict=True)
    listing = ExplicitGame(model.type, variables, [*zip(*values, strict=True)], model.players, rows, [0], {})
    text = f"<<1>> Rmax=? [ {whole_sum(horizon, simulation.discount)} ]"
    return listing, [ListedRewards("reward", [0] * len(states), rewards)], text


def _explore(
    simulation: Simulation, horizon: int | None, budget: Budget
) -> tuple[list[Any], list[ListedChoice], list[Any]]:
    states, depths, numbers = [(simulation.first, 0)], [0], {(simulation.first, 0): 0}
    rows, rewards, scale = [], [], 1 / simulation.discount if simulation.opens else 1
    is_doubted = budget.max_states < limits.MOST_STATES
    for number, (state, time) in enumerate(states):
        budget.check()
        if len(states) > (most := min(budget.max_states, MOST_STATES)):
            raise LimitReached(f"the game has over {most:,} states, the limit for writing it state by state")
        if not is_doubted and len(states) > ENOUGH_STATES and number >= 10:
            simulator, is_doubted, sample = simulation.simulator, True, [each for each, _ in states[1:]]
            slow = why_slow(simulator, sample, number, len(states) - number)
            if doubt := slow or why_endless(simulator, sample, horizon):
                raise Unbuildable(doubt)
        player, choices = (None, []) if depths[number] == horizon else simulation.expand(state, time)
        later = time + (simulation.is_timed and depths[number] >= simulation.opens)
        for index, outcomes in choices:
            for _, to, _ in outcomes:
                if numbers.setdefault((to, later), len(states)) == len(states):
                    states.append((to, later))
                    depths.append(depths[number] + 1)
            branches = [(numbers[to, later], chance) for chance, to, _ in outcomes]
            rows.append(ListedChoice(number, SIDES.index(player), simulation.simulator.action_names[index], branches))
            rewards.append([scale * reward for _, _, reward in outcomes])
    return states, rows, rewards


def _closed(item: Variable, codes: Sequence[int]) -> tuple[Variable, Sequence[int]]:
    """A variable of just these values, which are numbers, bools or else texts, and what it stores for them."""
    name, shown = re.sub(r"\W|^(?=\d)", "_", item.name, flags=re.ASCII), {code: item.show(code) for code in codes}
    if all(isinstance(value, bool) for value in shown.values()):
        return Variable(name, 0, 1, boolean=True), codes
    if max(codes) <= INT_MAX:
        return Variable(name, min(codes), max(codes)), codes
    text = str if all(isinstance(value, str) for value in shown.values()) else repr
    numbering = Numbering()
    stored = numbering.numbers(codes).tolist()
    return Variable(name, 0, len(numbering) - 1, names=tuple(text(shown[code]) for code in numbering)), stored
