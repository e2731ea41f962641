"""Running a game's code while testing that it depends on nothing but its state, its action and its draws."""

import contextlib
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

from ssg_env.errors import InputError
from ssg_env.simulators.analysis.global_state import GlobalState
from ssg_env.simulators.errors import Line, Refusal, at, is_library, pending
from ssg_env.simulators.rng import global_rng
from ssg_env.simulators.rng.enumeration import DIFFERENT, Enumerator
from ssg_env.simulators.rng.global_rng import entropy

Result = TypeVar("Result")

_FIRST_AUDITS = 64
_AUDIT_EVERY = 61
_MOST_REPEATED = 5_000  # Runs of one piece of work.
_SMALL = 200  # Surroundings up to this size are compared after every piece of work, and larger ones less often.


class DeterminismCheck:
    """Does pieces of work, such as the expansion of a state.

    Each is tested for foreign chance and for changes to the surroundings. The first ones, and some later ones, are
    *audited*: the surroundings are compared after every run of a step, and the work is done twice.
    """

    def __init__(self, script: Enumerator, surroundings: GlobalState, with_torch: bool, line: Line | None) -> None:
        global_rng.listen_for_entropy()
        self._script, self._surroundings, self._line = script, surroundings, line
        self._positions = global_rng.global_positions(with_torch)
        self._stride = 1 + surroundings.size // _SMALL
        self._count = 0

    def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        count = self._count = self._count + 1
        if count <= _FIRST_AUDITS or not count % _AUDIT_EVERY or self._surroundings.is_opaque:
            return self._audit(work, arguments, count <= _FIRST_AUDITS or self._stride <= _AUDIT_EVERY)
        result = self._attempt(work, arguments)
        if not count % self._stride and self._surroundings.has_changed():
            # The user may have changed them since the last piece of work, so they are not put back.
            complaint = self._surroundings.complaint()
            raise InputError(at(_first_line(self._surroundings.renewed().has_changed, work, arguments), complaint))
        return result

    def once(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Do work that need not give the same result again."""
        self.verify()
        try:
            result = self._attempt(work, arguments)
            self.verify()
        except InputError:
            self._explain_change(work, arguments)
            raise
        return result

    def verify(self) -> None:
        """Refuse the game if its surroundings are not as they were."""
        if self._surroundings.has_changed():
            raise InputError(self._surroundings.complaint())

    def _audit(self, work: Callable[..., Result], arguments: tuple[Any, ...], with_surroundings: bool) -> Result:
        script, do = self._script, self.once if with_surroundings else lambda *_: self._attempt(work, arguments)
        runs = script.runs
        script.after_each = self.verify if self._stride <= 10 else None
        try:
            result = do(work, *arguments)
        finally:
            script.after_each = None
        if script.runs - runs <= _MOST_REPEATED and do(work, *arguments) != result:
            raise InputError(at(self._line, DIFFERENT))
        return result

    def _attempt(self, work: Callable[..., Result], arguments: tuple[Any, ...], tries: int = 8) -> Result:
        before = self._positions()
        uses = entropy.uses = []
        try:
            result = work(*arguments)
        except InputError:
            if not uses and self._positions() == before:
                raise
        finally:
            entropy.uses = None
        if uses:
            raise InputError(at(uses[0], global_rng.FRESH))
        if self._positions() == before:
            return result
        if tries > 1:  # Another thread may have drawn.
            return self._attempt(work, arguments, tries - 1)
        before = self._positions()
        line = _first_line(lambda: self._positions() != before, work, arguments)
        raise InputError(at(line, global_rng.GLOBAL))

    def _explain_change(self, work: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """If the work has changed the surroundings, put them back and refuse with the line that did it."""
        surroundings = self._surroundings
        if surroundings.has_changed():
            complaint = surroundings.complaint()
            surroundings.undo()
            line = _first_line(surroundings.renewed().has_changed, work, arguments)
            surroundings.undo()
            raise InputError(at(line, complaint)) from None


def _first_line(has_happened: Callable[[], bool], work: Callable[..., Any], arguments: tuple[Any, ...]) -> Line | None:
    """Do the work line by line, to find the line of the user's code that makes something happen."""
    last: Line | None = None
    found: list[Line | None] = []

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal last
        if found or is_library(frame.f_code.co_filename):
            return None
        if has_happened():
            found.append(last)
        running = frame.f_back if event == "return" and frame.f_back else frame
        if not is_library(running.f_code.co_filename):
            last = running.f_code.co_filename, running.f_lineno
        return trace

    previous = sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(InputError, Refusal):
            work(*arguments)
    finally:
        sys.settrace(previous)
        pending.refusal = None
    return found[0] if found else None
