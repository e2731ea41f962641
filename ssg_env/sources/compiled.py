"""Expanding a state from inside another kernel, where the source allows that."""

from typing import Any, NamedTuple

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline
from ssg_env.sources.base import Status
from ssg_env.sources.commands.expansion import Explorer, expand_range
from ssg_env.sources.table.expansion import RowExplorer, expand_rows

_NO_PAUSE = 2**62


class AnyExplorer(NamedTuple):
    """All but one are None. A kernel is compiled for each kind, and holds the code of that kind alone."""

    commands: Explorer | None
    rows: RowExplorer | None


def for_kernels(explorer: Any) -> AnyExplorer | None:
    if explorer is None:
        return None
    return AnyExplorer(None, explorer) if isinstance(explorer, RowExplorer) else AnyExplorer(explorer, None)


@inline
def expand_one(explorer: Any, request: Array) -> int:
    """Try to expand `request[0]`, and return a status for `StateSpace.help`.

    `explorer` is that of `StateSpace.explorer`. If it is None, the state stays on the frontier.
    """
    if explorer is None:
        return Status.DONE.value
    return _expand_with(explorer.commands, explorer.rows, request)


@inline
def _expand_with(commands: Any, rows: Any, request: Array) -> int:
    """numba drops a branch for None only where that is an argument."""
    if commands is not None:
        return expand_range(commands, request, 0, _NO_PAUSE)[0]
    if rows is not None:
        return expand_rows(rows, request, 0, _NO_PAUSE)[0]
    return Status.DONE.value
