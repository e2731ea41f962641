"""Files in which an environment's step counter is a part of each state, where it is now the game's clock.

Earlier versions wrote those. Their digests cannot be taken apart, so states are found by working out their old names.
"""

import collections
from collections.abc import Mapping
from typing import Any

from ssg_env.simulators.simulation import SimulatedRow, Simulation

_MOST_STRANGERS = 5_000  # States in a row that a file does not list. After those, it is taken to be for another game.


def with_current_names(simulation: Simulation, document: Mapping[str, Any]) -> dict[str, Any]:
    """The same document, each of whose `rows` starts with the values of its `variables`, with the clock among those.

    A row for which the game has no state is kept, at time 0.
    """
    names, own = document["variables"], [item.name for item in simulation.model().variables]
    at, rows = names.index("digest"), document["rows"]
    times = _times(simulation, {row[at] for row in rows})
    renamed = []
    for row in rows:
        values = {own[-1]: 0} | dict(zip(names, row, strict=False))
        if row[at] in times:
            values["digest"], values[own[-1]] = times[row[at]]
        renamed.append([*(values[name] for name in own), *row[len(names) :]])
    return {**document, "variables": own, "rows": renamed}


def _times(simulation: Simulation, wanted: set[Any]) -> dict[Any, tuple[Any, int]]:
    """By old digest: the new one, and the time. The states that follow listed ones are tried first."""
    simulator: Any = simulation.simulator
    found: dict[Any, tuple[Any, int]] = {}
    waiting, seen, strangers = collections.deque([simulation.first]), {simulation.first}, 0
    while waiting and len(found) < len(wanted) - (0 in wanted) and strangers < _MOST_STRANGERS:
        state, known = waiting.popleft(), len(found)
        if state is not SimulatedRow.START:
            name = simulator.describe(state)[-1]
            for time in range(simulation.horizon or 0):
                if (former := simulator.plain.describe(simulator.at_time(state, time))[-1]) in wanted:
                    found[former] = name, time
        strangers = 0 if len(found) > known else strangers + 1
        phases = simulation.timeline(state)[1]
        onward = {to: None for _, choices in phases for _, outcomes in choices for _, to, _ in outcomes}
        new = [to for to in onward if to not in seen and simulation.player(to)]
        seen.update(new)
        waiting.extend(new) if strangers else waiting.extendleft(new)
    return found
