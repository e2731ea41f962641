"""Expanding a state from inside another kernel, where the source allows that."""

from typing import Any

from ssg_env.runtime.arrays import Array
from ssg_env.runtime.jit import inline
from ssg_env.sources.base import Status
from ssg_env.sources.commands.expansion import expand_range


@inline
def expand_one(explorer: Any, request: Array) -> int:
    """Try to expand `request[0]`, and return a status for `StateSpace.help`.

    `explorer` is that of `StateSpace.explorer`. If it is None, the state stays on the frontier.
    """
    if explorer is None:
        return Status.DONE.value
    return expand_range(explorer, request, 0, 2**62)[0]
