"""Files in which an environment's step counter is a part of each state, where it is now the game's clock.

Earlier versions wrote those. Their digests cannot be taken apart, so states are found by working out their old names.
"""

from collections.abc import Mapping
from typing import Any

from ssg_env.errors import InputError
from ssg_env.simulators.simulation import Simulation

_MOST_STRANGERS = 5_000  # States in a row that a file does not list. After those, it is taken to be for another game.


def with_current_names(simulation: Simulation, document: Mapping[str, Any]) -> dict[str, Any]:
    """The same document, each of whose `rows` starts with the values of its `variables`, with the clock among those.

    A row for which the game has no state is kept, at time 0.
    """
    names, own = document["variables"], [item.name for item in simulation.model().variables]
    at, rows = names.index("digest"), document["rows"]
    times = _times(simulation.simulator, {row[at] for row in rows} - {0})  # That is the state before a random start.
    renamed: dict[Any, list[Any]] = {}
    for row in rows:
        values = {own[-1]: 0} | dict(zip(names, row, strict=False))
        if row[at] in times:
            values["digest"], values[own[-1]] = times[row[at]]
        new = [*(values[name] for name in own), *row[len(names) :]]
        if renamed.setdefault((values["digest"], values[own[-1]]), new)[len(own) :] != new[len(own) :]:
            raise InputError(
                "it acts differently in states that differ only in attributes that the environment never reads, "
                "which now count as one. Make it again for this game"
            )
    return {**document, "variables": own, "rows": list(renamed.values())}


def _times(simulator: Any, wanted: set[Any]) -> dict[Any, tuple[Any, int]]:
    """By old digest: the new one, and the time."""
    found: dict[Any, tuple[Any, int]] = {}
    strangers = 0
    for own in simulator.former_names(wanted.__contains__) if wanted else ():
        found |= own
        if len(found) == len(wanted) or (strangers := 0 if own else strangers + 1) > _MOST_STRANGERS:
            break
    return found
